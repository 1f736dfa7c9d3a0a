"""Overlapping groups, stored as one family index per node or cell.

A family is a set of groups. However many groups there are, an entry carries one integer.
Nothing here is collective.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from parmesh.arrays import Array, sort_with_order, spans
from parmesh.errors import InputError, suggestion

_MOST_LISTED = 20


@dataclass(frozen=True, order=True)
class Label:
    """A family's number and name in a MED file, and whether it stood among the "node" or "cell"."""

    number: int
    name: str
    side: str


@dataclass(frozen=True)
class Families:
    """The groups of nodes, or of cells. The same on every rank."""

    # Every group, even an empty one, each name once.
    names: tuple[str, ...] = ()
    # For each family, its groups as ascending indices into `names`. Family 0 has none.
    groups: tuple[tuple[int, ...], ...] = ((),)
    # By family, for those that a file has numbered. Two such families may have the same groups.
    labels: dict[int, Label] = field(default_factory=dict, hash=False)

    @cached_property
    def of_group(self) -> dict[str, list[int]]:
        """The families that make up each group."""
        found: dict[str, list[int]] = {name: [] for name in self.names}
        for family, groups in enumerate(self.groups):
            for group in groups:
                found[self.names[group]].append(family)
        return found

    def renamed(self, rename: Mapping[str, str], max_length: int | None, what: str) -> "Families":
        """Rename groups, then cut their names. `what` starts the message if two names clash."""
        origins: dict[str, str] = {}
        for old in self.names:
            new = rename.get(old, old)
            new = new if max_length is None else new[:max_length].rstrip()
            if origins.setdefault(new, old) != old:
                raise InputError(
                    f"{what} {origins[new]!r} and {old!r} would both be named {new!r}; give one "
                    "of them another name with `rename` (--rename, RENOMME)"
                )
        return replace(self, names=tuple(origins))


class Groups(Mapping[str, Array]):
    """Read-only, ascending local indices by group name, ghosts included.

    They are worked out when first asked for.
    """

    def __init__(self, families: Families, family_of: Array) -> None:
        self._families, self._family_of = families, family_of
        self._found: dict[str, Array] = {}

    @cached_property
    def _by_family(self) -> tuple[Array, Array]:
        ordered, order = sort_with_order(self._family_of)
        every = np.arange(len(self._families.groups) + 1, dtype=ordered.dtype)
        return order, np.searchsorted(ordered, every)

    def __getitem__(self, name: str) -> Array:
        if name not in self._found:
            if name not in self:
                raise KeyError(self._unknown(name))
            families = np.array(self._families.of_group[name], np.intp)
            order, starts = self._by_family
            members = order[spans(starts[families], starts[families + 1] - starts[families])]
            self._found[name] = np.sort(members)
            # An edit would change no family, so no file would get it.
            self._found[name].flags.writeable = False
        return self._found[name]

    def _unknown(self, name: object) -> str:
        hint = suggestion(str(name), self._families.names)
        return f"there is no group {name!r}{hint}; the groups: {self._listed()}"

    def _listed(self) -> str:
        names = self._families.names
        return ", ".join(names[:_MOST_LISTED]) + ", ..." * (len(names) > _MOST_LISTED) or "none"

    def __contains__(self, name: object) -> bool:
        return name in self._families.of_group

    def __iter__(self) -> Iterator[str]:
        return iter(self._families.names)

    def __len__(self) -> int:
        return len(self._families.names)

    def __repr__(self) -> str:
        return f"<Groups: {self._listed()}>"
