"""Narrower rules for ghosts than "every cell that shares a node". Nothing here is collective.

Each rule picks from the ghost cells that a subdomain has by nodes, so it needs no communication.
"""

from collections.abc import Mapping

import numpy as np

from parmesh.arrays import Array, distinct, find, starts_of
from parmesh.mesh import blocks as operations
from parmesh.mesh.blocks import Block, node_ids, reduce_rows
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.poly import Polygons
from parmesh.partition.sides import polygon_hashes, side_hashes, side_nodes


def needed_cells(
    rule: str, layers: int, blocks: Mapping[str, Block], owned: Array, owned_nodes: Array
) -> Array:
    """The mask of the cells that a subdomain keeps under the rule "facets" or "code_aster".

    Args:
        layers: how many layers of ghosts the subdomain has by nodes, and gets by facets.
        blocks: the cells, as indices of nodes.
        owned: the mask of the owned cells, block after block.
        owned_nodes: the mask of the owned nodes.
    """
    if rule == "code_aster":
        return owned | _touching(blocks, owned_nodes)
    marks = np.zeros(len(owned_nodes), bool)
    for block, rows in zip(blocks.values(), _by_block(blocks, ~owned), strict=True):
        marks[node_ids(block[rows])] = True
    return _across_facets(blocks, _touching(blocks, marks), owned, layers)


def _by_block(blocks: Mapping[str, Block], mask: Array) -> list[Array]:
    starts = starts_of([len(block) for block in blocks.values()])
    return [np.flatnonzero(mask[starts[at] : starts[at + 1]]) for at in range(len(blocks))]


def _touching(blocks: Mapping[str, Block], marks: Array) -> Array:
    """The mask of the cells that have a marked node."""
    found = [reduce_rows(np.logical_or, marks, block) for block in blocks.values()]
    return np.concatenate([np.zeros(0, bool), *found])


def _across_facets(blocks: Mapping[str, Block], near: Array, owned: Array, layers: int) -> Array:
    """The owned cells, the cells that lie on them, and layers of neighbours across facets.

    A cell that lies on one of higher dimension is no neighbour of its like, as in the cell graph.
    Only the cells of the mask `near` are looked at.
    """
    none = np.zeros(0, np.uint64), np.zeros(0, np.intp)
    selves, facets, sides, first = [none], [none], [none], 0
    for (kind, block), rows in zip(blocks.items(), _by_block(blocks, near), strict=True):
        cell, some, cells = CELL_TYPES[kind], block[rows], rows + first
        first += len(block)
        for dimension in range(cell.dimension):
            hashes, at = _side_hashes(kind, some, dimension)
            sides.append((hashes, cells[at]))
        facets += sides[-1:] * bool(cell.dimension)
        if cell.dimension < 3:
            selves.append((_side_hashes(kind, some, cell.dimension)[0], cells))
        if isinstance(some, np.ndarray):
            higher = [(node,) for node in range(cell.corners, cell.nodes)]
            sides += [(side_hashes(side_nodes(some.T, [each]))[0], cells) for each in higher]
    own_keys, cells = map(np.concatenate, zip(*selves, strict=True))
    side_keys, hosts = map(np.concatenate, zip(*sides, strict=True))
    hosted, kept = np.zeros(len(owned), bool), owned.copy()
    hosted[cells] = _among(own_keys, side_keys)
    keys, users = map(np.concatenate, zip(*facets, strict=True))
    keys, users = keys[~hosted[users]], users[~hosted[users]]
    for _ in range(layers):
        reached = users[_among(keys, keys[kept[users]])]
        if kept[reached].all():
            break
        kept[reached] = True
    kept[cells[_among(own_keys, side_keys[owned[hosts]])]] = True
    return kept


def _side_hashes(kind: str, block: Block, dimension: int) -> tuple[Array, Array]:
    """The hash and the row of each side of one dimension; of their own dimension, the cells'."""
    cell, rows = CELL_TYPES[kind], np.arange(len(block))
    if isinstance(block, np.ndarray):
        sides = cell.sides(dimension) or [tuple(range(cell.corners))]
        return side_hashes(side_nodes(block.T, sides)).ravel(), np.tile(rows, len(sides))
    if isinstance(block, Polygons) and dimension == cell.dimension:
        return polygon_hashes(operations.corners(kind, block)), rows
    offsets, listed = operations.sides(kind, block, dimension)
    return polygon_hashes(listed), operations.entry_rows(offsets)


def _among(values: Array, others: Array) -> Array:
    return find(distinct(others), values)[1]
