"""The Poisson example, against exact solutions."""

import runpy
import sys

import numpy as np
import pytest
from mpi4py import MPI

import parmesh
from support.med_files import write_med
from support.models import Model, box
from support.running import ROOT, run

SCRIPT = ROOT / "scripts" / "poisson.py"
solve = runpy.run_path(str(SCRIPT))["solve"]


def cube(count):
    """Tetrahedra of uneven shape, with the cells BASE at z = 0 and the nodes LID at z = 1."""
    model = box(count, count, count, "TETRA4")
    at = model.coords
    model.node_groups["LID"] = np.flatnonzero(at[:, 2] == 1)
    at += np.sin(np.pi * at).prod(axis=1, keepdims=True).round(12) * [0.1, -0.05, 0.08]
    return model


@pytest.mark.mpi
@pytest.mark.parametrize(("partitioner", "layers"), [("sans", 1), ("ptscotch", 0), ("ptscotch", 1)])
def test_a_linear_solution_is_exact_at_ghosts_too(partitioner, layers, shared_tmp, on_root):
    path = on_root(write_med, shared_tmp / "cube.med", cube(4))
    mesh = parmesh.read(path, partitioner=partitioner, ghost_layers=layers)
    u = solve(mesh, {"BASE": 2.0, "LID": 5.0})
    np.testing.assert_allclose(u, 2 + 3 * mesh.nodes.coords[:, 2], atol=1e-10)
    by_flux = solve(mesh, {"LID": 5.0}, fluxes={"BASE": -3.0})
    np.testing.assert_allclose(by_flux, u, atol=1e-10)


@pytest.mark.mpi
def test_a_source_gives_what_one_rank_gets(shared_tmp, on_root):
    path = on_root(write_med, shared_tmp / "cube.med", cube(4))
    mesh, alone = parmesh.read(path, partitioner="ptscotch"), parmesh.read(path, comm=MPI.COMM_SELF)
    expected = solve(alone, {"BASE": 0}, 2.0)[mesh.nodes.global_ids]
    np.testing.assert_allclose(solve(mesh, {"BASE": 0}, 2.0), expected, atol=1e-10)


def test_the_error_falls_with_the_square_of_the_cell_size(tmp_path):
    errors = []
    for count in (6, 12):
        mesh = parmesh.read(write_med(tmp_path / "cube.med", cube(count)))
        z = mesh.nodes.coords[:, 2]
        errors.append(np.std(solve(mesh, {"BASE": 0, "LID": 0}, 2.0) - z * (1 - z)))
    assert errors[1] < errors[0] / 3.3 < 1e-3


def test_triangles(tmp_path):
    model = box(8, 8, 1, "TETRA4")
    used, triangles = np.unique(model.blocks["TRIA3"], return_inverse=True)
    x = model.coords[used, 0]
    ends = {"ENDS": np.flatnonzero(x % 1 == 0)}
    square = Model(model.coords[used, :2], {"TRIA3": triangles.reshape(-1, 3)}, ends)
    mesh = parmesh.read(write_med(tmp_path / "square.med", square))
    np.testing.assert_allclose(solve(mesh, {"ENDS": 1}, 2.0), 1 + x * (1 - x), atol=2e-3)


def test_what_it_cannot_solve_is_refused(tmp_path):
    with pytest.raises(parmesh.InputError, match="TRIA3 or TETRA4"):
        solve(parmesh.read(write_med(tmp_path / "a.med", box(1, 1, 1))), {"BASE": 0})
    with pytest.raises(parmesh.InputError, match="no group 'ROOF'"):
        solve(parmesh.read(write_med(tmp_path / "b.med", cube(1))), {"ROOF": 0})
    with pytest.raises(parmesh.InputError, match="no group of facets 'SOLID'"):
        solve(parmesh.read(tmp_path / "b.med"), {"LID": 0}, fluxes={"SOLID": 1})


def test_the_script_gives_the_same_answer_on_1_and_4_ranks(tmp_path):
    import medcoupling

    model = cube(6)
    path, z, found = write_med(tmp_path / "cube.med", model), model.coords[:, 2], []
    for ranks in (1, 4):
        out = tmp_path / f"u{ranks}.med"
        flags = ["--fix", "BASE=0", "--fix", "LID=1", "--source", 2, "-o", out]
        result = run(sys.executable, SCRIPT, path, *flags, ranks=ranks)
        assert (result.returncode, result.stderr) == (0, "")
        values = medcoupling.MEDFileField1TS(str(out)).getUndergroundDataArray().getValues()
        assert result.stdout == f"Mean of u over 343 nodes: {np.mean(values):.8g}\n"
        found.append(values)
    np.testing.assert_allclose(found[1], found[0], atol=1e-10)
    np.testing.assert_allclose(found[1], z * (2 - z), atol=0.01)
