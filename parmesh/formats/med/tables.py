"""MED's names and node order. Nothing here is collective."""

from parmesh.formats.med.hdf import decode
from parmesh.mesh.cell_types import CELL_TYPES, corner_sets

# The HDF5 group that holds the cells of each type.
GROUP_NAMES = {
    "POI1": "PO1", "SEG2": "SE2", "SEG3": "SE3", "SEG4": "SE4",
    "TRIA3": "TR3", "TRIA6": "TR6", "TRIA7": "TR7", "QUAD4": "QU4", "QUAD8": "QU8", "QUAD9": "QU9",
    "TETRA4": "TE4", "TETRA10": "T10", "PENTA6": "PE6", "PENTA15": "P15", "PENTA18": "P18",
    "PYRAM5": "PY5", "PYRAM13": "P13", "HEXA8": "HE8", "HEXA20": "H20", "HEXA27": "H27",
    "POLYGON": "POG", "POLYGON2": "PO2", "POLYHEDRON": "POE",
}  # fmt: skip
# The hexagonal prisms of the group O12 are read as polyhedra with these faces.
KINDS = {group: kind for kind, group in GROUP_NAMES.items()} | {"O12": "POLYHEDRON"}
HEXAGONAL_PRISM = (
    (0, 1, 2, 3, 4, 5),
    (6, 11, 10, 9, 8, 7),
    *((i, i + 6, (i + 1) % 6 + 6, (i + 1) % 6) for i in range(6)),
)
_POLY_CODES = {"POLYGON": 400, "POLYGON2": 420, "POLYHEDRON": 500}

# Bytes in the name of a node or cell, of a mesh, of a group, and in a title.
SHORT_NAME, NAME, LONG_NAME, COMMENT = 16, 64, 80, 200
# The attribute that holds a file's comment.
FILE_COMMENT = "descripteur de fichier"
# The group of the time step that stands for no time step, and its attributes.
NO_STEP = b"-0000000000000000001-0000000000000000001"
STEPLESS = {"NDT": -1, "NOR": -1}

# MED's volumes mirror ours. shape: its corner for each of ours, its higher-order nodes
_VOLUMES = {
    "TETRA": ("0213", "01 12 20 03 13 23"),
    "PENTA": ("021354", "01 12 20 34 45 53 03 14 25 0143 1254 2035"),
    "PYRAM": ("03214", "01 12 23 30 04 14 24 34"),
    "HEXA": (
        "03214765",
        "01 12 23 30 45 56 67 74 04 15 26 37 0123 0154 1265 2376 3047 4567 01234567",
    ),
}


def geometry_code(kind: str) -> int:
    """MED's number for a cell type."""
    return _POLY_CODES.get(kind) or 100 * CELL_TYPES[kind].dimension + CELL_TYPES[kind].nodes


def entity_name(key: str) -> str:
    """What fields and equivalences call the cells of one type, or with "" the nodes."""
    return f"MAI.{GROUP_NAMES[key]}" if key else "NOE"


def encode(text: str, width: int) -> bytes:
    """`text` in at most `width` bytes; `decode` tells if it came through.

    Text that is too long in UTF-8 may have come from a file in Latin-1, and goes back to that.
    """
    raw = text.replace("\0", " ").encode(errors="replace")
    if len(raw) > width and decode(latin := text.encode("latin-1", "replace")[:width]) == text:
        return latin
    return raw[:width].decode(errors="ignore").encode()


def link_name(text: str, fallback: str) -> bytes:
    """The nearest to `text` that can name a mesh or field, and so an HDF5 group."""
    raw = encode(text.replace("/", "_"), NAME).rstrip()
    return fallback.encode() if raw in (b"", b".") else raw


def columns(kind: str) -> list[int]:
    """Where MED keeps each of our nodes: `ours = med[:, columns(kind)]`."""
    cell = CELL_TYPES[kind]
    if cell.shape not in _VOLUMES:
        return list(range(cell.nodes))
    corners, higher = _VOLUMES[cell.shape]
    return cell.columns_in(corner_sets(higher), corner_sets(corners)[0])
