"""A MED file into slabs."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from parmesh.arrays import Array, chunks, index_type
from parmesh.errors import InputError
from parmesh.formats.med import tables
from parmesh.formats.med.entities import Stack, Table
from parmesh.formats.med.equivalences import read_equivalences
from parmesh.formats.med.families import resolve
from parmesh.formats.med.hdf import Column, decode
from parmesh.formats.med.layout import Layout, read_layout
from parmesh.formats.med.poly import hexagonal_prisms, read_poly
from parmesh.formats.med.source import Source, open_source
from parmesh.formats.request import Request
from parmesh.mesh.blocks import B, Block, join_blocks
from parmesh.mesh.frames import CARTESIAN, to_cartesian
from parmesh.mesh.groups import Families
from parmesh.mesh.slab import NO_NUMBER, Header, Share, Slab, Tags, first_ids
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.ranges import Ranges


def read_slab(comm: Communicator, request: Request) -> Slab:
    """This rank's share of the requested mesh. Collective."""
    with open_source(comm, request.path, request.io) as source:
        slab = slab_from(source, source.inspect(lambda top: read_layout(top, request.name)))
    if structural := slab.header.structural:
        from parmesh.formats.med.structural import require_sound

        require_sound(comm, request.path, structural, slab.nodes.ranges.total)
    return slab


def slab_from(source: Source, layout: Layout) -> Slab:
    """This rank's share of a mesh in an open file. Collective."""
    comm = source.comm
    header = Header(source.path, "med", layout.name, layout.title, axes=layout.axes)
    header.frame, header.comment = layout.frame, layout.comment
    header.alarms += [f"{source.path}: {alarm}" for alarm in layout.alarms]
    header.not_carried += layout.not_carried
    header.log = _log(source, layout)
    header.equivalences = read_equivalences(source, layout.equivalences, header.not_carried)
    if layout.structural:
        from parmesh.formats.med.structural import read_structural

        header.structural = read_structural(source, layout.structural)
    header.node_families, (node_tags,) = _tags(source, layout, header, "node")
    header.cell_families, cell_tags = _tags(source, layout, header, "cell")
    coords = _stacked(comm, layout.nodes, partial(_coordinates, source, layout))
    if layout.grid and layout.grid.ticks and layout.frame != CARTESIAN:
        coords = to_cartesian(coords, layout.frame, layout.axes)
        header.frame = CARTESIAN
        header.axes = tuple((name, layout.axes[0][1]) for name in "XYZ"[: coords.shape[1]])
    cells = {}
    for (kind, stack), tags in zip(layout.cells.items(), cell_tags, strict=True):
        nodes = _stacked(comm, stack, partial(_connectivity, source, layout, kind))
        cells[kind] = Share(Ranges.even(comm, stack.count), nodes, tags)
    return Slab(header, Share(Ranges.even(comm, layout.nodes.count), coords, node_tags), cells)


def _stacked(comm: Communicator, stack: Stack, read: Callable[[Table, Ranges], B]) -> B:
    """This rank's even share of a stack's rows, given how to `read` a range of one table."""
    bounds = Ranges.even(comm, stack.count).bounds
    rows = [
        read(table, Ranges(np.clip(bounds - first, 0, table.count), comm.rank))
        for first, table in stack.starts()
    ]
    return rows[0] if len(rows) == 1 else join_blocks(rows)


def _pieces(
    source: Source, layout: Layout, table: Table, ranges: Ranges
) -> Iterator[tuple[slice, Array]]:
    """Coordinates or connectivity as the file stores them, or as it would if it were no grid."""
    if table.values:
        yield from source.pieces(table.values, ranges, table.components)
    elif grid := layout.grid:
        for rows in chunks(ranges.count):
            ids = ranges.start + np.arange(rows.start, rows.stop, dtype=np.int64)
            is_nodes = table.entity == "NOE"
            yield (
                rows,
                grid.coordinates(ids, table.components) if is_nodes else grid.connectivity(ids),
            )


def _coordinates(source: Source, layout: Layout, table: Table, ranges: Ranges) -> Array:
    coords = np.empty((ranges.count, table.components))
    for rows, piece in _pieces(source, layout, table, ranges):
        coords[rows] = piece
        if not np.isfinite(coords[rows]).all():
            row = rows.start + int(np.isfinite(coords[rows]).all(axis=1).argmin())
            raise InputError(
                f"{source.path}: node {ranges.start + row + 1} has a coordinate that is not "
                f"finite, {tuple(coords[row].tolist())}; mend it in the mesher and export again"
            )
    return coords


def _connectivity(source: Source, layout: Layout, kind: str, table: Table, ranges: Ranges) -> Block:
    node_count = layout.nodes.count
    if table.offsets:
        return read_poly(source, kind, table, ranges, node_count)
    nodes = np.empty((ranges.count, table.components), index_type(node_count))
    for rows, piece in _pieces(source, layout, table, ranges):
        if piece.min() < 1 or piece.max() > node_count:
            row, column = np.argwhere((piece < 1) | (piece > node_count))[0]
            raise InputError(
                f"{source.path}: {kind} cell {ranges.start + rows.start + row + 1} has node index "
                f"{piece[row, column]}, out of the range 1 to {node_count}; export the mesh again"
            )
        for ours, theirs in enumerate(tables.columns(kind) or range(table.components)):
            np.subtract(piece[:, theirs], 1, out=nodes[rows, ours], casting="unsafe")
    return hexagonal_prisms(nodes) if kind == "POLYHEDRON" else nodes


def integers(source: Source, column: Column, ranges: Ranges) -> Array:
    """This rank's range of a dataset of integers, as int32 or int64. Collective."""
    values = np.empty(ranges.count, np.int32 if np.can_cast(column.dtype, np.int32) else np.int64)
    for rows, piece in source.pieces(column, ranges):
        values[rows] = piece[:, 0]
    return values


def _names(source: Source, column: Column | None, ranges: Ranges) -> Array:
    width = tables.SHORT_NAME
    names = np.zeros(ranges.count, f"S{width}")
    for rows, piece in source.text_pieces(column, ranges, width) if column else ():
        text = np.where(np.logical_or.accumulate(piece == 0, axis=1), 0, piece)
        names[rows] = np.strings.rstrip(text.view(f"S{width}")[:, 0])
        if piece.max() >= 128:
            foreign = rows.start + np.flatnonzero((text >= 128).any(axis=1))
            # A Latin-1 letter takes two bytes in UTF-8.
            names = names.astype(f"S{2 * width}", copy=False)
            names[foreign] = [decode(name).encode() for name in names[foreign].tolist()]
    return names


def _tags(source: Source, layout: Layout, header: Header, side: str) -> tuple[Families, list[Tags]]:
    comm = source.comm
    found = {"": layout.nodes} if side == "node" else layout.cells
    every = [table for stack in found.values() for table in stack.tables]
    # The id of each table's first row.
    firsts = first_ids({table.entity: table.count for table in every})

    def for_each(read: Callable[[Table, Ranges], Array]) -> list[Array]:
        return [_stacked(comm, stack, read) for stack in found.values()]

    def filled(column: Column | None, ranges: Ranges, value: np.integer[Any]) -> Array:
        return integers(source, column, ranges) if column else np.full(ranges.count, value)

    def numbers(table: Table, ranges: Ranges) -> Array:
        if table.numbers:
            return integers(source, table.numbers, ranges)
        return ranges.ids() + np.int64(firsts[table.entity] + 1 + shift)

    family_numbers = for_each(lambda table, ranges: filled(table.families, ranges, np.int32(0)))
    if side == "cell" and header.structural:
        held = header.structural.datasets(b"FAM")
        family_numbers += [values for _, values in held if values.dtype.kind in "iu"]
    families, indices, undeclared = resolve(comm, side, layout.families, family_numbers)
    if undeclared:
        header.alarms.append(
            f"{source.path}: {side}s are in {len(undeclared)} families that the file does not "
            f"declare (first: {undeclared[0]}), so they are in no group"
        )
    tags = [Tags(family_of) for family_of in indices[: len(found)]]
    if any(table.numbers for table in every):
        shift = _shift_of_new_numbers(source, every, firsts)
        for tag, each in zip(tags, for_each(numbers), strict=True):
            tag.numbers = each
    if any(table.global_numbers for table in every):
        read = for_each(lambda t, ranges: filled(t.global_numbers, ranges, np.int64(NO_NUMBER)))
        for tag, each in zip(tags, read, strict=True):
            tag.global_numbers = each.astype(np.int64, copy=False)
    if any(table.names for table in every):
        names = for_each(lambda table, ranges: _names(source, table.names, ranges))
        width = comm.max(max(int(np.strings.str_len(each).max(initial=0)) for each in names))
        for tag, each in zip(tags, names, strict=True):
            tag.names = each.astype(f"S{width}") if width else None
    return families, tags


def _shift_of_new_numbers(source: Source, every: list[Table], firsts: dict[str, int]) -> int:
    """What keeps the ids plus one of the tables without numbers off the numbers of the others."""
    comm, highest, clash = source.comm, 0, False
    spans = [(firsts[table.entity], table.count) for table in every if not table.numbers]
    for table in every if spans else ():
        if table.numbers:
            given = integers(source, table.numbers, Ranges.even(comm, table.count))
            highest = max(highest, int(given.max(initial=0)))
            clash |= any(((given > first) & (given <= first + n)).any() for first, n in spans)
    return comm.max(highest) if spans and comm.any(clash) else 0


def _log(source: Source, layout: Layout) -> list[tuple[int, str]]:
    def held(table: Table) -> str:
        extras = {"families": table.families, "numbers": table.numbers, "names": table.names}
        return ", ".join(name for name, column in extras.items() if column) or "no optional data"

    (nodes,) = layout.nodes.tables
    log = [
        (3, f"MED {layout.version}, mesh {layout.name}, reading mode {source.mode}"),
        (3, f"Nodes read: {nodes.count} in {nodes.components} dimensions ({held(nodes)})"),
    ]
    for kind, stack in layout.cells.items():
        log += [(3, f"{kind} read: {table.count} ({held(table)})") for table in stack.tables]
    for each in layout.structural:
        if each.member.path[::2] == (b"STR", b"NOD"):
            model, count = decode(each.member.path[1]), each.member.attributes.get("NBR")
            log.append((3, f"Structural elements {model} read: {count!r}"))
    log.append((2, f"Families: {len(layout.families)}"))
    for family in sorted(layout.families, key=lambda family: (family.side, abs(family.number))):
        groups = ", ".join(family.groups) or "no group"
        log.append((2, f"  {family.side or 'any':<4} {family.number:>6}  {family.name}: {groups}"))
    return log
