"""The facets of a mesh: the faces of its volumes, the edges of its surfaces or the ends of lines.

Each rank matches the sides of its own cells. Only the facets whose corners are all held by other
ranks too, or by face cells with groups, are then compared over the ranks. A facet takes its owner,
its orientation and its place in the numbering from its cell of lowest global id, so that neither
the orientation nor the global id depends on the partition.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from parmesh.arrays import Array, chunks, find, index_type, take
from parmesh.mesh import blocks
from parmesh.mesh.blocks import Block
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.edits import EDITABLE, read_only, require_local_nodes
from parmesh.mesh.entities import Cells, Nodes
from parmesh.mesh.facet_matching import NOT_FIRST, Matches, match_sides
from parmesh.mesh.facet_sharing import Rendezvous, facet_families
from parmesh.mesh.facet_sides import Sides, sides_of
from parmesh.mesh.groups import Families
from parmesh.mesh.slab import Tags, first_ids
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup
from parmesh.parallel.halo import Halo
from parmesh.parallel.ranges import Ranges

_FIXED = ("cells", "further_cells", "exterior", "non_manifold")


@dataclass(eq=False, repr=False)
class Facets(Cells):
    """The facets of this rank's cells of the highest dimension, ghost cells included.

    `blocks`, `slices`, `totals`, `global_ids`, `owners`, `owned`, `groups` and `halo` are as for
    cells. A facet has the nodes of its side of `cells[:, 0]`, and faces out of that cell.
    """

    # (facets, 2): the local cells on either side, by ascending global id. The first is always
    # there; the second is -1 if there is none on this rank.
    cells: Array
    # (pairs, 2): a local facet, and a third or later local cell on it; by ascending facet.
    further_cells: Array
    # Masks of the facets that have one cell in the whole mesh, and of those that have over two.
    exterior: Array
    non_manifold: Array

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _FIXED and name in vars(self):
            raise AttributeError(f"{name} cannot be replaced; {EDITABLE}")
        super().__setattr__(name, read_only(value) if name in _FIXED else value)


@dataclass(eq=False)
class _Compared:
    """What the ranks agree on for the facets that one rank cannot settle, an entry for each."""

    rendezvous: Rendezvous
    # The numbers of their first sides, ascending.
    sides: Array
    owners: Array
    # How many cells each has in the whole mesh.
    cell_counts: Array
    family_of: Array
    families: Families


def build_facets(comm: Communicator, nodes: Nodes, cells: Cells, *, whole: bool) -> Facets:
    """Collective: each rank passes its nodes and cells, and gets the facets of those cells.

    `whole` says that every rank holds the whole mesh. Each then finds all the facets by itself.
    """
    require_local_nodes(cells.blocks, len(nodes))
    dimension = max((CELL_TYPES[kind].dimension for kind in cells.blocks), default=0)
    all_sides = sides_of(cells, dimension)
    matches = match_sides(all_sides, cells.global_ids, len(nodes))
    if whole:
        among, shared = Communicator.serial(), np.zeros(len(nodes), bool)
        cell_owners = np.broadcast_to(np.int32(0), len(cells))
    else:
        among, shared, cell_owners = comm, nodes.halo.shared(), cells.owners
    face_cells = _face_cells(cells, dimension - 1, cell_owners == among.rank)
    compared = _compare(among, nodes, cells, cell_owners, all_sides, matches, shared, face_cells)

    runs = _runs(all_sides, matches, compared.sides[compared.owners != among.rank])
    count = sum(len(run.chosen) for run in runs)
    global_ids = np.full(count, -1, np.int64)
    totals = _number(among, cells, cell_owners == among.rank, runs, global_ids)
    pairs = np.empty((count, 2), index_type(len(cells)))
    # Once a side's second cell is copied, its entry is free to hold the local index of its facet.
    index_of = matches.seconds.astype(np.promote_types(pairs.dtype, index_type(count)), copy=False)
    for run in runs:
        for part in chunks(len(run.chosen)):
            sides, rows = run.chosen[part] + run.start, run.rows(part)
            pairs[rows, 0], pairs[rows, 1] = run.sides.cells(run.chosen[part]), index_of[sides]
            index_of[sides] = np.arange(rows.start, rows.stop)
    at, further = index_of[compared.sides], matches.further.astype(index_of.dtype)
    further[:, 0] = index_of[further[:, 0]]
    del matches, index_of
    facet_blocks = _blocks(comm, runs)
    del runs

    global_ids[at] = compared.rendezvous.reduce(np.maximum, global_ids[at], -1)
    if whole:
        owners = take(cells.owners, pairs[:, 0])
    else:
        owners = np.full(count, comm.rank, np.int32)
        owners[at] = compared.owners
    exterior, non_manifold = pairs[:, 1] < 0, np.zeros(count, bool)
    non_manifold[further[:, 0]] = True
    exterior[at], non_manifold[at] = compared.cell_counts == 1, compared.cell_counts > 2
    family_of = np.zeros(count, np.int32)
    family_of[at] = compared.family_of
    return Facets(
        comm.rank,
        sum(totals.values()),
        global_ids,
        owners,
        Tags(family_of),
        compared.families,
        Halo.connect(comm, global_ids, owners),
        facet_blocks,
        {kind: totals[kind] for kind in facet_blocks},
        pairs,
        further[np.argsort(further[:, 0], kind="stable")],
        exterior,
        non_manifold,
    )


def _face_cells(cells: Cells, dimension: int, owned: Array) -> list[tuple[str, Block, Array]]:
    """For each type of this dimension: its name, its owned cells with groups, their families."""
    grouped, found = np.array([bool(groups) for groups in cells._families.groups]), []
    for kind, rows in cells.slices.items():
        if CELL_TYPES[kind].dimension == dimension:
            family_of = cells._tags.families[rows]
            chosen = np.flatnonzero(grouped[family_of] & owned[rows])
            found.append((kind, blocks.take_rows(cells.blocks[kind], chosen), family_of[chosen]))
    return found


def _compare(
    comm: Communicator,
    nodes: Nodes,
    cells: Cells,
    cell_owners: Array,
    all_sides: Sequence[Sides],
    matches: Matches,
    shared: Array,
    face_cells: Sequence[tuple[str, Block, Array]],
) -> _Compared:
    """Settle the facets that another rank may hold, or that a face cell may lie on. Collective.

    `shared` is a mask of the local nodes that other ranks hold too.
    """
    marked, none = shared.astype(np.uint8), np.zeros(0, np.int64)
    for _, block, _ in face_cells:
        marked[blocks.node_ids(block)] = 1
    faces, side_lists, cell_lists = [], [none], [none]
    for sides, start in zip(all_sides, matches.starts, strict=False):
        chosen = np.flatnonzero(sides.lowest(marked)) if marked.any() else none
        chosen = chosen[matches.seconds[chosen + start] != NOT_FIRST]
        faces.append((sides.kind, sides.nodes(chosen)))
        side_lists.append(chosen + start)
        cell_lists.append(sides.cells(chosen))
    rendezvous = Rendezvous(comm, faces + [each[:2] for each in face_cells], nodes.global_ids)
    numbers, firsts = np.concatenate(side_lists), np.concatenate(cell_lists)

    # The cell of lowest global id wins, and brings its owner along.
    claims = cells.global_ids[firsts] * comm.size + cell_owners[firsts]
    owners = rendezvous.reduce(np.minimum, claims, cells.total * comm.size) % comm.size

    # Each rank counts the cells that it owns.
    owned, seconds, further = cell_owners == comm.rank, matches.seconds[numbers], matches.further
    counts = owned[firsts].astype(np.int64) + (owned[seconds] & (seconds >= 0))
    places, known = find(numbers, further[owned[further[:, 1]], 0])
    np.add.at(counts, places[known], 1)
    counts = rendezvous.reduce(np.add, counts, 0)

    of_face_cells = np.concatenate([none, *(each[2] for each in face_cells)])
    families, family_of = facet_families(rendezvous, of_face_cells, cells._families)
    return _Compared(rendezvous, numbers, owners, counts, family_of, families)


@dataclass(eq=False)
class _Run:
    """Consecutive local facets: the owned ones, or the ghosts, that one of the `Sides` gives."""

    sides: Sides
    owned: bool
    # The number of side 0 in the `Matches`.
    start: int
    # The first side of each facet, ascending.
    chosen: Array
    # The local index of the first facet.
    first: int = 0

    def rows(self, part: slice) -> slice:
        """The local indices of a part of the run."""
        return slice(self.first + part.start, self.first + part.stop)


def _runs(all_sides: Sequence[Sides], matches: Matches, ghosts: Array) -> list[_Run]:
    """The local facets in order: by type, with the owned ones first. `ghosts` are first sides."""
    runs = []
    for sides, start in zip(all_sides, matches.starts, strict=False):
        narrow, stop = index_type(len(sides)), start + len(sides)
        theirs = ghosts[(ghosts >= start) & (ghosts < stop)] - start
        mine = matches.seconds[start:stop] != NOT_FIRST
        mine[theirs] = False
        runs.append(_Run(sides, True, start, np.flatnonzero(mine).astype(narrow)))
        runs.append(_Run(sides, False, start, theirs))
    runs.sort(key=lambda run: (list(CELL_TYPES).index(run.sides.kind), not run.owned))
    for before, run in pairwise(runs):
        run.first = before.first + len(before.chosen)
    return runs


def _number(
    comm: Communicator, cells: Cells, owned: Array, runs: Sequence[_Run], global_ids: Array
) -> dict[str, int]:
    """Fill in the global ids of the owned facets, and count each type in the whole mesh.

    Collective. Facets are numbered by type, then by the global id of their first cell, and then in
    the order of that cell's sides. `owned` is a mask of the local cells.
    """
    totals = dict.fromkeys((run.sides.kind for run in runs), 0)
    for run in (run for run in runs if run.owned):
        kind, block = run.sides.cell_kind, cells.slices[run.sides.cell_kind]
        rows = run.sides.cells(run.chosen) - block.start
        counts = np.bincount(rows, minlength=block.stop - block.start).astype(np.int32)
        mine, ranges = owned[block], Ranges.even(comm, cells.totals[kind])
        lookup = Lookup(comm, ranges, cells.global_ids[block][mine] - first_ids(cells.totals)[kind])
        in_order = np.empty(ranges.count, np.int32)
        in_order[lookup.asked] = lookup.route.send(counts[mine])
        numbered = Ranges.of_counts(comm, int(in_order.sum(dtype=np.int64)))
        ends = np.cumsum(in_order, dtype=np.int64) + (sum(totals.values()) + numbered.start)
        # What to add to the place of a cell's facet in the run, to get its global id.
        shifts = -np.cumsum(counts, dtype=np.int64)
        shifts[mine] += lookup.get(ends)
        for part in chunks(len(rows)):
            global_ids[run.rows(part)] = shifts[rows[part]] + np.arange(part.start, part.stop)
        totals[run.sides.kind] += numbered.total
    return totals


def _blocks(comm: Communicator, runs: Sequence[_Run]) -> dict[str, Block]:
    """The nodes of the local facets, for each type that some rank has. Collective."""
    found = {}
    for kind in dict.fromkeys(run.sides.kind for run in runs):
        pieces = [run.sides.nodes(run.chosen) for run in runs if run.sides.kind == kind]
        if comm.any(any(map(len, pieces))):
            found[kind] = blocks.join_blocks(pieces)
    return found
