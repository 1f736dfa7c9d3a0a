"""Our ASTER text meshes, against the format's rules and as MEDCoupling and parmesh read them."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import parmesh
from parmesh.formats.aster.naming import fit_names
from parmesh.formats.aster.writer import write_slab
from parmesh.mesh.cell_types import STANDARD_TYPES
from parmesh.mesh.slab import Tags
from parmesh.parallel.communicator import Communicator
from support.models import assert_same, box, every_type, model_of
from support.slabs import pair, slab_of

pytestmark = pytest.mark.filterwarnings("error::parmesh.MeshAlarm")


@pytest.fixture
def write(tmp_path):
    """Write a model, and give it as it is read back, and the alarms."""

    def write(model, **options):
        communicator, path = Communicator.serial(), tmp_path / "out.mail"
        alarms = write_slab(communicator, slab_of(communicator, model, **options), str(path))
        assert max(map(len, path.read_bytes().split(b"\n"))) <= 80
        return parmesh.read(path, check=False), alarms

    return write


def names_of(entities):
    return [name if isinstance(name, str) else name.decode() for name in entities.names.tolist()]


def test_the_text(write, tmp_path):
    model = replace(pair(Last=[1], EMPTY=[]), node_groups={"ENDS": [0, 2]})
    assert write(model, title="A beam", numbers=([5, 3, 9], None))[1] == []
    assert (tmp_path / "out.mail").read_text().split("\n") == [
        *("TITRE", "A beam", "FINSF"),
        *("COOR_3D", "N5 1.0 0.0 0.0", "N3 0.0 1.0 0.0", "N9 0.0 0.0 1.0", "FINSF"),
        *("SEG2", "M1 N5 N3", "M2 N3 N9", "FINSF"),
        *("GROUP_NO NOM = ENDS", "N5", "N9", "FINSF"),
        *("GROUP_MA NOM = Last", "M2", "FINSF", "GROUP_MA NOM = EMPTY", "FINSF", "FIN", ""),
    ]


@pytest.mark.parametrize("turn", range(10))
def test_medcoupling_reads_every_type(write, tmp_path, turn):
    """Its reader fails on some mixtures, so each turn takes one type of each dimension."""
    with warnings.catch_warnings(action="ignore"):
        from MCMailFileReader import LoadMailFileInMEDFileUMeshInstance as load

    model = every_type()
    kinds = [
        [kind for kind in STANDARD_TYPES if STANDARD_TYPES[kind].dimension == d] for d in range(4)
    ]
    model.blocks = {kind: model.blocks[kind] for kind in (k[turn % len(k)] for k in kinds)}
    model.cell_groups = {"EVEN": range(0, 8, 2), "Low": range(5)}
    write(model, title="ALL")
    theirs = load(str(tmp_path / "out.mail"))
    np.testing.assert_array_equal(theirs.getCoords().toNumPyArray(), model.coords)
    ours = [frozenset(nodes) for _, nodes in model.cells()]

    def cells(part):
        return {frozenset(part.getNodeIdsOfCell(at)) for at in range(part.getNumberOfCells())}

    assert set().union(*(cells(theirs[level]) for level in (0, -1, -2, -3))) == set(ours)
    for name, members in model.cell_groups.items():
        parts = (theirs.getGroup(level, name) for level in theirs.getGrpNonEmptyLevels(name))
        assert set().union(*map(cells, parts)) == {ours[at] for at in members}
    for name, members in model.node_groups.items():
        assert theirs.getGroupArr(1, name).getValues() == members.tolist()


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_longest_names_and_reals_fit_and_come_back(write, dimension):
    model, random = every_type(), np.random.default_rng(3)
    shape = len(model.coords), dimension
    model.coords = -random.random(shape) * 10.0 ** random.choice([-200, -20, -3, 150], shape)
    names = [f"node{at:04}" for at in range(shape[0])], [f"CELL_{at:03}" for at in range(40)]
    mesh, alarms = write(model, names=names)
    assert_same(model_of(mesh), model)
    assert (names_of(mesh.nodes), names_of(mesh.cells), alarms) == (*names, [])


@pytest.mark.parametrize("name", ["NINE_LONG", "a b", "fin", "FINSF", "NOM", "7", "é", "A%"])
def test_a_name_that_does_not_fit_is_replaced(write, name):
    mesh, (alarm,) = write(pair(), names=(["A", name, "B"], None))
    assert names_of(mesh.nodes) == ["A", "N2", "B"]
    assert f"1 nodes, from {name!r} on" in alarm


def test_blank_names_lose_nothing(write):
    mesh, alarms = write(pair(), names=(None, ["", "Tip"]))
    assert (names_of(mesh.cells), alarms) == (["M1", "Tip"], [])


@pytest.mark.parametrize("names", [["A", "A"], ["M2", "a b"]])
def test_names_that_would_stand_twice(write, names):
    mesh, (alarm,) = write(pair(), names=(None, names))
    assert names_of(mesh.cells) == ["M1", "M2"] and "stand twice" in alarm


@pytest.mark.parametrize(
    ("numbers", "names", "written", "cause"),
    [
        ([9999999, 4], None, ["M9999999", "M4"], ""),
        ([10000000, 4], None, ["M1", "M2"], "numbered anew from 1"),
        ([8, 4], ["M8", "M4"], ["M8", "M4"], ""),
        ([1, 2], ["A", "B"], ["A", "B"], ""),
        ([8, 4], ["A", "B"], ["A", "B"], "their numbers are lost"),
    ],
)
def test_numbers(write, numbers, names, written, cause):
    mesh, alarms = write(pair(), numbers=(None, numbers), names=(None, names))
    assert names_of(mesh.cells) == written
    assert [cause in alarm for alarm in alarms] == [True] * bool(cause)


def test_names_beyond_ten_million_cells():
    ids = np.array([9_999_998, 9_999_999, 5 * 10**9])
    names, _ = fit_names(Communicator.serial(), "a.mail", "cell", ids, Tags(np.zeros(3, np.int32)))
    assert names[0] == b"M9999999"
    assert [int(name[1:], 36) - 10 * 36**6 for name in names[1:]] == (ids[1:] + 1).tolist()


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("côté gauche", "cote_gauche"),
        ("2nd", "G2nd"),
        ("FINSF", "FINSF_"),
        ("INDEFINI", "INDEFINI_"),
        ("A\nFIN\n", "A_FIN_"),
        ("L" * 25, "L" * 24),
    ],
)
def test_a_group_name_that_does_not_fit_is_changed(write, name, written):
    mesh, (alarm,) = write(pair(**{name: [1]}))
    assert_same(model_of(mesh), pair(**{written: [1]}))
    assert f"{name!r} as {written!r}" in alarm


def test_groups_named_like_keywords(write):
    model = pair(NOM=[0], GROUP_MA=[1], SEG2=[0, 1], TITRE=[], NBLIGE=[1])
    mesh, alarms = write(model)
    assert_same(model_of(mesh), model)
    assert alarms == []


def test_group_names_that_would_clash(write, tmp_path):
    with pytest.raises(parmesh.OutputError, match=r"'a b' and 'a-b' would both be named.*rename"):
        write(pair(**{"a b": [0], "a-b": [1]}))
    assert list(tmp_path.iterdir()) == []


WORDS = ["FIN", "finsf", "GROUP_MA", "COOR_3D", "TRIA3", "NOM", "NBLIGE", "beam", *"=2%,;-é"]


@given(st.lists(st.sampled_from([*WORDS, " ", " ", "\n", "\r", "\0", "\xa0", "x" * 74, "é" * 39])))
def test_no_title_breaks_the_file_or_changes_silently(write, parts):
    title = "".join(parts)
    mesh, alarms = write(pair(), title=title)
    assert_same(model_of(mesh), pair())
    assert alarms or mesh._header.title.split() == title.split()
    letters = [re.sub(r"percent|[\W_]", "", each) for each in (mesh._header.title, title)]
    assert letters[0] == letters[1]


def test_a_title_that_fits_is_kept(write):
    title = "HEXA8 cube, final\nDate de création\nNOM=CUBE\n" + "x" * 80
    mesh, alarms = write(pair(), title=title)
    assert (mesh._header.title, alarms) == (title, [])


@pytest.mark.mpi
@pytest.mark.parametrize("model", [every_type, lambda: box(4, 3, 2, "TETRA4"), pair])
def test_the_same_bytes_on_any_rank_count(communicator, shared_tmp, model):
    model, found = model(), []
    nodes = [f"P{at}" + " " * (at % 5 == 2) for at in range(len(model.coords))]
    names = nodes, [f"C{at % 39}" for at in range(len(model.cells()))]
    for each, path in (
        (communicator, shared_tmp / "all"),
        (Communicator.serial(), shared_tmp / str(communicator.rank)),
    ):
        alarms = write_slab(each, slab_of(each, model, "Title", names=names), str(path))
        found.append((path.read_bytes(), [alarm.removeprefix(str(path)) for alarm in alarms]))
    assert found[0] == found[1]
