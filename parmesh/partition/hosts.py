"""Finding the *host* of a face, edge or point cell: a cell of higher dimension that it lies on."""

from typing import Any

import numpy as np

from parmesh.arrays import Array, chunks, representatives
from parmesh.mesh import blocks
from parmesh.mesh.cell_types import CELL_TYPES, CellType
from parmesh.mesh.poly import Polygons, batches
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Route
from parmesh.partition.sides import over_nodes, polygon_hashes, side_hashes, side_nodes


def find_hosts(
    comm: Communicator, labels: dict[str, Any], marked: list[int], firsts: dict[str, int]
) -> dict[str, tuple[Array, Array]]:
    """By type, the rows of this rank's cells that have a host, and the hosts' ids. Collective.

    `labels` and `marked` are as for `label_nodes`. The cell in row i of a type has the id
    `firsts[kind] + i`. A host has no host itself.
    """
    none = np.zeros(0, np.int64)
    found = dict.fromkeys(labels, (none, none))
    for bit, dimension in reversed(list(enumerate(marked))):
        kinds = [kind for kind in labels if CELL_TYPES[kind].dimension == dimension]
        hashes, ids = [], []
        for kind in kinds:
            if CELL_TYPES[kind].is_poly:
                hashes.append(polygon_hashes(blocks.corners(kind, labels[kind])))
            else:
                whole = tuple(range(CELL_TYPES[kind].corners))
                hashes.append(side_hashes(side_nodes(labels[kind].T, [whole]))[0])
            ids.append(np.full(len(labels[kind]), -1))
        counts = [len(each) for each in ids]
        for kind, nodes in labels.items():
            if (cell := CELL_TYPES[kind]).dimension > dimension:
                offer = _marked_poly_sides if cell.is_poly else _marked_sides
                offered, rows = offer(cell, nodes, dimension, 1 << bit, found[kind][0])
                hashes.append(offered)
                ids.append(rows + firsts[kind])

        # Equal hashes meet on one rank, where a host, coming last, stands for them all.
        keys = np.concatenate(hashes)
        route = Route.to(comm, (keys >> np.uint64(20)).astype(np.uint32) % np.uint32(comm.size))
        keys, hosts = route.send(keys), route.send(np.concatenate(ids))
        order = np.argsort(hosts >= 0, kind="stable")
        hosts[order] = hosts[order[representatives(keys[order])]]
        answers = np.split(route.reply(hosts), np.cumsum(counts))
        for kind, answer in zip(kinds, answers, strict=False):
            rows = np.flatnonzero(answer >= 0)
            found[kind] = rows, answer[rows]
    return found


def _marked_sides(
    cell: CellType, nodes: Any, dimension: int, mark: int, excluded: Array
) -> tuple[Array, Array]:
    """The hashes of the sides whose every node has a mark, and the rows of their cells."""
    sides = cell.sides(dimension) if dimension else tuple((n,) for n in range(cell.nodes))
    counts = np.empty(len(nodes), np.uint8)
    for piece in chunks(len(nodes), 1 << 13):
        marks = (nodes[piece].astype(np.uint8) & mark).T
        np.add.reduce(np.ascontiguousarray(marks), axis=0, out=counts[piece])
    counts[excluded] = 0
    candidates = np.flatnonzero(counts >= mark * min(map(len, sides)))
    hashes, rows = [np.zeros(0, np.uint64)], [candidates[:0]]
    for piece in chunks(len(candidates), 1 << 13):
        found = side_nodes(np.ascontiguousarray(nodes.take(candidates[piece], axis=0).T), sides)
        for side in found:
            at = np.flatnonzero(np.bitwise_and.reduce(side) & mark)
            hashes.append(side_hashes([[column.take(at) for column in side]])[0])
            rows.append(candidates[piece].take(at))
    return np.concatenate(hashes), np.concatenate(rows)


def _marked_poly_sides(
    cell: CellType, block: Any, dimension: int, mark: int, excluded: Array
) -> tuple[Array, Array]:
    """The same as `_marked_sides`, for polygons and polyhedra."""
    near = over_nodes(np.bitwise_or, block) & mark
    near[excluded] = 0
    candidates = np.flatnonzero(near)
    block, hashes, rows = block[candidates], [np.zeros(0, np.uint64)], [candidates[:0]]
    for piece in batches(blocks.node_offsets(block)):
        some = block[piece]
        if dimension:
            offsets, sides = blocks.sides(cell.name, some, dimension)
        else:
            offsets = blocks.node_offsets(some)
            sides = Polygons(np.arange(len(some.nodes) + 1), some.nodes)
        at = np.flatnonzero(over_nodes(np.bitwise_and, sides) & mark)
        hashes.append(polygon_hashes(sides[at]))
        rows.append(candidates[piece][blocks.entry_rows(offsets)[at]])
    return np.concatenate(hashes), np.concatenate(rows)
