"""The groups of a universal file: permanent ones, and one for each colour. Not collective."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from parmesh.arrays import Array, distinct
from parmesh.formats.ideas import tables
from parmesh.formats.ideas.datasets import DELIMITER
from parmesh.formats.text.fortran import ListFormat
from parmesh.formats.text.numbers import Tokens, integer
from parmesh.formats.text.pieces import Alarm, GroupName, Members, NotCarried, Piece, Side
from parmesh.formats.text.stream import Stream, decode, shown

_MEMBERS = ListFormat(per_line=8, width=10, stop=b"    -1", may_stop=True)
# A member's entity code, and how code_aster names a group that has no name.
_SIDES: dict[Side, tuple[int, str]] = {"node": (7, "GRNO"), "cell": (8, "GRMA")}
_FEWEST_HEAD_NUMBERS = 6


class GroupIds:
    """Gives each group an id, and at the end the ids their names."""

    def __init__(self, color_groups: bool) -> None:
        self._color_groups = color_groups
        self._ids = count()
        self._colors: dict[tuple[Side, int], int] = {}
        self._names: list[GroupName] = []
        # The line of the first group of each name.
        self._lines: dict[tuple[Side, str], int] = {}

    def of_colors(self, side: Side, tokens: Tokens, words: Array) -> Array | int:
        """The group of the colour in each word, or -1 if colours make no groups."""
        if not self._color_groups:
            return -1
        colors = tokens.integers(words)
        present = distinct(colors)
        ids = [
            self._colors.setdefault((side, color), next(self._ids)) for color in present.tolist()
        ]
        return np.array(ids, np.int64)[np.searchsorted(present, colors)]

    def names(self) -> Iterator[Piece]:
        """The names of all ids."""
        yield from self._names
        for (side, color), group in self._colors.items():
            name = f"COUL_{color}"
            if (side, name) in self._lines:
                yield Alarm(f"the file's own {side} group {name} is kept, instead of that colour's")
            else:
                yield GroupName(side, group, name)

    def read(self, stream: Stream, number: int) -> Iterator[Piece]:
        """The members of a dataset's groups."""
        while (head := stream.filled_line()) != DELIMITER:
            if head is None or not stream.peek(1):
                raise stream.stops_short(f"dataset {number}")
            if not (numbers := _numbers(head)) or len(numbers) < _FEWEST_HEAD_NUMBERS:
                cause = f"a group of dataset {number} cannot start with {shown(head)}"
                raise stream.fault(cause, "check the count of the group before, or export again")
            yield from self._group(stream, number, numbers[0], numbers[-1])

    def _group(self, stream: Stream, number: int, label: int, size: int) -> Iterator[Piece]:
        line, name, group = stream.place, _name(stream), next(self._ids)
        what = f"members of group {name or label}"
        sides: set[Side] = set()
        found = kept = 0
        for rows, lines in _MEMBERS.rows(stream, size, tables.GROUPS[number], what):
            found += len(rows)
            # Code 0 stands for no member.
            kept += int(np.count_nonzero(rows[:, 0] == 0))
            for side, (code, _) in _SIDES.items():
                if len(chosen := np.flatnonzero(rows[:, 0] == code)):
                    sides.add(side)
                    kept += len(chosen)
                    yield Members(side, group, rows[chosen, 1], lines[chosen])
        if found < size:
            yield Alarm(
                f"line {line}: {size} {what} are declared, but the dataset ends after {found}; "
                "check that the group is whole"
            )
        if kept < found:
            yield NotCarried("the members of groups that are neither nodes nor elements")
        for side in sorted(sides) or ["cell"]:
            given = name or f"{_SIDES[side][1]}{label}"
            self._names.append(GroupName(side, group, given))
            if (first := self._lines.setdefault((side, given), line)) != line:
                yield Alarm(
                    f"line {line}: the {side} group {given} is defined twice, first at line "
                    f"{first}; the two are joined"
                )


def _numbers(line: bytes) -> list[int]:
    """A line's integers, or none if it holds anything else."""
    values = [integer(word) for word in line.split()]
    return [] if None in values else [value or 0 for value in values]


def _name(stream: Stream) -> str:
    """A group's name. A blank line is the name only if no name follows it."""
    line = stream.line() or b""
    if not line.strip():
        following = stream.peek(1 << 10).lstrip().split(b"\n")[0].strip()
        if following != DELIMITER and len(_numbers(following)) < 2:
            line = stream.filled_line() or b""
    return decode(line.strip(b"\0 \t"))
