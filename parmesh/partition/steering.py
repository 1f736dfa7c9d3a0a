"""What a user may ask of a partition, and what that means for each cell."""

from dataclasses import dataclass, field

import numpy as np

from parmesh.arrays import Array
from parmesh.errors import OptionError, suggestion
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.slab import Header


@dataclass(frozen=True)
class Steering:
    """Checked options of the partitioner. Nothing here is collective."""

    # By cell group or type.
    weights: dict[str, float] = field(default_factory=dict)
    # The cell groups of each entry get one owner.
    together: tuple[tuple[str, ...], ...] = ()
    effort: str = "normal"

    def __bool__(self) -> bool:
        return self != Steering()

    def require_names(self, header: Header) -> None:
        """Raise unless the mesh has every group that is named."""
        groups = header.cell_families.names
        for name in self.weights:
            _require_name(header, "weights", name, "cell group or type", [*groups, *CELL_TYPES])
        for entry in self.together:
            for name in entry:
                _require_name(header, "together", name, "cell group", list(groups))

    def family_weights(self, header: Header, kind: str) -> Array:
        """The weight of a cell of one type, for each family: the largest that applies, or 1."""
        families = header.cell_families
        found = np.full(len(families.groups), self.weights.get(kind, -1), float)
        for name, weight in self.weights.items():
            members = families.of_group.get(name, [])
            found[members] = np.maximum(found[members], weight)
        return np.where(found < 0, 1, found)

    def family_entries(self, header: Header) -> tuple[Array, Array]:
        """Pairs of a family and an entry of `together` that names one of its groups."""
        of_group = header.cell_families.of_group
        pairs = [
            (family, at)
            for at, entry in enumerate(self.together)
            for name in entry
            for family in of_group[name]
        ]
        families, entries = np.array(pairs, np.intp).reshape(-1, 2).T
        return families, entries


def _require_name(header: Header, option: str, name: str, what: str, known: list[str]) -> None:
    if name not in known:
        groups, hint = header.cell_families.names, suggestion(name, known)
        if name in header.node_families.names:
            hint = " (it is a group of nodes)"
        present = ", ".join(groups[:20]) + ", ..." * (len(groups) > 20) or "none"
        raise OptionError(
            f"{header.source}: {option} names {name!r}, which is no {what}{hint}; the cell "
            f"groups: {present}"
        )
