"""The numbers of one section, text or binary alike. Nothing here is collective.

A section is seen through a moving *window* of *units*: words in text, bytes in a binary file.
Only the headers of blocks are read one by one. Their rows are gathered a window at a time,
so many small blocks cost little more than a large one.

A *layout* spells out a record, a letter a value: "i" an int, "s" a size, "d" a real.
"""

import re
import struct
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from parmesh.arrays import Array, spans
from parmesh.errors import InputError
from parmesh.formats.gmsh.tables import NODE_COUNTS, refusal
from parmesh.formats.text.numbers import Tokens
from parmesh.formats.text.stream import BLOCK_BYTES, Block, Stream

MEND = "mend it, or export the mesh again"

# Rows that follow each other: their count, the units in each, then two integers of the parser's.
Run = tuple[int, int, int, int]


class Window(ABC):
    """Some units of a section. Offsets are arrays of any shape."""

    size: int

    @abstractmethod
    def scalars(self, offset: int, layout: str) -> Sequence[int]:
        """One record of integers."""

    @abstractmethod
    def values(self, offsets: Array, letter: str) -> Array:
        """The value at each offset, as int64 or float64."""

    @abstractmethod
    def counts(self, offsets: Array) -> Array:
        """The int at each offset, where there may be none: what is no count is negative or huge."""

    @abstractmethod
    def places(self, offsets: Array) -> Array:
        """The line or byte in the file of each offset."""

    @abstractmethod
    def check_rows(self, offsets: Array, widths: Array) -> None:
        """Refuse rows that are out of step with the lines."""


@dataclass(frozen=True)
class Rows:
    """Where rows start in a window, each with the two integers of its run."""

    window: Window
    offsets: Array
    forms: Array
    labels: Array

    @staticmethod
    def of_runs(window: Window, placed: list[int]) -> "Rows":
        """The rows of runs that are given as their offset and their `Run`, end to end."""
        starts, counts, widths, forms, labels = np.array(placed, np.int64).reshape(-1, 5).T
        widths = np.repeat(widths, counts)
        offsets = np.repeat(starts, counts) + spans(counts * 0, counts) * widths
        window.check_rows(offsets, widths)
        return Rows(window, offsets, np.repeat(forms, counts), np.repeat(labels, counts))

    def by_form(self) -> Iterator[tuple[int, Array, Array]]:
        """Each form, ascending, with its rows' offsets and labels."""
        for form in np.flatnonzero(np.bincount(self.forms)).tolist():
            chosen = self.forms == form
            yield form, self.offsets[chosen], self.labels[chosen]


class Source(ABC):
    """The section at which a stream stands. `at` is the next unit of `window`."""

    window: Window

    def __init__(self, stream: Stream, section: str, units: dict[str, int]) -> None:
        self.stream, self.section, self.units, self.at = stream, section, units, 0
        self._widths: dict[str, int] = {}

    @abstractmethod
    def need(self, units: int) -> None:
        """Move the window, if need be, so that it holds that many units from `at` on."""

    @abstractmethod
    def close(self) -> None:
        """Leave the stream just after what has been read."""

    def width(self, layout: str) -> int:
        """The units in a record."""
        if layout not in self._widths:
            self._widths[layout] = sum(self.units[letter] for letter in layout)
        return self._widths[layout]

    def fault(self, cause: str, advice: str = MEND) -> InputError:
        """The error for what has just been read."""
        place = self.window.places(np.array(max(self.at - 1, 0)))
        return self.stream.fault(cause, advice, int(place))

    def scalars(self, layout: str) -> Sequence[int]:
        """Read one record of integers."""
        width = self.width(layout)
        if self.at + width > self.window.size:
            self.need(width)
        self.at += width
        return self.window.scalars(self.at - width, layout)

    def checked(self, count: int, what: str) -> int:
        """A count that has just been read, if the file can hold so many."""
        # The stream is past the window, so only a count that reaches well beyond it is checked.
        if not 0 <= count <= 2 * self.window.size:
            try:
                self.stream.check_count(count, 1, what)
            except InputError:
                cause = f"{count} {what} are declared, which the file cannot hold"
                raise self.fault(cause, "copy or export it again") from None
        return count

    def node_count(self, number: int) -> int:
        """How many nodes an element has whose type's number has just been read."""
        if number not in NODE_COUNTS:
            raise self.fault(*refusal(number))
        return NODE_COUNTS[number]

    def integers(self, count: int, what: str) -> list[int]:
        """Read a short list of ints."""
        return [self.scalars("i")[0] for _ in range(self.checked(count, what))]

    def skip(self, layout: str) -> None:
        """Pass over one record."""
        self.need(self.width(layout))
        self.at += self.width(layout)

    def columns(self, window: Window, offsets: Array, letter: str, count: int) -> Array:
        """`count` values from each offset on."""
        return window.values(offsets[:, None] + np.arange(count) * self.units[letter], letter)

    def rows(self, runs: Iterable[Run]) -> Iterator[Rows]:
        """Read the rows of runs, a window at a time. `runs` may read headers between them."""
        window = self.window
        placed: list[int] = []
        try:
            for count, width, form, label in runs:
                while count:
                    if self.at + width > self.window.size:
                        self.need(width)
                    if self.window is not window:
                        yield Rows.of_runs(window, placed)
                        window, placed = self.window, []
                    fit = min(count, (window.size - self.at) // width)
                    placed += (self.at, fit, width, form, label)
                    self.at += fit * width
                    count -= fit
        except InputError:
            # A row with a number too few or too many is the cause of whatever fails after it.
            Rows.of_runs(window, placed)
            raise
        yield Rows.of_runs(window, placed)


class Words(Window):
    """Whole lines of text."""

    def __init__(self, block: Block) -> None:
        self.tokens = Tokens(block)
        self.size = len(self.tokens)

    def scalars(self, offset: int, layout: str) -> Sequence[int]:
        tokens, stop = self.tokens, offset + len(layout)
        words = tokens.block.data[tokens.starts[offset] : tokens.ends[stop - 1]].split()
        if len(words) == len(layout) and (digits := b"".join(words)).isdigit() and len(digits) < 19:
            return list(map(int, words))
        values: list[int] = tokens.integers(slice(offset, stop)).tolist()
        return values

    def values(self, offsets: Array, letter: str) -> Array:
        return self.tokens.reals(offsets) if letter == "d" else self.tokens.integers(offsets)

    def counts(self, offsets: Array) -> Array:
        return self.tokens.counts(offsets)

    def places(self, offsets: Array) -> Array:
        return self.tokens.lines[offsets]

    def check_rows(self, offsets: Array, widths: Array) -> None:
        """Rows may share a line, and a row may go on over lines, but then it ends a line."""
        lines, ends = np.append(self.tokens.lines, -1), offsets + widths
        last = lines[ends - 1]
        for row in np.flatnonzero((lines[offsets] != last) & (lines[ends] == last))[:1]:
            found = np.count_nonzero(lines == lines[offsets[row]])
            cause = f"the line has {found} numbers, which do not make a whole node or element"
            raise self.tokens.fault(offsets[row], cause, MEND)


class TextSource(Source):
    """A section of a text file."""

    window: Words

    def __init__(self, stream: Stream, section: str) -> None:
        super().__init__(stream, section, dict.fromkeys("isd", 1))
        self.window = Words(stream.block(until=b"$"))

    def need(self, units: int) -> None:
        while self.at + units > self.window.size:
            tokens, block = self.window.tokens, self.stream.block(until=b"$")
            if not block.data:
                raise self._ends_early()
            if self.at < len(tokens):
                rest = tokens.block.data[tokens.starts[self.at] :]
                block = Block(block.path, rest + block.data, int(tokens.lines[self.at]))
            self.window, self.at = Words(block), 0

    def word(self) -> bytes:
        """Read one word."""
        self.need(1)
        self.at += 1
        return self.window.tokens.word(self.at - 1)

    def _ends_early(self) -> InputError:
        if not self.stream.peek(1):
            return self.stream.stops_short(self.section)
        if self.at < self.window.size:
            return self.window.tokens.fault(self.at, "the line has too few numbers", MEND)
        self.stream.line()
        return self.stream.fault(f"{self.section} holds less than it declares", MEND)

    def close(self) -> None:
        if self.at < self.window.size:
            cause = f"{self.section} holds more than it declares"
            raise self.window.tokens.fault(self.at, cause, MEND)


@dataclass(frozen=True)
class Coding:
    """How a binary file stores values, in the `struct` module's codes."""

    order: str
    size: str
    real: str

    def format(self, layout: str) -> str:
        """The `struct` format of a record."""
        return self.order + layout.replace("s", self.size).replace("d", self.real)


class Bytes(Window):
    """Binary data that starts at byte `start` of the file."""

    def __init__(self, data: bytes, start: int, coding: Coding) -> None:
        self.data, self.size, self._start, self._coding = data, len(data), start, coding

    def scalars(self, offset: int, layout: str) -> Sequence[int]:
        return struct.unpack_from(self._coding.format(layout), self.data, offset)

    def values(self, offsets: Array, letter: str) -> Array:
        dtype = np.dtype(self._coding.format(letter))
        count = max(0, self.size - dtype.itemsize + 1)
        at_every_byte: Array = np.ndarray(count, dtype, self.data, strides=(1,))
        with np.errstate(invalid="ignore"):
            return at_every_byte[offsets].astype(np.float64 if letter == "d" else np.int64)

    def counts(self, offsets: Array) -> Array:
        return self.values(offsets, "i")

    def places(self, offsets: Array) -> Array:
        return offsets + self._start

    def check_rows(self, offsets: Array, widths: Array) -> None:
        """Binary data has no lines."""


@lru_cache(256)
def _repeated(before: int, mark: bytes, after: int) -> re.Pattern[bytes]:
    return re.compile(b"(?:.{%d}%b.{%d})*+" % (before, re.escape(mark), after), re.DOTALL)


class BinarySource(Source):
    """A section of a binary file."""

    window: Bytes

    def __init__(self, stream: Stream, section: str, coding: Coding) -> None:
        units = {letter: struct.calcsize(coding.format(letter)) for letter in "isd"}
        super().__init__(stream, section, units)
        self.window, self._coding = Bytes(b"", stream.offset, coding), coding

    def need(self, units: int) -> None:
        if self.at + units > self.window.size:
            self.close()
            data = self.stream.peek(max(units, BLOCK_BYTES))
            self.window = Bytes(data, self.stream.offset, self._coding)
            if len(data) < units:
                raise self.stream.stops_short(self.section)

    def close(self) -> None:
        self.stream.skip(self.at, self.section)
        self.at = 0

    def alike(self, width: int, mark: slice) -> int:
        """How many of the window's next records have the same bytes at `mark` as the first."""
        self.need(width)
        data = self.window.data
        same = data[self.at + mark.start : self.at + mark.stop]
        match = _repeated(mark.start, same, width - mark.stop).match(data, self.at)
        return len(match[0]) // width if match else 0
