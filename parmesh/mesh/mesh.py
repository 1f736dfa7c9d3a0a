"""A mesh as one rank sees it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from parmesh.arrays import Array
from parmesh.mesh.edits import EDITABLE, ByType, CellBlocks, checked_coords, read_only
from parmesh.mesh.groups import Families, Groups
from parmesh.mesh.slab import Header, Tags, first_ids
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.halo import Halo
from parmesh.parallel.library import MPI

if TYPE_CHECKING:
    import meshio

# Attributes of nodes and cells that are worked out from the others, and those that are set once.
_DERIVED = ("owned", "groups", "numbers", "names")
_SET_ONCE = ("_rank", "total", "totals", "global_ids", "owners", "halo")


@dataclass(eq=False, repr=False)
class Entities:
    """What nodes and cells have alike: an entry each, ghosts included. Nothing is collective.

    The global ids of the owned entries ascend. Whatever can be edited is written as edited; any
    other edit raises.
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

    def __len__(self) -> int:
        return len(self.global_ids)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self)} of {self.total} on rank {self._rank}>"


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

    blocks: dict[str, Array]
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


@dataclass(frozen=True, eq=False)
class Checks:
    """Counts over the whole mesh, and the local indices of the offenders that this rank owns."""

    orphan_nodes: int
    duplicate_cells: int
    flat_cells: int
    orphan_node_indices: Array
    duplicate_cell_indices: Array
    flat_cell_indices: Array
    # Shortest over longest edge, for each of `flat_cell_indices`.
    flat_cell_ratios: Array


@dataclass(frozen=True)
class Partition:
    """How the cells are shared out. The same on every rank."""

    parts: int
    # Pairs of adjacent cells with different owners; None where the graph was never built.
    edge_cut: int | None
    # The largest count of owned cells over the mean; by weight, if the cells were given weights.
    imbalance: float
    # Layers of ghost cells; None when every rank holds the whole mesh.
    ghost_layers: int | None
    # Connected sets of cells, over all parts; None where the graph was never built.
    pieces: int | None = None


@dataclass(frozen=True, eq=False)
class StoredParts:
    """The parts in the folder that a mesh was read from, however it is shared out now."""

    partition: Partition
    # A row for each part: its owned cells, and its ghost cells.
    cell_counts: Array
    # The part of each cell, if one rank has read several parts; otherwise None.
    cell_parts: Array | None = None


@dataclass(eq=False, repr=False)
class Mesh:
    """One rank's nodes and cells, with what is known of the whole mesh."""

    _comm: Communicator
    _header: Header
    nodes: Nodes
    cells: Cells
    partition: Partition
    # None if the mesh was read with `check=False`.
    checks: Checks | None = None
    # With `abscissa=True`, the curvilinear abscissa at the two nodes of each local cell.
    abscissa: Array | None = None
    # None unless `read` was given a folder of parts.
    _stored: StoredParts | None = None
    # The entries of the option `together` that the cells were shared out with.
    _together: tuple[tuple[str, ...], ...] = ()

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("nodes", "cells") and name in vars(self):
            raise AttributeError(f"{name} cannot be replaced; {EDITABLE}")
        super().__setattr__(name, value)

    @property
    def comm(self) -> MPI.Intracomm:
        """The communicator that the mesh was read on; once that is freed, a duplicate of it."""
        return self._comm.mpi

    @property
    def name(self) -> str:
        return self._header.name

    @property
    def title(self) -> str:
        return self._header.title

    @property
    def format(self) -> str:
        """The format of the file that was read."""
        return self._header.format

    @property
    def alarms(self) -> tuple[str, ...]:
        """The alarms given while reading, on every rank."""
        return tuple(self._header.alarms)

    def gather(self, root: int = 0) -> "Mesh | None":
        """The whole mesh on rank `root`, on a communicator of its own; None elsewhere.

        Collective.
        """
        from parmesh.mesh.whole import gathered

        return gathered(self, root)

    def to_meshio(self) -> "meshio.Mesh":
        """This rank's nodes and cells as a `meshio.Mesh`. Not collective."""
        from parmesh.mesh.meshio_export import to_meshio

        return to_meshio(self)

    def __repr__(self) -> str:
        return f"<Mesh {self.name!r}: {self.nodes.total} nodes, {self.cells.total} cells>"
