"""The datasets of a universal file, and the cell types of its element descriptors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parmesh.formats.gmsh.tables import COLUMNS as GMSH_COLUMNS
from parmesh.formats.gmsh.tables import NODE_COUNTS as GMSH_NODE_COUNTS
from parmesh.formats.gmsh.tables import TYPES as GMSH_TYPES
from parmesh.formats.interlaced import interlaced_columns
from parmesh.mesh.cell_types import CELL_TYPES

HEADER = 151
SYSTEMS = (18, 2420)
UNITS = (156, 164)
TRACE_LINES = (82, 2431)
# The nodes and elements of each curve, area and volume.
GEOMETRY_GROUPS = 735
RESULTS = (55, 56, 57, 58, 2414)
# The table of two-digit years and the model's header, which say nothing of the mesh.
BOOKKEEPING = (180, 2400)
# How many numbers each line of a node has, and the width of a real.
NODES = {15: ((7,), 13), 781: ((4, 3), 25), 2411: ((4, 3), 25)}
# How many numbers each member of a group has.
GROUPS = dict.fromkeys((752, 2417, 2428, 2429, 2430, 2432), 2)
GROUPS |= dict.fromkeys((2435, 2452, 2467, 2477), 4)
# Salome (2467) and Gmsh (2477) list in groups even the cells that they do not export.
LOOSE_GROUPS = (2467, 2477)


class ElementRecord(NamedTuple):
    """An element's first line, which starts with its label and ends with its count of nodes."""

    numbers: int
    descriptor: int
    color: int
    # How many numbers a beam's second line has.
    beam_numbers: int


ELEMENTS = {
    71: ElementRecord(7, 2, 5, 0),
    780: ElementRecord(8, 1, 6, 5),
    2412: ElementRecord(6, 1, 4, 3),
}
# Rods, beams and pipes have descriptors up to this one.
LAST_BEAM = 32

# A descriptor gives the shape and the count of nodes the order, since exporters differ: Salome
# gives 22 to three-node beams and 114 to pyramids.
_LINES = (11, 21, 22, 23, 24, 31, 32, 171, 172)
_DESCRIPTORS = {
    "POI1": (138, 139, 142, 152, 161),
    "SEG2": (*_LINES, 121, 136, 137, 141, 151),
    "SEG3": _LINES,
    "TRIA3": (41, 51, 61, 74, 81, 91),
    "TRIA6 TRIA7": (42, 52, 62, 72, 82, 92),
    "QUAD4": (44, 54, 64, 71, 84, 94),
    "QUAD8 QUAD9": (45, 55, 65, 75, 85, 95),
    "TETRA4": (111,),
    "TETRA10": (118,),
    "PENTA6": (101, 112),
    "PENTA15": (113,),
    "PYRAM5 PYRAM13": (114, 312),
    "HEXA8": (104, 115),
    "HEXA20": (116,),
}
# Gmsh writes the types that I-DEAS lacks under the linear descriptor, in its own node order.
_FROM_GMSH = {"SEG4": 21, "QUAD9": 94, "PENTA18": 112, "HEXA27": 115}

# A descriptor for each graphic code, which in dataset 71 is enough to tell the type.
GRAPHIC_CODES = {
    1: 21, 2: 91, 3: 92, 5: 94, 6: 95, 8: 101, 11: 104, 14: 111, 15: 118, 16: 112, 17: 113,
    19: 115, 20: 116, 29: 136, 30: 138, 31: 141, 32: 142, 33: 161, 34: 121, 35: 24,
}  # fmt: skip

# Cubic elements and thick shells of order 2 and 3, which are read by their corners: the type, the
# descriptors, the count of nodes, and where the corners stand.
_BY_CORNERS = (
    ("TRIA3", (43, 53, 63, 73, 93), 9, (0, 3, 6)),
    ("QUAD4", (46, 56, 66, 76, 96), 12, (0, 3, 6, 9)),
    ("PENTA6", (102,), 12, (0, 2, 4, 6, 8, 10)),
    ("PENTA6", (103,), 18, (0, 3, 6, 9, 12, 15)),
    ("PENTA6", (114,), 24, (0, 3, 6, 15, 18, 21)),
    ("HEXA8", (105,), 16, (0, 2, 4, 6, 8, 10, 12, 14)),
    ("HEXA8", (106,), 24, (0, 3, 6, 9, 12, 15, 18, 21)),
    ("HEXA8", (117,), 32, (0, 3, 6, 9, 20, 23, 26, 29)),
)
# The descriptors under which Gmsh writes its elements of order 3 and more, corners first.
_GMSH_LINEAR = {"SEG2": 21, "TRIA3": 91, "QUAD4": 94, "TETRA4": 111, "PENTA6": 112, "HEXA8": 115}

# Rigid elements, constraints, interfaces and rigid surfaces, which are no cells.
NO_CELLS = (122, 181, *range(201, 233))


class Layout(NamedTuple):
    """A cell type as some descriptors write it: `ours = theirs[:, columns]`."""

    kind: str
    columns: list[int]
    descriptors: tuple[int, ...]
    # How many nodes the file gives, which may be more than the type has.
    nodes: int


def _layouts() -> Iterator[Layout]:
    for kinds, descriptors in _DESCRIPTORS.items():
        for kind in kinds.split():
            yield Layout(kind, interlaced_columns(kind), descriptors, CELL_TYPES[kind].nodes)
    for kind, descriptor in _FROM_GMSH.items():
        yield Layout(kind, GMSH_COLUMNS[kind], (descriptor,), CELL_TYPES[kind].nodes)
    for kind, descriptors, nodes, corners in _BY_CORNERS:
        yield Layout(kind, list(corners), descriptors, nodes)
    for number, cell in GMSH_TYPES.items():
        if cell.name in _GMSH_LINEAR and (nodes := GMSH_NODE_COUNTS[number]) > cell.nodes:
            yield Layout(cell.name, list(range(cell.nodes)), (_GMSH_LINEAR[cell.name],), nodes)


LAYOUTS = list(_layouts())

# An index into LAYOUTS, or -1, by descriptor and count of nodes. Its edges are all -1.
LAYOUT_OF = np.full((400, max(layout.nodes for layout in LAYOUTS) + 2), -1, np.int16)
for _at, _layout in enumerate(LAYOUTS):
    LAYOUT_OF[_layout.descriptors, _layout.nodes] = _at


def refusal(descriptor: int, nodes: int) -> tuple[str, str]:
    """What an element that has no layout is, and what to do."""
    has = f"has descriptor {descriptor} and {nodes} nodes"
    advice = "mesh with the usual shapes of order 1 or 2, or take it out"
    known = {
        layout.kind if layout.nodes == len(layout.columns) else f"{layout.nodes} nodes": None
        for layout in LAYOUTS
        if descriptor in layout.descriptors
        and (layout.nodes == len(layout.columns) or descriptor not in _GMSH_LINEAR.values())
    }
    if known:
        return f"{has}, but that descriptor stands for {' or '.join(known)}", advice
    return f"{has}: an unknown element type", advice
