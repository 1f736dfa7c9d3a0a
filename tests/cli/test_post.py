"""`parmesh post`, on files that MEDCoupling wrote."""

import medcoupling as mc
import numpy as np
import pytest

import parmesh
from parmesh.cli import main
from support.corpus import CORPUS, needs_corpus
from support.med_files import medcoupling_mesh, write_med
from support.models import box
from support.post import TENSOR, analytic, assert_analytic
from support.running import messages, run_parmesh
from support.views import opened, read_views

TIMES = [0.5, 1.0, 4.0]


def write_fields(path, mesh, result="RESU____"):
    """DEPL at nodes and SIEF_ELNO on the volumes, in MED's own node order."""
    cells = mesh.getMeshAtLevel(0)
    coords = cells.getCoords().toNumPyArray()
    corners = mc.MEDCoupling1SGTUMesh(cells).getNodalConnectivity().toNumPyArray()
    for name, where, points, components in (
        ("DEPL", mc.ON_NODES, coords, ["DX", "DY", "DZ", "DRX"]),
        ("SIEF_ELNO", mc.ON_GAUSS_NE, coords[corners], list(TENSOR)),
    ):
        steps = mc.MEDFileFieldMultiTS()
        for order, time in enumerate(TIMES, 1):
            values = mc.DataArrayDouble(analytic(points, len(components), time))
            values.setInfoOnComponents(components)
            field = mc.MEDCouplingFieldDouble(where)
            field.setName(result + name)
            field.setMesh(cells)
            field.setArray(values)
            field.setTime(time, order, order)
            steps.appendFieldNoProfileSBT(field)
        steps.write(str(path), 0)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    path, mesh = tmp_path_factory.mktemp("post") / "result.med", medcoupling_mesh(box(3, 2, 2))
    mesh.write(str(path), 2)
    write_fields(path, mesh)
    return path


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.pos"


def post(*arguments):
    return main(["post", *map(str, arguments)])


def test_all_fields_are_written_by_default_whatever_the_ranks(source, out):
    done = run_parmesh("post", source, "-o", out, "--strict", ranks=3)
    assert (done.returncode, done.stdout, messages(done)) == (0, "", [])
    views, shared = read_views(out), out.read_bytes()
    wanted = {"RESU_DEPL_VECTEUR": [0, 1, 2], "RESU_DEPL_DRX": [3]}
    wanted |= {f"RESU_SIEF_ELNO_{name}": [at] for at, name in enumerate(TENSOR)}
    assert list(views) == list(wanted)
    for name, places in wanted.items():
        assert (views[name].times, views[name].counts["HEXA8"]) == (TIMES, 12)
        assert_analytic(views[name], places, TIMES)
    assert post(source, "-o", out) == 0
    assert out.read_bytes() == shared


def test_list_shows_fields_components_and_steps(source, capsys):
    assert post(source, "--list") == 0
    text = capsys.readouterr().out
    for part in ("RESU", "DEPL", "DX DY DZ DRX", "SIEF_ELNO", "(NUME_ORDRE) 3, time (INST) 4.0"):
        assert part in text


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (
            "--results RESU --fields DEPL --orders 1 --orders 3",
            {"fields": "DEPL", "orders": [1, 3]},
        ),
        ("--times 3.7 --precision 0.4 --criterion absolute", {"orders": 3}),
        ("--cells M7 9 --groups BASE", {"cells": [1, 2, 3, 4, 5, 6, 7, 9]}),
        (
            "--kind vector_2d --components DY DX --version 1.0",
            {"kind": "vector_2d", "components": ["DY", "DX"], "version": 1.0},
        ),
    ],
)
def test_flags_are_the_options(source, out, tmp_path, flags, options):
    assert post(source, "-o", out, *flags.split()) == 0
    result = parmesh.read_result(source, parmesh.read(source))
    parmesh.write_post(tmp_path / "wanted.pos", result, **options)
    assert out.read_bytes() == (tmp_path / "wanted.pos").read_bytes()


@pytest.mark.parametrize(
    "flags",
    [
        "--variable frequency --frequencies 4",
        "--variable mode --modes 3",
        "--variable angle --angles 4",
    ],
)
def test_steps_may_be_other_than_times(source, out, flags):
    assert post(source, "-o", out, "--components", "DRX", *flags.split()) == 0
    assert_analytic(read_views(out)["RESU_DEPL_DRX"], [3], [4.0])


def test_cases_static_modes_and_complex_parts(source, out, tmp_path):
    mesh, path = parmesh.read(source), tmp_path / "cases.med"
    result = parmesh.Result(mesh, "R")
    for at in (1, 2):
        values = parmesh.Field(mesh, "P", analytic(mesh.nodes.coords, 2, at) @ [1, 1j])
        result.add(values, case=f"C{at}", node_component=f"N{at} DX")
    parmesh.write(path, mesh, results=result)
    assert post(path, "-o", out, "--cases", "C2", "--part", "real") == 0
    assert_analytic(read_views(out)["R_P_P"], [0], [2])
    assert post(path, "-o", out, "--node-components", "N1 DX", "--part", "imaginary") == 0
    assert_analytic(read_views(out)["R_P_P"], [1], [1])


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--times 2", 1, "result.med: no step has time (INST) 2.0"),
        ("--results OTHER", 1, "the file holds 'RESU'"),
        ("--kind vector_3d", 2, "needs 3"),
        ("--times 1 --orders 1", 2, "give only one"),
        ("--version 2", 2, "use one of: 1.2, 1.0"),
        ("--mesh-only --times 1", 2, "leave out the selection"),
        ("--list", 2, "not allowed with"),
    ],
)
def test_refusals(source, out, capsys, flags, status, message):
    assert post(source, "-o", out, *flags.split()) == status
    assert message in capsys.readouterr().err
    assert not out.exists()


def test_a_file_without_fields(tmp_path, out, capsys):
    path = write_med(tmp_path / "mesh.med", box(1, 1, 1))
    assert post(path, "--list") == 0
    assert post(path, "-o", out) == 1
    printed = capsys.readouterr()
    assert printed.out == "No field on mesh MESH\n"
    assert "--mesh-only" in printed.err
    assert post(path, "-o", out, "--mesh-only", "--version", "1.0") == 0
    with opened(out) as gmsh:
        assert [len(tags) for tags in gmsh.model.mesh.getElements()[1]] == [2, 6]


def test_the_mesh_may_lie_in_another_file(source, out, tmp_path, capsys):
    path = tmp_path / "fields.med"
    write_fields(path, medcoupling_mesh(box(3, 2, 2)))
    assert post(path, "-o", out) == 1
    assert "--mesh" in capsys.readouterr().err
    assert post(path, "--mesh", source, "-o", out) == 0
    assert_analytic(read_views(out)["RESU_SIEF_ELNO_SIXY"], [3], TIMES)


def test_the_first_mesh_with_fields_is_taken(tmp_path, out, capsys):
    path = tmp_path / "three.med"
    for size, name in enumerate("ABC", 1):
        mesh = medcoupling_mesh(box(size, 1, 1), name)
        mesh.write(str(path), 0)
        if name != "A":
            write_fields(path, mesh, f"{name}_______")
    assert post(path, "-o", out, "--strict") == 3
    assert "not those on 'C'; choose a mesh with --name" in capsys.readouterr().err
    assert post(path, "-o", out, "--name", "C", "--append", "--strict") == 0
    views = read_views(out)
    assert [views[f"{name}_DEPL_DRX"].counts["HEXA8"] for name in "BC"] == [2, 3]


def test_a_folder_of_parts_gives_the_same_file(source, out, tmp_path):
    assert main(["split", str(source), "-o", str(tmp_path / "parts"), "--parts", "3"]) == 0
    assert post(tmp_path / "parts", "-o", out) == 0
    assert post(source, "-o", tmp_path / "whole.pos") == 0
    assert out.read_bytes() == (tmp_path / "whole.pos").read_bytes()


def test_paraview_gets_the_selected_fields_and_steps(source, tmp_path, capsys):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOHDF import vtkHDFReader

    path = tmp_path / "out.vtkhdf"
    assert post(source, "-o", path, "--groups", "BASE") == 2
    assert "leave out groups" in capsys.readouterr().err
    assert post(source, "-o", path, "--fields", "DEPL", "--times", 1, 4) == 0
    reader = vtkHDFReader()
    reader.SetFileName(str(path))
    reader.UpdateTimeStep(4.0)
    grid = reader.GetOutput()
    arrays = grid.GetPointData()
    names = [arrays.GetArrayName(at) for at in range(arrays.GetNumberOfArrays())]
    assert reader.GetNumberOfSteps() == 2
    assert not any("SIEF" in name for name in names)
    wanted = analytic(vtk_to_numpy(grid.GetPoints().GetData()), 3, 4.0)
    np.testing.assert_array_equal(vtk_to_numpy(arrays.GetArray("RESU_DEPL"))[:, :3], wanted)


@needs_corpus
@pytest.mark.parametrize("name", ["zzzz132a.21", "zzzz395a.30", "zzzz395f.71"])
def test_gmsh_finds_the_values_that_medcoupling_reads(name, out):
    path = str(CORPUS / "med" / name)
    assert post(path, "-o", out, "--kind", "scalar") == 0
    views, coords = read_views(out), mc.MEDFileMesh.New(path).getCoords().toNumPyArray()
    nodes = {(*point, 0, 0)[:3]: at for at, point in enumerate(coords.tolist())}
    for steps in mc.MEDFileFields(path):
        field = f"{steps.getName()[:8].rstrip('_')}_{steps.getName()[8:]}"
        table = np.stack([step.getUndergroundDataArray().toNumPyArray() for step in steps])
        for column, component in enumerate(steps.getInfo()):
            view = views.pop(f"{field}_{component}")
            assert view.times == [time for _, _, time in steps.getTimeSteps()]
            for kind, points in view.points.items():
                at = [nodes[tuple(point)] for point in points.reshape(-1, 3).tolist()]
                wanted = table.reshape(len(table), len(coords), -1)[:, at, column]
                np.testing.assert_array_equal(view.values[kind].reshape(wanted.shape), wanted)
    assert not views
