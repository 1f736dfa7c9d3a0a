"""Contracting a graph level by level."""

from dataclasses import dataclass

import numpy as np

from parmesh.arrays import Array, index_type, pair_hashes, representatives, sums, take
from parmesh.graph.clustering import Clustering, grow_clusters, match
from parmesh.graph.graph import Edges, Graph, join_edges, localize
from parmesh.parallel.exchange import Lookup

# Graphs with fewer vertices than this are coarsened by matching alone.
GROWN_FROM = 100_000
# The size of grown clusters: at most this, and so that a part has at least so many.
_LARGEST_CLUSTER, _CLUSTERS_PER_PART = 128, 400
# No cluster weighs more than so many times the mean vertex of the coarsest graph.
_HEAVIEST = 3


class Contraction:
    """A graph, and the coarse graph that has a vertex for each of its clusters.

    Making one, and every method, is collective.
    """

    def __init__(self, fine: Graph, clustering: Clustering, *, connected: bool = True) -> None:
        """`connected` says that each cluster is so, unless its vertices have no edges."""
        ranges, ids = clustering
        labels = fine.extended(ids.astype(index_type(ranges.total), copy=False))
        edges = join_edges(map(_merged, fine.compare(labels, np.less)), labels.dtype.type)
        del labels
        # Indices among this rank's coarse vertices, followed by other ranks' that it adds to.
        others, self.clusters = localize(ranges, ids)
        self.fine, self._count, self._size = fine, ranges.count, ranges.count + len(others)
        self._lookup = Lookup(fine.comm, ranges, others)
        self.coarse = Graph.from_edges(fine.comm, ranges, self.summed(fine.vertex_weights), edges)
        # The coarse vertices whose clusters may not be connected.
        self.unconnected = self.coarse.isolated
        if not connected:
            self.unconnected = np.flatnonzero(self.summed(np.ones(fine.count, np.int8)) > 1)

    def of_clusters(self, values: Array) -> Array:
        """Given a value for each coarse vertex, that of each index in `clusters`."""
        return np.concatenate([values, self._lookup.get(values)])

    def projected(self, values: Array) -> Array:
        """Given a value for each coarse vertex, that of each fine vertex."""
        return take(self.of_clusters(values), self.clusters)

    def summed(self, values: Array) -> Array:
        """Given a value for each fine vertex, their float64 sum for each coarse vertex."""
        totals = sums(self.clusters, values, self._size)
        np.add.at(totals, self._lookup.asked, self._lookup.route.send(totals[self._count :]))
        return totals[: self._count]

    def sampled(self, values: Array, mixed: int | None = None) -> Array:
        """Given a value for each fine vertex, that of one member for each coarse vertex.

        If `mixed` is given, it stands for the clusters whose members differ.
        """
        found, asked = np.empty(self._size, values.dtype), self._lookup.asked
        found[self.clusters] = values
        if mixed is not None:
            found[self.clusters[take(found, self.clusters) != values]] = mixed
            theirs = self._lookup.route.send(found[self._count :])
            found[asked[found[asked] != theirs]] = mixed
        return found[: self._count]


def _merged(edges: Edges) -> Edges:
    """Parallel edges as one. They mostly stand close together, so most are merged in the cache."""
    tails, heads, weights = edges
    found = representatives(pair_hashes(tails, heads))
    totals = np.bincount(found, weights if weights.strides[0] else None, len(found))
    kept = (totals > 0).nonzero()[0]
    return tails.take(kept), heads.take(kept), totals.take(kept).astype(np.int64)


@dataclass
class Hierarchy:
    """A graph and its contractions, from the finest to the coarsest."""

    finest: Graph
    levels: list[Contraction]

    @property
    def coarsest(self) -> Graph:
        return self.levels[-1].coarse if self.levels else self.finest

    def contract(self, clustering: Clustering) -> None:
        """Add a level, given clusters of the coarsest graph. Collective."""
        self.levels.append(Contraction(self.coarsest, clustering))


def coarsen(hierarchy: Hierarchy, parts: int, target: int, *, grow: bool) -> None:
    """Add levels until the coarsest graph has about `target` vertices. Collective.

    With `grow`, the first level of a large graph has clusters that are grown, which is faster.
    """
    graph = hierarchy.coarsest
    heaviest = _HEAVIEST * graph.comm.sum(float(graph.vertex_weights.sum(dtype=float))) / target
    total = graph.ranges.total
    size = min(_LARGEST_CLUSTER, total // (_CLUSTERS_PER_PART * parts), total // (4 * target))
    if grow and total >= GROWN_FROM and total > 8 * target:
        hierarchy.contract(grow_clusters(graph, max(size, 6), 4 * heaviest))
    while (total := hierarchy.coarsest.ranges.total) > 1.4 * target:
        clustering = match(hierarchy.coarsest, heaviest, len(hierarchy.levels))
        if clustering[0].total > 0.95 * total:
            break
        hierarchy.contract(clustering)
