"""What can be seen of a mesh: the outer faces of its volumes, and all other cells."""

import numpy as np

from parmesh.arrays import Array, across, find, first_of_runs, scramble
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.mesh import Mesh
from parmesh.parallel.exchange import Route

# Rows of local corner nodes, and the local cell that each row comes from.
Shapes = tuple[Array, Array]


def skin(mesh: Mesh) -> list[Shapes]:
    """This rank's points, lines, triangles and quadrangles.

    Collective. Only owned cells count, so the ghost depth does not matter.
    """
    cells, shapes, volumes = mesh.cells, [], []
    for kind, block in cells.blocks.items():
        cell, rows = CELL_TYPES[kind], cells._owned_rows(kind)
        corners = block[rows, : cell.corners]
        indices = cells.slices[kind].start + np.arange(rows.start, rows.stop)
        if cell.dimension < 3:
            shapes.append((corners, indices))
            continue
        if mesh.checks and len(mesh.checks.duplicate_cell_indices):
            # The faces of a duplicate would cancel its twin's, and leave a hole.
            kept = ~find(mesh.checks.duplicate_cell_indices, indices)[1]
            corners, indices = corners[kept], indices[kept]
        volumes += [((corners, indices), list(face)) for face in cell.faces]
    return shapes + (_outer_faces(mesh, volumes) if volumes else [])


def _outer_faces(mesh: Mesh, sides: list[tuple[Shapes, list[int]]]) -> list[Shapes]:
    """The faces with no twin on any rank, given as cells and the columns of one of their faces.

    Faces are compared by a 64-bit hash alone: a clash would cost no more than a spot in a picture.
    """
    comm, node_hashes = mesh._comm, scramble(mesh.nodes.global_ids)
    hashes = np.concatenate(
        [across(np.add, node_hashes, cells[:, face]) for (cells, _), face in sides]
    )
    outer = _unpaired(hashes)
    hashes = hashes[outer]
    route = Route.to(comm, (hashes % np.uint64(comm.size)).astype(np.int32))
    outer[outer] = route.reply(_unpaired(route.send(hashes)))
    masks = np.split(outer, np.cumsum([len(cells) for (cells, _), _ in sides])[:-1])
    return [
        (cells[mask][:, face], indices[mask])
        for ((cells, indices), face), mask in zip(sides, masks, strict=True)
    ]


def _unpaired(values: Array) -> Array:
    """Mask of the values that stand an odd number of times."""
    ordered = np.sort(values)
    starts = np.flatnonzero(first_of_runs(ordered))
    return find(ordered[starts[np.diff(starts, append=len(values)) % 2 == 1]], values)[1]
