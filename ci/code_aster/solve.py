"""Run inside code_aster: load each file or folder of parts that `prepare.py` wrote, and pull it.

Under a uniform tension the displacement is linear, so the elements give it exactly, but only if
their nodes are in the right order, the faces point outwards and the parts are joined.
"""

import json
import os
import sys
import traceback
from functools import partial
from pathlib import Path

import numpy as np
from code_aster import CA, Commands
from mpi4py import MPI

YOUNG, POISSON, TENSION = 200.0, 0.25, 3.0
WORLD = MPI.COMM_WORLD


def load(path):
    if path.is_dir():
        return CA.ParallelMesh().readMedFile(path / f"{WORLD.rank}.med", partitioned=True)
    mesh = CA.Mesh()
    (mesh.readAsterFile if path.suffix == ".mail" else mesh.readMedFile)(str(path))
    return mesh


def contents(mesh):
    """The counts of the whole mesh, as `prepare.py` has them."""
    nodes, cells = set(mesh.getInnerNodes()), set(range(mesh.getNumberOfCells()))
    if mesh.isParallel():
        cells = set(mesh.getInnerCells())

    def sizes(names, members, owned):
        return {n: WORLD.allreduce(len(owned.intersection(members(n)))) for n in sorted(names)}

    return {
        "nodes": WORLD.allreduce(len(nodes)),
        "cell groups": sizes(mesh.getGroupsOfCells(), mesh.getCells, cells),
        "node groups": sizes(
            mesh.getGroupsOfNodes(), partial(mesh.getNodes, localNumbering=True), nodes
        ),
    }


def error_under_tension(mesh):
    """The largest error of the displacement, over the largest displacement."""
    everywhere = {"TOUT": "OUI"}
    model = Commands.AFFE_MODELE(
        MAILLAGE=mesh, AFFE=everywhere | {"PHENOMENE": "MECANIQUE", "MODELISATION": "3D"}
    )
    material = Commands.DEFI_MATERIAU(ELAS={"E": YOUNG, "NU": POISSON})
    supports = [{"GROUP_MA": f"{axis}0", f"D{axis}": 0.0} for axis in "XYZ"]
    loads = [
        Commands.AFFE_CHAR_CINE(MODELE=model, MECA_IMPO=supports),
        Commands.AFFE_CHAR_MECA(MODELE=model, PRES_REP={"GROUP_MA": "PULLED", "PRES": -TENSION}),
    ]
    result = Commands.MECA_STATIQUE(
        MODELE=model,
        CHAM_MATER=Commands.AFFE_MATERIAU(MAILLAGE=mesh, AFFE=everywhere | {"MATER": material}),
        EXCIT=[{"CHARGE": each} for each in loads],
        SOLVEUR={"METHODE": "MUMPS"},
    )
    values, defined = result.getField("DEPL", 1).toSimpleFieldOnNodes().getValues()
    # An extra ghost is in no cell of its part, and so has no value there.
    wanted = np.array(defined[:, :3].all(axis=1))
    wanted[mesh.getInnerNodes()] = True
    found = values[wanted, :3]
    places = np.array(mesh.getCoordinates().getValues()).reshape(-1, 3)[wanted]
    exact = places * [1, -POISSON, -POISSON] * TENSION / YOUNG
    return max(WORLD.allgather(abs(found - exact).max())) / max(WORLD.allgather(exact.max()))


def main():
    for path in map(Path, sys.argv[1:]):
        mesh = load(path)
        found, wanted = contents(mesh), json.loads(Path(f"{path}.json").read_text())
        assert found == wanted, f"{path.name}: {found} in place of {wanted}"
        error = error_under_tension(mesh)
        assert error < 1e-9, f"{path.name}: the displacement is off by {error}"
        if WORLD.rank == 0:
            print(f"\nsolved {path.name}: error {error:.0e}", flush=True)


if __name__ == "__main__":
    CA.init(ERREUR={"ERREUR_F": "EXCEPTION"})
    try:
        main()
    except Exception:
        traceback.print_exc()
        WORLD.Abort(1)
    WORLD.barrier()
    # At a normal exit code_aster would save its whole database.
    os._exit(0)
