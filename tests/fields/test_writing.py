"""Fields through `write`, `split` and `merge`, as MEDCoupling sees them."""

import shutil

import h5py
import numpy as np
import pytest
from mpi4py import MPI

import parmesh
from parmesh.cli.result_listing import list_results
from parmesh.formats.hdf5 import sink
from support.med_fields import (
    FIELDS,
    STEPS,
    analytic,
    assert_analytic,
    assert_stored,
    make_field,
    stored_steps,
    write_result,
)
from support.med_files import write_med
from support.models import box, every_type
from support.running import run

pytestmark = pytest.mark.filterwarnings("error::parmesh.MeshAlarm")

TWO_STEPS = {order: STEPS[order] for order in (0, 4)}


def analytic_result(mesh):
    result = parmesh.Result(mesh)
    for order, time in TWO_STEPS.items():
        for name, (location, partial) in FIELDS.items():
            result.add(make_field(mesh, name, location, time, partial), order, time=time)
    return result


@pytest.fixture
def mesh(shared_tmp, on_root):
    path = on_root(write_med, shared_tmp / "box.med", box(3, 3, 2))
    return parmesh.read(path, partitioner="ptscotch")


@pytest.mark.mpi
@pytest.mark.parametrize("partitioner", ["sans", "ptscotch"])
def test_arrays_on_every_cell_type(shared_tmp, on_root, partitioner):
    path = on_root(write_med, shared_tmp / "types.med", every_type())
    mesh = parmesh.read(path, partitioner=partitioner)
    parmesh.write(shared_tmp / "out.med", mesh, results=analytic_result(mesh))
    on_root(assert_stored, shared_tmp / "out.med", steps=TWO_STEPS)


@pytest.mark.mpi
def test_the_same_file_from_any_count_of_ranks(mesh, shared_tmp, on_root, monkeypatch):
    def contents(name):
        found = {}
        with h5py.File(shared_tmp / name) as file:
            file.visititems(
                lambda name, item: found.update(
                    {name: (dict(item.attrs), hasattr(item, "shape") and item[()].tobytes())}
                )
            )
        return found

    def alone():
        whole = parmesh.read(shared_tmp / "box.med", comm=MPI.COMM_SELF)
        parmesh.write(shared_tmp / "alone.med", whole, results=analytic_result(whole))

    on_root(alone)
    monkeypatch.setattr(sink, "PIECE_BYTES", 1000)
    parmesh.write(shared_tmp / "all.med", mesh, results=analytic_result(mesh))
    assert on_root(lambda: contents("alone.med") == contents("all.med"))


@pytest.mark.mpi
@pytest.mark.parametrize("parts", [None, 5])
def test_split_and_merge_carry_a_files_fields(comm, shared_tmp, on_root, parts):
    path = on_root(write_result, shared_tmp / "in.med", box(4, 3, 2), steps=TWO_STEPS)
    folder, merged = shared_tmp / "parts", shared_tmp / "merged.med"
    parmesh.split(path, folder, parts=parts)
    for part in range(comm.rank, parts or comm.size, comm.size):
        assert_stored(folder / f"{part}.med", steps=TWO_STEPS)
    parmesh.merge(folder, merged)
    on_root(assert_stored, merged, steps=TWO_STEPS)
    assert on_root(lambda: stored_steps(merged)["RESU____TEMP", 4][1][0]) == "A [m]"

    from_parts, whole = parmesh.read(folder, partitioner="ptscotch"), parmesh.read(path)
    for where, mesh in ((path, from_parts), (folder, from_parts), (folder, whole)):
        result = parmesh.read_result(where, mesh)
        for name, (_, partial) in FIELDS.items():
            assert_analytic(result.field(name, 4), 0.5, partial)


@pytest.mark.mpi
def test_a_result_that_was_read_keeps_its_units_and_its_file(shared_tmp, on_root, mesh):
    path = on_root(write_result, shared_tmp / "in.med", box(3, 3, 2), steps=TWO_STEPS)
    result, out = parmesh.read_result(path, mesh), shared_tmp / "out.med"
    with pytest.raises(parmesh.OutputError, match="input"):
        parmesh.write(path, mesh, results=result)
    parmesh.write(out, mesh, results=result)
    on_root(assert_stored, out, steps=TWO_STEPS)
    assert on_root(lambda: stored_steps(out)["RESU____TEMP", 4][1][0]) == "A [m]"


@pytest.mark.mpi
@pytest.mark.parametrize("location", ["nodes", "cells", "cell_nodes"])
def test_what_med_lacks_survives_write_split_and_merge(mesh, shared_tmp, on_root, location):
    """Complex values, missing components, an empty step, and all the access variables."""
    real = make_field(mesh, "U", location, 1.0)
    values = real.values
    values = (
        {k: v * 1j + 2 for k, v in values.items()} if location == "cell_nodes" else values * 1j + 2
    )
    ids = (mesh.nodes if location == "nodes" else mesh.cells).global_ids
    options = {
        "location": location,
        "components": ["A", "B", "C"],
        "defined": ids[:, None] % [2, 3, 4] > 0,
    }
    field = parmesh.Field(mesh, "U", values, **options)
    result = parmesh.Result(mesh, "harmonic response")
    result.add(field, 3, frequency=50.0, mode=2, case="wind", angle=30, node_component="N12 DX")
    result.add(parmesh.Field(mesh, "U", values, **options | {"defined": []}), 7, frequency=60.0)

    direct, merged = shared_tmp / "direct.med", shared_tmp / "merged.med"
    parmesh.write(direct, mesh, results=result)
    parmesh.split(mesh, shared_tmp / "parts", results=result)
    parmesh.merge(shared_tmp / "parts", merged)
    for path in (direct, merged):
        again = parmesh.read_result(path, mesh)
        assert (again.name, again.fields) == (result.name, result.fields)
        np.testing.assert_equal(again.field("U", 3).values, field.values)
        np.testing.assert_equal(again.field("U", 3).defined, field.defined)
        assert not again.field("U", 7).defined.any()

        time, names, pieces = on_root(stored_steps, path)["harmonic response_U", 3]
        assert (time, names[:3]) == (50.0, ("A.re", "A.im", "B.re"))
        for _, points, rows, stored in pieces:
            there = ~np.isnan(stored[..., 1::2])
            assert 0.5 < there.mean() < 1
            assert (stored[..., ::2][there] == 2).all()
            expected = analytic(location, points[rows], 1.0)
            np.testing.assert_allclose(stored[..., 1::2][there], expected[there], atol=1e-9)


def test_a_loose_field_has_no_time_step(mesh, shared_tmp):
    parmesh.write(shared_tmp / "out.med", mesh, results=make_field(mesh, "T", "nodes", 0.0))
    assert_stored(shared_tmp / "out.med", {"T": ("nodes", False)}, {-1: 0.0}, "")
    assert list(list_results([parmesh.read_result(shared_tmp / "out.med", mesh)])) == [
        "Fields of no result",
        "  T, at nodes: A B C",
        "    order number (NUME_ORDRE) -1, no time step",
    ]


def test_names_that_med_cannot_hold(mesh, shared_tmp):
    name, components = "../a/" + "é" * 40, ["a component with a long name", "../b"]
    field = parmesh.Field(mesh, name, mesh.nodes.coords[:, :2], components=components)
    with pytest.warns(parmesh.MeshAlarm, match="for other programs") as alarms:
        parmesh.write(shared_tmp / "out.med", mesh, results=field)
    assert len(alarms) == 2
    assert list(stored_steps(shared_tmp / "out.med")) == [(".._a_" + "é" * 29, -1)]
    again = parmesh.read_result(shared_tmp / "out.med", mesh).field(name)
    assert again.components == tuple(components)

    twin = parmesh.Field(mesh, name + "2", mesh.nodes.coords)
    with pytest.raises(parmesh.OutputError, match="2 fields would be named"):
        parmesh.write(shared_tmp / "twins.med", mesh, results=[field, twin])
    assert not (shared_tmp / "twins.med").exists()


def test_results_that_cannot_be_written(mesh, shared_tmp):
    field, out = make_field(mesh, "T", "nodes", 0.0), shared_tmp / "out.med"
    far = parmesh.Result(mesh)
    far.add(field, 2**31)
    other = make_field(parmesh.read(shared_tmp / "box.med"), "T", "nodes", 0.0)
    cases = {"32 bits": far, "two fields": [field, field], "another mesh": other, "str": "T"}
    for message, results in cases.items():
        with pytest.raises(parmesh.ParmeshError, match=message):
            parmesh.write(out, mesh, results=results)
    assert not out.exists()


@pytest.mark.skipif(not shutil.which("mdump"), reason="the MED tools are not installed")
def test_the_med_tools_read_every_step(mesh, shared_tmp):
    path = shared_tmp / "out.med"
    parmesh.write(path, mesh, results=analytic_result(mesh))
    assert "non conforme" not in run("medconforme", path).stdout
    dump = run("mdump", path, "NODALE", "FULL_INTERLACE", "1", errors="replace")
    assert dump.returncode == 0
    assert "rreur" not in dump.stdout + dump.stderr
    # A dataset for each step, at nodes or on each of two cell types.
    assert dump.stdout.count("- Valeurs :") == len(TWO_STEPS) * (2 + 4 * 2)
