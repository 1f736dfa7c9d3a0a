"""INFO 2: every node, cell and group member, in global order and in bounded pieces."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from parmesh.arrays import Array, chunks, compact, join
from parmesh.mesh.blocks import node_ids, node_offsets, with_nodes
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.groups import Families, Groups
from parmesh.mesh.mesh import Mesh, to_slab
from parmesh.mesh.poly import PolyBlock, Polyhedra, batches
from parmesh.mesh.slab import Tags, first_ids
from parmesh.mesh.whole import to_ranges
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup, Route, stream_to_root
from parmesh.parallel.ranges import Ranges

_ROWS = 1 << 13
_MEMBERS_PER_LINE = 8


def listing(mesh: Mesh) -> Iterator[bytes]:
    """Yield the lists as UTF-8 on rank 0. Collective: every rank runs the loop to its end."""
    comm, slab = mesh._comm, to_slab(mesh)
    numbers, node_names = _labels(slab.nodes.ranges.ids(), slab.nodes.tags, b"N")
    yield from _heading(comm, "List of nodes: number, name, coordinates")
    yield from stream_to_root(comm, _rows([numbers, node_names, *slab.nodes.values.T]))

    yield from _heading(comm, "List of cells: number, name, type, nodes")
    cell_ids, cell_names = [np.zeros(0, np.int64)], [np.zeros(0, "S1")]
    for kind, first in first_ids(slab.cell_totals()).items():
        share = slab.cells[kind]
        numbers, names = _labels(first + share.ranges.ids(), share.tags, b"M")
        used, (nodes,) = compact([node_ids(share.values)])
        members = Lookup(comm, slab.nodes.ranges, used).get(node_names)[nodes]
        columns = [numbers, names, np.broadcast_to(np.bytes_(kind), len(names))]
        if CELL_TYPES[kind].is_poly:
            yield from stream_to_root(comm, _poly_rows(columns, with_nodes(share.values, members)))
        else:
            yield from stream_to_root(comm, _rows([*columns, *members.T]))
        cell_ids.append(first + share.ranges.ids())
        cell_names.append(names)

    if mesh.abscissa is not None:
        yield from _heading(comm, "Curvilinear abscissa: cell, at its first node, at its second")
        mine = mesh.cells.owned
        values = to_ranges(comm, mesh.cells.global_ids[mine], mesh.cells.total)(mesh.abscissa[mine])
        yield from stream_to_root(comm, _rows([join(cell_names), *values.T]))

    yield from _groups(comm, "Node", mesh.nodes._families, slab.nodes.tags.families, node_names)
    move = to_ranges(comm, join(cell_ids), mesh.cells.total)
    families = join([np.zeros(0, np.int32), *(s.tags.families for s in slab.cells.values())])
    yield from _groups(comm, "Cell", mesh.cells._families, move(families), move(join(cell_names)))


def flat_cells(mesh: Mesh) -> Iterator[bytes]:
    """Yield the list of all flat cells, if there are any, as `listing` does. Collective."""
    comm, cells, checks = mesh._comm, mesh.cells, mesh.checks
    if checks and checks.flat_cells:
        flat = checks.flat_cell_indices
        route = Route.by_id(comm, Ranges.even(comm, cells.total), cells.global_ids[flat])
        ids = route.send(cells.global_ids[flat])
        names, order = _labels(ids, cells._tags[flat].map(route.send), b"M")[1], np.argsort(ids)
        yield from _heading(comm, "Flat cells: name, shortest edge over longest")
        yield from stream_to_root(
            comm, _rows([names[order], route.send(checks.flat_cell_ratios)[order]])
        )


def _labels(ids: Array, tags: Tags, prefix: bytes) -> tuple[Array, Array]:
    """Numbers and names; as in code_aster, an entry with no name is `N<number>` or `M<number>`."""
    numbers = ids + 1 if tags.numbers is None else tags.numbers
    made_up = np.strings.add(prefix, numbers.astype("S20"))
    return numbers, made_up if tags.names is None else np.where(tags.names, tags.names, made_up)


def _heading(comm: Communicator, text: str) -> Iterator[bytes]:
    if comm.is_root:
        yield _without_codes(text.encode()) + b"\n"


def _without_codes(text: bytes) -> bytes:
    return text.translate(bytes.maketrans(bytes([*range(1, 10), *range(11, 32), 127]), b"?" * 31))


def _lines(columns: list[Array], rows: slice) -> Array:
    words = (np.strings.rjust(column[rows].astype("S"), 9) for column in columns)
    return reduce(lambda left, right: left + b" " + right, words)


def _rows(columns: list[Array]) -> Iterator[bytes]:
    for rows in chunks(len(columns[0]), _ROWS):
        yield _without_codes(b"\n".join(_lines(columns, rows).tolist())) + b"\n"


def _poly_rows(columns: list[Array], members: PolyBlock) -> Iterator[bytes]:
    """A line for each cell: the columns, then its nodes' names, with a slash between faces."""
    for rows in batches(node_offsets(members), _ROWS):
        part = members[rows]
        offsets, ends = node_offsets(part), np.full(len(part.nodes), b"", "S2")
        if isinstance(part, Polyhedra):
            ends[part.face_offsets[1:] - 1] = b" /"
        ends[offsets[1:] - 1] = b"\n"
        names: Array = np.strings.rjust(part.nodes, 9)
        words = (b" " + names + ends).astype(object)
        words = np.insert(words, offsets[:-1], _lines(columns, rows).astype(object))
        yield _without_codes(b"".join(words.tolist()))


def _groups(
    comm: Communicator, side: str, families: Families, family_of: Array, names: Array
) -> Iterator[bytes]:
    for name, members in Groups(families, family_of).items():
        before = int(comm.exscan(np.array([len(members)]))[0])
        total = comm.sum(len(members))
        yield from _heading(comm, f"{side} group {name}: {total}")
        yield from stream_to_root(comm, _members(names, members, before, total))


def _members(names: Array, members: Array, before: int, total: int) -> Iterator[bytes]:
    """Lines break by place in the whole group, so that the rank count does not show."""
    for rows in chunks(len(members), _ROWS):
        places = before + np.arange(rows.start + 1, rows.stop + 1)
        ends = np.where((places % _MEMBERS_PER_LINE == 0) | (places == total), b"\n", b" ")
        yield _without_codes(b"".join((np.strings.rjust(names[members[rows]], 9) + ends).tolist()))
