"""IMPR_RESU: each keyword does what its option of `write_post` does."""

from pathlib import Path

import numpy as np
import pytest

import parmesh
from parmesh.aster import _F, DEFI_FICHIER, IMPR_RESU
from support.models import box
from support.post import TENSOR, analytic, assert_analytic, field, mesh_of
from support.views import opened, read_views


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    DEFI_FICHIER(ACTION="LIBERER", UNITE=37)


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    model = box(2, 1, 1)
    model.node_groups = {}
    return mesh_of(model, tmp_path_factory.mktemp("cube"))


@pytest.fixture(scope="module")
def result(cube):
    result = parmesh.Result(cube)
    for at in (1, 2, 3):
        step = {"time": at / 2, "frequency": at * 10, "mode": at + 3, "case": f"C{at}"}
        step |= {"angle": at * 30, "node_component": f"N{at} DY"}
        result.add(field(cube, "DEPL", ("DX", "DY", "DZ", "DRX"), time=at), **step)
        result.add(field(cube, "SIEF_ELNO", TENSOR, "cell_nodes", at), **step)
    return result


@pytest.mark.parametrize(
    ("operands", "options"),
    [
        (_F(), {}),
        (_F(TOUT_CHAM="OUI", TOUT_ORDRE="OUI"), {}),
        (_F(NOM_CHAM="DEPL"), {"fields": "DEPL"}),
        (_F(TOUT_CHAM="NON", NOM_CHAM=("SIEF_ELNO",)), {"fields": "SIEF_ELNO"}),
        (_F(NUME_ORDRE=2), {"orders": 2}),
        (_F(LIST_ORDRE=range(2, 4)), {"orders": (2, 3)}),
        (_F(NUME_MODE=(4, 6)), {"orders": (1, 3)}),
        (_F(NOEUD_CMP=("N1", "DY", "N2", "DY")), {"orders": (1, 2)}),
        (_F(NOEUD_CMP=("N1      DY", "N3 DY")), {"orders": (1, 3)}),
        (_F(NOM_CAS="C2"), {"orders": 2}),
        (_F(ANGLE=(30, "90.")), {"orders": (1, 3)}),
        (_F(FREQ=20.01), {"orders": 2}),
        (_F(LIST_FREQ=[10, 30]), {"orders": (1, 3)}),
        (_F(INST=1.4, PRECISION=0.1, CRITERE="RELATIF"), {"orders": 3}),
        (_F(INST=0.4, PRECISION=0.2, CRITERE="ABSOLU"), {"orders": 1}),
        (_F(LIST_INST=np.array([1.0, 1.5])), {"orders": (2, 3)}),
        (_F(MAILLE=("M1", "M4")), {"cells": (1, 4)}),
        (_F(GROUP_MA="BASE"), {"cells": (1, 2)}),
        (_F(TYPE_CHAM="SCALAIRE"), {"kind": "scalar"}),
        (_F(NOM_CMP="DX"), {"components": "DX"}),
        *(
            (_F(TYPE_CHAM=word, NOM_CMP=TENSOR[:n]), {"kind": kind, "components": TENSOR[:n]})
            for word, kind, n in (
                ("VECT_2D", "vector_2d", 2),
                ("VECT_3D", "vector_3d", 3),
                ("TENS_2D", "tensor_2d", 4),
                ("TENS_3D", "tensor_3d", 6),
            )
        ),
    ],
)
def test_operands(result, operands, options):
    IMPR_RESU(FORMAT="GMSH", RESU=_F(RESULTAT=result, **operands))
    parmesh.write_post("wanted.pos", result, **options)
    assert Path("fort.37").read_bytes() == Path("wanted.pos").read_bytes()


@pytest.mark.parametrize("version", [1.0, "1.0"])
def test_resu_is_repeatable(cube, result, version):
    pressure = parmesh.Field(cube, "P", analytic(cube.nodes.coords, 2) @ [1, 1j])
    resu = (
        _F(RESULTAT=result, NOM_CHAM="DEPL", NOM_CMP="DX", NUME_ORDRE=1, GROUP_MA="BASE"),
        _F(CHAM_GD=pressure),
    )
    IMPR_RESU(MODELE=cube, UNITE=38, FORMAT="GMSH", RESU=resu, PARTIE="IMAG", VERSION=version)
    views = read_views("fort.38")
    assert {name: view.counts for name, view in views.items()} == {
        "RESU_DEPL_DX": {"TRIA3": 4},
        "P_P": {"TRIA3": 4, "TETRA4": 12},
    }
    assert_analytic(views["RESU_DEPL_DX"], [0])
    assert_analytic(views["P_P"], [1])


def test_a_unit_gathers_views_until_it_is_bound_anew(cube):
    def names_after(name):
        IMPR_RESU(FORMAT="GMSH", RESU=_F(CHAM_GD=field(cube, name, ["X"])))
        return list(read_views("out.pos"))

    Path("out.pos").write_text("from an earlier run")
    DEFI_FICHIER(UNITE=37, FICHIER="out.pos")
    assert names_after("A") == ["A_X"]
    assert names_after("B") == ["A_X", "B_X"]
    DEFI_FICHIER(UNITE=37, FICHIER="out.pos")
    assert names_after("C") == ["C_X"]
    DEFI_FICHIER(UNITE=37, FICHIER="out.pos", ACCES="APPEND")
    assert names_after("D") == ["C_X", "D_X"]


def test_a_mesh_and_fields_never_share_a_file(cube, result):
    with pytest.raises(parmesh.OptionError, match="cannot go into one file"):
        IMPR_RESU(FORMAT="GMSH", RESU=[_F(MAILLAGE=cube), _F(RESULTAT=result)])
    IMPR_RESU(FORMAT="GMSH", RESU=_F(MAILLAGE=cube))
    with pytest.raises(parmesh.OutputError, match="holds a mesh"):
        IMPR_RESU(FORMAT="GMSH", RESU=_F(RESULTAT=result))
    with opened("fort.37") as gmsh:
        assert [len(tags) for tags in gmsh.model.mesh.getElements()[1]] == [2, 2]


def test_selecting_no_field_gives_an_alarm(result):
    with pytest.warns(parmesh.MeshAlarm, match="selects no field of result RESU"):
        IMPR_RESU(FORMAT="GMSH", RESU=_F(RESULTAT=result, TOUT_CHAM="NON"))
    assert "$View" not in Path("fort.37").read_text()


def test_wrong_keywords_are_refused(cube, result):
    values = field(cube, "T", ["T"])
    refusals = [
        (_F(), "needs one of the keywords MAILLAGE"),
        ([], "RESU cannot be empty"),
        (_F(RESULTAT=values), "give a parmesh.Result"),
        (_F(RESULTAT=result, CHAM_GD=values), "exclude each other"),
        (_F(RESULTAT=result, INST=1, NUME_ORDRE=1), "NUME_ORDRE and INST exclude"),
        (_F(RESULTAT=result, TOUT_CHAM="OUI", NOM_CHAM="DEPL"), "exclude each other"),
        (_F(RESULTAT=result, MAILLE="M1", GROUP_MA="BASE"), "exclude each other"),
        (_F(RESULTAT=result, TYPE_CHAM="VECT_3D"), "NOM_CMP"),
        (_F(RESULTAT=result, INST=7), "the values are: 0.5, 1.0, 1.5"),
        (_F(RESULTAT=result, GROUP_NO="LEFT"), "no keyword GROUP_NO"),
        (_F(CHAM_GD=values, INST=1), "INST goes with RESULTAT only"),
    ]
    for resu, message in refusals:
        with pytest.raises(parmesh.OptionError, match=message):
            IMPR_RESU(FORMAT="GMSH", RESU=resu)
    with pytest.raises(parmesh.OptionError, match="use one of: GMSH"):
        IMPR_RESU(FORMAT="MED", RESU=_F(RESULTAT=result))
    assert not Path("fort.37").exists()
