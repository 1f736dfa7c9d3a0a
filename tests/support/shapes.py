"""Awkward meshes for the partitioner, and what brute force says of them."""

from collections import defaultdict
from itertools import combinations

import numpy as np

from parmesh.mesh.cell_types import CELL_TYPES
from support.models import Model, box, every_type


def joined(*models):
    """Models side by side, sharing no node, without their groups."""
    coords, blocks, first = [], defaultdict(list), 0
    for at, model in enumerate(models):
        coords.append(model.coords + np.array([1.5 * at, 0, 0]))
        for kind, block in model.blocks.items():
            blocks[kind].append(block + first)
        first += len(model.coords)
    return Model(np.vstack(coords), {k: np.vstack(blocks[k]) for k in CELL_TYPES if k in blocks})


def only(model, kind):
    return Model(model.coords, {kind: model.blocks[kind]})


def line(count):
    nodes = np.arange(count + 1)
    coords = np.column_stack([np.cos(nodes / 9), np.sin(nodes / 9), nodes / count])
    return Model(coords, {"SEG2": np.column_stack([nodes[:-1], nodes[1:]])})


def points(count):
    coords = np.random.default_rng(count).random((count + 2, 3))
    return Model(coords, {"POI1": np.arange(count).reshape(-1, 1)})


def mixed():
    """Solids with skin, edges and points on them, a free shell, a beam and free points."""
    solid = box(4, 4, 3, "TETRA4")
    solid.blocks |= {"SEG2": solid.blocks["TRIA3"][::5, :2], "POI1": np.array([[0], [7], [7]])}
    return joined(solid, box(4, 3, 3), only(box(7, 7, 1), "QUAD4"), line(40), points(5))


def fan(count):
    """Triangles that all share one edge, at nodes that all lie in one place."""
    blades = np.column_stack([np.zeros(count, int), np.ones(count, int), np.arange(count) + 2])
    return Model(np.zeros((count + 2, 3)), {"TRIA3": blades})


SHAPES = {
    "tetrahedra": lambda: box(7, 6, 5, "TETRA4"),
    "hexahedra": lambda: box(9, 8, 7),
    "mixed": mixed,
    "pieces": lambda: joined(box(7, 7, 7), *[box(2, 2, n) for n in range(1, 9)]),
    "beam": lambda: line(400),
    "points": lambda: points(300),
    "every type": every_type,
    "fan": lambda: fan(7),
    "two cells": lambda: line(2),
    "one solid": lambda: box(1, 1, 1),
}


def hosts_and_pairs(model):
    """The cells that each rider lies on, and the pairs of other cells that share a facet."""
    cells = [(CELL_TYPES[kind], nodes) for kind, nodes in model.cells()]
    seats, hosts, facets = defaultdict(set), {}, defaultdict(list)
    for at, (cell, nodes) in enumerate(cells):
        for dimension in range(cell.dimension):
            sides = cell.sides(dimension) if dimension else [(i,) for i in range(cell.nodes)]
            for side in sides:
                seats[frozenset(nodes[i] for i in side)].add(at)
    for at, (cell, nodes) in enumerate(cells):
        if found := seats.get(frozenset(nodes[: cell.corners])):
            hosts[at] = found
        else:
            for side in cell.sides(cell.dimension - 1):
                facets[frozenset(nodes[i] for i in side)].append(at)
    return hosts, {pair for around in facets.values() for pair in combinations(around, 2)}


def zoned(kind="TETRA4"):
    """A block with its skin, and groups: END and CORE, which overlap, and three thin patches."""
    model = box(12, 5, 4, kind) if kind == "TETRA4" else box(18, 9, 8, kind)
    x, y, z = np.vstack([model.coords[block].mean(axis=1) for block in model.blocks.values()]).T
    masks = {
        "END": x < 1 / 3,
        "CORE": (x > 0.25) & (x < 0.5) & (z > 0),
        "MASTER": (x < 0.08) & (z == 0),
        "SLAVE": (x > 0.92) & (z == 0),
        "WELD": (abs(y - 0.5) < 0.05) & (z > 0.8),
    }
    model.cell_groups |= {name: np.flatnonzero(mask) for name, mask in masks.items()}
    return model
