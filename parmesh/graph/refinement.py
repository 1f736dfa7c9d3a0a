"""Shortening the cut by simulated annealing, many vertices at a time.

A vertex moves to a neighbour's part if its gain, plus a random allowance that shrinks from sweep
to sweep, is positive. The vertices near the boundary are coloured so that no two neighbours move at
once. Balance is kept by a price on each part, a Lagrange multiplier that rises while the part is
too heavy, and that a vertex pays on entering and earns on leaving.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from parmesh.arrays import Array, chunks, first_of_runs, scramble
from parmesh.graph.graph import Graph
from parmesh.graph.partitioned import PartitionedGraph

# The most vertices that move in one step, so that its arrays stay in the cache.
_STEP = 1 << 14
# Sweeps between two exchanges of ghosts and loads, and exchanges before the band is chosen anew.
_SWEEPS, _EXCHANGES = 2, 8
# A part's price turns negative below this share of the mean load.
_LIGHT = 0.88
# The gains of the controller that sets the prices.
_PROPORTIONAL, _INTEGRAL = 0.35, 0.1
# In repartitioning, to move every vertex is as bad as to add this share to the cut.
_MIGRATION_COST = 1.0


@dataclass(frozen=True)
class Schedule:
    """How long to anneal, and the first and last temperature, as shares of the critical one."""

    sweeps: int
    hot: float
    cold: float


def refine(state: PartitionedGraph, schedule: Schedule, seed: int = 0) -> None:
    """Lower the cut, and steer the loads to the limit or below. Collective.

    A balanced partition is never made worse, and no part is emptied.
    """
    start, cut, balanced = state.own.copy(), state.cut(), not state.excess()
    filled = state.filled()
    if not cut:
        return
    size = state.comm.sum(float(state.origin.sizes.sum(dtype=float))) if state.origin else np.inf
    annealer = _Annealer(state, seed, _MIGRATION_COST * cut / size)
    exchanges = -(-schedule.sweeps // _SWEEPS)
    temperatures = np.append(
        np.linspace(schedule.hot, schedule.cold, exchanges), [schedule.cold / 2, 0.02]
    )
    for turn, temperature in enumerate(temperatures):
        if turn % _EXCHANGES == 0 and turn + 2 < len(temperatures):
            annealer.choose_band()
        annealer.sweep(float(temperature))
    if state.filled() < filled or (balanced and state.cut() > cut):
        state.restore(start)


@cache
def _noise() -> Array:
    """Exponentially distributed numbers of mean 1. Each step takes them from another place."""
    noise: Array = -np.log((scramble(np.arange(4 * _STEP)) + 0.5) / 2.0**64).astype(np.float32)
    return noise


class _Step:
    """Vertices of one colour, which move at once."""

    def __init__(
        self, state: PartitionedGraph, vertices: Array, width: int, penalty: float
    ) -> None:
        """`penalty` is the gain that a vertex of size 1 loses by being away from its origin."""
        self.vertices, self.own = vertices, state.parts.take(vertices)
        self.neighbours, weights = state.graph.table(vertices, width)
        self.weights = state.graph.vertex_weights.take(vertices).astype(np.float32)
        if weights is None:
            # A spare place counts as a neighbour in the vertex's own part, which `bonus` undoes.
            spare = (self.neighbours == vertices).sum(axis=0, dtype=np.int16)
            total, typical = (width - spare).astype(np.float32), np.float32(1)
            self.bonus: Array | None = spare.astype(np.float32)
            self.edge_weights, self._sum = None, np.min_scalar_type(-width - 1)
        else:
            real = weights.astype(np.float32)
            total = real.sum(axis=0)
            typical = np.einsum("ij,ij->j", real, real) / np.maximum(total, 1)
            self._sum = np.min_scalar_type(-2 * int(total.max(initial=0)) - 1)
            self.bonus, self.edge_weights = None, weights.astype(self._sum)
        self.homes, self.penalties = vertices[:0], self.weights[:0]
        if state.origin is not None:
            self.homes = state.origin.parts.take(vertices)
            self.penalties = (penalty * state.origin.sizes.take(vertices)).astype(np.float32)
        # About where order breaks down in a lattice of such vertices.
        self.critical = np.maximum(0.55 * (total - np.float32(1.6) * typical), 0.2 * typical)

    def run(
        self, parts: Array, temperature: np.float32, prices: Array, reach: np.float32, draw: int
    ) -> None:
        """Offer each vertex the part of one of its neighbours. `draw` is a random integer."""
        # An odd factor shuffles the other parts, and leaves 0 for the vertex's own.
        modulus = 1 << 8 * parts.itemsize
        factor = (draw >> 20 | 1) % modulus
        others = parts.take(self.neighbours, mode="wrap")
        others ^= self.own
        others *= parts.dtype.type(factor)
        offer = np.maximum.reduce(others, axis=0)
        signs = (others == offer).view(np.int8)
        signs -= (others == 0).view(np.int8)
        if self.edge_weights is not None:
            signs = signs * self.edge_weights
        shift = draw % (3 * _STEP)
        gains = _noise()[shift : shift + len(offer)] * self.critical
        gains *= temperature
        gains += np.add.reduce(signs, axis=0, dtype=self._sum)
        if self.bonus is not None:
            gains += self.bonus
        if len(self.homes):
            offered = offer * parts.dtype.type(pow(factor, -1, modulus)) ^ self.own
            gains += self.penalties * (offered == self.homes)
            gains -= self.penalties * (self.own == self.homes)
        hopeful = ((gains > self.weights * -reach) & (offer != 0)).nonzero()[0]
        sources = self.own.take(hopeful)
        targets = offer.take(hopeful) * parts.dtype.type(pow(factor, -1, modulus)) ^ sources
        if reach:
            paid = (prices.take(targets) - prices.take(sources)) * self.weights.take(hopeful)
            targets = np.where(gains.take(hopeful) > paid, targets, sources)
        self.own[hopeful] = parts[self.vertices.take(hopeful)] = targets


class _Annealer:
    """Sweeps over a band of vertices around the boundary. Every method is collective."""

    def __init__(self, state: PartitionedGraph, seed: int, penalty: float) -> None:
        graph, self._state, self._penalty = state.graph, state, penalty
        self._draw, self._turn = seed * 7919 + graph.comm.rank + 1, 0
        # From 1; 0 for a vertex that has none yet, and for ghosts.
        self._colours = np.zeros(len(state.parts), np.uint8)
        self._widest = _widest(graph)
        self._pressures = np.zeros(state.count)
        self._lowest = np.minimum(_LIGHT * state.loads.mean(), state.loads)

    def choose_band(self) -> None:
        """Take the vertices on the boundary, and their neighbours, as those that may move."""
        state, graph = self._state, self._state.graph
        tails = state.cut_edges()[0]
        boundary = tails[first_of_runs(tails)]
        marks = state.mask(boundary, graph.edges(boundary)[1])
        # Of two ranks, only one at a time may move the vertices at which they meet.
        self._turn += 1
        tails, ghosts = graph.ghost_edges
        order = scramble(np.arange(graph.comm.size) + (self._turn // 2 << 32))
        order = order if self._turn % 2 else ~order
        waits = order[graph.ranges.rank_of(graph.ghosts)] > order[graph.comm.rank]
        marks[tails[waits[ghosts - graph.count]]] = False
        band = np.flatnonzero(marks[: graph.count])
        degrees = graph.degrees(band)
        band, degrees = band[degrees <= self._widest], degrees[degrees <= self._widest]
        _colour(graph, band[self._colours.take(band) == 0], self._colours)
        colours, self._steps = self._colours.take(band), []
        for colour in range(1, int(colours.max(initial=0)) + 1):
            members = np.flatnonzero(colours == colour)
            for piece in chunks(len(members), _STEP):
                width = max(int(degrees[members[piece]].max()), 1)
                self._steps.append(_Step(state, band[members[piece]], width, self._penalty))

        # Prices are in units of what sets a part's boundary moving, whatever its weights.
        parts = state.parts.take(boundary)
        scales = np.bincount(parts, graph.vertex_weights.take(boundary), state.count)
        critical = sum(float(step.critical.sum()) for step in self._steps)
        weight = sum(float(step.weights.sum()) for step in self._steps)
        totals = graph.comm.sum(np.array([*scales.tolist(), critical, weight, len(parts)], float))
        self._boundary_weights = totals[:-3]
        self._unit = totals[-3] / max(totals[-2], 1e-300)
        self._vertex_weight = self._boundary_weights.sum() / max(totals[-1], 1)

    def sweep(self, temperature: float) -> None:
        """Sweep a few times at one temperature, then exchange the ghosts and loads."""
        state, prices = self._state, self._prices()
        reach, before = prices.max() - prices.min(), [step.own.copy() for step in self._steps]
        for _ in range(_SWEEPS):
            for step in self._steps:
                self._draw = (self._draw * 6364136223846793005 + 1442695040888963407) % 2**64
                step.run(state.parts, np.float32(temperature), prices, reach, self._draw >> 16)
        for step, sources in zip(self._steps, before, strict=True):
            moved = (step.own != sources).nonzero()[0]
            state.moved(step.vertices.take(moved), sources.take(moved), step.own.take(moved))
        state.synchronize()

    def _prices(self) -> Array:
        state, mean = self._state, self._state.loads.mean()
        scales = np.maximum(self._boundary_weights, 4 * self._vertex_weight) + 1e-300
        # Loads waver by about the root of the boundary's size, so they aim that far below.
        margins = np.minimum(0.3 * np.sqrt(scales * self._vertex_weight), (state.limit - mean) / 3)
        above, below = (
            (state.loads - state.limit + margins) / scales,
            (self._lowest - state.loads) / scales,
        )
        above, below = np.clip(above, -1, 1), np.clip(below, -1, 1)
        high = np.clip(np.maximum(self._pressures, 0) + _INTEGRAL * above, 0, 2)
        low = np.clip(np.maximum(-self._pressures, 0) + _INTEGRAL * below, 0, 2)
        self._pressures = high - low
        prices = np.maximum(high + _PROPORTIONAL * above, 0) - np.maximum(
            low + _PROPORTIONAL * below, 0
        )
        result: Array = (prices * self._unit).astype(np.float32)
        return result


def _widest(graph: Graph) -> int:
    """The highest degree of a vertex that is annealed. A few far above the rest would slow all."""
    return min(62, 8 + 2 * graph.neighbours.size // max(graph.count, 1))


def _colour(graph: Graph, vertices: Array, colours: Array) -> None:
    """Give some vertices, greedily, colours that none of their neighbours has."""
    # In blocks of scattered vertices, so that few neighbours choose at the same time.
    stride = max(min(8, len(vertices) // 200), len(vertices) // _STEP, 1)
    for first in range(stride):
        block = vertices[first::stride]
        table = graph.table(block, max(int(graph.degrees(block).max(initial=0)), 1))[0]
        while len(block):
            used = np.bitwise_or.reduce(_BITS.take(colours.take(table)), axis=0)
            colours[block] = chosen = np.bitwise_count(used ^ used + np.uint64(1))
            again = ((colours.take(table) == chosen) & _yields(block, table)).any(axis=0)
            block, table = block[again], table[:, again]
            colours[block] = 0


_BITS = np.append(np.uint64(0), np.uint64(1) << np.arange(64, dtype=np.uint64))


def _yields(vertices: Array, neighbours: Array) -> Array:
    """Whether a vertex gives way to a neighbour. The order is shuffled, to keep chains short."""
    factor = np.uint32(2654435761)
    result: Array = vertices.astype(np.uint32) * factor < neighbours.astype(np.uint32) * factor
    return result
