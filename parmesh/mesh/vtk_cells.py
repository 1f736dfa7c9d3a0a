"""The cell types as VTK has them. meshio orders nodes in the same way."""

import numpy as np

from parmesh.mesh.cell_types import CELL_TYPES, corner_sets

# VTK's number for each type, and meshio's name. VTK's own prisms (13 and 32) turn one way before
# version 9.7 and the other way since. Its Lagrange prism (73) does not, but has no 15 nodes.
VTK_TYPES = {
    "POI1": (1, "vertex"),
    "SEG2": (3, "line"),
    "SEG3": (21, "line3"),
    "SEG4": (35, "line4"),
    "TRIA3": (5, "triangle"),
    "TRIA6": (22, "triangle6"),
    "TRIA7": (34, None),
    "QUAD4": (9, "quad"),
    "QUAD8": (23, "quad8"),
    "QUAD9": (28, "quad9"),
    "TETRA4": (10, "tetra"),
    "TETRA10": (24, "tetra10"),
    "PENTA6": (73, "wedge"),
    "PENTA15": (26, "wedge15"),
    "PENTA18": (73, "wedge18"),
    "PYRAM5": (14, "pyramid"),
    "PYRAM13": (27, "pyramid13"),
    "HEXA8": (12, "hexahedron"),
    "HEXA20": (25, "hexahedron20"),
    "HEXA27": (29, "hexahedron27"),
    "POLYGON": (7, "polygon"),
    "POLYGON2": (36, None),
    "POLYHEDRON": (42, "polyhedron"),
}

# The supports of VTK's higher-order nodes, where they differ from ours. Corners never do.
_HIGHER = {
    "PENTA": "01 12 20 34 45 53 03 14 25 0143 1254 2035",
    "HEXA": "01 12 23 30 45 56 67 74 04 15 26 37 0374 1265 0154 3267 0123 4567 01234567",
}


def vtk_columns(kind: str) -> list[int]:
    """Where we keep each of VTK's nodes: `theirs = ours[:, columns]`."""
    cell = CELL_TYPES[kind]
    if cell.shape not in _HIGHER:
        return list(range(cell.nodes))
    columns: list[int] = np.argsort(cell.columns_in(corner_sets(_HIGHER[cell.shape]))).tolist()
    return columns
