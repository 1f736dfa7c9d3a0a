"""The commands convert, split and merge, run in this process."""

import json
from pathlib import Path

import h5py
import pytest

import parmesh
from parmesh.cli import main
from support import med_fields
from support.med_files import medcoupling_mesh, write_med
from support.models import box
from support.running import ROOT
from support.second_opinion import mesh_seen

pytestmark = pytest.mark.mpi


@pytest.fixture
def command(comm, shared_tmp, on_root, monkeypatch, capsys):
    """Runs a command line beside in.med, and gives its status and what rank 0 printed."""
    on_root(write_med, shared_tmp / "in.med", box(4, 3, 3))
    monkeypatch.chdir(shared_tmp)

    def run(line):
        status, printed = main(line.split()), capsys.readouterr()
        assert comm.rank == 0 or printed == ("", "")
        out, err = comm.bcast(tuple(printed))
        return status, out, [each for each in err.splitlines() if " s  " not in each]

    return run


def test_split_then_merge(command, on_root):
    status, out, errors = command("split in.med -o parts --parts 5 --rename BASE=FOOT")
    assert (status, errors) == (0, [])
    assert out.startswith("Wrote parts: 80 nodes, 48 cells, 5 parts, edge cut ")
    merged = command("merge parts -o out.med --rename FOOT=BASE")
    assert merged == (0, "Wrote out.med: 80 nodes, 48 cells\n", [])
    assert on_root(mesh_seen, "out.med") == on_root(mesh_seen, "in.med")


def test_the_json_of_a_split_is_that_of_reading_it(comm, command):
    written, loaded = (
        json.loads(command(line)[1])
        for line in ("split in.med -o parts --json --ghost-layers 0", "read parts --json")
    )
    assert written.pop("output") == "parts"
    assert loaded.pop("stored_parts")["parts"] == comm.size
    assert "write" in written["timings"]
    for facts in written, loaded:
        del facts["timings"]
        for rank in facts["partition"]["ranks"]:
            assert rank.pop("peak_memory_bytes") > 1e6
    assert written == loaded

    ranks = json.loads(command("split in.med -o parts --parts 6 --json")[1])["partition"]["ranks"]
    assert [sum(rank[key] for rank in ranks) for key in ("owned_nodes", "owned_cells")] == [80, 48]
    for rank in ranks:
        nodes = len(mesh_seen(f"parts/{rank['rank']}.med")["coords"]) // 3
        with h5py.File(f"parts/{rank['rank']}.med") as file:
            nodes -= file["PARMESH"].attrs.get("extra_nodes", 0)
        assert rank["owned_nodes"] + rank["ghost_nodes"] == nodes


def test_convert_checks_and_says_what_is_lost(command, shared_tmp):
    status, out, alarms = command("convert in.med out --to GMSH --msh-version 2.2 --json --strict")
    facts = json.loads(out)
    assert (status, facts["output"], facts["cells"]) == (3, "out", {"QUAD4": 12, "HEXA8": 36})
    assert alarms == [f"parmesh: alarm: {alarm}" for alarm in facts["alarms"]]
    assert "LEFT" in alarms[0]
    assert (shared_tmp / "out").read_text().startswith("$MeshFormat\n2.2")
    facts = json.loads(command("convert in.med out.med --json --flatness 0.9")[1])
    assert facts["checks"] == {"orphan_nodes": 0, "duplicate_cells": 0, "flat_cells": 48}


def test_convert_carries_fields_or_gives_an_alarm(command, on_root):
    steps = {4: 0.5}
    on_root(med_fields.write_result, "result.med", box(3, 2, 2), steps=steps)
    assert command("convert result.med out.med --strict")[0] == 0
    on_root(med_fields.assert_stored, "out.med", steps=steps)
    assert command("convert result.med out.vtkhdf")[0] == 0
    with h5py.File("out.vtkhdf", locking=False) as file:
        assert any("DEPL" in name for name in file["VTKHDF/PointData"])
    status, _, alarms = command("convert result.med out.mail --strict")
    assert status == 3
    assert "holds no fields, so these are not written: RESU____DEPL" in alarms[-1]
    assert command("convert result.med out.mail --no-fields --strict")[0] == 0


def test_a_second_mesh_is_not_dropped_silently(command, on_root):
    on_root(lambda: medcoupling_mesh(box(1, 1, 1), "OTHER").write("in.med", 0))
    (alarm,) = command("split in.med -o parts")[2]
    assert "only the mesh 'MESH' is written, not 'OTHER'" in alarm
    assert command("convert in.med out.med --name OTHER --strict")[0] == 0
    assert parmesh.read("out.med").nodes.total == 8


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("convert in.med in.med", 1, "would replace the input"),
        ("convert none.med out.med", 1, "none.med"),
        ("convert in.med out.xyz", 2, "cannot be told from the ending"),
        ("split in.med -o parts --parts 0", 2, "parts cannot be 0"),
        ("merge in.med -o out.med", 1, "no such folder"),
        ("merge . -o out.med", 1, "a folder with no parts"),
    ],
)
def test_faults_are_one_line(command, shared_tmp, line, status, message):
    found, out, (error,) = command(line)
    assert (found, out) == (status, "")
    assert message in error
    assert [path.name for path in shared_tmp.iterdir()] == ["in.med"]


@pytest.mark.parametrize("verb", ["convert", "split"])
def test_results_that_are_left_out_get_an_alarm_unless_none_are_wanted(command, on_root, verb):
    text = (ROOT / "tests" / "samples" / "mixed_msh22.msh").read_text()
    more = '$Periodic\n1\n0 1 2\n0\n$EndPeriodic\n$NodeData\n1\n"T"\n$EndNodeData\n'
    on_root(Path("in.msh").write_text, text + more)
    for flag in "", "--no-fields":
        status, _, errors = command(f"{verb} in.msh -o out.med {flag}")
        (alarm,) = [line for line in errors if "does not carry" in line]
        assert (status, "$Periodic" in alarm, "$NodeData" in alarm) == (0, True, not flag)
