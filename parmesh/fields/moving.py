"""Moving values between two partitions of one mesh, by global id."""

from collections.abc import Callable

import numpy as np

from parmesh.arrays import Array, scramble
from parmesh.errors import OptionError
from parmesh.fields.blocks import NODES, Block, local_blocks
from parmesh.fields.field import Field
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.entities import Cells, Entities
from parmesh.mesh.mesh import Mesh
from parmesh.mesh.slab import first_ids
from parmesh.mesh.whole import to_ranges
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup
from parmesh.parallel.library import MPI
from parmesh.parallel.ranges import Ranges


class Mover:
    """From the nodes or cells of one mesh to those of another. Every call is collective."""

    def __init__(self, comm: Communicator, source: Entities, target: object) -> None:
        if not isinstance(target, Entities) or _extent(source) != _extent(target):
            other = _extent(target) if isinstance(target, Entities) else repr(target)
            raise OptionError(
                f"values cannot go from {_extent(source)} to {other}; give the nodes, or the "
                "cells, of two partitions of one mesh"
            )
        if comm.duplicate.Compare(target.halo.comm.duplicate) not in (MPI.IDENT, MPI.CONGRUENT):
            raise OptionError("values cannot go to a mesh on other ranks; use one communicator")
        comm.require_same("the nodes or cells", _extent(source))
        self._comm, self._source, self._target = comm, source, target

    def __call__(self, values: Array) -> Array:
        """Given a row for each local entry of the source, one for each of the target."""
        every = slice(None)
        return self.of_range(every, every, 0, self._source.total)(values)

    def of_range(
        self, source: slice, target: slice, first: int, total: int
    ) -> Callable[[Array], Array]:
        """The same for two ranges of local entries, which hold `total` global ids from `first`."""
        owned = self._source.owned[source]
        move = to_ranges(self._comm, self._source.global_ids[source][owned] - first, total)
        wanted = self._target.global_ids[target] - first
        lookup = Lookup(self._comm, Ranges.even(self._comm, total), wanted)
        return lambda values: lookup.get(move(values[owned]))


def _extent(entities: Entities) -> str:
    if isinstance(entities, Cells):
        return ", ".join(f"{total} {kind}" for kind, total in entities.totals.items()) or "no cells"
    return f"{entities.total} nodes"


def moved_field(field: Field, mesh: Mesh) -> Field:
    """The same field on another partition of its mesh. Collective.

    Each rank passes the field on its old subdomain, and gets it on its new one, ghosts included.
    """
    old, field = field.mesh, field._checked_copy()
    side = "nodes" if field.location == "nodes" else "cells"
    mover, blocks = Mover(old._comm, getattr(old, side), getattr(mesh, side)), local_blocks(field)
    if side == "nodes":
        return Field._of_blocks(mesh, field._info(), {NODES: blocks[NODES].map(mover)})
    for kind, first in first_ids(old.cells.totals).items():
        ranges = old.cells.slices[kind], mesh.cells.slices[kind]
        move = mover.of_range(*ranges, first, old.cells.totals[kind])
        if _follows_node_order(kind, blocks[kind]):
            other = move(_node_list_keys(old, kind)) != _node_list_keys(mesh, kind)
            if count := old._comm.sum(int(other[mesh.cells.owned[ranges[1]]].sum())):
                raise OptionError(
                    f"field {field.name} has values within cells, but {count} of the {kind} cells "
                    "list other nodes on the new mesh, or list them in another order; to follow a "
                    "repair, go from the mesh that `repair` was given to the one that it returned"
                )
        blocks[kind] = blocks[kind].map(move)
    return Field._of_blocks(mesh, field._info(), blocks)


def _follows_node_order(kind: str, block: Block) -> bool:
    """Whether the places of the values depend on the order in which a cell lists its nodes."""
    return block.values.ndim == 3 and block.values.shape[1] > 0 and not CELL_TYPES[kind].is_poly


def _node_list_keys(mesh: Mesh, kind: str) -> Array:
    """For each local cell of a type, a hash of its global node ids in order. Not collective."""
    keys = np.zeros(len(mesh.cells.blocks[kind]), np.uint64)
    for column in mesh.cells.blocks[kind].T:
        keys = scramble(keys + mesh.nodes.global_ids[column].astype(np.uint64))
    return keys
