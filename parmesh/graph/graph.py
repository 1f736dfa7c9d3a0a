"""An undirected, weighted graph whose vertices are spread over the ranks."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from parmesh.arrays import (
    CHUNK,
    Array,
    chunks,
    compact,
    index_type,
    spans,
    starts_of,
    sum_by_key,
    take,
)
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup, Route, gather
from parmesh.parallel.ranges import Ranges

# The tails, heads and weights of some edges, an entry each.
Edges = tuple[Array, Array, Array]


class Graph:
    """This rank's range of the vertices, each with its neighbours. An edge stands at both ends.

    A neighbour is a local index: a vertex of this rank, or `count + i` for ghost i. They are
    stored in one of two ways. With `offsets`, `neighbours` is flat, in compressed rows. Without,
    it is a (count, width) table, in which a vertex fills its spare places with itself, and all
    edges weigh 1. Making a graph is collective; a method is so only if it says so.
    """

    def __init__(
        self,
        comm: Communicator,
        ranges: Ranges,
        vertex_weights: Array,
        ghosts: Array,
        neighbours: Array,
        offsets: Array | None = None,
        edge_weights: Array | None = None,
    ) -> None:
        self.comm, self.ranges, self.count = comm, ranges, ranges.count
        self.vertex_weights = vertex_weights
        # The ghosts' global ids, ascending.
        self.ghosts = ghosts
        self.neighbours, self.offsets = neighbours, offsets
        # Integers, one for each of `neighbours`; None if all are 1.
        self.edge_weights = edge_weights
        self._lookup = Lookup(comm, ranges, ghosts)

    @staticmethod
    def from_edges(
        comm: Communicator, ranges: Ranges, vertex_weights: Array, edges: Edges
    ) -> "Graph":
        """The graph of some edges between global ids. Collective.

        Each rank passes the (count,) weights of its range, and any edges, each in one direction.
        Parallel edges are merged, and their weights added.
        """
        tails, heads = np.concatenate(edges[:2]), np.concatenate(edges[1::-1])
        weights = np.tile(edges[2], 2)
        if comm.size > 1:
            away = np.flatnonzero((tails < ranges.start) | (tails >= ranges.stop))
            route = Route.by_id(comm, ranges, tails[away])
            tails, heads, weights = (
                np.concatenate([np.delete(each, away), route.send(each[away])])
                for each in (tails, heads, weights)
            )
        ghosts, heads = localize(ranges, heads)
        bits = (ranges.count + len(ghosts)).bit_length()
        keys, weights = sum_by_key((tails.astype(np.int64) - ranges.start) << bits | heads, weights)
        offsets = starts_of(np.bincount(keys >> bits, minlength=ranges.count))
        heads = (keys & (1 << bits) - 1).astype(index_type(1 << bits))
        weights = weights.astype(index_type(comm.max(int(weights.max(initial=0)))))
        return Graph(comm, ranges, vertex_weights, ghosts, heads, offsets, weights)

    def ghost_values(self, values: Array) -> Array:
        """Given a value for each vertex, that of each ghost. Collective."""
        return self._lookup.get(values) if self.comm.size > 1 else values[:0]

    def extended(self, values: Array) -> Array:
        """A value for each vertex, followed by that of each ghost. Collective."""
        return np.concatenate([values, self.ghost_values(values)])

    def global_ids(self, indices: Array) -> Array:
        """The global ids of some vertices and ghosts."""
        ids: Array = np.add(indices, self.ranges.start, dtype=np.int64)
        beyond = np.flatnonzero(indices >= self.count)
        ids[beyond] = self.ghosts[indices[beyond] - self.count]
        return ids

    def degrees(self, vertices: Array) -> Array:
        """How many places the neighbours of each of some vertices take."""
        if self.offsets is None:
            return np.full(len(vertices), self.neighbours.shape[1])
        degrees: Array = self.offsets[1:].take(vertices) - self.offsets.take(vertices)
        return degrees

    def edges(self, vertices: Array) -> Edges:
        """The edges that leave some vertices, in their order. Loops may be among them."""
        if self.offsets is None:
            heads = self.neighbours.take(vertices, axis=0).ravel()
            tails = np.repeat(vertices, self.neighbours.shape[1])
            return tails, heads, np.broadcast_to(np.int32(1), len(heads))
        degrees = self.degrees(vertices)
        at = spans(self.offsets.take(vertices), degrees)
        weights = (
            np.broadcast_to(np.int32(1), len(at))
            if self.edge_weights is None
            else self.edge_weights.take(at)
        )
        return np.repeat(vertices, degrees), self.neighbours.take(at), weights

    def compare(self, labels: Array, operation: np.ufunc) -> Iterator[Edges]:
        """The labels at the ends of the edges for which `operation` holds, and their weights.

        `labels` has an entry for each vertex and ghost. The edges come in pieces that fit a cache.
        """
        size = max(1, 4 * CHUNK * self.count // max(self.neighbours.size, 1))
        for rows in chunks(self.count, size):
            if self.offsets is None:
                at = slice(0)
                tails = np.repeat(labels[rows], self.neighbours.shape[1])
                heads = labels.take(self.neighbours[rows].ravel(), mode="wrap")
            else:
                at = slice(self.offsets[rows.start], self.offsets[rows.stop])
                tails = np.repeat(labels[rows], np.diff(self.offsets[rows.start : rows.stop + 1]))
                heads = labels.take(self.neighbours[at], mode="wrap")
            kept = operation(tails, heads).nonzero()[0]
            weights = (
                np.broadcast_to(np.int32(1), len(kept))
                if self.edge_weights is None
                else self.edge_weights[at].take(kept)
            )
            yield tails.take(kept), heads.take(kept), weights

    def table(self, vertices: Array, width: int) -> tuple[Array, Array | None]:
        """The neighbours of some vertices as a (width, vertices) table, and the edges' weights.

        No vertex may have a higher degree. Spare places hold the vertex itself. The weights are
        None if all are 1, and are 0 in the spare places otherwise.
        """
        if self.offsets is None:
            return self.neighbours.take(vertices, axis=0).T.astype(np.intp, order="C"), None
        places = np.arange(width)[:, None]
        at, used = self.offsets.take(vertices) + places, places < self.degrees(vertices)
        table = np.where(used, self.neighbours.take(at, mode="clip"), vertices)
        if self.edge_weights is None:
            return table, None
        return table, self.edge_weights.take(at, mode="clip") * used

    @cached_property
    def ghost_edges(self) -> tuple[Array, Array]:
        """The tails and heads of the edges that lead to ghosts."""
        flat = self.neighbours.reshape(-1)
        at = np.flatnonzero(flat[: len(flat) * bool(len(self.ghosts))] >= self.count)
        if self.offsets is None:
            return at // max(self.neighbours.shape[1], 1), flat[at]
        return np.searchsorted(self.offsets, at, side="right") - 1, flat[at]

    @cached_property
    def isolated(self) -> Array:
        """The vertices that have no neighbour."""
        if self.offsets is not None:
            return np.flatnonzero(self.offsets[1:] == self.offsets[:-1])
        vertices = np.arange(self.count)
        for column in self.neighbours.T:
            vertices = vertices[column[vertices] == vertices]
        return vertices

    def gathered(self, ranks: range) -> "Graph":
        """The whole graph on each of `ranks`, alone, and an empty one elsewhere. Collective."""
        ids = np.concatenate([self.ranges.ids(), self.ghosts])
        edges = [
            gather(self.comm, each.astype(np.int64), ranks)
            for each in join_edges(self.compare(ids, np.less))
        ]
        weights, alone = (
            gather(self.comm, self.vertex_weights.astype(float), ranks),
            Communicator.serial(),
        )
        ranges = Ranges.even(alone, len(weights))
        return Graph.from_edges(alone, ranges, weights, (edges[0], edges[1], edges[2]))


def join_edges(pieces: Iterator[Edges] | list[Edges], dtype: type = np.int32) -> Edges:
    """Lists of edges as one; if there are none, with ends of this type. Not collective."""
    none: Edges = np.zeros(0, dtype), np.zeros(0, dtype), np.zeros(0, np.int64)
    tails, heads, weights = map(np.concatenate, zip(none, *pieces, strict=True))
    return tails, heads, weights


def localize(ranges: Ranges, ids: Array) -> tuple[Array, Array]:
    """The distinct ids outside this rank's range, ascending, and each id's local index.

    Local indices count the rank's range, and then those others. Not collective.
    """
    indices = ids - ids.dtype.type(ranges.start)
    outside = np.flatnonzero(indices.view(f"u{indices.itemsize}") >= ranges.count)
    others, (places,) = compact([take(ids, outside)])
    indices[outside] = places + ranges.count
    return others, indices.astype(index_type(ranges.count + len(others)), copy=False)
