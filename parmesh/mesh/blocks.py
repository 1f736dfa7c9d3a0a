"""Whole-array operations on a block: the connectivity of the cells of one type.

A block is a (cells, nodes) array, or `Polygons` or `Polyhedra` where `CELL_TYPES[kind].is_poly`.
`Share.values` and `mesh.cells.blocks` hold either. Every block has `len(block)` and `block[rows]`.
For anything else, these functions do to any block what the array code on the left does:

    block (to read the ids: min, size, dtype)   node_ids(block)
    table[block]                                map_nodes(block, lambda ids: take(table, ids))
    relabel([block], ...), compact([block])     with_nodes(block, <the result for node_ids(block)>)
    take(block, rows)                           take_rows(block, rows)
    join(blocks)                                join_blocks(blocks)
    np.zeros((0, width), dtype)                 empty_block(kind, dtype)
    across(np.minimum, table, block)            reduce_rows(np.minimum, table, block)
    np.nonzero(mask[block])                     marked_entries(mask, block)
    values[:, None] (a value for each cell)     at_entries(values, block)
    block[:, :corners]                          corners(kind, block)
    route.send(block)                           send_rows(route, block)
    lookup.get(block), gather(comm, block, ...) move_rows(comm, block, <that function>)

On an array they cost no more than that code. Code that needs rows of one width loops over
`by_width(block)`. `sides` lists the facets, edges or corners of polygons and polyhedra.
Only `send_rows` and `move_rows` are collective.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from parmesh.arrays import (
    Array,
    across,
    distinct,
    first_of_runs,
    index_type,
    join,
    radix_order,
    scramble,
    spans,
    take,
)
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.poly import PolyBlock, Polygons, Polyhedra, batches, offsets_of
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup, Route
from parmesh.parallel.ranges import Ranges

Block = Array | Polygons | Polyhedra
B = TypeVar("B", bound=Block)


def empty_block(kind: str, dtype: Any) -> Block:
    """A block of no cells, whose node ids have this dtype."""
    cell, start = CELL_TYPES[kind], np.zeros(1, np.int32)
    if not cell.is_poly:
        return np.zeros((0, cell.nodes), dtype)
    none = np.zeros(0, dtype)
    return Polyhedra(start, start, none) if cell.dimension == 3 else Polygons(start, none)


def node_ids(block: Block) -> Array:
    """The array that holds the block's node ids: the block itself, or its flat `nodes`."""
    return block if isinstance(block, np.ndarray) else block.nodes


def with_nodes(block: B, ids: Array) -> B:
    """The same cells with other node ids, given in the shape of `node_ids(block)`."""
    return cast(B, replace(block, nodes=ids) if isinstance(block, Polygons | Polyhedra) else ids)


def map_nodes(block: B, change: Callable[[Array], Array]) -> B:
    """The same cells, with `change` applied to their node ids. It must keep the shape."""
    return with_nodes(block, change(node_ids(block)))


def node_offsets(block: PolyBlock) -> Array:
    """Where each cell starts in `block.nodes`, followed by the total."""
    return block.face_offsets[block.offsets] if isinstance(block, Polyhedra) else block.offsets


def take_rows(block: B, rows: Array) -> B:
    """`block[rows]` for rows known to be valid."""
    return cast(B, take(block, rows) if isinstance(block, np.ndarray) else block[rows])


def join_blocks(blocks: Sequence[B]) -> B:
    """The cells of one or more blocks of one type, one after the other."""
    nodes = join([node_ids(block) for block in blocks])
    if isinstance(blocks[0], np.ndarray):
        return cast(B, nodes)
    levels = zip(*(levels_of(cast(PolyBlock, block)) for block in blocks), strict=True)
    offsets = [offsets_of(join([np.diff(each) for each in level])) for level in levels]
    return cast(B, from_levels(offsets, nodes))


def levels_of(block: PolyBlock) -> list[Array]:
    """The offsets of the cells, and those of the faces if there are any."""
    return [block.offsets, block.face_offsets] if isinstance(block, Polyhedra) else [block.offsets]


def from_levels(offsets: list[Array], nodes: Array) -> PolyBlock:
    """The block whose `levels_of` are `offsets`."""
    if len(offsets) == 1:
        return Polygons(offsets[0], nodes)
    return Polyhedra(offsets[0], offsets[1], nodes)


def reduce_rows(operation: np.ufunc, table: Array, block: Block, dtype: Any = None) -> Array:
    """For each cell, `operation` over the values that the 1-D `table` has at its nodes.

    A polyhedron counts a node once for each of its faces that has it.
    """
    if isinstance(block, np.ndarray):
        return across(operation, table, block, dtype)
    offsets, result = node_offsets(block), np.empty(len(block), dtype or table.dtype)
    for rows in batches(offsets):
        first = offsets[rows.start]
        values = table.take(block.nodes[first : offsets[rows.stop]], mode="clip")
        result[rows] = operation.reduceat(values, offsets[rows] - first, dtype=result.dtype)
    return result


def marked_entries(mask: Array, block: Block) -> tuple[Array, Array]:
    """The row and the node of each entry whose node is true in `mask`, by ascending row."""
    ids = node_ids(block)
    at = np.flatnonzero(take(mask, ids))
    return rows_of(block, at), ids.take(at)


def rows_of(block: Block, entries: Array) -> Array:
    """The row of each of some entries, which are indices into the flattened `node_ids(block)`."""
    if isinstance(block, np.ndarray):
        return cast(Array, entries // block.shape[1])
    return np.searchsorted(node_offsets(block), entries, side="right") - 1


def at_entries(values: Array, block: Block) -> Array:
    """A value for each cell, as an array that broadcasts against `node_ids(block)`."""
    if isinstance(block, np.ndarray):
        return values[:, None]
    return np.repeat(values, np.diff(node_offsets(block)))


def node_set_keys(block: Block) -> Array:
    """A row of int64 for each cell that tells its nodes, in any order. It starts with the lowest.

    For polygons and polyhedra the rest of the row is a hash of 128 bits.
    """
    if isinstance(block, np.ndarray):
        return np.sort(block).astype(np.int64, copy=False)
    members = distinct_nodes(block)
    once, starts = scramble(members.nodes), members.offsets[:-1]
    sums = [np.add.reduceat(each, starts).view(np.int64) for each in (once, scramble(once))]
    return np.column_stack([members.nodes[starts], *sums])


def entry_rows(offsets: Array) -> Array:
    """For each entry of the runs with these offsets, the index of its run."""
    return np.repeat(np.arange(len(offsets) - 1, dtype=offsets.dtype), np.diff(offsets))


def corners(kind: str, block: B) -> B:
    """The block without its higher-order nodes."""
    if isinstance(block, np.ndarray):
        return cast(B, block[:, : CELL_TYPES[kind].corners])
    if isinstance(block, Polygons) and kind == "POLYGON2":
        kept = spans(block.offsets[:-1], np.diff(block.offsets) // 2)
        return cast(B, Polygons(block.offsets // 2, block.nodes[kept]))
    return block


def distinct_nodes(block: PolyBlock) -> Polygons:
    """For each cell, its different nodes in ascending order."""
    offsets, counts = node_offsets(block), np.empty(len(block), np.int32)
    bits, found = int(block.nodes.max(initial=0)).bit_length(), [block.nodes[:0]]
    for rows in batches(offsets):
        own = offsets[rows.start : rows.stop + 1]
        firsts = np.arange(len(own), dtype=index_type(len(own) << bits)) << bits
        keys = distinct(np.repeat(firsts[:-1], np.diff(own)) | block.nodes[own[0] : own[-1]])
        counts[rows] = np.diff(np.searchsorted(keys, firsts))
        found.append((keys & (1 << bits) - 1).astype(block.nodes.dtype, copy=False))
    return Polygons(offsets_of(counts), np.concatenate(found))


def following(offsets: Array) -> Array:
    """For each entry of the polygons with these offsets, the next entry around its polygon."""
    after = np.arange(1, offsets[-1] + 1)
    after[offsets[1:] - 1] = offsets[:-1]
    return after


def sides(kind: str, block: PolyBlock, dimension: int | None = None) -> tuple[Array, Polygons]:
    """The faces (2), edges (1) or corners (0) of each cell; by default its facets.

    Returns `offsets, listed`: cell i has the sides `offsets[i]` up to `offsets[i + 1]` of `listed`,
    which gives the corners of each. `entry_rows(offsets)` is the cell of each side. A polyhedron
    lists an edge or a corner once for each of its faces that has it. Faces cost no copy.
    """
    dimension = CELL_TYPES[kind].dimension - 1 if dimension is None else dimension
    block = corners(kind, block)
    loops = block.face_offsets if isinstance(block, Polyhedra) else block.offsets
    if dimension == 2:
        return block.offsets, Polygons(loops, block.nodes)
    nodes = block.nodes
    if dimension == 1:
        nodes = np.column_stack([nodes, nodes[following(loops)]]).ravel()
    return node_offsets(block), Polygons(np.arange(0, len(nodes) + 1, dimension + 1), nodes)


def by_width(block: Array | Polygons) -> Iterator[tuple[Array | slice, Array]]:
    """For each number of nodes that occurs: the ascending rows that have it, and their nodes.

    The nodes are a (rows, width) array. Where all rows are alike, they are a slice and a view.
    """
    if isinstance(block, np.ndarray):
        yield slice(0, len(block)), block
        return
    widths = np.diff(block.offsets)
    if len(widths) and widths.min() == widths.max():
        yield slice(0, len(block)), block.nodes.reshape(len(block), -1)
    elif len(widths):
        order = radix_order(widths, int(widths.max()) + 1)
        for rows in np.split(order, np.flatnonzero(first_of_runs(widths[order]))[1:]):
            yield rows, take(block.nodes, block.offsets[rows, None] + np.arange(widths[rows[0]]))


def send_rows(route: Route, block: B) -> B:
    """Collective: each rank passes the cells that `route` sends, and gets those it receives."""
    if not isinstance(block, Polygons | Polyhedra):
        return cast(B, route.send(cast(Array, block)))
    ordered = block if route.order is None else block[route.order]
    return cast(B, _send_in_order(route.comm, route.comm.alltoall(route.received_counts), ordered))


def _send_in_order(comm: Communicator, counts: Array, block: PolyBlock) -> PolyBlock:
    """Send the first `counts[0]` cells to rank 0, and so on."""
    bounds, received = offsets_of(counts), []
    for offsets in levels_of(block):
        sizes = np.diff(offsets).astype(np.int32, copy=False)
        received.append(offsets_of(Route(comm, np.diff(bounds)).send(sizes)))
        bounds = offsets[bounds]
    return from_levels(received, Route(comm, np.diff(bounds)).send(block.nodes))


def move_rows(comm: Communicator, block: B, move: Callable[[Array], Array]) -> B:
    """Collective: each rank passes its block, and gets the cells that `move` would give it.

    `move` is any function that moves, repeats, drops or reorders the rows of an array among the
    ranks. For polygons and polyhedra it moves their positions, and the cells are then fetched.
    """
    if not isinstance(block, Polygons | Polyhedra):
        return cast(B, move(cast(Array, block)))
    ranges = Ranges.of_counts(comm, len(block))
    lookup = Lookup(comm, ranges, move(ranges.ids()))
    route = lookup.route
    fetched = _send_in_order(comm, route.received_counts, block[lookup.asked])
    if route.order is None:
        return cast(B, fetched)
    places = np.empty_like(route.order)
    places[route.order] = np.arange(len(places))
    return cast(B, fetched[places])
