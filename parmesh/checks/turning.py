"""Turning cells: listing their nodes in the order of their mirror image.

Nothing here is collective.
"""

from dataclasses import replace

import numpy as np

from parmesh.arrays import Array, first_of_runs, row_keys, sort_with_order, spans
from parmesh.checks.measures import polyhedron_shapes
from parmesh.fields.blocks import Block as FieldBlock
from parmesh.fields.quadrature import Quadrature
from parmesh.graph.components import local_components
from parmesh.mesh.blocks import Block, entry_rows, following, node_offsets
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.poly import Polyhedra

# For each corner of a turned volume, the corner that it was. The base runs the other way.
_MIRRORS = {
    "TETRA": (0, 2, 1, 3),
    "PENTA": (0, 2, 1, 3, 5, 4),
    "PYRAM": (0, 3, 2, 1, 4),
    "HEXA": (0, 3, 2, 1, 4, 7, 6, 5),
}
# Files give the points and weights of a rule to about this many digits, or more.
_ROUNDED = 1e-5


def turned_columns(kind: str) -> list[int]:
    """For each node of a turned cell of a standard type, the node that it was."""
    cell = CELL_TYPES[kind]
    if cell.dimension < 3:
        return cell.reversed_columns()
    return cell.columns_in(cell.supports[cell.corners :], _MIRRORS[cell.shape])


def turn(kind: str, block: Block, rows: Array) -> None:
    """Turn some rows of a block, in place."""
    if isinstance(block, np.ndarray):
        block[rows] = block[rows][:, turned_columns(kind)]
    elif isinstance(block, Polyhedra):
        _reverse_faces(block, spans(block.offsets[rows], np.diff(block.offsets)[rows]))
    else:
        starts, counts = block.offsets[rows], np.diff(block.offsets)[rows]
        if kind == "POLYGON2":
            counts = counts // 2
            _reverse(block.nodes, starts + counts, counts)
        _reverse(block.nodes, starts + 1, counts - 1)


def turned_values(values: FieldBlock, rows: Array, kind: str) -> FieldBlock:
    """A field at the nodes or Gauss points of cells, once those in the mask `rows` are turned.

    Each value keeps its place in space. A rule that is its own mirror image, as the usual ones are,
    stays, and its points change places: other programs know only the usual reference cells.
    """
    columns = turned_columns(kind)
    orders = [_mirrored_points(rule, columns) for rule in values.rules]
    if not orders or not all(orders):
        return values.with_nodes_reordered(rows, columns)
    moved = values.values.copy()
    for order, (_, following_rule) in zip(orders, values.by_rule(), strict=True):
        chosen = following_rule[rows[following_rule]]
        moved[chosen, : len(order)] = moved[chosen][:, order]
    return replace(values, values=moved)


def _mirrored_points(rule: Quadrature, columns: list[int]) -> list[int]:
    """For each Gauss point of a turned cell, the point that was there; empty if one has none."""
    nodes, points = (
        np.column_stack([each, np.ones(len(each))]) for each in (rule.nodes, rule.points)
    )
    mirror = np.linalg.lstsq(nodes, nodes[columns], rcond=None)[0]
    distances = np.abs((points @ mirror)[:, None] - points).max(axis=2)
    order, near = distances.argmin(axis=1), _ROUNDED * np.abs(rule.nodes).max()
    symmetric = (
        np.abs(nodes @ mirror - nodes[columns]).max() <= near
        and distances.min(axis=1).max() <= near
        and len(set(order)) == len(order)
        and np.allclose(rule.weights[order], rule.weights, _ROUNDED, 0)
    )
    return [int(point) for point in order] if symmetric else []


def _reverse(values: Array, starts: Array, counts: Array) -> None:
    places = spans(starts, counts)
    values[places] = values[np.repeat(2 * starts.astype(np.int64) + counts - 1, counts) - places]


def _reverse_faces(block: Polyhedra, faces: Array) -> None:
    _reverse(block.nodes, block.face_offsets[faces] + 1, np.diff(block.face_offsets)[faces] - 1)


def align_faces(block: Polyhedra, rows: Array, coords: Array) -> Array:
    """Make all faces of some polyhedra face outward, in place, and return the rows that changed.

    Two faces agree if they run through their common edge in opposite ways. A polyhedron stays as
    it is if its faces cannot be made to close around a volume.
    """
    if not len(rows):
        return rows
    cells = block[rows]
    faces, tails = entry_rows(cells.face_offsets), cells.nodes
    heads, count = tails[following(cells.face_offsets)], len(cells.face_offsets) - 1
    edges = [entry_rows(node_offsets(cells)), np.minimum(tails, heads), np.maximum(tails, heads)]
    keys, order = sort_with_order(row_keys(edges))
    later = np.flatnonzero(~first_of_runs(keys))
    one, other = order[later - 1], order[later]
    # Vertex 2f is face f as it is, and vertex 2f + 1 is that face reversed.
    here, there = 2 * faces[one], 2 * faces[other] + (tails[one] == tails[other])
    roots = local_components(2 * count, np.r_[here, here ^ 1], np.r_[there, there ^ 1])
    against = roots[::2] % 2 == 1
    _reverse_faces(cells, np.flatnonzero(against))
    shapes = polyhedron_shapes(coords, cells)
    assert shapes.unclosed is not None
    turn("POLYHEDRON", cells, np.flatnonzero(shapes.measures < 0))

    offsets, starts = node_offsets(cells), node_offsets(block)[rows]
    places = spans(starts, np.diff(offsets))
    changed = np.logical_or.reduceat(against, cells.offsets[:-1]) & ~shapes.unclosed
    entries = changed[entry_rows(offsets)]
    block.nodes[places[entries]] = cells.nodes[entries]
    found: Array = rows[changed]
    return found
