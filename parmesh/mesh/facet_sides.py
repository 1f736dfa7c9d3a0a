"""The sides of a rank's cells, before those that coincide are made one facet.

Nothing here is collective.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parmesh.arrays import CHUNK, Array, chunks, index_type, take
from parmesh.mesh import blocks
from parmesh.mesh.blocks import Block
from parmesh.mesh.cell_types import CELL_TYPES, STANDARD_TYPES, CellType, Corners
from parmesh.mesh.entities import Cells
from parmesh.mesh.poly import PolyBlock, Polygons


@dataclass(eq=False)
class TabulatedSides:
    """The sides of one type that a block of a standard type has, cell after cell."""

    # The type of the sides, and that of their cells.
    kind: str
    cell_kind: str
    # The local index of the block's first cell.
    first_cell: int
    block: Array
    # (sides of a cell, nodes of a side): columns of the block.
    columns: Array

    def __len__(self) -> int:
        return len(self.block) * len(self.columns)

    def cells(self, sides: Array) -> Array:
        """The local cell of each of these sides."""
        cells: Array = sides // len(self.columns) + self.first_cell
        return cells

    def nodes(self, sides: Array) -> Array:
        """The (sides, nodes) local nodes of these sides."""
        result = np.empty((len(sides), self.columns.shape[1]), self.block.dtype)
        flat = self.block.reshape(-1)
        for part in chunks(len(sides), CHUNK // 2):
            some = sides[part].astype(np.intp)
            rows = some // len(self.columns)
            which, starts = some - rows * len(self.columns), rows * self.block.shape[1]
            for node, column in enumerate(self.columns.T):
                result[part, node] = flat.take(starts + column.take(which), mode="clip")
        return result

    def lowest(self, values: Array) -> Array:
        """For every side, the lowest of the values that its corners have."""
        result = np.empty((len(self.block), len(self.columns)), values.dtype)
        corners = self.columns[:, : CELL_TYPES[self.kind].corners]
        for part in chunks(len(self.block), CHUNK // 2):
            found = values.take(self.block[part, : corners.max() + 1].T, mode="clip")
            result[part] = found[corners].min(axis=1).T
        return result.reshape(-1)


@dataclass(eq=False)
class ListedSides:
    """The sides of one type that a block of polygons or polyhedra has, cell after cell."""

    kind: str
    cell_kind: str
    # The local cell and the local nodes of each side.
    side_cells: Array
    block: Block

    def __len__(self) -> int:
        return len(self.side_cells)

    def cells(self, sides: Array) -> Array:
        """The local cell of each of these sides."""
        return take(self.side_cells, sides)

    def nodes(self, sides: Array) -> Block:
        """The local nodes of these sides."""
        return blocks.take_rows(self.block, sides)

    def lowest(self, values: Array) -> Array:
        """For every side, the lowest of the values that its corners have."""
        return blocks.reduce_rows(np.minimum, values, blocks.corners(self.kind, self.block))


Sides = TabulatedSides | ListedSides


def sides_of(cells: Cells, dimension: int) -> list[Sides]:
    """The sides of the cells of this dimension, by their own type and then by that of the cells.

    The list has the same types on every rank.
    """
    found: list[Sides] = []
    for kind, rows in cells.slices.items():
        cell, block = CELL_TYPES[kind], cells.blocks[kind]
        if cell.dimension != dimension:
            continue
        if cell.is_poly:
            found += _listed_sides(kind, block, rows)
            continue
        by_type = defaultdict(list)
        for corners in cell.sides(dimension - 1):
            name, columns = _side_type(cell, corners)
            by_type[name].append(columns)
        for name, table in by_type.items():
            found.append(TabulatedSides(name, kind, rows.start, block, np.array(table)))
    return sorted(found, key=lambda sides: list(CELL_TYPES).index(sides.kind))


def _side_type(cell: CellType, corners: Corners) -> tuple[str, list[int]]:
    """The type that holds all the nodes of a cell's side, and the cell's column of each node."""
    column_of = {tuple(sorted(support)): column for column, support in enumerate(cell.supports)}
    fitting = []
    for side in STANDARD_TYPES.values():
        if (side.dimension, side.corners) == (cell.dimension - 1, len(corners)):
            supports = [tuple(sorted(corners[i] for i in support)) for support in side.supports]
            if all(support in column_of for support in supports):
                fitting.append((side.name, [column_of[support] for support in supports]))
    return max(fitting, key=lambda each: len(each[1]))


def _listed_sides(kind: str, block: PolyBlock, rows: slice) -> Iterator[ListedSides]:
    offsets, listed = blocks.sides(kind, block)
    cells = np.repeat(
        np.arange(rows.start, rows.stop, dtype=index_type(rows.stop)), np.diff(offsets)
    )
    if kind == "POLYGON":
        yield ListedSides("SEG2", kind, cells, listed.nodes.reshape(-1, 2))
    elif kind == "POLYGON2":
        # Edge k of a cell with n corners has the cell's node n + k as its middle.
        places = np.arange(len(cells)) + np.repeat(offsets[1:], np.diff(offsets))
        nodes = np.column_stack([listed.nodes.reshape(-1, 2), block.nodes[places]])
        yield ListedSides("SEG3", kind, cells, nodes)
    else:
        widths = np.diff(listed.offsets)
        for name, width in (("TRIA3", 3), ("QUAD4", 4)):
            chosen = widths == width
            yield ListedSides(name, kind, cells[chosen], listed[chosen].nodes.reshape(-1, width))
        chosen = (widths != 3) & (widths != 4)
        yield ListedSides("POLYGON", kind, cells[chosen], listed[chosen])


def corner_sets(kind: str, block: Block) -> Iterator[tuple[Array, Array]]:
    """What sides and face cells are compared by: their different corners, in ascending order.

    Yields rows of the block that have equally many, and their (corners, rows) nodes.
    """
    corners = blocks.corners(kind, block)
    assert isinstance(corners, np.ndarray | Polygons)
    for chosen, nodes in blocks.by_width(corners):
        rows, ordered = np.arange(len(block))[chosen], _sorted_columns(nodes)
        new = ordered[1:] != ordered[:-1]
        if new.all():
            yield rows, ordered
            continue
        kept = np.vstack([np.ones(len(rows), bool), new]).T
        counts = kept.sum(axis=1)
        for count in np.unique(counts).tolist():
            alike = counts == count
            yield rows[alike], ordered.T[alike][kept[alike]].reshape(-1, count).T


def _sorted_columns(nodes: Array) -> Array:
    """`np.sort(nodes).T`. Short rows are sorted faster by exchanging whole columns."""
    if nodes.shape[1] > 4:
        return np.ascontiguousarray(np.sort(nodes).T)
    columns = nodes.T.copy()
    for last in range(1, len(columns)):
        for at in range(last, 0, -1):
            low = np.minimum(columns[at - 1], columns[at])
            np.maximum(columns[at - 1], columns[at], out=columns[at])
            columns[at - 1] = low
    return columns
