"""LIRE_MAILLAGE and DEFI_FICHIER, keyword by keyword, and the same options as flags."""

import inspect
import json
import shutil

import numpy as np
import pytest

import parmesh
from parmesh.aster import _F, DEFI_FICHIER, LIRE_MAILLAGE, units
from parmesh.cli import main
from support.med_files import medcoupling_mesh, write_med
from support.models import Model, assert_same, box, model_of
from support.running import ROOT

SAMPLES = ROOT / "tests" / "samples"
STRIP = """\
TITRE
A strip of two cells
FINSF
COOR_2D
A 0 0
B 1 0
C 1 1
D 0 1
E 1.01 0
F 1.01 1
FINSF
QUAD4
WIDE A B C D
THIN B E F C
FINSF
GROUP_NO NOM=EDGE
A D
FINSF
GROUP_MA NOM=BOTH
WIDE THIN
FINSF
FIN
"""


@pytest.fixture(autouse=True)
def folder(shared_tmp, monkeypatch):
    monkeypatch.chdir(shared_tmp)
    monkeypatch.setattr(units, "_bound", {})
    return shared_tmp


@pytest.fixture
def cube(on_root):
    model = box(3, 3, 3)
    on_root(write_med, "fort.20", model)
    return model


@pytest.fixture
def strip(folder, on_root):
    on_root((folder / "fort.20").write_text, STRIP)


def printed(capsys):
    return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]


@pytest.mark.mpi
def test_by_default_unit_20_is_read_whole_as_med_checked_and_reported_once(cube, capsys, comm):
    mesh = LIRE_MAILLAGE()
    assert_same(model_of(mesh), cube)
    assert (len(mesh.cells), mesh.checks.flat_cells, mesh.abscissa) == (36, 0, None)
    lines = printed(capsys)
    if comm.rank:
        assert lines == []
    else:
        assert {"Nodes: 64", "QUAD4 9", "HEXA8 27", "LEFT 16", "BASE 9", "SOLID 27"} < set(lines)
        assert {"Node groups: 1", "Cell groups: 2"} < set(lines)
        assert not any("List of" in line or "Families" in line for line in lines)


@pytest.mark.mpi
def test_partitionneur(cube, comm):
    mesh = LIRE_MAILLAGE(PARTITIONNEUR="PTSCOTCH")
    assert_same(model_of(mesh), cube)
    assert (mesh.partition.parts, mesh.partition.ghost_layers) == (
        (comm.size, 1) if comm.size > 1 else (1, None)
    )


@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
@pytest.mark.parametrize(
    ("format", "sample"),
    [
        ("ASTER", "plate.mail"),
        ("GMSH", "mixed_msh22.msh"),
        ("IDEAS", "ideas_2412.unv"),
        ("GIBI", "gibi_16.sauv"),
    ],
)
def test_format_and_unite(format, sample):
    shutil.copy(SAMPLES / sample, "fort.19")
    mesh = LIRE_MAILLAGE(UNITE=19, FORMAT=format)
    assert mesh.format.upper() == format
    model = model_of(parmesh.read(SAMPLES / sample))
    if format == "GMSH":
        model.node_groups = {"CORNER": model.blocks["POI1"].ravel()}
    assert_same(model_of(mesh), model)
    with pytest.raises(parmesh.InputError, match=f"'MED' .the default.*give FORMAT='{format}'"):
        LIRE_MAILLAGE(UNITE=19)


@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
def test_crea_group_coul():
    DEFI_FICHIER(UNITE=20, FICHIER=SAMPLES / "ideas_2412.unv")
    for answer, wanted in (("OUI", True), ("YES", True), ("NON", False), (None, False)):
        mesh = LIRE_MAILLAGE(FORMAT="IDEAS", CREA_GROUP_COUL=answer)
        for entities in (mesh.nodes, mesh.cells):
            assert any(name.startswith("COUL_") for name in entities.groups) == wanted


@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
def test_nom_med():
    medcoupling_mesh(box(1, 1, 1), "FIRST").write("fort.20", 2)
    medcoupling_mesh(box(2, 1, 1), "SECOND").write("fort.20", 0)
    assert LIRE_MAILLAGE().nodes.total == 8
    assert LIRE_MAILLAGE(NOM_MED="SECOND  ").nodes.total == 12
    with pytest.raises(parmesh.InputError, match=r"FIRST.*SECOND"):
        LIRE_MAILLAGE(NOM_MED="THIRD")


def test_info_med(cube, capsys):
    for level in (1, 2, 3):
        LIRE_MAILLAGE(INFO_MED=level)
        text = capsys.readouterr().out
        assert ("Families" in text, "HEXA8 read: 27" in text) == (level > 1, level > 2)


def test_info_2_lists_nodes_cells_and_groups_by_name(strip, capsys):
    LIRE_MAILLAGE(FORMAT="ASTER", INFO=2)
    lines = printed(capsys)
    assert {"Title: A strip of two cells", "5 E 1.01 0.0", "2 THIN QUAD4 B E F C"} < set(lines)
    assert {"A D", "WIDE THIN"} < set(lines)


def test_veri_mail(strip):
    assert LIRE_MAILLAGE(FORMAT="ASTER").checks.flat_cells == 0
    with pytest.warns(parmesh.MeshAlarm, match="1 flat cell.*THIN") as alarms:
        LIRE_MAILLAGE(FORMAT="ASTER", VERI_MAIL=_F(APLAT=0.02))
    assert [alarm.filename for alarm in alarms] == [__file__]
    assert LIRE_MAILLAGE(FORMAT="ASTER", VERI_MAIL=(_F(VERIF="NON", APLAT=0.02),)).checks is None


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
def test_every_flat_cell_is_printed(on_root, capsys, comm):
    model = box(4, 2, 1)
    model.coords[:, 2] /= 1 << 12
    on_root(write_med, "fort.20", model)
    LIRE_MAILLAGE(PARTITIONNEUR="PTSCOTCH")
    expected = [f"M{number} {2**-11}" for number in range(9, 17)]
    assert printed(capsys)[-8:] == ([] if comm.rank else expected)


def test_absc_curv_on_the_manuals_example():
    """The first cell with one neighbour is N1 N3, and the last is N4 N2."""
    coords = np.array([[0.0, 0], [9, 4], [3, 4], [5, 4]])
    write_med("fort.20", Model(coords, {"SEG2": np.array([[2, 3], [0, 2], [3, 1]])}))
    assert LIRE_MAILLAGE(ABSC_CURV=_F(TOUT="OUI")).abscissa.tolist() == [[5, 7], [0, 5], [7, 11]]
    assert LIRE_MAILLAGE(ABSC_CURV=_F()).abscissa is None


@pytest.mark.mpi
def test_renomme(cube):
    mesh = LIRE_MAILLAGE(RENOMME=_F(NOM_MED="LEFT", NOM="GAUCHE"))
    assert list(mesh.nodes.groups) == ["GAUCHE"]
    mesh = LIRE_MAILLAGE(RENOMME=(_F(NOM_MED="BASE", NOM="SOLID"), _F(NOM_MED="SOLID", NOM="BASE")))
    assert {name: len(cells) for name, cells in mesh.cells.groups.items()} == {
        "SOLID": 9,
        "BASE": 27,
    }
    with pytest.raises(parmesh.InputError, match=r"no group 'TOP' to rename.*BASE, LEFT, SOLID"):
        LIRE_MAILLAGE(RENOMME=_F(NOM_MED="TOP", NOM="HAUT"))


@pytest.mark.mpi
def test_names_that_clash_once_cut_need_renaming(on_root):
    model = box(2, 2, 2)
    model.cell_groups = {"Pressure_in": [0, 1], "Pressure_out": [2]}
    model.node_groups = {"Pressure_taps": [0]}
    on_root(write_med, "a.med", model)
    assert set(parmesh.read("a.med").cells.groups) == set(model.cell_groups)
    with pytest.raises(parmesh.InputError, match=r"both be named 'Pressure'.*rename"):
        parmesh.read("a.med", max_name_length=8)
    mesh = parmesh.read("a.med", max_name_length=8, rename={"Pressure_out": "Outlet_side"})
    found = model_of(mesh)
    assert {name: ids.tolist() for name, ids in found.cell_groups.items()} == {
        "Pressure": [0, 1],
        "Outlet_s": [2],
    }
    assert list(found.node_groups) == ["Pressure"]


def test_the_english_manuals_spellings_and_any_case(strip):
    with pytest.warns(parmesh.MeshAlarm, match="flat"):
        LIRE_MAILLAGE(
            UNIT=20, FORMAT="aster ", INFORMATION=1, VERI_MAIL=_F(VERIF="YES", FLAT_TINT=0.5)
        )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"FICHIER": "a"}, "no keyword FICHIER; use: UNITE, FORMAT, NOM_MED.*INFO$"),
        ({"FORMAT": "MESHIO"}, "FORMAT cannot be 'MESHIO'.*MED, ASTER, GMSH, IDEAS, GIBI"),
        ({"PARTITIONNEUR": "METIS"}, "SANS, PTSCOTCH"),
        ({"INFO": 3}, "INFO cannot be 3; use one of: 0, 1, 2$"),
        ({"INFO_MED": True}, "1, 2, 3"),
        ({"UNITE": "20"}, "UNITE cannot be '20'"),
        ({"UNITE": 20, "UNIT": 21}, "given twice"),
        ({"VERI_MAIL": "NON"}, r"use _F\(...\) with: VERIF, APLAT"),
        ({"VERI_MAIL": _F(VERIF="PEUT-ETRE")}, "VERI_MAIL: VERIF.*OUI, NON"),
        ({"VERI_MAIL": _F(APLAT=-1)}, "APLAT cannot be -1"),
        ({"VERI_MAIL": (_F(), _F())}, "takes one _F"),
        ({"ABSC_CURV": _F(GROUP_MA="A")}, "no keyword GROUP_MA; use: TOUT"),
        ({"RENOMME": _F(NOM="A")}, "needs the keyword NOM_MED"),
        ({"RENOMME": [_F(NOM_MED="A", NOM=new) for new in "BC"]}, "two new names"),
        ({"FORMAT": "ASTER", "NOM_MED": "A"}, "NOM_MED goes with FORMAT='MED' only"),
        ({"CREA_GROUP_COUL": "OUI"}, "FORMAT='IDEAS' only"),
    ],
)
def test_a_wrong_keyword_or_value_gets_the_allowed_ones(keywords, message):
    with pytest.raises(parmesh.OptionError, match=message):
        LIRE_MAILLAGE(**keywords)


@pytest.mark.mpi
def test_a_slip_on_one_rank_is_raised_on_all(cube, comm):
    with pytest.raises(parmesh.OptionError, match="INFO cannot be 7"):
        LIRE_MAILLAGE(INFO=7 if comm.rank == comm.size - 1 else 1)
    with pytest.raises(parmesh.InputError, match=r"fort\.21: .*DEFI_FICHIER\(UNITE=21"):
        LIRE_MAILLAGE(UNITE=21)


def test_defi_fichier_binds_and_frees_units(cube, capsys):
    write_med("small.med", box(1, 1, 1))
    assert DEFI_FICHIER(UNITE=20, FICHIER="small.med", TYPE="BINARY", ACCES="OLD", INFO=2) == 20
    assert printed(capsys) == ["Unit 20: 'small.med'"]
    assert LIRE_MAILLAGE().nodes.total == 8
    DEFI_FICHIER(ACTION="LIBERER", UNITE=20)
    assert LIRE_MAILLAGE().nodes.total == 64

    small, large = DEFI_FICHIER(FICHIER="small.med"), DEFI_FICHIER(FICHIER="fort.20")
    assert [LIRE_MAILLAGE(UNITE=unit).nodes.total for unit in (small, large)] == [8, 64]
    assert DEFI_FICHIER(ACTION="LIBERER", FICHIER="./small.med") == small
    with pytest.raises(parmesh.OptionError, match="no unit is bound"):
        DEFI_FICHIER(ACTION="LIBERER", FICHIER="small.med")
    with pytest.raises(parmesh.OptionError, match="needs the keyword UNITE or FICHIER"):
        DEFI_FICHIER()


def test_every_option_of_read_has_a_flag(cube, monkeypatch):
    real, given = parmesh.read, {}
    monkeypatch.setattr("parmesh.api.read.read", lambda path, **o: given.update(o) or real(path))
    flags = (
        "--partitioner PTSCOTCH --format Gmsh --name M --ghost-layers 2 --io root --no-check "
        "--flatness 0.5 --rename A=B --rename C=D --max-name-length 8 --unnamed-groups "
        "--color-groups --abscissa --weight A=2 --together A,B --effort high --ghosts facets "
        "--order locality"
    )
    assert main(["read", "fort.20", *flags.split()]) == 0
    assert given == {
        "partitioner": "ptscotch", "format": "gmsh", "name": "M", "ghost_layers": 2, "io": "root",
        "check": False, "flatness": 0.5, "rename": {"A": "B", "C": "D"}, "max_name_length": 8,
        "unnamed_groups": True, "color_groups": True, "abscissa": True, "weights": {"A": 2},
        "together": [["A", "B"]], "effort": "high", "ghosts": "facets", "order": "locality",
    }  # fmt: skip
    assert {*given, "path", "comm"} == set(inspect.signature(real).parameters)


def test_the_command_prints_what_lire_maillage_prints(cube, capsys):
    LIRE_MAILLAGE(INFO=2, INFO_MED=3)
    expected = printed(capsys)
    assert main(["read", "fort.20", "--info", "2", "--info-med", "3"]) == 0
    assert printed(capsys) == expected
    assert main(["read", "fort.20", "--json", "--rename=BASE=Sol", "--max-name-length=3"]) == 0
    assert json.loads(capsys.readouterr().out)["cell_groups"] == {"Sol": 9, "SOL": 27}
