"""The records of a dataset of results, a block at a time. Nothing here is collective.

A record is a line of integers, and then lines of values. The integers are the label of a node; or
that of an element and its count of values; or that of an element, an expansion code, its count of
nodes and the count of values at each. Code 2 says that one node's values stand for all.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from parmesh.arrays import Array, distinct, find, spans
from parmesh.formats.chaining import chain
from parmesh.formats.ideas import tables
from parmesh.formats.ideas.analysis import REAL_WIDTH, Analysis, without_remarks
from parmesh.formats.ideas.datasets import dataset_records, filled_lines, rest_from
from parmesh.formats.text.fortran import real_fields
from parmesh.formats.text.numbers import Tokens
from parmesh.formats.text.stream import Block, Stream
from parmesh.formats.text_fields.catalogue import MEND_RESULTS, MOST_COMPONENTS, Values
from parmesh.mesh.cell_types import CellType

T = TypeVar("T")

# How many integers start a record.
_HEADS = {"nodes": 1, "cells": 2, "cell_nodes": 4}
_MOST_POINTS = max(layout.nodes for layout in tables.LAYOUTS)


class _Records(NamedTuple):
    """The whole records of a block: each one's first word and line, points, and values at each."""

    tokens: Tokens
    words: Array
    lines: Array
    points: Array
    widths: Array


@dataclass(frozen=True)
class Dataset:
    """The records that follow a header. Each method reads them to their end."""

    number: int
    analysis: Analysis

    def widest(self, stream: Stream) -> int:
        """The most values that an element has at one point, which its layers decide; or 0."""
        return max(self._each(stream, lambda found: iter([int(found.widths.max())])), default=0)

    def values(self, stream: Stream) -> Iterator[Values]:
        """The values, in pieces of one shape."""
        return self._each(stream, self._values)

    def _each(self, stream: Stream, use: Callable[[_Records], Iterator[T]]) -> Iterator[T]:
        return dataset_records(stream, self.number, partial(self._parse, use))

    def _values(self, found: _Records) -> Iterator[Values]:
        head, reals = _HEADS[self.analysis.location], 1 + self.analysis.is_complex
        shapes = found.points * (MOST_COMPONENTS + 1) + found.widths
        for shape in distinct(shapes).tolist():
            points, width = divmod(shape, MOST_COMPONENTS + 1)
            words, lines = found.words[shapes == shape], found.lines[shapes == shape]
            keys = found.tokens.integers(words)
            values = found.tokens.reals(words[:, None] + np.arange(points * width * reals) + head)
            yield Values(keys, lines, values.reshape(len(words), points, -1))

    def _parse(
        self, use: Callable[[_Records], Iterator[T]], block: Block
    ) -> Generator[T, None, Block]:
        """Use a block's whole records, and return the lines that are left.

        Every line of the right form is tried as a first line, and says where the next one would be.
        The true ones are those reached from the block's start.
        """
        tokens, head = (
            real_fields(without_remarks(block), REAL_WIDTH),
            _HEADS[self.analysis.location],
        )
        if not len(tokens):
            return rest_from(tokens, 0)
        starts, lines = filled_lines(tokens)
        heads, points, widths = self._first_lines(tokens, starts)
        done = 0
        if len(heads) and not heads[0]:
            ends = starts[heads] + head + points * widths * (1 + self.analysis.is_complex)
            after = np.searchsorted(starts, ends)
            following, found = find(heads, after)
            true = chain(np.where(found, following, len(heads)))
            is_cut = ends[true[-1]] > len(tokens)
            done = int(heads[true[-1]] if is_cut else after[true[-1]])
            if len(whole := true[: len(true) - is_cut]):
                words = starts[heads[whole]]
                self._check_ends(tokens, words, ends[whole], starts[after[whole]])
                yield from use(
                    _Records(tokens, words, lines[heads[whole]], points[whole], widths[whole])
                )
            if is_cut or done == len(lines):
                return rest_from(tokens, int(starts[done]))
        wanted = {
            1: "a node's label",
            2: "an element's label and its count of values",
            4: "an element's label, the code 1 or 2, and its counts of nodes and values",
        }[head]
        cause = f"a record of dataset {self.number} should start here, with {wanted}"
        raise tokens.fault(starts[done], cause, MEND_RESULTS)

    def _first_lines(self, tokens: Tokens, starts: Array) -> tuple[Array, Array, Array]:
        """The lines that could start a record, and the points and values that each would have."""
        location, lengths = self.analysis.location, np.diff(starts)
        if location == "nodes":
            # A label may have its values on its own line, but is never a real.
            firsts = starts[:-1]
            is_label = tokens.counts(firsts) >= 0
            longer = np.flatnonzero(np.isin((tokens.ends - tokens.starts)[firsts], (9, 10)))
            is_label[longer] = np.strings.isdigit(tokens.names(firsts[longer]))
            heads = np.flatnonzero(is_label)
            return heads, np.ones_like(heads), np.full(len(heads), self.analysis.width)
        heads = np.flatnonzero(lengths == _HEADS[location])
        widths, points = tokens.counts(starts[heads + 1] - 1), np.ones_like(heads)
        if location == "cell_nodes":
            codes, nodes = (tokens.counts(starts[heads] + at) for at in (1, 2))
            points = np.select([codes == 1, codes == 2], [nodes, 1], 0)
        sound = (widths > 0) & (widths <= MOST_COMPONENTS) & (points > 0) & (points <= _MOST_POINTS)
        return heads[sound], points[sound], widths[sound]

    def _check_ends(self, tokens: Tokens, words: Array, ends: Array, line_ends: Array) -> None:
        """Only zeros may follow a record's values on their line."""
        spare = line_ends - ends
        if spare.any():
            rows = np.repeat(np.arange(len(words)), spare)
            for row in rows[tokens.reals(spans(ends, spare)) != 0][:1].tolist():
                declared = ends[row] - words[row] - _HEADS[self.analysis.location]
                cause = (
                    f"this record of dataset {self.number} should have {declared} numbers after "
                    "its first line, but its lines hold another count"
                )
                raise tokens.fault(words[row], cause, MEND_RESULTS)


def point_order(cell: CellType, points: int) -> list[int] | None:
    """Which of an element's points lie at our nodes. Some solvers give only the corners."""
    for layout in tables.LAYOUTS:
        if (layout.kind, layout.nodes) == (cell.name, points):
            return layout.columns
    return list(range(points)) if points == cell.corners else None
