"""From Gmsh's physical groups to named groups of cells. Nothing here is collective."""

import re
from collections.abc import Iterator, Mapping, Sequence

from parmesh.formats.fitting import listed
from parmesh.formats.gmsh.source import MEND
from parmesh.formats.text.pieces import Alarm, GroupName, Piece
from parmesh.formats.text.stream import Stream, decode, shown

# A physical group's dimension and number, with its sign.
Physical = tuple[int, int]

# MSH 2.0 gives no dimension.
_NAME_LINE = re.compile(rb'(?:([0-3])\s+)?([-+]?\d{1,18})(?:\s*"(.*)"|\s+([^"]+))')
_SHAPES = ("point", "curve", "surface", "volume")


class Physicals:
    """The names of a file's physical groups."""

    def __init__(self) -> None:
        self._names: dict[Physical, list[str]] = {}

    def read_names(self, stream: Stream, count: int) -> None:
        """Read the lines of $PhysicalNames."""
        for _ in range(count):
            line = stream.filled_line()
            if line is None:
                raise stream.stops_short("$PhysicalNames")
            if line.startswith(b"$"):
                raise stream.fault("$PhysicalNames holds less than it declares", MEND)
            match = _NAME_LINE.fullmatch(line)
            if not match:
                cause = f"{shown(line)} is not a dimension, a number and a name in double quotes"
                raise stream.fault(cause, MEND)
            name = decode(match[3] or match[4] or b"")
            for dimension in [int(match[1])] if match[1] else range(4):
                if name.strip():
                    self._names.setdefault((dimension, int(match[2])), []).append(name)

    def reverses(self, physical: Physical) -> bool:
        """Whether a minus sign turns the group's cells round, and is no part of its number."""
        return physical[1] < 0 and physical not in self._names

    def _names_of(self, physical: Physical) -> list[str]:
        dimension, number = physical
        return self._names.get(physical) or self._names.get((dimension, -number), [])

    def groups(self, used: Mapping[int, Sequence[Physical]], unnamed: bool) -> Iterator[Piece]:
        """Name the parser's group ids, given the physical groups of each one that has cells."""
        named = {name for names in self._names.values() for name in names}
        unused = max(used, default=0) + 1
        yield from (GroupName("cell", unused, name) for name in named)
        nameless, grouped = set(), False
        for group, physicals in used.items():
            for dimension, number in physicals:
                names = self._names_of((dimension, number))
                # Number 0 stands for no group, unless it has a name.
                if number and not names:
                    nameless.add((dimension, abs(number)))
                    names = [f"GM{abs(number)}"] * unnamed
                grouped |= bool(number or names)
                yield from (GroupName("cell", group, name) for name in names)
        if named and not grouped:
            yield Alarm(
                f"no cell is in any of the named groups ({listed(sorted(named))}); if Gmsh wrote "
                "the file as MSH 2 with Mesh.SaveAll, which drops groups, save it as MSH 4.1"
            )
        if nameless and not unnamed:
            which = listed([f"{_SHAPES[shape]} {number}" for shape, number in sorted(nameless)])
            yield Alarm(
                f"physical groups without a name are not imported ({which}); name them in Gmsh, "
                "or import them as GM<number> with `unnamed_groups` (--unnamed-groups)"
            )
        elif taken := sorted(named & {f"GM{number}" for _, number in nameless}):
            yield Alarm(
                f"physical groups without a name join the groups already named {listed(taken)}; "
                "to keep them apart, name them in Gmsh"
            )
