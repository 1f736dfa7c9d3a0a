"""The finite-volume and PETSc examples of the docs, on 1 and 4 ranks, against other calculations.

The PETSc example needs PARMESH_DOLFINX: an environment with petsc4py and parmesh's dependencies.
"""

import os
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import parmesh
from support import running
from support.running import ROOT, run

SAVE = """
entities = mesh.{entities}
pieces = mesh.comm.gather((entities.global_ids[entities.owned], u[entities.owned]))
if pieces:
    ids, values = map(np.concatenate, zip(*pieces))
    np.save("u.npy", values[np.argsort(ids)])
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("examples")
    made = run(sys.executable, ROOT / "scripts" / "example_mesh.py", path / "bracket.med")
    assert made.returncode == 0, made.stderr
    return path


def answers(folder, heading, entities, python=sys.executable):
    """What the sample under a heading leaves in `u`, in global order, on 1 and on 4 ranks."""
    section = (ROOT / "docs" / "solvers.md").read_text("utf-8").partition(f"\n## {heading}\n")[2]
    sample = re.search(r"^```py\w*\n(.*?)^```", section, re.DOTALL | re.MULTILINE)[1]
    (folder / "example.py").write_text(sample + SAVE.format(entities=entities))
    for ranks in (1, 4):
        result = run(python, "example.py", ranks=ranks, cwd=folder, env={"PYTHONPATH": str(ROOT)})
        assert result.returncode == 0, result.stderr
        yield np.load(folder / "u.npy")


def test_the_finite_volume_steps_are_those_on_medcouplings_faces(folder):
    import medcoupling

    mesh = medcoupling.MEDFileUMesh(str(folder / "bracket.med"))
    solid = mesh[0]
    faces, _, _, cells, offsets = solid.buildDescendingConnectivity()
    cells, offsets = cells.toNumPyArray(), offsets.toNumPyArray()
    first, second = cells[offsets[:-1]], cells[offsets[1:] - 1]
    centres, middles = (each.computeCellCenterOfMass().toNumPyArray() for each in (solid, faces))
    volumes, areas = (m.getMeasureField(True).getArray().toNumPyArray() for m in (solid, faces))
    normals = faces.buildOrthogonalField().getArray().toNumPyArray()
    top = np.isclose(middles[:, 2], middles[:, 2].max())
    gaps = np.where((first == second)[:, None], middles, centres[second]) - centres[first]
    conductance, u = areas / abs((gaps * normals).sum(axis=1)), np.zeros(len(volumes))
    for _ in range(100):
        flux = conductance * (np.where(top, 1, u[second]) - u[first])
        u += 4e-7 * (np.bincount(first, flux, len(u)) - np.bincount(second, flux * ~top)) / volumes
    assert 0 <= u.min() < 0.5 < u.max() < 1
    for found in answers(folder, "A finite-volume step", "cells"):
        np.testing.assert_allclose(found[-len(u) :], u, atol=1e-12)


@pytest.mark.skipif(not os.environ.get("PARMESH_DOLFINX"), reason="needs PARMESH_DOLFINX")
def test_petsc_solves_what_the_poisson_script_solves(folder, monkeypatch):
    python = Path(os.environ["PARMESH_DOLFINX"]) / "bin" / "python"
    monkeypatch.setattr(running, "MPIEXEC", [python.with_name("mpiexec")])
    solve = runpy.run_path(str(ROOT / "scripts" / "poisson.py"))["solve"]
    expected = solve(parmesh.read(folder / "bracket.med"), {"BASE": 0, "TOP": 1})
    for found in answers(folder, "A matrix in PETSc", "nodes", python):
        np.testing.assert_allclose(found, expected, atol=1e-9)
