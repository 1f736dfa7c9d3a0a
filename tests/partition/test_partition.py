from collections import defaultdict

import numpy as np
import pymetis
import pytest

import parmesh
from parmesh import arrays
from parmesh.formats.reading import read_slab
from parmesh.formats.request import Request
from parmesh.partition.partitioner import partition
from parmesh.partition.steering import Steering
from support.graphs import cut_of, pieces_of
from support.med_files import write_med
from support.models import Model, assert_same, box, in_global_order, model_of
from support.shapes import SHAPES, hosts_and_pairs, joined, line, only, points

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")]


@pytest.fixture
def cut_up(communicator, on_root, shared_tmp):
    """Partition a model; gives every cell's part, and the figures."""

    def work(model, parts):
        path = on_root(write_med, shared_tmp / "mesh.med", model)
        with communicator.sharing_errors():
            slab = read_slab(communicator, Request(str(path)))
            owners, shape = partition(communicator, slab, parts, Steering())
        shares = [share for own in owners.values() for share in communicator.mpi.allgather(own)]
        return np.concatenate(shares), shape

    return work


def assert_sound(model, owners, shape, parts):
    hosts, pairs = hosts_and_pairs(model)
    for cell, candidates in hosts.items():
        assert owners[cell] in owners[list(candidates)]
    assert shape.edge_cut == cut_of(pairs, owners)
    assert shape.pieces == pieces_of(pairs, owners) - len(hosts)
    counts = np.bincount(owners, minlength=parts)
    assert len(counts) == parts
    assert np.count_nonzero(counts) == min(parts, len(owners) - len(hosts))
    if len(owners) > 60 * parts:
        assert counts.max() <= 1.03 * counts.mean()
    return pairs


@pytest.mark.parametrize("shape", SHAPES)
def test_a_partitioned_mesh_is_whole_and_balanced(comm, on_root, shared_tmp, shape):
    model = SHAPES[shape]()
    mesh = parmesh.read(on_root(write_med, shared_tmp / "a.med", model), partitioner="PtScotch")
    assert_same(model_of(mesh), model)
    owners = in_global_order(mesh, mesh.cells, mesh.cells.owners)
    assert_sound(model, owners, mesh.partition, comm.size)
    assert mesh.partition.imbalance == pytest.approx(
        np.bincount(owners).max() / len(owners) * comm.size
    )


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("shape", ["tetrahedra", "mixed", "pieces", "beam", "points"])
def test_the_road_of_large_meshes(cut_up, shape):
    model = SHAPES[shape]()
    assert_sound(model, *cut_up(model, 3), 3)


@pytest.mark.parametrize("parts", [1, 13, 39, 40, 41])
def test_about_as_many_parts_as_cells(cut_up, capfd, parts):
    assert_sound(line(40), *cut_up(line(40), parts), parts)
    assert capfd.readouterr().out == ""


def test_a_cell_with_most_of_the_weight(cut_up, capfd):
    model = line(200)
    model.blocks = {"POI1": np.zeros((5000, 1), int)} | model.blocks
    owners, _ = cut_up(model, 16)
    assert len(set(owners[:5001])) == 1 and len(set(owners)) == 16
    assert capfd.readouterr().out == ""


@pytest.mark.usefixtures("as_if_large")
def test_separate_pieces_are_cut_when_balance_needs_it(cut_up):
    model = joined(only(box(8, 8, 8), "HEXA8"), only(box(8, 8, 7), "HEXA8"))
    assert_sound(model, *cut_up(model, 2), 2)


@pytest.mark.parametrize("parts", [2, 3])
def test_separate_bodies_are_dealt_out_whole(cut_up, parts):
    model = joined(*(only(box(4, 4, n), "HEXA8") for n in (7, 6, 5, 4, 3, 3, 2)))
    owners, shape = cut_up(model, parts)
    assert_sound(model, owners, shape, parts)
    assert (shape.edge_cut, shape.pieces) == (0, 7)


@pytest.mark.usefixtures("as_if_large")
def test_a_coil_is_cut_once_between_parts(cut_up):
    """Its turns lie close together, but only the graph counts."""
    owners, shape = cut_up(line(3000), 5)
    assert_sound(line(3000), owners, shape, 5)
    assert (shape.edge_cut, shape.pieces) == (4, 5)


def test_the_border_between_owned_nodes_is_smooth(comm, on_root, shared_tmp):
    model = only(box(32, 6, 6), "HEXA8")
    mesh = parmesh.read(on_root(write_med, shared_tmp / "a.med", model), partitioner="ptscotch")
    cells = in_global_order(mesh, mesh.cells, mesh.cells.owners)
    nodes, users = in_global_order(mesh, mesh.nodes, mesh.nodes.owners), defaultdict(set)
    for owner, row in zip(cells.tolist(), model.blocks["HEXA8"].tolist(), strict=True):
        for node in row:
            users[node].add(owner)
    winners = defaultdict(set)
    for node, ranks in users.items():
        assert nodes[node] in ranks
        winners[frozenset(ranks)].add(nodes[node])
    assert all(len(ranks) == 1 for ranks in winners.values())
    assert np.bincount(nodes).max() <= 1.15 * len(nodes) / comm.size


def test_the_cut_is_close_to_that_of_metis(cut_up):
    """With the real settings, on a mesh large enough to be merged."""
    model = only(box(20, 16, 15, "TETRA4"), "TETRA4")
    owners, shape = cut_up(model, 5)
    pairs = assert_sound(model, owners, shape, 5)
    neighbours = [[] for _ in owners]
    for a, b in sorted(pairs):
        neighbours[a].append(b)
        neighbours[b].append(a)
    assert shape.edge_cut <= 1.05 * pymetis.part_graph(5, neighbours, recursive=False).edge_cuts


@pytest.mark.usefixtures("as_if_large")
def test_the_partition_repeats_with_64_bit_indices(cut_up, monkeypatch):
    model = SHAPES["mixed"]()
    narrow = cut_up(model, 4)
    monkeypatch.setattr(arrays, "NARROW_LIMIT", 0)
    wide = cut_up(model, 4)
    assert (narrow[0].tolist(), narrow[1]) == (wide[0].tolist(), wide[1])


def test_any_communicator(comm, on_root, shared_tmp):
    models = box(3, 3, 3), points(9)
    paths = [on_root(write_med, shared_tmp / f"{i}.med", model) for i, model in enumerate(models)]
    half = comm.Split(comm.rank % 2, -comm.rank)
    mesh = parmesh.read(paths[comm.rank % 2], partitioner="ptscotch", comm=half)
    assert_same(model_of(mesh), models[comm.rank % 2])
    assert mesh.partition.parts == half.size
    half.Free()


def test_a_mesh_without_cells(on_root, shared_tmp):
    model = Model(np.eye(3), {})
    mesh = parmesh.read(on_root(write_med, shared_tmp / "a.med", model), partitioner="ptscotch")
    assert_same(model_of(mesh), model)
    assert mesh.checks.orphan_nodes == 3
