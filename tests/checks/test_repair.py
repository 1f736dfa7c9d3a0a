"""`repair` against planted faults and brute force, with the cells scattered over the ranks."""

import numpy as np
import pytest

import parmesh
from parmesh.mesh.slab import Equivalence
from support.faults import (
    PLANTED,
    by_brute_force,
    mirrored,
    planted,
    reference_nodes,
    scattered,
    scattered_slab,
    skinned_box,
)
from support.models import Model, assert_same, every_type, in_global_order, model_of
from support.poly_faults import faulty_row

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")]


def changes(mended):
    return {name: count for name, count in mended.repairs.changes.items() if count}


def cells_by_group(model):
    """For each group, its cells as sets of places."""
    cells = [
        frozenset(map(tuple, model.coords[list(nodes)].round(6))) for _, nodes in model.cells()
    ]
    return {name: {cells[at] for at in members} for name, members in model.cell_groups.items()}


def mirrored_types():
    model = every_type()
    for kind, block in model.blocks.items():
        block[1] = block[1, mirrored(kind)]
    return model


@pytest.mark.parametrize(("kind", "layout"), PLANTED)
def test_planted_faults_are_mended_once(communicator, kind, layout):
    model = planted(kind)
    mesh = scattered(communicator, model, layout)
    mended = parmesh.repair(mesh)
    assert_same(model_of(mesh), model)
    after, (faces, solids) = model_of(mended), map(len, skinned_box(kind).blocks.values())
    assert changes(mended) == {
        "duplicate_cells": 5,
        "orphan_nodes": 2,
        "inverted_cells": -(-solids // 5),
        "inward_faces": -(-faces // 7),
    }
    left = by_brute_force(after, 1e-8)
    assert not (left["inverted_cell"] or left["inward_face"] or left["non_manifold_facets"])
    assert mended.repairs.remaining.failures == {"loose_faces": 1}
    assert mended.alarms[-1].endswith("the repair leaves 1 loose face; its report says where")
    assert cells_by_group(after) == cells_by_group(model)
    assert "Removed 2 orphan nodes, in LEFT (1)" in str(mended.repairs)
    assert (mended.partition.order, mended.checks.orphan_nodes) == (mesh.partition.order, 0)
    for name, block in mended.cells.blocks.items():
        rows = mended.cells.global_ids[mended.cells.slices[name]] - (name == kind) * (faces + 1)
        assert (mended.nodes.global_ids[block] == after.blocks[name][rows]).all(), "a stale ghost"

    again = parmesh.repair(mended)
    assert changes(again) == {} and again.alarms == mended.alarms
    assert_same(model_of(again), after)


def test_every_type_is_mirrored_and_not_twisted(communicator):
    mended = parmesh.repair(scattered(communicator, mirrored_types()))
    after = model_of(mended)
    assert changes(mended) == {"inverted_cells": 10}
    for kind, block in list(after.blocks.items())[10:]:
        reference = np.column_stack([reference_nodes(kind), np.ones(block.shape[1])])
        fit = np.linalg.lstsq(reference, after.coords[block[1]], rcond=None)[0]
        np.testing.assert_allclose(reference @ fit, after.coords[block[1]], atol=1e-9)
        assert np.linalg.det(fit[:3]) == pytest.approx(1.5**3)


def test_merging_joins_two_bodies(communicator):
    cube = skinned_box("HEXA8", (2, 2, 2))
    blocks = {kind: np.vstack([block, block + 27]) for kind, block in cube.blocks.items()}
    coords = np.vstack([cube.coords, cube.coords + np.array([1 + 1e-7, 0, 0])])
    sides = {"A": np.arange(27), "B": 27 + np.arange(27)}
    model = Model(coords, blocks, sides, {"SKIN_A": range(24), "SKIN_B": range(24, 48)})
    mesh = scattered(communicator, model, "locality", numbers=(10 * np.arange(54), None))
    pairs = {"": np.array([[18, 27], [0, 53]]), "QUAD4": np.array([[0, 47]])}
    mesh._header.equivalences = (Equivalence("PERIOD", "", pairs),)
    assert changes(parmesh.repair(mesh, merge_nodes=1e-8)) == {}

    mended = parmesh.repair(mesh, merge_nodes=1e-6)
    after = model_of(mended)
    assert changes(mended) == {"coincident_nodes": 9, "duplicate_cells": 4}
    assert repr(mended.repairs.remaining) == "<Inspection: nothing found>"
    assert [list(after.node_groups[name]) for name in "AB"] == [[*range(27)], [*range(18, 45)]]
    assert cells_by_group(after) == cells_by_group(model)
    numbers = in_global_order(mended, mended.nodes, mended.nodes.numbers)
    np.testing.assert_array_equal(after.coords, coords[numbers // 10])
    assert mended._header.equivalences[0].pairs[""].tolist() == [[0, 44]]
    assert changes(parmesh.repair(mended, merge_nodes=1e-6)) == {}

    on_b = parmesh.Field(mesh, "X", mesh.nodes.coords[:, 0], defined=mesh.nodes.groups["B"])
    moved, members = parmesh.transfer(on_b, mended), mended.nodes.groups["B"]
    assert np.flatnonzero(moved.defined).tolist() == members.tolist()
    np.testing.assert_allclose(moved.values[members, 0], mended.nodes.coords[members, 0], atol=1e-6)


def test_a_chain_of_near_nodes_becomes_one(communicator):
    coords = np.append(np.arange(20) * 0.9, 50)[:, None]
    cells = np.column_stack([np.arange(20), np.full(20, 20)])
    groups = {f"G{at}": [at] for at in range(20)}
    mended = parmesh.repair(
        scattered(communicator, Model(coords, {"SEG2": cells}, groups, groups)), merge_nodes=1
    )
    firsts = {name: [0] for name in groups}
    assert_same(model_of(mended), Model([[0], [50]], {"SEG2": np.array([[0, 1]])}, firsts, firsts))


@pytest.mark.parametrize("make", [mirrored_types, lambda: planted("TETRA4")])
def test_fields_follow(communicator, make):
    def places(mesh):
        corners = {kind: mesh.nodes.coords[block] for kind, block in mesh.cells.blocks.items()}
        centres = np.vstack([each.mean(axis=1) for each in corners.values()])
        return {"nodes": mesh.nodes.coords, "cell_nodes": corners, "cells": centres}

    mesh = scattered(communicator, make(), "locality")
    mended = parmesh.repair(mesh)
    for location, expected in places(mended).items():
        field = parmesh.Field(mesh, "X", places(mesh)[location], location=location)
        moved = parmesh.transfer(field, mended)
        assert moved.mesh is mended
        if location == "cell_nodes":
            np.testing.assert_equal(moved.values, expected)
            np.testing.assert_equal(field.values, places(mesh)[location])
        else:
            np.testing.assert_allclose(moved.values, expected)


@pytest.mark.parametrize("symmetric", [True, False])
def test_values_at_gauss_points_keep_their_places(communicator, symmetric):
    def places(mesh, kind, rule):
        """Every cell is an affine image of its reference cell."""
        nodes, points = (
            np.pad(a, [(0, 0), (0, 1)], constant_values=1) for a in (rule.nodes, rule.points)
        )
        return points @ np.linalg.pinv(nodes) @ mesh.nodes.coords[mesh.cells.blocks[kind]]

    mesh, rules = scattered(communicator, mirrored_types()), {}
    for kind in ("TETRA10", "PENTA6", "PYRAM13", "HEXA8"):
        nodes = 2 * reference_nodes(kind)[:, ::-1] - 1
        points = ((nodes + nodes.mean(axis=0)) / 2)[:: 1 if symmetric else -2] + 0.01 * (
            not symmetric
        ) * nodes[1]
        rules[kind] = parmesh.Quadrature(points, np.ones(len(points)), nodes)
    values = {kind: places(mesh, kind, rule) for kind, rule in rules.items()}
    field = parmesh.Field(mesh, "X", values, location="gauss", quadrature=rules)
    moved = parmesh.transfer(field, mended := parmesh.repair(mesh))
    assert (moved.quadrature == rules) == symmetric
    for kind, given in moved.quadrature.items():
        for row, cell in enumerate(range(len(mended.cells))[mended.cells.slices[kind]]):
            rule = given[moved.rule_indices[cell]] if isinstance(given, tuple) else given
            np.testing.assert_allclose(
                moved.values[kind][row], places(mended, kind, rule)[row], atol=1e-9
            )


def test_polygons_and_polyhedra(communicator):
    mended = parmesh.repair(scattered_slab(communicator, faulty_row(communicator), "locality"))
    assert changes(mended) == {
        "duplicate_cells": 2,
        "orphan_nodes": 1,
        "tangled_cells": 1,
        "inverted_cells": 1,
        "inward_faces": 2,
    }
    assert not mended.repairs.remaining.failures
    coords = mended.nodes.coords
    for faces in mended.cells.blocks["POLYHEDRON"]:
        centre = coords[np.concatenate(faces)].mean(axis=0)
        assert all(np.linalg.det(coords[face[:3]] - centre) > 0 for face in faces)
    for nodes in mended.cells.blocks["POLYGON"]:
        assert np.cross(*np.diff(coords[nodes[:3]], axis=0))[2] < 0
    assert changes(parmesh.repair(mended)) == {}


def test_edges_are_oriented_only_when_asked(communicator):
    blocks = {"SEG3": np.array([[1, 0, 3], [1, 2, 4]]), "TRIA6": np.arange(6)[None]}
    mesh = scattered(communicator, Model(reference_nodes("TRIA6")[:, :2], blocks))
    assert changes(parmesh.repair(mesh)) == {}
    edges = model_of(parmesh.repair(mesh, orient_edges=True)).blocks["SEG3"]
    assert edges.tolist() == [[0, 1, 3], [1, 2, 4]]


def test_what_is_kept_stays_and_an_emptied_group_is_told(communicator):
    model = planted("HEXA8")
    model.node_groups["FAR"] = [80]
    mesh = scattered(communicator, model)
    kinds = ["inverted_cells", "inward_faces", "duplicate_cells", "orphan_nodes"]
    assert_same(model_of(parmesh.repair(mesh, keep=kinds)), model)
    assert "are now empty: FAR; keep those nodes" in parmesh.repair(mesh).alarms[0]
    with pytest.raises(parmesh.OptionError, match="did you mean 'orphan_nodes'"):
        parmesh.repair(mesh, keep="orphan_node")
    with pytest.raises(parmesh.OptionError, match="cannot be True; give a distance"):
        parmesh.repair(mesh, merge_nodes=True)
    assert parmesh.repair(scattered(communicator, Model(np.eye(3), {}))).nodes.total == 3
