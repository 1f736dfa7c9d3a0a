"""Gmsh's element types and node order."""

from parmesh.mesh.cell_types import CELL_TYPES, corner_sets

# Gmsh's number for each of our types. It has no TRIA7.
TYPE_NUMBERS = {
    "POI1": 15, "SEG2": 1, "SEG3": 8, "SEG4": 26, "TRIA3": 2, "TRIA6": 9,
    "QUAD4": 3, "QUAD8": 16, "QUAD9": 10, "TETRA4": 4, "TETRA10": 11,
    "PENTA6": 6, "PENTA15": 18, "PENTA18": 13, "PYRAM5": 7, "PYRAM13": 19,
    "HEXA8": 5, "HEXA20": 17, "HEXA27": 12,
}  # fmt: skip
# The types that are read by their first nodes alone: Gmsh's numbers, and their counts of nodes.
_REDUCED = {
    "SEG2": {27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    "TRIA3": {
        20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21, 42: 28, 43: 36, 44: 45, 45: 55, 46: 66,
        52: 18, 53: 21, 54: 24, 55: 27, 56: 30,
    },
    "QUAD4": {
        36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20, 47: 49, 48: 64, 49: 81, 50: 100, 51: 121,
        57: 24, 58: 28, 59: 32, 60: 36, 61: 40,
    },
    "TETRA4": {
        29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 71: 84, 72: 120, 73: 165, 74: 220, 75: 286,
        79: 34, 80: 40, 81: 46, 82: 52, 83: 58, 137: 16,
    },
    "PENTA6": {
        90: 40, 91: 75, 106: 126, 107: 196, 108: 288, 109: 405, 110: 550, 111: 24, 112: 33,
        113: 42, 114: 51, 115: 60, 116: 69, 117: 78,
    },
    "PYRAM5": {
        118: 30, 119: 55, 120: 91, 121: 140, 122: 204, 123: 285, 124: 385, 125: 21, 126: 29,
        127: 37, 128: 45, 129: 53, 130: 61, 131: 69,
    },
    "PYRAM13": {14: 14},
    "HEXA8": {
        92: 64, 93: 125, 94: 216, 95: 343, 96: 512, 97: 729, 98: 1000, 99: 32, 100: 44, 101: 56,
        102: 68, 103: 80, 104: 92, 105: 104,
    },
}  # fmt: skip
# For each of Gmsh's numbers, the type that it is read as, and its count of nodes in the file.
TYPES = {number: CELL_TYPES[kind] for kind, number in TYPE_NUMBERS.items()}
NODE_COUNTS = {number: cell.nodes for number, cell in TYPES.items()}
for _kind, _counts in _REDUCED.items():
    TYPES |= dict.fromkeys(_counts, CELL_TYPES[_kind])
    NODE_COUNTS |= _counts

# Corners are ours, and so is all of a point, line or face. A volume's other nodes stand amid these.
_HIGHER_NODES = {
    "TETRA": "01 12 20 03 23 13",
    "PENTA": "01 02 03 12 14 25 34 35 45 0143 0253 1254",
    "PYRAM": "01 03 04 12 14 23 24 34",
    "HEXA": "01 03 04 12 15 23 26 37 45 47 56 67 0123 0154 0374 1265 2376 4567 01234567",
}
# `ours = theirs[:, COLUMNS[kind]]`
COLUMNS = {
    cell.name: cell.columns_in(corner_sets(_HIGHER_NODES[cell.shape]))
    if cell.dimension == 3
    else list(range(cell.nodes))
    for cell in TYPES.values()
}

# The section, unknown to Gmsh, in which we keep a mesh's title and dimension as JSON.
OWN_SECTION = "Parmesh"
# Another, which says of which fields our views are made.
FIELDS_SECTION = "ParmeshFields"
# The section that holds a step of a view, by the location of its values; and the reverse.
SECTION_OF = {"nodes": "NodeData", "cells": "ElementData", "cell_nodes": "ElementNodeData"}
RESULT_SECTIONS = {f"${name.lower()}": location for location, name in SECTION_OF.items()}
SCHEME_SECTION = "$interpolationscheme"
# The components of a tensor, which Gmsh stores row by row.
TENSOR = tuple(row + column for row in "XYZ" for column in "XYZ")
# The longest name of a group or a view.
NAME_BYTES = 127

_OTHER_TYPES = {"polygon": (34, 69), "polyhedron": (35,), "trihedron": (140,)}


def refusal(number: int) -> tuple[str, str]:
    """Why an element type that is not in `TYPES` cannot be read, and what to do."""
    for name, numbers in _OTHER_TYPES.items():
        if number in numbers:
            advice = "mesh with the usual shapes"
            return f"element type {number}, a {name}, is not supported", advice
    return f"unknown element type {number}", "mend it, or export the mesh again"
