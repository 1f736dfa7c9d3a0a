"""What can be seen of a mesh: the outer faces of its volumes, and all other cells."""

import numpy as np

from parmesh.arrays import Array, across, find, first_of_runs, scramble, starts_of
from parmesh.mesh.blocks import by_width, corners, entry_rows, sides
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.mesh import Mesh
from parmesh.parallel.exchange import Route

# Rows of local corner nodes, and the local cell that each row comes from.
Shapes = tuple[Array, Array]
# Rows of nodes, the columns that make a face of each, and the local cell of each row.
_Faces = tuple[Array, list[int] | slice, Array]


def skin(mesh: Mesh, chosen: Array | None = None) -> list[Shapes]:
    """This rank's points, lines and polygons, in sets with the same number of corners.

    Collective. Only owned cells count, so the ghost depth does not matter. If `chosen` is given,
    only the local cells in that mask count.
    """
    cells, shapes, faces = mesh.cells, list[Shapes](), list[_Faces]()
    for kind, block in cells.blocks.items():
        cell, rows = CELL_TYPES[kind], cells._owned_rows(kind)
        held = corners(kind, block[rows])
        indices = cells.slices[kind].start + np.arange(rows.start, rows.stop)
        if chosen is not None:
            held, indices = held[chosen[indices]], indices[chosen[indices]]
        if cell.dimension < 3:
            shapes += [(nodes, indices[alike]) for alike, nodes in by_width(held)]
            continue
        if mesh.checks and len(mesh.checks.duplicate_cell_indices):
            # The faces of a duplicate would cancel its twin's, and leave a hole.
            kept = ~np.isin(indices, mesh.checks.duplicate_cell_indices)
            held, indices = held[kept], indices[kept]
        faces += [(held, list(face), indices) for face in cell.faces]
        if cell.is_poly:
            offsets, listed = sides(kind, held)
            indices = indices[entry_rows(offsets)]
            faces += [(nodes, slice(None), indices[alike]) for alike, nodes in by_width(listed)]
    has_volumes = any(CELL_TYPES[kind].dimension == 3 for kind in cells.blocks)
    return shapes + (_outer_faces(mesh, faces) if has_volumes else [])


def _outer_faces(mesh: Mesh, faces: list[_Faces]) -> list[Shapes]:
    """The faces with no twin on any rank.

    Faces are compared by a 64-bit hash alone: a clash would cost no more than a spot in a picture.
    """
    comm, node_hashes = mesh._comm, scramble(mesh.nodes.global_ids)
    found = [across(np.add, node_hashes, nodes[:, face]) for nodes, face, _ in faces]
    hashes = np.concatenate([node_hashes[:0], *found])
    del found
    outer = _unpaired(hashes)
    hashes = hashes[outer]
    route = Route.to(comm, (hashes % np.uint64(comm.size)).astype(np.int32))
    outer[outer] = route.reply(_unpaired(route.send(hashes)))
    masks = np.split(outer, starts_of([len(nodes) for nodes, _, _ in faces])[1:])
    return [
        (nodes[mask][:, face], indices[mask])
        for (nodes, face, indices), mask in zip(faces, masks, strict=False)
    ]


def _unpaired(values: Array) -> Array:
    """Mask of the values that stand an odd number of times."""
    ordered = np.sort(values)
    starts = np.flatnonzero(first_of_runs(ordered))
    return find(ordered[starts[np.diff(starts, append=len(values)) % 2 == 1]], values)[1]
