"""The pieces of each reference cell fill it exactly once."""

from collections import Counter
from itertools import combinations
from math import factorial

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from parmesh.formats.views.tilings import tiling
from parmesh.mesh.cell_types import STANDARD_TYPES
from support.models import every_type
from support.post import pieces

SIZES = {
    "SEG": 1,
    "TRIA": 1 / 2,
    "QUAD": 1,
    "TETRA": 1 / 6,
    "PENTA": 1 / 2,
    "PYRAM": 1 / 3,
    "HEXA": 1,
}
CUT = [kind for kind in STANDARD_TYPES if kind != "POI1"]
MODEL = every_type()


def reference(kind):
    points = MODEL.coords[MODEL.blocks[kind][0]]
    return (points - points[0])[:, : STANDARD_TYPES[kind].dimension]


@pytest.mark.parametrize("version", ["1.2", "1.0"])
def test_counts_are_the_manuals(version):
    for kind in STANDARD_TYPES:
        cut = tiling(kind, version)
        assert {cut.kind: len(cut.pieces)} == pieces({kind: 1}, version), kind


@pytest.mark.parametrize("kind", CUT)
def test_pieces_are_positive_and_add_up_to_the_cell(kind):
    corners = reference(kind)[tiling(kind, "1.0").pieces]
    sizes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / factorial(corners.shape[2])
    assert sizes.min() > 0.01
    assert sizes.sum() == pytest.approx(SIZES[STANDARD_TYPES[kind].shape])


@pytest.mark.parametrize("kind", CUT)
def test_each_point_of_the_cell_lies_in_one_piece(kind):
    nodes = reference(kind)
    points = np.random.default_rng(1).dirichlet([0.3] * len(nodes), 5000) @ nodes
    holders = np.zeros(len(points), int)
    for first, *others in nodes[tiling(kind, "1.0").pieces]:
        weights = (points - first) @ np.linalg.inv(np.array(others) - first)
        holders += (weights > 0).all(axis=1) & (weights.sum(axis=1) < 1)
    assert set(holders) == {1}


@pytest.mark.parametrize("kind", [kind for kind in CUT if STANDARD_TYPES[kind].dimension > 1])
def test_each_side_of_a_piece_is_shared_or_on_the_surface(kind):
    nodes, cut = reference(kind), tiling(kind, "1.0").pieces
    planes = ConvexHull(nodes).equations
    on_plane = np.abs(nodes @ planes[:, :-1].T + planes[:, -1]) < 1e-9
    sides = Counter(
        s for piece in cut.tolist() for s in combinations(sorted(piece), len(piece) - 1)
    )
    for side, count in sides.items():
        assert count == (1 if on_plane[list(side)].all(axis=0).any() else 2), side


def test_every_node_is_used_but_the_centre_of_a_shell():
    for kind, cell in STANDARD_TYPES.items():
        wanted = cell.nodes - (kind in ("TRIA7", "QUAD9"))
        assert set(tiling(kind, "1.0").pieces.flat) == set(range(wanted)), kind
