"""The multilevel scheme: coarsen the graph, partition the coarsest, and refine on the way back."""

from dataclasses import dataclass

import numpy as np

from parmesh.arrays import Array, distinct
from parmesh.graph.balancer import rebalance
from parmesh.graph.clustering import Clustering
from parmesh.graph.coarsening import Contraction, Hierarchy, coarsen
from parmesh.graph.components import find_pieces
from parmesh.graph.effort import EFFORTS, Effort
from parmesh.graph.graph import Graph
from parmesh.graph.initial import initial_partition
from parmesh.graph.partitioned import Origin, PartitionedGraph
from parmesh.graph.refinement import refine
from parmesh.graph.strays import absorb_strays

# The most that a part may weigh over the mean.
IMBALANCE = 1.03
# The coarsest graph has about this many vertices, or so many for each part if that is more.
COARSEST, COARSEST_PER_PART = 4000, 40
# At the end, a stray piece of up to this share of a part's weight goes to a part next to it.
_SMALL_STRAY = 0.01
# A balanced partition is kept unless a new one cuts less than this share of its edges.
_WORTH_MOVING = 0.95


@dataclass(frozen=True)
class GraphPartition:
    """The part of each of this rank's vertices, and figures that are the same on every rank."""

    parts: Array
    # Pairs of adjacent vertices in different parts.
    edge_cut: int
    # Connected sets of vertices, over all parts.
    pieces: int
    # The weight of each part.
    loads: Array


def partition_graph(
    graph: Graph,
    parts: int,
    *,
    effort: str = "normal",
    grow: bool = False,
    together: Clustering | None = None,
    origin: Origin | None = None,
) -> GraphPartition:
    """Cut a graph into parts of even weight, across few edges. Collective.

    The same graph on the same count of ranks gives the same parts.

    Args:
        graph: its vertex weights are not negative, and not all zero.
        parts: how many parts to make.
        effort: a key of `EFFORTS`.
        grow: the graph is no regular grid. A large one is then coarsened by grown clusters first,
            and its coarse levels are refined for less long. That would leave a grid's cuts rough.
        together: clusters, connected or not, each of which must lie in one part.
        origin: where the vertices are now, if few of them should move.
    """
    levels, free = [], graph
    if together is not None:
        levels.append(Contraction(graph, together, connected=False))
        free, origin = levels[0].coarse, origin and origin.contracted(levels[0])
    hierarchy, chosen = Hierarchy(free, []), EFFORTS[effort]
    chosen = (chosen if grow else chosen.for_grids()).for_parts(parts)
    coarsen(hierarchy, parts, max(COARSEST, COARSEST_PER_PART * parts), grow=grow)
    state = _uncoarsen(hierarchy, parts, _limit(free, parts), chosen, origin)
    rebalance(state)
    pieces = find_pieces(hierarchy, state.own)
    if absorb_strays(state, pieces, _SMALL_STRAY * state.limit):
        rebalance(state)
        pieces = find_pieces(hierarchy, state.own)
    if origin is not None:
        before = PartitionedGraph(free, origin.parts, parts, state.limit)
        sound = before.excess() <= state.excess() and before.filled() >= state.filled()
        if sound and _WORTH_MOVING * before.cut() <= state.cut():
            state, pieces = before, find_pieces(hierarchy, before.own)
    if levels:
        state = _projected(state, levels[0], None)
        pieces = find_pieces(Hierarchy(graph, levels + hierarchy.levels), state.own)
    return GraphPartition(state.own, _cut_pairs(state), pieces.total, state.loads)


def _limit(graph: Graph, parts: int) -> float:
    """The most that a part may weigh. A vertex that is heavier gets a part of its own."""
    comm, weights = graph.comm, graph.vertex_weights
    rest = total = comm.sum(float(weights.sum(dtype=float)))
    heaviest, alone = comm.max(float(weights.max(initial=0))), 0
    while heaviest > (limit := rest * IMBALANCE / (parts - alone)):
        heavy = weights[weights > limit]
        count, weight = comm.sum(np.array([len(heavy), heavy.sum(dtype=float)])).tolist()
        if count == alone or weight >= total * (1 - 1e-12):
            break
        rest, alone = total - weight, int(count)
    if comm.any(weights.dtype.kind == "f" and (weights != np.floor(weights)).any()):
        return limit * (1 - 1e-6)
    return float(max(np.floor(limit), np.ceil(rest / (parts - alone))))


def _uncoarsen(
    hierarchy: Hierarchy, parts: int, limit: float, effort: Effort, origin: Origin | None
) -> PartitionedGraph:
    """Partition the coarsest graph, and refine that on each finer one."""
    origins, levels = [origin], hierarchy.levels
    for level in levels:
        origins.append(origins[-1] and origins[-1].contracted(level))
    origin = origins.pop()
    found = initial_partition(hierarchy.coarsest, parts, limit, effort, origin, finest=not levels)
    state = PartitionedGraph(hierarchy.coarsest, found, parts, limit, origin=origin)
    for level in reversed(levels):
        state = _projected(state, level, origins.pop())
        if level.fine is not hierarchy.finest:
            refine(state, effort.middle)
            rebalance(state, 2 * state.loads.sum() / level.fine.ranges.total)
    refine(state, effort.finest if hierarchy.finest.edge_weights is None else effort.middle)
    return state


def _projected(
    state: PartitionedGraph, level: Contraction, origin: Origin | None
) -> PartitionedGraph:
    """The same partition of the next finer graph."""
    near = np.flatnonzero(level.projected(state.mask(state.cut_edges()[0])[: level.coarse.count]))
    parts = level.projected(state.own)
    return PartitionedGraph(level.fine, parts, state.count, state.limit, near, state.loads, origin)


def _cut_pairs(state: PartitionedGraph) -> int:
    """How many pairs of vertices the cut edges join, for parallel edges count once."""
    tails, heads, _ = state.cut_edges()
    return state.comm.sum(len(distinct(tails.astype(np.int64) * len(state.parts) + heads))) // 2
