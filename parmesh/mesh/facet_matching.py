"""Finding which of a rank's sides coincide. Nothing here is collective.

Sides are put in buckets by their lowest corner, and each bucket is small enough to be sorted in the
cache. The keys that are sorted hold all the corners, and no hash of them, so a match is exact.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parmesh.arrays import (
    Array,
    chunks,
    first_of_runs,
    index_type,
    radix_order,
    row_keys,
    sort_with_order,
    spans,
    starts_of,
)
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.facet_sides import Sides, corner_sets

BUCKET_SIDES = 1 << 14
# In `Matches.seconds`: the side is the only one of its facet here; it is not the first of a facet.
ALONE, NOT_FIRST = -1, -2


@dataclass(eq=False)
class Matches:
    """The local facets. Each is known by its *first side*, that of the cell of lowest global id.

    Sides are numbered through all the `Sides`, in order.
    """

    # Where each of the `Sides` starts, followed by the total.
    starts: Array
    # For each first side, the local cell of the next lowest global id on its facet.
    seconds: Array
    # (pairs, 2): a first side, and a third or later cell on its facet.
    further: Array


def match_sides(all_sides: Sequence[Sides], cell_ids: Array, node_count: int) -> Matches:
    """Match the sides of the local cells, which have these global ids.

    A side that has collapsed, so that it has too few different corners to span its dimension, is
    on no facet.
    """
    starts = starts_of([len(sides) for sides in all_sides])
    narrow = index_type(int(starts[-1]))
    count = min(1 + int(starts[-1]) // BUCKET_SIDES, 1 << 16)
    bucket_of = (np.arange(node_count) * count // max(node_count, 1)).astype(np.uint16)
    buckets = [_by_bucket(sides.lowest(bucket_of), count) for sides in all_sides]
    seconds = np.full(starts[-1], NOT_FIRST, index_type(len(cell_ids)))
    cell_ids = cell_ids.astype(index_type(int(cell_ids.max(initial=0))))
    further = [np.zeros((0, 2), narrow)]
    for bucket in range(count):
        by_width = defaultdict(list)
        for sides, start, (order, bounds) in zip(all_sides, starts, buckets, strict=False):
            chosen = order[bounds[bucket] : bounds[bucket + 1]].astype(np.intp)
            if not len(chosen):
                continue
            for rows, corners in corner_sets(sides.kind, sides.nodes(chosen)):
                if len(corners) > CELL_TYPES[sides.kind].dimension:
                    some = chosen if len(rows) == len(chosen) else chosen[rows]
                    by_width[len(corners)].append((corners, some + start, sides.cells(some)))
        for pieces in by_width.values():
            corners, numbers, cells = (
                pieces[0] if len(pieces) == 1 else map(np.hstack, zip(*pieces, strict=True))
            )
            order, first = equal_columns(corners)
            order = _by_cell(order, first, cell_ids.take(cells, mode="clip"))
            heads, cells = np.flatnonzero(first), cells.take(order)
            sizes = np.append(heads[1:], len(order)) - heads
            numbers = numbers.take(order.take(heads))
            seconds[numbers] = np.where(sizes > 1, cells.take(heads + 1, mode="clip"), ALONE)
            if sizes.max() > 2:
                later = np.arange(len(order)) - np.repeat(heads, sizes) > 1
                further.append(np.column_stack([np.repeat(numbers, sizes)[later], cells[later]]))
    return Matches(starts, seconds, np.concatenate(further))


def _by_bucket(buckets: Array, count: int) -> tuple[Array, list[int]]:
    """The order that sorts by bucket, and where each bucket starts in it."""
    parts = list(chunks(len(buckets), max(1 << 17, 16 * count)))
    sizes = [np.bincount(buckets[part], minlength=count) for part in parts]
    starts = starts_of(sum(sizes, np.zeros(count, np.int64)))
    order, filled = np.empty(len(buckets), index_type(len(buckets))), starts[:-1].copy()
    for part, size in zip(parts, sizes, strict=True):
        order[spans(filled, size)] = radix_order(buckets[part], count) + order.dtype.type(
            part.start
        )
        filled += size
    return order, starts.tolist()


def equal_columns(corners: Array) -> tuple[Array, Array]:
    """A stable order that puts equal columns together, and a mask of the first of each run."""
    lowest = corners[0] - corners[0].min() if corners.size else corners[0]
    keys, order = sort_with_order(row_keys([lowest, *corners[1:]]))
    return order.astype(np.intp), first_of_runs(keys)


def _by_cell(order: Array, first: Array, ids: Array) -> Array:
    """`order` with each run, as marked by `first`, sorted by `ids`."""
    ids = ids.take(order)
    wrong = np.flatnonzero(~first[1:] & (ids[1:] < ids[:-1]))
    if len(wrong) and not (first[1:] | first[:-1]).all():
        by_id: Array = order[np.lexsort([ids, np.cumsum(first)])]
        return by_id
    order[wrong], order[wrong + 1] = order[wrong + 1], order[wrong]
    return order
