"""The numbering in which each rank owns one contiguous range."""

import numpy as np
import pytest

import parmesh
from support.facet_meshes import write_mesh


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("hybrid", {}),
        ("hybrid", {"partitioner": "ptscotch", "order": "locality"}),
        ("one cell", {"partitioner": "ptscotch"}),
    ],
)
def test_owned_entries_count_up_in_rank_order(name, options, comm, shared_tmp, on_root):
    mesh = parmesh.read(on_root(write_mesh, shared_tmp, name), check=False, **options)
    for entities in (mesh.nodes, mesh.cells, mesh.facets()):
        numbering = entities.contiguous_numbering()
        owned = comm.allgather(entities.global_ids[entities.owned])
        ranges = np.cumsum([0, *map(len, owned)]).tolist()
        assert numbering.ownership_ranges.tolist() == ranges
        assert numbering.ownership_range == (ranges[comm.rank], ranges[comm.rank + 1])
        ids = np.concatenate(owned)[numbering.local_to_global]
        np.testing.assert_array_equal(ids, entities.global_ids)
        assert f"of {entities.total}, {np.count_nonzero(~entities.owned)} ghosts" in repr(numbering)
