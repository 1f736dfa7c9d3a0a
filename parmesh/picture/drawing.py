"""Drawing a mesh into a scene: its skin by subdomain, and marks on the checks' offenders."""

from collections.abc import Sequence

import numpy as np

from parmesh.arrays import Array
from parmesh.mesh.blocks import corners
from parmesh.mesh.entities import Entities
from parmesh.mesh.mesh import Mesh
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import gather
from parmesh.picture.camera import Projection, project
from parmesh.picture.canvas import Canvas
from parmesh.picture.scene import CANVAS_SIZE, Highlight, Marks, Scene
from parmesh.picture.skin import skin

# Of more offenders of one kind, an even sample is marked.
_MOST_MARKS = 300
# The cells of a group are marked too, if each gets fewer pixels of the canvas than this.
_LEAST_PIXELS = 150


def make_scene(mesh: Mesh, view: tuple[float, float] | None, groups: Sequence[str] = ()) -> Scene:
    """All that the figure shows; whole on rank 0 only. Collective."""
    comm, shapes = mesh._comm, skin(mesh)
    projection = project(mesh, view, *CANVAS_SIZE)
    canvas = Canvas(comm, *CANVAS_SIZE, projection.depth)
    if mesh._stored and mesh._stored.cell_parts is not None:
        stored = mesh._stored
        partition, counts, owners = stored.partition, stored.cell_counts, mesh._stored.cell_parts
    else:
        owned = int(np.count_nonzero(mesh.cells.owned))
        partition, owners = mesh.partition, mesh.cells.owners
        counts = comm.allgather([owned, len(mesh.cells) - owned])
    for rows, cells in shapes:
        canvas.paint(projection.points, rows, owners[cells])
    canvas.merge()
    marks = _marks(mesh, projection.points[:, :2])
    shown = _highlight(mesh, projection, groups) if groups else None
    return Scene(mesh, partition, canvas, projection.axes, counts[:, 0], counts[:, 1], marks, shown)


def _highlight(mesh: Mesh, projection: Projection, names: Sequence[str]) -> Highlight:
    """Paint the groups by themselves, so that they show even inside the mesh. Collective."""
    comm, points = mesh._comm, projection.points
    canvas, members = Canvas(comm, *CANVAS_SIZE, projection.depth), []
    for at, name in enumerate(names):
        nodes, cells = (_owned_members(each, name) for each in (mesh.nodes, mesh.cells))
        members.append((np.flatnonzero(nodes), np.flatnonzero(cells)))
        # Of two groups at one depth the lower number is in front, and the later should be.
        for rows in (np.flatnonzero(nodes)[:, None], *(rows for rows, _ in skin(mesh, cells))):
            canvas.paint(points, rows, np.full(len(rows), len(names) - 1 - at))
    canvas.merge()
    pixels = np.bincount(canvas.layers()[0].ravel() + 1, minlength=len(names) + 1)[:0:-1]
    groups = {}
    for name, (nodes, cells), painted in zip(names, members, pixels.tolist(), strict=True):
        count = comm.sum(len(cells))
        too_small = painted < _LEAST_PIXELS * min(count, _MOST_MARKS)
        sample = _sample(comm, cells, count) if too_small else cells[:0]
        places = gather(comm, _centres(mesh, points[:, :2], sample), [0])
        groups[name] = comm.sum(len(nodes)), Marks(count, places)
    return Highlight(canvas, groups)


def _owned_members(entities: Entities, group: str) -> Array:
    members = np.zeros(len(entities), bool)
    members[entities.groups.get(group, [])] = True
    members &= entities.owned
    return members


def _sample(comm: Communicator, indices: Array, count: int) -> Array:
    """This rank's share of an even sample of all ranks' `count` indices. Collective."""
    stride = -(-count // _MOST_MARKS)
    return indices[-int(comm.exscan(np.array([len(indices)]))[0]) % stride :: stride]


def _marks(mesh: Mesh, points: Array) -> dict[str, Marks]:
    comm, checks = mesh._comm, mesh.checks
    if checks is None:
        return {}
    offenders = {
        "orphan node": (checks.orphan_nodes, checks.orphan_node_indices),
        "duplicate cell": (checks.duplicate_cells, checks.duplicate_cell_indices),
        "flat cell": (checks.flat_cells, checks.flat_cell_indices),
    }
    marks = {}
    for what, (count, indices) in offenders.items():
        if count:
            sample = _sample(comm, indices, count)
            places = points[sample] if what == "orphan node" else _centres(mesh, points, sample)
            marks[what] = Marks(count, gather(comm, places, [0]))
    return marks


def _centres(mesh: Mesh, points: Array, indices: Array) -> Array:
    centres = [points[:0]]
    for kind, rows in mesh.cells.slices.items():
        inside = indices[(rows.start <= indices) & (indices < rows.stop)] - rows.start
        block = corners(kind, mesh.cells.blocks[kind][inside])
        centres += [points[np.hstack(cell)].mean(axis=0, keepdims=True) for cell in block]
    return np.concatenate(centres)
