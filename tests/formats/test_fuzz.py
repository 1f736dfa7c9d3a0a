"""Each damaged sample gives a sound mesh or an `InputError` that names the file.

For a longer run, set PARMESH_FUZZ to the count of mutations for each sample.
"""

import faulthandler
import json
import os
import struct
import sys

import pytest

import parmesh
from parmesh.formats.detect import detect
from support.running import ROOT, run

COUNT = int(os.environ.get("PARMESH_FUZZ") or 40)


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
@pytest.mark.parametrize("format", ["aster", "gmsh", "ideas", "gibi"])
def test_damaged_samples(format):
    # A longer run needs a longer time limit than other tests, which `run` has.
    faulthandler.cancel_dump_traceback_later()
    files = sorted(path for path in (ROOT / "tests/samples").rglob("*") if path.is_file())
    samples = [path for path in files if detect(str(path), None) == format]
    assert samples
    command = sys.executable, "-m", "support.parser_fuzz", 0, COUNT, *samples
    result = run(*command, cwd=ROOT / "tests", timeout=120 + COUNT * len(samples) // 4)
    assert result.returncode == 0, result.stderr
    reports = [json.loads(line) for line in result.stdout.splitlines()]
    assert [report["undamaged"] for report in reports] == ["read"] * len(samples)
    assert not {report["file"]: report["faults"] for report in reports if report["faults"]}
    assert all(report["counts"].keys() == {"read", "refused"} for report in reports)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "order"),
    [("mixed_msh22_binary.msh", "<"), ("mixed_msh41_binary.msh", "<"), ("gibi_23_xdr.sauv", ">")],
)
def test_a_signalling_nan_is_refused_without_a_warning(tmp_path, name, order):
    data = (ROOT / "tests/samples" / name).read_bytes()
    one, nan = struct.pack(f"{order}d", 1), struct.pack(f"{order}Q", 0x7FF0000000000001)
    (tmp_path / name).write_bytes(data.replace(one, nan))
    with pytest.raises(parmesh.InputError, match="not finite"):
        parmesh.read(tmp_path / name)
