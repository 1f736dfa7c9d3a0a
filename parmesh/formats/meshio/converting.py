"""From a meshio mesh on one rank to a slab on each."""

import re
from collections import Counter, defaultdict
from itertools import chain
from typing import Any

import numpy as np

from parmesh.arrays import Array, as_array, compact, row_keys, spans, starts_of
from parmesh.errors import OptionError
from parmesh.formats.memory.checking import (
    Arrays,
    checked_block,
    checked_coords,
    require_known_nodes,
)
from parmesh.formats.memory.slab import slab_of_arrays
from parmesh.formats.meshio import sets
from parmesh.formats.meshio.node_order import in_our_order, right_handed
from parmesh.formats.meshio.source import Source
from parmesh.mesh.blocks import join_blocks
from parmesh.mesh.cell_types import CELL_TYPES, STANDARD_TYPES, Corners
from parmesh.mesh.new_groups import checked_name
from parmesh.mesh.slab import Header, Slab, first_ids
from parmesh.parallel.communicator import Communicator

# By meshio's name of a type, without its count of nodes. VTK's Lagrange cells are among them.
_SHAPES = {
    "vertex": "POI",
    "line": "SEG",
    "curve": "SEG",
    "triangle": "TRIA",
    "quad": "QUAD",
    "quadrilateral": "QUAD",
    "pixel": "QUAD",
    "tetra": "TETRA",
    "tetrahedron": "TETRA",
    "wedge": "PENTA",
    "pyramid": "PYRAM",
    "hexahedron": "HEXA",
}


def slab_of_source(
    comm: Communicator, header: Header, source: Source | None, rank: int, unnamed_groups: bool
) -> Slab:
    """Collective: `rank` passes the whole mesh and the others None, and each gets its slab."""
    arrays, notes = Arrays(), (list[str](), list[str](), list[str]())
    if source is not None:
        arrays = _arrays(source, unnamed_groups)
        notes = source.alarms, source.not_carried, source.unread_fields
    alarms, not_carried, fields = comm.broadcast(notes, rank)
    header.alarms += [f"{header.source}: {alarm}" for alarm in dict.fromkeys(alarms)]
    header.not_carried += not_carried + fields
    header.unread_fields += fields
    return slab_of_arrays(comm, header, arrays)


def _kind(block: Any) -> str | None:
    """Our type for a block of meshio's, or else the type of its corners, if there is either."""
    name = re.sub(r"^VTK_LAGRANGE_|\d+$", "", block.type).lower()
    if name in ("polygon", "polyhedron"):
        return name.upper()
    shape, nodes = _SHAPES.get(name), as_array(block.data).shape[-1]
    cells = [
        c for c in STANDARD_TYPES.values() if c.shape == shape and c.nodes in (nodes, c.corners)
    ]
    return cells[-1].name if cells and cells[-1].nodes <= nodes else None


def _arrays(source: Source, unnamed_groups: bool) -> Arrays:
    mesh = source.mesh
    if not len(mesh.points):
        raise OptionError("the mesh has no points; export it again, with its nodes")
    arrays = Arrays(checked_coords(mesh.points, ""), node_numbers=source.node_numbers)
    kinds = [_kind(block) for block in mesh.cells]
    starts = starts_of([len(block.data) for block in mesh.cells])
    by_kind, left_out = defaultdict[str, list[int]](list), Counter[str]()
    for at, (kind, block) in enumerate(zip(kinds, mesh.cells, strict=True)):
        if len(block.data) and kind:
            by_kind[kind].append(at)
        elif len(block.data):
            left_out[f"{block.type} ({len(block.data[0])} nodes)"] += len(block.data)
    source.alarms += [
        f"{count} cells of meshio's type {name} are left out: parmesh has no such type"
        for name, count in left_out.items()
    ]
    for kind, places in by_kind.items():
        arrays.blocks[kind] = _block(source, kind, [mesh.cells[at] for at in places], arrays.coords)

    # Our cells in meshio's numbering; and our index for each of meshio's cells, or -1.
    kept = np.array([*chain.from_iterable(by_kind.values())], np.intp)
    theirs, ours = spans(starts[kept], np.diff(starts)[kept]), np.full(starts[-1], -1)
    ours[theirs] = np.arange(len(theirs))
    if source.cell_numbers is not None:
        arrays.cell_numbers = source.cell_numbers[theirs]
    dimensions = np.array([CELL_TYPES[kind].dimension if kind else 0 for kind in kinds], np.int64)
    groups = _united(sets.cell_groups(source, starts, dimensions, unnamed_groups))
    arrays.cell_groups = {name: ours[each][ours[each] >= 0] for name, each in groups.items()}
    arrays.node_groups = _united(sets.node_groups(source))
    _add_sides(arrays, source, ours)
    for kind in arrays.blocks.keys() & STANDARD_TYPES.keys():
        block = np.asarray(arrays.blocks[kind])
        arrays.blocks[kind] = right_handed(source, kind, block, arrays.coords)
    source.not_carried += ["Gmsh's periodic nodes"] * bool(getattr(mesh, "gmsh_periodic", None))
    named = {*arrays.cell_groups, "med:nom"}
    source.unread_fields += [f"the field data {k!r}" for k in mesh.field_data if k not in named]
    return arrays


def _block(source: Source, kind: str, blocks: list[Any], coords: Array) -> Any:
    """The cells of all meshio's blocks of one type, in our node order."""
    pieces = [_checked(source, kind, block) for block in blocks]
    block = join_blocks(pieces)
    require_known_nodes(kind, block, len(coords), "")
    return block if CELL_TYPES[kind].is_poly else in_our_order(source, kind, block, coords)


def _checked(source: Source, kind: str, block: Any) -> Any:
    """One of meshio's blocks as cells of our type, still in meshio's order."""
    cell = CELL_TYPES[kind]
    if cell.is_poly:
        return checked_block(kind, block.data, "")
    nodes = as_array(block.data)
    if nodes.shape[-1] > cell.nodes:
        source.alarms.append(
            f"the cells of meshio's type {block.type} with {nodes.shape[-1]} nodes are read as "
            f"{kind}, by their corners; export the mesh with linear or quadratic cells"
        )
    columns = [0, 1, 3, 2] if block.type == "pixel" else slice(cell.nodes)
    return np.asarray(checked_block(kind, nodes[..., columns], ""), np.int64)


def _united(pieces: sets.Pieces) -> dict[str, Array]:
    found = defaultdict(list)
    for name, members in pieces:
        found[checked_name(name)].append(members)
    return {name: np.concatenate(each, dtype=np.int64) for name, each in found.items()}


def _side_of(kind: str, corners: Corners) -> tuple[str, list[int]]:
    """The type of a cell's side with these corners, and its nodes' columns, facing outwards."""
    cell = CELL_TYPES[kind]
    side = next(each for each in (*cell.faces, *cell.edges) if set(each) == set(corners))
    supports = [set(each) for each in cell.supports]
    nodes = sum(each <= set(side) for each in supports)
    face = CELL_TYPES[f"{('SEG', 'TRIA', 'QUAD')[len(side) - 2]}{nodes}"]
    return face.name, [supports.index({side[at] for at in each}) for each in face.supports]


def _add_sides(arrays: Arrays, source: Source, ours: Array) -> None:
    """Add a cell for each side that is in a group, after the other cells of its type."""
    before = {kind: len(block) for kind, block in arrays.blocks.items()}
    firsts, found = first_ids(before), defaultdict[str, list[tuple[str, Array]]](list)
    for sides in source.sides:
        arrays.cell_groups.setdefault(checked_name(sides.group), np.zeros(0, np.int64))
        cells = ours[sides.cells]
        for kind, first in firsts.items():
            rows = cells[(cells >= first) & (cells < first + before[kind])] - first
            if len(rows):
                face, columns = _side_of(kind, sides.corners)
                found[face].append((sides.group, np.asarray(arrays.blocks[kind])[rows][:, columns]))
    if not found:
        return
    members = []
    for kind, pieces in found.items():
        # A side that is in several groups is one cell.
        nodes = np.concatenate([piece for _, piece in pieces])
        keys, (rows,) = compact([row_keys(nodes[:, : CELL_TYPES[kind].corners].T)])
        faces = np.empty((len(keys), nodes.shape[1]), np.int64)
        faces[rows] = nodes
        arrays.blocks[kind] = np.concatenate(
            [np.asarray(arrays.blocks.get(kind, faces[:0])), faces]
        )
        cuts = starts_of([len(piece) for _, piece in pieces])[1:-1]
        for (group, _), each in zip(pieces, np.split(rows, cuts), strict=True):
            members.append((group, kind, each + before.get(kind, 0)))
    after = {kind: len(block) for kind, block in arrays.blocks.items()}
    starts = first_ids(after)
    moved = spans(np.array([starts[kind] for kind in before]), np.array([*before.values()]))
    old = ((name, moved[each]) for name, each in arrays.cell_groups.items())
    arrays.cell_groups = _united(chain(old, ((g, rows + starts[k]) for g, k, rows in members)))
    if (numbers := arrays.cell_numbers) is not None:
        is_new = np.ones(sum(after.values()), bool)
        is_new[moved] = False
        arrays.cell_numbers = numbers.max() + np.cumsum(is_new)
        arrays.cell_numbers[moved] = numbers
