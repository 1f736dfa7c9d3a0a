"""Matching the cells of lower dimension with the sides of those of the highest.

DOLFINx knows such a cell only as a facet, an edge or a vertex of its mesh. Without a word, it drops
the tag of a cell that is none of these, and keeps one tag of two cells that lie on the same side.
"""

import numpy as np

from parmesh.arrays import Array, across, chunks, compact, distinct, row_keys, scramble, take
from parmesh.formats.text.grouping import make_families
from parmesh.formats.text.pieces import GroupName
from parmesh.mesh.cell_types import CELL_TYPES, Corners
from parmesh.mesh.groups import Families
from parmesh.mesh.slab import Slab
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup, Route


def match_sides(
    comm: Communicator, slab: Slab, kind: str, highest: list[str]
) -> tuple[Array, Families, Array]:
    """Find which cells of type `kind` are sides of cells of the `highest` types. Collective.

    Each rank passes its slab.

    Returns:
        A mask of this rank's cells of that type that are such sides; and new families, with that
        of each cell, in which cells with the same corners have the groups of them all.
    """
    share, old = slab.cells[kind], slab.header.cell_families
    corners = share.values[:, : CELL_TYPES[kind].corners]
    rows = np.sort(np.concatenate([corners, *_sides_near(comm, slab, kind, highest)]), axis=1)
    # A side goes with the family -1.
    family_of = np.full(len(rows), -1, np.int32)
    family_of[: len(corners)] = share.tags.families

    route = Route.to(comm, (scramble(rows[:, 0]) % comm.size).astype(np.int32))
    rows, family_of = route.send(rows), route.send(family_of)
    keys, (key_of,) = compact([row_keys(rows.T)])
    is_side = np.zeros(len(keys), bool)
    is_side[key_of[family_of < 0]] = True
    declared = [
        GroupName("cell", family, name) for name, each in old.of_group.items() for family in each
    ]
    none = np.full(len(keys), -1, np.int32)
    families, united = make_families(comm, declared, none, key_of, family_of)
    mine = slice(len(corners))
    return route.reply(is_side[key_of])[mine], families, route.reply(united[key_of])[mine]


def _sides_of_type(host: str, kind: str) -> list[Corners]:
    """The corners of those sides of a `host` cell that have the nodes of a `kind` cell."""
    cell, wanted = CELL_TYPES[host], CELL_TYPES[kind]
    return [
        side
        for side in cell.sides(wanted.dimension)
        if len(side) == wanted.corners
        and sum(set(support) <= set(side) for support in cell.supports) == wanted.nodes
    ]


def _sides_near(comm: Communicator, slab: Slab, kind: str, highest: list[str]) -> list[Array]:
    """The sides of this rank's cells whose corners are all nodes of `kind` cells. Collective."""
    ranges, count = slab.nodes.ranges, CELL_TYPES[kind].corners
    marked = np.zeros(ranges.count, bool)
    marked[Lookup(comm, ranges, distinct(slab.cells[kind].values)).asked] = True
    found = []
    for host in highest:
        if sides := _sides_of_type(host, kind):
            cells = slab.cells[host].values[:, : CELL_TYPES[host].corners]
            ids, (local,) = compact([cells])
            marks = Lookup(comm, ranges, ids).get(marked)
            near = np.flatnonzero(across(np.add, marks.view(np.uint8), local) >= count)
            for rows in (near[part] for part in chunks(len(near))):
                whole = take(marks, local[rows])[:, sides].all(axis=2)
                found.append(cells[rows][:, sides][whole])
    return found
