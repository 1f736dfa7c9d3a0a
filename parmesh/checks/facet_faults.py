"""Facets with too many cells, and face cells that lie on no facet or face inward.

No list of all facets is made. A hash finds the few that have two cells on one side. Only those, the
facets between ranks and the facets that a face cell may lie on are then compared exactly.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from parmesh.arrays import Array, chunks, distinct, find, scramble
from parmesh.checks.owned import owned_blocks, rank_counts, used_here
from parmesh.checks.quality import Quality
from parmesh.mesh import blocks
from parmesh.mesh.blocks import Block
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.facet_sharing import Rendezvous
from parmesh.mesh.facet_sides import Sides, sides_of
from parmesh.mesh.mesh import Mesh
from parmesh.mesh.poly import Polyhedra


@dataclass(frozen=True, eq=False)
class FacetFaults:
    """Counts of facets in the whole mesh, and ascending local indices of owned cells."""

    non_manifold_facets: int
    non_manifold_cells: Array
    # Facets whose two cells lie on the same side, and so overlap.
    folded_facets: int
    folded_cells: Array
    loose_faces: Array
    inward_faces: Array


def facet_faults(mesh: Mesh, quality: Quality, duplicates: Array) -> FacetFaults:
    """The faults of the volumes' facets. Collective; `duplicates` are local indices of cells."""
    if not owned_blocks(mesh, [3]):
        none = np.zeros(0, np.intp)
        return FacetFaults(0, none, 0, none, none, none)
    # Which side of a facet these cells are on says nothing new, or nothing at all.
    unsound = quality.tangled.copy()
    unsound[duplicates] = True
    all_sides = sides_of(mesh.cells, 3)
    met = _Meeting(mesh, 3, quality.inverted, _suspects(mesh, all_sides, quality.inverted, unsound))
    leading = met.leading()
    crowded = met.of_sides(met.counts) > 2
    folded = met.of_sides((met.counts == 2) & (met.balance != 0) & (met.tally(unsound) == 0))
    in_volumes = rank_counts(mesh, used_here(mesh, [3])) > 0
    enclosed = [
        blocks.reduce_rows(np.logical_and, in_volumes, block)
        for _, _, block in owned_blocks(mesh, [2])
    ]
    loose = (met.of_faces(met.counts) == 0) & np.concatenate([np.zeros(0, bool), *enclosed])
    return FacetFaults(
        mesh._comm.sum(int(np.count_nonzero(crowded & leading))),
        distinct(met.cells[crowded]),
        mesh._comm.sum(int(np.count_nonzero(folded & leading))),
        distinct(met.cells[folded]),
        met.faces[loose & (met.of_faces(met.turns) != 0)],
        met.inward(quality.unoriented),
    )


def inward_edges(mesh: Mesh, coords: Array, quality: Quality) -> Array:
    """The owned line cells on the boundary of a plane mesh that have the body on their right.

    Collective. A mesh is plane if it has faces, no volumes, and one value of z.
    """
    comm, heights = mesh._comm, coords[used_here(mesh, [2]), 2:]
    if (
        not owned_blocks(mesh, [1])
        or not owned_blocks(mesh, [2])
        or owned_blocks(mesh, [3])
        or comm.min(heights.min(initial=np.inf)) < comm.max(heights.max(initial=-np.inf))
    ):
        return np.zeros(0, np.intp)
    met = _Meeting(mesh, 2, quality.clockwise, np.zeros(len(mesh.nodes), bool))
    return met.inward(quality.unoriented)


class _Meeting:
    """The owned face cells, and the sides of owned cells that anything else may lie on.

    A *face* is a cell of one dimension less than the cells. Arrays have an entry for each of those
    sides, and then for each face. Making one, `tally`, `leading` and `inward` are collective.
    """

    def __init__(self, mesh: Mesh, dimension: int, mirrored: Array, suspects: Array) -> None:
        """`mirrored` is a mask of the cells whose sides face inward, `suspects` one of nodes."""
        self._mesh, ids = mesh, mesh.nodes.global_ids
        marked = rank_counts(mesh, suspects | used_here(mesh, [dimension - 1])) > 0
        marked |= rank_counts(mesh, used_here(mesh, [dimension])) > 1
        none = np.zeros(0, np.intp)
        listed: list[tuple[str, Block]] = []
        cells, faces = [none], [none]
        for sides in sides_of(mesh.cells, dimension):
            chosen = np.flatnonzero(sides.lowest(marked))
            chosen = chosen[mesh.cells.owned[sides.cells(chosen)]]
            chosen = chosen[_turns(sides.kind, sides.nodes(chosen), ids) != 0]
            listed.append((sides.kind, sides.nodes(chosen)))
            cells.append(sides.cells(chosen))
        for kind, start, block in owned_blocks(mesh, [dimension - 1]):
            listed.append((kind, block))
            faces.append(start + np.arange(len(block)))
        # The local cell of each side, and the local index of each face.
        self.cells, self.faces = np.concatenate(cells), np.concatenate(faces)
        self._rendezvous = Rendezvous(mesh._comm, listed, ids)
        self.turns = np.concatenate([_turns(kind, block, ids) for kind, block in listed])
        self.of_sides(self.turns)[mirrored[self.cells]] *= -1
        # How many cells each entry's facet has, and how many more of them turn it one way.
        self.counts = self._sum(np.ones(len(self.cells), np.int8))
        self.balance = self._sum(self.of_sides(self.turns))

    def of_sides(self, values: Array) -> Array:
        return values[: len(self.cells)]

    def of_faces(self, values: Array) -> Array:
        return values[len(self.cells) :]

    def _sum(self, of_sides: Array) -> Array:
        values = np.concatenate([of_sides, np.zeros(len(self.faces), np.int8)])
        return self._rendezvous.reduce(np.add, values, 0).astype(np.int32)

    def tally(self, mask: Array) -> Array:
        """For each entry, how many of its facet's cells are in a mask of the local cells."""
        return self._sum(mask[self.cells])

    def leading(self) -> Array:
        """Mask of the sides that has one side of each facet, over all ranks."""
        comm = self._mesh._comm
        numbers = np.arange(len(self.cells)) * comm.size + comm.rank
        lowest: Array = self._rendezvous.reduce(np.minimum, numbers, 2**62) == numbers
        return lowest

    def inward(self, unsure: Array) -> Array:
        """The faces that turn against the one cell of their facet, unless that is `unsure`."""
        against = (self.counts == 1) & (self.balance == -self.turns) & (self.tally(unsure) == 0)
        found: Array = self.faces[self.of_faces(against)]
        return found


def _corner_rows(kind: str, block: Block) -> Iterator[tuple[Array | slice, Array]]:
    corners = blocks.corners(kind, block)
    assert not isinstance(corners, Polyhedra)
    return blocks.by_width(corners)


def _turns(kind: str, block: Block, ids: Array) -> Array:
    """For each line or face, 1 or -1 by the way that it runs; 0 if it has collapsed."""
    turns = np.zeros(len(block), np.int8)
    for batch in chunks(len(block)):
        for rows, nodes in _corner_rows(kind, block[batch]):
            own = ids.take(nodes.T)
            before, after = own[0], own[-1]
            if CELL_TYPES[kind].dimension == 2:
                lowest = own == own.min(axis=0)
                before, after = ((np.roll(own, way, 0) * lowest).max(axis=0) for way in (1, -1))
            turns[batch][rows] = np.sign(after - before)
    return turns


def _suspects(mesh: Mesh, all_sides: Sequence[Sides], inverted: Array, unsound: Array) -> Array:
    """Mask of local nodes that covers each facet with two owned cells on one side. Not collective.

    Among three cells on a facet, two are on one side, unless one of them is twisted.
    """
    cells, suspects = mesh.cells, np.zeros(len(mesh.nodes), bool)
    for kind, rows in cells.slices.items():
        if CELL_TYPES[kind].dimension == 3:
            suspects[blocks.node_ids(cells.blocks[kind][np.flatnonzero(unsound[rows])])] = True
    hashes, count = np.empty(sum(map(len, all_sides)), np.uint64), 0
    for _, some in _directed_hashes(mesh, all_sides, inverted):
        hashes[count : (count := count + len(some))] = some
    hashes = hashes[:count]
    hashes.sort()
    repeated = hashes[1:][hashes[1:] == hashes[:-1]]
    del hashes
    for nodes, some in _directed_hashes(mesh, all_sides if len(repeated) else [], inverted):
        suspects[nodes[find(repeated, some)[1]]] = True
    return suspects


def _directed_hashes(
    mesh: Mesh, all_sides: Sequence[Sides], inverted: Array
) -> Iterator[tuple[Array, Array]]:
    """In batches, the corners of owned cells' sides, and a hash of each seen from outside."""
    table = scramble(np.arange(len(mesh.nodes)))
    for sides in all_sides:
        for batch in chunks(len(sides), 1 << 14):
            chosen = np.arange(batch.start, batch.stop)
            chosen = chosen[mesh.cells.owned[sides.cells(chosen)]]
            mirrored = inverted[sides.cells(chosen)]
            for rows, nodes in _corner_rows(sides.kind, sides.nodes(chosen)):
                values = table.take(nodes.T, mode="clip")
                if mirrored.any():
                    values = np.where(mirrored[rows], values[::-1], values)
                yield nodes, (values * np.roll(values >> np.uint64(23), 1, axis=0)).sum(axis=0)
