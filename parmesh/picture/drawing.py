"""Drawing a mesh into a scene: its skin by subdomain, and marks on the checks' offenders."""

import numpy as np

from parmesh.arrays import Array
from parmesh.mesh.blocks import corners
from parmesh.mesh.mesh import Mesh
from parmesh.parallel.exchange import gather
from parmesh.picture.camera import project
from parmesh.picture.canvas import Canvas
from parmesh.picture.scene import CANVAS_SIZE, Marks, Scene
from parmesh.picture.skin import skin

# Of more offenders of one kind, an even sample is marked.
_MOST_MARKS = 300


def make_scene(mesh: Mesh, view: tuple[float, float] | None) -> Scene:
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
    return Scene(mesh, partition, canvas, projection.axes, counts[:, 0], counts[:, 1], marks)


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
            stride = -(-count // _MOST_MARKS)
            before = int(comm.exscan(np.array([len(indices)]))[0])
            sample = indices[-before % stride :: stride]
            places = points[sample] if what == "orphan node" else _centres(mesh, points, sample)
            marks[what] = Marks(count, gather(comm, places, [0]))
    return marks


def _centres(mesh: Mesh, points: Array, indices: Array) -> Array:
    centres = []
    for kind, rows in mesh.cells.slices.items():
        inside = indices[(rows.start <= indices) & (indices < rows.stop)] - rows.start
        block = corners(kind, mesh.cells.blocks[kind][inside])
        centres += [points[np.hstack(cell)].mean(axis=0, keepdims=True) for cell in block]
    return np.concatenate(centres)
