"""Parsing the piles of a save file. Not collective."""

from collections.abc import Callable, Iterator
from itertools import count, pairwise

import numpy as np

from parmesh.arrays import Array
from parmesh.formats.gibi import source as gibi
from parmesh.formats.gibi.objects import Objects
from parmesh.formats.gibi.source import SAVE_AGAIN, Pile, Source
from parmesh.formats.text.pieces import (
    About,
    Alarm,
    GroupName,
    Members,
    NodeRows,
    NotCarried,
    Piece,
)
from parmesh.formats.text.stream import decode

# The table in which Salome's tools keep names of more than eight characters.
_LONG_NAMES = b"MED_MAIL"

# The piles whose names matter. In others, a name's number need not be an object's.
_PILES_WITH_NAMES = (gibi.OLD_POINTS, gibi.MESHES, gibi.TABLES, gibi.POINTS)

# The piles of logicals, reals, integers and words. One without a name is part of another object.
_SCALAR_PILES = (24, 25, 26, gibi.WORDS)
_FIELDS = {2: "fields at nodes", 39: "fields on cells"}
_CONTENTS = {gibi.TABLES: "tables", **_FIELDS}

Names = list[tuple[bytes, int]]


def _not_carried(pile: Pile) -> NotCarried:
    contents = _CONTENTS.get(pile.number, "objects")
    return NotCarried(f"the {contents} of pile {pile.number}", pile.number in _FIELDS)


class _ReferenceBounds:
    """The lowest and the highest number that refers to a point or a row, and where each stands."""

    def __init__(self) -> None:
        self._bounds: list[tuple[int, int]] = []

    def add(self, rows: Array, places: Array | int) -> None:
        for at in (int(rows.argmin()), int(rows.argmax())):
            place = places if isinstance(places, int) else places[at // rows.shape[1]]
            self._bounds.append((int(rows.flat[at]), int(place)))
        self._bounds = [min(self._bounds), max(self._bounds)]

    def outside(self, total: int) -> list[tuple[int, int]]:
        """Return the pairs (number, place) whose number is not from 1 to `total`."""
        return [(number, place) for number, place in self._bounds if not 1 <= number <= total]


class Parser:
    """A parser that yields the nodes, cells and groups of a save file.

    Cells refer to points, which come later in the file. Points refer to rows of coordinates, which
    come last. So that no rank need hold either list, both are yielded as nodes. First come
    `point_count` points, whose one coordinate is the number of their row, and then come the rows.
    """

    def __init__(self) -> None:
        self.point_count = 0
        self._cells_refer_to_rows = False
        self._points = self._rows = 0
        self._point_references, self._row_references = _ReferenceBounds(), _ReferenceBounds()
        self._node_groups = count()
        # A word's number, and the pile and number of the object that it names.
        self._long_names: list[tuple[int, int, int]] = []
        self._words: list[bytes] = []

    def parse(self, source: Source) -> Iterator[Piece]:
        """Yield the pieces of the first save in a file."""
        self._source, self._objects = source, Objects(source)
        readers: dict[int, Callable[[Pile, Names], Iterator[Piece] | None]] = {
            gibi.OLD_POINTS: self._read_old_points,
            gibi.MESHES: self._read_meshes,
            gibi.TABLES: self._read_tables,
            gibi.WORDS: self._read_words,
            gibi.POINTS: self._read_points,
            gibi.COORDINATES: self._read_coordinates,
        }
        seen = set()
        yield About(
            dimension=source.dimension,
            place_unit="byte" if source.stream.binary else "line",
            merge="nodes",
        )
        while pile := source.next_pile():
            if pile.number in seen and pile.number in (gibi.MESHES, gibi.POINTS):
                yield Alarm(f"pile {pile.number} is repeated; only the first one is read")
            elif pile.number in readers and pile.number not in seen and pile.objects:
                seen.add(pile.number)
                names = self._names(pile)
                yield from readers[pile.number](pile, names) or ()
                others = pile.number in (gibi.TABLES, gibi.WORDS)
                if others and any(name != _LONG_NAMES for name, _ in names):
                    yield _not_carried(pile)
            elif pile.objects and (pile.named or pile.number not in _SCALAR_PILES):
                yield _not_carried(pile)
        if gibi.MESHES not in seen:
            cause = "the save ends here, and holds no mesh object (pile 1)"
            raise source.stream.fault(cause, "name a MAILLAGE object in the call to SAUV")
        yield from self._finish()

    def _finish(self) -> Iterator[Piece]:
        source, stream = self._source, self._source.stream
        if not self._rows:
            raise stream.fault("the save ends here, and holds no coordinates (pile 33)", SAVE_AGAIN)
        yield from self._give_long_names()
        for number, place in self._point_references.outside(self._points):
            cause = f"point {number} is not defined: the file has {self._points} points"
            raise stream.fault(cause, SAVE_AGAIN, place)
        for number, place in self._row_references.outside(self._rows):
            cause = f"node {number} is not defined: the file has coordinates for {self._rows}"
            raise stream.fault(cause, SAVE_AGAIN, place)
        yield from self._objects.groups()
        if source.error_level > 0:
            yield Alarm(f"Cast3M had met an error (level {source.error_level}) when it saved this")
        if source.has_another_save():
            yield Alarm("the file holds several saves; only the first one is read")

    def _names(self, pile: Pile) -> Names:
        names = self._source.names(pile.named)
        numbers = self._source.integers(pile.named, f"named objects of pile {pile.number}")
        pairs = list(zip(names, numbers, strict=True))
        for name, number in pairs:
            if not 1 <= number <= pile.objects and pile.number in _PILES_WITH_NAMES:
                cause = f"{decode(name)} names object {number}, which is not defined"
                raise self._source.stream.fault(cause, SAVE_AGAIN)
        return pairs

    def _read_meshes(self, pile: Pile, names: Names) -> Iterator[Piece]:
        for cells in self._objects.read(pile.objects, names):
            self._point_references.add(cells.nodes, cells.places)
            yield cells

    def _name_points(self, names: Names) -> Iterator[Piece]:
        place = self._source.stream.place
        for name, number in names:
            group = next(self._node_groups)
            self._point_references.add(np.array([[number]]), place)
            yield Members("node", group, np.array([number]), place)
            if name:
                yield GroupName("node", group, decode(name))

    def _read_old_points(self, pile: Pile, names: Names) -> Iterator[Piece]:
        self._cells_refer_to_rows = True
        yield from self._name_points(names)
        yield from self._coordinates(pile.objects * (self._source.dimension + 1))

    def _read_points(self, pile: Pile, names: Names) -> Iterator[Piece]:
        source = self._source
        (total,) = source.integers(1, "counts of points")
        if self._cells_refer_to_rows:
            yield from self._name_rows(names, total)
            return
        if self._rows:
            raise source.stream.fault("the points come after their coordinates", SAVE_AGAIN)
        yield from self._name_points(names)
        for rows, places in source.rows(total, 1, "points"):
            self._row_references.add(rows, places)
            keys = self.point_count + 1 + np.arange(len(rows))
            self.point_count += len(rows)
            yield NodeRows(keys, rows.astype(np.float64), places)

    def _name_rows(self, names: Names, total: int) -> Iterator[Piece]:
        """Read the points of a file with pile 0, where they only serve to give names to rows."""
        done = 0
        for rows, _ in self._source.rows(total, 1, "points"):
            here = [(name, at - done - 1) for name, at in names if done < at <= done + len(rows)]
            yield from self._name_points([(name, int(rows[at, 0])) for name, at in here])
            done += len(rows)

    def _read_coordinates(self, pile: Pile, names: Names) -> Iterator[Piece]:
        """As in Cast3M, the first configuration that is not empty places the nodes."""
        for _ in range(pile.objects):
            if self._rows:
                yield NotCarried("the later configurations of pile 33")
                return
            yield from self._coordinates(*self._source.integers(1, "counts of coordinates"))

    def _coordinates(self, total: int) -> Iterator[Piece]:
        """Read `total` reals, which are the coordinates and a density for each node."""
        source, columns = self._source, self._source.dimension + 1
        if self._rows or total % columns:
            cause = f"{total} reals do not make nodes of {columns}"
            raise source.stream.fault("coordinates come twice" if self._rows else cause, SAVE_AGAIN)
        for rows, places in source.rows(total // columns, columns, "nodes", real=True):
            coords = rows[:, :-1]
            for row in np.flatnonzero(~np.isfinite(coords).all(axis=1))[:1].tolist():
                cause = f"node {self._rows + row + 1} has a coordinate that is not finite"
                raise source.stream.fault(cause, SAVE_AGAIN, int(places[row]))
            yield NodeRows(self.point_count + self._rows + 1 + np.arange(len(rows)), coords, places)
            self._rows += len(rows)
        self._points = self.point_count or self._rows

    def _read_tables(self, pile: Pile, names: Names) -> None:
        """Each entry of a table is the pile and number of its key, then of its value."""
        source, wanted = self._source, dict(names).get(_LONG_NAMES, 0)
        for number in range(1, wanted + 1):
            (total,) = source.integers(1, f"counts of table {number}")
            for rows, _ in source.rows(total // 4, 4, f"entries of table {number}"):
                if number == wanted:
                    self._long_names += map(tuple, rows[rows[:, 0] == gibi.WORDS, 1:].tolist())

    def _read_words(self, pile: Pile, names: Names) -> None:
        if not self._long_names:
            return
        source = self._source
        length, total = source.integers(2, "counts of words")
        source.stream.check_count(length, 1, "characters")
        text = b"".join(source.run(min(gibi.RUN, length - at)) for at in range(0, length, gibi.RUN))
        ends = source.integers(total, "ends of words")
        self._words = [text[start:end].strip() for start, end in pairwise([0, *ends])]

    def _give_long_names(self) -> Iterator[Piece]:
        for word, pile, number in self._long_names:
            no_object = pile == gibi.MESHES and not 1 <= number <= self._objects.count
            if no_object or not 1 <= word <= len(self._words):
                yield Alarm("some entries of the table of long names, MED_MAIL, refer to nothing")
            elif pile == gibi.MESHES:
                self._objects.add_long_name(self._words[word - 1], number)
            elif pile == gibi.POINTS:
                yield from self._name_points([(self._words[word - 1], number)])
