"""Results as other programs and older versions of MED write them."""

import ctypes
import ctypes.util

import h5py
import numpy as np
import pytest

import parmesh
from parmesh.formats.med.field_entry import split_name
from support.med_fields import analytic, assert_analytic, covered, make_field, write_result
from support.med_files import write_med
from support.models import box

pytestmark = pytest.mark.filterwarnings("error::parmesh.MeshAlarm")

MODEL = box(3, 2, 2, "TETRA4")
# The tetrahedra as MED has them.
TETRAHEDRA = MODEL.blocks["TETRA4"][:, [0, 2, 1, 3]]
POINTS = MODEL.coords[TETRAHEDRA]


def result_of(path):
    return parmesh.read_result(path, parmesh.read(path))


@pytest.mark.parametrize(
    ("stored", "names"),
    [
        ("RESU____DEPL", ("RESU", "DEPL")),
        ("THERDEP_TEMP", ("THERDEP", "TEMP")),
        ("0000000bSIEF_ELNO", ("0000000b", "SIEF_ELNO")),
        ("U1______DEPL____________________", ("U1", "DEPL")),
        ("RESU____DEPL____________PS1", ("RESU", "PS1_DEPL")),
        ("RESU____my field", ("RESU", "my field")),
        ("Temperature_de_bord", ("", "Temperature_de_bord")),
        ("SIEF_ELNO", ("", "SIEF_ELNO")),
    ],
)
def test_code_asters_names(stored, names):
    assert split_name(stored) == names


def test_meshio(tmp_path):
    meshio = pytest.importorskip("meshio")
    on_cells = {where: [analytic(where, POINTS, 0.0)] for where in ("cells", "cell_nodes")}
    on_nodes = {"nodes": analytic("nodes", MODEL.coords, 0.0)}
    cells = [("tetra", TETRAHEDRA)]
    meshio.write(tmp_path / "a.med", meshio.Mesh(MODEL.coords, cells, on_nodes, on_cells))
    # The copy keeps meshio's title, but has MED's layout.
    result = result_of(tmp_path / "a.med")
    parmesh.write(tmp_path / "b.med", result.mesh, results=result)
    for each in (result, result_of(tmp_path / "b.med")):
        for where in ("nodes", "cells", "cell_nodes"):
            assert each.fields[where].location == where
            assert_analytic(each.field(where), 0.0)


@pytest.fixture
def gmsh():
    try:
        import gmsh
    except (ImportError, OSError):
        pytest.skip("Gmsh cannot be loaded")
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()


def test_gmsh(tmp_path, gmsh):
    gmsh.model.add("cube")
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.5)
    gmsh.model.mesh.generate(3)
    tags, coords, _ = gmsh.model.mesh.getNodes()
    coords, view = coords.reshape(-1, 3), gmsh.view.add("speed")
    kept = covered(coords)
    values = analytic("nodes", coords[kept], 0.5).ravel()
    gmsh.view.addHomogeneousModelData(view, 0, "cube", "NodeData", tags[kept], values, 0.5, 3)
    gmsh.view.write(view, str(tmp_path / "a.med"))
    result = result_of(tmp_path / "a.med")
    info = result.fields["speed"]
    assert ([step.time for step in info.steps], len(set(info.components))) == ([0.5], 3)
    assert_analytic(result.field("speed"), 0.5, partial=True)


@pytest.mark.parametrize("location", ["nodes", "cells", "cell_nodes"])
def test_gmsh_reads_ours(tmp_path, gmsh, location):
    mesh = parmesh.read(write_med(tmp_path / "a.med", MODEL))
    result = parmesh.Result(mesh)
    for time in (0.5, 1.5):
        result.add(make_field(mesh, "F", location, time, partial=time > 1), time=time)
    parmesh.write(tmp_path / "b.med", mesh, results=result)
    gmsh.open(str(tmp_path / "b.med"))
    (view,) = gmsh.view.getTags()
    for step, order in enumerate((1, 2)):
        _, tags, rows, time, _ = gmsh.view.getModelData(view, step)
        assert len(tags) == result.field("F", order).defined[:, 0].sum()
        for tag, row in zip(tags, rows, strict=True):
            nodes = [tag] if location == "nodes" else gmsh.model.mesh.getElement(tag)[1]
            points = np.array([gmsh.model.mesh.getNode(node)[0] for node in nodes])
            expected = analytic(location, points if location == "nodes" else points[None], time)
            np.testing.assert_allclose(row, expected.ravel(), atol=1e-9)


@pytest.mark.parametrize(("kind", "code"), [("Int32", 24), ("Int64", 26), ("Float", 4)])
def test_integers_and_single_precision_in_med_3(tmp_path, kind, code):
    import medcoupling as mc

    path = str(write_med(tmp_path / "a.med", MODEL))
    field = getattr(mc, f"MEDCouplingField{kind}")(mc.ON_NODES)
    field.setName("N")
    field.setMesh(mc.MEDFileUMesh(path)[0])
    values = list(range(-5, len(MODEL.coords) - 5))
    field.setArray(getattr(mc, f"DataArray{kind}")(values))
    step = getattr(mc, f"MEDFile{kind}Field1TS")()
    step.setFieldNoProfileSBT(field)
    step.write(path, 0)
    mc.MEDFileData(path).write33(str(tmp_path / "old.med"), 2)
    result = result_of(tmp_path / "old.med")
    assert result.field("N").values[:, 0].tolist() == values

    parmesh.write(tmp_path / "b.med", result.mesh, results=result)
    (again,) = mc.MEDFileFields(str(tmp_path / "b.med"))[0]
    assert type(again).__name__ == type(step).__name__
    assert again.getUndergroundDataArray().getValues() == values
    with h5py.File(tmp_path / "b.med") as file:
        assert file["CHA/N"].attrs["TYP"] == code


def test_gauss_points_that_lie_on_the_nodes(tmp_path):
    """So code_aster once stored its ELNO fields."""
    import medcoupling as mc

    path = str(write_result(tmp_path / "a.med", MODEL, {}))
    field = mc.MEDCouplingFieldDouble(mc.ON_GAUSS_PT)
    field.setName("RESU____SIEF_ELNO")
    field.setMesh(mc.MEDFileUMesh(path)[0])
    corners, turn = np.array([[0, 1, 0], [0, 0, 1], [0, 0, 0], [1, 0, 0]], float), [1, 2, 3, 0]
    rule = corners.ravel().tolist(), corners[turn].ravel().tolist(), [1.0] * 4
    field.setGaussLocalizationOnType(mc.NORM_TETRA4, *rule)
    values = analytic("cell_nodes", POINTS, 0.0)[:, turn]
    field.setArray(mc.DataArrayDouble(values.ravel().tolist(), values.size // 3, 3))
    mc.WriteFieldUsingAlreadyWrittenMesh(path, field)
    found = result_of(path).field("SIEF_ELNO")
    expected = analytic("cell_nodes", MODEL.coords[MODEL.blocks["TETRA4"]], 0.0)
    np.testing.assert_allclose(found.values["TETRA4"], expected)
    assert np.isnan(found.values["TRIA3"]).all()


def write_med_2(path, library):
    """With the calls of MED 2.3, which the MED library still has."""

    def call(name, *arguments):
        arguments = [a.ctypes if isinstance(a, np.ndarray) else a for a in arguments]
        assert getattr(library, name)(file, *arguments) >= 0

    library.MEDouvrir.restype = ctypes.c_int64
    file = ctypes.c_int64(library.MEDouvrir(bytes(path), 3))
    names, cells = b"A".ljust(16) + b"B".ljust(16) + b"C".ljust(16), TETRAHEDRA + 1
    cells = np.ascontiguousarray(cells, np.int32)
    call("MEDmaaCr", b"M", 3, 0, b"")
    call("MEDcoordEcr", b"M", 3, MODEL.coords, 0, len(MODEL.coords), 0, names, names)
    call("MEDconnEcr", b"M", 3, cells, 0, len(cells), 0, 304, 0)
    for where, (entity, shape) in {
        "nodes": (3, 0),
        "cells": (0, 304),
        "cell_nodes": (4, 304),
    }.items():
        name, points = where.encode(), POINTS if shape else MODEL.coords
        rows = np.flatnonzero(covered(points))
        call("MEDchampCr", name, 6, names, b" " * 48, 3)
        call("MEDprofilEcr", (rows + 1).astype(np.int32), len(rows), name)
        for number, profile in ((1, b""), (2, name)):
            values = np.ascontiguousarray(analytic(where, points, number / 4))
            rule = b"MED_GAUSS_ELNO" * (where == "cell_nodes")
            # The values of all entries are passed, and the profile picks from them.
            about = values.size // 3, rule, 0, profile, int(bool(profile)), entity, shape
            when = number, b"s", ctypes.c_double(number / 4), -1
            call("MEDchampEcr", b"M", name, values, 0, *about, *when)
    call("MEDfermer")


def test_med_2_with_profiles(tmp_path):
    found = ctypes.util.find_library("medC")
    if not found or not hasattr(library := ctypes.CDLL(found), "MEDchampEcr"):
        pytest.skip("the MED library with its version 2 calls is not installed")
    write_med_2(tmp_path / "a.med", library)
    with h5py.File(tmp_path / "a.med") as file:
        assert file["INFOS_GENERALES"].attrs["MAJ"] == 2
    result = result_of(tmp_path / "a.med")
    for where in ("nodes", "cells", "cell_nodes"):
        assert [step.time for step in result.fields[where].steps] == [0.25, 0.5]
        assert_analytic(result.field(where, 1), 0.25)
        assert_analytic(result.field(where, 2), 0.5, partial=True)
