"""MED's structured grids, as nodes and cells. Nothing here is collective.

The first axis runs fastest, for nodes and for cells. A cell's nodes come as in MEDCoupling.
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from parmesh.arrays import Array
from parmesh.formats.med.hdf import Item

AXES = ("IN1", "IN2", "IN3")
POLAR, _CURVILINEAR = 1, 2
# Far more than any machine holds, and far from what overflows an id.
_MOST_NODES = 1 << 48
# By the count of axes: the cell type, and each node's steps along the axes, in MED's order.
_CELLS = {
    1: ("SEG2", ["0", "1"]),
    2: ("QUAD4", ["10", "00", "01", "11"]),
    3: ("HEXA8", ["100", "000", "010", "110", "101", "001", "011", "111"]),
}


@dataclass(frozen=True, eq=False)
class Grid:
    """The shape of a grid."""

    # The count of nodes along each axis.
    shape: tuple[int, ...]
    # The coordinates along each axis; none for a curvilinear grid, which stores every node's.
    ticks: tuple[Array, ...]

    @property
    def kind(self) -> str | None:
        """The type of the cells, if there are any. An axis with one node adds no dimension."""
        axes = sum(count > 1 for count in self.shape)
        return _CELLS[axes][0] if axes else None

    @property
    def cell_count(self) -> int:
        return prod(count - 1 for count in self.shape if count > 1)

    def coordinates(self, ids: Array, space: int) -> Array:
        """The coordinates of some nodes, in a space of that many dimensions."""
        coords = np.zeros((len(ids), space))
        for axis, ticks in enumerate(self.ticks):
            ids, along = np.divmod(ids, len(ticks))
            coords[:, axis] = ticks[along]
        return coords

    def connectivity(self, ids: Array) -> Array:
        """The nodes of some cells as MED would store them: in its order, and from 1."""
        first, strides = np.ones(len(ids), np.int64), []
        for axis, count in enumerate(self.shape):
            if count > 1:
                strides.append(prod(self.shape[:axis]))
                ids, along = np.divmod(ids, count - 1)
                first += along * strides[-1]
        steps = np.array([list(map(int, node)) for node in _CELLS[len(strides)][1]])
        nodes: Array = first[:, None] + steps @ np.array(strides, np.int64)
        return nodes


def read_grid(mesh: Item, nodes: Item, space: int) -> Grid:
    """The grid of a structured mesh whose group of nodes is `nodes`."""
    # MED 2 has a curvilinear grid's counts as attributes.
    names = [name for name in AXES if nodes.get(name) or nodes.attribute(name) is not None]
    if not 1 <= len(names) <= space or tuple(names) != AXES[: len(names)]:
        raise nodes.fault(
            f"a grid in {space} dimensions cannot have the axes {', '.join(names) or 'none'}; "
            "export the mesh again"
        )
    if mesh.integer("GTY", _CURVILINEAR * bool(nodes.get("COO"))) == _CURVILINEAR:
        grid = Grid(tuple(_count(nodes, name) for name in names), ())
    else:
        ticks = tuple(nodes[name].read("fiu").astype(float) for name in names)
        grid = Grid(tuple(map(len, ticks)), ticks)
    if min(grid.shape) < 1 or prod(grid.shape) > _MOST_NODES:
        raise nodes.fault(f"a grid cannot have {grid.shape} nodes; export the mesh again")
    return grid


def _count(nodes: Item, name: str) -> int:
    item = nodes.get(name)
    if item is None:
        return nodes.integer(name)
    values = item.read("iu")
    if len(values) != 1:
        raise item.fault("should hold the count of nodes along an axis; export the mesh again")
    return int(values[0])
