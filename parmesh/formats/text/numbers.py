"""The words of a block of text as integers, reals or names, all at once. Not collective.

Numbers are worked out eight digits at a time in 64-bit lanes, which is faster than `np.fromstring`
and `np.loadtxt`, and unlike them tells a bad or overflowing word. The rare word that lanes leave in
doubt goes through Python's own conversion.
"""

import re
from functools import cached_property

import numpy as np

from parmesh.arrays import Array, chunks
from parmesh.errors import InputError
from parmesh.formats.text.decimals import FIRST_BYTES, LAST_BYTES, eight_digits, place_of, scaled
from parmesh.formats.text.stream import Block, decode, shown

# Which words to take: all, a slice, indices of any shape (which the result then has), or a mask.
Which = slice | Array
ALL = slice(None)
LONGEST_WORD = 128

_PAD = 8
# Words handled at a time, and the fewest reals for which lanes pay.
_BATCH, _FEW = 1 << 13, 400
_TENS = 10 ** np.arange(19)
_INTEGER = re.compile(rb"[-+]?[0-9]+")
_FORTRAN_REAL = re.compile(rb"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[dDqQ]|(?=[-+]))([-+]?[0-9]+)")
_D_AS_E = bytes.maketrans(b"dD_", b"ee?")


def integer(word: bytes) -> int | None:
    """One word's value, or None if it is no integer of 64 bits."""
    word = word.strip()
    if len(word) > LONGEST_WORD or not _INTEGER.fullmatch(word):
        return None
    return int(word) if -(2**63) <= int(word) < 2**63 else None


def real(word: bytes) -> float | None:
    """One word's value, Fortran's `1.D0` and `1.0-100` included, or None if it is no number."""
    word = word.strip()
    if len(word) > LONGEST_WORD or b"_" in word:
        return None
    match = _FORTRAN_REAL.fullmatch(word)
    try:
        return float(b"e".join(match.groups()) if match else word)
    except ValueError:
        return None


class Tokens:
    """The words of a block, which blanks, tabs and other control characters separate.

    For fields of fixed width, pass `bounds`: each one's start and end, without its blanks.
    """

    def __init__(self, block: Block, bounds: tuple[Array, Array] | None = None) -> None:
        self.block = block
        padded = b"".join((b" " * _PAD, block.data, b" " * _PAD))
        self.bytes = np.frombuffer(padded, np.uint8, len(block.data) + 1, _PAD)
        # `_lanes[i]` holds the eight bytes before byte i.
        self._lanes: Array = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))
        if bounds is None:
            if (zero := block.data.find(b"\0")) >= 0:
                raise block.fault(zero, "the text holds a NUL byte", "copy or export it again")
            filled = np.frombuffer(padded, np.uint8, len(block.data) + 2, _PAD - 1) > 32
            edges = np.flatnonzero(filled[1:] != filled[:-1])
            bounds = edges[0::2], edges[1::2]
        # Offsets into the block's data.
        self.starts: Array = bounds[0]
        self.ends: Array = bounds[1]

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def line_starts(self) -> Array:
        """The index of each line's first word, blank lines included, then the count of words."""
        ends = np.flatnonzero(self.bytes == 10)
        unended = [len(self)] * (self.block.data[-1:] not in b"\n")
        return np.concatenate([[0], np.searchsorted(self.starts, ends), unended]).astype(np.intp)

    def per_line(self) -> Array:
        """How many words each line has, blank lines included."""
        return np.diff(self.line_starts)

    @cached_property
    def lines(self) -> Array:
        """The number in the file of each word's line."""
        counts = self.per_line()
        return np.repeat(np.arange(self.block.line, self.block.line + len(counts)), counts)

    def word(self, index: int) -> bytes:
        """One word."""
        return self.block.data[self.starts[index] : self.ends[index]]

    def fault(self, index: int, cause: str, advice: str = "") -> InputError:
        """The error for a word's line."""
        return self.block.fault(int(self.starts[index]), cause, advice)

    def _refuse(self, start: int, end: int, expected: str) -> InputError:
        word = shown(self.block.data[start:end])
        return self.block.fault(start, f"{word} is not {expected}", "mend it, or export again")

    def integers(self, which: Which = ALL) -> Array:
        """Words as int64."""
        starts, ends = self.starts[which], self.ends[which]
        values = np.empty(starts.size, np.int64)
        flat_starts, flat_ends = starts.reshape(-1), ends.reshape(-1)
        for rows in chunks(len(values), _BATCH):
            values[rows] = self._integers(flat_starts[rows], flat_ends[rows])
        return values.reshape(starts.shape)

    def counts(self, which: Which = ALL) -> Array:
        """The value of each word that is at most eight digits, and -1 for any other word."""
        ends = self.ends[which]
        lengths = ends - self.starts[which]
        values, bad = eight_digits(self._lanes[ends], lengths)
        values[(bad != 0) | (lengths > 8)] = -1
        return values

    def _integers(self, starts: Array, ends: Array) -> Array:
        lengths = ends - starts
        values, bad = eight_digits(self._lanes[ends], lengths)
        if not bad.any() and lengths.max() <= 8 and lengths.min() > 0:
            return values
        rows = np.flatnonzero((bad != 0) | (lengths > 8) | (lengths < 1))
        starts, ends = starts[rows], ends[rows]
        signed, minus = self._sign(starts)
        digits = ends - starts - signed
        total, doubtful = np.zeros(len(rows), np.int64), (digits < 1) | (digits > 18)
        for done in range(0, min(int(digits.max()), 18), 8):
            part, bad = eight_digits(self._lanes[np.maximum(ends - done, 0)], digits - done)
            total += part * 10**done
            doubtful |= bad != 0
        np.negative(total, out=total, where=minus)
        for at in np.flatnonzero(doubtful).tolist():
            value = integer(self.block.data[starts[at] : ends[at]])
            if value is None:
                raise self._refuse(starts[at], ends[at], "a whole number of at most 64 bits")
            total[at] = value
        values[rows] = total
        return values

    def _texts(self, starts: Array, ends: Array, expected: str) -> Array:
        """Words as a bytes array whose width is a multiple of 8."""
        lengths = ends - starts
        longest = int(lengths.max(initial=1))
        if longest > LONGEST_WORD:
            at = int(lengths.argmax())
            raise self._refuse(starts[at], ends[at], f"{expected}: it is too long")
        lanes = np.empty((len(starts), max(1, -(-longest // 8))), "<u8")
        for lane in range(lanes.shape[1]):
            places = starts + 8 * (lane + 1)
            found = self._lanes[np.minimum(places, len(self._lanes) - 1) if lane else places]
            masks = FIRST_BYTES.take(lengths - 8 * lane if lane else lengths, mode="clip")
            np.bitwise_and(found, masks, out=lanes[:, lane])
        return lanes.view(f"S{8 * lanes.shape[1]}")[:, 0]

    def reals(self, which: Which = ALL) -> Array:
        """Words as float64, correctly rounded. `nan`, `inf` and what overflows are not finite."""
        shape = self.starts[which].shape
        starts, ends = self.starts[which].reshape(-1), self.ends[which].reshape(-1)
        if len(starts) < _FEW:
            return self._cast_reals(starts, ends).reshape(shape)
        values, doubtful = np.empty(len(starts)), np.empty(len(starts), bool)
        for rows in chunks(len(values), _BATCH):
            values[rows], doubtful[rows] = self._usual_reals(starts[rows], ends[rows])
        if doubtful.any():
            values[doubtful] = self._cast_reals(starts[doubtful], ends[doubtful])
        return values.reshape(shape)

    def _sign(self, places: Array) -> tuple[Array, Array]:
        """Where the byte at each place is a sign, and where it is a minus."""
        found = self.bytes.take(places, mode="clip")
        minus = found == ord("-")
        return minus | (found == ord("+")), minus

    def _usual_reals(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """The values of words such as `-12.5E+3`, and a mask of the words left in doubt."""
        lengths, tails = ends - starts, self._lanes[ends]
        heads = self._lanes[starts + 8] & FIRST_BYTES.take(lengths, mode="clip")
        # With these bits set, D, E and d all read as e.
        letters = (tails | np.uint64(0x2121212121212121)) & LAST_BYTES.take(lengths, mode="clip")
        letter, point = place_of(letters, "e"), place_of(heads, ".")
        doubtful = (letter > 8) | (point > 8)
        letter[doubtful] = point[doubtful] = 0
        stop = np.where(letter, ends + letter - 9, ends)
        middle = np.where(point, starts + point - 1, stop)

        signed, minus = self._sign(starts)
        before, after = middle - starts - signed, np.maximum(stop - middle - 1, 0)
        whole, bad = eight_digits(self._lanes[middle], before)
        digits = whole * _TENS.take(after, mode="clip")
        doubtful |= (before > 8) | (after > 24) | (before + after < 1)
        doubtful |= whole >= _TENS.take(18 - after, mode="clip")
        for done in range(0, min(int(after.max()), 24), 8):
            part, wrong = eight_digits(self._lanes[np.maximum(stop - done, 0)], after - done)
            digits += part * 10**done
            bad |= wrong
            if done == 16:
                doubtful |= part >= 100
        powers = -after
        if letter.any():
            signed, below = self._sign(stop + 1)
            count = ends - stop - 1 - signed
            power, wrong = eight_digits(tails, count)
            powers += np.where(below, -power, power)
            bad |= wrong
            doubtful |= (letter > 0) & (count < 1)
        doubtful |= bad != 0
        values, tied = scaled(np.where(doubtful, 0, digits), powers)
        return np.where(minus, -values, values), doubtful | tied

    def _cast_reals(self, starts: Array, ends: Array) -> Array:
        texts = self._texts(starts, ends, "a number")
        try:
            with np.errstate(all="ignore"):
                plain = np.frombuffer(texts.tobytes().translate(_D_AS_E), texts.dtype)
                return plain.astype(np.float64)
        except ValueError:
            values = [real(word) for word in texts.tolist()]
        if None in values:
            at = values.index(None)
            raise self._refuse(starts[at], ends[at], "a number")
        return np.array(values)

    def names(self, which: Which = ALL) -> Array:
        """Words as a bytes array of UTF-8; a word that is not valid as such is Latin-1."""
        starts, ends = self.starts[which], self.ends[which]
        texts = self._texts(starts.reshape(-1), ends.reshape(-1), "a name")
        if len(texts) and texts.view(np.uint8).max() >= 128:
            foreign = (texts.view(np.uint8).reshape(len(texts), -1) >= 128).any(axis=1)
            recoded = np.array([decode(word).encode() for word in texts[foreign].tolist()])
            texts = texts.astype(np.result_type(texts, recoded))
            texts[foreign] = recoded
        return texts.reshape(starts.shape)
