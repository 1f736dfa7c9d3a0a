"""Which offenders are a failure, and meshes that are hard to judge."""

import numpy as np
import pytest

import parmesh
from parmesh.checks import coincidence
from support.faults import ids_of, reference_nodes, scattered
from support.models import Model

pytestmark = pytest.mark.mpi


def test_twins_fail_unless_each_can_carry_its_own_element(communicator):
    blocks = {
        "POI1": np.array([[0], [0]]),
        "SEG2": np.array([[0, 1], [1, 0]]),
        "TRIA3": np.array([[0, 2, 1]] * 4),
        "TETRA4": np.array([[0, 1, 2, 3]] * 2),
    }
    groups = {"SPRING": [2], "DAMPER": [3], "STEEL": [4, 7, 8], "RESIN": [5], "GLASS": [6, 9]}
    found = parmesh.inspect(
        scattered(communicator, Model(reference_nodes("TETRA4"), blocks, {}, groups))
    )
    assert (found.duplicate_cells, found.meant) == (6, {"duplicate_cells": 4})
    assert found.failures == {"duplicate_cells": 2}
    assert [each.global_id for each in found.offenders["duplicate_cells"]] == [7, 9]
    assert found.offending_groups["duplicate_cells"]["GLASS"] == 2
    assert "Taken as meant, and no failure: 4 of 6" in str(found)


def test_a_joint_cell_is_tangled_but_no_failure(communicator):
    cube = reference_nodes("HEXA8")
    # A joint, a cell that is sheared flat, and one that has shrunk to a line.
    coords = np.vstack(
        [cube * [1, 1, 0], cube @ [[1, 0, 0], [0, 1, 0], [1, 1, 0]], cube * [1, 0, 0]]
    )
    model = Model(coords, {"HEXA8": np.arange(24).reshape(3, 8)})
    found = parmesh.inspect(scattered(communicator, model))
    assert (found.tangled_cells, found.failures) == (3, {"tangled_cells": 2})
    assert [each.global_id for each in found.offenders["tangled_cells"]] == [1, 2]


@pytest.mark.parametrize(("centre", "folded"), [((0.5, 0.5), []), ((0.5, -0.2), [0, 1, 3])])
def test_a_plane_mesh_may_turn_either_way_but_not_fold(communicator, centre, folded):
    coords = np.array([(0, 0), (1, 0), (1, 1), (0, 1), centre], float)
    cells = np.array([[0, 1, 4], [1, 2, 4], [3, 2, 4], [3, 0, 4]])
    mesh = scattered(communicator, Model(coords, {"TRIA3": cells}))
    found = parmesh.inspect(mesh)
    assert ids_of(mesh, mesh.cells, found.folded_cell_indices) == folded
    assert found.failures == ({"folded_facets": 2} if folded else {})


def test_a_far_orphan_node_tangles_no_cell(communicator):
    coords = np.vstack([reference_nodes("TETRA4"), [1e30, 0, 0]])
    found = parmesh.inspect(
        scattered(communicator, Model(coords, {"TETRA4": np.array([[0, 2, 1, 3]])}))
    )
    assert (found.failures, found.orphan_nodes) == ({"inverted_cells": 1}, 1)


def test_a_face_that_has_collapsed_is_loose(communicator):
    blocks = {"TRIA3": np.array([[0, 1, 1]]), "TETRA4": np.array([[0, 1, 2, 3]])}
    found = parmesh.inspect(scattered(communicator, Model(reference_nodes("TETRA4"), blocks)))
    assert found.failures == {"tangled_cells": 1, "loose_faces": 1}


def test_a_tight_cluster_is_not_compared_pair_by_pair(communicator, monkeypatch):
    monkeypatch.setattr(coincidence, "_PAIRS", 0)
    coords = np.random.default_rng(0).random((2000, 3)) * 1e-9
    found = parmesh.inspect(scattered(communicator, Model(coords, {})), tolerance=1e-8)
    assert found.coincident_nodes == 1999
