"""Putting the nodes of a save file's volume cells in code_aster's order, from their geometry."""

from collections.abc import Iterator

import numpy as np

from parmesh.arrays import Array
from parmesh.mesh.cell_types import CELL_TYPES, corner_sets
from parmesh.mesh.slab import Slab
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup

# Cells whose nodes a rank looks up at a time.
_CELLS_PER_LOOKUP = 1 << 15
# For each shape: the corners of its mirror image, then the corners at which each of three axes
# starts, then those at which each ends.
_VOLUMES = {
    "TETRA": ("0213", "0 0 0", "1 2 3"),
    "PENTA": ("021354", "03 03 012", "14 25 345"),
    "PYRAM": ("03214", "03 01 0123", "12 23 4"),
    "HEXA": ("03214765", "0347 0145 0123", "1256 2367 4567"),
}


def orient_volumes(comm: Communicator, slab: Slab) -> None:
    """Mend the node order of the volume cells of a 3D mesh, in place. It is collective.

    Each rank passes its slab, and fetches the coordinates that its cells need from the others.
    """
    if "PENTA15" in slab.cells and (count := _swap_prism_midnodes(comm, slab)):
        slab.header.alarms.append(
            f"{slab.header.source}: {count} PENTA15 cells have the middle nodes of two sides "
            "swapped, as MEDCoupling writes them; they are put back"
        )
    for kind in slab.cells:
        if CELL_TYPES[kind].dimension == 3:
            _make_right_handed(comm, slab, kind)


def _cells_with_coords(
    comm: Communicator, slab: Slab, kind: str, columns: list[int]
) -> Iterator[tuple[Array, Array]]:
    """Yield this rank's cells of one type in batches, with the coordinates of some of their nodes.

    A batch is a writable (cells, nodes of a cell) view and a (len(columns), cells, 3) array. It is
    collective: every rank gets as many batches, some of which may be empty.
    """
    cells, nodes = slab.cells[kind].values, slab.nodes
    for start in range(0, comm.max(len(cells)), _CELLS_PER_LOOKUP):
        rows = cells[start : start + _CELLS_PER_LOOKUP]
        points = Lookup(comm, nodes.ranges, rows[:, columns].T.ravel()).get(nodes.values)
        yield rows, points.reshape(len(columns), len(rows), 3)


def _swap_prism_midnodes(comm: Communicator, slab: Slab) -> int:
    """Swap the middle nodes of the edges 1-4 and 2-5 where each lies near the other edge.

    Every rank gets the number of such cells in the whole mesh.
    """
    count = 0
    for rows, points in _cells_with_coords(comm, slab, "PENTA15", [1, 2, 4, 5, 10, 11]):
        with np.errstate(all="ignore"):
            places, middles = (points[:2] + points[2:4]) / 2, points[4:]
            own, other = (
                np.linalg.norm(each - places, axis=2) for each in (middles, middles[::-1])
            )
            swapped = np.flatnonzero((other < own / 2).all(axis=0))
        rows[swapped, 10:12] = rows[swapped, 11:9:-1]
        count += len(swapped)
    return comm.sum(count)


def _make_right_handed(comm: Communicator, slab: Slab, kind: str) -> None:
    """Mirror the left-handed cells, which Cast3M allows and code_aster does not."""
    cell = CELL_TYPES[kind]
    mirror, tails, heads = map(corner_sets, _VOLUMES[cell.shape])
    columns = cell.columns_in(cell.supports[cell.corners :], mirror[0])
    weights = np.zeros((3, cell.corners))
    for axis, tail, head in zip(weights, tails, heads, strict=True):
        axis[list(tail)], axis[list(head)] = -1 / len(tail), 1 / len(head)
    for rows, corners in _cells_with_coords(comm, slab, kind, list(range(cell.corners))):
        with np.errstate(all="ignore"):
            axes = np.tensordot(weights, corners - corners[0], 1)
            volumes = np.einsum("ij,ij->i", np.cross(axes[0], axes[1]), axes[2])
            # A joint of no thickness stays as it is, whatever the rounding.
            left = volumes < -1e-12 * np.einsum("aij,aij->i", axes, axes) ** 1.5
        rows[left] = rows[left][:, columns]
