"""ASTER text meshes, against what their text says."""

import gzip
import json

import numpy as np
import pytest

import parmesh
from parmesh.formats.aster import subfiles
from parmesh.formats.text import scattering as dealing
from support.corpus import CORPUS, needs_corpus
from support.models import Model, assert_same, box, every_type, in_global_order, model_of
from support.running import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")

PLATE = (ROOT / "tests/samples/plate.mail").read_text("utf-8")
PLATE_MODEL = Model(
    np.array([(0, 0, 0), (1, 0, 0), (2, 0, 1e-100), (0, 1, 0), (1, 1, 0), (2, 1, 0)]),
    {
        "POI1": np.array([[4]]),
        "SEG2": np.array([[0, 3], [2, 5]]),
        "TRIA3": np.array([[1, 2, 5], [1, 5, 4]]),
        "QUAD4": np.array([[0, 1, 4, 3]]),
    },
    {"APPUI": [0, 3], "Côté": [2, 5], "VIDE": []},
    {"Dalle": [3, 4, 5], "POUTRES": [1, 2]},
)
# Seven lines; what a test adds starts on line 8.
BAR = "COOR_2D\nN1 0 0\nN2 1 0\nFINSF\nSEG2\nM1 N1 N2\nFINSF\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "f.20").write_bytes(text if isinstance(text, bytes) else text.encode())
        return parmesh.read(tmp_path / "f.20", check=False)

    return read


def typed(model, per_line):
    """A model as text, groups first and nodes last, with `per_line` words to a line."""

    def subfile(head, records):
        lines = (row[at : at + per_line] for row in records for at in range(0, len(row), per_line))
        return "\n".join([head, *map(" ".join, lines), "FINSF\n"])

    text, ids = "", iter(range(10**9))
    for head, letter, groups in (("NO", "N", model.node_groups), ("MA", "M", model.cell_groups)):
        for name, members in groups.items():
            text += subfile(f"GROUP_{head}", [[name, *(f"{letter}{n}" for n in members)]])
    for kind, block in model.blocks.items():
        rows = [[f"M{next(ids)}", *(f"N{n}" for n in row)] for row in block]
        text += subfile(kind, rows[:1]) + subfile(kind.lower(), rows[1:])
    rows = [[f"N{n}", *map(repr, point)] for n, point in enumerate(model.coords.tolist())]
    return text + subfile("COOR_3D", rows) + "FIN\n"


SAVED = {
    "clean": PLATE.encode(),
    "CRLF and a mark": PLATE.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": PLATE.encode("utf-16"),
    "Latin-1": PLATE.encode("latin-1"),
    "tabs": PLATE.replace("  ", "\t").encode(),
    "no-break spaces": PLATE.replace("  ", "\u00a0").encode("latin-1"),
    "blank lines": PLATE.replace("\n", "\n \n").encode(),
    "no final newline": PLATE.rstrip().encode(),
    "gzip": gzip.compress(PLATE.encode()),
}


@pytest.mark.parametrize("form", SAVED)
def test_the_sample_however_saved(read, form):
    mesh = read(SAVED[form])
    assert_same(model_of(mesh), PLATE_MODEL)
    assert mesh.nodes.names.tolist() == ["N1", "N2", "N3", "N4", "N5", "Né"]
    assert mesh.cells.names.tolist() == ["P1", "B1", "B2", "T1", "T2", "Q1"]
    assert (mesh.format, mesh.alarms) == ("aster", ())
    assert mesh.title == "Plaque à deux poutres\nsecond line"


@pytest.mark.parametrize("per_line", [1, 3, 8, 1000])
def test_every_type_in_any_order_over_lines_and_blocks(read, monkeypatch, per_line):
    monkeypatch.setattr(subfiles, "BLOCK_BYTES", 40)
    mesh = read(typed(every_type(), per_line))
    assert_same(model_of(mesh), every_type())
    assert not mesh.alarms


@pytest.mark.mpi
@pytest.mark.parametrize(("partitioner", "io"), [("sans", "parallel"), ("ptscotch", "root")])
def test_on_several_ranks(shared_tmp, on_root, monkeypatch, partitioner, io):
    monkeypatch.setattr(dealing, "BATCH_BYTES", 2000)
    model, path = box(5, 4, 3, "TETRA4"), shared_tmp / "box.mail"
    on_root(path.write_text, typed(model, 3))
    mesh = parmesh.read(path, partitioner=partitioner, io=io)
    assert_same(model_of(mesh), model)
    names = in_global_order(mesh, mesh.cells, mesh.cells.names)
    assert names.tolist() == [f"M{n}" for n in range(mesh.cells.total)]
    on_root(path.write_text, typed(model, 3).replace("\nFIN\n", "\n"))
    with pytest.raises(parmesh.InputError, match="stops short"):
        parmesh.read(path, partitioner=partitioner, io=io)


@pytest.mark.parametrize(
    "group",
    [
        "GROUP_NO NOM=G\nN1 N2\nFINSF",
        "group_no nom = G N1\nN2\nfinsf",
        "GROUP_NO NOM G\nN1,N2,\nFINSF what follows is not read",
        "GROUP_NO\n% G2\n\nNOM=G\nN1 N2 N1\nFINSF",
        "GROUP_NO G N1 N2 FINSF",
        "GROUP_NO\nG N1\nN2 FINSF",
        "GROUP_NO NOM=INDEFINI\nG\nN1 N2\nFINSF\nFINSF",
        "GROUP_NO NBOBJ=2 NOM=G NBLIGE=3\nNUMIN=1 NUMAX=2\n% the third\nN1 N2\nFINSF",
        "GROUP_NO NOM='G'\n( N1 ; N2 )\nFINSF\n*****",
        "GROUP_NO G\nN1" + " " * 90 + "N2\nFINSF",
    ],
)
def test_ways_to_write_a_group(read, group):
    mesh = read(f"{BAR}{group}\nFIN\n")
    assert {name: ids.tolist() for name, ids in mesh.nodes.groups.items()} == {"G": [0, 1]}
    assert not mesh.alarms


@pytest.mark.parametrize(
    ("text", "point"),
    [
        ("COOR_1D\nFIN1 2", [2]),
        ("COOR_3D\nA 1.0E+00-2.0E-01-3.", [1, -0.2, -3]),
        ("COOR_2D\nA1E 0.15E 02 1.0-100", [15, 1e-100]),
        ("COOR_2D\nA 1" + " " * 72 + "1.2345678E-010", [1, 1.2345678e-10]),
        ("COOR_2D\nA 1" + " " * 90 + "2", [1, 2]),
    ],
)
def test_coordinates_are_read_whole(read, text, point):
    mesh = read(f"{text}\nFINSF\nFIN")
    assert (mesh.nodes.coords.tolist(), mesh.alarms) == ([point], ())


@pytest.mark.parametrize(
    ("text", "cells", "alarm"),
    [
        ("FIN\nPOI1\nP N1\nFINSF", 1, "line 9: what follows FIN is not read"),
        ("POI1\nP N1\nFIN", 2, "line 10: FIN ends a POI1 that has no FINSF"),
        ("POI1 P1 N1\nP2 N2\nFINSF\nFIN", 3, "line 8: a record follows the keyword"),
        ("POI1 NAME N1\nP2 N2\nFINSF\nFIN", 2, "line 8: the words after the keyword are not read"),
        ("POI1 NBLIGE=2\nP1 N1\nP2 N2\nFINSF\nFIN", 2, "line 9: not read, since NBLIGE"),
        ("GROUP_NO NOM=G left end\nN1\nFINSF\nFIN", 1, "line 8: the group G holds node left"),
        ("SYS_COOR\nA 1 2\nFINSF\nFIN", 1, "line 8: the subfile SYS_COOR is not read"),
        ("TITRE\nPOI1\nP N1\nFINSF\nFIN", 1, "line 9: a keyword is read as text of the TITRE"),
        ("POI1\n" + "P N1".ljust(80) + "00010\nFINSF\nFIN", 2, "line 9: words that start past"),
    ],
)
def test_nothing_is_passed_over_silently(read, text, cells, alarm):
    mesh = read(BAR + text)
    assert mesh.cells.total == cells
    assert [alarm in each for each in mesh.alarms] == [True]


def test_a_title_may_be_a_keyword(read):
    mesh = read(f"TITRE\nHEXA8\nFINSF\n{BAR}FIN")
    assert (mesh.title, mesh.alarms) == ("HEXA8", ())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("SEG2\nM2 N1 n2\nFINSF", "line 9: SEG2 cell M2 uses node n2, which is not defined"),
        ("GROUP_MA G\nM1\nM2\nFINSF", "line 10: the group G holds cell M2, which is not defined"),
        ("COOR_2D\nN1 3 3\nFINSF", "line 9: node N1 is defined twice, first at line 2"),
        ("POI1\nM1 N1\nFINSF", "line 9: cell M1 is defined twice, first at line 6"),
        ("GROUP_NO G FINSF\nGROUP_NO G FINSF", "line 9: the node group G is defined twice"),
        ("GROUP_NO\nFINSF", "line 8: GROUP_NO has no name"),
        ("TETRA15\nFINSF", "line 8: 'TETRA15' is an unknown keyword or cell type"),
        ("SEG2\nM2 N1\nM3 N1 N2\nFINSF", "line 9: cell 'M2' has 1 nodes, but SEG2 takes 2"),
        ("SEG2\nM2 N1 N2 N1\nFINSF", "line 9: cell 'M2' has 3 nodes"),
        ("COOR_2D\nN3 0\nFINSF", "line 9: node 'N3' has 1 coordinates"),
        (f"COOR_2D\nN3 0{' ' * 90}1\nN4 0\nN5 0 1\nFINSF", "line 10: node 'N4' has 1 coord"),
        ("COOR_2D\nN3 0 l.5\nFINSF", "line 9: 'l.5' is not a number"),
        ("COOR_2D\nN3 0 NaN\nFINSF", "line 9: node N3 has a coordinate that is not finite"),
        ("SEG2\nPOI1\nP N1\nQ N2\nFINSF", "line 9: POI1 starts before the SEG2 above it is closed"),
        ("GROUP_NO G\nGROUP_NO\nH\nFINSF", "line 9: GROUP_NO starts before the GROUP_NO above"),
        ("POI1 NBLIGE=9\nP N1\nFINSF", "line 10: the POI1 of line 8 ends inside its header"),
    ],
)
def test_faults_have_file_line_and_cause(read, text, message):
    with pytest.raises(parmesh.InputError, match=f"f.20: {message}"):
        read(f"{BAR}{text}\nFIN\n")


def test_a_title_that_swallows_the_nodes(read):
    with pytest.raises(parmesh.InputError, match=r"line 3: .* text of the TITRE; put FINSF"):
        read(f"TITRE\nA bar\n{BAR}FIN")


def test_no_cut_file_passes_for_whole(read):
    data = f"{BAR}GROUP_NO NOM=G\nN1 N2\nFINSF\nFIN".encode()
    for size in range(len(data)):
        try:
            said = read(data[:size]).alarms[0]
        except parmesh.InputError as error:
            said = str(error)
        assert "f.20: " in said


@needs_corpus
def test_the_corpus():
    entries = json.loads((CORPUS / "expected.json").read_text())
    names = [name for name, entry in entries.items() if entry["format"] == "aster"]
    assert names
    for name in names:
        mesh, expected = parmesh.read(CORPUS / name, check=False), entries[name]
        centre = mesh.nodes.coords.mean(axis=0) / expected["scale"]
        found = [mesh.nodes.total, *centre, 0, 0][:4]
        assert found == pytest.approx(expected["nodes"], abs=1e-7), name
        assert mesh.cells.totals == {kind: row[0] for kind, row in expected["cells"].items()}, name
        for key, entities in (("node_groups", mesh.nodes), ("cell_groups", mesh.cells)):
            sizes = {group: len(ids) for group, ids in entities.groups.items() if len(ids)}
            assert sizes == {group: row[0] for group, row in expected[key].items()}, name
