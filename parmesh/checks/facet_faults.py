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


def facet_faults(mesh: Mesh, coords: Array, quality: Quality, duplicates: Array) -> FacetFaults:
    """The faults of the volumes' facets, or the folds of a plane mesh.

    Collective: each rank passes the Cartesian coordinates of its local nodes, and the local indices
    of the duplicate cells that it owns.
    """
    # Which side of a facet these cells are on says nothing new, or nothing at all.
    unsound = quality.tangled.copy()
    unsound[duplicates] = True
    if not owned_blocks(mesh, [3]):
        none = np.zeros(0, np.intp)
        plane = _is_plane(mesh, coords)
        count, cells = _folded_edges(mesh, quality, unsound) if plane else (0, none)
        return FacetFaults(0, none, count, cells, none, none)
    all_sides = sides_of(mesh.cells, 3)
    met = _Meeting(mesh, 3, quality.inverted, _suspects(mesh, all_sides, quality.inverted, unsound))
    crowded = met.of_sides(met.counts) > 2
    folded = met.folded(unsound)
    in_volumes = rank_counts(mesh, used_here(mesh, [3])) > 0
    enclosed = [
        blocks.reduce_rows(np.logical_and, in_volumes, block)
        for _, _, block in owned_blocks(mesh, [2])
    ]
    loose = (met.of_faces(met.counts) == 0) & np.concatenate([np.zeros(0, bool), *enclosed])
    return FacetFaults(
        met.count(crowded),
        distinct(met.cells[crowded]),
        met.count(folded),
        distinct(met.cells[folded]),
        met.faces[loose],
        met.inward(quality.unoriented),
    )


def inward_edges(mesh: Mesh, coords: Array, quality: Quality) -> Array:
    """The owned line cells on the boundary of a plane mesh that have the body on their right.

    Collective.
    """
    if not owned_blocks(mesh, [1]) or not _is_plane(mesh, coords):
        return np.zeros(0, np.intp)
    met = _Meeting(mesh, 2, quality.clockwise, np.zeros(len(mesh.nodes), bool))
    return met.inward(quality.unoriented)


def _is_plane(mesh: Mesh, coords: Array) -> bool:
    """Whether the mesh has faces, no volumes, and one value of z. Collective."""
    if not owned_blocks(mesh, [2]) or owned_blocks(mesh, [3]):
        return False
    comm, heights = mesh._comm, coords[used_here(mesh, [2]), 2:]
    return bool(comm.min(heights.min(initial=np.inf)) >= comm.max(heights.max(initial=-np.inf)))


def _folded_edges(mesh: Mesh, quality: Quality, unsound: Array) -> tuple[int, Array]:
    """The count of edges at which a plane mesh turns over, and the owned cells there. Collective.

    The two cells of such an edge lie on one side of it, and just one of them turns clockwise.
    """
    touched = np.zeros((2, len(mesh.nodes)), bool)
    for _, start, block in owned_blocks(mesh, [2]):
        clockwise = quality.clockwise[start : start + len(block)]
        for nodes, mask in zip(touched, (clockwise, ~clockwise), strict=True):
            nodes[blocks.node_ids(block[np.flatnonzero(mask)])] = True
    met = _Meeting(mesh, 2, quality.clockwise, touched[0] & touched[1])
    mixed = met.tally(quality.clockwise) == 1
    folded = met.folded(unsound) & met.of_sides(mixed)
    return met.count(folded), distinct(met.cells[folded])


class _Meeting:
    """The owned face cells, and the sides of owned cells that anything else may lie on.

    A *face* is a cell of one dimension less than the cells. Arrays have an entry for each of those
    sides, and then for each face. All is collective but `of_sides` and `of_faces`.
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

    def folded(self, unsound: Array) -> Array:
        """Mask of the sides whose facet has just two cells, on one side and neither `unsound`."""
        return self.of_sides((self.counts == 2) & (self.balance != 0) & (self.tally(unsound) == 0))

    def count(self, mask: Array) -> int:
        """How many facets, over all ranks, have their sides in a mask of the sides."""
        comm = self._mesh._comm
        numbers = np.arange(len(self.cells)) * comm.size + comm.rank
        lowest = self._rendezvous.reduce(np.minimum, numbers, 2**62) == numbers
        return comm.sum(int(np.count_nonzero(mask & lowest)))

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
