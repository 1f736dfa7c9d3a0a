"""Run inside code_aster: gauss_points.py FILE

If FILE is named computed.med, compute stresses at Gauss points and write them to it. Otherwise
FILE is what parmesh made of that file, in the same folder, and LIRE_RESU must find in it the
stresses that were computed, bit for bit.

The model is a cube of HEXA20 cells. Some have 27 Gauss points and the others 8, so the field has
two rules on one cell type, each with a profile.
"""

import os
import sys
import traceback
from pathlib import Path

import numpy as np
from code_aster import CA, Commands

TIMES = (1.0, 2.0, 3.0)
# code_aster's order of the nodes on the edges of a hexahedron.
EDGES = "01 12 23 30 04 15 26 37 45 56 67 74"


def model_of(mesh):
    zones = {"FULL": "3D", "REDUCED": "3D_SI"}
    return Commands.AFFE_MODELE(
        MAILLAGE=mesh,
        AFFE=[
            {"GROUP_MA": group, "PHENOMENE": "MECANIQUE", "MODELISATION": name}
            for group, name in zones.items()
        ],
    )


def stresses(result):
    """A row for each value of each step: order number, cell, point, component, value."""
    rows = []
    for order in result.getIndexes():
        field = result.getField("SIEF_ELGA", order)
        for at, name in enumerate(field.getComponents()):
            values, (cells, _, points, _) = field.getValuesWithDescription(name)
            rows += [(order, c, p, at, v) for c, p, v in zip(cells, points, values, strict=True)]
    return np.array(sorted(rows))


def cube(path, size=4):
    """A cube of HEXA20 cells in the groups FULL and REDUCED, with the group of nodes BOTTOM."""
    corners = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
    edges = [[int(end) for end in edge] for edge in EDGES.split()]
    nodes = np.vstack([2 * corners, corners[edges].sum(axis=1)])
    cells = 2 * np.indices([size] * 3).reshape(3, -1).T[:, None] + nodes
    places, cells = np.unique(cells.reshape(-1, 3), axis=0, return_inverse=True)
    cells, lines = cells.reshape(-1, 20), []
    for heading, rows in {
        "COOR_3D": [f"N{at} {x} {y} {z}" for at, (x, y, z) in enumerate(places)],
        "HEXA20": [f"M{at}" + "".join(f"\nN{n}" for n in row) for at, row in enumerate(cells)],
        "GROUP_MA NOM=FULL": [f"M{at}" for at in range(len(cells)) if at % 3],
        "GROUP_MA NOM=REDUCED": [f"M{at}" for at in range(0, len(cells), 3)],
        "GROUP_NO NOM=BOTTOM": [f"N{at}" for at in np.flatnonzero(places[:, 2] == 0)],
    }.items():
        lines += [heading, *rows, "FINSF"]
    path.write_text("\n".join([*lines, "FIN", ""]))
    mesh = CA.Mesh()
    mesh.readAsterFile(str(path))
    return mesh


def compute(path):
    mesh = cube(path.with_name("cube.mail"))
    model = model_of(mesh)
    material = Commands.DEFI_MATERIAU(ELAS={"E": 200.0, "NU": 0.25, "RHO": 3.0})
    weight = {"GRAVITE": 9.81, "DIRECTION": (1.0, 2.0, -3.0)}
    clamp = {"GROUP_NO": "BOTTOM", "DX": 0.0, "DY": 0.0, "DZ": 0.0}
    growth = Commands.DEFI_FONCTION(NOM_PARA="INST", VALE=(0.0, 0.0, 3.0, 1.0))
    result = Commands.MECA_STATIQUE(
        MODELE=model,
        CHAM_MATER=Commands.AFFE_MATERIAU(MAILLAGE=mesh, AFFE={"TOUT": "OUI", "MATER": material}),
        EXCIT=[
            {"CHARGE": Commands.AFFE_CHAR_CINE(MODELE=model, MECA_IMPO=clamp)},
            {
                "CHARGE": Commands.AFFE_CHAR_MECA(MODELE=model, PESANTEUR=weight),
                "FONC_MULT": growth,
            },
        ],
        LIST_INST=Commands.DEFI_LIST_REEL(VALE=TIMES),
    )
    Commands.DEFI_FICHIER(UNITE=80, FICHIER=str(path), TYPE="BINARY")
    names = {"NOM_CHAM": "SIEF_ELGA", "NOM_CHAM_MED": "RESU____SIEF_ELGA"}
    Commands.IMPR_RESU(FORMAT="MED", UNITE=80, RESU={"RESULTAT": result, **names})
    rows = stresses(result)
    assert set(np.bincount(rows[:, 1].astype(int))) == {len(TIMES) * 6 * n for n in (8, 27)}
    np.save(path.with_name("stresses.npy"), rows)
    return f"{len(rows)} stresses computed"


def compare(path):
    Commands.DEFI_FICHIER(UNITE=81, FICHIER=str(path), TYPE="BINARY", ACCES="OLD")
    result = Commands.LIRE_RESU(
        TYPE_RESU="EVOL_ELAS",
        FORMAT="MED",
        UNITE=81,
        MODELE=model_of(Commands.LIRE_MAILLAGE(FORMAT="MED", UNITE=81)),
        FORMAT_MED={"NOM_CHAM": "SIEF_ELGA", "NOM_CHAM_MED": "RESU____SIEF_ELGA"},
        TOUT_ORDRE="OUI",
    )
    found, wanted = stresses(result), np.load(path.with_name("stresses.npy"))
    assert tuple(result.getAccessParameters()["INST"]) == TIMES
    assert len(np.unique(wanted[:, 4])) > len(wanted) // 2, "the stresses tell no points apart"
    np.testing.assert_array_equal(found, wanted)
    return f"{len(found)} stresses are the same"


if __name__ == "__main__":
    CA.init(ERREUR={"ERREUR_F": "EXCEPTION"})
    try:
        file = Path(sys.argv[1])
        outcome = compute(file) if file.name == "computed.med" else compare(file)
        print(f"\nsolved {file.name}: {outcome}", flush=True)
    except Exception:
        traceback.print_exc()
        os._exit(1)
    # At a normal exit code_aster would save its whole database.
    os._exit(0)
