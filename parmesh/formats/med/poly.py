"""Polygons and polyhedra in a MED file: a flat list of nodes, and offsets that count from 1."""

from collections.abc import Callable

import numpy as np

from parmesh.arrays import Array, index_type
from parmesh.errors import InputError
from parmesh.formats.hdf5.sink import Sink, integer_type
from parmesh.formats.med import tables
from parmesh.formats.med.entities import Table
from parmesh.formats.med.hdf import Column, decode
from parmesh.formats.med.source import Source
from parmesh.mesh.blocks import from_levels, levels_of
from parmesh.mesh.poly import PolyBlock, Polyhedra
from parmesh.parallel.ranges import Ranges

_AGAIN = "export the mesh again"


def read_poly(source: Source, kind: str, table: Table, ranges: Ranges, nodes: int) -> PolyBlock:
    """Collective: each rank gets its range of a table's cells, in a mesh of `nodes` nodes."""
    assert table.values is not None
    levels: list[Array] = []
    starts: list[int] = []

    def place(depth: int, row: int) -> str:
        """The cell or the face that is this rank's `row` at one of the levels."""
        if not depth:
            return f"{kind} cell {starts[0] + row + 1}"
        cell = int(np.searchsorted(levels[0], row, side="right")) - 1
        return f"face {row - int(levels[0][cell]) + 1} of {place(0, cell)}"

    targets = [*(column.length - 1 for column in table.offsets[1:]), table.values.length]
    for depth, (column, total) in enumerate(zip(table.offsets, targets, strict=True)):
        starts.append(ranges.start)
        what = "nodes" if column is table.offsets[-1] else "faces"
        offsets, ranges = _offsets(source, column, ranges, total, what, place, depth)
        levels.append(offsets)
    if kind == "POLYGON2" and (odd := np.diff(levels[0]) % 2 == 1).any():
        row = int(odd.argmax())
        raise _fault(
            source,
            table.offsets[0],
            f"{place(0, row)} has {levels[0][row + 1] - levels[0][row]} nodes, but needs an even "
            "number: its corners and the middles of its edges",
        )
    ids = np.empty(ranges.count, index_type(nodes))
    for rows, piece in source.pieces(table.values, ranges):
        if piece.min() < 1 or piece.max() > nodes:
            at = int(((piece < 1) | (piece > nodes)).argmax())
            row = int(np.searchsorted(levels[-1], rows.start + at, side="right")) - 1
            raise _fault(
                source,
                table.values,
                f"{place(len(levels) - 1, row)} has node index {piece[at, 0]}, out of the range "
                f"1 to {nodes}",
            )
        np.subtract(piece[:, 0], 1, out=ids[rows], casting="unsafe")
    return from_levels(levels, ids)


def _fault(source: Source, column: Column, cause: str) -> InputError:
    return InputError(f"{source.path}: {decode(column.path)}: {cause}; {_AGAIN}")


def _offsets(
    source: Source,
    column: Column,
    ranges: Ranges,
    total: int,
    what: str,
    place: Callable[[int, int], str],
    depth: int,
) -> tuple[Array, Ranges]:
    """The offsets of this rank's rows, from 0, and the ranges of the `total` entries in them."""
    comm = source.comm
    # A rank reads where its rows end, and learns where they start from the ranks before it.
    wanted = Ranges(np.concatenate([[0], ranges.bounds[1:] + 1]), comm.rank)
    offsets = np.ones(ranges.count + 1, index_type(total + 1))
    skipped = len(offsets) - wanted.count
    for rows, piece in source.pieces(column, wanted):
        first = rows.start + skipped
        if not first and piece[0, 0] != 1:
            raise _fault(source, column, f"bad offsets: the first is {piece[0, 0]}, and must be 1")
        if piece.min() < 1 or piece.max() > total + 1:
            at = int(((piece < 1) | (piece > total + 1)).argmax())
            raise _fault(
                source,
                column,
                f"bad offsets: {place(depth, first + at - 1)} ends at {piece[at, 0]}, out of the "
                f"range 1 to {total + 1} that the file's {total} {what} allow",
            )
        offsets[first : first + len(piece)] = piece[:, 0]
    ends = comm.allgather([int(offsets[-1]) if wanted.count else 0])[:, 0]
    # The ranks without rows end where the last rank with rows before them does.
    ends = ends[np.maximum.accumulate(np.arange(comm.size) * (ends > 0))]
    bounds = np.concatenate([[1], ends]) - 1
    offsets[0] = bounds[comm.rank] + 1
    with comm.sharing_errors(source.path):
        if (empty := offsets[1:] <= offsets[:-1]).any():
            row = int(empty.argmax())
            raise _fault(
                source,
                column,
                f"bad offsets: {place(depth, row)} starts at {offsets[row]} and ends at "
                f"{offsets[row + 1]}, so it has no {what}",
            )
    if bounds[-1] != total:
        raise _fault(
            source,
            column,
            f"bad offsets: the last is {bounds[-1] + 1}, and must be {total + 1} for the file's "
            f"{total} {what}",
        )
    offsets -= offsets[0]
    return offsets, Ranges(bounds, comm.rank)


def hexagonal_prisms(nodes: Array) -> Polyhedra:
    """MED's OCTA12 cells, given as (cells, 12) nodes, as polyhedra. Not collective."""
    faces = tables.HEXAGONAL_PRISM
    sizes = np.tile([len(face) for face in faces], len(nodes))
    return Polyhedra(
        np.arange(len(nodes) + 1) * len(faces),
        np.concatenate([[0], np.cumsum(sizes)]),
        nodes[:, np.concatenate(faces)].ravel(),
    )


def write_poly(sink: Sink, group: bytes, ranges: Ranges, block: PolyBlock, nodes: int) -> None:
    """Collective: each rank passes its range of the cells, which go into the HDF5 `group`."""
    comm, levels = sink.comm, levels_of(block)

    def write(name: bytes, rows: Ranges, values: Array, shift: int, highest: int) -> None:
        stored = integer_type(highest)
        about = {"CGT": 1, "NBR": rows.total}
        sink.array(group + name, rows, values, about, lambda piece: piece.astype(stored) + shift)

    for name, offsets in zip((b"/IFN", b"/INN")[-len(levels) :], levels, strict=True):
        entries = Ranges.of_counts(comm, int(offsets[-1]))
        # The last rank also writes where the last row ends.
        rows = Ranges(np.append(ranges.bounds[:-1], ranges.total + 1), comm.rank)
        write(name, rows, offsets[: rows.count], entries.start + 1, entries.total + 1)
        ranges = entries
    write(b"/NOD", ranges, block.nodes, 1, nodes)
