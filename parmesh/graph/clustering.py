"""Choosing the vertices to contract.

Grown and matched clusters follow edges, across ranks too, so each is connected. The one exception
is that vertices without any edge are clustered with each other. Each function is collective, and
gives the ranks' ranges of clusters and the (count,) global id of the cluster of each vertex.
"""

import numpy as np

from parmesh.arrays import Array, chunks, distinct, first_of_runs, index_type, scramble, take
from parmesh.graph.graph import Graph, localize
from parmesh.parallel.exchange import Lookup
from parmesh.parallel.ranges import Ranges

Clustering = tuple[Ranges, Array]

_MATCHING_ROUNDS = 4


def grow_clusters(graph: Graph, size: int, heaviest: float) -> Clustering:
    """Clusters of about `size` vertices, grown breadth first from evenly spaced seeds.

    This looks at each edge once, however large the clusters are. They are the more even, the
    closer neighbours stand to each other in the order of the vertices. A vertex so heavy that
    `size` of it would outweigh `heaviest` is a seed too.
    """
    comm, count = graph.comm, graph.count
    ids = np.full(count + len(graph.ghosts), -1, index_type(graph.ranges.total))
    # The seeds' own global ids stand for their clusters until all are known.
    seeds = [np.arange(0, count, size)]
    heavy = np.flatnonzero(graph.vertex_weights > heaviest / size)
    seeds[0] = distinct(np.concatenate([seeds[0], heavy])) if len(heavy) else seeds[0]
    unreached = _search(graph, ids, seeds[0], 2 * size)
    for step in (size // 2 + 1, 4, 2, 1):
        if comm.any(len(unreached)):
            seeds.append(unreached[::step])
            unreached = _search(graph, ids, seeds[-1], 2 * size * (step > 1))
    return _numbered(graph, np.concatenate(seeds), ids[:count])


def _search(graph: Graph, ids: Array, seeds: Array, depth: int) -> Array:
    """Spread the seeds' ids over the vertices that have none. Returns those that are left."""
    count, (tails, ghosts) = graph.count, graph.ghost_edges
    own, reached, frontier = ids[:count], np.zeros(count, bool), seeds
    own[seeds] = seeds + graph.ranges.start
    for _ in range(depth):
        # A ghost's id is never negative here, so that it is never claimed.
        ids[count:] = np.maximum(theirs := graph.ghost_values(own), 0)
        for piece in chunks(len(frontier), 1 << 13):
            sources, heads = _unlabelled_neighbours(graph, frontier[piece], ids)
            ids[heads] = ids.take(sources, mode="wrap")
            reached[heads] = True
        offered = theirs.take(ghosts - count)
        new = np.flatnonzero((offered >= 0) & (own.take(tails) < 0))
        own[tails[new]], reached[tails[new]] = offered[new], True
        frontier = reached.nonzero()[0]
        if not graph.comm.any(len(frontier)):
            break
        reached[:] = False
    return np.flatnonzero(own < 0)


def _unlabelled_neighbours(graph: Graph, vertices: Array, ids: Array) -> tuple[Array, Array]:
    tails, heads, _ = graph.edges(vertices)
    heads = heads.astype(np.intp)
    new = (ids.take(heads, mode="wrap") < 0).nonzero()[0]
    return tails.take(new, mode="wrap"), heads.take(new, mode="wrap")


def _numbered(graph: Graph, leaders: Array, ids: Array) -> Clustering:
    """Number the clusters, given this rank's leaders and the global id of each vertex's leader."""
    leaders = np.sort(leaders)
    ranges = Ranges.of_counts(graph.comm, len(leaders))
    others, indices = localize(graph.ranges, ids)
    numbers = np.empty(graph.count + len(others), index_type(ranges.total))
    numbers[leaders] = ranges.ids()
    numbers[graph.count :] = Lookup(graph.comm, graph.ranges, others).get(numbers)
    return ranges, take(numbers, indices, indices if indices.dtype == numbers.dtype else None)


def by_label(graph: Graph, labels: Array, count: int) -> Clustering:
    """A cluster for each of `count` labels that occurs; a vertex whose label is -1 stays alone."""
    members, leaders = np.flatnonzero(labels >= 0), graph.ranges.ids()
    lowest = np.full(count, graph.ranges.total)
    np.minimum.at(lowest, labels[members], leaders[members])
    leaders[members] = graph.comm.min(lowest)[labels[members]]
    return _numbered(graph, np.flatnonzero(leaders == graph.ranges.ids()), leaders)


def match(graph: Graph, heaviest: float, seed: int) -> Clustering:
    """Heavy-edge matching: pairs that choose each other, which single vertices then join.

    No pair weighs more than `heaviest`.
    """
    count, size = graph.count, graph.count + len(graph.ghosts)
    ids = graph.global_ids(np.arange(size))
    weights = graph.extended(graph.vertex_weights.astype(np.float32))
    tails, ratings = _ratings(graph, ids, weights, heaviest, seed)
    first_choices = _choices(tails, ratings)
    mates = np.full(size, -1)
    for turn in range(_MATCHING_ROUNDS):
        choosers, chosen = _choices(tails, ratings) if turn else first_choices
        wishes = np.full(count, -1)
        wishes[choosers] = ids.take(chosen)
        mutual = np.flatnonzero(graph.extended(wishes).take(chosen) == ids.take(choosers))
        mates[choosers[mutual]] = chosen[mutual]
        single = graph.extended(mates[:count] < 0)
        if turn + 1 < _MATCHING_ROUNDS:
            kept = np.flatnonzero(single.take(tails))
            kept = kept[single.take(ratings.take(kept) & 0xFFFFFFFF)]
            tails, ratings = tails.take(kept), ratings.take(kept)

    partners = np.where(single[:count], np.arange(count), mates[:count])
    leaders = np.minimum(ids[:count], ids.take(partners))
    pair_weights = graph.extended(weights[:count] + weights.take(partners))
    choosers, chosen = first_choices
    joins = single.take(choosers) & ~single.take(chosen)
    joins &= weights.take(choosers) + pair_weights.take(chosen) <= heaviest
    leaders[choosers[joins]] = graph.extended(leaders).take(chosen[joins])
    _cluster_isolated(graph, leaders, heaviest)
    return _numbered(graph, np.flatnonzero(leaders == ids[:count]), leaders)


def _ratings(
    graph: Graph, ids: Array, weights: Array, heaviest: float, seed: int
) -> tuple[Array, Array]:
    """The tails of the edges that may be contracted, and each one's rating and head as one integer.

    Both ends of an edge rate it alike: by its weight over theirs. Among equals, ends that stand
    close in the order of the vertices win, so that a grid becomes blocks and its cuts stay flat.
    """
    light = np.float32(graph.comm.max(float(weights.max(initial=0))) * 1e-6 + 1e-30)
    shares = 1 / (weights + light)
    shares /= graph.comm.max(float(shares.max(initial=0))) or 1
    noise = (scramble(ids + (seed << 44)) >> np.uint64(54)).astype(np.int32)
    ids = ids.astype(index_type(graph.ranges.total))
    found = [(np.zeros(0, np.int32), np.zeros(0, np.int64))]
    for rows in chunks(graph.count, 1 << 12):
        tails, heads, edge_weights = graph.edges(np.arange(rows.start, rows.stop))
        heads = heads.astype(np.intp)
        distances = np.abs(ids.take(tails) - ids.take(heads)).astype(np.float32)
        allowed = (distances > 0) & (weights.take(tails) + weights.take(heads) <= heaviest)
        values = shares.take(tails) * shares.take(heads)
        values *= edge_weights.astype(np.float32) * (1 + 1 / np.sqrt(np.sqrt(distances + 1)))
        # Positive floats order as their bits do.
        ratings = (values.view(np.int32) ^ noise.take(tails) ^ noise.take(heads)).astype(np.int64)
        ratings <<= 32
        ratings |= heads
        found.append((tails.astype(index_type(graph.count))[allowed], ratings[allowed]))
    tails, ratings = map(np.concatenate, zip(*found, strict=True))
    return tails, ratings


def _choices(tails: Array, ratings: Array) -> tuple[Array, Array]:
    """The vertices among the ascending `tails`, and the head of the best edge of each."""
    starts = np.flatnonzero(first_of_runs(tails))
    return tails.take(starts), np.maximum.reduceat(ratings, starts) & 0xFFFFFFFF


def _cluster_isolated(graph: Graph, leaders: Array, heaviest: float) -> None:
    """Give each four consecutive light vertices without edges one leader."""
    vertices = graph.isolated
    vertices = vertices[graph.vertex_weights[vertices] <= heaviest / 4]
    leaders[vertices] = leaders[vertices[np.arange(len(vertices)) // 4 * 4]]
