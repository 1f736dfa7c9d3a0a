"""What command files for code_aster 18 give, beyond the keywords of the older manuals."""

from pathlib import Path

import numpy as np
import pytest

import parmesh
from parmesh.aster import _F, DEFI_FICHIER, IMPR_RESU, LIRE_MAILLAGE
from support.running import ROOT

PLATE = ROOT / "tests" / "samples" / "plate.mail"
LINE = "".join(
    [
        '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n2\n0 1 "ENDS"\n1 1 "ROD"\n',
        "$EndPhysicalNames\n$Nodes\n9\n",
        *(f"{n} {n} 0 0\n" for n in range(1, 10)),
        "$EndNodes\n$Elements\n12\n",
        *(f"{n} 1 2 1 5 {n} {n + 1}\n" for n in range(1, 9)),
        "9 15 2 1 1 1\n10 15 2 1 2 9\n11 15 2 7 2 9\n12 15 2 7 3 5\n$EndElements\n",
        "$NSets\n2\nSET 2 4 5\nNONE 0\n$EndNSets\n",
    ]
)


@pytest.fixture(autouse=True)
def own_folder(shared_tmp, monkeypatch):
    monkeypatch.chdir(shared_tmp)
    yield
    for unit in (20, 36, 37):
        DEFI_FICHIER(ACTION="LIBERER", UNITE=unit)
    monkeypatch.undo()


@pytest.fixture
def result():
    mesh = parmesh.read(PLATE, check=False)
    result = parmesh.Result(mesh, "RESU")
    for time in (1000.0, 1000.5, 1000.8):
        result.add(parmesh.Field(mesh, "DEPL", mesh.nodes.coords[:, :2] + time), time=time)
    return result


def printed(more=None, **operands):
    DEFI_FICHIER(UNITE=37, FICHIER="a.pos")
    IMPR_RESU(FORMAT="GMSH", RESU=_F(**operands), **more or {})
    return Path("a.pos").read_text()


@pytest.mark.mpi
@pytest.mark.parametrize("partitioner", ["SANS", "PTSCOTCH"])
def test_physical_points_and_unnamed_groups(partitioner, on_root):
    on_root(Path("fort.20").write_text, LINE)
    mesh = LIRE_MAILLAGE(FORMAT="GMSH", PARTITIONNEUR=partitioner, INFO=0)
    assert sorted(mesh.cells.groups) == ["ENDS", "GM7", "ROD"] and not mesh.alarms
    wanted = {"ENDS": [1, 9], "GM7": [5, 9], "NONE": [], "SET": [4, 5]}
    assert sorted(mesh.nodes.groups) == sorted(wanted)
    for name, numbers in wanted.items():
        here = np.flatnonzero(np.isin(mesh.nodes.numbers, numbers))
        np.testing.assert_array_equal(mesh.nodes.groups[name], here)
    parmesh.write("a.med", mesh)
    assert parmesh.read("a.med").nodes.groups["GM7"].tolist() == [4, 8]


@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
def test_lire_maillage_takes_its_values(capsys):
    DEFI_FICHIER(UNITE=[20], FICHIER=PLATE, identifier="0:0")
    given = {"INFO_MED": 0, "NOM_MED": " ", "VERI_MAIL": _F(APLAT=(0.01,)), "identifier": "0:1"}
    assert LIRE_MAILLAGE(UNITE=(20,), FORMAT=["ASTER"], INFO=0, **given).format == "aster"
    assert capsys.readouterr().out == ""


def test_impr_resu_takes_its_keywords(result):
    plain = printed(RESULTAT=result)
    more = {"INFO": 2, "PROC0": "OUI", "identifier": "1:1", "VERSION": (1.2,)}
    assert printed(more, RESULTAT=(result,), MAILLAGE=result.mesh, SOUS_TITRE="") == plain
    with pytest.raises(parmesh.OptionError, match="MAILLAGE is not the mesh of RESULTAT"):
        printed(RESULTAT=result, MAILLAGE=parmesh.read(PLATE, check=False))


def test_components_out_of_the_plane_are_zero(result):
    found = printed(RESULTAT=result, TYPE_CHAM="VECT_3D", NOM_CMP=("DX", "DY", "DZ"))
    assert found == printed(RESULTAT=result, TYPE_CHAM="VECT_2D", NOM_CMP=("DX", "DY"))
    with pytest.raises(parmesh.OptionError, match="has the component DRZ"):
        printed(RESULTAT=result, TYPE_CHAM="VECT_3D", NOM_CMP=("DX", "DY", "DRZ"))


def test_an_exact_time_wins_over_near_ones(result):
    second = printed(RESULTAT=result, NUME_ORDRE=result.fields["DEPL"].orders[1])
    assert (
        printed(RESULTAT=result, INST=1000.5) == printed(RESULTAT=result, INST=1000.5001) == second
    )
    with pytest.raises(parmesh.OptionError, match="several steps"):
        printed(RESULTAT=result, INST=1000.6)
    with pytest.raises(parmesh.OptionError, match="--variable frequency"):
        printed(RESULTAT=result, FREQ=1000.5)


def test_a_reserved_unit_appends(result):
    before = printed(RESULTAT=result)
    DEFI_FICHIER(ACTION="RESERVER", UNITE=36, FICHIER="a.pos")
    IMPR_RESU(FORMAT="GMSH", UNITE=36, RESU=_F(RESULTAT=result))
    after = Path("a.pos").read_text()
    assert after.startswith(before) and after.count("$EndView") == 2


@pytest.mark.parametrize(
    ("operands", "meant"),
    [
        (_F(NOM_CHAMP="DEPL"), "NOM_CHAM"),
        (_F(CRITERE="RELATIVE"), "RELATIF"),
        (_F(NOM_CHAM="DEPLA"), "DEPL"),
        (_F(NOM_CMP="dx"), "DX"),
    ],
)
def test_a_slip_gets_a_suggestion(result, operands, meant):
    with pytest.raises(parmesh.OptionError, match=f"did you mean '{meant}'"):
        printed(RESULTAT=result, **operands)
