"""The elements of datasets 71, 780 and 2412, a block at a time. Not collective."""

from collections import Counter
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field

import numpy as np

from parmesh.arrays import Array, distinct, find, spans
from parmesh.formats.chaining import chain
from parmesh.formats.fitting import listed
from parmesh.formats.ideas import tables
from parmesh.formats.ideas.datasets import filled_lines, rest_from
from parmesh.formats.ideas.groups import GroupIds
from parmesh.formats.text.fortran import integer_fields
from parmesh.formats.text.numbers import Tokens
from parmesh.formats.text.pieces import Alarm, CellRows, Piece
from parmesh.formats.text.stream import Block

_ADVICE = "mend it, or export again"


@dataclass
class Losses:
    """Counts, by descriptor, of the elements that are not read whole."""

    left_out: Counter[int] = field(default_factory=Counter)
    by_corners: Counter[int] = field(default_factory=Counter)

    def alarms(self) -> Iterator[Alarm]:
        """What to say once the file is read."""
        if self.left_out:
            yield Alarm(
                "rigid elements, constraints and interfaces are no cells, and are left out "
                f"({_counted(self.left_out)}); define them in the solver"
            )
        if self.by_corners:
            yield Alarm(
                "elements of order 3 or more, and parabolic thick shells, are read by their "
                f"corners alone ({_counted(self.by_corners)}), so their other nodes may be "
                "orphans; to keep them curved, mesh with the usual shapes of order 2"
            )


def _counted(counts: Counter[int]) -> str:
    return listed([f"{count} of descriptor {number}" for number, count in sorted(counts.items())])


def parse_elements(
    number: int, groups: GroupIds, losses: Losses, block: Block
) -> Generator[Piece, None, Block]:
    """The cells of a block's whole records; returns the lines that are left."""
    record = tables.ELEMENTS[number]
    tokens = integer_fields(block, 10)
    if not len(tokens):
        return rest_from(tokens, 0)
    starts, lines = filled_lines(tokens)
    heads, descriptors, counts, nodes = _records(tokens, starts, record)
    layouts = _layouts(descriptors, counts)
    if number == 71 and (layouts < 0).any():
        layouts = np.where(layouts < 0, _by_graphic_code(tokens, starts[heads], counts), layouts)
    odd = np.flatnonzero(layouts < 0)
    for row in odd[~np.isin(descriptors[odd], tables.NO_CELLS) | (counts[odd] < 1)][:1].tolist():
        cause, advice = tables.refusal(int(descriptors[row]), int(counts[row]))
        raise tokens.fault(
            starts[heads[row]], f"{_name(tokens, starts[heads[row]])} {cause}", advice
        )

    whole = np.flatnonzero(counts <= len(tokens) - nodes)
    words = starts[heads[whole]]
    done = _check_ends(tokens, starts, words, nodes[whole], counts[whole])
    if len(whole) == len(heads) and done < len(tokens):
        found = starts[np.searchsorted(starts, done) + 1] - done
        cause = f"an element of dataset {number} starts with {record.numbers} numbers, not {found}"
        raise tokens.fault(done, cause, _ADVICE)

    for at in distinct(layouts[whole]).tolist():
        rows = np.flatnonzero(layouts[whole] == at)
        if at < 0:
            losses.left_out.update(descriptors[rows].tolist())
            continue
        layout = tables.LAYOUTS[at]
        if layout.nodes > len(layout.columns):
            losses.by_corners.update(descriptors[rows].tolist())
        colors = groups.of_colors("cell", tokens, words[rows] + record.color)
        keys = tokens.integers(nodes[rows, None] + np.array(layout.columns))
        yield CellRows(layout.kind, tokens.integers(words[rows]), keys, lines[heads[rows]], colors)
    return rest_from(tokens, done)


def _name(tokens: Tokens, word: int) -> str:
    return f"element {tokens.integers(np.array([word]))[0]}"


def _records(
    tokens: Tokens, starts: Array, record: tables.ElementRecord
) -> tuple[Array, Array, Array, Array]:
    """For each record: its first line, descriptor, count of nodes and first node's word.

    Every line of the right length is tried as a first line, and says where the next one would be.
    The true ones are those reached from the block's start.
    """
    lengths = np.append(np.diff(starts), 0)
    heads = np.flatnonzero(lengths == record.numbers)
    if not len(heads) or heads[0]:
        return heads[:0], heads[:0], heads[:0], heads[:0]
    nodes = starts[heads + 1]
    descriptors = tokens.integers(starts[heads] + record.descriptor)
    counts = tokens.integers(nodes - 1)
    if record.beam_numbers and (beams := descriptors <= tables.LAST_BEAM).any():
        second = lengths[heads + 1]
        # Some programs give a rod no orientation line.
        nodes += second * (beams & ((second != counts) | (second == record.beam_numbers)))
    ends = nodes + np.clip(counts, 1, len(tokens))
    if (ends[:-1] == starts[heads[1:]]).all():
        return heads, descriptors, counts, nodes
    following, found = find(heads, np.searchsorted(starts, ends))
    true = chain(np.where(found, following, len(heads)))
    return heads[true], descriptors[true], counts[true], nodes[true]


def _layouts(descriptors: Array, counts: Array) -> Array:
    rows, columns = tables.LAYOUT_OF.shape
    layouts: Array = tables.LAYOUT_OF[descriptors.clip(0, rows - 1), counts.clip(0, columns - 1)]
    return layouts


def _by_graphic_code(tokens: Tokens, words: Array, counts: Array) -> Array:
    codes, descriptors = np.array(sorted(tables.GRAPHIC_CODES.items())).T
    places, found = find(codes, tokens.integers(words + 1))
    return _layouts(descriptors[places] * found, counts)


def _check_ends(tokens: Tokens, starts: Array, words: Array, nodes: Array, counts: Array) -> int:
    """Only zeros may follow a record's nodes on their line. Returns the word after the records."""
    if not len(words):
        return 0
    ends = nodes + counts
    done = int(starts[np.searchsorted(starts, ends[-1])])
    spare = np.append(words[1:], done) - ends
    if spare.any():
        rows = np.repeat(np.arange(len(words)), spare)
        for row in rows[tokens.integers(spans(ends, spare)) != 0][:1].tolist():
            name = _name(tokens, words[row])
            cause = (
                f"{name} declares {counts[row]} nodes, but its lines hold another number of them"
            )
            raise tokens.fault(words[row], cause, _ADVICE)
    return done
