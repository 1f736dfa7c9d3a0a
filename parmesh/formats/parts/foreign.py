"""Working out what code_aster's parts do not record: totals, and cells' ids and owners."""

import numpy as np

from parmesh.arrays import Array, compact, first_of_runs, index_type, since_first, starts_of
from parmesh.errors import InputError
from parmesh.formats.parts.piece import Piece
from parmesh.mesh.blocks import map_nodes, node_ids, node_set_keys, reduce_rows, with_nodes
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup, Route
from parmesh.parallel.ranges import Ranges
from parmesh.parallel.sort import positions

_REMEDY = "a part is missing, or they are of different splits; put back those that belong together"


def own_nodes(comm: Communicator, files: dict[int, str], pieces: list[Piece]) -> int:
    """Give the pieces' ghost nodes their owners, and count the nodes. Collective.

    A node may stand in several joints of a part, so its owner is the one part where it is no ghost.
    """
    ids = np.concatenate([piece.ids[""] for piece in pieces], dtype=np.int64)
    holders = np.concatenate([np.full(len(piece.ids[""]), piece.number) for piece in pieces])
    named = np.concatenate([piece.owners[""] for piece in pieces])
    total = comm.sum(int(np.count_nonzero(holders == named)))
    # Each copy of a node goes to one rank, where the owner's comes first.
    route = Route.by_id(comm, Ranges.even(comm, total), ids)
    coords = route.send(np.concatenate([piece.shares[""].values for piece in pieces]))
    ids, holders, named = route.send(ids), route.send(holders), route.send(named)
    order = np.lexsort([holders, holders != named, ids])
    ids, holders, named, coords = ids[order], holders[order], named[order], coords[order]
    first = first_of_runs(ids)
    leader = np.flatnonzero(first)[np.cumsum(first) - 1]
    near = np.isclose(coords, coords[leader], rtol=1e-9, atol=1e-12).all(axis=1)
    twice = ~first & (holders == holders[leader])
    for at in np.flatnonzero((first != (holders == named)) | twice | ~near)[:1]:
        other = named[at] if first[at] else holders[leader[at]]
        raise InputError(
            f"{files[holders[at]]} and {files[other]} disagree on global node {ids[at]}: {_REMEDY}"
        )
    comm.check_errors()
    for at in np.flatnonzero((ids < 0) | (ids >= total))[:1]:
        raise InputError(
            f"{files[holders[at]]}: has global node {ids[at]}, but the parts own {total} nodes, "
            f"which count from 0: {_REMEDY}"
        )
    owners = np.empty(len(ids), np.int32)
    owners[order] = holders[leader]
    bounds = starts_of([len(piece.ids[""]) for piece in pieces])[1:-1]
    for piece, mine in zip(pieces, np.split(route.reply(owners), bounds), strict=True):
        piece.owners[""] = mine
    return total


def number_cells(
    comm: Communicator,
    readers: Communicator,
    pieces: list[Piece],
    kind: str,
    first_id: int,
    nodes: int,
) -> int:
    """Give the pieces' cells of one type ids and owners, and count them. Collective.

    Cells of two parts are one if they have the same nodes. Like code_aster, we give it to the
    lowest part that owns one of its nodes. Ids follow the owners, then the order in their files.
    """
    tables = [_copies(readers, piece, kind) for piece in pieces]
    copies = np.concatenate(tables)
    route = Route.by_id(comm, Ranges.even(comm, nodes), copies[:, 3])
    copies = route.send(copies)
    order = np.lexsort([copies[:, 2], copies[:, 1], *copies[:, 3:].T])
    copies = copies[order]
    new_nodes = np.logical_or.reduce([first_of_runs(column) for column in copies[:, 3:].T])
    # The n-th of a part's duplicate cells is the n-th of another's.
    new_part, at = new_nodes | first_of_runs(copies[:, 1]), np.arange(len(copies))
    repeat = since_first(at, new_part)
    keys = [copies[:, 1], copies[:, 0], repeat, np.cumsum(new_nodes)]
    again = np.lexsort(keys)
    first = first_of_runs(keys[2][again]) | first_of_runs(keys[3][again])
    owners, rows = copies[again[first], 1], copies[again[first], 2]
    ids = first_id + positions(comm, owners * (comm.max(int(rows.max(initial=0))) + 1) + rows)
    answers = np.empty((len(copies), 2), np.int64)
    answers[order[again]] = np.column_stack([ids, owners])[np.cumsum(first) - 1]
    bounds = starts_of([len(table) for table in tables])[1:-1]
    for piece, mine in zip(pieces, np.split(route.reply(answers), bounds), strict=True):
        piece.ids[kind], piece.owners[kind] = mine[:, 0], mine[:, 1].astype(np.int32)
    return comm.sum(len(ids))


def _copies(readers: Communicator, piece: Piece, kind: str) -> Array:
    """For each cell: whether the part owns none of its nodes, the part, its row, its nodes."""
    cells = piece.shares[kind]
    used, (indices,) = compact([node_ids(cells.values)])
    lookup = Lookup(readers, piece.shares[""].ranges, used)
    block = with_nodes(cells.values, indices)
    foreign = reduce_rows(np.logical_and, lookup.get(piece.owners[""] != piece.number), block)
    nodes = map_nodes(block, lookup.get(piece.ids[""]).take)
    nodes = node_set_keys(nodes) if CELL_TYPES[kind].is_poly else nodes
    return np.column_stack([foreign, np.full(len(nodes), piece.number), cells.ranges.ids(), nodes])


def put_in_order(piece: Piece) -> None:
    """Reorder a whole piece as ours are: owned rows, then ghosts, by id. Not collective."""
    orders = {
        key: np.lexsort([piece.ids[key], piece.owners[key] != piece.number]) for key in piece.ids
    }
    places = np.argsort(orders[""]).astype(index_type(len(orders[""])))
    for key, order in orders.items():
        share = piece.shares[key]
        piece.ids[key], piece.owners[key] = piece.ids[key][order], piece.owners[key][order]
        share.values = map_nodes(share.values[order], places.take) if key else share.values[order]
        share.tags = share.tags[order]
