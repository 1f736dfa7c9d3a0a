"""A field's values by cell type: the one shape in which readers and writers handle them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from parmesh.arrays import Array, chunks
from parmesh.fields.quadrature import Quadrature, Rules, point_counts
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
    """A field on some nodes, or on some cells of one type, a row each. Nothing is collective."""

    # float64 or complex128: (rows, components), or (rows, points of a cell, components) for a
    # field at the nodes or Gauss points of each cell. NaN where there is no value. Or int64, which
    # is 0 there. A type that has no rule, or no fixed number of nodes, has no points.
    values: Array
    # (rows, components) mask.
    defined: Array
    # At Gauss points, the rules of the type. They are the same on every rank.
    rules: Rules = ()
    # If there are several rules, the index of each row's. Its points come first in the row.
    rule_indices: Array | None = None

    def map(self, change: Callable[[Array], Array]) -> "Block":
        """Apply `change` to each array that has a row for each entry. Collective if `change` is."""
        values, defined, indices = change(self.values), change(self.defined), self.rule_indices
        return Block(values, defined, self.rules, None if indices is None else change(indices))

    def __getitem__(self, rows: Array | slice) -> "Block":
        return self.map(lambda array: array[rows])

    def present(self) -> Array:
        """The mask of the values that exist, which broadcasts against `values`."""
        if self.values.ndim == 2:
            return self.defined
        if self.rule_indices is None:
            return self.defined[:, None]
        used = np.arange(self.values.shape[1]) < point_counts(self.rules)[:, None]
        mask: Array = self.defined[:, None] & used[self.rule_indices][:, :, None]
        return mask

    def as_reals(self) -> "Block":
        """The block with float64 in place of integers."""
        if self.values.dtype.kind != "i":
            return self
        return replace(self, values=np.where(self.present(), self.values, np.nan))

    def by_rule(self) -> Iterator[tuple[Quadrature, Array]]:
        """Each rule, with the ascending rows that follow it and have some value."""
        valued = self.defined.any(axis=1)
        for index, rule in enumerate(self.rules):
            follows = True if self.rule_indices is None else self.rule_indices == index
            yield rule, np.flatnonzero(valued & follows)

    def cell_means(self) -> "Block":
        """A block at Gauss points as one with a value per cell: the mean by the rule's weights.

        Where the weights add up to nothing, all points count alike.
        """
        means = np.full(self.defined.shape, np.nan, np.result_type(self.values, float))
        for rule, rows in self.by_rule():
            weights = rule.weights
            if abs(weights.sum()) <= 1e-12 * abs(weights).sum():
                weights = np.ones(len(weights))
            for part in chunks(len(rows), 1 << 12):
                values = self.values[rows[part]]
                # Point by point, so that the rounding does not depend on the number of ranks.
                with np.errstate(invalid="ignore", over="ignore"):
                    shares = enumerate(weights / weights.sum())
                    means[rows[part]] = sum(share * values[:, at] for at, share in shares)
        means[~self.defined] = np.nan
        return Block(means, self.defined)

    def with_nodes_reordered(self, rows: Array, columns: list[int]) -> "Block":
        """The block after the cells in the mask `rows` have taken their nodes as `[:, columns]`.

        Values at nodes follow their nodes. Values at Gauss points keep their order and their
        places, through a second rule whose reference cell has its nodes in the new order.
        """
        if not self.rules:
            values = self.values.copy()
            if values.ndim == 3 and values.shape[1]:
                values[rows] = values[rows][:, columns]
            return replace(self, values=values)
        if not len(self.rules[0].nodes):
            return self
        others = (Quadrature(r.points, r.weights, r.nodes[columns], r.name) for r in self.rules)
        indices = rows.astype(np.int32) * len(self.rules)
        indices += 0 if self.rule_indices is None else self.rule_indices
        return Block(self.values, self.defined, (*self.rules, *others), indices)


# Every rank has the same keys: `NODES` alone, or each of the mesh's cell types in order.
Blocks = dict[str, Block]


def means_alarm(name: str) -> str:
    """What to say when a field at Gauss points is written through `Block.cell_means`."""
    return (
        f"field {name} lies at Gauss points, which this format lacks, so each cell gets the "
        "weighted mean of its points; write MED to keep every point"
    )


def local_blocks(field: "Field") -> Blocks:
    """Views of this rank's rows, ghosts included. Not collective."""
    values, defined, slices = field.values, field.defined, field.mesh.cells.slices
    if not isinstance(values, dict):
        whole = Block(values, defined)
        if field.location == "nodes":
            return {NODES: whole}
        return {kind: whole[rows] for kind, rows in slices.items()}
    blocks, dtype = {}, np.result_type(*values.values()) if values else float
    for kind, rows in slices.items():
        rules = field.quadrature.get(kind, ())
        rules = (rules,) if isinstance(rules, Quadrature) else rules
        indices = field.rule_indices
        indices = indices[rows] if indices is not None and len(rules) > 1 else None
        nothing = np.zeros((len(defined[rows]), 0, defined.shape[1]), dtype)
        blocks[kind] = Block(values.get(kind, nothing), defined[rows], rules, indices)
    return blocks


def slab_blocks(field: "Field") -> Blocks:
    """The field in global order, row for row with the shares of `mesh.to_slab`. Collective.

    Each rank passes its local field, and gets the rows `Ranges.even(comm, total)` of the nodes, or
    of each cell type.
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
        blocks[key] = _moved(move, block[rows])
    return blocks


def _moved(move: Callable[[Array], Array], block: Block) -> Block:
    """A move makes copies, so values at several points of each cell go one point at a time."""

    def moved(values: Array) -> Array:
        if values.ndim < 3 or not values.shape[1]:
            return move(values)
        for point in range(values.shape[1]):
            column = move(np.ascontiguousarray(values[:, point]))
            if not point:
                result = np.empty((len(column), *values.shape[1:]), values.dtype)
            result[:, point] = column
        return result

    return block.map(moved)
