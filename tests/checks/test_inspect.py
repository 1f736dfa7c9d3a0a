"""`inspect` against planted faults and brute force, with the cells scattered over the ranks."""

import numpy as np
import pytest

import parmesh
from parmesh.checks import coincidence
from parmesh.mesh.cell_types import CELL_TYPES
from support import shapes
from support.faults import (
    PLANTED,
    by_brute_force,
    coincident,
    findings,
    ids_of,
    mirrored,
    planted,
    reference_nodes,
    scattered,
    scattered_slab,
    skinned_box,
)
from support.models import Model, box, every_type
from support.poly_faults import faulty_row

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize(("kind", "layout"), PLANTED)
def test_planted_faults_are_counted_exactly(communicator, kind, layout):
    model = planted(kind)
    mesh = scattered(communicator, model, layout)
    found, expected = parmesh.inspect(mesh), by_brute_force(model, 1e-8)
    assert all(expected.values())
    assert findings(mesh, found) == expected
    assert (found.duplicate_cells, found.orphan_nodes) == (5, 2)
    assert (found.tangled_cells, found.folded_facets, found.inward_edges) == (0, 0, 0)
    assert set(found.failures) == {
        *("inverted_cells", "duplicate_cells", "non_manifold_facets", "loose_faces", "inward_faces")
    }
    assert mesh.checks is None and not mesh.alarms

    main, piece = found.largest_bodies
    assert (main.cells, main.nodes, main.low, main.high) == (
        mesh.cells.total - 1,
        80,
        (0,) * 3,
        (1,) * 3,
    )
    assert (main.node_groups, len(main.cell_groups)) == (("LEFT",), 5)
    assert (piece.cells, piece.cell_groups, piece.node_groups) == (1, ("PIECE",), ("COPY",))
    assert ids_of(mesh, mesh.cells, found.detached_cell_indices) == [mesh.cells.total - 1]


@pytest.mark.parametrize("scale", [1e-150, 1e90])
def test_a_sound_mesh_passes_at_any_scale(communicator, scale):
    model = skinned_box("TETRA4")
    model.coords = (model.coords + 1e4) * scale
    found = parmesh.inspect(scattered(communicator, model))
    assert repr(found) == "<Inspection: nothing found>"
    assert str(found).endswith("\nPassed")
    assert found.measures["TRIA3"] == pytest.approx(6 * scale**2, rel=1e-9, abs=0)
    assert sum(found.scaled_jacobian["TETRA4"].counts) == 216


def test_every_type_of_volume_is_seen_inverted(communicator):
    model = every_type()
    for kind, block in model.blocks.items():
        block[1] = block[1, mirrored(kind)]
    mesh = scattered(communicator, model)
    found = parmesh.inspect(mesh)
    assert ids_of(mesh, mesh.cells, found.inverted_cell_indices) == list(range(21, 40, 2))
    assert (found.tangled_cells, found.bodies) == (0, 40)
    sizes = {
        "SEG": 1,
        "TRIA": 1 / 2,
        "QUAD": 1,
        "TETRA": 1 / 6,
        "PENTA": 1 / 2,
        "PYRAM": 1 / 3,
        "HEXA": 1,
    }
    assert len(found.measures) == 19
    for kind, measure in found.measures.items():
        cell = CELL_TYPES[kind]
        assert measure == pytest.approx(sizes[cell.shape] * (1 + 1.5**cell.dimension))


# The type of a cell, the node that is moved, its new place, and whether that tangles the cell.
MOVED = [
    ("TRIA3", 2, (0.3, 0, 0), 1),
    ("QUAD4", 2, (0.4, 0.4, 0), 1),
    ("QUAD4", 2, (0.6, 0.6, 0.1), 0),
    ("TETRA4", 3, (0.1, 0.7, 0), 1),
    ("TETRA4", 3, (0.1, 0.7, 1e-8), 0),
    ("HEXA8", 6, (0.6, 0.6, 0.6), 1),
    ("HEXA8", 6, (0.7, 0.7, 0.7), 0),
    ("HEXA8", 6, (1, 0, 1), 1),
    ("PENTA6", 4, (1, 0, -0.1), 1),
    ("PYRAM5", 2, (0.4, 0.4, 0), 1),
    ("TETRA10", 4, (0.2, 0, 0), 1),
    ("TETRA10", 4, (0.25, 0, 0), 0),
    ("QUAD8", 4, (0.8, 0, 0), 1),
    ("SEG2", 1, (0, 0, 0), 0),
]


def test_tangled_cells(communicator):
    coords, blocks = [], {}
    for kind, node, place, _ in MOVED:
        points = reference_nodes(kind)
        points[node] = place
        blocks.setdefault(kind, []).append(len(coords) + np.arange(len(points)))
        coords += [*points]
    blocks = {kind: np.array(blocks[kind]) for kind in CELL_TYPES if kind in blocks}
    mesh = scattered(communicator, Model(np.array(coords), blocks))
    found = parmesh.inspect(mesh, accept="tangled_cells")
    in_order = [tangled for kind in blocks for own, _, _, tangled in MOVED if own == kind]
    assert ids_of(mesh, mesh.cells, found.tangled_cell_indices) == [*np.flatnonzero(in_order)]
    assert (found.inverted_cells, found.failures) == (0, {})


def test_a_cell_of_no_thickness_has_no_inside(communicator):
    coords = reference_nodes("HEXA8") * [1, 1, 0]
    blocks = {"QUAD4": np.arange(8).reshape(2, 4), "HEXA8": np.arange(8)[None]}
    found = parmesh.inspect(scattered(communicator, Model(coords, blocks)))
    assert (found.tangled_cells, found.inward_faces, found.failures) == (1, 0, {})


def test_a_node_pushed_through_a_facet_leaves_folds(communicator):
    coords = np.vstack([reference_nodes("TETRA4"), [0.2, 0.2, 0.5]])
    for second in ([0, 1, 2, 4], [0, 2, 1, 4]):
        model = Model(coords, {"TETRA4": np.array([[0, 1, 2, 3], second])})
        mesh = scattered(communicator, model)
        found = parmesh.inspect(mesh)
        assert found.failures["folded_facets"] == 1
        assert ids_of(mesh, mesh.cells, found.folded_cell_indices) == [0, 1]


@pytest.mark.parametrize(("axes", "tolerance"), [(1, 0.001), (2, 0), (2, 0.02), (3, 0.08)])
def test_coincident_nodes_of_a_cloud(communicator, axes, tolerance):
    coords = np.random.default_rng(axes).random((400, axes)) - 0.5
    coords[::9] = coords[4]
    coords[[1, 2]] = [[0.0], [-0.0]]
    mesh = scattered(communicator, Model(coords, {}))
    found = parmesh.inspect(mesh, tolerance=tolerance)
    assert ids_of(mesh, mesh.nodes, found.coincident_node_indices) == coincident(coords, tolerance)


def test_a_tolerance_far_too_large_is_refused(communicator, monkeypatch):
    monkeypatch.setattr(coincidence, "_PAIRS", 0)
    with pytest.raises(parmesh.OptionError, match="a tolerance of 1 reaches across whole cells"):
        parmesh.inspect(scattered(communicator, box(9, 9, 9)), tolerance=1)


@pytest.mark.parametrize("name", ["mixed", "beam", "points", "fan"])
def test_awkward_shapes(communicator, name):
    model = shapes.SHAPES[name]()
    mesh = scattered(communicator, model)
    found = parmesh.inspect(mesh, tolerance=1e-9)
    assert findings(mesh, found) == by_brute_force(model, 1e-9)
    assert len(found.largest_bodies) == min(found.bodies, 100)


def test_edges_of_a_plane_mesh(communicator):
    coords = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], float)
    edges = np.array([[0, 1], [2, 1], [2, 3], [0, 3], [0, 2]])
    blocks = {"SEG2": edges, "TRIA3": np.array([[0, 1, 2], [0, 3, 2]])}
    mesh = scattered(communicator, Model(coords, blocks))
    found = parmesh.inspect(mesh)
    assert ids_of(mesh, mesh.cells, found.inward_edge_indices) == [1, 3]
    assert not found.failures
    bent = Model(np.column_stack([coords, [0, 0, 0, 1]]), blocks)
    assert parmesh.inspect(scattered(communicator, bent)).inward_edges == 0


def test_polygons_and_polyhedra(communicator):
    mesh = scattered_slab(communicator, faulty_row(communicator))
    found = parmesh.inspect(mesh)
    assert ids_of(mesh, mesh.cells, found.inverted_cell_indices) == [7]
    assert ids_of(mesh, mesh.cells, found.tangled_cell_indices) == [8]
    assert ids_of(mesh, mesh.cells, found.inward_face_indices) == [0, 1]
    assert (found.non_manifold_facets, found.folded_facets, found.bodies) == (1, 0, 2)
    assert (found.measures["POLYGON"], found.measures["POLYGON2"]) == pytest.approx((1, 7 / 3))
    assert found.offenders["inverted_cells"][0].place == (0.375, 0.5, 0.5)


def test_the_report_names_offenders_as_the_file_does(communicator):
    model = skinned_box("HEXA8", (8, 1, 1))
    model.blocks["HEXA8"][1:] = model.blocks["HEXA8"][1:, mirrored("HEXA8")]
    names = [""] * 36 + ["BAD"] + [""] * 5
    tags = {"numbers": (None, 1000 - np.arange(42)), "names": (None, names)}
    lines = str(parmesh.inspect(scattered(communicator, model, "locality", **tags))).splitlines()
    at = lines.index("FAILURE: 7 inverted cells (the volume is negative)")
    assert lines[at + 1 : at + 3] == [
        "  HEXA8 965 at (0.1875, 0.5, 0.5), in SOLID",
        "  HEXA8 BAD at (0.3125, 0.5, 0.5), in SOLID",
    ]
    assert lines[at + 6 :] == [
        "  ... 7 in all, in SOLID (7)",
        "  Turn them with `parmesh repair`.",
        "Failed: 7 inverted cells",
    ]


def test_edits_are_seen_and_bad_arguments_refused(communicator):
    mesh = scattered(communicator, skinned_box("HEXA8"))
    mesh.nodes.coords[:, 0] *= -1
    assert parmesh.inspect(mesh).failures == {"inverted_cells": 36, "inward_faces": 66}
    for options in (
        {"tolerance": -1},
        {"tolerance": np.nan},
        {"accept": "twisted"},
        {"flatness": 2},
    ):
        with pytest.raises(parmesh.OptionError, match=f"{next(iter(options))} cannot be"):
            parmesh.inspect(mesh, **options)
    mesh.nodes.coords[mesh.nodes.global_ids == 3] = np.nan
    with pytest.raises(parmesh.OptionError, match="node 4 is at"):
        parmesh.inspect(mesh)
