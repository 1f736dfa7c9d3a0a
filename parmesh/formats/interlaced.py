"""The node order that I-DEAS and GIBI share: round the base, up the sides, round the top."""

from parmesh.mesh.cell_types import CELL_TYPES, corner_sets

# Each node of a second-order cell, given by the corners in whose middle it lies.
_SUPPORTS = {
    "SEG": "0 01 1",
    "TRIA": "0 01 1 12 2 20 012",
    "QUAD": "0 01 1 12 2 23 3 30 0123",
    "TETRA": "0 01 1 12 2 20 03 13 23 3",
    "PENTA": "0 01 1 12 2 20 03 14 25 3 34 4 45 5 53",
    "PYRAM": "0 01 1 12 2 23 3 30 04 14 24 34 4",
    "HEXA": "0 01 1 12 2 23 3 30 04 15 26 37 4 45 5 56 6 67 7 74 "
    "0154 1265 2376 3047 0123 4567 01234567",
}


def interlaced_columns(kind: str) -> list[int]:
    """Return the position of each of our nodes in that order: `ours = theirs[:, columns]`."""
    cell = CELL_TYPES[kind]
    if cell.nodes == cell.corners:
        return list(range(cell.nodes))
    theirs = [sorted(support) for support in corner_sets(_SUPPORTS[cell.shape])]
    return [theirs.index(sorted(support)) for support in cell.supports]
