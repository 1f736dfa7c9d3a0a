"""Values within cells go only to cells that list the same nodes in the same order."""

import numpy as np
import pytest

import parmesh


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
def test_a_field_does_not_reach_turned_cells_from_another_partition(comm):
    coords, cells = np.r_[np.eye(4, 3, -1), [[0, 0, -1]]], np.array([[0, 1, 2, 3], [0, 1, 2, 4]])
    mine = slice(None if comm.rank == 0 else 0)
    mesh = parmesh.from_arrays(coords[mine], {"TETRA4": cells[mine]})
    other, mended = parmesh.repartition(mesh, owners=[0, 0]), parmesh.repair(mesh)

    def places(on):
        return on.nodes.coords[on.cells.blocks["TETRA4"]]

    field = parmesh.Field(other, "X", {"TETRA4": places(other)}, location="cell_nodes")
    with pytest.raises(parmesh.OptionError, match="1 of the TETRA4 cells list other nodes"):
        parmesh.transfer(field, mended)
    followed = parmesh.transfer(parmesh.transfer(field, mesh), mended)
    np.testing.assert_array_equal(followed.values["TETRA4"], places(mended))
