"""One step of a field, from the sections that rank 0 parses to even ranges on all ranks.

Rank 0 sends its rows on a batch at a time, so no rank holds the whole step.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from parmesh.arrays import Array, distinct, starts_of
from parmesh.fields.blocks import NODES, Block, Blocks
from parmesh.fields.info import FieldInfo
from parmesh.formats.med.field_entry import Entry
from parmesh.formats.text.cursor import Cursor
from parmesh.formats.text.scattering import BATCH_BYTES
from parmesh.formats.text.stream import fault
from parmesh.formats.text_fields.catalogue import MEND_RESULTS, Catalogue, Section, Values
from parmesh.formats.text_fields.numbering import Numbering
from parmesh.mesh.cell_types import CELL_TYPES, CellType
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Route
from parmesh.parallel.ranges import Ranges

# Given a cell type and how many points an element has values at, the point at each of our nodes,
# or at each of its corners only. It is None if no such element has so many points.
PointOrder = Callable[[CellType, int], list[int] | None]

_NOWHERE = 2**63 - 1
_NO_ROWS = np.zeros(0, np.int64)


def _batches(pieces: Iterable[Values]) -> Iterator[Values]:
    """The pieces joined by shape, with about `BATCH_BYTES` waiting at most."""
    waiting: dict[tuple[int, ...], list[Values]] = defaultdict(list)
    size = 0

    def joined() -> Iterator[Values]:
        while waiting:
            same = waiting.pop(next(iter(waiting)))
            yield Values(*map(np.concatenate, zip(*same, strict=True)))

    for piece in pieces:
        waiting[piece.values.shape[1:]].append(piece)
        size += sum(array.nbytes for array in piece)
        if size >= BATCH_BYTES:
            yield from joined()
            size = 0
    yield from joined()


class _Table:
    """This rank's range of the nodes, or of the cells of one type, while a step fills it."""

    def __init__(self, ranges: Ranges, points: int, info: FieldInfo) -> None:
        width = len(info.components) * (1 + info.is_complex)
        self.ranges, self._info = ranges, info
        self._values = np.full((ranges.count, points, width), np.nan)
        self._filled = np.zeros((ranges.count, width), bool)

    def fill(self, rows: Array, columns: Array, new: Array, has_gaps: bool) -> Array:
        """Put in (rows, points, columns) values, and return the mask of rows that contradict."""
        if (np.diff(columns) == 1).all():
            span = slice(columns[0], columns[-1] + 1)
            return self._fill(self._values[..., span], self._filled[:, span], rows, new, has_gaps)
        each = (self.fill(rows, columns[[n]], new[..., [n]], has_gaps) for n in range(len(columns)))
        clash: Array = np.any(list(each), axis=0)
        return clash

    @staticmethod
    def _fill(values: Array, filled: Array, rows: Array, new: Array, has_gaps: bool) -> Array:
        def differ(some: Array | slice) -> Array:
            old = values[rows[some]]
            mask: Array = (old != new[some]) & ~(np.isnan(old) & np.isnan(new[some]))
            return mask

        clash, known = np.zeros(len(rows), bool), filled[rows]
        if len(again := np.flatnonzero(known.any(axis=1))):
            clash[again] = (differ(again) & known[again, None]).any(axis=(1, 2))
        values[rows] = new
        filled[rows] = ~np.isnan(new).all(axis=1) if has_gaps else True
        if not (rows[1:] > rows[:-1]).all():
            clash |= differ(slice(None)).any(axis=(1, 2))
        return clash

    def block(self) -> Block:
        """The values as a field has them."""
        values, defined = self._values, self._filled
        if self._info.is_complex:
            values, defined = values.view(complex), defined[:, 0::2] | defined[:, 1::2]
        return Block(values if self._info.location == "cell_nodes" else values[:, 0], defined)


@dataclass
class Loader:
    """Reads the steps of one file's catalogue."""

    comm: Communicator
    path: str
    catalogue: Catalogue
    # Only rank 0 has one.
    cursor: Cursor | None
    numbering: Numbering
    point_order: PointOrder
    # Loading adds to these, alike on every rank, once for each field and cause.
    alarms: list[str]
    _said: set[tuple[bytes, str]] = field(default_factory=set)
    # What rank 0 has noticed in the present step: the first place and the text, by cause.
    _noticed: dict[str, tuple[int, str]] = field(default_factory=dict)

    def blocks(self, entry: Entry, order: int) -> Blocks:
        """Collective: each rank gets its even range of the nodes, or of each cell type."""
        comm, info, clash = self.comm, entry.info, _NOWHERE
        side = "node" if info.location == "nodes" else "cell"
        if info.location == "cell_nodes" and self.catalogue.turns_cells:
            self.numbering.include_aliases()
        tables = {
            key: _Table(Ranges.even(comm, total), self._points(info, key), info)
            for key, total in self.numbering.totals.items()
            if (key == NODES) == (side == "node")
        }
        self._noticed.clear()
        batches = self._read(entry, order)
        while True:
            section, batch = next(batches, (None, None))
            form = None
            if section and batch:
                width = batch.values.shape[2]
                form = section.columns or tuple(range(width)), section.has_gaps
            if (form := comm.broadcast(form)) is None:
                break
            columns, has_gaps = np.array(form[0]), form[1]
            found = self.numbering.find(side, batch.keys if batch else _NO_ROWS)
            by_key = dict(self._sorted(info, tables, batch, *found)) if batch else {}
            for key in comm.broadcast(list(by_key)):
                table, nothing = tables[key], np.zeros((0, self._points(info, key), len(columns)))
                ids, places, values = by_key.get(key, (_NO_ROWS, _NO_ROWS, nothing))
                route = Route.by_id(comm, table.ranges, ids)
                rows = route.send(ids) - table.ranges.start
                wrong = table.fill(rows, columns, route.send(values), has_gaps)
                clash = min(clash, int(route.send(places)[wrong].min(initial=_NOWHERE)))
        if (clash := comm.min(clash)) < _NOWHERE:
            text = f"gives a {side} different values in one step; the last ones are kept"
            self._noticed["clash"] = clash, text
        for cause, (place, text) in comm.broadcast(self._noticed).items():
            if (entry.name, cause) not in self._said:
                self._said.add((entry.name, cause))
                self.alarms.append(f"{self.path}: {self._unit} {place}: field {info.name} {text}")
        return {key: table.block() for key, table in tables.items()}

    @property
    def _unit(self) -> str:
        return "byte" if self.catalogue.binary else "line"

    @staticmethod
    def _points(info: FieldInfo, key: str) -> int:
        return CELL_TYPES[key].nodes if info.location == "cell_nodes" else 1

    def _read(self, entry: Entry, order: int) -> Iterator[tuple[Section, Values]]:
        """The step's batches on rank 0, and nothing elsewhere."""
        if self.cursor:
            for section in self.catalogue.sections[entry.name, order]:
                stream = self.cursor.stream_at(section.start, self.catalogue.binary)
                kept = slice(len(section.columns) if section.columns else None)
                for batch in _batches(section.parse(stream)):
                    yield section, batch._replace(values=batch.values[..., kept])

    def _sorted(
        self, info: FieldInfo, tables: dict[str, _Table], batch: Values, ids: Array, orders: Array
    ) -> Iterator[tuple[str, Values]]:
        """A batch by cell type, with ids in that type for keys, and points in our order."""
        for row in np.flatnonzero(ids < 0)[:1].tolist():
            self._unknown(info, int(batch.keys[row]), int(batch.places[row]))
        starts = starts_of([table.ranges.total for table in tables.values()]).tolist()
        for key, first, stop in zip(tables, starts, starts[1:], strict=False):
            inside = (ids >= first) & (ids < stop)
            if inside.any():
                rows = slice(None) if inside.all() else np.flatnonzero(inside)
                some = Values(*(array[rows] for array in batch))
                values = some.values
                if info.location == "cell_nodes":
                    values = self._at_our_nodes(info, CELL_TYPES[key], some, orders[rows])
                yield key, Values(ids[rows] - first, some.places.astype(np.int64), values)

    def _unknown(self, info: FieldInfo, number: int, place: int) -> None:
        what = "node" if info.location == "nodes" else "element"
        text = f"has values for {what} {number}, which is not in the mesh"
        if not self.catalogue.has_mesh:
            advice = "read the mesh that it was made on"
            raise fault(self.path, place, f"field {info.name} {text}", advice, self._unit)
        self._noticed.setdefault("unknown", (place, f"{text}; all such values are left out"))

    def _at_our_nodes(self, info: FieldInfo, cell: CellType, rows: Values, orders: Array) -> Array:
        """(rows, nodes of the cell, reals) from values at the points that the file has."""
        points, place = rows.values.shape[1], int(rows.places[0])
        columns = [0] * cell.nodes if points == 1 else self.point_order(cell, points)
        has = f"has values at {points} points of element {rows.keys[0]}, a {cell.name}"
        if not columns:
            raise fault(self.path, place, f"field {info.name} {has}", MEND_RESULTS, self._unit)
        values: Array = rows.values[:, columns]
        if len(columns) < cell.nodes:
            with np.errstate(all="ignore"):
                means = [values[:, corners].mean(axis=1) for corners in cell.supports]
            values = np.stack(means, axis=1)
            text = f"{has}; such cells get values at their other nodes from those at their corners"
            self._noticed.setdefault("corners", (place, text))
        elif points > cell.nodes:
            text = f"{has}; only the values at the nodes of such cells are kept"
            self._noticed.setdefault("points", (place, text))
        for index in distinct(orders[orders > 0]).tolist():
            turned = orders == index
            values[turned] = values[turned][:, self.numbering.orders[index]]
        return values
