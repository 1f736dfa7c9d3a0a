"""Whole-array building blocks. Nothing here is collective."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

# Rows handled at a time, so that temporaries stay in cache and do not add to peak memory.
CHUNK = 1 << 15
# Indices are stored in 32 bits while they stay below this.
NARROW_LIMIT = 2**31 - 1
# 2**64 over the golden ratio. It is odd, so multiplying by it mixes integers and loses nothing.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def index_type(count: int) -> type[np.signedinteger[Any]]:
    """The narrowest of int32 and int64 that holds 0 to `count`."""
    return np.int32 if count < NARROW_LIMIT else np.int64


def chunks(count: int, size: int = CHUNK) -> Iterator[slice]:
    """Consecutive slices of at most `size` that cover `count` rows."""
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def starts_of(counts: Sequence[int] | Array) -> Array:
    """Where each of consecutive runs starts, followed by their total."""
    starts = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def even_starts(total: int, runs: int) -> Array:
    """`starts_of` runs that cover `total` and differ in length by at most one."""
    share, rest = divmod(total, runs)
    at = np.arange(runs + 1, dtype=np.int64)
    return at * share + np.minimum(at, rest)


def take(table: Array, indices: Array, out: Array | None = None) -> Array:
    """`table[indices]` for indices known to be valid, without widening them all at once."""
    if out is None:
        out = np.empty(indices.shape + table.shape[1:], table.dtype)
    table = np.ascontiguousarray(table)
    for rows in chunks(len(indices)):
        table.take(indices[rows], axis=0, out=out[rows], mode="clip")
    return out


def join(arrays: Sequence[Array]) -> Array:
    """Concatenation that does not copy when only one array has rows."""
    filled = [array for array in arrays if len(array)]
    if len(filled) == 1 and filled[0].dtype == np.result_type(*arrays):
        return filled[0]
    return np.concatenate(arrays)


def sort_with_order(keys: Array, *, runs: bool = False) -> tuple[Array, Array]:
    """Non-negative integer keys in ascending order, and the stable order that sorts them.

    Sorting keys with their positions in the low bits is several times as fast as `argsort`.
    `runs` says that the keys come as a few ascending runs, which need only be merged.
    """
    shift = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + shift > 63:
        order = np.argsort(keys)
        ordered = keys[order]
        if (ordered[1:] == ordered[:-1]).any():
            order = np.argsort(keys, kind="stable")
        return ordered, order
    packed = keys.astype(np.int64)
    for rows in chunks(len(keys)):
        packed[rows] <<= shift
        packed[rows] |= np.arange(rows.start, rows.stop)
    packed.sort(kind="stable" if runs else None)
    ordered, order = np.empty_like(keys), np.empty(len(keys), index_type(len(keys)))
    for rows in chunks(len(keys)):
        ordered[rows] = packed[rows] >> shift
        order[rows] = packed[rows] & ((1 << shift) - 1)
    return ordered, order


def radix_order(keys: Array, count: int) -> Array:
    """The stable order that sorts integer keys below `count`; fastest for up to 65,536."""
    if count > 1 << 16:
        return sort_with_order(keys)[1]
    narrow = keys.astype(np.uint8 if count <= 1 << 8 else np.uint16, copy=False)
    return np.argsort(narrow, kind="stable").astype(index_type(len(keys)), copy=False)


def first_of_runs(values: Array) -> Array:
    """Mask of the entries that differ from the one before."""
    first = np.ones(len(values), bool)
    first[1:] = values[1:] != values[:-1]
    return first


def since_first(totals: Array, first: Array) -> Array:
    """A non-negative running total, counted anew from each entry that the mask `first` marks."""
    result: Array = totals - np.maximum.accumulate(totals * first)
    return result


def distinct(values: Array) -> Array:
    """The different values, ascending. Faster than `np.unique`, which hashes integers."""
    ordered = np.sort(values, axis=None)
    result: Array = ordered[first_of_runs(ordered)]
    return result


def find(ordered: Array, values: Array) -> tuple[Array, Array]:
    """Where each value stands in an ascending array, and whether it is there at all."""
    if not len(ordered):
        return np.zeros(values.shape, np.intp), np.zeros(values.shape, bool)
    places = np.minimum(np.searchsorted(ordered, values), len(ordered) - 1)
    return places, ordered[places] == values


def spans(starts: Array, counts: Array) -> Array:
    """The ranges `starts[i]` to `starts[i] + counts[i]`, one after the other."""
    ends = np.cumsum(counts)
    result: Array = np.repeat(starts - (ends - counts), counts)
    result += np.arange(len(result))
    return result


def relabel(
    arrays: Sequence[Array],
    labels_of: Callable[[Array], Array],
    *,
    reuse: bool = False,
    exact: bool = True,
) -> list[Array]:
    """The arrays with each id replaced by its label.

    `labels_of` is called once, with the distinct ids in ascending order. Memory follows the
    arrays' size, not the ids' range. With `reuse` the arrays may be overwritten. Unless `exact`,
    `labels_of` may also be asked for ids between those that occur, if that is quicker.
    """
    size = sum(array.size for array in arrays)
    low = min((int(array.min()) for array in arrays if array.size), default=0)
    span = max((int(array.max()) + 1 for array in arrays if array.size), default=0) - low
    if span > 2 * size:
        ordered, order = sort_with_order(np.concatenate([array.ravel() for array in arrays]))
        first = first_of_runs(ordered)
        labels = labels_of(ordered[first].astype(np.int64))
        flat = np.empty(size, labels.dtype)
        flat[order] = labels[np.cumsum(first) - 1]
        pieces = np.split(flat, starts_of([array.size for array in arrays])[1:-1])
        return [piece.reshape(array.shape) for piece, array in zip(pieces, arrays, strict=True)]
    every = not exact and 8 * span < size
    used = np.full(span, every)
    for array in () if every else arrays:
        for rows in chunks(len(array)):
            used[np.subtract(array[rows], low, dtype=np.intp)] = True
    labels = labels_of(np.flatnonzero(used) + low)
    table = np.empty(span, labels.dtype)
    table[used] = labels
    results = []
    for array in arrays:
        fits = reuse and array.dtype == table.dtype
        result = array if fits else np.empty(array.shape, table.dtype)
        for rows in chunks(len(array)):
            table.take(np.subtract(array[rows], low, dtype=np.intp), out=result[rows], mode="clip")
        results.append(result)
    return results


def compact(arrays: Sequence[Array], *, reuse: bool = False) -> tuple[Array, list[Array]]:
    """The distinct ids in some arrays, ascending, and the arrays as indices into them."""
    found = []

    def indices(ids: Array) -> Array:
        found.append(ids)
        return np.arange(len(ids), dtype=index_type(len(ids)))

    results = relabel(arrays, indices, reuse=reuse)
    return found[0], results


def row_keys(columns: Sequence[Array] | Array) -> Array:
    """A key per row of non-negative integer columns that orders and equates rows exactly.

    Columns are packed side by side. When the next would not fit, the keys so far are replaced by
    their ranks, so that no size of value is too large.
    """
    room = 63 - len(columns[0]).bit_length()
    keys = columns[0].astype(np.int64)
    used = int(columns[0].max(initial=0)).bit_length()
    for column in columns[1:]:
        bits = int(column.max(initial=0)).bit_length()
        if used + bits > room:
            keys, used = _ranks(keys), len(keys).bit_length()
        if used + bits > 63:
            column, bits = _ranks(column), len(keys).bit_length()
        keys <<= bits
        keys |= column
        used += bits
    return keys


def _ranks(values: Array) -> Array:
    ordered, order = sort_with_order(values)
    ranks = np.empty(len(values), np.int64)
    ranks[order] = np.cumsum(first_of_runs(ordered)) - 1
    return ranks


def across(operation: np.ufunc, table: Array, rows: Array, dtype: Any = None) -> Array:
    """`operation.reduce(table[rows], axis=1)`, which NumPy does slowly along a short axis."""
    result = np.empty(len(rows), dtype or table.dtype)
    for part in chunks(len(rows), CHUNK // 2):
        values, out = table.take(rows[part], mode="clip"), result[part]
        out[:] = values[:, 0]
        for column in range(1, rows.shape[1]):
            operation(out, values[:, column], out=out)
    return result


def scramble(values: Array) -> Array:
    """A well-mixed, repeatable 64-bit hash of each integer (the SplitMix64 finaliser)."""
    mixed = values.astype(np.uint64)
    mixed += _GOLDEN
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed ^= mixed >> np.uint64(shift)
        mixed *= np.uint64(factor)
    mixed ^= mixed >> np.uint64(31)
    return mixed


def representatives(hashes: Array) -> Array:
    """For each uint64 hash, the index of the last one that equals it.

    The high bits must be well mixed. A hash table does this in about half the time of a sort, and
    in the same time on every processor.
    """
    count = len(hashes)
    bits = (2 * count).bit_length() or 1
    narrow = np.uint16 if count <= 1 << 16 else index_type(count)
    table, slots = np.empty(1 << bits, narrow), (hashes >> np.uint64(64 - bits)).view(np.int64)
    table[slots] = np.arange(count, dtype=narrow)
    found: Array = table.take(slots, mode="wrap").astype(np.intp)
    displaced = (hashes.take(found, mode="wrap") != hashes).nonzero()[0]
    if len(displaced):
        found[displaced] = displaced[representatives(hashes.take(displaced) * _GOLDEN)]
    return found


def pair_hashes(first: Array, second: Array) -> Array:
    """A hash of each pair of ids, for `representatives`. Below 2**32, pairs never share one."""
    hashes = first.astype(np.uint64)
    hashes *= np.uint64(2**32)
    hashes += second.astype(np.uint64)
    hashes *= _GOLDEN
    return hashes


def sum_by_key(keys: Array, values: Array) -> tuple[Array, Array]:
    """The distinct non-negative int64 keys, ascending, and the sum of the integers of each."""
    bits = int(values.max(initial=0)).bit_length()
    if int(keys.max(initial=0)).bit_length() + bits <= 63:
        keys = keys << bits
        keys |= values
        keys.sort()
        values = keys & (1 << bits) - 1
        keys >>= bits
    else:
        keys, order = sort_with_order(keys)
        values = values[order]
    last = np.ones(len(keys), bool)
    np.not_equal(keys[1:], keys[:-1], out=last[:-1])
    ends = np.flatnonzero(last)
    totals = np.cumsum(values, dtype=np.int64).take(ends)
    totals[1:] -= totals[:-1].copy()
    return keys.take(ends), totals


def sums(groups: Array, weights: Array, count: int) -> Array:
    """The float64 sum of the weights in each of `count` groups."""
    totals = np.zeros(count)
    for rows in chunks(len(groups)):
        np.add.at(totals, groups[rows].astype(np.intp), weights[rows].astype(float))
    return totals


def best_of_groups(groups: Array, values: Array) -> Array:
    """For each group that occurs, ascending, the index of its first entry of highest value."""
    order = np.lexsort([-values, groups])
    best: Array = order[first_of_runs(groups[order])]
    return best


def as_array(given: ArrayLike) -> Array:
    """A caller's values as an array. Rows of unequal length become objects, to be refused."""
    try:
        return np.asarray(given)
    except ValueError:
        return np.fromiter(cast(Iterable[object], given), object)
