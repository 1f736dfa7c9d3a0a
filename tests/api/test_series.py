"""Series, as MEDCoupling, VTK and parmesh read them: whole, and cut off at any moment."""

import errno
import gc
import os
import shutil
import sys
import tracemalloc

import h5py
import numpy as np
import pytest
from mpi4py import MPI

import parmesh
from parmesh.formats.hdf5 import sink
from support.med_files import write_med
from support.models import box
from support.poly_files import seen, write_wall
from support.running import ROOT, run
from support.series import FIELDS, add_step, checked_steps, vtk_steps
from support.shapes import mixed

pytestmark = pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")


@pytest.fixture(params=[".med", ".vtkhdf"])
def out(request, shared_tmp):
    return shared_tmp / f"run{request.param}"


@pytest.fixture
def source(shared_tmp, on_root):
    return on_root(write_med, shared_tmp / "in.med", box(3, 2, 2))


@pytest.fixture
def mesh(source):
    return parmesh.read(source, partitioner="ptscotch")


@pytest.fixture
def whole(source):
    return parmesh.read(source, comm=MPI.COMM_SELF)


def flat(mesh, name, value):
    return parmesh.Field(mesh, name, np.full(len(mesh.nodes), value))


def stored_values(path, whole):
    """By time, the one value of each `flat` field that is there."""
    if path.suffix == ".vtkhdf":
        return {
            time: {k[5:]: v[-1] for k, v in arrays.items() if k[:5] == "RESU_" and v[0] == v[-1]}
            for time, arrays in vtk_steps(path)[1].items()
        }
    result, found = parmesh.read_result(path, whole), {}
    for name, info in result.fields.items():
        for step in info.steps:
            found.setdefault(step.time, {})[name] = result.field(name, step.order).values[0, 0]
    return found


@pytest.mark.mpi
def test_other_programs_read_every_step(comm, on_root, shared_tmp, out, monkeypatch):
    source = on_root(write_med, shared_tmp / "in.med", mixed())
    mesh, fields = parmesh.read(source, partitioner="ptscotch", order="locality"), dict(FIELDS)
    if out.suffix == ".med":
        fields["S"] = "cell_nodes", False
    monkeypatch.setattr(sink, "PIECE_BYTES", 4096)
    with parmesh.Series(out, mesh) as series:
        for order in (1, 2, 3):
            add_step(series, mesh, order, fields)
    assert "3 steps of U, P" in repr(series)
    if comm.rank == 0:
        assert checked_steps(out, parmesh.read(source, comm=MPI.COMM_SELF), fields) == 3


@pytest.mark.mpi
def test_fields_join_a_step_come_late_and_skip_steps(comm, source, whole, out):
    mesh = parmesh.read(source)
    steps = {0: {"A": 1, "B": 2}, 1: {"A": 3}, 2: {"C": 4, "A": 5, "B": 6}, 3: {"B": 7, "D": 8}}
    with parmesh.Series(out, mesh) as series:
        for time, values in steps.items():
            for name, value in values.items():
                series.add(flat(mesh, name, value), time=time)
    assert "4 steps" in repr(series)
    assert comm.rank or stored_values(out, whole) == steps


@pytest.mark.mpi
def test_gauss_points_beside_polyhedra(comm, on_root, shared_tmp, out):
    import medcoupling as mc

    source = shared_tmp / "in.med"
    on_root(write_wall, source)
    mesh = parmesh.read(source, partitioner="ptscotch")
    cells, corners = mesh.cells, [[0, 0], [1, 0], [1, 1], [0, 1]]
    quads = cells.global_ids[cells.slices["QUAD4"]]
    with parmesh.Series(out, mesh) as series:
        # The rule changes with the third step.
        for time, weights in enumerate([(0.25, 0.75), (0.25, 0.75), (0.5, 0.5)]):
            rule = {"QUAD4": parmesh.Quadrature([[0.2, 0.5], [0.7, 0.5]], weights, corners)}
            values = {"QUAD4": np.add.outer(quads + time, [0.0, 4.0])}
            stress = parmesh.Field(mesh, "S", values, location="gauss", quadrature=rule)
            ids = parmesh.Field(mesh, "I", cells.global_ids + time, location="cells")
            series.add([stress, ids], time=time)
    quads = np.unique(np.concatenate(comm.allgather(quads)))
    if comm.rank:
        return
    if out.suffix == ".vtkhdf":
        grid, steps = vtk_steps(out)
        faces = [grid.GetCell(at).GetNumberOfFaces() for at in range(cells.total)]
        assert set(faces) == {0, 6, 8, 10}
        for time, mean in enumerate([3, 3, 2]):
            assert np.array_equal(steps[time]["RESU_S"][quads], quads + time + mean)
            assert np.array_equal(steps[time]["RESU_I"], np.arange(cells.total) + time)
        return
    assert seen(out) == seen(source)
    fields = mc.MEDFileFields(str(out))
    for time, weights in enumerate([(0.25, 0.75), (0.25, 0.75), (0.5, 0.5)]):
        stress, ids = (fields[f"RESU____{name}"][time] for name in "SI")
        (rule,) = stress.getLocsReallyUsed()
        assert tuple(fields.getLocalization(rule).getGaussWeights()) == weights
        expected = np.add.outer(quads + time, [0, 4]).ravel().tolist()
        assert stress.getUndergroundDataArray().getValues() == expected
        assert sorted(ids.getUndergroundDataArray().getValues()) == [
            *range(time, time + cells.total)
        ]


@pytest.mark.mpi
def test_a_job_reads_its_own_series_while_it_writes(mesh, shared_tmp):
    results = []
    with parmesh.Series(shared_tmp / "run.med", mesh) as series:
        for order in (1, 2, 3):
            series.add(flat(mesh, "A", order))
            results.append(parmesh.read_result(shared_tmp / "run.med", mesh))
            assert (results[-1].field("A", order).values == order).all()
    with pytest.raises(parmesh.InputError, match="read it again"):
        results[0].field("A")


def test_the_file_is_that_of_write(mesh, out):
    """Groups, complex values and frequencies too."""
    result, other = parmesh.Result(mesh, "MODES"), out.with_stem("other")
    with parmesh.Series(out, mesh, "MODES") as series:
        for mode in (2, 5):
            field = parmesh.Field(mesh, "DEPL", mesh.nodes.coords * (mode + 1j))
            for each in (series, result):
                each.add(field, mode, frequency=10.0 * mode, mode=mode)
    parmesh.write(other, mesh, results=result)

    def content(path):
        found = {}

        def note(name, item):
            found[name] = {key: np.asarray(value).tolist() for key, value in item.attrs.items()}
            found[name][""] = isinstance(item, h5py.Dataset) and item[...].tolist()

        with h5py.File(path) as file:
            file.visititems(note)
        return found

    assert content(out) == content(other)


@pytest.mark.mpi
def test_wrong_steps_are_refused_on_all_ranks_and_the_series_goes_on(comm, mesh, whole, out):
    field = flat(mesh, "A", 1)
    on_cells = parmesh.Field(mesh, "A", np.ones(len(mesh.cells)), location="cells")
    with parmesh.Series(out, mesh) as series:
        series.add(field, 5, time=1)
        wrong = [
            ("time=1.0 already", field, {"time": 1}),
            ("but 4 follows 5", field, {"time": 2, "order": 4}),
            ("same location", on_cells, {"time": 2}),
            ("two fields", [field, field], {"time": 2}),
            ("in a list", field, {"order": field}),
            ("give a Field", field.values if comm.rank == comm.size - 1 else field, {"time": 2}),
            ("give a Field", [], {"time": 2}),
            ("another mesh", flat(whole, "A", 1), {"time": 2}),
            ("finite", field, {"time": np.nan}),
        ]
        if out.suffix == ".vtkhdf":
            wrong += [("ascend in time", field, {"time": 0}), ("ascend in time", field, {})]
        if comm.size > 1:
            wrong.append(("same on every rank", field, {"time": 2 + comm.rank}))
            wrong.append(("same on every rank", field, {"time": 2, "order": comm.rank + 6}))
        for message, fields, step in wrong:
            with pytest.raises(parmesh.OptionError, match=message):
                series.add(fields, **step)
        series.add(flat(mesh, "A", 2), time=2)
    with pytest.raises(parmesh.OutputError, match="is closed"):
        series.add(field, time=3)
    assert comm.rank or stored_values(out, whole) == {1: {"A": 1}, 2: {"A": 2}}


def test_files_that_cannot_be_a_series(mesh, source, shared_tmp):
    with pytest.raises(parmesh.OptionError, match="write MED or VTKHDF"):
        parmesh.Series(shared_tmp / "a.msh", mesh)
    with pytest.raises(parmesh.OutputError, match="replace the input"):
        parmesh.Series(source, mesh)
    assert os.listdir(shared_tmp) == ["in.med"]
    with parmesh.Series(shared_tmp / "a.med", mesh) as series:
        series.add(flat(mesh, "A/B", 1))
        with pytest.raises(parmesh.OutputError, match="both be named"):
            series.add(flat(mesh, "A_B", 1))
        parmesh.write(shared_tmp / "a.med", mesh)
        with pytest.raises(parmesh.OutputError, match="removed or replaced"):
            series.add(flat(mesh, "C", 1))


@pytest.mark.mpi
def test_a_restart_keeps_the_earlier_steps(comm, mesh, whole, out, recwarn):
    for run_number in (1, 2, 3):
        with parmesh.Series(out, mesh, overwrite=run_number == 3) as series:
            series.add(flat(mesh, "A", run_number), time=0)
    if comm.rank == 0:
        (alarm,) = (str(each.message) for each in recwarn if each.category is parmesh.MeshAlarm)
        (kept,) = out.parent.glob("run.old*")
        assert f"kept as run.old1{out.suffix}" in alarm
        assert [stored_values(path, whole) for path in (kept, out)] == [
            {0: {"A": n}} for n in (1, 3)
        ]


def test_an_alarm_is_given_once(mesh, out):
    with pytest.warns(parmesh.MeshAlarm) as given, parmesh.Series(out, mesh) as series:
        for _ in range(3):
            series.add(flat(mesh, "IDS", 2**60 + 1))
    assert ["beyond 2^53 of field IDS" in str(alarm.message) for alarm in given] == [True]


@pytest.mark.mpi
def test_a_full_disk_keeps_the_finished_steps(comm, mesh, whole, out, monkeypatch):
    def full(_descriptor):
        raise OSError(errno.ENOSPC, "")

    with parmesh.Series(out, mesh) as series:
        add_step(series, mesh, 1)
        with monkeypatch.context() as patch, pytest.raises(parmesh.OutputError, match="No space"):
            patch.setattr(os, "fsync", full)
            add_step(series, mesh, 2)
        with pytest.raises(parmesh.OutputError, match="an earlier step"):
            add_step(series, mesh, 3)
    assert comm.rank or checked_steps(out, whole) == 1


def test_the_file_is_whole_in_the_middle_of_every_write(mesh, whole, out, monkeypatch):
    pwrite, seen, calls = os.pwrite, [], []

    def write_half(descriptor, data, address):
        """Only the superblock is written whole, being less than a sector."""
        calls.append("data" if address else "superblock")
        size = out.stat().st_size
        pwrite(descriptor, data[: len(data) // 2 if address else None], address)
        # A write at the very end leaves all earlier bytes as they were, so few such are checked.
        if address < size or len(calls) % 8 == 1:
            seen.append(checked_steps(shutil.copy(out, out.with_stem("killed")), whole))
        return pwrite(descriptor, data, address)

    with parmesh.Series(out, mesh) as series:
        monkeypatch.setattr(os, "pwrite", write_half)
        monkeypatch.setattr(os, "fsync", lambda _: calls.append("fsync"))
        for order in (1, 2):
            add_step(series, mesh, order)
            assert seen == [order - 1] * (len(seen) - 1) + [order]
            assert calls == ["data"] * (len(calls) - 3) + ["fsync", "superblock", "fsync"]
            assert len(calls) > 20
            del seen[:], calls[:]


def test_a_job_that_is_killed(source, whole, out):
    program = sys.executable, "-m", "support.series", source, out, 100, 300
    path = os.pathsep.join([str(ROOT / "tests"), os.environ.get("PYTHONPATH", "")])
    done = run(*program, ranks=2, env={"PYTHONPATH": path})
    finished = [line for line in done.stdout.splitlines() if line.isdecimal()]
    assert done.returncode and 3 < len(finished) < 100
    assert checked_steps(out, whole) == len(finished)


def test_late_steps_take_no_more_room_or_memory(mesh, whole, out, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    field, sizes, memory = flat(mesh, "A", 0), [], []
    with parmesh.Series(out, mesh) as series:
        for time in range(121):
            if time == 70:
                tracemalloc.start()
            field.values[:] = time
            series.add(field, time=time)
            if time % 40 == 0:
                gc.collect()
                # Python keeps the last few thousand names of attributes that C code has made.
                getattr(sys, "_clear_internal_caches", sys._clear_type_cache)()
                sizes.append(out.stat().st_size)
                memory.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[3] - sizes[2] < 1.5 * (sizes[1] - sizes[0])
    assert memory[3] - memory[2] < 3000
    assert stored_values(out, whole) == {time: {"A": time} for time in range(121)}
