"""A partition of one graph: the parts, their loads, and the boundary between them."""

from dataclasses import dataclass

import numpy as np

from parmesh.arrays import Array, chunks, distinct, sums
from parmesh.graph.coarsening import Contraction
from parmesh.graph.graph import Edges, Graph, join_edges


def part_type(parts: int) -> type[np.unsignedinteger]:
    """The narrowest type for the numbers of so many parts. Not collective."""
    return np.uint8 if parts <= 1 << 8 else np.uint16 if parts <= 1 << 16 else np.uint32


@dataclass(frozen=True)
class Origin:
    """For each of a rank's vertices, the part that it was in, and how much moves if it leaves."""

    parts: Array
    sizes: Array

    def contracted(self, level: Contraction) -> "Origin":
        """The same for the coarse graph. Collective."""
        return Origin(level.sampled(self.parts), level.summed(self.sizes))


class PartitionedGraph:
    """A graph with a part for each vertex and ghost. Only what says so is collective."""

    def __init__(
        self,
        graph: Graph,
        parts: Array,
        count: int,
        limit: float,
        near: Array | None = None,
        loads: Array | None = None,
        origin: Origin | None = None,
    ) -> None:
        """Collective. Each rank passes the part, of `count`, of each of its vertices.

        `limit` is the most that a part should weigh. `near`, the vertices that may lie on the
        boundary, and `loads`, the weights of the parts, only save work. With an `origin`,
        refinement counts the vertices that leave it against the gain.
        """
        self.graph, self.comm, self.count, self.limit = graph, graph.comm, count, limit
        self.parts = graph.extended(parts.astype(part_type(count), copy=False))
        if loads is None:
            loads = self.comm.sum(sums(parts, graph.vertex_weights, count))
        self.loads, self.origin = loads.copy(), origin
        self._change = np.zeros(count)
        # Vertices that have moved, or were on the boundary, when it was last found.
        self._near = [np.arange(graph.count) if near is None else near]
        self._cut: Edges | None = None

    @property
    def own(self) -> Array:
        """The parts of this rank's vertices."""
        return self.parts[: self.graph.count]

    def excess(self) -> float:
        """The weight above the limit, over all parts."""
        return float(np.maximum(self.loads - self.limit, 0).sum())

    def filled(self) -> int:
        """How many parts have any weight."""
        return int(np.count_nonzero(self.loads > 1e-9 * self.limit))

    def move(self, vertices: Array, targets: Array) -> None:
        """Put some vertices, each named once, into other parts. `synchronize` must follow."""
        self.moved(vertices, self.parts.take(vertices), targets)
        self.parts[vertices] = targets

    def moved(self, vertices: Array, sources: Array, targets: Array) -> None:
        """Take note of moves that the caller has made in `parts`."""
        weights = self.graph.vertex_weights.take(vertices)
        self._change += np.bincount(targets, weights, self.count)
        self._change -= np.bincount(sources, weights, self.count)
        self._near.append(vertices)

    def synchronize(self) -> None:
        """Bring the ghosts and the loads up to date. Collective."""
        self.parts[self.graph.count :] = self.graph.ghost_values(self.own)
        self.loads += self.comm.sum(self._change) if self.comm.size > 1 else self._change
        self._change[:] = 0
        self._cut = None

    def restore(self, own: Array) -> None:
        """Go back to a copy of `own`. Collective."""
        vertices = np.flatnonzero(self.own != own)
        self.move(vertices, own[vertices])
        self.synchronize()

    def cut_edges(self) -> Edges:
        """The edges that lead from this rank's vertices into other parts, by ascending tail."""
        if self._cut is None:
            graph, parts = self.graph, self.parts
            tails, ghosts = graph.ghost_edges
            # An edge that is cut now was cut before, or one of its ends has moved.
            marks = self.mask(*self._near, tails[parts.take(tails) != parts.take(ghosts)])
            found = self._leaving(np.flatnonzero(marks[: graph.count]))
            heads = found[1].astype(np.intp)
            missed = distinct(heads[~marks.take(heads) & (heads < graph.count)])
            if len(missed):
                found = join_edges([found, self._leaving(missed)], np.intp)
                order = np.argsort(found[0], kind="stable")
                found = found[0][order], found[1][order], found[2][order]
            self._cut, self._near = found, [found[0]]
        return self._cut

    def _leaving(self, vertices: Array) -> Edges:
        found = []
        for piece in chunks(len(vertices), 1 << 13):
            tails, heads, weights = self.graph.edges(vertices[piece])
            cut = (self.parts.take(tails) != self.parts.take(heads)).nonzero()[0]
            found.append((tails.take(cut), heads.take(cut), weights[cut]))
        return join_edges(found, np.intp)

    def mask(self, *lists: Array) -> Array:
        """The mask, over vertices and ghosts, of those in some lists."""
        marks = np.zeros(len(self.parts), bool)
        for vertices in lists:
            marks[vertices] = True
        return marks

    def cut(self) -> int:
        """The weight of the edges between different parts. Collective."""
        return self.comm.sum(int(self.cut_edges()[2].sum())) // 2
