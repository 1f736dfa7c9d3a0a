"""An edit in memory reaches the file, or is refused; it never changes what was kept before."""

import copy
import operator

import numpy as np
import pytest

import parmesh
from support.med_files import write_med
from support.models import box

pytestmark = pytest.mark.mpi


@pytest.fixture
def mesh(shared_tmp, on_root):
    path = on_root(write_med, shared_tmp / "box.med", box(3, 2, 2))
    return parmesh.read(path, partitioner="ptscotch")


def test_what_no_file_would_get_is_refused(mesh):
    for entities in (mesh.nodes, mesh.cells):
        for name in ("global_ids", "owners", "owned", "numbers"):
            with pytest.raises(ValueError, match="read-only"):
                getattr(entities, name)[:] = 0
        for name in ("global_ids", "owners", "owned", "numbers", "names", "groups", "total"):
            with pytest.raises(AttributeError, match=f"{name} cannot be replaced"):
                setattr(entities, name, None)
    blocks = mesh.cells.blocks
    for edit in (
        lambda: blocks.pop("QUAD4"),
        lambda: blocks.update(POI1=np.zeros((1, 1), int)),
        lambda: operator.setitem(blocks, "HEXA8", blocks["HEXA8"][:, :4]),
        lambda: operator.setitem(mesh.cells.totals, "HEXA8", 1),
        lambda: setattr(mesh.cells, "blocks", {"HEXA8": blocks["HEXA8"]}),
    ):
        with pytest.raises(TypeError, match="can be changed"):
            edit()
    with pytest.raises(parmesh.OptionError, match="a row for each"):
        mesh.nodes.coords = mesh.nodes.coords[1:]
    with pytest.raises(AttributeError, match="cannot be replaced"):
        mesh.cells = None
    assert copy.deepcopy(blocks).pop("QUAD4").shape[1] == 4


def test_coordinates_and_connectivity_are_written(mesh, shared_tmp):
    before = parmesh.read(shared_tmp / "box.med")
    mesh.nodes.coords = (mesh.nodes.coords * 8).astype(np.float32)
    mesh.nodes.coords += 1
    mesh.cells.blocks["QUAD4"] = mesh.cells.blocks["QUAD4"][:, ::-1]
    mesh.cells.blocks["HEXA8"][:] = mesh.cells.blocks["HEXA8"][:, [1, 2, 3, 0, 5, 6, 7, 4]]
    parmesh.write(shared_tmp / "out.med", mesh)
    parmesh.split(mesh, shared_tmp / "parts")
    parmesh.merge(shared_tmp / "parts", shared_tmp / "merged.med")
    for name in ("out.med", "merged.med"):
        after = parmesh.read(shared_tmp / name)
        np.testing.assert_allclose(after.nodes.coords, before.nodes.coords * 8 + 1, 1e-6)
        assert (after.cells.blocks["QUAD4"] == before.cells.blocks["QUAD4"][:, ::-1]).all()
        assert (after.cells.blocks["HEXA8"][:, 0] == before.cells.blocks["HEXA8"][:, 1]).all()


@pytest.mark.parametrize("output", ["a.med", "a.mail", "a.msh", "a.vtkhdf", "a.pos", "parts"])
def test_a_cell_edited_to_name_no_node_is_refused(mesh, shared_tmp, comm, output):
    path, field = shared_tmp / output, parmesh.Field(mesh, "T", np.zeros(len(mesh.nodes)))
    for wrong in (-1, len(mesh.nodes)):
        if comm.rank == comm.size - 1:
            mesh.cells.blocks["HEXA8"][0, 3] = wrong
        with pytest.raises(parmesh.OptionError, match=r"row 0 of cells.blocks\['HEXA8'\]"):
            if output == "parts":
                parmesh.split(mesh, path)
            elif output == "a.pos":
                parmesh.write_post(path, field)
            else:
                parmesh.write(path, mesh)
        assert not path.exists()


def test_a_fields_new_name_and_location_are_checked(mesh):
    for attribute, value in ("name", ""), ("location", "node"):
        field = parmesh.Field(mesh, "T", np.zeros(len(mesh.nodes)))
        setattr(field, attribute, value)
        with pytest.raises(parmesh.OptionError, match=f"{attribute} cannot be"):
            parmesh.Result(mesh).add(field)


@pytest.mark.parametrize("location", ["nodes", "cell_nodes"])
def test_a_step_keeps_what_it_was_added_with(mesh, location):
    def arrays(field):
        return [field.values] if location == "nodes" else field.values.values()

    zeros = {kind: np.zeros(block.shape) for kind, block in mesh.cells.blocks.items()}
    values = np.zeros(len(mesh.nodes)) if location == "nodes" else zeros
    result, field = parmesh.Result(mesh), parmesh.Field(mesh, "T", values, location=location)
    for order in (1, 2, 3):
        for array in arrays(field):
            array += 1
        result.add(field, order)
        field = result.field("T", order)
    field.defined[:] = False
    for order in (1, 2, 3):
        step = result.field("T", order)
        assert all((array == order).all() for array in arrays(step))
        assert step.defined.all()


def test_a_step_takes_its_ghosts_from_their_owners(mesh):
    result, field = parmesh.Result(mesh), parmesh.Field(mesh, "T", np.zeros(len(mesh.nodes)))
    field.values = np.where(mesh.nodes.owned, mesh.nodes.global_ids, -1)
    result.add(field)
    assert (result.field("T").values[:, 0] == mesh.nodes.global_ids).all()
