"""One step of a view: a $NodeData, $ElementData or $ElementNodeData section. Not collective.

Its header is text even in a binary file: lists of strings, reals and integers, each after its
length and with an entry to a line. Then come rows that start with a node's or element's number.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import isfinite
from typing import TypeVar

import numpy as np

from parmesh.arrays import Array
from parmesh.formats.chaining import chain
from parmesh.formats.gmsh.sections import is_end, read_end, source_of
from parmesh.formats.gmsh.source import Coding, Rows, Source
from parmesh.formats.gmsh.tables import COLUMNS, NODE_COUNTS, RESULT_SECTIONS, TYPES
from parmesh.formats.text.numbers import integer, real
from parmesh.formats.text.stream import Stream, decode, shown
from parmesh.formats.text_fields.catalogue import (
    MEND_RESULTS,
    MOST_COMPONENTS,
    NoValuesError,
    Values,
    printable,
)
from parmesh.mesh.cell_types import CellType

T = TypeVar("T")

_MOST_POINTS = max(NODE_COUNTS.values())


@dataclass(frozen=True)
class ViewStep:
    """What the header of a section says."""

    section: str
    name: str
    scheme: str
    time: float | None
    index: int
    width: int
    count: int
    partition: int

    @property
    def location(self) -> str:
        """Where the values lie, as `Field` says it."""
        return RESULT_SECTIONS[self.section.lower()]

    def values(self, coding: Coding | None, stream: Stream) -> Iterator[Values]:
        """Read the rows, at which the stream stands, and the end of the section."""
        source = source_of(stream, self.section, coding)
        if self.location == "cell_nodes":
            head, batches = source.width("ii"), _element_rows(source, self.count, self.width)
        else:
            head = source.width("i")
            batches = source.rows([(self.count, head + self.width * source.units["d"], 1, 0)])
        for rows in batches:
            window = rows.window
            for points, offsets, _ in rows.by_form():
                values = source.columns(window, offsets + head, "d", points * self.width)
                keys = window.values(offsets, "i")
                yield Values(keys, window.places(offsets), values.reshape(-1, points, self.width))
        source.close()
        read_end(stream, self.section)


def unquoted(line: bytes) -> str:
    """A string of a header, which Gmsh puts between double quotes."""
    if line.count(b'"') >= 2:
        line = line[line.index(b'"') + 1 : line.rindex(b'"')]
    return printable(decode(line))


def read_header(stream: Stream, section: str) -> ViewStep:
    """Read a header, after the line that names the section."""

    spaced = stream.peek(1) == b"\n"

    def entry(convert: Callable[[bytes], T | None], what: str) -> T:
        # A string may be an empty line, unless the file has one after every line.
        line = stream.line() if convert is unquoted and not spaced else stream.filled_line()
        if line is None:
            raise stream.stops_short(section)
        if is_end(line, section):
            raise NoValuesError
        if (value := convert(line)) is None:
            cause = f"the header of {section} has {shown(line)} in place of {what}"
            raise stream.fault(cause, MEND_RESULTS)
        return value

    def tags(convert: Callable[[bytes], T | None], what: str) -> list[T]:
        count = entry(_count, f"the count of its {what} tags")
        return [entry(convert, f"one of its {count} {what} tags") for _ in range(count)]

    name, scheme, *_ = *tags(unquoted, "string"), "", ""
    times = tags(lambda line: real(line.split()[0]), "real")
    integers = tags(lambda line: integer(line.split()[0]), "integer")
    if len(integers) < 3:
        cause = f"{section} needs 3 integer tags: the step, and the counts of components and rows"
        raise stream.fault(cause, MEND_RESULTS)
    index, width, count, partition, *_ = *integers, 0
    if count < 0 or (count and not 1 <= width <= MOST_COMPONENTS):
        cause = f"{section} cannot have {count} rows of {width} components"
        raise stream.fault(cause, MEND_RESULTS)
    stream.check_count(count, 2 * (1 + width), f"rows of {section}")
    time = times[0] if times and isfinite(times[0]) else None
    return ViewStep(section, name, scheme, time, index, width, count, partition)


def _count(line: bytes) -> int | None:
    count = integer(line.split()[0])
    return None if count is None or count < 0 else count


def _element_rows(source: Source, count: int, width: int) -> Iterator[Rows]:
    """The rows of $ElementNodeData, whose forms are their counts of points."""
    unit, head, point = source.units["i"], source.width("ii"), width * source.units["d"]
    while count:
        number, points = source.scalars("ii")
        if not 1 <= points <= _MOST_POINTS:
            raise source.fault(f"element {number} cannot have {points} nodes", MEND_RESULTS)
        source.at -= head
        source.need(head + points * point)
        window, size = source.window, head + points * point
        offsets: Array = np.arange(source.at, window.size - size + 1, size)[:count]
        forms = window.counts(offsets + unit)
        if (forms != points).any():
            # Each unit is tried as the start of a row. The true ones are reached from the first.
            offsets = np.arange(source.at, window.size - head + 1, unit)
            forms = window.counts(offsets + unit)
            forms[0] = points
            sizes = head + forms.clip(1, _MOST_POINTS) * point
            sound = (forms >= 1) & (forms <= _MOST_POINTS) & (offsets + sizes <= window.size)
            true = chain(np.arange(len(forms)) + np.where(sound, sizes // unit, len(forms)))
            true = true[sound[true]][:count]
            offsets, forms = offsets[true], forms[true]
        sizes = head + forms * point
        window.check_rows(offsets, sizes)
        yield Rows(window, offsets, forms, forms)
        source.at, count = int(offsets[-1] + sizes[-1]), count - len(offsets)


def point_order(cell: CellType, points: int) -> list[int] | None:
    """Which of an element's points lie at our nodes; a view need not have the order of its mesh."""
    for number, read_as in TYPES.items():
        if read_as.shape == cell.shape and NODE_COUNTS[number] == points:
            # The nodes of an element of order 2 start with those of an incomplete one.
            same_order = read_as.nodes >= cell.nodes and (cell.shape != "SEG" or read_as == cell)
            return COLUMNS[cell.name] if same_order else list(range(cell.corners))
    return None
