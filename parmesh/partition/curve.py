"""Moving cells to ranks along a space-filling curve, so that most neighbours are near in memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from parmesh.arrays import Array, chunks, index_type, join, radix_order, relabel, take
from parmesh.mesh.blocks import corners, node_ids, send_rows, with_nodes
from parmesh.mesh.cell_types import CELL_TYPES, CellType
from parmesh.mesh.poly import PolyBlock
from parmesh.mesh.slab import Slab
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup, Route
from parmesh.parallel.ranges import Ranges
from parmesh.parallel.sort import positions, splitters
from parmesh.partition.sides import over_nodes

# Bits of each coordinate in a key. With more, a key and its index would not sort as one integer.
_BITS = 14
# One cell in this many has a say in where the ranks' shares of the curve end.
_SAMPLING = 64


def morton_keys(comm: Communicator, coords: Array) -> Array:
    """Each point's key on a Z-order curve through the cube around all points. Collective."""
    # Halved, so that no difference overflows.
    low = comm.min(np.array([axis.min(initial=np.inf) for axis in coords.T])) / 2
    high = comm.max(np.array([axis.max(initial=-np.inf) for axis in coords.T])) / 2
    size = max(float((high - low).max()), np.finfo(float).tiny)
    values = np.arange(1 << _BITS)
    spread = np.bitwise_or.reduce([(values >> bit & 1) << 3 * bit for bit in range(_BITS)])
    keys = np.zeros(len(coords), np.int64)
    for rows in chunks(len(coords)):
        for axis, start in enumerate(low):
            steps = ((coords[rows, axis] / 2 - start) / size * values[-1]).astype(np.intp)
            keys[rows] |= spread.take(steps, mode="clip") << axis
    return keys


def label_nodes(comm: Communicator, slab: Slab, marked: list[int]) -> dict[str, Any]:
    """The corners of the slab's cells, as labels that ascend along the curve. Collective.

    Bit i of a label is set if the node is a corner of a cell of dimension `marked[i]`. A point
    cell may lie on any node of another cell, so if there are any, all nodes are given. So they
    always are for polygons and polyhedra.
    """
    share = slab.nodes
    labels = positions(comm, morton_keys(comm, share.values)) << len(marked)
    labels = labels.astype(index_type(share.ranges.total << len(marked)))
    blocks = {}
    for kind, cells in slab.cells.items():
        cell = CELL_TYPES[kind]
        whole = cell.is_poly or "POI1" in slab.cells
        blocks[kind] = cells.values if whole else corners(kind, cells.values)
        if cell.dimension in marked:
            ids = node_ids(corners(kind, cells.values)).ravel()
            asked = Route.by_id(comm, share.ranges, ids).send(ids) - share.ranges.start
            labels[asked] |= 1 << marked.index(cell.dimension)
    arrays = [node_ids(block) for block in blocks.values()]
    found = relabel(arrays, lambda ids: Lookup(comm, share.ranges, ids).get(labels), exact=False)
    return {kind: with_nodes(blocks[kind], ids) for kind, ids in zip(blocks, found, strict=True)}


@dataclass
class Block:
    """The cells of one type that have come to this rank, in the order of the curve."""

    cell: CellType
    # The (corners, cells) labels of their nodes; or a block of polygons or polyhedra.
    nodes: Any
    # The bucket of each cell's lowest label, ascending.
    buckets: Array


@dataclass
class CurveShare:
    """This rank's range of the nodes' labels, and the cells whose lowest label lies in it."""

    comm: Communicator
    ranges: Ranges
    # A label's bucket is its distance from the start of the range, shifted right by this.
    shift: int
    blocks: list[Block]


@dataclass
class Migration:
    """How the cells of one type came from the slabs to the curve. Each method is collective."""

    route: Route
    order: Array

    def forward(self, values: Array) -> Array:
        """Given a value for each of the slab's cells, that of each of the block's."""
        return take(self.route.send(values), self.order)

    def back(self, values: Array, out: Array) -> None:
        """Given a value for each of the block's cells, set that of the slab's cells in `out`."""
        unsorted = np.empty_like(values)
        for rows in chunks(len(values)):
            unsorted[self.order[rows].astype(np.intp)] = values[rows]
        self.route.reply(unsorted, out)


def _lowest(nodes: Array | PolyBlock) -> Array:
    if isinstance(nodes, PolyBlock):
        return over_nodes(np.minimum, nodes)
    lowest = np.empty(len(nodes), nodes.dtype)
    for rows in chunks(len(nodes), 1 << 13):
        out, columns = lowest[rows], nodes[rows].T
        np.minimum(columns[0], columns[-1], out=out)
        for column in columns[1:-1]:
            np.minimum(out, column, out=out)
    return lowest


def along_curve(
    comm: Communicator,
    labels: dict[str, Any],
    staying: dict[str, Array],
    end: int,
    *,
    exact: bool,
) -> tuple[CurveShare, dict[str, Migration]]:
    """Send the cells to their ranks on the curve, but for the rows `staying`. Collective.

    `labels`, which is used up, is what `label_nodes` gives, all below `end`. Unless `exact`,
    cells are sorted only into 65,536 buckets on each rank, which is quicker.
    """
    for kind, nodes in labels.items():
        labels[kind] = nodes if CELL_TYPES[kind].is_poly else corners(kind, nodes)
    sample = [
        np.delete(_lowest(nodes[::_SAMPLING]), rows[rows % _SAMPLING == 0] // _SAMPLING)
        for nodes, rows in zip(labels.values(), map(staying.__getitem__, labels), strict=True)
    ]
    bounds = np.concatenate([[0], splitters(comm, np.sort(join(sample))), [end]])
    ranges = Ranges(bounds, comm.rank)
    shift = 0 if exact else max(ranges.count.bit_length() - 16, 0)

    blocks, migrations = [], {}
    for kind in list(labels):
        nodes = labels.pop(kind)
        ranks = ranges.rank_of(_lowest(nodes))
        ranks[staying[kind]] = comm.size
        route = Route.to(comm, ranks)
        del ranks
        nodes = send_rows(route, nodes)
        buckets = _lowest(nodes)
        buckets -= ranges.start
        buckets >>= shift
        order = radix_order(buckets, (ranges.count >> shift) + 1)
        migrations[kind] = Migration(route, order)
        if CELL_TYPES[kind].is_poly:
            blocks.append(Block(CELL_TYPES[kind], nodes[order], buckets[order]))
            continue
        columns = np.empty(nodes.shape[::-1], nodes.dtype)
        for rows in chunks(len(order), 1 << 13):
            columns[:, rows] = nodes.take(order[rows], axis=0, mode="wrap").T
            buckets[rows] = (columns[:, rows].min(axis=0) - ranges.start) >> shift
        blocks.append(Block(CELL_TYPES[kind], columns, buckets))
    return CurveShare(comm, ranges, shift, blocks), migrations
