"""The mesh objects of a save file, and the groups that their names make. Not collective."""

import re
from collections import defaultdict
from collections.abc import Iterator

from parmesh.formats.gibi.source import SAVE_AGAIN, Source
from parmesh.formats.interlaced import interlaced_columns
from parmesh.formats.text.pieces import Alarm, CellRows, GroupName, Piece
from parmesh.formats.text.stream import decode
from parmesh.mesh.cell_types import CELL_TYPES

# Our type for each of Cast3M's numbers.
_TYPES = {
    1: "POI1", 2: "SEG2", 3: "SEG3", 4: "TRIA3", 6: "TRIA6", 7: "TRIA7",
    8: "QUAD4", 10: "QUAD8", 11: "QUAD9", 14: "HEXA8", 15: "HEXA20", 33: "HEXA27",
    16: "PENTA6", 17: "PENTA15", 23: "TETRA4", 24: "TETRA10", 25: "PYRAM5", 26: "PYRAM13",
}  # fmt: skip
_COLUMNS = {kind: interlaced_columns(kind) for kind in _TYPES.values()}
# The types of the supports that Cast3M makes for constraints (MULT) and superelements (SUPE).
_SUPPORTS = (22, 28)
_UNSUPPORTED = {
    5: "TRI4", 9: "QUA5", 12: "RAC2", 13: "RAC3", 18: "LIA3", 19: "LIA4", 20: "LIA6", 21: "LIA8",
    29: "RAP3", 30: "LIP6", 31: "LIP8", 32: "POLY", 34: "PR21", 35: "TE15", 36: "PY19", 37: "SEG4",
}  # fmt: skip
_NUMBERED = re.compile(rb"(.*)[0-9]{3}", re.DOTALL)


class Objects:
    """The mesh objects of a save file. The number of an object serves as its group id.

    An object has either cells of one type, or other objects as its parts.
    """

    def __init__(self, source: Source) -> None:
        self._source = source
        self.count = 0
        self._parts: dict[int, list[int]] = {}
        # Objects whose cells are not read: type, nodes per cell, cells, place.
        self._skipped: dict[int, tuple[int, int, int, int]] = {}
        self._short_names: dict[int, list[bytes]] = defaultdict(list)
        self._long_names: dict[int, list[bytes]] = defaultdict(list)

    def read(self, count: int, names: list[tuple[bytes, int]]) -> Iterator[CellRows]:
        """Yield the cells of the `count` objects in the pile of meshes."""
        self._source.stream.check_count(count, 6, "mesh objects")
        self.count = count
        for name, number in names:
            self._short_names[number].append(name)
        for number in range(1, count + 1):
            yield from self._object(number)

    def _object(self, number: int) -> Iterator[CellRows]:
        source, of = self._source, f"of object {number}"
        code, parts, references, nodes, cells = source.integers(5, f"counts {of}")
        place, kind = source.stream.place, _TYPES.get(code)
        if cells and (nodes < 1 or (kind and nodes != CELL_TYPES[kind].nodes)):
            cause = f"object {number} has cells of type {kind or code} with {nodes} nodes"
            raise source.stream.fault(cause, SAVE_AGAIN)
        if parts:
            self._parts[number] = source.integers(parts, f"parts {of}")
            for part in self._parts[number]:
                if not 1 <= part <= self.count:
                    cause = f"object {number} holds object {part}, which is not defined"
                    raise source.stream.fault(cause, SAVE_AGAIN)
        source.skip(references, f"references {of}")
        source.skip(cells, f"colours {of}")
        if cells and kind:
            for rows, places in source.rows(cells, nodes, f"cells {of}"):
                yield CellRows(kind, None, rows[:, _COLUMNS[kind]], places, number)
        elif cells:
            self._skipped[number] = code, nodes, cells, place
            source.skip(cells * nodes, f"nodes {of}")

    def add_long_name(self, name: bytes, number: int) -> None:
        """Give an object a name from the table of long names."""
        self._long_names[number].append(name)

    def _descendants(self, number: int) -> set[int]:
        """Return the numbers of an object, of its parts, of their parts and so on."""
        found, waiting = {number}, [number]
        while waiting:
            new = set(self._parts.get(waiting.pop(), ())) - found
            found |= new
            waiting += new
        return found

    def groups(self) -> Iterator[Piece]:
        """Yield the names of the groups, and alarms. Call it once the whole file is read."""
        owners: dict[int, str] = {}
        first_of: dict[str, int] = {}
        for number in sorted({*self._short_names, *self._long_names}):
            long, within = self._long_names[number], self._descendants(number)
            short = [name for name in self._short_names[number] if not _abbreviates(name, long)]
            for name in map(decode, filter(None, (*short, *long))):
                if (first := first_of.setdefault(name, number)) != number:
                    yield Alarm(f"objects {first} and {number} are both named {name}: one group")
                owners |= dict.fromkeys(within & self._skipped.keys(), name)
                yield from (GroupName("cell", part, name) for part in within)
        for number, (code, nodes, _, place) in self._skipped.items():
            if code not in _SUPPORTS:
                owner = f", in {owners[number]}," if number in owners else ""
                which = f"{code} ({_UNSUPPORTED[code]})" if code in _UNSUPPORTED else code
                raise self._source.stream.fault(
                    f"object {number}{owner} has cells of Cast3M's type {which}, with {nodes} "
                    "nodes, which is unknown or not supported",
                    "change them with CHANGER, or save the mesh without them",
                    place,
                )
        if self._skipped:
            cells = sum(count for _, _, count, _ in self._skipped.values())
            named = ", ".join(sorted(set(owners.values())))
            yield Alarm(
                f"{cells} supports of constraints or superelements (MULT, SUPE) are not cells "
                "and are left out" + f", from {named} too" * bool(named)
            )


def _abbreviates(short: bytes, long_names: list[bytes]) -> bool:
    """Tell whether a name is a long name cut to eight capitals, perhaps with a number added."""
    numbered = _NUMBERED.fullmatch(short)
    return any(
        name.upper()[:8].strip() == short or (numbered and name.upper().startswith(numbered[1]))
        for name in long_names
    )
