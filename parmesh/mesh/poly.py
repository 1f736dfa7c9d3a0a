"""The blocks of polygons and polyhedra, whose cells differ in their numbers of nodes.

Nothing here is collective. `parmesh.mesh.blocks` has the operations that serve every kind of block.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from parmesh.arrays import Array, index_type, spans

# Entries handled at a time, so that temporaries stay in cache and do not add to peak memory.
_ENTRIES = 1 << 16


def offsets_of(counts: Array) -> Array:
    """Where each of consecutive runs starts, followed by their total, in the narrowest type."""
    offsets = np.zeros(len(counts) + 1, index_type(int(counts.sum(dtype=np.int64))))
    np.cumsum(counts, out=offsets[1:])
    return offsets


def batches(offsets: Array, entries: int = _ENTRIES) -> Iterator[slice]:
    """Consecutive slices that cover the rows, each with about `entries` entries or one row."""
    marks = np.arange(offsets[0] + entries, offsets[-1], entries, dtype=offsets.dtype)
    cuts = sorted({0, *np.searchsorted(offsets, marks).tolist(), len(offsets) - 1})
    return (slice(start, stop) for start, stop in pairwise(cuts))


def _indices(rows: Array | slice, count: int) -> Array:
    if isinstance(rows, slice):
        return np.arange(*rows.indices(count))
    given = np.asarray(rows)
    if given.ndim != 1 or (given.dtype == bool and len(given) != count):
        raise IndexError(f"give a slice, an array of rows or a mask of the {count} rows")
    return np.flatnonzero(given) if given.dtype == bool else given


def _take_runs(offsets: Array, values: Array, rows: Array) -> tuple[Array, Array]:
    """The offsets and the values of some of the runs `values[offsets[i] : offsets[i + 1]]`."""
    starts = offsets[:-1][rows]
    counts = offsets[1:][rows] - starts
    new = offsets_of(counts)
    taken = np.empty(new[-1], values.dtype)
    for part in batches(new):
        out = taken[new[part.start] : new[part.stop]]
        values.take(spans(starts[part], counts[part]), out=out, mode="clip")
    return new, taken


def _run_of(offsets: Array, rows: slice) -> tuple[Array, slice]:
    """The offsets of consecutive rows, counted from 0, and where their entries lie."""
    start, stop, _ = rows.indices(len(offsets) - 1)
    kept = offsets[start : max(start, stop) + 1]
    return kept - kept[0] if start else kept, slice(int(kept[0]), int(kept[-1]))


@dataclass(frozen=True, eq=False, repr=False)
class Polygons:
    """A block of POLYGON or POLYGON2 cells. Cell i has `nodes[offsets[i] : offsets[i + 1]]`.

    A POLYGON2 lists its corners, and then the middle of the edge that follows each corner.
    `block[rows]` selects cells by a slice, an array of rows or a mask, as it does for an array.
    """

    offsets: Array
    nodes: Array

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, rows: Array | slice) -> "Polygons":
        if isinstance(rows, slice) and rows.step in (None, 1):
            offsets, entries = _run_of(self.offsets, rows)
            return Polygons(offsets, self.nodes[entries])
        return Polygons(*_take_runs(self.offsets, self.nodes, _indices(rows, len(self))))

    def __iter__(self) -> Iterator[Array]:
        """The nodes of each cell."""
        return (self.nodes[start:stop] for start, stop in pairwise(self.offsets.tolist()))

    def __repr__(self) -> str:
        return f"<Polygons: {len(self)} cells, {len(self.nodes)} node entries>"


@dataclass(frozen=True, eq=False, repr=False)
class Polyhedra:
    """A block of POLYHEDRON cells. Cell i has the faces `offsets[i]` up to `offsets[i + 1]`.

    Face f has `nodes[face_offsets[f] : face_offsets[f + 1]]`, which turn counter-clockwise as seen
    from outside. A face between two cells is listed by both.
    `block[rows]` selects cells by a slice, an array of rows or a mask, as it does for an array.
    """

    offsets: Array
    face_offsets: Array
    nodes: Array

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, rows: Array | slice) -> "Polyhedra":
        if isinstance(rows, slice) and rows.step in (None, 1):
            offsets, faces = _run_of(self.offsets, rows)
            face_offsets, entries = _run_of(self.face_offsets, faces)
            return Polyhedra(offsets, face_offsets, self.nodes[entries])
        rows = _indices(rows, len(self))
        offsets, sizes = _take_runs(self.offsets, np.diff(self.face_offsets), rows)
        _, nodes = _take_runs(self.face_offsets[self.offsets], self.nodes, rows)
        return Polyhedra(offsets, offsets_of(sizes), nodes)

    def __iter__(self) -> Iterator[list[Array]]:
        """The nodes of each face of each cell."""
        faces = Polygons(self.face_offsets, self.nodes)
        return (list(faces[start:stop]) for start, stop in pairwise(self.offsets.tolist()))

    def __repr__(self) -> str:
        faces = len(self.face_offsets) - 1
        return f"<Polyhedra: {len(self)} cells, {faces} faces, {len(self.nodes)} node entries>"


PolyBlock = Polygons | Polyhedra
