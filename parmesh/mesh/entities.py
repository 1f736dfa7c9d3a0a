"""A rank's nodes and cells, ghosts included."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from parmesh.arrays import Array
from parmesh.mesh.edits import EDITABLE, ByType, CellBlocks, checked_coords, read_only
from parmesh.mesh.groups import Families, Groups
from parmesh.mesh.numbering import ContiguousNumbering, contiguous_numbering
from parmesh.mesh.slab import Tags, first_ids
from parmesh.parallel.halo import Halo

# Attributes of nodes and cells that are worked out from the others, and those that are set once.
_DERIVED = ("owned", "groups", "numbers", "names")
_SET_ONCE = ("_rank", "total", "totals", "global_ids", "owners", "halo")


@dataclass(eq=False, repr=False)
class Entities:
    """What nodes, cells and facets have alike: an entry each, ghosts included.

    Whatever can be edited is written as edited; any other edit raises.
    """

    _rank: int
    # How many there are in the whole mesh.
    total: int
    global_ids: Array
    owners: Array
    _tags: Tags
    _families: Families
    halo: Halo

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _DERIVED or (name in _SET_ONCE and name in vars(self)):
            raise AttributeError(f"{name} cannot be replaced; {EDITABLE}")
        super().__setattr__(name, read_only(value) if name in ("global_ids", "owners") else value)

    @cached_property
    def owned(self) -> Array:
        """Mask of the entries that this rank owns."""
        return read_only(self.owners == self._rank)

    @cached_property
    def groups(self) -> Groups:
        """Local indices by group name."""
        return Groups(self._families, self._tags.families)

    @cached_property
    def numbers(self) -> Array:
        """The file's own numbers; where it has none, the global ids plus one."""
        own = self._tags.numbers
        return read_only(self.global_ids + 1 if own is None else own.astype(np.int64, copy=False))

    @cached_property
    def names(self) -> Array | None:
        """The file's own names, as an array of strings; None if it has none."""
        own = self._tags.names
        return None if own is None else read_only(np.strings.decode(own, "utf-8"))

    def contiguous_numbering(self) -> ContiguousNumbering:
        """Numbers in which each rank owns one contiguous range, as PETSc wants. Collective."""
        return contiguous_numbering(self.halo, self.owned)

    def __len__(self) -> int:
        return len(self.global_ids)

    def __repr__(self) -> str:
        owned, groups = np.count_nonzero(self.owned), len(self.groups)
        return (
            f"<{type(self).__name__}: {len(self)} of {self.total} on rank {self._rank}, "
            f"{owned} owned, {groups} groups>"
        )


@dataclass(eq=False, repr=False)
class Nodes(Entities):
    """This rank's nodes."""

    coords: Array

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "coords" and name in vars(self):
            value = checked_coords(value, len(self))
        super().__setattr__(name, value)


@dataclass(eq=False, repr=False)
class Cells(Entities):
    """This rank's cells. A local cell index runs through `blocks` in order."""

    # By type, local node indices: a (cells, nodes) array, or `Polygons` or `Polyhedra`.
    blocks: dict[str, Any]
    # How many of each type there are in the whole mesh.
    totals: dict[str, int]

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "blocks" and name in vars(self):
            if set(value) != set(self.blocks):
                raise TypeError(f"blocks must keep its types of cells; {EDITABLE}")
            self.blocks.update(value)
        else:
            holder = {"blocks": CellBlocks, "totals": ByType}.get(name)
            super().__setattr__(name, holder(value) if holder else value)

    @property
    def slices(self) -> dict[str, slice]:
        """The local indices of each block's cells."""
        starts = first_ids({kind: len(block) for kind, block in self.blocks.items()})
        return {kind: slice(at, at + len(self.blocks[kind])) for kind, at in starts.items()}

    def _owned_rows(self, kind: str) -> slice:
        """The rows of a block that this rank owns, which are always consecutive."""
        owned = self.owned[self.slices[kind]]
        start = int(owned.argmax()) if len(owned) else 0
        return slice(start, start + int(np.count_nonzero(owned)))
