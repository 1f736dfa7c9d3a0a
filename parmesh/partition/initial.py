"""Cutting the coarsest graph, with METIS on a few ranks at once."""

import numpy as np

from parmesh.arrays import Array, first_of_runs, since_first, sort_with_order
from parmesh.graph.metis import part_graph
from parmesh.parallel.exchange import Route, gather
from parmesh.parallel.ranges import Ranges
from parmesh.parallel.team import Team
from parmesh.partition.balance import TOLERANCE, excess
from parmesh.partition.border import Border
from parmesh.partition.graph import Graph, sums
from parmesh.partition.refine import refine

# The most trials, and so the most ranks that get a copy of the graph.
_TRIALS = 8
# With fewer vertices than this to a part, METIS may fail, and says so on standard output.
_FEWEST = 8


def first_parts(graph: Graph, parts: int, sweeps: int, *, finest: bool) -> Array:
    """A part for each of this rank's vertices: the best of several trials. Collective."""
    team = graph.team
    if graph.ranges.total <= parts:
        return graph.ranges.ids().astype(np.int32)
    # With many parts, luck evens out and trials are dear.
    seeds = range(np.clip(512 // parts, 1, _TRIALS))
    # Far apart, so that no machine holds many copies.
    workers = range(0, team.size, -(-team.size // len(seeds)))
    whole = _gathered(graph, workers)
    trials: list[Array] = []
    if whole.count >= _FEWEST * parts and len(whole.tails):
        mine = seeds[workers.index(team.rank) :: len(workers)]
        trials = [_metis(whole, parts, seed) for seed in mine]
    elif team.is_root:
        trials = [_in_order(whole, parts)]

    found, mark = np.zeros(0, np.int32), (np.iinfo(np.int64).max, 0)
    if trials:
        found = min(trials, key=lambda trial: _mark(whole, trial, parts, exact=False))
        _fill_empty_parts(found, parts)
        loads = sums(found, whole.weights, parts)
        border = Border(whole, found, np.ones(whole.count, bool), loads)
        refine(border, sweeps, finest=finest)
        found, mark = border.parts, _mark(whole, border.parts, parts, exact=finest)
    winner = team.rank == np.lexsort(team.table(mark).T[::-1])[0]
    return Route(team, np.diff(graph.ranges.bounds) * winner).send(found)


def _mark(graph: Graph, chosen: Array, parts: int, *, exact: bool) -> tuple[int, int]:
    """The excess, and the cut. Unless `exact`, an excess that is easily mended counts as none."""
    loads = sums(chosen, graph.weights, parts)
    step = 1 if exact else 1 + int(loads[:, 0].sum()) // 100
    return excess(loads) // step, int(graph.strengths_of(graph.cut_edges(chosen)).sum())


def _gathered(graph: Graph, ranks: range) -> Graph:
    numbers = graph.global_numbers().astype(np.int32)
    tails, heads = numbers[graph.tails], numbers[graph.heads]
    once = np.flatnonzero((graph.heads < graph.count) | (tails < heads))
    ends = tails[once], heads[once], graph.strengths_of(once)
    edges = [gather(graph.team, each, ranks) for each in ends]
    weights = gather(graph.team, graph.weights, ranks)
    alone = Team.alone()
    none = np.zeros(0, np.int64)
    whole = Graph(alone, Ranges.even(alone, len(weights)), weights, none, *edges)
    # METIS takes no parallel edges.
    return (
        whole if graph.strengths is not None else whole.contracted(whole.ranges.ids(), whole.count)
    )


def _metis(graph: Graph, parts: int, seed: int) -> Array:
    starts, neighbours, strengths = graph.rows()
    cells, vertices = graph.weights.T
    weights = np.minimum(cells, vertices.sum() // (2 * parts), dtype=np.int64)
    return part_graph(
        parts, starts, neighbours, weights, strengths, seed=seed + 1, imbalance=TOLERANCE
    )


def _in_order(graph: Graph, parts: int) -> Array:
    """Runs of even weight."""
    weights = graph.weights[:, 0]
    chosen: Array = (np.cumsum(weights) - (weights + 1) // 2) * parts // weights.sum()
    return chosen.astype(np.int32)


def _fill_empty_parts(chosen: Array, parts: int) -> None:
    """Give each empty part a vertex from the parts that have most."""
    empty = np.flatnonzero(np.bincount(chosen, minlength=parts) == 0)
    if len(empty):
        ordered, order = sort_with_order(chosen)
        places = since_first(np.arange(len(chosen)), first_of_runs(ordered))
        chosen[order[np.argsort(places, kind="stable")[-len(empty) :]]] = empty
