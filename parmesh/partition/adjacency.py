"""The cell graph: cells of one dimension are adjacent when they share a facet.

Facets are matched through a hash table, in runs of the curve small enough for the cache. A facet
belongs to the run that has its lowest node. Its cells are in that run or an earlier one, so only
the few facets that a cell hands on to a later run are ever stored or sent. Polygons and
polyhedra, whose facets fit no table, hand on all of theirs.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from parmesh.arrays import (
    Array,
    compact,
    distinct,
    index_type,
    radix_order,
    representatives,
    sort_with_order,
    starts_of,
    take,
)
from parmesh.graph.graph import Graph
from parmesh.mesh import blocks
from parmesh.mesh.poly import batches
from parmesh.parallel.exchange import Route
from parmesh.parallel.ranges import Ranges
from parmesh.partition.curve import Block, CurveShare
from parmesh.partition.sides import over_nodes, polygon_hashes, side_hashes, side_nodes

RUN_CELLS = 12_000
# Of more cells than this around one facet, each is adjacent to only this many before and after.
_CROWD = 8


def cell_graph(share: CurveShare, weights: Array) -> Graph:
    """The graph whose vertices are the blocks' cells, in order, with these weights. Collective."""
    comm, count = share.comm, len(weights)
    ranges = Ranges.of_counts(comm, count)
    runs = _Runs(share)
    width = max(len(block.cell.sides(block.cell.dimension - 1)) for block in share.blocks)

    hashes, lowest, places = _handed_on(runs, width)
    id_type = index_type(ranges.total)
    senders = (places // max(width, 1)).astype(id_type)
    has_poly = any(block.cell.is_poly for block in share.blocks)
    if has_poly:
        pieces = zip((hashes, lowest, senders), *runs.poly_facets(senders.dtype), strict=True)
        hashes, lowest, senders = map(np.concatenate, pieces)
        del pieces
    poly_tails = senders[len(places) :]
    route = Route.by_id(comm, share.ranges, lowest)
    run_of = runs.of_labels(route.send(lowest))
    order = radix_order(run_of, len(runs.ends))
    starts = starts_of(np.bincount(run_of, minlength=len(runs.ends))).tolist()
    del lowest, run_of
    hashes = take(route.send(hashes), order)
    senders = take(route.send(senders + ranges.start), order)
    # Until the ghosts are known, another rank's vertex stands as `count` plus its row here.
    narrow = index_type(count + len(senders) + len(places))
    local = (senders >= ranges.start) & (senders < ranges.stop)
    handed = np.where(local, senders - ranges.start, count + np.arange(len(local))).astype(narrow)

    table, answers = np.empty((count, width), narrow), np.empty(len(handed), narrow)
    crowds = [np.zeros((2, 0), narrow)]
    for run, (start, stop) in enumerate(pairwise(starts)):
        keys, cells, targets = [hashes[start:stop]], [handed[start:stop]], []
        for vertices, sides in runs.facets(run):
            own = np.arange(vertices.start, vertices.stop, dtype=narrow)
            keys.append(side_hashes(sides).ravel())
            cells += [own] * len(sides)
            targets += list(table[vertices, : len(sides)].T)
            table[vertices, len(sides) :] = own[:, None]
        found, at = _across(np.concatenate(keys), np.concatenate(cells), crowds), 0
        for target in (answers[start:stop], *targets):
            target[:] = found[at : (at := at + len(target))]
    for vertices in runs.without_facets():
        table[vertices] = np.arange(vertices.start, vertices.stop)[:, None]

    def global_ids(codes: Array) -> Array:
        ids: Array = codes.astype(id_type) + ranges.start
        ids[codes >= count] = senders[codes[codes >= count] - count]
        return ids

    del hashes, handed
    replies = np.empty(len(order), senders.dtype)
    replies[order] = global_ids(answers)
    replies, poly_heads = np.split(route.reply(replies), [len(places)])
    del route, order, answers
    flat = table.reshape(-1)
    remote = np.flatnonzero(flat[: len(flat) * (not local.all())] >= count)
    places = np.concatenate([remote, places])
    heads = np.concatenate([global_ids(flat[remote]), replies])

    ends = global_ids(np.concatenate(crowds, axis=1))
    ends = np.concatenate([ends, ends[::-1]], axis=1)
    tails, further = Route.by_id(comm, ranges, ends[0]).send(ends.T).T
    if has_poly:
        joined = poly_heads != poly_tails + ranges.start
        tails = np.concatenate([tails, poly_tails[joined] + ranges.start])
        further = np.concatenate([further, poly_heads[joined]])
        del poly_heads, poly_tails, senders, joined
    heads = np.concatenate([heads, further]) - ranges.start
    del further
    outside = np.flatnonzero((heads < 0) | (heads >= count))
    ghosts, (slots,) = compact([heads[outside] + ranges.start])
    heads[outside] = slots + count
    flat[places] = heads[: len(places)]
    if not (len(tails) or has_poly):
        return Graph(comm, ranges, weights, ghosts, table)
    size = count + len(ghosts)
    bits = size.bit_length()
    tails = distinct((tails.astype(np.int64) - ranges.start) << bits | heads[len(places) :])
    heads = (tails & (1 << bits) - 1).astype(narrow)
    tails >>= bits
    used = table != np.arange(count)[:, None]
    offsets = starts_of(used.sum(axis=1))
    neighbours = np.insert(table[used], offsets[tails], heads) if offsets[-1] else heads
    offsets += starts_of(np.bincount(tails, minlength=count))
    return Graph(comm, ranges, weights, ghosts, neighbours, offsets)


class _Runs:
    """A rank's share of the curve, cut into runs of about `RUN_CELLS` cells of each type."""

    def __init__(self, share: CurveShare) -> None:
        self._share = share
        cuts = [block.buckets[RUN_CELLS::RUN_CELLS] for block in share.blocks]
        firsts = distinct(np.concatenate([[0], *cuts]))
        # The label at which each run ends.
        self.ends = np.append(share.ranges.start + (firsts[1:] << share.shift), share.ranges.stop)
        self.end = share.ranges.total
        self._blocks: list[tuple[Block, int, list[int]]] = []
        vertex = 0
        for block in share.blocks:
            rows = np.searchsorted(block.buckets, firsts.astype(block.buckets.dtype)).tolist()
            self._blocks.append((block, vertex, [*rows, len(block.buckets)]))
            vertex += len(block.buckets)

    def of_labels(self, labels: Array) -> Array:
        """The run of each of this rank's labels."""
        start, shift = self._share.ranges.start, self._share.shift
        ends = (self.ends - start + (1 << shift) - 1) >> shift
        runs = np.repeat(np.arange(len(ends), dtype=np.int32), np.diff(ends, prepend=0))
        return take(runs, (labels - start) >> shift)

    def cells(self, run: int) -> Iterator[tuple[slice, Array, tuple[tuple[int, ...], ...]]]:
        """For each type with facets in a run: its vertices, their nodes, and the type's facets."""
        for block, vertex, rows in self._blocks:
            start, stop = rows[run : run + 2]
            if block.cell.edges and stop > start:
                facets = block.cell.sides(block.cell.dimension - 1)
                yield slice(vertex + start, vertex + stop), block.nodes[:, start:stop], facets

    def facets(self, run: int) -> Iterator[tuple[slice, list[list[Array]]]]:
        """For each type with facets in a run: its vertices, and their `side_nodes`."""
        return ((rows, side_nodes(nodes, sides)) for rows, nodes, sides in self.cells(run))

    def without_facets(self) -> Iterator[slice]:
        """The vertices that have no facet in the table: points, polygons and polyhedra."""
        return (slice(at, at + rows[-1]) for b, at, rows in self._blocks if not b.cell.edges)

    def poly_facets(self, dtype: np.dtype[Any]) -> Iterator[tuple[Array, Array, Array]]:
        """The hashes, lowest nodes and vertices of the facets of polygons and polyhedra."""
        for block, vertex, _ in self._blocks:
            for piece in batches(blocks.node_offsets(block.nodes)) if block.cell.is_poly else ():
                offsets, facets = blocks.sides(block.cell.name, block.nodes[piece])
                vertices = np.add(blocks.entry_rows(offsets), vertex + piece.start, dtype=dtype)
                yield polygon_hashes(facets), over_nodes(np.minimum, facets), vertices
            if block.cell.is_poly:
                block.nodes = None


def _handed_on(runs: _Runs, width: int) -> tuple[Array, Array, Array]:
    """The facets that belong to later runs: their hashes, lowest nodes and places in the table."""
    found = [(np.zeros(0, np.uint64), np.zeros(0, index_type(runs.end)), np.zeros(0, np.int64))]
    for run, end in enumerate(runs.ends.tolist()):
        for vertices, nodes, facets in runs.cells(run):
            beyond = np.add.reduce((nodes >= end).view(np.uint8), axis=0, dtype=np.uint8)
            rows = (beyond >= min(map(len, facets))).nonzero()[0]
            for column, side in enumerate(side_nodes(nodes.take(rows, axis=1), facets)):
                if len(at := (side[0] >= end).nonzero()[0]):
                    side = [each.take(at) for each in side]
                    places = (rows.take(at) + vertices.start) * width + column
                    found.append((side_hashes([side])[0], side[0], places))
    hashes, lowest, places = map(np.concatenate, zip(*found, strict=True))
    return hashes, lowest, places


def _across(hashes: Array, cells: Array, crowds: list[Array]) -> Array:
    """For each facet, the cell across it, or else its own.

    The pairs of cells around a facet that has more than two are added to `crowds` instead.
    """
    partners, every = representatives(hashes), np.arange(len(hashes))
    firsts = (partners != every).nonzero()[0]
    lasts = partners.take(firsts, mode="wrap")
    partners[lasts] = firsts
    crowded = lasts[partners.take(lasts, mode="wrap") != firsts]
    if len(crowded):
        marks = np.zeros(len(hashes), bool)
        marks[crowded] = True
        members = np.concatenate([firsts[marks[lasts]], np.flatnonzero(marks)])
        facets, order = sort_with_order(np.concatenate([lasts[marks[lasts]], marks.nonzero()[0]]))
        partners[members], around = members, cells[members[order]]
        for gap in range(1, _CROWD):
            at = np.flatnonzero((facets[gap:] == facets[:-gap]) & (around[gap:] != around[:-gap]))
            crowds.append(np.array([around[at], around[gap:][at]]))
    return cells.take(partners, mode="wrap")
