"""The curvilinear abscissa along one open path of SEG2 cells.

The cell with global id c has the *ends* 2c and 2c + 1, at its first and second node. They are
spread over the ranks in ranges, whoever owns the cells, and every sum is made in an order that
only the path decides: the values are the same to the last bit for any rank count.
"""

import numpy as np

from parmesh.arrays import Array, sort_with_order
from parmesh.errors import InputError
from parmesh.mesh.frames import to_cartesian
from parmesh.mesh.mesh import Mesh, to_slab
from parmesh.mesh.slab import Share, Slab, first_ids
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup
from parmesh.parallel.ranges import Ranges


def curvilinear_abscissa(mesh: Mesh) -> Array:
    """The length along the path to each local cell's first and second node. Collective.

    The origin is the free node of the first cell in the file that has only one neighbour.
    """
    comm, slab = mesh._comm, to_slab(mesh)
    cells = _segments(slab)
    ends = Ranges(2 * cells.ranges.bounds, comm.rank)
    at_nodes = Lookup(comm, slab.nodes.ranges, cells.values.ravel())
    points = to_cartesian(at_nodes.get(slab.nodes.values), mesh._header.frame, mesh._header.axes)
    lengths = np.hypot.reduce(np.abs(points[1::2] - points[::2]), axis=1).repeat(2)
    facing = _facing_ends(slab, at_nodes, ends)
    free = facing == ends.ids()
    origin = comm.min(int(facing[free].min(initial=ends.total)))

    across = Lookup(comm, ends, facing)
    steps = np.where(free, 0.0, across.get(lengths))
    last, distances = _walk(comm, ends, np.where(free, facing, facing ^ 1), steps)
    homeward = last == origin
    _require_one_path(slab, homeward, Lookup(comm, ends, last).get(free))
    # The end that looks away from the origin takes the value of the end that faces it.
    tips = distances.reshape(-1, 2)[:, ::-1].ravel() + lengths
    values = np.where(homeward, distances, np.where(free, tips, across.get(distances)))
    return Lookup(comm, cells.ranges, mesh.cells.global_ids).get(values.reshape(-1, 2))


def _walk(comm: Communicator, ends: Ranges, onward: Array, distances: Array) -> tuple[Array, Array]:
    """For each end, the free end reached by going on through it, and how far that is.

    `onward` is one cell further, at `distances`. Each round doubles the stride.
    """
    for _ in range((ends.total // 2).bit_length()):
        ahead = Lookup(comm, ends, onward)
        onward, distances = ahead.get(onward), distances + ahead.get(distances)
    return onward, distances


def _segments(slab: Slab) -> Share:
    for kind, first in first_ids(slab.cell_totals()).items():
        # Even shares give a type's first cell to rank 0, whose error is the one raised.
        if kind != "SEG2" and slab.cells[kind].ranges.count:
            raise _refusal(slab, f"cell {_label(slab.cells[kind], 0, first)} is a {kind}")
    if "SEG2" not in slab.cells:
        raise _refusal(slab, "the mesh has none")
    return slab.cells["SEG2"]


def _facing_ends(slab: Slab, at_nodes: Lookup, ends: Ranges) -> Array:
    """For each end, the other end at its node; itself if there is none."""
    nodes, order = sort_with_order(at_nodes.asked)
    met = at_nodes.route.send(ends.ids())
    for row in nodes[2:][nodes[2:] == nodes[:-2]][:1].tolist():
        place = ", ".join(f"{x:g}" for x in slab.nodes.values[row])
        raise _refusal(
            slab,
            f"it branches at node {_label(slab.nodes, row)} ({place}), "
            f"where {np.count_nonzero(nodes == row)} cells meet",
        )
    pairs = np.flatnonzero(nodes[1:] == nodes[:-1])
    one, other = order[pairs], order[pairs + 1]
    met[one], met[other] = met[other], met[one]
    return at_nodes.route.reply(met)


def _require_one_path(slab: Slab, homeward: Array, stops: Array) -> None:
    """Raise for the first cell that does not lead to the origin; `stops` is false on a loop."""
    for row in np.flatnonzero(~homeward.reshape(-1, 2).any(axis=1))[:1].tolist():
        cell = f"cell {_label(slab.cells['SEG2'], row)}"
        if not stops[2 * row]:
            raise _refusal(slab, f"{cell} lies on a closed loop")
        raise _refusal(
            slab, f"it is in separate pieces: {cell} is not joined to the piece with the origin"
        )


def _label(share: Share, row: int, first_id: int = 0) -> str:
    """A node or cell as the file calls it."""
    names, numbers = share.tags.names, share.tags.numbers
    number = first_id + share.ranges.start + row + 1 if numbers is None else numbers[row]
    return str(names[row].decode() if names is not None and names[row] else number)


def _refusal(slab: Slab, cause: str) -> InputError:
    return InputError(
        f"{slab.header.source}: the curvilinear abscissa needs one open path of SEG2 cells, but "
        f"{cause}; mend the mesh, or read it without the abscissa"
    )
