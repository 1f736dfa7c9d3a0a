"""A field's values by cell type: the one shape in which readers and writers handle them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from parmesh.arrays import Array
from parmesh.mesh.slab import first_ids
from parmesh.mesh.whole import to_ranges

if TYPE_CHECKING:
    from parmesh.fields.field import Field

# The key of the one block of a field at nodes. Other blocks have their cell type as key.
NODES = ""
# float64 holds every integer up to this size.
_EXACT = 2**53


def exceeds_reals(values: Array) -> Array:
    """The mask of the integers that float64 may round. Not collective."""
    if values.dtype.kind not in "iu" or values.itemsize < 8:
        return np.zeros(values.shape, bool)
    mask: Array = (values > _EXACT) | (values < -_EXACT)
    return mask


@dataclass(frozen=True)
class Block:
    """A field on some nodes, or on some cells of one type, a row each."""

    # float64 or complex128: (rows, components), or (rows, nodes of a cell, components) for a
    # field at the nodes of each cell. NaN where not `defined`. Or int64, which is 0 there.
    values: Array
    # (rows, components) mask.
    defined: Array

    def map(self, change: Callable[[Array], Array]) -> "Block":
        """Apply `change` to both arrays. Collective if `change` is."""
        return Block(change(self.values), change(self.defined))

    def as_reals(self) -> "Block":
        """The block with float64 in place of integers. Not collective."""
        if self.values.dtype.kind != "i":
            return self
        defined = self.defined[:, None] if self.values.ndim == 3 else self.defined
        return Block(np.where(defined, self.values, np.nan), self.defined)

    def __getitem__(self, rows: Array | slice) -> "Block":
        return self.map(lambda array: array[rows])


# Every rank has the same keys: `NODES` alone, or each of the mesh's cell types in order.
Blocks = dict[str, Block]


def local_blocks(field: "Field") -> Blocks:
    """Views of this rank's rows, ghosts included. Not collective."""
    values, defined, slices = field.values, field.defined, field.mesh.cells.slices
    if isinstance(values, dict):
        return {kind: Block(values[kind], defined[rows]) for kind, rows in slices.items()}
    whole = Block(values, defined)
    if field.location == "nodes":
        return {NODES: whole}
    return {kind: whole[rows] for kind, rows in slices.items()}


def slab_blocks(field: "Field") -> Blocks:
    """The field in global order, row for row with the shares of `whole.to_slab`. Collective.

    A rank thus gets the rows `Ranges.even(comm, total)` of the nodes, or of each cell type.
    """
    comm, nodes, cells = field.mesh._comm, field.mesh.nodes, field.mesh.cells
    firsts, blocks = first_ids(cells.totals), local_blocks(field)
    in_order = comm.size == 1 and field.mesh.partition.order == "file"
    for key, block in () if in_order else blocks.items():
        rows: Array | slice
        if key == NODES:
            rows = np.flatnonzero(nodes.owned)
            move = to_ranges(comm, nodes.global_ids[rows], nodes.total)
        else:
            rows = cells._owned_rows(key)
            ids = cells.global_ids[cells.slices[key]][rows] - firsts[key]
            move = to_ranges(comm, ids, cells.totals[key])
        blocks[key] = Block(_moved(move, block.values[rows]), move(block.defined[rows]))
    return blocks


def _moved(move: Callable[[Array], Array], values: Array) -> Array:
    """A move makes copies, so values at the nodes of each cell go one node at a time."""
    if values.ndim == 2:
        return move(values)
    for node in range(values.shape[1]):
        column = move(np.ascontiguousarray(values[:, node]))
        if not node:
            result = np.empty((len(column), *values.shape[1:]), values.dtype)
        result[:, node] = column
    return result
