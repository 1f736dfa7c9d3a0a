"""Giving the stray pieces of a part to the parts around them."""

import numpy as np

from parmesh.arrays import Array, best_of_groups, sum_by_key, take
from parmesh.graph.components import Pieces
from parmesh.graph.graph import localize
from parmesh.graph.partitioned import PartitionedGraph
from parmesh.parallel.exchange import Lookup, Route


def absorb_strays(state: PartitionedGraph, pieces: Pieces, heaviest: float) -> bool:
    """Move each stray piece, up to a weight, into the part with which it shares most edges.

    A piece is stray if its part has a heavier one. Collective; returns whether any moved.
    """
    comm, ranges = state.comm, pieces.ranges
    if pieces.total <= np.count_nonzero(state.loads):
        return False
    # The rank that has a piece's lowest block speaks for it.
    roots = Lookup(comm, ranges, pieces.labels)
    weights = np.bincount(roots.asked, roots.route.send(pieces.weights.astype(float)), ranges.count)
    largest = np.zeros(state.count)
    np.maximum.at(largest, pieces.parts, weights)
    stray = (weights <= heaviest) & (weights < comm.max(largest)[pieces.parts])
    others, blocks = localize(ranges, pieces.blocks)
    foreign = Lookup(comm, ranges, others)

    def of_blocks(values: Array) -> Array:
        """Given a value at each piece's lowest block, that of each index in `blocks`."""
        values = roots.get(values)
        return np.concatenate([values, foreign.get(values)])

    tails, heads, edge_weights = state.cut_edges()
    leaving = state.graph.extended(take(of_blocks(stray), blocks))
    # Two strays that took each other's parts would gain nothing.
    kept = np.flatnonzero(leaving.take(tails) & ~leaving.take(heads))
    if not comm.any(len(kept)):
        return False
    labels = of_blocks(ranges.ids())[blocks[tails[kept]]]
    route = Route.by_id(comm, ranges, labels)
    keys = route.send(labels * state.count + state.parts.take(heads[kept]))
    keys, totals = sum_by_key(keys, route.send(edge_weights[kept].astype(np.int64)))
    labels, parts = np.divmod(keys[best_of_groups(keys // state.count, totals)], state.count)
    targets: Array = np.full(ranges.count, -1)
    targets[labels - ranges.start] = parts
    vertices = np.flatnonzero(leaving[: state.graph.count])
    targets = of_blocks(targets)[blocks[vertices]]
    state.move(vertices[targets >= 0], targets[targets >= 0])
    state.synchronize()
    return True
