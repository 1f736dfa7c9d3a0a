"""Dealing a parser's pieces out over the ranks, so that no rank holds the whole file."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parmesh.arrays import Array, spans
from parmesh.formats.text.pieces import (
    About,
    Aliases,
    CellRows,
    GroupName,
    Members,
    NodeRows,
    NotCarried,
    Piece,
)
from parmesh.mesh.whole import to_ranges
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.ranges import Ranges

# Rank 0 hands over what it has parsed whenever it has this much.
BATCH_BYTES = 1 << 21

# Columns by name: "places", and some of "keys", "values" and "groups".
Table = dict[str, Array]
# A table's name is "nodes", a cell type, "aliases", "node members" or "cell members"; doubtful
# members have a "?" after it.
Batch = dict[str, Table]


@dataclass
class Facts:
    """All that a file holds besides its rows."""

    about: About = field(default_factory=About)
    widest: int = 1
    names: list[GroupName] = field(default_factory=list)
    alarms: list[str] = field(default_factory=list)
    # The keys are in file order; a file of results may repeat one thousands of times.
    not_carried: dict[NotCarried, None] = field(default_factory=dict)
    # A number for each `Aliases.order`, which the table of aliases has as its "groups".
    orders: dict[tuple[int, ...], int] = field(default_factory=lambda: {(): 0})


def _narrowed(array: Array) -> Array:
    if array.dtype.kind not in "iu":
        return array
    small = int(array.min()) >= -(2**31) and int(array.max()) < 2**31
    return array.astype(np.int32 if small else np.int64, copy=False)


def _table(piece: NodeRows | CellRows | Members | Aliases, facts: Facts) -> tuple[str, Table]:
    columns: dict[str, Array | int | None] = {"keys": piece.keys, "places": piece.places}
    if isinstance(piece, NodeRows):
        name, count = "nodes", len(piece.keys)
        columns["values"] = coords = np.zeros((count, 3))
        coords[:, : piece.coords.shape[1]] = piece.coords
    elif isinstance(piece, CellRows):
        name, count = piece.kind, len(piece.nodes)
        columns |= {"values": piece.nodes, "groups": piece.groups}
    elif isinstance(piece, Aliases):
        name, count = "aliases", len(piece.keys)
        order = facts.orders.setdefault(piece.order, len(facts.orders))
        columns |= {"values": piece.cells, "groups": order}
    else:
        name, count = f"{piece.side} members" + "?" * piece.doubtful, len(piece.keys)
        columns["groups"] = piece.groups
    return name, {
        column: np.asarray(rows) if np.ndim(rows) else np.full(count, rows)
        for column, rows in columns.items()
        if rows is not None
    }


def _batches(pieces: Iterable[Piece], facts: Facts) -> Iterator[Batch]:
    """The pieces' rows, joined into batches; what else they say goes into `facts`."""
    waiting: dict[str, list[Table]] = defaultdict(list)
    size = 0

    def batch() -> Batch:
        return {
            name: {
                column: _narrowed(np.concatenate([table[column] for table in tables]))
                for column in tables[0]
            }
            for name, tables in waiting.items()
        }

    for piece in pieces:
        if isinstance(piece, NodeRows | CellRows | Members | Aliases):
            name, table = _table(piece, facts)
            if len(table["places"]):
                waiting[name].append(table)
                size += sum(rows.nbytes + 128 for rows in table.values())
                if isinstance(piece, NodeRows):
                    facts.widest = max(facts.widest, piece.coords.shape[1])
        elif isinstance(piece, About):
            facts.about = piece
        elif isinstance(piece, GroupName):
            facts.names.append(piece)
        elif isinstance(piece, NotCarried):
            facts.not_carried[piece] = None
        else:
            facts.alarms.append(piece.text)
        if size >= BATCH_BYTES:
            yield batch()
            waiting.clear()
            size = 0
    if waiting:
        yield batch()


class _Pile:
    """The batches of one table that this rank was dealt, and the form of the whole table."""

    def __init__(self) -> None:
        self.total = 0
        self.forms: dict[str, tuple[tuple[int, ...], np.dtype[Any]]] = {}
        self.parts: dict[str, list[Array]] = defaultdict(list)
        self.starts: list[int] = []
        self.counts: list[int] = []

    def add(self, forms: dict[str, tuple[tuple[int, ...], str]], table: Table | None) -> None:
        for column, (shape, dtype) in forms.items():
            before = self.forms[column][1] if column in self.forms else dtype
            self.forms[column] = shape[1:], np.result_type(before, dtype)
        if table is not None:
            self.starts.append(self.total)
            self.counts.append(len(table["places"]))
            for column, rows in table.items():
                self.parts[column].append(rows)
        self.total += forms["places"][0][0]

    def _joined(self, column: str) -> Array:
        shape, dtype = self.forms[column]
        parts, end = self.parts[column], sum(self.counts)
        result = np.empty((end, *shape), dtype)
        while parts:
            rows = parts.pop()
            result[end - len(rows) : end] = rows
            end -= len(rows)
        return result

    def even_share(self, comm: Communicator) -> tuple[Ranges, Table]:
        """This rank's range of the rows, in file order. Collective."""
        ranges = Ranges.even(comm, self.total)
        if comm.size == 1:
            return ranges, {column: self._joined(column) for column in self.forms}
        ids = spans(np.array(self.starts, np.int64), np.array(self.counts, np.int64))
        move = to_ranges(comm, ids, self.total)
        return ranges, {column: move(self._joined(column)) for column in self.forms}


def deal(
    comm: Communicator, pieces: Iterable[Piece]
) -> tuple[Facts, dict[str, tuple[Ranges, Table]]]:
    """The facts, and an even share of each table that has rows. Collective.

    Only rank 0's pieces count.
    """
    facts = Facts()
    piles: dict[str, _Pile] = defaultdict(_Pile)
    batches, turn = _batches(pieces, facts), 0
    while True:
        batch = next(batches, {})
        forms = comm.broadcast(
            {
                name: {column: (rows.shape, rows.dtype.str) for column, rows in table.items()}
                for name, table in batch.items()
            }
        )
        if not forms:
            break
        turn = (turn + 1) % comm.size
        if turn:
            if comm.rank == turn:
                batch = {
                    name: {column: np.empty(*form) for column, form in table.items()}
                    for name, table in forms.items()
                }
            arrays = [rows for table in batch.values() for rows in table.values()]
            sends = [(turn, np.ascontiguousarray(rows)) for rows in arrays if comm.is_root]
            comm.sendrecv(sends, [(0, rows) for rows in arrays if not comm.is_root])
        for name, table in forms.items():
            piles[name].add(table, batch[name] if comm.rank == turn else None)
    return comm.broadcast(facts), {name: pile.even_share(comm) for name, pile in piles.items()}
