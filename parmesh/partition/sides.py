"""Faces, edges and ends of cells, each told by a hash of its nodes. Nothing here is collective.

Two different sides share a hash with a chance of about 1 in 2**64. That would add one false edge
to the cell graph, and could not harm the mesh.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from parmesh.arrays import Array, scramble
from parmesh.mesh.blocks import by_width, node_offsets
from parmesh.mesh.cell_types import Corners
from parmesh.mesh.poly import PolyBlock, Polygons, batches

# The pairs to put in order, one after the other, to sort 1 to 4 values.
_NETWORKS = {
    1: (),
    2: ((0, 1),),
    3: ((0, 1), (1, 2), (0, 1)),
    4: ((0, 1), (2, 3), (0, 2), (1, 3), (1, 2)),
}
# By a side's width and a node's place among its ascending nodes, the odd factor of that node.
_FACTORS = (scramble(np.arange(20)) | np.uint64(1)).reshape(5, 4)


def _sorted(columns: list[Array]) -> list[Array]:
    for a, b in _NETWORKS[len(columns)]:
        low, high = np.minimum(columns[a], columns[b]), np.maximum(columns[a], columns[b])
        columns[a], columns[b] = low, high
    return columns


def side_nodes(nodes: Array, sides: Sequence[Corners]) -> list[list[Array]]:
    """For each side, its ascending nodes in each cell, given the (corners, cells) nodes.

    The sides of a simplex may come in another order, which depends on the cell's nodes alone.
    """
    width, corners = len(sides[0]), 1 + max(max(side) for side in sides)
    subsets = list(combinations(range(corners), width))
    if corners in _NETWORKS and sorted(tuple(sorted(side)) for side in sides) == subsets:
        # Every subset is a side, so one sort serves them all.
        ascending = _sorted(list(nodes[:corners]))
        return [[ascending[corner] for corner in subset] for subset in subsets]
    return [_sorted([nodes[corner] for corner in side]) for side in sides]


def side_hashes(sides: list[list[Array]]) -> Array:
    """The (sides, cells) uint64 hashes of what `side_nodes` gives."""
    hashes = np.empty((len(sides), len(sides[0][0])), np.uint64)
    terms: dict[tuple[int, int, int], Array] = {}
    for side, total in zip(sides, hashes, strict=True):
        found = []
        for place, nodes in enumerate(side):
            if (key := (id(nodes), len(side), place)) not in terms:
                terms[key] = nodes.astype(np.uint64)
                terms[key] *= _FACTORS[len(side), place]
            found.append(terms[key])
        np.add(found[0], found[1] if len(found) > 1 else 0, out=total)
        for term in found[2:]:
            total += term
    return hashes


def polygon_hashes(sides: Polygons) -> Array:
    """The hash of each side of a list, as `side_hashes` gives it for the sides of other cells."""
    hashes = np.empty(len(sides), np.uint64)
    for piece in batches(sides.offsets):
        for rows, nodes in by_width(sides[piece]):
            if nodes.shape[1] in _NETWORKS:
                hashes[piece][rows] = side_hashes([_sorted(list(nodes.T.copy()))])[0]
            else:
                hashes[piece][rows] = scramble(np.ascontiguousarray(nodes.T)).sum(axis=0)
    return hashes


def over_nodes(operation: np.ufunc, block: PolyBlock) -> Array:
    """For each cell of a block, or side of a list, `operation` over its nodes."""
    result: Array = operation.reduceat(block.nodes, node_offsets(block)[:-1])
    return result
