"""MED's structural elements, such as balls, beams and particles, with their models.

They are no cells: nothing partitions them, and no other format holds them. They stay in the form
that the file gave them, as a tree of groups and datasets whose values are spread over the ranks.
Code that keeps the global ids of the nodes need not know of them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from parmesh.arrays import Array, join
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup, Route
from parmesh.parallel.ranges import Ranges

# The group that has the elements of each model. The other groups at the top describe the models.
ELEMENTS = b"STR"
PROFILES = b"PROFILS"


@dataclass(frozen=True, eq=False)
class Member:
    """A group or a dataset. All but `values` is the same on every rank."""

    path: tuple[bytes, ...]
    attributes: dict[str, int | float | bytes]
    # This rank's values of a dataset, which follow those of the lower ranks. None for a group.
    values: Array | None = None
    # Whether it is a dataset that has attributes only.
    is_null: bool = False

    def is_of_elements(self, name: bytes) -> bool:
        """Whether this is the dataset `name`, such as NOD or FAM, of the elements of a model."""
        return (
            self.values is not None and self.path[::2] == (ELEMENTS, name) and len(self.path) == 3
        )


@dataclass(frozen=True, eq=False)
class Structural:
    """The structural elements of a mesh. Nodes count from 1, and families have their numbers."""

    # Each group comes before its members.
    members: tuple[Member, ...]

    def map(self, change: Callable[[Array], Array]) -> "Structural":
        """Apply `change` to the values of each dataset. Collective if `change` is."""
        members = (
            each if each.values is None else replace(each, values=change(each.values))
            for each in self.members
        )
        return Structural(tuple(members))

    def phrase(self) -> str:
        """What a message calls these. Not collective."""
        paths = (each.path for each in self.members if each.path[:-1] == (ELEMENTS,))
        if models := ", ".join(path[1].decode(errors="replace").rstrip() for path in paths):
            return f"the structural elements ({models})"
        return "the models of structural elements"

    def profile_names(self) -> frozenset[bytes]:
        """The names of the profiles that the models use. Not collective."""
        return frozenset(each.path[1] for each in self.members if each.path[:-1] == (PROFILES,))

    def datasets(self, name: bytes) -> Iterator[tuple[Member, Array]]:
        """The dataset `name` of each model's elements, with this rank's values. Not collective."""
        for member in self.members:
            if member.values is not None and member.is_of_elements(name):
                yield member, member.values

    def used_nodes(self, comm: Communicator, ids: Array, total: int) -> Array:
        """Collective: each rank passes global ids of nodes, and gets the mask of those in use."""
        ranges = Ranges.even(comm, total)
        named = [_node_ids(comm, member, values) for member, values in self.datasets(b"NOD")]
        mine = join([np.zeros(0, np.int64), *named])
        used = np.zeros(ranges.count, bool)
        used[Route.by_id(comm, ranges, mine).send(mine) - ranges.start] = True
        return Lookup(comm, ranges, ids).get(used)

    def renumbered(self, comm: Communicator, new_ids: Callable[[Array], Array]) -> "Structural":
        """The same elements on nodes that have got other global ids. Collective.

        `new_ids` turns any global ids into the new ones, and may be collective.
        """
        members = list(self.members)
        for member, values in self.datasets(b"NOD"):
            old = _node_ids(comm, member, values)
            new = new_ids(old)
            if comm.any((new != old).any()):
                stored = (new + 1).astype(values.dtype)
                members[members.index(member)] = replace(member, values=stored, is_null=False)
        return Structural(tuple(members))


def _node_ids(comm: Communicator, member: Member, values: Array) -> Array:
    """This rank's share of the nodes in a NOD. Particles that name none lie on the first nodes."""
    if member.is_null:
        return Ranges.even(comm, int(member.attributes.get("NBR", 0))).ids()
    return values.astype(np.int64) - 1
