"""The size and the shape of cells. Nothing here is collective.

Points come as a (nodes of a cell, 3, cells) array, so that a vector is three contiguous rows.
A volume is the flux of the position through the cell's faces, which is exact for curved cells too.
"""

from dataclasses import dataclass
from functools import cache
from math import pi, sqrt, tan

import numpy as np

from parmesh.arrays import Array
from parmesh.mesh.blocks import entry_rows, following, node_offsets
from parmesh.mesh.cell_types import CELL_TYPES, CellType, Corners, corner_sets
from parmesh.mesh.poly import Polyhedra

# By shape: each corner, followed by the neighbours that make a right-handed frame there; the
# Jacobian of a frame of unit edges in the regular cell; and that cell's boundary over its measure.
# The apex of a pyramid has no Jacobian.
_REGULAR = {
    "TRIA": ("012 120 201", sqrt(3) / 2, 4 * sqrt(3)),
    "QUAD": ("013 120 231 302", 1.0, 4.0),
    "TETRA": ("0123 1203 2013 3021", sqrt(0.5), 6 * sqrt(6)),
    "PENTA": ("0123 1204 2015 3540 4351 5432", sqrt(3) / 2, 2 + 4 * sqrt(3)),
    "PYRAM": ("0134 1204 2314 3024", sqrt(0.5), 3 * sqrt(2) * (1 + sqrt(3))),
    "HEXA": ("0134 1205 2316 3027 4750 5461 6572 7643", 1.0, 6.0),
}
# The corners of the reference lines and faces, and the exponents of their shape functions' terms.
_REFERENCE = {"SEG": "0 1", "TRIA": "00 10 01", "QUAD": "00 10 11 01"}
_TERMS = {"SEG": "0 1 2 3", "TRIA": "00 10 01 20 11 02", "QUAD": "00 10 01 11 20 02 21 12 22"}
# An edge whose tangent at a corner is below this share of its chord has a quarter-point node.
_QUARTER_POINT = 0.02
_TINY = 1e-300


@dataclass(frozen=True)
class Shapes:
    """What is known of some cells of one type, an entry each."""

    # The length, the area, or the signed volume.
    measures: Array
    # The measure of the boundary, and the longest edge; None for lines.
    boundaries: Array | None = None
    longest: Array | None = None
    # `longest * boundaries / measures` of the regular cell.
    regular: float = 1.0
    # The least scaled Jacobian at a corner; None for lines, polygons and polyhedra.
    jacobians: Array | None = None
    # Mask of the polyhedra whose faces do not close, or do not all turn the same way.
    unclosed: Array | None = None
    # For faces, the z component of the area as a vector.
    upward: Array | None = None


def points_of(coords: Array, block: Array) -> Array:
    """The points of a (cells, nodes) block, measured from each cell's first node."""
    points = np.ascontiguousarray(coords.take(block.T, axis=0, mode="clip").transpose(0, 2, 1))
    points[1:] -= points[0]
    points[0] = 0
    return points


def standard_shapes(cell: CellType, points: Array) -> Shapes:
    """The shapes of lines, faces or volumes of one of the standard types."""
    if cell.dimension == 1:
        _, slopes, weights = _quadrature(cell.name, 1 if cell.nodes == 2 else 8)
        return Shapes(weights @ _norm(np.tensordot(slopes[0], points, 1).swapaxes(0, 1)))
    chords = {(a, b): points[b] - points[a] for a, b in cell.edges}
    lengths = {edge: _norm(chord) for edge, chord in chords.items()}
    longest, regular = np.maximum.reduce([*lengths.values()]), _REGULAR[cell.shape][2]
    tangents = _unit_tangents(cell, points, chords, lengths)
    if cell.dimension == 2:
        normal = _double_area(points, tuple(range(cell.corners)))
        size = _norm(normal)
        areas = size / 2 if cell.name == "TRIA3" else _curved_areas(cell, points)
        jacobians = _least_jacobians(cell, tangents, normal / np.maximum(size, _TINY))
        perimeters = np.add.reduce([*lengths.values()])
        return Shapes(areas, perimeters, longest, regular, jacobians, upward=normal[2] / 2)
    volumes, surfaces = np.zeros((2, points.shape[2]))
    for face in cell.faces:
        normal = _double_area(points, face)
        surfaces += _norm(normal) / 2
        if cell.nodes > cell.corners:
            volumes += _curved_flux(cell, face, points) / 3
        elif len(face) == 4:
            volumes += _dot(points[list(face)].sum(axis=0), normal) / 24
        elif 0 not in face:
            volumes += _dot(points[face[0]], normal) / 6
    return Shapes(volumes, surfaces, longest, regular, _least_jacobians(cell, tangents))


def polygon_shapes(points: Array, quadratic: bool) -> Shapes:
    """The shapes of polygons with one number of nodes. A curved edge is a parabola."""
    count = len(points) // (1 + quadratic)
    starts = points[:count].swapaxes(0, 1)
    ends = np.roll(starts, -1, axis=1)
    normal = _cross(starts, ends).sum(axis=1) / 2
    if quadratic:
        normal += _cross(points[count:].swapaxes(0, 1) - starts, ends - starts).sum(axis=1) * 2 / 3
    lengths, regular = _norm(ends - starts), 4 * tan(pi / max(count, 3))
    longest = lengths.max(axis=0)
    return Shapes(_norm(normal), lengths.sum(axis=0), longest, regular, upward=normal[2])


def polyhedron_shapes(coords: Array, block: Polyhedra) -> Shapes:
    """The shapes of polyhedra. A face is a fan of triangles around the mean of its nodes."""
    entries, faces, cells = node_offsets(block), block.face_offsets[:-1], block.offsets[:-1]
    points = (coords[block.nodes] - coords[block.nodes[entries[:-1]]][entry_rows(entries)]).T
    after = points[:, following(block.face_offsets)]
    normals = np.add.reduceat(_cross(points, after), faces, axis=1) / 2
    centres = np.add.reduceat(points, faces, axis=1) / np.diff(block.face_offsets)
    surfaces = np.add.reduceat(_norm(normals), cells)
    return Shapes(
        np.add.reduceat(_dot(centres, normals), cells) / 3,
        surfaces,
        np.maximum.reduceat(_norm(after - points), entries[:-1]),
        _REGULAR["HEXA"][2],
        unclosed=_norm(np.add.reduceat(normals, cells, axis=1)) > 1e-6 * surfaces,
    )


def _dot(a: Array, b: Array) -> Array:
    product: Array = a[0] * b[0]
    product += a[1] * b[1]
    product += a[2] * b[2]
    return product


def _norm(vectors: Array) -> Array:
    norms: Array = np.sqrt(_dot(vectors, vectors))
    return norms


def _cross(a: Array, b: Array) -> Array:
    result = np.empty(a.shape)
    for axis, (i, j) in enumerate(((1, 2), (2, 0), (0, 1))):
        np.multiply(a[i], b[j], out=result[axis])
        result[axis] -= a[j] * b[i]
    return result


def _double_area(points: Array, face: Corners) -> Array:
    """Twice the area, as a vector, of the triangle or the quadrangle with these corners."""
    return _cross(points[face[2]] - points[face[0]], points[face[-1]] - points[face[1]])


def _unit_tangents(
    cell: CellType,
    points: Array,
    chords: dict[tuple[int, int], Array],
    lengths: dict[tuple[int, int], Array],
) -> dict[tuple[int, int], Array]:
    """By a corner and its neighbour, the direction in which their edge leaves that corner.

    At the tip of a crack, a quarter-point node makes the tangent vanish on purpose. The chord
    stands for it there.
    """
    tangents = {}
    for at, ((a, b), chord) in enumerate(chords.items()):
        if cell.nodes == cell.corners:
            tangents[a, b] = chord / np.maximum(lengths[a, b], _TINY)
            tangents[b, a] = -tangents[a, b]
            continue
        bulge = 4 * points[cell.corners + at] - 2 * (points[a] + points[b])
        for ends, straight in (((a, b), chord), ((b, a), -chord)):
            tangent = straight + bulge
            tangent = np.where(_norm(tangent) < _QUARTER_POINT * lengths[a, b], straight, tangent)
            tangents[ends] = tangent / np.maximum(_norm(tangent), _TINY)
    return tangents


def _least_jacobians(
    cell: CellType, tangents: dict[tuple[int, int], Array], normal: Array | None = None
) -> Array:
    """The least scaled Jacobian of each cell; a face is seen from the side of its unit `normal`."""
    frames, regular, _ = _REGULAR[cell.shape]
    found = []
    for corner, *others in corner_sets(frames):
        first, second, *third = (tangents[corner, other] for other in others)
        found.append(_dot(_cross(first, second), third[0] if normal is None else normal))
    least: Array = np.clip(np.minimum.reduce(found) / regular, -1, 1)
    return least


def _curved_areas(cell: CellType, points: Array) -> Array:
    _, slopes, weights = _quadrature(cell.name, 2 if cell.nodes == cell.corners else 4)
    along, across = (np.tensordot(each, points, 1).swapaxes(0, 1) for each in slopes)
    areas: Array = weights @ _norm(_cross(along, across))
    return areas


def _curved_flux(cell: CellType, face: Corners, points: Array) -> Array:
    """The flux of the position through one face of quadratic volumes."""
    kind, columns = _face_nodes(cell, face)
    values, slopes, weights = _quadrature(kind, 3)
    own = points[columns]
    place, along, across = (np.tensordot(each, own, 1).swapaxes(0, 1) for each in (values, *slopes))
    flux: Array = weights @ _dot(place, _cross(along, across))
    return flux


@cache
def _face_nodes(cell: CellType, face: Corners) -> tuple[str, list[int]]:
    """The type of a quadratic volume's face, and the volume's nodes that make it."""
    supports = [set(support) for support in cell.supports]
    wanted = [*({a, b} for a, b in zip(face, (*face[1:], face[0]), strict=True)), set(face)]
    columns = [*face, *(supports.index(each) for each in wanted if each in supports)]
    return f"{'TRIA' if len(face) == 3 else 'QUAD'}{len(columns)}", columns


@cache
def _quadrature(kind: str, order: int) -> tuple[Array, list[Array], Array]:
    """Gauss's rule with `order` points along each axis of a reference line or face.

    Returns the (points, nodes) values of the shape functions, their slopes along each axis, and
    the weights. A triangle is a square with one side collapsed.
    """
    cell = CELL_TYPES[kind]
    roots, shares = np.polynomial.legendre.leggauss(order)
    at = np.indices([order] * cell.dimension).reshape(cell.dimension, -1).T
    places, weights = (roots[at] + 1) / 2, (shares[at] / 2).prod(axis=1)
    if cell.shape == "TRIA":
        weights *= 1 - places[:, 0]
        places[:, 1] *= 1 - places[:, 0]
    exponents = np.array(corner_sets(_TERMS[cell.shape])[: cell.nodes])

    def terms(where: Array) -> Array:
        powers: Array = (where[:, None] ** exponents).prod(axis=2)
        if kind == "TRIA7":
            return np.column_stack([powers, where.prod(axis=1) * (1 - where.sum(axis=1))])
        return powers

    corners = np.array(corner_sets(_REFERENCE[cell.shape]), float)
    inverse = np.linalg.inv(terms(np.array([corners[list(s)].mean(axis=0) for s in cell.supports])))
    # A step along the imaginary axis gives a polynomial's slope with no cancellation.
    slopes = [terms(places + 1e-30j * axis).imag * 1e30 for axis in np.eye(cell.dimension)]
    return terms(places) @ inverse, [slope @ inverse for slope in slopes], weights
