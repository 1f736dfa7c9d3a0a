"""Moving vertices out of overloaded parts, at the least cost in cut."""

import numpy as np

from parmesh.arrays import (
    Array,
    best_of_groups,
    distinct,
    first_of_runs,
    scramble,
    since_first,
    sum_by_key,
)
from parmesh.graph.components import local_components
from parmesh.graph.partitioned import PartitionedGraph
from parmesh.parallel.exchange import Route, gather

# Rounds that may pass without a new lowest excess, besides one for each part on the way to slack.
_PATIENCE = 6
_MOST_ROUNDS = 200


def rebalance(state: PartitionedGraph, tolerance: float = 0) -> float:
    """Bring every part within the limit, if that can be done; return the excess left. Collective.

    Weight flows over the boundaries, from part to part, toward the nearest that has slack. What
    cannot leave in that way goes straight to any part with slack, as a new piece of it. An excess
    of up to `tolerance` is left to a finer level, unless it would need a new piece there.
    """
    if not state.excess():
        return 0
    best, least, idle, patience = state.own.copy(), np.inf, 0, _PATIENCE
    filled = state.filled()
    for turn in range(_MOST_ROUNDS):
        if idle % 3 == 2 or not turn:
            pairs = _adjacent_parts(state)
        # Parts that are joined through boundaries, and together hold too much, are overfull.
        groups = local_components(state.count, *pairs)
        overfull = (np.bincount(groups, state.loads - state.limit) > 0)[groups]
        excess = np.maximum(state.loads - state.limit - tolerance * ~overfull, 0)
        idle += 1
        if excess.sum() < least and state.filled() >= filled:
            best, least, idle = state.own.copy(), float(excess.sum()), 0
        if not least or idle > patience:
            break
        moves = _boundary_moves(state)
        distances = _distances(state, pairs, moves[3])
        reachable = (excess > 0) & (distances < state.count)
        patience = max(patience, _PATIENCE + int(distances[reachable].max(initial=0)))
        state.move(*_flow(state, moves, distances, excess > 0, turn))
        state.synchronize()
        stranded = np.flatnonzero((excess > 0) & (overfull | ~reachable))
        if len(stranded):
            sources = np.zeros(state.count, bool)
            sources[stranded[best_of_groups(groups[stranded], excess[stranded])]] = True
            _scatter(state, sources, seeds_only=True)
            pairs = _adjacent_parts(state)
    state.restore(best)
    while least and not tolerance:
        _scatter(state, state.loads > state.limit, seeds_only=False)
        if state.excess() >= least:
            break
        least = state.excess()
    return least


def _adjacent_parts(state: PartitionedGraph) -> tuple[Array, Array]:
    """The edges of the quotient graph, in both directions, on every rank."""
    tails, heads, _ = state.cut_edges()
    keys = state.parts.take(tails).astype(np.int64) * state.count + state.parts.take(heads)
    keys = distinct(gather(state.comm, distinct(keys[first_of_runs(keys)]), range(state.comm.size)))
    return keys // state.count, keys % state.count


def _distances(state: PartitionedGraph, pairs: tuple[Array, Array], needed: float) -> Array:
    """How many boundaries lie between each part and one with `needed` slack; `count` if no way."""
    distances = np.where(state.loads + needed <= state.limit, 0, state.count)
    for step in range(1, state.count):
        reached = pairs[0][(distances[pairs[1]] == step - 1) & (distances[pairs[0]] > step)]
        if not len(reached):
            break
        distances[reached] = step
    return distances


def _boundary_moves(state: PartitionedGraph) -> tuple[Array, Array, Array, float]:
    """The moves out of overloaded parts, as vertices, targets and gains; and a typical weight."""
    tails, heads, weights = state.cut_edges()
    kept = np.flatnonzero((state.loads > state.limit).take(state.parts.take(tails)))
    keys = tails[kept].astype(np.int64) * state.count + state.parts.take(heads[kept])
    keys, gains = sum_by_key(keys, weights[kept])
    vertices, targets = np.divmod(keys, state.count)
    first = first_of_runs(vertices)
    gains = gains - _internal(state, vertices[first])[np.cumsum(first) - 1]
    weights = state.graph.vertex_weights.take(vertices)
    light = np.partition(weights, len(weights) // 4)[len(weights) // 4] if len(weights) else 0
    return vertices, targets, gains, max(state.comm.max(float(light)), 1e-9 * state.limit)


def _internal(state: PartitionedGraph, vertices: Array) -> Array:
    """The weight of the edges from each of some vertices into its own part."""
    tails, heads, weights = state.graph.edges(vertices)
    inside = (state.parts.take(tails) == state.parts.take(heads)) & (tails != heads)
    rows = np.repeat(np.arange(len(vertices)), state.graph.degrees(vertices))
    return np.bincount(rows, weights * inside, len(vertices))


def _flow(
    state: PartitionedGraph,
    moves: tuple[Array, Array, Array, float],
    distances: Array,
    overloaded: Array,
    turn: int,
) -> tuple[Array, Array]:
    """The best moves toward slack that just relieve each overloaded part."""
    vertices, targets, gains, _ = moves
    sources, weights = state.parts.take(vertices), state.graph.vertex_weights.take(vertices)
    fits = state.loads[targets] + weights <= state.limit
    downhill = overloaded[sources] & (distances[targets] < distances[sources]) & (weights > 0)
    usable = np.flatnonzero(downhill & (weights < state.limit))
    jitter = scramble(vertices[usable] + (turn << 40)) / 2.0**65
    values = _per_weight(gains[usable] - jitter - 0.5 * ~fits[usable], weights[usable])
    best = best_of_groups(vertices[usable], values)
    chosen, values = usable[best], values[best]
    chosen = chosen[
        _leading(state, sources[chosen], values, weights[chosen], state.loads - state.limit)
    ]
    return vertices[chosen], targets[chosen]


def _per_weight(gains: Array, weights: Array) -> Array:
    """How good moves are: heavy vertices relieve more, so a loss counts less with them."""
    return np.where(gains < 0, gains / np.sqrt(weights.astype(float)), gains)


def _scatter(state: PartitionedGraph, sources: Array, *, seeds_only: bool) -> None:
    """Move loosely held vertices of some parts to parts with slack, adjacent or not.

    With `seeds_only`, a part loses those whose move cuts nothing, and one more to grow from.
    """
    graph, slack = state.graph, np.maximum(state.limit - state.loads, 0)
    vertices = np.flatnonzero(sources.take(state.own))
    weights = graph.vertex_weights.take(vertices)
    vertices = vertices[(weights > 0) & (weights <= slack.max())]
    losses, parts = _internal(state, vertices), state.parts.take(vertices)
    weights, excess = graph.vertex_weights.take(vertices), state.loads - state.limit
    chosen = _leading(state, parts, -losses, weights, excess)
    if seeds_only:
        chosen &= (losses == 0) | _leading(state, parts, -losses, losses, np.full(len(slack), 0.5))
    vertices, weights = vertices[chosen], weights[chosen].astype(float)
    # The vertices of all ranks stand in one row, and fill the lightest parts one after the other.
    ends = np.cumsum(weights) + state.comm.exscan(weights.sum(keepdims=True))
    order = np.argsort(-slack, kind="stable")
    bounds = np.append(0, np.cumsum(slack[order]))
    places = np.minimum(np.searchsorted(bounds[1:], ends - weights, side="right"), len(slack) - 1)
    fits = ends <= bounds[places + 1]
    state.move(vertices[fits], order[places[fits]])
    state.synchronize()


def _leading(
    state: PartitionedGraph, parts: Array, values: Array, weights: Array, wanted: Array
) -> Array:
    """Mask of each part's entries of highest value that, over all ranks, just reach `wanted`."""

    def among(parts: Array, values: Array, weights: Array) -> Array:
        order = np.lexsort([-values, parts])
        before = np.cumsum(weights[order]) - weights[order]
        chosen = np.empty(len(order), bool)
        chosen[order] = since_first(before, first_of_runs(parts[order])) < wanted[parts[order]]
        return chosen

    columns = parts.astype(np.int64), values.astype(float), weights.astype(float)
    chosen = among(*columns)
    if state.comm.size > 1:
        rows = np.flatnonzero(chosen)
        route = Route.to(state.comm, columns[0][rows] % state.comm.size)
        chosen[rows] = route.reply(among(*(route.send(column[rows]) for column in columns)))
    return chosen
