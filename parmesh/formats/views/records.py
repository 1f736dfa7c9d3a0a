"""The lines of a view: for each piece of a cell its x, y and z, then its values step by step.

Text is handled as words (see `text.printing`), a word per node and axis or step.
"""

from collections.abc import Callable, Iterator

import numpy as np

from parmesh.arrays import Array, chunks, sort_with_order, starts_of, take
from parmesh.fields.blocks import NODES
from parmesh.formats.text.printing import REAL_WIDTH, joined, words
from parmesh.formats.views.spool import Kept, Spool
from parmesh.formats.views.views import Values, View, Zone
from parmesh.mesh.frames import to_cartesian
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import windows
from parmesh.parallel.sort import positions

# About how much text the ranks make together before rank 0 writes it.
WINDOW_BYTES = 1 << 21

# For a type and a slice of its written cells: (cells, nodes of a cell or 1, steps) words.
Source = Callable[[str, slice], Array]


def coordinate_words(zone: Zone) -> Array:
    """(nodes of the zone, 3) words. Not collective."""
    coords, points = zone.mesh.nodes.coords, zone.rows[NODES]
    frame, axes = zone.mesh._header.frame, zone.mesh._header.axes
    table = np.full((len(points), 3), b"0 ", f"S{REAL_WIDTH + 1}")
    for rows in chunks(len(points)):
        for axis, values in enumerate(to_cartesian(coords[points[rows]], frame, axes).T):
            table[rows, axis] = joined([values], end=b" ")
    return table


def _word_bytes(view: View) -> int:
    return sum(2 if name is None else REAL_WIDTH + 1 for name in view.places)


def _value_words(view: View, steps: list[Kept], rows: slice) -> Array:
    """Some rows of every step, with the steps in place of the components as last axis."""
    values = np.stack([step[rows] for step in steps], axis=-2)
    text = dict(zip(view.components, words(values.reshape(-1, values.shape[-1])).T, strict=True))
    places = [b"0" if name is None else text[name] for name in view.places]
    return joined(places, end=b" ").reshape(values.shape[:-1])


class Records:
    """The lines of one view. Making one is collective."""

    def __init__(self, values: Values, steps: int, coordinates: Array, spool: Spool) -> None:
        self._values, self._zone, self._coordinates = values, values.zone, coordinates
        self._node_bytes = steps * _word_bytes(values.view) + 3 * coordinates.itemsize
        # By type, the zone's cells that have values, and their number over all ranks.
        self.written = {kind: np.flatnonzero(count) for kind, count in values.covered.items()}
        counts = np.array([len(rows) for rows in self.written.values()], np.int64)
        self.totals = dict(
            zip(self.written, self._zone.mesh._comm.sum(counts).tolist(), strict=True)
        )
        self._source = (
            self._by_node(steps, spool) if NODES in values.steps else self._by_cell(spool)
        )

    def _nodes(self, kind: str, cells: slice) -> Array:
        return take(self._zone.blocks[kind], self.written[kind][cells])

    def _by_node(self, steps: int, spool: Spool) -> Source:
        """Format each node once, however many cells it has."""
        view, kept, points = self._values.view, self._values.steps[NODES], len(self._coordinates)
        parts = chunks(points, max(1, WINDOW_BYTES // self._node_bytes))
        text = (_value_words(view, kept, rows) for rows in parts)
        rows_of = spool.table(text, (points, steps), np.dtype(f"S{_word_bytes(view)}"))
        return lambda kind, cells: rows_of(self._nodes(kind, cells))

    def _by_cell(self, spool: Spool) -> Source:
        """Keep the rows of the written cells, and format a few at a time."""
        view, steps = self._values.view, dict(self._values.steps)
        for kind, rows in self.written.items():
            if len(rows) < len(self._zone.ids[kind]):
                steps[kind] = [spool.keep(take(step[:], rows)) for step in steps[kind]]

        def source(kind: str, cells: slice) -> Array:
            text = _value_words(view, steps[kind], cells)
            return text if text.ndim == 3 else text[:, None]

        return source

    def lines(self, kind: str) -> Iterator[bytes]:
        """Yield on rank 0 the lines of one type's cells, in global order. Collective."""
        mesh, pieces, total = self._zone.mesh, self._values.tilings[kind].pieces, self.totals[kind]
        comm, places = mesh._comm, self._zone.ids[kind][self.written[kind]]
        size = max(1, WINDOW_BYTES // (pieces.size * self._node_bytes))
        if size < total < mesh.cells.totals[kind]:
            places = positions(comm, places)
        for start, stop in windows(total, size):
            ends = np.searchsorted(places, (start, stop)) if size < total else (0, len(places))
            cells = slice(*ends)
            text = self._text(kind, cells, pieces)
            if comm.size > 1:
                text = _merged(comm, places[cells], text, stop - start)
            yield text.tobytes().translate(None, b"\0")

    def _text(self, kind: str, cells: slice, pieces: Array) -> Array:
        """(cells, pieces, bytes of a line)."""
        points = self._coordinates.take(self._nodes(kind, cells), axis=0)
        halves = [_by_piece(each, pieces) for each in (points, self._source(kind, cells))]
        text = np.concatenate(halves, axis=2)
        text[:, :, -1] = ord("\n")
        return text


def _merged(comm: Communicator, keys: Array, rows: Array, total: int) -> Array:
    """On rank 0, the `total` rows of all ranks by ascending key; none elsewhere. Collective."""
    mine = [keys.astype(np.int64), rows]
    merged = [np.empty((total * comm.is_root, *each.shape[1:]), each.dtype) for each in mine]
    starts = starts_of(comm.allgather([len(keys)])[:, 0])
    senders = np.flatnonzero(np.diff(starts)).tolist() if comm.is_root else []
    comm.sendrecv(
        [(0, each) for each in mine if len(each)],
        [(rank, each[starts[rank] : starts[rank + 1]]) for rank in senders for each in merged],
    )
    return take(merged[1], sort_with_order(merged[0])[1])


def _by_piece(text: Array, pieces: Array) -> Array:
    """(cells, nodes, n) words as (cells, pieces, bytes), with a piece's nodes running fastest."""
    cells, nodes, count = text.shape
    # Where a cell has one word for all its nodes, that word is repeated.
    columns = (pieces[:, None] % nodes * count + np.arange(count)[:, None]).reshape(len(pieces), -1)
    by_piece: Array = text.reshape(cells, nodes * count).take(columns, axis=1)
    return by_piece.view(np.uint8)
