"""The less usual forms of a MED mesh, as MEDCoupling writes and understands them."""

import h5py
import numpy as np
import pytest

import parmesh
from support.med_files import write_med
from support.models import assert_same, box, model_of

mc = pytest.importorskip("medcoupling")
pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")]


@pytest.fixture(autouse=True)
def inside(shared_tmp, monkeypatch):
    monkeypatch.chdir(shared_tmp)


def edited(change):
    with h5py.File(write_med("in.med", box(3, 2, 2)), "r+") as file:
        change(file)


def centres(mesh):
    """Of the cells of the highest dimension."""
    return mesh.nodes.coords[[*mesh.cells.blocks.values()][-1]].mean(axis=1)


@pytest.mark.parametrize("major", [5, 6, 7])
def test_later_versions(on_root, major):
    on_root(edited, lambda file: file["INFOS_GENERALES"].attrs.update(MAJ=major, MIN=0))
    if major < 7:
        assert_same(model_of(parmesh.read("in.med")), box(3, 2, 2))
    else:
        with pytest.raises(parmesh.InputError, match=r"MED 7\.0 is not supported"):
            parmesh.read("in.med")


def test_faces_that_are_stored_apart_from_the_cells(on_root):
    def move_faces(file):
        (step,) = file["ENS_MAA/MESH"].values()
        step.move("MAI/QU4", "FAC/QU4")

    on_root(edited, move_faces)
    assert_same(model_of(parmesh.read("in.med", partitioner="ptscotch")), box(3, 2, 2))


@pytest.mark.parametrize("curvilinear", [False, True])
@pytest.mark.parametrize("shape", [(6,), (3, 5), (4, 2, 3)], ids=str)
def test_a_grid_gives_the_cells_of_medcoupling(on_root, shape, curvilinear):
    def write():
        grid, stored = mc.MEDCouplingCMesh("GRID"), mc.MEDFileCMesh()
        grid.setCoords(*(mc.DataArrayDouble(np.arange(float(n)) ** 2) for n in shape))
        if curvilinear:
            grid, stored = grid.buildCurveLinear(), mc.MEDFileCurveLinearMesh()
            grid.setName("GRID")
        stored.setMesh(grid)
        stored.write("grid.med", 2)
        mc.WriteUMesh("cells.med", grid.buildUnstructured(), True)

    on_root(write)
    found = parmesh.read("grid.med", partitioner="ptscotch")
    assert_same(model_of(found), model_of(parmesh.read("cells.med")))


@pytest.mark.parametrize("joints", [True, False])
def test_the_master_file_of_medpartitioner(on_root, joints):
    def cut():
        write_med("in.med", box(5, 4, 3))
        mc.MEDPartitioner("in.med", 3, "metis", False, joints).write("cut")

    on_root(cut)
    found, whole = parmesh.read("cut.xml"), parmesh.read("in.med")
    assert found.nodes.total == whole.nodes.total
    assert sorted(centres(found).tolist()) == sorted(centres(whole).tolist())
    # MEDPartitioner itself empties the groups of nodes.
    assert {name: len(ids) for name, ids in found.cells.groups.items()} == {"BASE": 20, "SOLID": 60}
