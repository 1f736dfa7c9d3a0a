"""Results that MEDCoupling wrote, onto whole and partitioned meshes."""

import gzip
import shutil
import warnings

import h5py
import numpy as np
import pytest

import parmesh
from parmesh.formats.med import field_reader, source
from support.med_fields import FIELDS, STEPS, assert_analytic, write_result
from support.med_files import write_med
from support.models import Model, box, every_type

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("error::parmesh.MeshAlarm")]

ONE_TETRAHEDRON = Model(np.tri(4, 3, -1), {"TETRA4": np.array([[0, 1, 2, 3]])})
STEP = f"{4:020}{4:020}"


def assert_all_analytic(result, fields=FIELDS):
    assert result.fields.keys() == fields.keys()
    for name, (location, partial) in fields.items():
        info = result.fields[name]
        assert (info.location, info.components) == (location, ("A", "B", "C"))
        assert {step.order: step.time for step in info.steps} == STEPS
        for order in (12, 0):
            assert_analytic(result.field(name, order), STEPS[order], partial)


@pytest.fixture
def path(shared_tmp, on_root):
    return on_root(write_result, shared_tmp / "result.med", box(3, 3, 2))


@pytest.fixture
def change(path, on_root):
    """Edit the file with h5py."""

    def edit(work):
        with h5py.File(path, "r+") as file:
            work(file)

    return lambda work: on_root(edit, work)


def alarms_of(comm, work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = work()
    assert comm.rank == 0 or not caught
    return result, comm.bcast([str(each.message) for each in caught])


@pytest.mark.parametrize("partitioner", ["sans", "ptscotch"])
def test_every_location_on_every_cell_type(shared_tmp, on_root, partitioner):
    path = on_root(write_result, shared_tmp / "types.med", every_type())
    result = parmesh.read_result(path, parmesh.read(path, partitioner=partitioner))
    assert result.name == "RESU"
    assert_all_analytic(result)


@pytest.mark.parametrize(("io", "layers"), [("root", 0), ("parallel", 2)])
def test_in_small_pieces(path, monkeypatch, io, layers):
    mesh = parmesh.read(path, partitioner="ptscotch", ghost_layers=layers)
    monkeypatch.setattr(source, "PIECE_BYTES", 1000)
    monkeypatch.setattr(field_reader, "_ROUND_BYTES", 700)
    assert_all_analytic(parmesh.read_result(path, mesh, io=io))


def test_ranks_with_nothing(shared_tmp, on_root):
    fields = {name: FIELDS[name] for name in ("DEPL", "TEMP", "SIEF_ELNO", "ERME_ELEM")}
    path = on_root(write_result, shared_tmp / "one.med", ONE_TETRAHEDRON, fields)
    mesh = parmesh.read(path, partitioner="ptscotch")
    assert_all_analytic(parmesh.read_result(path, mesh), fields)


def test_mesh_from_another_file_and_result_without_mesh(path, shared_tmp, on_root, change):
    other = on_root(write_med, shared_tmp / "mesh.med", box(3, 3, 2), "Another")
    mesh = parmesh.read(other, partitioner="ptscotch")
    assert_analytic(parmesh.read_result(path, mesh).field("EPSI_ELNO", 4), 0.5, True)
    change(lambda file: (file.pop("ENS_MAA"), file.pop("FAS")))
    assert_analytic(parmesh.read_result(path, mesh).field("EPSI_ELNO", 4), 0.5, True)


def test_compressed_file(path, on_root):
    zipped = path.with_suffix(".med.gz")
    on_root(lambda: zipped.write_bytes(gzip.compress(path.read_bytes(), 1)))
    assert_analytic(parmesh.read_result(zipped, parmesh.read(zipped)).field("DEPL", 4), 0.5)


def test_another_mesh_is_refused(path, shared_tmp, on_root):
    mesh = parmesh.read(on_root(write_med, shared_tmp / "other.med", box(3, 3, 3)))
    with pytest.raises(parmesh.InputError, match="it has 48 nodes, not 64"):
        parmesh.read_result(path, mesh)
    mesh = parmesh.read(on_root(write_med, shared_tmp / "turned.med", box(3, 2, 3)))
    with pytest.raises(parmesh.InputError, match=r"is not the mesh from .*turned"):
        parmesh.read_result(path, mesh)


def test_moved_nodes_give_an_alarm(comm, path, shared_tmp, on_root):
    model = box(3, 3, 2)
    model.coords[-1, 0] += 0.25
    mesh = parmesh.read(on_root(write_med, shared_tmp / "moved.med", model))
    result, (alarm,) = alarms_of(comm, lambda: parmesh.read_result(path, mesh))
    assert "nodes up to 0.25 away" in alarm
    assert result.fields.keys() == FIELDS.keys()


def test_only_nodal_fields_fit_cells_in_another_order(comm, path, shared_tmp, on_root):
    model = box(3, 3, 2)
    model.blocks["HEXA8"] = model.blocks["HEXA8"][::-1]
    other = on_root(write_med, shared_tmp / "other.med", model)
    mesh = parmesh.read(other, partitioner="ptscotch")
    result, (alarm,) = alarms_of(comm, lambda: parmesh.read_result(path, mesh))
    assert "HEXA8 cell 1 has other nodes" in alarm
    assert_all_analytic(result, {name: FIELDS[name] for name in ("DEPL", "TEMP")})
    with pytest.raises(parmesh.OptionError, match=r"SIEF_ELNO cannot be loaded.*other cells"):
        result.field("SIEF_ELNO", 0)


def test_choice_among_results(path, change):
    change(lambda file: file.move("CHA/RESU____TEMP", "CHA/thermal_TEMP"))
    change(lambda file: file.move("CHA/RESU____DEPL", "CHA/my velocity field"))
    mesh = parmesh.read(path)
    with pytest.raises(parmesh.OptionError, match="'', 'RESU', 'thermal'; choose one"):
        parmesh.read_result(path, mesh)
    with pytest.raises(parmesh.InputError, match="no result is named 'THERMAL'"):
        parmesh.read_result(path, mesh, "THERMAL")
    assert list(parmesh.read_result(path, mesh, "thermal").fields) == ["TEMP"]
    assert list(parmesh.read_result(path, mesh, "").fields) == ["my velocity field"]


@pytest.mark.parametrize(
    ("variable", "unit", "expected"),
    [
        (None, b"s", {"time": 0.5}),
        (None, b"Hz", {"frequency": 0.5}),
        ("FREQUENCY", b"", {"frequency": 0.5}),
        ("mode", b"", {"frequency": 0.5, "mode": 4}),
        ("angle", b"", {"angle": 0.5}),
    ],
)
def test_what_the_steps_values_stand_for(path, change, variable, unit, expected):
    change(lambda file: file["CHA/RESU____DEPL"].attrs.create("UNT", np.bytes_(unit)))
    result = parmesh.read_result(path, parmesh.read(path), variable=variable)
    assert result.fields["DEPL"].step(4).variables == expected


def test_iterations_of_a_step_are_all_kept(comm, path, change):
    change(lambda file: file[f"CHA/RESU____DEPL/{STEP}"].attrs.create("NDT", 12))
    mesh = parmesh.read(path)
    result, (alarm,) = alarms_of(comm, lambda: parmesh.read_result(path, mesh))
    assert "several iterations" in alarm
    for order, time in enumerate(STEPS.values(), 1):
        assert_analytic(result.field("DEPL", order), time)


def test_a_field_at_two_locations_becomes_two(comm, path, change):
    cells = f"CHA/RESU____ERME_ELEM/{STEP}"
    change(lambda file: file.copy(f"CHA/RESU____DEPL/{STEP}/NOE", f"{cells}/NOE"))
    mesh = parmesh.read(path)
    result, (alarm,) = alarms_of(comm, lambda: parmesh.read_result(path, mesh))
    assert "are named ERME_ELEM_cells" in alarm
    assert_analytic(result.field("ERME_ELEM"), 0.5)
    assert_analytic(result.field("ERME_ELEM_cells", 12), 2.25)


def test_a_file_that_changed_is_not_read(path, shared_tmp, on_root):
    result = parmesh.read_result(path, parmesh.read(path))
    other = on_root(write_result, shared_tmp / "new.med", box(3, 3, 2), steps={4: 9.0})
    on_root(shutil.move, other, path)
    with pytest.raises(parmesh.InputError, match="has changed or gone"):
        result.field("DEPL", 4)


VALUES = f"CHA/RESU____DEPL/{STEP}/NOE/MED_NO_PROFILE_INTERNAL"


def store(file, name, values):
    del file[name]
    file[name] = values


def profile(file):
    return f"PROFILS/{next(iter(file[f'CHA/RESU____TEMP/{STEP}/NOE']))}"


def set_member(file, value):
    members = file[profile(file)]["PFL"]
    members[0] = members[1] if value is None else value


def test_a_step_that_declares_no_values(path, change):
    change(lambda file: store(file, f"{VALUES}/CO", h5py.Empty("f8")))
    change(lambda file: file[VALUES].attrs.create("NBR", 0))
    result = parmesh.read_result(path, parmesh.read(path))
    assert not result.field("DEPL", 4).defined.any()
    assert_analytic(result.field("DEPL", 12), 2.25)


DAMAGES = {
    "sizes disagree": lambda f: store(f, f"{VALUES}/CO", np.zeros(143)),
    "on 47 nodes, but the mesh has 48": lambda f: store(f, f"{VALUES}/CO", np.zeros(141)),
    "on 0 nodes, but the mesh has 48": lambda f: store(f, f"{VALUES}/CO", np.zeros(0)),
    "wrong type": lambda f: store(f, f"{VALUES}/CO", np.zeros(144, "S8")),
    "CO is missing": lambda f: f.pop(f"{VALUES}/CO"),
    "declares 0 components": lambda f: f["CHA/RESU____DEPL"].attrs.create("NCO", 0),
    "PDT is missing": lambda f: f[f"CHA/RESU____DEPL/{STEP}"].attrs.pop("PDT"),
    "PARMESH is damaged": lambda f: f["CHA/RESU____DEPL"].attrs.create("PARMESH", b"[1]"),
    "profile .* is missing": lambda f: f.pop(profile(f)),
    "has entry 49, but the mesh has 48": lambda f: set_member(f, 49),
    "has entry 0, but the mesh has 48": lambda f: set_member(f, 0),
    "two different values": lambda f: set_member(f, None),
}


@pytest.mark.parametrize("message", DAMAGES)
def test_damage_is_one_error_on_all_ranks(path, change, message):
    change(DAMAGES[message])
    mesh = parmesh.read(path, partitioner="ptscotch")
    with pytest.raises(parmesh.InputError, match=rf"result\.med: .*{message}"):
        parmesh.read_result(path, mesh).field("TEMP", 4)
