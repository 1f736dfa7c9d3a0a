"""One file, with the same bytes, from any ranks and any partition."""

import warnings

import numpy as np
import pytest
from mpi4py import MPI

import parmesh
from parmesh.aster import _F, DEFI_FICHIER, IMPR_RESU
from parmesh.formats.views import records, spool, writer
from support.med_files import write_med
from support.models import Model, box, every_type
from support.post import TENSOR, field, history

pytestmark = pytest.mark.mpi

MODELS = {
    "every type": every_type,
    "tetrahedra": lambda: box(3, 3, 2, "TETRA4"),
    "one cell": lambda: Model(np.eye(3), {"SEG2": np.array([[0, 1]])}, {}, {"ALL": [0]}),
}


def files_and_alarms(mesh, folder):
    """What several calls write and warn of, on rank 0 of the mesh."""
    nodes, cells, result = mesh.nodes, mesh.cells, parmesh.Result(mesh)
    for time in (1.0, 2.0):
        result.add(field(mesh, "DEPL", ["DX", "DY"], time=time), time=time)
    corners = np.zeros(len(nodes), int)
    for kind, block in cells.blocks.items():
        corners[block[:, : 4 if kind == "TETRA10" else None]] = 1
    nodes.halo.accumulate(corners)
    result.add(field(mesh, "CORNERS", ["P"], defined=corners > 0))
    result.add(field(mesh, "SOME", ["T"], defined=nodes.global_ids % 7 > 0))
    result.add(field(mesh, "FEW", ["E"], "cell_nodes", defined=cells.global_ids % 3 == 0))
    result.add(parmesh.Field(mesh, "ID", cells.global_ids, location="cells"))
    calls = [
        (result, {}),
        (field(mesh, "S", TENSOR, "cell_nodes"), {"kind": "tensor_3d", "components": TENSOR}),
        (result, {"fields": "DEPL", "groups": next(iter(cells.groups)), "version": 1.0}),
        (result, {"fields": "ID", "cells": cells.total}),
        (mesh, {"version": 1.0}),
    ]
    path, found = folder / "out.pos", []
    for data, options in calls:
        with warnings.catch_warnings(record=True) as alarms:
            warnings.simplefilter("always", parmesh.MeshAlarm)
            parmesh.write_post(path, data, **options)
        if mesh.comm.rank == 0:
            found.append((path.read_bytes(), [str(alarm.message) for alarm in alarms]))
    return found


@pytest.mark.parametrize("name", MODELS)
def test_the_bytes_and_alarms_are_those_of_one_rank(name, comm, on_root, shared_tmp, monkeypatch):
    path = on_root(write_med, shared_tmp / "mesh.med", MODELS[name]())
    wanted = []
    if comm.rank == 0:
        wanted = files_and_alarms(parmesh.read(path, comm=MPI.COMM_SELF, check=False), shared_tmp)
    monkeypatch.setattr(records, "WINDOW_BYTES", 40_000)
    monkeypatch.setattr(spool, "MEMORY_BYTES", 5_000)
    for options in (
        {},
        {"partitioner": "ptscotch"},
        {"partitioner": "ptscotch", "ghost_layers": 0},
    ):
        assert files_and_alarms(parmesh.read(path, check=False, **options), shared_tmp) == wanted


@pytest.fixture
def mesh(on_root, shared_tmp):
    path = on_root(write_med, shared_tmp / "mesh.med", box(4, 3, 3, "TETRA4"))
    return parmesh.read(path, partitioner="ptscotch")


def test_the_file_is_made_in_bounded_pieces(mesh, shared_tmp, monkeypatch):
    sizes = []
    monkeypatch.setattr(records, "WINDOW_BYTES", 20_000)
    monkeypatch.setattr(writer, "write_stream", lambda *given: sizes.extend(map(len, given[2])))
    parmesh.write_post(shared_tmp / "out.pos", history(mesh), fields="DEPL")
    assert max(sizes) <= 20_000
    assert mesh.comm.rank > 0 or sum(sizes) > 100_000


def test_a_fault_on_one_rank_is_raised_on_all(mesh, comm, shared_tmp):
    path, values, last = shared_tmp / "out.pos", field(mesh, "T", ["T"]), comm.rank == comm.size - 1
    with pytest.raises(parmesh.OptionError, match="kind cannot be"):
        parmesh.write_post(path, values, kind="wrong" if last else None)
    with pytest.raises(parmesh.OptionError, match="cannot be written"):
        parmesh.write_post(path, [None] * last + [values])
    with pytest.raises(parmesh.OptionError, match="no keyword WRONG"):
        IMPR_RESU(FORMAT="GMSH", RESU=_F(CHAM_GD=values, **({"WRONG": 1} if last else {})))
    with pytest.raises(parmesh.OutputError, match="cannot be written"):
        parmesh.write_post(path / "out.pos", values)
    if comm.size > 1:
        with pytest.raises(parmesh.OptionError, match="same on every rank"):
            parmesh.write_post(path, values, groups="BASE" if last else "SOLID")
    assert not path.exists()


def test_calls_on_one_unit_add_up_to_one_file(mesh, comm, shared_tmp):
    fields = [field(mesh, name, ["X"]) for name in "AB"]
    unit = DEFI_FICHIER(FICHIER=shared_tmp / "unit.pos")
    for each in fields:
        IMPR_RESU(FORMAT="GMSH", UNITE=unit, RESU=_F(CHAM_GD=each))
    DEFI_FICHIER(ACTION="LIBERER", UNITE=unit)
    parmesh.write_post(shared_tmp / "both.pos", fields)
    assert (shared_tmp / "unit.pos").read_bytes() == (shared_tmp / "both.pos").read_bytes()
