"""Bodies: the sets of cells that are joined through nodes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parmesh.arrays import Array, chunks, compact, distinct, find, index_type, take
from parmesh.checks.owned import owned_blocks, rank_counts, used_here
from parmesh.graph.components import components, local_components
from parmesh.mesh.blocks import Block, entry_rows, node_offsets
from parmesh.mesh.entities import Entities
from parmesh.mesh.mesh import Mesh
from parmesh.mesh.poly import batches
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup, Route
from parmesh.parallel.ranges import Ranges

# How many of the largest bodies are described.
DESCRIBED = 100
# Pairs of nodes joined at a time.
_PAIRS = 1 << 19


@dataclass(frozen=True)
class Body:
    """A set of cells that are joined through nodes. The same on every rank."""

    cells: int
    nodes: int
    cell_groups: tuple[str, ...]
    node_groups: tuple[str, ...]
    # The lowest and the highest corner of the box around it.
    low: tuple[float, ...]
    high: tuple[float, ...]


def find_bodies(mesh: Mesh, coords: Array) -> tuple[int, tuple[Body, ...], Array]:
    """Collective: each rank passes the Cartesian coordinates of its local nodes.

    It gets the number of bodies, the largest of them by descending count of cells, and the local
    indices of its owned cells that are outside the very largest.
    """
    comm, nodes, cells = mesh._comm, mesh.nodes, mesh.cells
    ranges = Ranges.even(comm, nodes.total)
    labels, of_node = _label_nodes(mesh, ranges)
    # Ghosts, and nodes in no cell, belong to a spare body after the last.
    of_cell = np.full(len(cells), len(labels), of_node.dtype)
    for _, start, block in owned_blocks(mesh):
        take(of_node, _first_nodes(block), of_cell[start : start + len(block)])
    of_node[~nodes.owned] = len(labels)

    sizes, route = np.zeros(ranges.count, np.int64), Route.by_id(comm, ranges, labels)
    mine = np.bincount(of_cell, minlength=len(labels) + 1)[:-1]
    np.add.at(sizes, route.send(labels) - ranges.start, route.send(mine))
    largest = _largest(comm, sizes, ranges.start)

    places = np.full(len(labels) + 1, len(largest), np.uint8)
    at, here = find(labels, np.array([label for _, label in largest], np.int64))
    places[at[here]] = np.flatnonzero(here)
    of_cell, of_node = take(places, of_cell), places[of_node]
    described = zip(
        [size for size, _ in largest],
        comm.sum(np.bincount(of_node, minlength=len(largest) + 1)).tolist(),
        _groups(comm, cells, of_cell, len(largest)),
        _groups(comm, nodes, of_node, len(largest)),
        *_boxes(comm, coords, of_node, len(largest)),
        strict=False,
    )
    bodies = tuple(Body(*each) for each in described)
    detached = np.flatnonzero(cells.owned & (of_cell > 0))
    return comm.sum(int(np.count_nonzero(sizes))), bodies, detached


def _first_nodes(block: Block) -> Array:
    return block[:, 0] if isinstance(block, np.ndarray) else block.nodes[node_offsets(block)[:-1]]


def _pairs(block: Block) -> Iterator[tuple[Array, Array]]:
    """In batches, each cell's first node beside each of its other nodes."""
    if isinstance(block, np.ndarray):
        for column in block.T[1:]:
            yield from ((block[rows, 0], column[rows]) for rows in chunks(len(block), _PAIRS))
        return
    for rows in batches(node_offsets(block), _PAIRS):
        some = block[rows]
        yield _first_nodes(some)[entry_rows(node_offsets(some))], some.nodes


def _label_nodes(mesh: Mesh, ranges: Ranges) -> tuple[Array, Array]:
    """The ascending labels of the bodies that reach this rank, and each local node's among them.

    Collective. A body's label is its lowest global node id. A node in no cell gets the index
    that follows the last.
    """
    comm, ids = mesh._comm, mesh.nodes.global_ids
    roots = np.arange(len(ids), dtype=index_type(len(ids)))
    for _, _, block in owned_blocks(mesh):
        for pair in _pairs(block):
            tails, heads = (take(roots, each) for each in pair)
            if len(apart := np.flatnonzero(tails != heads)):
                joined = local_components(len(ids), tails[apart], heads[apart])
                roots = take(joined.astype(roots.dtype), roots)
    used = used_here(mesh)
    users = rank_counts(mesh, used)
    lowest = np.array(ids)
    np.minimum.at(lowest, roots, ids)
    # Pieces join through the nodes that another rank uses, or owns.
    shared = np.flatnonzero(used & ((users > 1) | ~mesh.nodes.owned))
    whole = components(comm, ranges, ids[shared], lowest[roots[shared]])
    pieces, (of_used,) = compact([lowest[roots[users > 0]]])
    labels, (of_piece,) = compact([Lookup(comm, ranges, pieces).get(whole)])
    of_node = np.full(len(ids), len(labels), roots.dtype)
    of_node[users > 0] = of_piece[of_used]
    return labels, of_node


def _largest(comm: Communicator, sizes: Array, start: int) -> list[tuple[int, int]]:
    """The size and label of the largest bodies, given the sizes by label from `start`."""
    found = np.flatnonzero(sizes)
    found = found[np.argsort(-sizes[found], kind="stable")[:DESCRIBED]]
    mine = np.zeros((DESCRIBED, 2), np.int64)
    mine[: len(found)] = np.column_stack([sizes[found], start + found])
    every = comm.allgather(mine.ravel()).reshape(-1, 2)
    best = every[np.argsort(-every[:, 0], kind="stable")[:DESCRIBED]]
    return [(size, label) for size, label in best.tolist() if size]


def _groups(
    comm: Communicator, entities: Entities, bodies: Array, count: int
) -> list[tuple[str, ...]]:
    """The names of the groups that have members in each of `count` bodies. Collective."""
    families, of_entry = entities._families, entities._tags.families
    keys = [np.zeros(0, np.int64)]
    for rows in chunks(len(bodies), _PAIRS):
        keys.append(distinct(of_entry[rows].astype(np.int64) << 8 | bodies[rows]))
    present = np.zeros((count + 1, len(families.names)), np.int8)
    for key in distinct(np.concatenate(keys)).tolist():
        present[key & 0xFF, list(families.groups[key >> 8])] = 1
    return [tuple(families.names[g] for g in np.flatnonzero(row)) for row in comm.max(present)]


def _boxes(
    comm: Communicator, coords: Array, bodies: Array, count: int
) -> list[list[tuple[float, ...]]]:
    """The lowest corners and the highest corners of the boxes around the bodies. Collective."""
    found = []
    for sign in (1, -1):
        least = np.full((coords.shape[1], count + 1), np.inf)
        for row, axis in zip(least, coords.T, strict=True):
            np.minimum.at(row, bodies.astype(np.intp), sign * axis)
        found.append([tuple(corner) for corner in (sign * comm.min(least).T).tolist()])
    return found
