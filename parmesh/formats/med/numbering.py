"""The numbers and names under which families go into a MED file. Nothing here is collective."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from parmesh.arrays import Array
from parmesh.errors import OutputError
from parmesh.formats.fitting import listed
from parmesh.formats.hdf5.sink import integer_type
from parmesh.formats.med import tables
from parmesh.formats.med.hdf import decode
from parmesh.mesh.groups import Families, Label

ZERO = b"FAMILLE_ZERO"


@dataclass(frozen=True, eq=False)
class Declared:
    """A family as it is stored, among those of the "node" or "cell" `side`."""

    side: str
    name: bytes
    number: int
    # The names of its groups.
    groups: Array


class Numbering:
    """Keeps the labels that families came with, and gives the others free ones."""

    def __init__(self, path: str, nodes: Families, cells: Families) -> None:
        self._path, self._families = path, {"node": nodes, "cell": cells}
        self._by_number: dict[int, Declared] = {}
        self._names = {ZERO}
        self._changed: list[str] = []
        labels = [*nodes.labels.values(), *cells.labels.values()]
        self._reserved = {label.number for label in labels}
        self._fresh = {"node": count(1), "cell": count(-1, -1)}

    @property
    def declared(self) -> list[Declared]:
        """The families to store."""
        return list(self._by_number.values())

    def add(self, side: str, used: Array) -> Array:
        """Declare one side's families, and return their numbers by dimension and family.

        `used` is a mask of that shape, of the families that have members.
        """
        families, numbers = self._families[side], np.zeros(used.shape, np.int64)
        names, held = _group_names(self._path, side, families), set[int]()
        for family, label in families.labels.items():
            numbers[:, family] = self._keep(side, label, names[list(families.groups[family])])
            held.update(families.groups[family])
        # A new family keeps to one dimension, or Gmsh would give its groups to the highest only.
        for dimension, family in np.argwhere(used & (numbers == 0)).tolist():
            if groups := families.groups[family]:
                numbers[dimension, family] = self._declare(side, names[list(groups)])
                held.update(groups)
        # An empty group is kept by a family that nothing is in.
        for group in sorted(set(range(len(names))) - held):
            self._declare(side, names[[group]])
        return numbers.astype(integer_type(int(numbers.min()), int(numbers.max())))

    def alarms(self) -> list[str]:
        """The alarm for labels that could not be kept."""
        alarm = (
            f"{self._path}: in MED no two families share a number or a name, so these are "
            f"changed, though their groups are not: {listed(self._changed)}"
        )
        return [alarm] * bool(self._changed)

    def _keep(self, side: str, label: Label, groups: Array) -> int:
        name, earlier = tables.link_name(label.name, "FAMILY"), self._by_number.get(label.number)
        # Nodes and cells may be in one family.
        if earlier and earlier.name == name and set(earlier.groups) == set(groups):
            return label.number
        if earlier:
            number = self._declare(side, groups, name)
        else:
            number = self._declare(label.side, groups, name, label.number)
        stored = decode(self._by_number[number].name)
        if (number, stored) != (label.number, label.name):
            self._changed.append(f"{label.name} ({label.number}) to {stored} ({number})")
        return number

    def _declare(self, side: str, groups: Array, name: bytes = b"", number: int = 0) -> int:
        number = number or next(n for n in self._fresh[side] if n not in self._reserved)
        if not name or name in self._names:
            tries = (b"FAM_%d" % number + b"_%d" % n * bool(n) for n in count())
            name = next(each for each in tries if each not in self._names)
        self._names.add(name)
        self._by_number[number] = Declared(side, name, number, groups)
        return number


def _group_names(path: str, side: str, families: Families) -> Array:
    stored = [tables.encode(name, tables.LONG_NAME) for name in families.names]
    for name, raw in zip(families.names, stored, strict=True):
        if decode(raw) != name:
            raise OutputError(
                f"{path}: MED cannot hold the name of the {side} group {name!r}: it may have at "
                f"most {tables.LONG_NAME} bytes and no blank at its end; change it with `rename` "
                "or `max_name_length` (--rename, --max-name-length)"
            )
    return np.array(stored, f"S{tables.LONG_NAME}")
