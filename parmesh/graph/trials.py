"""Ways to partition a small graph that one rank holds whole. Nothing here is collective."""

from collections.abc import Iterator

import numpy as np

from parmesh.arrays import Array, sort_with_order, starts_of, sum_by_key
from parmesh.graph.components import local_components
from parmesh.graph.graph import Graph, join_edges
from parmesh.graph.metis import part_graph
from parmesh.graph.packing import Fragments, pack_fragments, pack_whole, repack, shed_excess
from parmesh.graph.partitioned import Origin

# With fewer vertices than this to a part, METIS may fail, and says so on standard output.
_FEWEST = 8
# How much of the slack between the mean load and the limit each trial of packing may fill.
_FILLS = (0.9, 0.9, 0.5, 0.1)

# The name of a method, and the part that it gives to each vertex.
Trials = Iterator[tuple[str, Array]]


def from_scratch(graph: Graph, parts: int, limit: float, seeds: range) -> Trials:
    """Partitions by METIS; and, of a graph that is not connected, by packing its components."""
    tails, heads, _ = join_edges(graph.compare(graph.ranges.ids(), np.less))
    roots = local_components(graph.count, tails, heads)
    labels = (np.cumsum(roots == np.arange(graph.count)) - 1)[roots]
    weights = np.bincount(labels, graph.vertex_weights)
    if len(weights) > 1 and (whole := pack_whole(weights, parts, limit)) is not None:
        yield "whole", whole[labels]
        return
    mean = weights.sum() / parts
    for seed in seeds:
        yield "metis", _metis(graph, np.arange(graph.count), np.ones(parts), limit / mean, seed)
        if len(weights) > 1:
            capacity = mean + max(limit - mean, 0) * _FILLS[(seed - 1) % len(_FILLS)]
            fragments = pack_fragments(weights, parts, capacity, seed)
            yield "packed", _fragmented(graph, labels, fragments, limit, seed)


def from_origin(
    graph: Graph, parts: int, limit: float, seeds: range, origin: Origin, fresh: Trials
) -> Trials:
    """Partitions that move few vertices.

    They are the origin itself, for the balancer to mend; the origin with some of its pieces moved
    whole; the origin with each excess cut off and sent straight to a part with slack; and the
    `fresh` trials, numbered to match the origin.
    """
    homes = origin.parts.astype(np.intp)
    yield "diffused", homes.copy()
    tails, heads, _ = join_edges(graph.compare(graph.ranges.ids(), np.less))
    inside = homes[tails] == homes[heads]
    roots, pieces = np.unique(
        local_components(graph.count, tails[inside], heads[inside]), return_inverse=True
    )
    if len(roots) > parts:
        weights = np.bincount(pieces, graph.vertex_weights)
        yield "repacked", repack(weights, homes[roots], parts, limit)[pieces]
    loads = np.bincount(homes, graph.vertex_weights, parts)
    for seed in seeds if loads.max() > limit else ():
        yield "shed", _fragmented(graph, homes, shed_excess(loads, limit), limit, seed)
    for _, trial in fresh:
        yield "renumbered", _renumbered(trial, origin, parts)


def _renumbered(trial: Array, origin: Origin, parts: int) -> Array:
    """Give each part the number of the one that it overlaps most, greedily."""
    keys = trial.astype(np.int64) * parts + origin.parts
    keys, overlaps = sum_by_key(keys, np.ceil(origin.sizes).astype(np.int64))
    numbers, free = np.full(parts, -1), np.ones(parts, bool)
    for key in keys[np.argsort(-overlaps, kind="stable")].tolist():
        new, old = divmod(key, parts)
        if numbers[new] < 0 and free[old]:
            numbers[new], free[old] = old, False
    numbers[numbers < 0] = np.flatnonzero(free)
    return numbers.take(trial)


def _fragmented(
    graph: Graph, labels: Array, fragments: Fragments, limit: float, seed: int
) -> Array:
    """Cut the vertices of each label into that label's fragments."""
    owners, targets, shares = fragments
    firsts, order = starts_of(np.bincount(owners)), sort_with_order(labels)[1]
    starts, found = starts_of(np.bincount(labels)), targets[firsts[:-1]][labels]
    loads = np.bincount(targets, shares)
    for label in np.flatnonzero(np.diff(firsts) > 1).tolist():
        vertices = order[starts[label] : starts[label + 1]]
        rows = np.arange(firsts[label], firsts[label + 1])
        # The balancer makes up for a fragment of less than a few vertices.
        rows = rows[shares[rows] >= min(2 / len(vertices) * shares[rows].sum(), shares[rows].max())]
        slack = limit / (loads[targets[rows]].max() or limit)
        found[vertices] = targets[rows][_metis(graph, vertices, shares[rows], slack, seed)]
    return found


def _metis(graph: Graph, vertices: Array, shares: Array, imbalance: float, seed: int) -> Array:
    """Parts, with these shares of the weight, of the subgraph of some ascending vertices."""
    weights, parts = graph.vertex_weights[vertices], len(shares)
    weights = weights + (weights.sum() or 1) * 1e-9
    index = np.full(graph.count, -1)
    index[vertices] = np.arange(len(vertices))
    tails, heads, edge_weights = graph.edges(vertices)
    inside = np.flatnonzero(index[heads] >= 0)
    if len(vertices) < _FEWEST * parts or not len(inside) or parts == 1:
        middles = (np.cumsum(weights) - weights / 2) / weights.sum()
        ends = np.cumsum(shares + 1e-300)[:-1] / (shares.sum() or 1)
        return np.asarray(np.searchsorted(ends, middles))
    # METIS fails on a vertex that fills a part, and takes whole numbers only.
    while weights.max() > 0.6 * weights.sum() / parts:
        weights = np.minimum(weights, 0.55 * weights.sum() / parts)
    return part_graph(
        parts,
        starts_of(np.bincount(index[tails[inside]], minlength=len(vertices))),
        index[heads[inside]],
        np.ceil(weights * (2**27 / weights.sum())).astype(np.int64),
        edge_weights[inside],
        seed=seed,
        imbalance=float(np.clip(imbalance, 1.005, 1.5)),
        shares=shares,
        recursive=parts < 8 and len(vertices) < 50 * parts,
    )
