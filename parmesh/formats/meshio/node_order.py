"""Putting the nodes of meshio's cells into code_aster's order. Nothing here is collective.

meshio means to give VTK's order, but for some formats it passes on the file's own, and it writes
VTK's into files of those formats. Which order a mesh has is therefore told by where its nodes lie.
"""

import numpy as np

from parmesh.arrays import Array, chunks
from parmesh.checks.turning import turned_columns
from parmesh.formats.meshio.source import Source
from parmesh.mesh.cell_types import CELL_TYPES, CellType, corner_sets
from parmesh.mesh.vtk_cells import vtk_columns

_HEXA = "0 1 2 3 4 5 6 7 01 12 23 30"
# By format and shape: for each node, the corners at whose mean it stands.
_ORDERS = {
    "abaqus": {"SEG": "0 01 1"},
    "exodus": {
        "PENTA": "0 1 2 3 4 5 01 12 20 03 14 25 34 45 53 0143 1254 2035",
        "HEXA": f"{_HEXA} 04 15 26 37 45 56 67 74 01234567 0123 4567 0374 1265 0154 3267",
    },
    "med": {"HEXA": f"{_HEXA} 45 56 67 74 04 15 26 37 0123 0154 1265 2376 3047 4567 01234567"},
    "mdpa": {"HEXA": f"{_HEXA} 04 15 26 37 45 56 67 74 0123 0154 1265 2376 3047 4567 01234567"},
    "permas": {
        "TRIA": "0 01 1 12 2 20",
        "QUAD": "0 01 1 30 0123 12 3 23 2",
        "TETRA": "0 01 1 12 2 20 03 13 23 3",
        "PENTA": "0 01 1 12 2 20 34 45 53 3 03 4 14 5 25",
    },
    # Lagrange hexahedra, before VTK 9.
    "vtu": {"HEXA": f"{_HEXA} 45 56 67 74 04 15 37 26 0374 1265 0154 3267 0123 4567 01234567"},
}
# Three corners that are a right-handed frame as seen from corner 0.
_FRAMES = {"TETRA": [1, 2, 3], "PENTA": [1, 2, 3], "PYRAM": [1, 3, 4], "HEXA": [1, 3, 4]}
# How many cells of a type are measured.
_SAMPLE = 2000
# In the mean, no sound mesh has a higher-order node further from its place, in cell diameters.
_FURTHEST = 0.27


def in_our_order(source: Source, kind: str, block: Array, coords: Array) -> Array:
    """The cells of one type, with their higher-order nodes where code_aster has them."""
    cell = CELL_TYPES[kind]
    if cell.nodes == cell.corners:
        return block
    points = coords[block[:: -(-len(block) // _SAMPLE)]]
    orders = {"": np.argsort(vtk_columns(kind)).tolist()}
    for origin in sorted(_ORDERS, key=lambda origin: origin != source.origin):
        theirs = [set(each) for each in corner_sets(_ORDERS[origin].get(cell.shape, ""))]
        if kind != "SEG4" and all(set(each) in theirs[: cell.nodes] for each in cell.supports):
            orders[origin] = [theirs.index(set(each)) for each in cell.supports]
    offsets = {origin: _offsets(cell, points[:, columns]) for origin, columns in orders.items()}
    best = min(offsets, key=lambda origin: np.square(offsets[origin]).sum())
    if offsets[best].max() > _FURTHEST:
        source.alarms.append(
            f"the higher-order nodes of the {kind} cells lie far from their places in every node "
            "order that is known; check the cells in a picture, or export the mesh as MED or MSH"
        )
    elif best not in ("", source.origin):
        source.alarms.append(
            f"the nodes of the {kind} cells lie in the order of meshio's format {best!r}, not in "
            "VTK's, and are taken so"
        )
    ordered: Array = block.take(orders[best], axis=1)
    return ordered


def _offsets(cell: CellType, points: Array) -> Array:
    """For each node, its mean distance from its place in a straight cell, in cell diameters."""
    places = np.stack([points[:, support].mean(axis=1) for support in cell.supports], axis=1)
    diameters = np.linalg.norm(np.ptp(points, axis=1), axis=1, keepdims=True)
    distances = np.linalg.norm(points - places, axis=2)
    offsets: Array = (distances / np.where(diameters > 0, diameters, 1)).mean(axis=0)
    return offsets


def right_handed(source: Source, kind: str, block: Array, coords: Array) -> Array:
    """The cells of one type, mirrored if their format's convention has them all left-handed.

    That holds for MED's volumes, and for prisms, which VTK has numbered in both ways.
    """
    cell = CELL_TYPES[kind]
    by_convention = cell.shape == "PENTA" or source.origin == "med"
    if cell.shape not in _FRAMES or coords.shape[1] < 3 or not by_convention:
        return block
    frame = _FRAMES[cell.shape]
    for rows in chunks(len(block)):
        if (np.linalg.det(coords[block[rows, frame]] - coords[block[rows, :1]]) >= 0).any():
            return block
    if source.origin not in ("med", "su2"):
        source.alarms.append(
            f"all {kind} cells are numbered left-handed, as some versions of VTK do; they are "
            "renumbered right-handed"
        )
    return block.take(turned_columns(kind), axis=1)
