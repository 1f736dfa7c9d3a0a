"""The ways to name an output, help with mistyped words, and the report on stored parts."""

import json

import pytest

import parmesh
from parmesh.cli import main
from support.med_files import write_med
from support.models import box


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_med(tmp_path / "box.med", box(4, 3, 2))


@pytest.mark.parametrize(
    "line",
    [
        "convert box.med out.med",
        "convert box.med --strict out.med",
        "convert -o out.med box.med",
        "split box.med out.med --parts 2",
    ],
)
def test_the_output_follows_the_input_or_its_flag(line):
    assert main(line.split()) == 0
    assert parmesh.read("out.med").nodes.total == 60


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("convert box.med", "the output is required"),
        ("convert box.med a.med -o b.med", "two outputs"),
        ("covnert box.med a.med", "did you mean 'convert'?"),
        ("--verison", "did you mean '--version'?"),
        ("split box.med --ouput=parts", "did you mean '--output'?"),
        ("read box.med --ghost-layer 2", "did you mean '--ghost-layers'?"),
        ("read box.med --io rot", "did you mean 'root'?"),
        ("post box.med --lst", "did you mean '--list'?"),
        ("read box.med --xyz", "--xyz; see `parmesh read --help`"),
    ],
)
def test_bad_usage(capsys, line, expected):
    assert main(line.split()) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert expected in message


def test_mistyped_names_in_a_program():
    with pytest.raises(parmesh.OptionError, match="did you mean 'ghost_layers'"):
        parmesh.split("box.med", "parts", ghostlayers=2)
    with pytest.raises(parmesh.InputError, match="did you mean 'SOLID'"):
        parmesh.read("box.med", rename={"solid": "BODY"})
    with pytest.raises(parmesh.OptionError, match="did you mean 'ptscotch'"):
        parmesh.read("box.med", partitioner="scotch")
    mesh = parmesh.read("box.med")
    with pytest.raises(parmesh.InputError, match=f"did you mean '{mesh.name}'"):
        parmesh.read("box.med", name=mesh.name.swapcase())
    with pytest.raises(KeyError, match="did you mean 'HEXA8'"):
        mesh.cells.blocks["HEXA"]


def test_one_rank_reports_the_stored_parts(capsys):
    shape = parmesh.split("box.med", "parts", parts=3, ghost_layers=2)
    assert main(["read", "parts"]) == main(["read", "parts", "--json"]) == 0
    *report, facts = capsys.readouterr().out.splitlines()
    assert report[-1].startswith(f"Stored: 3 parts, edge cut {shape.edge_cut}, ")
    assert json.loads(facts)["stored_parts"] == vars(shape)
    assert json.loads(facts)["partition"]["parts"] == 1
