"""Finding the rows that a file lists more than once, as `About` defines them."""

from collections.abc import Callable

import numpy as np

from parmesh.arrays import Array, first_of_runs, since_first
from parmesh.formats.text.keys import HashTable, route_by_hash
from parmesh.formats.text.scattering import Table
from parmesh.mesh.cell_types import CellType
from parmesh.mesh.whole import to_ranges
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.ranges import Ranges


def _first_equal(rows: Array) -> Array:
    return HashTable(rows).firsts


def _first_across_groups(nodes: Array, groups: Array) -> Array:
    """For each row, the first row that is the same cell."""
    firsts = HashTable(nodes).firsts
    shared = np.zeros(len(firsts), bool)
    shared[firsts[firsts != np.arange(len(firsts))]] = True
    rows = np.flatnonzero(shared[firsts])
    # The n-th listing under one group is the same cell as the n-th under another.
    listings = HashTable(np.stack([firsts[rows], groups[rows]], axis=1)).firsts
    order, counting = np.argsort(listings, kind="stable"), np.arange(len(rows))
    turns = np.empty(len(rows), firsts.dtype)
    turns[order] = since_first(counting, first_of_runs(listings[order]))
    firsts[rows] = rows[HashTable(np.stack([firsts[rows], turns], axis=1)).firsts]
    return firsts


def _first_by_direction(nodes: Array, backward: Array, named: Array) -> Array:
    """For each row, the first with its nodes that runs the way that the named groups want."""
    firsts, rows = HashTable(nodes).firsts, np.arange(len(nodes))
    # Column 0 stands for the direction of a cell's first listing, and column 1 for the other.
    way = (backward != backward[firsts]).astype(np.intp)
    if not way.any():
        return firsts
    first_of = np.full((len(rows), 2), len(rows))
    np.minimum.at(first_of, (firsts, way), rows)
    wanted = np.zeros(first_of.shape, bool)
    wanted[firsts[named], way[named]] = True
    chosen: Array = first_of[firsts, np.where(wanted[firsts, way], way, wanted[firsts, 1])]
    return chosen


def _runs_backward(cell: CellType, nodes: Array) -> Array:
    """A mask that tells the two directions of a line or a face apart, wherever it starts."""
    if cell.dimension == 1:
        after, before = nodes[:, 0], nodes[:, 1]
    else:
        # The neighbours of the lowest corner, which a collapsed face may have twice.
        corners = nodes[:, : cell.corners]
        lowest = corners.min(axis=1, keepdims=True)
        after, before = (
            np.where(corners == lowest, np.roll(corners, step, axis=1), lowest).max(axis=1)
            for step in (-1, 1)
        )
    mask: Array = after > before
    return mask


def _over_ranks(
    comm: Communicator, ranges: Ranges, find: Callable[..., Array], keys: Array, *more: Array
) -> Array | None:
    """The id of the row that `find` picks for each row, among those with equal `keys`.

    It is None if every row of every rank is picked for itself.
    """
    if comm.size == 1:
        firsts = find(keys, *more)
    else:
        route = route_by_hash(comm, keys)
        found = find(*(route.send(column) for column in (keys, *more)))
        firsts = route.reply(route.send(ranges.ids())[found])
    return firsts if comm.any((firsts != ranges.ids()).any()) else None


def first_listings(
    comm: Communicator, merge: str, cell: CellType, ranges: Ranges, table: Table, named: list[int]
) -> Array | None:
    """For each listed cell of one type, the id of the listing that is kept; None if all are.

    Collective. Each rank passes its range of the listings, and all the group ids that have a name.
    """
    nodes, groups = table["values"], table["groups"]
    if merge == "never":
        return None
    if merge == "groups":
        some = comm.max(int(groups.max(initial=-1)))
        if not comm.any((groups != some).any()):
            return None
        return _over_ranks(comm, ranges, _first_across_groups, nodes, groups)
    if cell.dimension not in (1, 2):
        return _over_ranks(comm, ranges, _first_equal, np.sort(nodes, axis=1))
    more = _runs_backward(cell, nodes), np.isin(groups, named)
    return _over_ranks(comm, ranges, _first_by_direction, np.sort(nodes, axis=1), *more)


def without_repeats(comm: Communicator, ranges: Ranges, table: Table) -> tuple[Ranges, Table]:
    """An even share of the rows that differ from all earlier ones in more than their place.

    Collective. Each rank passes its range of the rows.
    """
    # Adding zero makes -0.0 plain.
    columns = [
        (rows + 0.0).view(np.int64) if rows.dtype.kind == "f" else rows
        for name, rows in table.items()
        if name != "places"
    ]
    firsts = _over_ranks(comm, ranges, _first_equal, np.column_stack(columns))
    if firsts is None:
        return ranges, table
    kept = firsts == ranges.ids()
    left = Ranges.of_counts(comm, int(kept.sum()))
    move = to_ranges(comm, left.ids(), left.total)
    return Ranges.even(comm, left.total), {name: move(rows[kept]) for name, rows in table.items()}
