"""Finding rows by their keys, exactly: on one rank, and over all ranks."""

import numpy as np

from parmesh.arrays import Array, chunks, index_type, scramble
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Route

# Keys that a rank asks the others about at a time.
ROUND = 1 << 19
_ODD = np.uint64(0x9E3779B97F4A7C15)


def as_words(keys: Array) -> Array:
    """Numbers (n,), names (n,) or rows of integers (n, k) as rows of 64-bit words."""
    if keys.ndim == 1 and keys.dtype.kind != "S":
        return keys.astype(np.int64, copy=False).view(np.uint64)[:, None]
    width = keys.itemsize * (keys.shape[1] if keys.ndim == 2 else 1)
    raw = np.ascontiguousarray(keys).reshape(-1).view(np.uint8).reshape(len(keys), width)
    if width % 8:
        raw = np.pad(raw, ((0, 0), (0, -width % 8)))
    return raw.view(np.uint64)


def _hashes(words: Array) -> Array:
    """A hash of each row, whose high bits are the well-mixed ones."""
    mixed = words[:, 0] * _ODD
    for column in range(1, words.shape[1] + 1):
        mixed ^= mixed >> np.uint64(32)
        if column < words.shape[1]:
            mixed += words[:, column]
        mixed *= _ODD
    return mixed


def route_by_hash(comm: Communicator, keys: Array) -> Route:
    """A route on which equal keys meet. Collective."""
    ranks = np.empty(len(keys), np.int32)
    for rows in chunks(len(keys)):
        ranks[rows] = scramble(_hashes(as_words(keys[rows]))) % np.uint64(comm.size)
    return Route.to(comm, ranks)


class HashTable:
    """The first row that has each key, by open addressing. Not collective."""

    def __init__(self, keys: Array) -> None:
        self._words, self._none = as_words(keys), len(keys)
        self._bits = (2 * len(keys) + 1).bit_length()
        self._slots = np.full(1 << self._bits, self._none, index_type(len(keys)))
        # For each row, the first one with the same key.
        self.firsts: Array = np.empty(len(keys), self._slots.dtype)
        for rows in chunks(len(keys)):
            self.firsts[rows] = self._probe(self._words[rows], rows.start)

    def _probe(self, words: Array, first_row: int | None = None) -> Array:
        """Each key's row, or `_none`. With `first_row`, keys that are missing are entered."""
        slots = (_hashes(words) >> np.uint64(64 - self._bits)).view(np.int64)
        result = np.empty(len(words), self._slots.dtype)
        waiting: Array = np.arange(len(words), dtype=result.dtype)
        step = 0
        while len(waiting):
            if first_row is not None:
                free = np.flatnonzero(self._slots.take(slots) == self._none)
                np.minimum.at(self._slots, slots[free], waiting[free] + first_row)
            found = self._slots.take(slots)
            result[waiting if step else slice(None)] = found
            held = self._words.take(found, axis=0, mode="clip")
            differs = held[:, 0] != words[:, 0]
            for column in range(1, words.shape[1]):
                differs |= held[:, column] != words[:, column]
            again = np.flatnonzero(differs & (found != self._none))
            step += 1
            waiting, words = waiting[again], words.take(again, axis=0)
            slots = (slots[again] + step) & (len(self._slots) - 1)
        return result

    def find(self, keys: Array) -> Array:
        """Each key's row, or the count of rows if it has none."""
        return self._probe(as_words(keys)) if self._none else np.zeros(len(keys), np.int32)


class _DenseTable:
    """Like `HashTable`, for numbers that fill much of their range."""

    def __init__(self, keys: Array, low: int, high: int) -> None:
        self._before = low - 1
        self._rows = np.full(high - low + 3, len(keys), index_type(len(keys)))
        for rows in chunks(len(keys)):
            places = np.subtract(keys[rows], self._before, dtype=np.int64)
            np.minimum.at(
                self._rows, places, np.arange(rows.start, rows.stop, dtype=self._rows.dtype)
            )
        self.firsts: Array = np.empty(len(keys), self._rows.dtype)
        for rows in chunks(len(keys)):
            self.firsts[rows] = self.find(keys[rows])

    def find(self, keys: Array) -> Array:
        return self._rows.take(np.subtract(keys, self._before, dtype=np.int64), mode="clip")


def _table(keys: Array) -> HashTable | _DenseTable:
    if keys.dtype.kind != "S" and len(keys):
        low, high = int(keys.min()), int(keys.max())
        if high - low <= 8 * len(keys) and abs(low) < 2**62:
            return _DenseTable(keys, low, high)
    return HashTable(keys)


class KeyIndex:
    """The id that each key stands for, spread over the ranks. Every method is collective."""

    def __init__(self, comm: Communicator, keys: Array, ids: Array) -> None:
        self._comm, self._dtype = comm, keys.dtype
        # The keys that stand for more than one id.
        self.repeated = keys[:0]
        self._counted = _counted(comm, keys, ids)
        if self._counted:
            return
        if comm.size > 1:
            route = route_by_hash(comm, keys)
            keys, ids = route.send(keys), route.send(ids)
        self._table = _table(keys)
        self._ids = np.append(ids, ids.dtype.type(-1))
        self.repeated = keys[ids != ids[self._table.firsts]]

    def _find_here(self, keys: Array, out: Array) -> Array:
        for rows in chunks(len(keys)):
            if self._counted:
                ids = np.subtract(keys[rows], self._counted.start, dtype=np.int64)
                ids[ids.view(np.uint64) >= len(self._counted)] = -1
                out[rows] = ids
            else:
                out[rows] = self._ids.take(self._table.find(keys[rows]))
        return out

    def find(self, keys: Array, dtype: type[np.signedinteger]) -> Array:
        """The id of each key, or -1, in the keys' shape."""
        comm, flat = self._comm, keys.reshape(-1)
        ids = np.empty(len(flat), dtype)
        alone = comm.size == 1 or self._counted
        for start in range(0, len(flat) if alone else comm.max(len(flat)), ROUND):
            given, out = flat[start : start + ROUND], ids[start : start + ROUND]
            asked = given.astype(self._dtype, copy=False) if self._dtype.kind == "S" else given
            if alone:
                self._find_here(asked, out)
            else:
                route = route_by_hash(comm, asked)
                out[:] = route.reply(
                    self._find_here(route.send(asked), np.empty(route.received, dtype))
                )
            if asked.itemsize < given.itemsize:
                out[asked != given] = -1
        return ids.reshape(keys.shape)


def _counted(comm: Communicator, keys: Array, ids: Array) -> range | None:
    """The keys as a range, if they just count up with the ids, so that no table is needed."""
    if keys.dtype.kind == "S":
        return None
    low = comm.min(int(keys.min()) if len(keys) else 2**62)
    total = comm.sum(len(keys))
    first = int(comm.exscan(np.array([len(keys)]))[0])
    counting = np.arange(first, first + len(keys))
    plain = abs(low) < 2**62 and (ids == counting).all() and (keys == counting + low).all()
    return None if comm.any(not plain) else range(low, low + total)
