"""Fields whose names in a MED file are blank, or would be the same when they are written."""

import h5py
import numpy as np
import pytest

import parmesh

pytestmark = pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")


@pytest.mark.parametrize("names", [("T", "T "), (" ", "  "), ("x" * 64 + "1", "x" * 64 + "2")])
def test_each_keeps_its_own_values(tmp_path, names):
    mesh = parmesh.from_arrays([[0.0], [1.0]], {"SEG2": [[0, 1]]})
    fields = [parmesh.Field(mesh, name, [n, n]) for n, name in enumerate("AB")]
    parmesh.write(path := tmp_path / "in.med", mesh, results=fields)
    with h5py.File(path, "r+") as file:
        for old, new in zip("AB", names, strict=True):
            del file["CHA"][old].attrs["PARMESH"]
            file["CHA"].move(old, new)
    parmesh.convert(path, tmp_path / "converted.med")
    parmesh.split(path, tmp_path / "parts", parts=2)
    parmesh.merge(tmp_path / "parts", tmp_path / "merged.med")
    for name in ("converted.med", "merged.med"):
        with h5py.File(tmp_path / name) as file:
            steps = [step for field in file["CHA"].values() for step in field.values()]
            found = sorted(step["NOE/MED_NO_PROFILE_INTERNAL/CO"][()].tolist() for step in steps)
        np.testing.assert_array_equal(found, [[0, 0], [1, 1]])
