"""Partitioning the coarsest graph: a few ranks each get all of it, and the best trial wins."""

import numpy as np

from parmesh.arrays import Array, first_of_runs, since_first, sort_with_order
from parmesh.graph.balancer import rebalance
from parmesh.graph.coarsening import Hierarchy
from parmesh.graph.components import Pieces, find_pieces
from parmesh.graph.effort import Effort
from parmesh.graph.graph import Graph
from parmesh.graph.partitioned import Origin, PartitionedGraph
from parmesh.graph.refinement import refine
from parmesh.graph.strays import absorb_strays
from parmesh.graph.trials import from_origin, from_scratch
from parmesh.parallel.exchange import Route, gather

# The most ranks that get a copy of the graph.
_WORKERS = 8
# A stray piece of up to this share of a part's weight is offered to a part next to it.
_STRAY = 0.1
# In repartitioning, a trial that moves more than this share is the last resort, unless the origin
# cuts so many times as much.
_MIGRATION, _POOR_ORIGIN = 0.2, 3

# What to make small, the most important first.
Score = tuple[float, float, float]


def initial_partition(
    graph: Graph, parts: int, limit: float, effort: Effort, origin: Origin | None, *, finest: bool
) -> Array:
    """A part for each of this rank's vertices. Collective.

    Unless the graph is the `finest`, a part may be left about one vertex above `limit`.
    """
    comm = graph.comm
    if graph.ranges.total <= parts or parts == 1:
        return graph.ranges.ids() % parts
    trials = int(np.clip(effort.parts_tried // parts, 1, effort.trials))
    # Far apart, so that no machine holds many copies.
    workers = range(0, comm.size, -(-comm.size // min(max(trials, 2), _WORKERS)))
    whole = graph.gathered(workers)
    if origin is not None:
        origin = Origin(gather(comm, origin.parts, workers), gather(comm, origin.sizes, workers))
    found, score = np.zeros(0, np.int32), (np.inf, np.inf, np.inf)
    if comm.rank in workers:
        first = workers.index(comm.rank) + 1
        seeds = range(first, max(trials, first) + 1, len(workers))
        score, found = _best(whole, parts, limit, effort, origin, seeds, finest=finest)
    scores = comm.allgather_objects(score)
    winner = comm.rank == scores.index(min(scores))
    return Route(comm, np.diff(graph.ranges.bounds) * winner).send(found.astype(np.int32))


def _best(
    graph: Graph,
    parts: int,
    limit: float,
    effort: Effort,
    origin: Origin | None,
    seeds: range,
    *,
    finest: bool,
) -> tuple[Score, Array]:
    """The best of one rank's trials, and its score."""
    tolerance = 0 if finest else float(graph.vertex_weights.mean())
    trials = from_scratch(graph, parts, limit, seeds)
    by_kind: dict[str, list[tuple[Score, PartitionedGraph]]] = {}
    for kind, trial in (
        from_origin(graph, parts, limit, seeds, origin, trials) if origin else trials
    ):
        _fill_empty_parts(trial, parts)
        state = PartitionedGraph(graph, trial, parts, limit, origin=origin)
        by_kind.setdefault(kind, []).append((_score(state, tolerance), state))
    results = [(score, state.own.copy()) for ranked in by_kind.values() for score, state in ranked]
    for ranked in by_kind.values():
        for _, state in sorted(ranked, key=lambda each: each[0])[: effort.finalists]:
            refine(state, effort.coarsest, seeds[0])
            results.append((_score(state, tolerance), state.own.copy()))
            if absorb_strays(state, _pieces(state), _STRAY * limit):
                rebalance(state, tolerance)
                refine(state, effort.coarsest, seeds[0])
                results.append((_score(state, tolerance), state.own))
    return min(results, key=lambda result: result[0])


def _pieces(state: PartitionedGraph) -> Pieces:
    return find_pieces(Hierarchy(state.graph, []), state.own)


def _score(state: PartitionedGraph, tolerance: float) -> Score:
    """Balance a trial. Gives its excess, too much migration, and its cut with some penalties."""
    excess, moved, migration = rebalance(state, tolerance), 0.0, _MIGRATION
    if state.origin is not None:
        moved = float(np.average(state.own != state.origin.parts, weights=state.origin.sizes))
        before = PartitionedGraph(state.graph, state.origin.parts, state.count, state.limit)
        if moved > _MIGRATION and before.cut() <= _POOR_ORIGIN * state.cut():
            migration = moved
    pieces = max(_pieces(state).total - len(state.graph.isolated), state.count)
    return excess, migration, (state.cut() + 1) * pieces**0.4 * (1 + moved)


def _fill_empty_parts(chosen: Array, parts: int) -> None:
    """Give each empty part a vertex from the parts that have most."""
    empty = np.flatnonzero(np.bincount(chosen, minlength=parts) == 0)
    if len(empty):
        ordered, order = sort_with_order(chosen)
        places = since_first(np.arange(len(chosen)), first_of_runs(ordered))
        chosen[order[np.argsort(places, kind="stable")[-len(empty) :]]] = empty
