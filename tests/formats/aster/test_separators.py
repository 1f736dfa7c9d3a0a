"""The marks that part words in ASTER text, and the settings that look like them."""

import pytest

import parmesh

NODES = "COOR_2D\nA 0. 0.\nB 1. 0.\nC 1. 1.\nFINSF\n"


@pytest.fixture
def read(tmp_path):
    def read(subfile):
        (tmp_path / "a.mail").write_text(f"{NODES}{subfile}\nFINSF\nFIN\n")
        return parmesh.read(tmp_path / "a.mail", check=False)

    return read


@pytest.mark.parametrize(
    "subfile",
    [
        *(f"GROUP_NO\nTOP{mark}A{mark}B C" for mark in "=():*/&"),
        "GROUP_NO NOM=TOP\nA=B C",
        "GROUP_NO NOM=TOP\nA = B\nC",
        "GROUP_NO TOP = A B C",
        "GROUP_NO(NOM=TOP)\n(A,B,C)",
        "GROUP_NO NOM:TOP\nA B C",
        "GROUP_NO NOM=TOP:\nA B C",
        "GROUP_NO\nNOM = TOP NBOBJ=3\nWEIGHT=2.5\nA B C",
    ],
)
def test_a_group_loses_no_member(read, subfile):
    mesh = read(subfile)
    assert {name: list(ids) for name, ids in mesh.nodes.groups.items()} == {"TOP": [0, 1, 2]}
    assert not mesh.alarms


@pytest.mark.parametrize("cells", ["\nS=A B\nT B C", ":\nS:A B\nT(B C)", "\nS=A\nB\nT=B/C FINSF)"])
def test_no_cell_is_lost(read, cells):
    assert read(f"SEG2{cells}").cells.blocks["SEG2"].tolist() == [[0, 1], [1, 2]]


@pytest.mark.parametrize("subfile", ["COOR_2D\nD=(2.,0.)", "COOR_2D\nD = 2. 0.", "COOR_1D\nD=2."])
def test_no_node_is_lost(read, subfile):
    assert read(subfile).nodes.coords[3].tolist() == [2, 0]


@pytest.mark.parametrize("values", ["1/2", "2*0."])
def test_arithmetic_is_not_taken_for_two_coordinates(read, values):
    with pytest.raises(parmesh.InputError, match="line 7"):
        read(f"COOR_2D\nD {values}")


def test_a_name_given_with_nom_keeps_its_marks(read):
    assert list(read("GROUP_NO NOM=IN/OUT(1)\nA").nodes.groups) == ["IN/OUT(1)"]


@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
def test_a_subfile_that_is_passed_over_is_noted(read):
    assert read("SYS_UNIT\nFINSF\nMATERIAU\nSTEEL")._header.not_carried == ["the subfile MATERIAU"]


def test_a_mistyped_keyword_gets_a_suggestion(read):
    with pytest.raises(parmesh.InputError, match="did you mean 'GROUP_NO'"):
        read("GROUPE_NO\nTOP A")
