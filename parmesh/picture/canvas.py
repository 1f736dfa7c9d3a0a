"""A depth buffer. A pixel is one integer, depth then rank then shade, so the least is in front."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from parmesh.arrays import Array, chunks, distinct, spans
from parmesh.parallel.communicator import Communicator

_SHADE_BITS, _RANK_BITS, _DEPTH_BITS = 8, 24, 30
_WHITE = 2**_SHADE_BITS - 1
_EMPTY = np.iinfo(np.int64).max
_BATCH = 1 << 17
# Where the light comes from: above the viewer's left shoulder.
_LIGHT = np.array([-0.25, -0.60, -0.76])
# Half the width of a point and of a line, in pixels.
_RADII = {1: 7.0, 2: 4.0}
# Points and lines are lifted by this many radii, to show on the surface that they lie on.
_LIFT = 2


class Canvas:
    """One rank's picture, for depths from 0 to `depth` pixels. Only `merge` is collective."""

    def __init__(self, comm: Communicator, width: int, height: int, depth: float) -> None:
        self._comm, self._width, self._height = comm, width, height
        self._pixels = np.full(width * height, _EMPTY)
        self._nearest = -_LIFT * max(_RADII.values())
        self._levels = (2**_DEPTH_BITS - 1) / (depth - self._nearest)

    def paint(self, points: Array, shapes: Array, ranks: Array) -> None:
        """Paint rows of indices into `points`, which are (x, y, depth) in pixels.

        `ranks` has the owner of each row.
        """
        for rows in chunks(len(shapes)):
            corners = points[shapes[rows]]
            if shapes.shape[1] in _RADII:
                # A line shows where its cell ends, but not its long sides.
                self._polygons(_ribbons(corners), np.full(len(corners), 0.88), ranks[rows], "0101")
            else:
                self._polygons(corners, _lighting(corners), ranks[rows], "1" * shapes.shape[1])

    def merge(self) -> None:
        """Keep at each pixel what is in front, over all ranks."""
        for band in chunks(len(self._pixels), 1 << 19):
            self._pixels[band] = self._comm.min(self._pixels[band])

    def layers(self) -> tuple[Array, Array, Array]:
        """Images of the rank (-1 where there is nothing), the shade (0 to 1) and the depth."""
        pixels = self._pixels.reshape(self._height, self._width)
        ranks = (pixels >> _SHADE_BITS & 2**_RANK_BITS - 1).astype(np.int32)
        ranks[pixels == _EMPTY] = -1
        depths = (pixels >> _SHADE_BITS + _RANK_BITS) / self._levels + self._nearest
        return ranks, (pixels & _WHITE).astype(np.float32) / _WHITE, depths

    def _polygons(self, corners: Array, shades: Array, ranks: Array, inked: str) -> None:
        """`inked` has a 1 for each side, from corner i to the next, that is drawn."""
        ink = [side == "1" for side in inked]
        for at in range(1, len(ink) - 1):
            sides = [at == 1 and ink[0], ink[at], at == len(ink) - 2 and ink[-1]]
            self._triangles(corners[:, [0, at, at + 1]], shades, ranks, sides)

    def _triangles(self, corners: Array, shades: Array, ranks: Array, ink: list[bool]) -> None:
        x, y, z = corners.T
        dx, dy = np.roll(x, -1, axis=0) - x, np.roll(y, -1, axis=0) - y
        area = dx[0] * dy[1] - dy[0] * dx[1]
        top = np.ceil(y.min(axis=0)).clip(0, self._height).astype(np.int64)
        heights = np.floor(y.max(axis=0)).clip(-1, self._height - 1).astype(np.int64) + 1 - top
        heights[np.abs(area) < 1e-9] = 0
        lengths = np.hypot(dx, dy)
        with np.errstate(divide="ignore", invalid="ignore"):
            # The distance inward from each side is a * x + b * y + c, and the depth is likewise.
            a, b = -dy * np.sign(area) / lengths, dx * np.sign(area) / lengths
            planes = np.array([a, b, -a * x - b * y])
            weights = np.roll(z, -2, axis=0) * lengths / np.abs(area)
            slope = (planes * weights).sum(axis=1)
            # Sides fade as they crowd together, so that a fine mesh keeps its colours.
            spacing = np.abs(area) / lengths[ink].mean(axis=0)
            strengths = 0.42 * np.clip((spacing - 5) / 14, 0, 1)
        extents = np.array([z.min(axis=0), z.max(axis=0)])
        for batch in _batches(heights):
            of = np.repeat(np.arange(batch.start, batch.stop), heights[batch])
            rows = spans(top[batch], heights[batch])
            gradients, offsets = planes[0][:, of], planes[1][:, of] * rows + planes[2][:, of]
            left, widths = self._runs(gradients, offsets)
            for part in _batches(widths):
                run = np.repeat(np.arange(part.start, part.stop), widths[part])
                columns, row, at = spans(left[part], widths[part]), rows[run], of[run]
                depths = slope[0][at] * columns + slope[1][at] * row + slope[2][at]
                gaps = [gradients[i][run] * columns + offsets[i][run] for i in np.flatnonzero(ink)]
                darkening = strengths[at] * np.clip(1.2 - np.min(gaps, axis=0), 0, 1)
                depths = depths.clip(extents[0][at], extents[1][at])
                places = row * self._width + columns
                self._put(places, depths, shades[at] * (1 - darkening), ranks[at])

    def _runs(self, gradients: Array, offsets: Array) -> tuple[Array, Array]:
        """In each row of a triangle, the first column that is inside and how many are."""
        with np.errstate(all="ignore"):
            # Neighbours overlap by a hair, so that rounding leaves no crack between them.
            crossings = -(offsets + 1e-7) / gradients
        left = np.ceil(np.where(gradients > 0, crossings, 0).max(axis=0).clip(0, self._width))
        right = np.where(gradients < 0, crossings, np.inf).min(axis=0).clip(-1, self._width - 1)
        return left.astype(np.int64), (np.floor(right) + 1 - left).clip(0).astype(np.int64)

    def _put(self, places: Array, depths: Array, shades: Array, ranks: Array) -> None:
        levels = ((depths - self._nearest) * self._levels).clip(0).astype(np.int64)
        pixels = (levels << _RANK_BITS | ranks) << _SHADE_BITS
        np.minimum.at(self._pixels, places, pixels | (shades * _WHITE).astype(np.int64))


def _batches(counts: Array) -> Iterator[slice]:
    """Consecutive slices whose counts add up to about `_BATCH`."""
    totals = np.cumsum(counts)
    cuts = np.searchsorted(totals, np.arange(_BATCH, counts.sum(), _BATCH))
    return (slice(*pair) for pair in pairwise(distinct(np.r_[0, cuts, len(counts)]).tolist()))


def _lighting(corners: Array) -> Array:
    """The shade of each polygon, whichever way it turns."""
    spokes = corners[:, 1:] - corners[:, :1]
    normals = np.cross(spokes[:, :-1], spokes[:, 1:]).sum(axis=1)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
    facing = np.where(normals[:, 2] > 0, -1, 1) * (normals @ _LIGHT)
    shades: Array = np.clip(0.68 + 0.38 * facing, 0.55, 1)
    return shades


def _ribbons(ends: Array) -> Array:
    """A rectangle around each line or point."""
    radius = _RADII[ends.shape[1]]
    first, last = ends[:, 0], ends[:, -1]
    angle = np.arctan2(last[:, 1] - first[:, 1], last[:, 0] - first[:, 0])
    cos, sin, zero = np.cos(angle), np.sin(angle), np.zeros(len(ends))
    aside = radius * np.column_stack([-sin, cos, zero])
    # A line too short to see is drawn as long as it is wide.
    short = (radius - np.hypot(*(last - first)[:, :2].T) / 2).clip(0.5)
    along = short[:, None] * np.column_stack([cos, sin, zero])
    first, last = first - along, last + along
    corners = np.stack([first + aside, last + aside, last - aside, first - aside], axis=1)
    corners[..., 2] -= _LIFT * radius
    return corners
