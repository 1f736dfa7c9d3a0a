"""Splitting, loading and merging, against brute force and MEDCoupling."""

import json

import h5py
import numpy as np
import pytest

import parmesh
from parmesh.formats.hdf5 import sink
from parmesh.formats.parts import storing, writer
from parmesh.parallel import stages
from support import med_fields
from support.med_files import write_med
from support.models import Model, assert_same, box, every_type, in_global_order, model_of
from support.running import ROOT
from support.second_opinion import assert_joints_pair_up, global_numbers, mesh_seen

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")]


def faulty():
    """A box with three orphan nodes, a point cell, a duplicate cell and a flat one."""
    model = box(4, 3, 3, "TETRA4")
    count, (triangles, solids) = len(model.coords), model.blocks.values()
    extra = [(2, 2, 2), (3, 3, 3), (4, 4, 4), (1e-6, 0, 0)]
    blocks = {
        "POI1": np.array([[7]]),
        "TRIA3": np.vstack([triangles, [0, count + 3, 1]]),
        "TETRA4": np.vstack([solids, solids[5, [1, 2, 0, 3]]]),
    }
    groups = {"POINT": [0], "SOME": np.arange(0, len(solids), 5)}
    return Model(np.vstack([model.coords, extra]), blocks, {"FAR": [count, 3]}, groups)


def tiny():
    return Model(np.eye(2), {"SEG2": np.array([[0, 1]])}, {"END": [1]}, {"BEAM": [0]})


@pytest.fixture
def stages_run():
    names = []
    stages.listeners.append(names.append)
    yield names
    stages.listeners.remove(names.append)


def local_state(mesh):
    """All that a rank holds, as plain values. Collective."""
    state = {
        "about": (mesh.name, mesh.title, mesh.partition, mesh.cells.totals),
        "alarms": [alarm.removeprefix(mesh._header.source) for alarm in mesh.alarms],
        "checks": {key: np.asarray(value).tolist() for key, value in vars(mesh.checks).items()},
        "coords": mesh.nodes.coords.tolist(),
        "blocks": [(kind, block.tolist()) for kind, block in mesh.cells.blocks.items()],
    }
    for side in "nodes", "cells":
        entities = getattr(mesh, side)
        filled = np.where(entities.owned, entities.global_ids, -1)
        entities.halo.update(filled)
        np.testing.assert_array_equal(filled, entities.global_ids)
        arrays = entities.global_ids, entities.owners, entities.numbers
        state[side] = (
            [(array.dtype, array.tolist()) for array in arrays],
            {name: members.tolist() for name, members in entities.groups.items()},
            entities.halo.neighbours,
        )
    return state


@pytest.mark.parametrize(
    ("model", "layers"), [(faulty, 0), (faulty, 2), (every_type, 1), (tiny, 1)]
)
def test_loading_gives_the_mesh_that_reading_gave(shared_tmp, on_root, stages_run, model, layers):
    path = on_root(write_med, shared_tmp / "in.med", model(), title="A title")
    expected = local_state(parmesh.read(path, partitioner="ptscotch", ghost_layers=layers))
    parmesh.split(path, shared_tmp / "parts", ghost_layers=layers)
    stages_run.clear()
    assert local_state(parmesh.read(shared_tmp / "parts")) == expected
    assert not {"partition", "check"} & set(stages_run)
    assert local_state(parmesh.read(shared_tmp / "parts", io="root")) == expected
    assert "partition" not in stages_run


@pytest.mark.parametrize("layers", [0, 1, 2])
def test_fewer_ranks_make_the_parts_that_all_would(comm, shared_tmp, on_root, layers):
    """With `io="root"` only the cells' owners are taken over; the rest is worked out anew."""
    path = on_root(write_med, shared_tmp / "in.med", faulty())
    fewer = comm.Split(comm.rank < max(1, comm.size - 1))
    if comm.rank < max(1, comm.size - 1):
        parmesh.split(path, shared_tmp / "parts", parts=comm.size, comm=fewer, ghost_layers=layers)
    fewer.Free()
    comm.barrier()
    loaded, rebuilt = (parmesh.read(shared_tmp / "parts", io=io) for io in ("auto", "root"))
    assert local_state(loaded) == local_state(rebuilt)
    assert_same(model_of(loaded), faulty())


def stored(folder, part):
    """The ids and the owners of a part's nodes and cells, read as docs/parts.md tells."""
    shorts = {"POI1": "PO1", "SEG2": "SE2", "TRIA3": "TR3", "TETRA4": "TE4"}
    with h5py.File(folder / f"{part}.med") as file:
        (step,), owners = file["ENS_MAA/MESH"].values(), file["PARMESH/owners"]
        assert (file["PARMESH"].attrs["version"], file["PARMESH"].attrs["part"]) == (1, part)
        cells = {}
        for kind in owners.keys() - {"nodes"}:
            cells |= zip(step["MAI"][shorts[kind]]["GLB"][:], owners[kind][:], strict=True)
        nodes = list(zip(step["NOE/GLB"][:], owners["nodes"][:], strict=True))
        count = len(nodes) - file["PARMESH"].attrs.get("extra_nodes", 0)
        return dict(nodes[:count]), cells, dict(nodes[count:])


def assert_parts_are_right(folder, model, parts, layers):
    cells = [set(nodes) for _, nodes in model.cells()]
    held = [stored(folder, part) for part in range(parts)]
    owners = [{}, {}]
    for part, sides in enumerate(held):
        for known, side in zip(owners, sides[:2], strict=True):
            mine = {at for at, owner in side.items() if owner == part}
            assert not mine & known.keys()
            known |= dict.fromkeys(mine, part)
    assert [sorted(each) for each in owners] == [[*range(len(model.coords))], [*range(len(cells))]]
    joints, orphans = {}, set(range(len(model.coords))).difference(*cells)
    for part, (my_nodes, my_cells, _) in enumerate(held):
        reached = {cell for cell, owner in owners[1].items() if owner == part}
        mine = {node for node, owner in owners[0].items() if owner == part}
        nodes = set().union(*(cells[cell] for cell in reached))
        assert mine <= nodes | orphans
        for _ in range(layers):
            reached = {at for at, cell in enumerate(cells) if cell & nodes}
            nodes = set().union(*(cells[cell] for cell in reached))
        assert my_cells == {cell: owners[1][cell] for cell in reached}
        assert my_nodes == {node: owners[0][node] for node in nodes | mine}
        for node in nodes - mine:
            joints.setdefault((part, owners[0][node]), set()).add(node)
        ids, seen = global_numbers(folder / f"{part}.med"), mesh_seen(folder / f"{part}.med")
        assert seen["coords"] == model.coords[ids].ravel().tolist()
        for name, members in model.node_groups.items():
            assert set(ids[seen.get(("group", 1, name), [])]) == set(members) & {*my_nodes}
    one_way = {(b, a) for a, b in joints if (b, a) not in joints and a in owners[0].values()}
    extras = [(at, owner, node) for at, each in enumerate(held) for node, owner in each[2].items()]
    assert [each[:2] for each in extras] == (sorted(one_way) if layers else [])
    for part, owner, node in extras:
        assert owners[0][node] == owner
        joints[part, owner] = {node}
    assert assert_joints_pair_up(folder, parts) == joints


@pytest.mark.parametrize(
    ("model", "parts", "layers"),
    [(faulty, 1, 1), (faulty, 2, 1), (faulty, 5, 0), (faulty, 7, 2), (faulty, 11, 1), (tiny, 5, 1)],
)
def test_any_number_of_parts(shared_tmp, on_root, model, parts, layers):
    path, folder = on_root(write_med, shared_tmp / "in.med", model()), shared_tmp / "parts"
    shape = parmesh.split(path, folder, parts=parts, ghost_layers=layers)
    assert (shape.parts, shape.ghost_layers) == (parts, layers)
    assert {each.name for each in folder.iterdir()} == {f"{part}.med" for part in range(parts)}
    on_root(assert_parts_are_right, folder, model(), parts, layers)
    mesh = parmesh.read(folder)
    assert mesh.partition.parts == mesh.comm.size
    assert_same(model_of(mesh), model())
    parmesh.merge(folder, shared_tmp / "out.med")
    assert on_root(mesh_seen, shared_tmp / "out.med") == on_root(mesh_seen, path)


@pytest.mark.parametrize("crowded", [False, True])
def test_joints_go_both_ways(shared_tmp, on_root, crowded):
    model, folder = box(6, 5, 4, "TETRA4"), shared_tmp / "parts"
    model.node_groups["MOST"] = np.flatnonzero(np.arange(len(model.coords)) % 2)
    model.node_groups["EVERY"] = np.arange(len(model.coords)) if crowded else [1]
    path = on_root(med_fields.write_result, shared_tmp / "in.med", model, steps={0: 0.5})
    parmesh.split(path, folder, parts=12)
    extras = [node for part in range(12) for node in stored(folder, part)[2]]
    assert extras
    assert crowded or not set(extras) & set(model.node_groups["MOST"])
    joints = on_root(assert_joints_pair_up, folder, 12)
    assert {(b, a) for a, b in joints} == set(joints)
    for part in range(12):
        seen = on_root(mesh_seen, folder / f"{part}.med")
        assert max(seen.get(("group", 1, "EVERY"), [0])) < len(stored(folder, part)[0])
        on_root(med_fields.assert_stored, folder / f"{part}.med", steps={0: 0.5})
    parmesh.merge(folder, shared_tmp / "out.med")
    on_root(med_fields.assert_stored, shared_tmp / "out.med", steps={0: 0.5})


def test_every_part_owns_a_node(shared_tmp, on_root):
    model, folder = box(3, 3, 2, "TETRA4"), shared_tmp / "parts"
    parmesh.split(on_root(write_med, shared_tmp / "in.med", model), folder, parts=30)
    for part in range(30):
        nodes, cells, _ = stored(folder, part)
        assert (part in nodes.values()) == (part in cells.values())
    on_root(assert_parts_are_right, folder, model, 30, 1)


@pytest.fixture
def one_way(comm, shared_tmp, on_root):
    """A beam whose ranks own 1, 1, 3, ... cells, and its folder of parts."""
    if comm.size < 3:
        pytest.skip("joints between two parts always go both ways")
    owners = np.repeat(np.arange(comm.size), np.resize([1, 1, 3], comm.size))
    count = len(owners)
    cells = np.arange(count)[:, None] + [0, 1]
    model = Model(np.arange(count + 1.0)[:, None] * [1, 2], {"SEG2": cells}, {}, {})
    mesh = parmesh.read(on_root(write_med, shared_tmp / "in.med", model), partitioner="ptscotch")
    mesh = parmesh.repartition(mesh, owners=owners[mesh.cells.global_ids])
    field = parmesh.Field(mesh, "PLACE", mesh.nodes.coords)
    parmesh.split(mesh, shared_tmp / "parts", results=field)
    return mesh, shared_tmp / "parts"


def test_loading_leaves_out_the_extra_ghosts(comm, on_root, stages_run, one_way):
    mesh, folder = one_way
    assert comm.allreduce(len(stored(folder, comm.rank)[2]))
    stages_run.clear()
    loaded = parmesh.read(folder)
    assert "check" not in stages_run
    assert loaded.checks.orphan_nodes == 0
    mesh.checks = loaded.checks
    assert local_state(loaded) == local_state(mesh)
    field = parmesh.read_result(folder, loaded).field("PLACE")
    np.testing.assert_array_equal(field.values, mesh.nodes.coords)


@pytest.mark.parametrize("count", [-1, 3, 1000])
def test_a_wrong_count_of_extra_ghosts_is_refused(comm, shared_tmp, on_root, count):
    parmesh.split(on_root(write_med, shared_tmp / "in.med", box(4, 2, 2)), shared_tmp / "parts")
    if comm.rank == 0:
        with h5py.File(shared_tmp / "parts" / "0.med", "r+") as file:
            file["PARMESH"].attrs["extra_nodes"] = count
    comm.barrier()
    with pytest.raises(parmesh.InputError, match=r"0\.med: its last .* not the extra ghosts"):
        parmesh.read(shared_tmp / "parts")


def hdf5_contents(path):
    """All that the HDF5 library finds in a file, but for the id of the split."""
    found = {}

    def note(name, item):
        attributes = {
            key: (item.attrs.get_id(key).get_type().encode(), np.asarray(value).tolist())
            for key, value in item.attrs.items()
        }
        if isinstance(item, h5py.Group):
            order = item.id.get_create_plist().get_link_creation_order()
            found[name] = attributes, order, list(item)
        elif name != "PARMESH/split":
            found[name] = attributes, item.dtype, item[()].tolist()

    with h5py.File(path) as file:
        note("/", file["/"])
        file.visititems(note)
    return found


@pytest.mark.parametrize(("model", "piece"), [(every_type, 1 << 21), (faulty, 200), (tiny, 200)])
def test_parts_hold_what_the_hdf5_library_would_write(
    shared_tmp, on_root, monkeypatch, model, piece
):
    path = on_root(write_med, shared_tmp / "in.med", model())
    monkeypatch.setattr(sink, "PIECE_BYTES", piece)
    parmesh.split(path, shared_tmp / "direct", parts=3)
    monkeypatch.setattr(writer, "MOST_MEMBERS", -1)
    parmesh.split(path, shared_tmp / "library", parts=3)
    for name in "0.med", "1.med", "2.med":
        direct, library = shared_tmp / "direct" / name, shared_tmp / "library" / name
        # The versions of the superblocks tell the two writers apart.
        assert direct.read_bytes()[8] != library.read_bytes()[8]
        assert hdf5_contents(direct) == hdf5_contents(library)


@pytest.mark.parametrize("effort", ["normal", "high"])
@pytest.mark.parametrize("in_memory", [False, True])
def test_split_is_steered(shared_tmp, on_root, effort, in_memory):
    cells = np.arange(120)[:, None] + [0, 1]
    groups = {"DEAR": np.arange(20), "FIRST": [30], "LAST": [119]}
    model = Model(np.arange(121.0)[:, None] * [1, 1], {"SEG2": cells}, {}, groups)
    path, folder = on_root(write_med, shared_tmp / "in.med", model), shared_tmp / "parts"
    source = parmesh.read(path, partitioner="ptscotch") if in_memory else path
    steering = {"weights": {"DEAR": 4}, "together": [("FIRST", "LAST")], "effort": effort}
    shape = parmesh.split(source, folder, parts=3, **steering)
    owners = {cell: owner for part in range(3) for cell, owner in stored(folder, part)[1].items()}
    owners = np.array([owners[cell] for cell in range(120)])
    loads = np.bincount(owners, np.where(np.arange(120) < 20, 4, 1))
    assert owners[30] == owners[119]
    assert shape.imbalance == pytest.approx(loads.max() / loads.mean())
    assert shape.imbalance <= 1.03
    with h5py.File(folder / "0.med") as file:
        record = json.loads(file["PARMESH/split"][:].tobytes())
    assert (record["imbalance"], record["pieces"]) == (shape.imbalance, shape.pieces)


def test_other_options_keep_the_stored_owners(shared_tmp, on_root, stages_run):
    path = on_root(write_med, shared_tmp / "in.med", faulty())
    parmesh.split(path, shared_tmp / "parts", ghost_layers=2)
    for options in (
        {"ghost_layers": 1},
        {"ghost_layers": 2, "flatness": 0.6, "rename": {"FAR": "F"}},
    ):
        expected = local_state(parmesh.read(path, partitioner="ptscotch", **options))
        stages_run.clear()
        assert local_state(parmesh.read(shared_tmp / "parts", **options)) == expected
        assert "partition" not in stages_run
    assert parmesh.read(shared_tmp / "parts", check=False).checks is None


def test_parts_whose_nodes_were_moved_are_checked_again(comm, shared_tmp, on_root):
    parmesh.split(on_root(write_med, shared_tmp / "in.med", box(3, 3, 3)), shared_tmp / "parts")
    with h5py.File(shared_tmp / "parts" / f"{comm.rank}.med", "r+") as file:
        (step,) = file["ENS_MAA/MESH"].values()
        step["NOE/COO"][: len(step["NOE/GLB"])] *= 1e-6
    comm.barrier()
    assert parmesh.read(shared_tmp / "parts").checks.flat_cells == 27 + 9


@pytest.mark.parametrize("partitioner", ["sans", "ptscotch"])
def test_a_mesh_is_split_with_its_results(shared_tmp, on_root, stages_run, partitioner):
    path = on_root(write_med, shared_tmp / "in.med", faulty())
    mesh = parmesh.read(path, partitioner=partitioner)
    before, result = local_state(mesh), parmesh.Result(mesh)
    result.add(med_fields.make_field(mesh, "SIEF_ELNO", "cell_nodes", 2.0, True), time=2.0)
    stages_run.clear()
    parmesh.split(mesh, shared_tmp / "parts", results=result)
    loaded = parmesh.read(shared_tmp / "parts")
    assert local_state(mesh) == before
    assert_same(model_of(loaded), faulty())
    if mesh.partition.ghost_layers:
        assert local_state(loaded) == before
        assert "partition" not in stages_run
    field = parmesh.read_result(shared_tmp / "parts", loaded).field("SIEF_ELNO")
    med_fields.assert_analytic(field, 2.0, True)


@pytest.mark.parametrize("parts", [2, 5])
def test_fields_are_carried(shared_tmp, on_root, monkeypatch, parts):
    monkeypatch.setattr(storing, "BATCH_BYTES", 5000)
    steps, folder = {0: 0.0, 4: 0.5}, shared_tmp / "parts"
    path = on_root(med_fields.write_result, shared_tmp / "in.med", box(3, 2, 2), steps=steps)
    parmesh.split(path, folder, parts=parts)
    for part in range(parts):
        on_root(med_fields.assert_stored, folder / f"{part}.med", steps=steps)
    parmesh.split(folder, shared_tmp / "again", parts=3)
    parmesh.merge(shared_tmp / "again", shared_tmp / "out.med")
    on_root(med_fields.assert_stored, shared_tmp / "out.med", steps=steps)
    parmesh.merge(folder, shared_tmp / "bare.med", fields=False)
    assert on_root(med_fields.stored_steps, shared_tmp / "bare.med") == {}


def test_a_field_that_some_parts_lack_is_carried(shared_tmp, on_root):
    path = on_root(write_med, shared_tmp / "in.med", box(9, 1, 1))
    mesh, folder = parmesh.read(path), shared_tmp / "parts"
    field = parmesh.Field(mesh, "LOAD", mesh.nodes.coords * (1 + 2j), defined=[39])
    parmesh.split(mesh, folder, parts=4, results=field)
    assert (
        sum(bool(on_root(med_fields.stored_steps, path)) for path in sorted(folder.iterdir())) < 4
    )
    parmesh.merge(folder, shared_tmp / "out.med")
    found = parmesh.read_result(shared_tmp / "out.med", mesh).field("LOAD")
    np.testing.assert_array_equal(found.values, field.values)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parts": 0}, "parts cannot be 0"),
        ({"parts": 2.5}, "parts cannot be 2.5"),
        ({"partitioner": "sans"}, "no option partitioner"),
        ({"weights": {"SOME": -1}}, "weight"),
        ({"effort": "most"}, "effort"),
        ({"results": []}, "results need a mesh"),
    ],
)
def test_bad_options(shared_tmp, options, message):
    with pytest.raises(parmesh.OptionError, match=message):
        parmesh.split(shared_tmp / "in.med", shared_tmp / "parts", **options)


def test_parts_of_format_version_1_load(comm, stages_run):
    """The sample is never written anew: what users have stored must open in every release."""
    folder = ROOT / "tests" / "samples" / "parts_version_1"
    mesh, model = parmesh.read(folder), box(4, 1, 1)
    model.coords = np.vstack([model.coords, (2, 2, 2)])
    assert_same(model_of(mesh), model)
    assert (mesh.name, mesh.title, mesh.checks.orphan_nodes) == ("BAR", "Four cubes", 1)
    if comm.size == 2:
        assert not {"partition", "check"} & set(stages_run)
        owners = in_global_order(mesh, mesh.cells, mesh.cells.owners)
        assert owners.tolist() == [0, 0, 1, 1] * 2
        assert len(local_state(mesh)["coords"]) == 16 + comm.rank
    result = parmesh.read_result(folder, mesh)
    assert result.fields["DEPL"].steps[0].time == 0.5
    med_fields.assert_analytic(result.field("DEPL"), 0.5)
