"""Cutting cells into the linear ones that each version of the format has."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from parmesh.arrays import Array
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.slab import Share, Slab, Tags
from parmesh.mesh.whole import to_ranges
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.ranges import Ranges

# The types that each version has, in the order of a view's lists.
KINDS = {
    "1.2": ("POI1", "SEG2", "TRIA3", "QUAD4", "TETRA4", "HEXA8", "PENTA6", "PYRAM5"),
    "1.0": ("POI1", "SEG2", "TRIA3", "TETRA4"),
}

# A word per piece and a digit per node, in base 36. Each piece is oriented like its cell.
# Opposite faces of a hexahedron are cut alike, so that the pieces of a regular grid conform.
# TRIA7 and QUAD9 leave out their centres, where shells have no displacement.
_PIECES = {
    "SEG3": "02 21",
    "SEG4": "02 23 31",
    "TRIA6": "035 143 254 345",
    "QUAD4": "012 023",
    "QUAD8": "047 154 265 376 456 467",
    "TETRA10": "0467 1548 2659 3879 4568 4678 5689 6789",
    "PENTA6": "0125 0345 0415",
    "PENTA15": "0689 176a 287b 3c9e 4acd 5bde 678b 67bc 689c 6a7c 6b8c 7bcd 7cad 89ce 8cbe bcde",
    "PENTA18": """
        068h 09fh 0f6h 16ag 176g 287b 3c9e 4cdf 4daf 5bgh 5deh 5gdh
        678g 6fag 6fgh 6g8h 7b8g 8gbh 9ecf 9efh afdg cedf dfeh dgfh""",
    "PYRAM5": "0124 0234",
    "PYRAM13": "0589 165a 276b 387c 4a9c 4bac 567a 578c 589c 59ac 5a7c 67ab 7abc",
    "HEXA8": "0126 0236 0456 0467 0516 0637",
    "HEXA20": """
        08bc 198d 2a9e 3baf 4gcj 5dgh 6ehi 7fij 89bc 89cd 9abc 9acj
        9cdj 9dhj 9eah 9haj abcj aefh afbj ahfj cgdj dghj efhi fhij""",
    "HEXA27": """
        08kq 0boq 0clq 0kbq 0l8q 0ocq 18dm 198m 29ek 2eak 3ban 3fbn 4cjp 4gcp 5ghl 5hdl
        6emq 6hpq 6inq 6mhq 6neq 6piq 7fio 7ijo 89km 8ldm 8lmq 8mkq 9ekm abkn aken bknq
        bnfo bnoq cglp cojp copq cplq dlhm ekmq enkq fnio ghlp hlpq hmlq ijop ionq ipoq""",
}
_PIECES |= {"TRIA7": _PIECES["TRIA6"], "QUAD9": _PIECES["QUAD8"]}


@dataclass(frozen=True, eq=False)
class Tiling:
    """The pieces of one type of cell."""

    # The type of the pieces.
    kind: str
    # (pieces, nodes of a piece) columns of the cell's connectivity.
    pieces: Array


@cache
def tiling(kind: str, version: str) -> Tiling:
    """How a type is cut; one that the version has is its own single piece. Not collective."""
    cell = CELL_TYPES[kind]
    if kind in KINDS[version]:
        return Tiling(kind, np.arange(cell.nodes)[None])
    pieces = [[int(digit, 36) for digit in word] for word in _PIECES[kind].split()]
    return Tiling(KINDS["1.0"][cell.dimension], np.array(pieces))


def corner_tiling(kind: str, version: str) -> Tiling:
    """How a type is cut if only its corners count. Not collective."""
    cell = CELL_TYPES[kind]
    return tiling(f"{cell.shape}{cell.corners}", version)


def cut_slab(comm: Communicator, slab: Slab, version: str) -> Slab:
    """The same nodes, with the cells' pieces as cells, in their cells' groups. Collective."""
    if all(kind in KINDS[version] for kind in slab.cells):
        return slab
    cuts = [(share, tiling(kind, version)) for kind, share in slab.cells.items()]
    cells = {}
    for piece in CELL_TYPES:
        if shares := [(share, cut.pieces) for share, cut in cuts if cut.kind == piece]:
            cells[piece] = _cut(comm, shares)
    return replace(slab, cells=cells)


def _cut(comm: Communicator, shares: list[tuple[Share, Array]]) -> Share:
    ids, nodes, families, total = [], [], [], 0
    for share, pieces in shares:
        count, width = pieces.shape
        ids.append(total + np.arange(share.ranges.start * count, share.ranges.stop * count))
        nodes.append(share.values[:, pieces].reshape(-1, width))
        families.append(np.repeat(share.tags.families, count))
        total += share.ranges.total * count
    move = to_ranges(comm, np.concatenate(ids), total)
    tags = Tags(move(np.concatenate(families)))
    return Share(Ranges.even(comm, total), move(np.concatenate(nodes)), tags)
