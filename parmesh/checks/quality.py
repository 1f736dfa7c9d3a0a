"""Inverted and tangled cells, and the measures and quality of each type.

Each rank judges the cells that it owns.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

import numpy as np

from parmesh.arrays import Array, chunks
from parmesh.checks.measures import (
    Shapes,
    points_of,
    polygon_shapes,
    polyhedron_shapes,
    standard_shapes,
)
from parmesh.checks.owned import owned_blocks, used_here
from parmesh.mesh.blocks import Block, by_width
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.frames import to_cartesian
from parmesh.mesh.mesh import Mesh
from parmesh.mesh.poly import Polyhedra
from parmesh.parallel.communicator import Communicator

_BOUNDS = {
    "aspect_ratio": (1.0, 1.5, 2.0, 3.0, 5.0, 10.0, 100.0, inf),
    "scaled_jacobian": (-1.0, 0.0, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0),
}
# A scaled Jacobian, or a thickness over the longest edge, below this is zero but for rounding.
_ZERO = 1e-12
# What rounding may do to a coordinate, once the largest is scaled to below 1.
_ROUNDING = 1e-15
# Cells measured at a time: their many temporaries must fit a cache.
_BATCH = 1 << 12


@dataclass(frozen=True)
class Histogram:
    """How a figure is spread over the cells of one type. The same on every rank.

    `counts[i]` cells lie from `bounds[i]` up to `bounds[i + 1]`; the last class includes its end.
    """

    least: float
    most: float
    bounds: tuple[float, ...]
    counts: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Quality:
    """Masks of the local cells, false for ghosts, and the figures of the whole mesh by type."""

    inverted: Array
    tangled: Array
    # The tangled cells that have no inside: their measure is zero, or their faces disagree.
    unoriented: Array
    # The face cells that turn clockwise as seen from above, where z is larger.
    clockwise: Array
    measures: dict[str, float]
    aspect_ratio: dict[str, Histogram]
    scaled_jacobian: dict[str, Histogram]


def cartesian_coords(mesh: Mesh) -> Array:
    """The Cartesian coordinates of the local nodes. Not collective."""
    return to_cartesian(mesh.nodes.coords, mesh._header.frame, mesh._header.axes)


def judge_cells(mesh: Mesh, coords: Array) -> Quality:
    """Measure every cell. Collective: each rank passes the Cartesian `coords` of its nodes."""
    comm = mesh._comm
    # Scaling by a power of two is exact, and keeps the powers of any mesh's lengths in range.
    # A node in no cell may lie anywhere, so it has no say.
    used, scaled = used_here(mesh)[:, None], np.zeros((len(coords), 3))
    exponent = int(np.frexp(comm.max(float(np.abs(coords).max(initial=0, where=used))))[1])
    np.ldexp(coords, -exponent, out=scaled[:, : coords.shape[1]], where=used)
    inverted, tangled, unoriented, clockwise = np.zeros((4, len(mesh.cells)), bool)
    found = Quality(inverted, tangled, unoriented, clockwise, {}, {}, {})
    for kind, start, block in owned_blocks(mesh):
        cell, total = CELL_TYPES[kind], 0.0
        if not cell.dimension:
            continue
        ratios, jacobians = _Tally("aspect_ratio"), _Tally("scaled_jacobian")
        for rows, shapes in _shapes(kind, block, scaled):
            sizes, cells = np.abs(shapes.measures), start + rows
            total += float(sizes.sum())
            if shapes.boundaries is None or shapes.longest is None:
                continue
            spoilt = sizes <= (_ZERO * shapes.longest + _ROUNDING) * shapes.boundaries
            extent = shapes.longest * shapes.boundaries / shapes.regular
            ratios.add(np.divide(extent, sizes, out=np.full(len(sizes), inf), where=~spoilt))
            if shapes.unclosed is not None:
                spoilt |= shapes.unclosed
            unoriented[cells], negative = spoilt, (shapes.measures < 0) & ~spoilt
            if shapes.jacobians is not None:
                jacobians.add(shapes.jacobians)
                spoilt |= (shapes.jacobians - _ZERO) * shapes.longest <= _ROUNDING
            if shapes.upward is not None:
                clockwise[cells] = shapes.upward < 0
            inverted[cells], tangled[cells] = negative, spoilt & ~negative
        with np.errstate(over="ignore"):
            found.measures[kind] = float(np.ldexp(comm.sum(total), exponent * cell.dimension))
        if cell.dimension > 1 and mesh.cells.totals[kind]:
            found.aspect_ratio[kind] = ratios.histogram(comm)
            if not cell.is_poly:
                found.scaled_jacobian[kind] = jacobians.histogram(comm)
    return found


def _shapes(kind: str, block: Block, coords: Array) -> Iterator[tuple[Array, Shapes]]:
    """The block in batches: the rows of each, and their shapes."""
    cell = CELL_TYPES[kind]
    for batch in chunks(len(block), _BATCH // (1 + 3 * (cell.nodes > cell.corners))):
        rows, cells = np.arange(batch.start, batch.stop), block[batch]
        if isinstance(cells, Polyhedra):
            yield rows, polyhedron_shapes(coords, cells)
            continue
        for alike, nodes in by_width(cells):
            points = points_of(coords, nodes)
            if cell.is_poly:
                yield rows[alike], polygon_shapes(points, kind == "POLYGON2")
            else:
                yield rows, standard_shapes(cell, points)


class _Tally:
    """The values of one figure that this rank has met so far."""

    def __init__(self, figure: str) -> None:
        self._bounds = _BOUNDS[figure]
        # Regular cells lie right on the bounds, and rounding must not choose their class.
        self._inner = np.array(self._bounds[1:-1])[:, None] - 1e-9
        self._reached = np.zeros(len(self._bounds), np.int64)
        self._least, self._most = inf, -inf

    def add(self, values: Array) -> None:
        self._reached[:-1] += np.array([len(values), *map(np.count_nonzero, values >= self._inner)])
        self._least = min(self._least, float(values.min()))
        self._most = max(self._most, float(values.max()))

    def histogram(self, comm: Communicator) -> Histogram:
        """The values of all ranks. Collective."""
        counts = tuple((-np.diff(comm.sum(self._reached))).tolist())
        return Histogram(comm.min(self._least), comm.max(self._most), self._bounds, counts)
