"""The coordinate systems of datasets 18 and 2420, which are only checked. Not collective."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from parmesh.arrays import Array, first_of_runs
from parmesh.formats.fitting import listed
from parmesh.formats.ideas.datasets import dataset_lines
from parmesh.formats.text.numbers import integer, real
from parmesh.formats.text.pieces import Alarm, NotCarried, Piece
from parmesh.formats.text.stream import Stream, shown

_KINDS = {1: "cylindrical", 2: "spherical"}
# The reals that define a system: an origin and two points, or three axes and an origin.
_REALS = {18: 9, 2420: 12}


@dataclass(frozen=True)
class _System:
    label: int
    kind: int
    line: int
    # Whether its origin and axes are the global ones.
    plain: bool


class Systems:
    """The systems that a file defines, and those in which it gives its nodes."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._defined: list[_System] = []
        self._used: set[int] = set()

    def use(self, labels: Array) -> None:
        """Note the system of each of some nodes."""
        self._used.update(labels[first_of_runs(labels)].tolist())

    def read(self, number: int) -> None:
        """Read a dataset. A system starts at a line of integers; its name may be blank."""
        lines = [(at, text.split()) for at, text in dataset_lines(self._stream, number)]
        heads = [row for row, (_, words) in enumerate(lines) if _is_head(words)]
        for row, end in zip(heads, [*heads[1:], len(lines)][: len(heads)], strict=True):
            line, words = lines[row]
            following = [word for _, more in lines[row + 1 : end] for word in more]
            values = [real(word) for word in following[-_REALS[number] :]]
            if len(values) < _REALS[number] or None in values:
                cause = f"coordinate system {shown(words[0])} is not followed by its axes"
                raise self._stream.fault(cause, "export the mesh again", line)
            label, kind = map(int, islice(words, 2))
            self._defined.append(_System(label, kind, line, _is_plain(np.array(values))))

    def pieces(self) -> Iterator[Piece]:
        """What to say once the file is read; raises if the nodes are not Cartesian."""
        used = [system for system in self._defined if system.label in self._used]
        for system in used:
            if system.kind:
                kind = _KINDS.get(system.kind, f"of type {system.kind}")
                cause = f"coordinate system {system.label} is {kind}; only Cartesian ones are read"
                advice = "export the nodes in the global Cartesian system"
                raise self._stream.fault(cause, advice, system.line)
        # Where a file does not define them, 0 and 1 stand for the global system.
        if unknown := sorted(self._used - {0, 1} - {system.label for system in self._defined}):
            yield Alarm(
                "some nodes are in a coordinate system that the file does not define "
                f"({listed([str(label) for label in unknown])}); coordinates are taken as written, "
                "so check that they are global"
            )
        if any(system.kind or not system.plain for system in self._defined):
            yield NotCarried("the local coordinate systems")
        if len(self._defined) > 1:
            yield Alarm(
                f"the file defines {len(self._defined)} coordinate systems; coordinates are taken "
                "as written, so check that the nodes' systems are all the same"
            )
        elif used and not used[0].plain:
            yield Alarm(
                f"line {used[0].line}: coordinate system {used[0].label} is shifted or turned; "
                "coordinates are taken as written"
            )


def _is_head(words: list[bytes]) -> bool:
    """Label, type and colour at least. A part's number has fewer, and reals have points."""
    return len(words) >= 3 and all(integer(word) is not None for word in words)


def _is_plain(values: Array) -> bool:
    if len(values) == _REALS[2420]:
        return bool(np.allclose(values, np.eye(4, 3).ravel()))
    # The second point is on the x axis, the third in the xz plane.
    return bool(np.allclose(values[[0, 1, 2, 4, 5, 7]], 0) and values[3] > 0 and values[8] > 0)
