"""`Mesh.gather` and `Mesh.to_meshio`."""

import sys

import meshio
import numpy as np
import pytest

import parmesh
from support.gmsh_models import gmsh, needs_gmsh, session
from support.med_files import write_med
from support.models import Model, assert_same, box, every_type, model_of


@pytest.mark.mpi
@pytest.mark.parametrize("partitioner", ["sans", "ptscotch"])
@pytest.mark.parametrize(
    "model", [every_type(), box(3, 3, 3), Model(np.eye(2), {"SEG2": np.array([[1, 0]])})]
)
def test_gather_gives_one_rank_the_whole_mesh(model, partitioner, shared_tmp, on_root, comm):
    mesh = parmesh.read(on_root(write_med, shared_tmp / "a.med", model), partitioner=partitioner)
    for root, whole in ((0, mesh.gather()), (comm.size - 1, mesh.gather(comm.size - 1))):
        assert (whole is None) == (comm.rank != root)
        if whole is not None:
            assert whole.comm.size == 1
            np.testing.assert_array_equal(whole.nodes.coords, model.coords)
            assert whole.cells.global_ids.tolist() == list(range(len(model.cells())))
            assert_same(model_of(whole), model)


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
def test_gather_keeps_names_and_offenders_and_copies(shared_tmp, on_root):
    nodes = "".join(f"P{i} {i}\n" for i in range(8))
    cells = "".join(f"C{i} P{i} P{i + 1}\n" for i in range(6))
    text = f"COOR_1D\n{nodes}FINSF\nSEG2\n{cells}TWIN P1 P0\nNIL P5 P5\nFINSF\nFIN\n"
    on_root((shared_tmp / "a.mail").write_text, text)
    mesh = parmesh.read(shared_tmp / "a.mail", partitioner="ptscotch")
    whole = mesh.gather()
    if whole is not None:
        checks = whole.checks
        assert whole.nodes.names[checks.orphan_node_indices].tolist() == ["P7"]
        assert whole.cells.names[checks.duplicate_cell_indices].tolist() == ["TWIN"]
        assert whole.cells.names[checks.flat_cell_indices].tolist() == ["NIL"]
        assert not np.shares_memory(whole.nodes.coords, mesh.nodes.coords)
    with pytest.raises(parmesh.OptionError, match="root cannot be"):
        mesh.gather(mesh.comm.size)


@pytest.mark.mpi
def test_to_meshio_has_the_local_cells_and_groups(shared_tmp, on_root):
    path = on_root(write_med, shared_tmp / "a.med", box(2, 2, 8))
    mesh = parmesh.read(path, partitioner="ptscotch")
    other = mesh.to_meshio()
    np.testing.assert_array_equal(other.points, mesh.nodes.coords)
    np.testing.assert_array_equal(other.cells_dict["hexahedron"], mesh.cells.blocks["HEXA8"])
    assert (other.points[other.point_sets["LEFT"], 0] == 0).all()
    assert len(other.point_sets["LEFT"]) == np.count_nonzero(other.points[:, 0] == 0)
    for block, base, solid in zip(
        other.cells, other.cell_sets["BASE"], other.cell_sets["SOLID"], strict=True
    ):
        inside, outside = (base, solid) if block.type == "quad" else (solid, base)
        assert (inside.tolist(), outside.tolist()) == (list(range(len(block))), [])


def without(model, *kinds):
    return Model(model.coords, {k: rows for k, rows in model.blocks.items() if k not in kinds})


@needs_gmsh
def test_gmsh_finds_straight_positive_cells_in_what_meshio_writes(tmp_path):
    # meshio does not turn VTK's order into Gmsh's for 18-node prisms.
    model = without(every_type(), "POI1", "TRIA7", "PENTA18")
    other = parmesh.read(write_med(tmp_path / "a.med", model), check=False).to_meshio()
    # Gmsh takes all cells of one shape in an entity to be of one order.
    entities = [np.full(len(block), at + 1) for at, block in enumerate(other.cells)]
    other.cell_data = {"gmsh:physical": entities, "gmsh:geometrical": entities}
    meshio.write(tmp_path / "a.msh", other, "gmsh22", binary=False)
    with session():
        gmsh.open(str(tmp_path / "a.msh"))
        codes = gmsh.model.mesh.getElementTypes()
        assert len(codes) == 17
        for code in codes:
            found = gmsh.model.mesh.getJacobians(code, [0.1, 0.2, 0.3, 0.4, 0.1, 0.2])
            jacobians = found[0].reshape(2, 2, 9)
            np.testing.assert_allclose(jacobians[:, 0], jacobians[:, 1], atol=1e-9, err_msg=code)
            assert (found[1] > 0).all(), code


def test_what_meshio_cannot_hold_is_refused(tmp_path, monkeypatch):
    mesh = parmesh.read(write_med(tmp_path / "a.med", every_type()))
    with pytest.raises(parmesh.OutputError, match=r"no type for TRIA7.*vtkhdf"):
        mesh.to_meshio()
    monkeypatch.setitem(sys.modules, "meshio", None)
    with pytest.raises(parmesh.SetupError, match="pip install meshio"):
        mesh.to_meshio()
