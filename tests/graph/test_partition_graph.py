"""The partitioner on plain graphs, with every figure counted again by brute force."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parmesh.graph import coarsening, multilevel
from parmesh.graph.clustering import by_label
from parmesh.graph.graph import Graph
from parmesh.graph.multilevel import partition_graph
from parmesh.graph.packing import pack_whole
from parmesh.graph.partitioned import Origin
from parmesh.parallel.ranges import Ranges
from support.graphs import cut_of, imbalance_of, pieces_of

mpi = pytest.mark.mpi


def grid(*sides):
    """The count of vertices, and the (edges, 2) pairs."""
    ids = np.arange(np.prod(sides)).reshape(sides)
    along = [np.moveaxis(ids, axis, 0) for axis in range(len(sides))]
    return ids.size, np.vstack([np.column_stack([a[:-1].ravel(), a[1:].ravel()]) for a in along])


def apart(*graphs):
    firsts = np.cumsum([0, *(count for count, _ in graphs)])
    return firsts[-1], np.vstack([g[1] + first for g, first in zip(graphs, firsts, strict=False)])


def shuffled(graph):
    return graph[0], np.random.default_rng(1).permutation(graph[0])[graph[1]]


def star(count):
    return count, np.column_stack([np.zeros(count - 1, int), np.arange(1, count)])


GRAPHS = {
    "path": grid(600),
    "square": grid(30, 30),
    "shuffled cube": shuffled(grid(10, 10, 9)),
    "bodies": apart(grid(25, 25), grid(200), grid(5, 5), *[grid(1)] * 30),
    "no edges": apart(*[grid(1)] * 400),
    "star": star(400),
}


@pytest.fixture(autouse=True)
def many_levels(monkeypatch):
    monkeypatch.setattr(coarsening, "GROWN_FROM", 300)
    monkeypatch.setattr(multilevel, "COARSEST", 100)
    monkeypatch.setattr(multilevel, "COARSEST_PER_PART", 20)


@pytest.fixture
def cut_up(communicator):
    """Partition a graph and check the figures; gives every vertex's part, and the figures."""

    def work(graph, count, weights=None, *, edges=None, labels=None, homes=None, **options):
        (total, pairs), mine = graph, slice(communicator.rank, None, communicator.size)
        weights = np.ones(total) if weights is None else weights
        edges = np.ones(len(pairs), int) if edges is None else edges
        ranges = options.pop("ranges", None) or Ranges.even(communicator, total)
        ids = ranges.ids()
        with communicator.sharing_errors():
            built = Graph.from_edges(
                communicator, ranges, weights[ids], (*pairs[mine].T, edges[mine])
            )
            if labels is not None:
                options["together"] = by_label(built, labels[ids], labels.max() + 1)
            if homes is not None:
                options["origin"] = Origin(homes[ids].astype(np.uint8), np.ones(len(ids)))
            found = partition_graph(built, count, **options)
        parts = np.concatenate(communicator.mpi.allgather(found.parts)).astype(int)
        assert (found.edge_cut, found.pieces) == (cut_of(pairs, parts), pieces_of(pairs, parts))
        assert found.loads == pytest.approx(np.bincount(parts, weights, count))
        return parts, found

    return work


@mpi
@pytest.mark.parametrize(("count", "grow"), [(2, True), (5, False)])
@pytest.mark.parametrize("name", GRAPHS)
def test_parts_are_balanced(cut_up, name, count, grow):
    parts, _ = cut_up(GRAPHS[name], count, grow=grow)
    assert imbalance_of(parts, None, count) <= 1.03
    assert len(set(parts)) == count


@mpi
@pytest.mark.parametrize(
    ("graph", "count", "best"),
    [(shuffled(grid(900)), 6, 5), (grid(120, 6), 4, 18), (grid(24, 24), 4, 48)],
    ids=["path", "strip", "square"],
)
def test_the_cut_is_near_the_best_there_is(cut_up, graph, count, best):
    _, found = cut_up(graph, count)
    assert found.edge_cut <= 1.25 * best
    assert found.pieces == count


@mpi
def test_components_that_fit_stay_whole(cut_up):
    graph = shuffled(apart(*(grid(10, n) for n in (30, 20, 10, 17, 13))))
    parts, found = cut_up(graph, 3)
    assert (found.edge_cut, np.bincount(parts).tolist()) == (0, [300] * 3)


@mpi
@pytest.mark.parametrize("kind", ["whole", "real", "zeros"])
def test_vertex_weights_are_balanced(cut_up, kind):
    ids = np.arange(900)
    weights = {"whole": 1.0 + 7 * (ids < 200), "real": 0.1 + ids / 900, "zeros": 1.0 * (ids > 500)}
    parts, _ = cut_up(grid(30, 30), 4, weights[kind])
    assert imbalance_of(parts, weights[kind], 4) <= 1.03


@mpi
def test_a_very_heavy_vertex_gets_a_part_to_itself(cut_up):
    weights = np.ones(400)
    weights[150] = 1000
    parts, found = cut_up(grid(20, 20), 4, weights)
    assert found.loads[parts[150]] == 1000
    assert np.sort(found.loads)[-2] <= 1.03 * 399 / 3


@mpi
def test_heavy_edges_are_not_cut(cut_up):
    """Without the weights, the strip would be cut across."""
    count, pairs = grid(40, 10)
    lengthwise = pairs[:, 1] - pairs[:, 0] == 10
    parts, _ = cut_up((count, pairs), 2, edges=np.where(lengthwise, 100, 1))
    assert cut_of(pairs[lengthwise], parts) == 0


@mpi
def test_vertices_with_one_label_share_a_part(cut_up):
    labels = np.full(900, -1, np.int32)
    labels[[0, 899]], labels[300:330], labels[[29, 450, 870]] = 0, 1, 2
    parts, _ = cut_up(grid(30, 30), 4, labels=labels)
    assert [len(set(parts[labels == label])) for label in range(3)] == [1, 1, 1]
    assert imbalance_of(parts, None, 4) <= 1.03


@mpi
def test_few_vertices_leave_their_origin(cut_up):
    graph, weights = grid(40, 40), np.where(np.arange(1600) < 533, 1.4, 1)
    before, _ = cut_up(graph, 8)
    after, _ = cut_up(graph, 8, weights, homes=before)
    assert imbalance_of(after, weights, 8) <= 1.03
    assert np.mean(after != before) <= 0.25


@mpi
def test_few_components_leave_their_origin_and_none_is_cut(cut_up):
    graph = apart(*(grid(5, 8 + n % 5) for n in range(40)))
    before, _ = cut_up(graph, 4)
    weights = np.where(before == 0, 1.4, 1)
    after, found = cut_up(graph, 4, weights, homes=before)
    assert imbalance_of(after, weights, 4) <= 1.03
    assert found.edge_cut == 0
    assert np.mean(after != before) <= 0.15


@mpi
def test_one_rank_may_hold_the_whole_graph(communicator, cut_up):
    ranges = Ranges.of_counts(communicator, 900 * (communicator.rank == communicator.size - 1))
    parts, _ = cut_up(grid(30, 30), 3, ranges=ranges, grow=True)
    assert imbalance_of(parts, None, 3) <= 1.03


@mpi
@pytest.mark.parametrize(("vertices", "count"), [(1, 1), (1, 3), (5, 5), (6, 5), (9, 1)])
def test_few_vertices(cut_up, vertices, count):
    parts, _ = cut_up(grid(vertices), count)
    assert len(set(parts)) == min(vertices, count)


@given(st.lists(st.integers(1, 20), min_size=2, max_size=7), st.integers(2, 3), st.integers(0, 3))
def test_a_packing_is_found_if_there_is_one(sizes, count, spare):
    weights, limit = np.array(sizes, float), -(-sum(sizes) // count) + spare
    every = np.indices([count] * len(sizes)).reshape(len(sizes), -1).T
    loads = np.array([(every == part) @ weights for part in range(count)])
    found = pack_whole(weights, count, limit)
    assert (found is not None) == ((loads > 0) & (loads <= limit)).all(axis=0).any()
    if found is not None:
        loads = np.bincount(found, weights, count)
        assert 0 < loads.min() <= loads.max() <= limit
