import numpy as np
import pytest

import parmesh
from support.graphs import cut_of, imbalance_of, pieces_of
from support.med_files import write_med
from support.models import Model, assert_same, box, in_global_order, model_of
from support.shapes import SHAPES, hosts_and_pairs, line, mixed, zoned

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")]


@pytest.fixture
def read(on_root, shared_tmp):
    def work(model, **options):
        path = on_root(write_med, shared_tmp / "a.med", model)
        return parmesh.read(path, **{"partitioner": "ptscotch"} | options)

    return work


def owners_of(mesh):
    return in_global_order(mesh, mesh.cells, mesh.cells.owners)


def scattered(mesh, **options):
    return parmesh.repartition(mesh, owners=mesh.cells.global_ids // 3 % mesh.comm.size, **options)


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("kind", ["TETRA4", "HEXA8"])
def test_a_mild_change_of_load_moves_few_cells(request, comm, read, kind, large):
    if large:
        request.getfixturevalue("as_if_large")
    model = zoned(kind)
    mesh, costs = read(model), np.ones(len(model.cells()))
    costs[model.cell_groups["END"]] = 1.4
    before = owners_of(mesh)
    given = np.where(mesh.cells.owned, costs[mesh.cells.global_ids], np.nan)
    kept = given.copy()
    moved = parmesh.repartition(mesh, weights=given)
    after, (hosts, pairs) = owners_of(moved), hosts_and_pairs(model)
    assert np.mean(after != before) <= 0.25
    assert moved.partition.imbalance == pytest.approx(imbalance_of(after, costs, comm.size))
    assert moved.partition.imbalance <= 1.03
    assert moved.partition.edge_cut == cut_of(pairs, after) <= 1.3 * mesh.partition.edge_cut
    assert moved.partition.pieces == pieces_of(pairs, after) - len(hosts)
    assert np.array_equal(given, kept, equal_nan=True)
    assert np.array_equal(owners_of(parmesh.repartition(mesh, weights={"END": 1.4})), after)
    for each in (mesh, moved):
        assert_same(model_of(each), model)


def test_a_sound_partition_stays(read):
    mesh = read(zoned())
    assert np.array_equal(owners_of(parmesh.repartition(mesh)), owners_of(mesh))


@pytest.mark.parametrize("start", ["whole", "on one rank", "scattered"])
def test_a_poor_partition_is_replaced(comm, read, start):
    model = zoned()
    fresh = read(model)
    if start == "whole":
        mesh = read(model, partitioner="sans")
    elif start == "scattered":
        mesh = scattered(fresh)
    else:
        mesh = parmesh.repartition(fresh, owners=np.full(len(fresh.cells), comm.size - 1))
        assert len(mesh.cells) == (comm.rank == comm.size - 1) * mesh.cells.total
    moved = parmesh.repartition(mesh, weights=[1] * len(mesh.cells))
    assert imbalance_of(owners_of(moved), None, comm.size) <= 1.03
    assert moved.partition.edge_cut <= 1.3 * fresh.partition.edge_cut
    assert moved.partition.ghost_layers == fresh.partition.ghost_layers
    assert_same(model_of(moved), model)


@pytest.mark.parametrize("shape", ["mixed", "points", "every type", "two cells", "no cells"])
def test_awkward_meshes(read, shape):
    model = Model(np.eye(3), {}) if shape == "no cells" else SHAPES[shape]()
    mesh = read(model)
    for moved in (parmesh.repartition(mesh, weights=1 + mesh.cells.global_ids), scattered(mesh)):
        assert_same(model_of(moved), model)
        for side in ("nodes", "cells"):
            old, new = getattr(mesh, side), getattr(moved, side)
            assert np.array_equal(parmesh.transfer(old.global_ids, old, new), new.global_ids)


@pytest.mark.parametrize("layers", [0, 1])
def test_given_owners_are_obeyed(comm, read, layers):
    model = mixed()
    mesh, cells = read(model, ghost_layers=layers), [nodes for _, nodes in model.cells()]
    wanted = np.random.default_rng(0).integers(0, max(comm.size - 1, 1), len(cells))
    given = np.where(mesh.cells.owned, wanted[mesh.cells.global_ids], -1)
    moved = parmesh.repartition(mesh, owners=given)
    assert np.array_equal(owners_of(moved), wanted)
    assert moved.partition.imbalance == pytest.approx(imbalance_of(wanted, None, comm.size))
    held = np.flatnonzero(wanted == comm.rank).tolist()
    if layers:
        nodes = {node for at in held for node in cells[at]}
        held = [at for at, cell in enumerate(cells) if nodes.intersection(cell)]
    assert sorted(moved.cells.global_ids.tolist()) == held


def test_cells_stay_together_unless_that_is_lifted(comm, read):
    model = zoned()
    mesh = read(model, together=["SOLID"])
    assert len(set(owners_of(parmesh.repartition(mesh, weights={"END": 2})))) == 1
    freed = parmesh.repartition(mesh, together=[("MASTER", "SLAVE")])
    again = parmesh.repartition(freed, weights={"END": 3})
    pair = np.concatenate([model.cell_groups["MASTER"], model.cell_groups["SLAVE"]])
    for moved in (freed, again):
        assert len(set(owners_of(moved)[pair])) == 1
        assert moved.partition.imbalance <= 1.03
        assert moved.alarms == ()


def test_a_new_imbalance_is_a_new_alarm(comm, read, recwarn):
    mesh = read(box(4, 4, 4))
    moved = parmesh.repartition(mesh, together=["SOLID"])
    again = parmesh.repartition(moved)
    assert (mesh.alarms, len(moved.alarms), again.alarms) == ((), comm.size > 1, moved.alarms)
    assert {str(each.message) for each in recwarn} == set(moved.alarms * (comm.rank == 0))


def test_edits_checks_and_the_abscissa_come_along(read):
    model = box(4, 3, 3)
    model.coords = np.vstack([model.coords, [9, 9, 9]])
    model.coords[1] = model.coords[0] + 1e-9
    model.blocks["HEXA8"] = model.blocks["HEXA8"][[*range(36), 20]]
    mesh = read(model)
    mesh.nodes.coords *= 2
    moved = scattered(mesh)
    assert np.array_equal(moved.nodes.coords, 2 * model.coords[moved.nodes.global_ids])
    assert moved.alarms == mesh.alarms
    for entities, indices, expected in [
        (moved.nodes, moved.checks.orphan_node_indices, [80]),
        (moved.cells, moved.checks.duplicate_cell_indices, [48]),
        (moved.cells, moved.checks.flat_cell_indices, [12]),
    ]:
        assert moved.comm.allreduce(entities.global_ids[indices].tolist()) == expected
    moved.nodes.coords[:] = 0
    for block in moved.cells.blocks.values():
        block[:] = 0
    model.coords *= 2
    assert_same(model_of(mesh), model)

    beam = read(line(30), abscissa=True)
    moved = scattered(beam)
    expected = in_global_order(beam, beam.cells, beam.abscissa)
    assert np.array_equal(moved.abscissa, expected[moved.cells.global_ids])


def test_a_repartitioned_mesh_is_stored_and_written(read, shared_tmp):
    model = zoned()
    moved = scattered(read(model))
    parmesh.split(moved, shared_tmp / "parts")
    loaded = parmesh.read(shared_tmp / "parts")
    assert np.array_equal(owners_of(loaded), owners_of(moved))
    parmesh.write(shared_tmp / "b.med", parmesh.repartition(loaded, ghost_layers=2))
    assert_same(model_of(parmesh.read(shared_tmp / "b.med")), model)


@pytest.mark.parametrize(
    ("option", "spoil", "words"),
    [
        ("weights", lambda ones: -ones, "weight of local cell 0 .* -1"),
        ("weights", lambda ones: ones * np.nan, "cannot be nan"),
        ("weights", lambda ones: ones * np.inf, "cannot be inf"),
        ("weights", lambda ones: ones[1:], "for each of its"),
        ("weights", lambda ones: ones.astype(str), "give a number"),
        ("weights", lambda ones: [[1], [1, 2]], "give a number"),
        ("weights", lambda ones: {"NONE": 2}, "NONE"),
        ("owners", lambda ones: -ones, "use a rank from 0"),
        ("owners", lambda ones: ones << 32, "use a rank from 0"),
        ("owners", lambda ones: ones / 2, "give a whole number"),
    ],
)
def test_one_rank_s_bad_values_fail_all(comm, read, option, spoil, words):
    mesh = read(box(4, 2, 2))
    ones = np.ones(len(mesh.cells), int)
    values = spoil(ones) if comm.rank == comm.size - 1 else ones * (option == "weights")
    with pytest.raises(parmesh.OptionError, match=words):
        parmesh.repartition(mesh, **{option: values})


def test_bad_options(comm, read):
    mesh = read(box(4, 2, 2))
    zeros = np.zeros(len(mesh.cells), int)
    for options, words in [
        ({"owners": zeros + comm.size}, f"rank from 0 to {comm.size - 1}"),
        ({"owners": zeros, "weights": zeros}, "leave out weights"),
        ({"weights": zeros}, "every cell has the weight 0"),
        ({"together": ["TOP"]}, "no cell group"),
        ({"ghost_layers": -1}, "ghost_layers"),
    ]:
        with pytest.raises(parmesh.OptionError, match=words):
            parmesh.repartition(mesh, **options)
    with pytest.raises(parmesh.OptionError, match="mesh"):
        parmesh.repartition("a.med")


@pytest.mark.parametrize("partitioner", ["sans", "ptscotch"])
@pytest.mark.parametrize("side", ["nodes", "cells"])
def test_arrays_are_transferred_from_their_owners(read, side, partitioner):
    mesh = read(mixed(), partitioner=partitioner)
    old, new = getattr(mesh, side), getattr(scattered(mesh, ghost_layers=2), side)
    for shape, dtype in [((), bool), ((), "U5"), ((3,), "f4"), ((2, 3), complex), ((0,), int)]:
        exact = np.multiply.outer(np.arange(old.total) % 97, np.ones(shape, int)).astype(dtype)
        values = np.asfortranarray(exact[old.global_ids])
        values[~old.owned] = 0
        found = parmesh.transfer(values, old, new)
        assert found.dtype == dtype and not np.shares_memory(found, values)
        assert np.array_equal(found, exact[new.global_ids])
        assert np.array_equal(parmesh.transfer(found, new, old), exact[old.global_ids])


def test_a_rank_with_nothing_may_pass_an_empty_list(read):
    mesh = read(box(1, 1, 1))
    moved = scattered(mesh)
    found = parmesh.transfer(mesh.nodes.coords.tolist(), mesh.nodes, moved.nodes)
    assert np.array_equal(found, moved.nodes.coords)


@pytest.mark.parametrize("location", ["nodes", "cells", "cell_nodes"])
def test_fields_are_transferred(read, location):
    def field(mesh):
        entities = mesh.nodes if location == "nodes" else mesh.cells
        values = np.outer(entities.global_ids, [1, 2j])
        if location == "cell_nodes":
            values = {"HEXA8": mesh.nodes.coords[mesh.cells.blocks["HEXA8"]][..., :2]}
        options = {"components": ["A", "B"], "defined": entities.global_ids % 3 > 0}
        return parmesh.Field(mesh, "F", values, location=location, **options)

    mesh = read(box(5, 3, 2))
    for moved in (scattered(mesh), parmesh.repartition(mesh, owners=0 * mesh.cells.owners)):
        found, expected = parmesh.transfer(field(mesh), moved), field(moved)
        assert found.mesh is moved
        assert (found.name, found.location, found.components) == ("F", location, ("A", "B"))
        np.testing.assert_equal([found.values, found.defined], [expected.values, expected.defined])


def test_bad_transfers_fail_on_every_rank(comm, read):
    mesh, other, last = read(box(4, 2, 2)), read(box(4, 3, 2)), comm.rank == comm.size - 1
    nodes, values = mesh.nodes, mesh.nodes.coords
    field = parmesh.Field(mesh, "F", values)
    for arguments, words in [
        ((values[last:], nodes, nodes), "for each of its"),
        (([[1], [1, 2]] if last else values, nodes, nodes), "for each of its"),
        ((values.astype(object), nodes, nodes), "object"),
        ((values, nodes, mesh.cells if last else nodes), "two partitions of one mesh"),
        ((values, nodes, other.nodes), "two partitions of one mesh"),
        ((values, nodes), "two partitions of one mesh"),
        ((values, mesh if last else nodes, nodes), "nodes or cells of two meshes"),
        ((field, other), "two partitions of one mesh"),
        ((field, nodes, nodes), "only its new mesh"),
    ]:
        with pytest.raises(parmesh.OptionError, match=words):
            parmesh.transfer(*arguments)
    if comm.size > 1:
        with pytest.raises(parmesh.OptionError, match="alike on every rank"):
            parmesh.transfer(values.astype("f4" if last else "f8"), nodes, nodes)
        side = mesh.cells if last else nodes
        with pytest.raises(parmesh.OptionError, match="same on every rank"):
            parmesh.transfer(side.global_ids, side, side)
