"""Numbers as Fortran formats write them: in fields that may touch, so many to a line.

They are read as words, so files whose blanks were altered read alike. Not collective.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from parmesh.arrays import Array, spans
from parmesh.formats.text.numbers import Tokens
from parmesh.formats.text.stream import Block, Stream

# A list's values and their places in the file, in bounded pieces.
Rows = Iterator[tuple[Array, Array]]

_RECOUNT = "correct the count, or export the mesh again"
_TOUCHING_SIGN = re.compile(rb"-(?<=[0-9]-)(?=[0-9]*\.)")


def integer_fields(block: Block, width: int) -> Tokens:
    """A block's words; one that runs over several right-aligned fields is cut into them."""
    tokens = Tokens(block)
    lengths = tokens.ends - tokens.starts
    if lengths.max(initial=0) <= width:
        return tokens
    line_offsets = np.append(0, np.flatnonzero(tokens.bytes == 10) + 1)
    aligned = (tokens.ends - line_offsets[tokens.lines - block.line]) % width == 0
    counts = np.where(aligned, -(-lengths // width), 1)
    ends = np.repeat(tokens.ends, counts) + width * spans(1 - counts, counts)
    starts = ends - width
    starts[np.cumsum(counts) - counts] = tokens.starts
    return Tokens(block, (starts, ends))


def real_fields(block: Block, width: int) -> Tokens:
    """A block's words; a negative real that fills its field is parted from the word before."""
    tokens = Tokens(block)
    if (tokens.ends - tokens.starts).max(initial=0) <= width:
        return tokens
    return Tokens(replace(block, data=_TOUCHING_SIGN.sub(b" -", block.data)))


def whole_rows(flat: Rows, columns: int) -> Rows:
    """Flat pieces as rows (n, columns), each with the place of its first value."""
    values, places = np.zeros(0, np.int64), np.zeros(0, np.int64)
    for more, more_places in flat:
        values, places = np.concatenate([values, more]), np.concatenate([places, more_places])
        if whole := len(values) - len(values) % columns:
            yield values[:whole].reshape(-1, columns), places[:whole:columns]
        values, places = values[whole:], places[whole:]


@dataclass(frozen=True)
class ListFormat:
    """How a list of declared length is written, from the start of a line."""

    per_line: int
    width: int
    # Text that no list holds, and the line that closes its section does.
    stop: bytes
    real: bool = False
    # Whether a list may end at `stop` with fewer values than it declares.
    may_stop: bool = False

    def rows(self, stream: Stream, count: int, columns: int, what: str) -> Rows:
        """`count` rows of `what`."""
        # A list that stops early is only believed if its count suits the size of the file.
        if not (self.may_stop and 0 <= count <= stream.offset):
            stream.check_count(count, 2 * columns, what)
        if values := self._one_line(stream, count * columns):
            return iter([(np.array(values).reshape(count, columns), np.full(count, stream.place))])
        return whole_rows(self._flat(stream, count, columns, what), columns)

    def _one_line(self, stream: Stream, total: int) -> list[int]:
        """A list of integers that is one plain line, or nothing: files hold thousands of these."""
        if self.real or not 0 < total <= self.per_line:
            return []
        line, _, following = stream.peek(2 * self.per_line * self.width).partition(b"\n")
        words = line.split()
        plain = all(word.isdigit() and len(word) <= self.width for word in words)
        if len(words) != total or not plain or not following:
            return []
        stream.line()
        return list(map(int, words))

    def _flat(self, stream: Stream, count: int, columns: int, what: str) -> Rows:
        left = count * columns
        while left:
            block = stream.block(-(-left // self.per_line), self.stop)
            if not stream.peek(1):
                raise stream.stops_short(f"the {what}")
            if not block.data:
                if self.may_stop:
                    return
                found = count - -(-left // columns)
                raise stream.fault(f"{count} {what} are declared, but there are {found}", _RECOUNT)
            cause = f"the {what} do not end after the {count} that are declared"
            values, lines = self._values(stream, block, left, cause)
            left -= len(values)
            yield values, lines

    def _values(self, stream: Stream, block: Block, most: int, cause: str) -> tuple[Array, Array]:
        """Up to `most` values and their lines. Zeros may fill the line of the last one."""
        tokens = (real_fields if self.real else integer_fields)(block, self.width)
        convert = tokens.reals if self.real else tokens.integers
        if len(tokens) > most:
            last_line = int(tokens.lines[most - 1]) - block.line
            if convert(slice(most, int(tokens.line_starts[last_line + 1]))).any():
                raise tokens.fault(most, cause, _RECOUNT)
            stream.unread(len(block.data.split(b"\n", last_line + 1)[-1]))
        return convert(slice(most)), tokens.lines[:most]
