"""Cutting a rank's subdomain into the parts that it is made of, each with its ghosts."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from parmesh.arrays import (
    Array,
    chunks,
    distinct,
    even_starts,
    find,
    first_of_runs,
    index_type,
    sort_with_order,
    spans,
    starts_of,
    take,
)
from parmesh.formats.parts.joints import Joints
from parmesh.mesh.blocks import at_entries, map_nodes, marked_entries, node_ids, take_rows
from parmesh.mesh.mesh import Layout, Mesh
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Route
from parmesh.parallel.ranges import Ranges
from parmesh.partition.ghosts import needed_cells
from parmesh.partition.node_owners import choose_owners


@dataclass(frozen=True)
class Assignment:
    """Which rank makes which of `parts` parts. Nothing here is collective."""

    comm: Communicator
    parts: int

    def rank_of(self, parts: Array) -> Array:
        """The rank of each part."""
        return (np.arange(self.parts) * self.comm.size // self.parts).astype(np.int32)[parts]

    def _firsts(self) -> Array:
        return -(-np.arange(self.comm.size + 1) * self.parts // self.comm.size)

    def mine(self) -> range:
        """This rank's parts."""
        return range(*self._firsts()[self.comm.rank : self.comm.rank + 2].tolist())

    def node_ranges(self, nodes: int) -> Ranges:
        """Even ranges of node ids, one for each part. An orphan node belongs to its range's."""
        return Ranges(even_starts(nodes, self.parts), 0)

    def node_ranges_by_rank(self, nodes: int) -> Ranges:
        """The `node_ranges` of each rank's parts, as one range."""
        return Ranges(self.node_ranges(nodes).bounds[self._firsts()], self.comm.rank)


@dataclass
class Part:
    """Rows of a rank's mesh: owned ones and then ghosts, each in the order that was asked for."""

    number: int
    nodes: Array | slice
    # Rows of each block.
    cells: dict[str, Array | slice]
    joints: Joints = field(default_factory=dict)
    # Its extra ghost nodes, as rows of what `Cut.extras` delivers. They follow `nodes` in its file.
    extras: Array = field(default_factory=lambda: np.zeros(0, np.intp))


@dataclass
class Cut:
    """A rank's parts, and the part that owns each of its mesh's nodes and cells."""

    mesh: Mesh
    node_parts: Array
    cell_parts: Array
    parts: list[Part]
    # Given an array with a row for each of the mesh's nodes, it delivers those of extra ghosts.
    extras: Route


def cut_by_rank(mesh: Mesh) -> Cut:
    """Each rank's subdomain as one part. Collective."""
    whole = Part(mesh._comm.rank, slice(None), dict.fromkeys(mesh.cells.blocks, slice(None)))
    assignment = Assignment(mesh._comm, mesh._comm.size)
    _join(mesh, mesh.nodes.owners, [whole], assignment)
    extras = _add_extras(mesh, mesh.nodes.owners, [whole], assignment, mesh.partition.ghost_layers)
    return Cut(mesh, mesh.nodes.owners, mesh.cells.owners, [whole], extras)


def cut_up(mesh: Mesh, assignment: Assignment, cell_parts: Array, layout: Layout) -> Cut:
    """This rank's parts, given the part of each local cell. Collective.

    The mesh's cells and orphan nodes must lie as `assignment` says, in the layout's order, and with
    at least one layer of ghosts by nodes and as many as the layout has.
    """
    layers, by_id = layout.ghost_layers, layout.order == "file"
    around = _CellsAroundNodes(mesh, assignment, cell_parts, everywhere=layers > 1)
    node_parts, numbers = around.node_parts, assignment.mine()
    mesh.nodes.halo.push(node_parts)
    owned_cells, owned_nodes = _by_part(cell_parts, numbers), _by_part(node_parts, numbers)
    starts = starts_of([len(block) for block in mesh.cells.blocks.values()])

    def by_block(cells: Array) -> list[Array]:
        bounds = np.searchsorted(cells, starts)
        return [cells[a:b] - int(at) for (a, b), at in zip(pairwise(bounds), starts, strict=False)]

    def nodes_of(cells: Array) -> Array:
        pairs = zip(mesh.cells.blocks.values(), by_block(cells), strict=True)
        rows = [node_ids(take_rows(block, some)).ravel() for block, some in pairs]
        return distinct(np.concatenate([cells[:0], *rows]))

    parts = []
    for number, cells, own in zip(numbers, owned_cells, owned_nodes, strict=True):
        nodes, ghosts = nodes_of(cells), cells[:0]
        new = nodes
        for _ in range(layers):
            reached = around.cells(new)
            reached = distinct(reached.compress(cell_parts.take(reached) != number))
            reached = reached[~find(ghosts, reached)[1]] if len(ghosts) else reached
            if not len(reached):
                break
            new = nodes_of(reached)
            new = new[~find(nodes, new)[1]]
            ghosts = np.sort(np.concatenate([ghosts, reached])) if len(ghosts) else reached
            nodes = np.sort(np.concatenate([nodes, new]))
        if layout.ghosts != "nodes":
            held = np.sort(np.concatenate([cells, ghosts]))
            blocks = {
                kind: map_nodes(block[some], nodes.searchsorted)
                for (kind, block), some in zip(
                    mesh.cells.blocks.items(), by_block(held), strict=True
                )
            }
            owned, owned_here = cell_parts[held] == number, node_parts[nodes] == number
            kept = needed_cells(layout.ghosts, layers, blocks, owned, owned_here)
            ghosts, nodes = held[kept & ~owned], nodes_of(held[kept])
        rows: dict[str, Array | slice] = {}
        for (kind, block), mine, theirs in zip(
            mesh.cells.slices.items(), by_block(cells), by_block(ghosts), strict=True
        ):
            theirs = _by_id(theirs, mesh.cells.global_ids[block]) if by_id else theirs
            rows[kind] = np.concatenate([mine, theirs])
        ids = mesh.nodes.global_ids
        others = nodes[node_parts[nodes] != number]
        all_nodes = np.concatenate([_by_id(r, ids) if by_id else r for r in (own, others)])
        parts.append(Part(number, all_nodes, rows))
    _join(mesh, node_parts, parts, assignment)
    extras = _add_extras(mesh, node_parts, parts, assignment, layers)
    return Cut(mesh, node_parts, cell_parts, parts, extras)


def _by_id(rows: Array, ids: Array) -> Array:
    keys = ids.take(rows)
    return rows if (keys[1:] > keys[:-1]).all() else rows.take(np.argsort(keys, kind="stable"))


def _by_part(parts: Array, numbers: range) -> list[Array]:
    """The ascending indices that belong to each of some consecutive parts."""
    ordered, order = sort_with_order(parts)
    bounds = np.searchsorted(ordered, np.arange(numbers.start, numbers.stop + 1, dtype=parts.dtype))
    return [order[start:stop] for start, stop in pairwise(bounds)]


class _CellsAroundNodes:
    """The cells around the nodes where parts meet, or `everywhere`; each owned node's part."""

    def __init__(
        self, mesh: Mesh, assignment: Assignment, cell_parts: Array, everywhere: bool
    ) -> None:
        ids, index = mesh.nodes.global_ids, index_type(len(mesh.cells))
        pieces = [
            (block[rows], mesh.cells.slices[kind].start + rows.start)
            for kind, block in mesh.cells.blocks.items()
            for rows in chunks(len(block))
        ]
        parts = assignment.node_ranges(mesh.nodes.total).rank_of(ids).astype(np.int32)
        for block, first in pieces:
            parts[node_ids(block)] = at_entries(cell_parts[first : first + len(block)], block)
        wanted = np.full(len(ids), everywhere)
        for block, first in pieces:
            own = at_entries(cell_parts[first : first + len(block)], block)
            wanted[node_ids(block).compress((parts.take(node_ids(block)) != own).ravel())] = True

        nodes, cells = [np.zeros(0, np.int32)], [np.zeros(0, index)]
        for block, first in pieces:
            rows, touched = marked_entries(wanted, block)
            nodes.append(touched)
            cells.append((first + rows).astype(index))
        ordered, order = sort_with_order(np.concatenate(nodes))
        self._cells = take(np.concatenate(cells), order)
        self._starts = np.searchsorted(ordered, np.arange(len(ids) + 1, dtype=ordered.dtype))
        users = take(cell_parts, self._cells)
        at = np.flatnonzero(first_of_runs(ordered) | first_of_runs(users))
        at = at[mesh.nodes.owned.take(ordered.take(at))]
        pairs = distinct(ordered.take(at).astype(np.int64) * assignment.parts + users.take(at))
        settled = mesh.nodes.owned & (self._starts[1:] == self._starts[:-1])
        loads = np.bincount(parts[settled], minlength=assignment.parts)
        contested, users = np.divmod(pairs, assignment.parts)
        parts[contested[first_of_runs(contested)]] = choose_owners(
            mesh._comm, ids[contested], users, loads
        )
        self.node_parts = parts

    def cells(self, nodes: Array) -> Array:
        """The known cells around some nodes, with repeats."""
        starts = self._starts[nodes]
        return take(self._cells, spans(starts, self._starts[nodes + 1] - starts))


def _join(mesh: Mesh, node_parts: Array, parts: list[Part], assignment: Assignment) -> None:
    """Give each part its joints. Collective."""
    ids, by_number = mesh.nodes.global_ids, {part.number: part for part in parts}
    # For each node that one of this rank's parts owns, its index in that part.
    places = np.full(len(ids), -1, index_type(len(ids)))
    ghosts = []
    for part in parts:
        rows = np.arange(len(ids)) if isinstance(part.nodes, slice) else part.nodes
        count = int(np.count_nonzero(node_parts[rows] == part.number))
        places[rows[:count]] = np.arange(count)
        order = np.argsort(node_parts[rows[count:]], kind="stable") + count
        ghosts.append((rows[order], order))

    # Rows of (holder, owner, index in the holder, global id) whose owner is another rank's.
    remote, mine = [np.zeros((0, 4), np.int64)], assignment.mine()
    for part, (rows, at) in zip(parts, ghosts, strict=True):
        owners, pairs = node_parts[rows], np.column_stack([at, places[rows]])
        for start, stop in _runs(owners):
            if (owner := int(owners[start])) in mine:
                part.joints[part.number, owner] = pairs[start:stop]
                by_number[owner].joints[part.number, owner] = pairs[start:stop, ::-1]
        if len(far := np.flatnonzero(pairs[:, 1] < 0)):
            holder = np.full(len(far), part.number)
            remote.append(np.column_stack([holder, owners[far], at[far], ids[rows[far]]]))
    held, known = np.concatenate(remote), np.flatnonzero(places >= 0)
    route = Route.to(assignment.comm, assignment.rank_of(held[:, 1]))
    lent = route.send(held)
    known_ids, order = sort_with_order(ids[known], runs=True)
    lent[:, 3] = places[known[order[np.searchsorted(known_ids, lent[:, 3])]]]
    held[:, 3] = route.reply(lent[:, 3])
    for rows, side, columns in ((held, 0, [2, 3]), (lent, 1, [3, 2])):
        pairs = rows[:, columns]
        for start, stop in _runs(rows[:, 0] * assignment.parts + rows[:, 1]):
            joint = int(rows[start, 0]), int(rows[start, 1])
            by_number[joint[side]].joints[joint] = pairs[start:stop]


def _runs(values: Array) -> Iterator[tuple[int, int]]:
    """The start and the stop of each run of equal values."""
    return pairwise([*np.flatnonzero(first_of_runs(values)).tolist(), len(values)])


def _add_extras(
    mesh: Mesh, node_parts: Array, parts: list[Part], assignment: Assignment, layers: int | None
) -> Route:
    """Make each joint go both ways, as code_aster requires, and return `Cut.extras`. Collective.

    A part that sends nodes to another, and receives none from it, gets one node of that other as
    an extra ghost. Parts without ghost cells get none, since code_aster cannot use them anyway.
    """
    # Rows of (holder, owner, index in the owner, row of the mesh).
    offers, by_number = [], {part.number: part for part in parts}
    grouped = np.array([bool(groups) for groups in mesh._header.node_families.groups])
    for part in parts if layers else ():
        lacking = [b for a, b in part.joints if a == part.number and (b, a) not in part.joints]
        if not lacking:
            continue
        owned = node_parts[part.nodes] == part.number
        if count := int(np.count_nonzero(owned)):
            # Its copy will be in no group, so a node that is in none is best.
            at = int(grouped[mesh.nodes._tags.families[part.nodes][:count]].argmin())
            row = at if isinstance(part.nodes, slice) else int(part.nodes[at])
            offers += [(holder, part.number, at, row) for holder in lacking]
    table = np.array(sorted(offers), np.int64).reshape(-1, 4)
    counts = np.bincount(assignment.rank_of(table[:, 0]), minlength=assignment.comm.size)
    route, places = Route(assignment.comm, counts), []
    for row, (holder, owner, at, _) in enumerate(route.send(table).tolist()):
        part = by_number[holder]
        held = len(node_parts if isinstance(part.nodes, slice) else part.nodes)
        places.append(held + len(part.extras))
        part.joints[holder, owner] = np.array([[places[-1], at]])
        part.extras = np.append(part.extras, row)
    replies = route.reply(np.array(places, np.int64)).tolist()
    for (holder, owner, at, _), place in zip(table.tolist(), replies, strict=True):
        by_number[owner].joints[holder, owner] = np.array([[at, place]])
    return Route(assignment.comm, counts, table[:, 3])
