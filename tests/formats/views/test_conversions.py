"""What a viewer cannot take as it is: large integers, and coordinates that are not Cartesian."""

import h5py
import numpy as np
import pytest

import parmesh
from support.running import ROOT


@pytest.fixture
def mesh():
    return parmesh.read(ROOT / "tests" / "samples" / "plate.mail", check=False)


@pytest.mark.parametrize("name", ["a.pos", "a.vtkhdf"])
def test_rounding_large_integers_gives_an_alarm(mesh, tmp_path, name):
    keys = parmesh.Field(mesh, "KEY", 2**53 + 1 + np.arange(len(mesh.cells)), location="cells")
    with pytest.warns(parmesh.MeshAlarm, match="field KEY .* rounds its integers"):
        parmesh.write_post(tmp_path / name, keys)


@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
def test_polar_coordinates_are_drawn_where_they_lie(mesh, tmp_path):
    def written(folder):
        folder.mkdir()
        field = parmesh.Field(mesh, "T", np.ones(len(mesh.nodes)))
        for name, data in {"a.pos": field, "mesh.msh": mesh, "a.vtkhdf": field}.items():
            parmesh.write_post(folder / name, data)
        with h5py.File(folder / "a.vtkhdf") as file:
            points = file["VTKHDF/Points"][:].tolist()
        return points, (folder / "a.pos").read_text(), (folder / "mesh.msh").read_text()

    mesh._header.frame = "cylindrical"
    polar = written(tmp_path / "polar")
    radius, angle = mesh.nodes.coords[:, :2].T.copy()
    mesh.nodes.coords[:, :2] = np.c_[radius * np.cos(angle), radius * np.sin(angle)]
    mesh._header.frame = "Cartesian"
    assert polar == written(tmp_path / "plain")
