"""A folder of parts, read into memory: as the mesh that was stored, or as slabs."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from parmesh.arrays import Array, index_type, join, take
from parmesh.errors import InputError
from parmesh.formats.access import stamp_of
from parmesh.formats.parts import matching
from parmesh.formats.parts.folder import part_files
from parmesh.formats.parts.piece import Piece, read_piece
from parmesh.formats.parts.record import SplitRecord, checksum
from parmesh.formats.request import Request
from parmesh.mesh.blocks import join_blocks, map_nodes, move_rows
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.entities import Cells, Nodes
from parmesh.mesh.mesh import Checks, Mesh, Partition
from parmesh.mesh.slab import Header, Share, Slab, Tags, first_ids
from parmesh.mesh.whole import imbalance, to_ranges
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup
from parmesh.parallel.halo import Halo
from parmesh.parallel.ranges import Ranges


@dataclass
class Stored:
    """The parts of one split. Each method is collective; `mesh` and `slab` use the pieces up."""

    comm: Communicator
    # The ranks that read each part: one alone, or the whole comm.
    readers: Communicator
    io: str
    count: int
    # None for code_aster's parts.
    split: SplitRecord | None
    header: Header
    # How many nodes (key "") and cells of each type the mesh has.
    totals: dict[str, int]
    pieces: list[Piece]

    @property
    def cell_totals(self) -> dict[str, int]:
        return {kind: total for kind, total in self.totals.items() if kind}

    @property
    def ghost_layers(self) -> int:
        return self.split.ghost_layers if self.split else 1

    def partition(self, counts: Array) -> Partition:
        """The figures of the parts, given how many cells each owns. Not collective."""
        if (split := self.split) is None:
            return Partition(self.count, None, imbalance(counts), self.ghost_layers)
        spread = split.imbalance or imbalance(counts)
        layers, pieces = split.ghost_layers, split.pieces
        return Partition(
            self.count, split.edge_cut, spread, layers, pieces, split.ghosts, split.order
        )

    def cell_counts(self) -> Array:
        """Collective: every rank gets the (parts, 2) counts of owned cells and of ghost cells."""
        counts = np.zeros((self.count, 2), np.int64)
        for piece in self.pieces:
            for kind in self.cell_totals:
                owned = np.count_nonzero(piece.owners[kind] == piece.number)
                counts[piece.number] += owned, len(piece.owners[kind]) - owned
        return self.comm.sum(counts)

    def matches_ranks(self, ghost_layers: int | None) -> bool:
        """Whether each rank has read one part, with these layers of ghosts. Not collective.

        None stands for any. code_aster's ghosts follow another rule, so they match no number.
        """
        one_each = self.count == self.comm.size and self.readers.size == 1
        return one_each and ghost_layers in (None, self.split and self.split.ghost_layers)

    def mesh(self) -> Mesh:
        """The mesh, if it `matches_ranks`."""
        comm, header, (piece,), totals = self.comm, self.header, self.pieces, self.cell_totals
        if self.split is None:
            from parmesh.formats.parts.foreign import put_in_order

            put_in_order(piece)
        piece.drop_extra_nodes()

        def entries(keys: Sequence[str]) -> tuple[Array, Array, Tags, Halo]:
            none = np.zeros(0, np.int32)
            ids = np.concatenate([none, *(piece.ids.pop(key) for key in keys)], dtype=np.int64)
            owners = join([none, *(piece.owners.pop(key) for key in keys)])
            owners = owners.astype(np.int32, copy=False)
            tags = Tags.join([piece.shares[key].tags for key in keys])
            halo = Halo.connect(comm, ids, owners)
            if self.split is None:
                halo.push(tags.families)
            return ids, owners, tags, halo

        ids, owners, tags, halo = entries([""])
        families, coords = header.node_families, piece.shares[""].values
        nodes = Nodes(comm.rank, self.totals[""], ids, owners, tags, families, halo, coords)
        ids, owners, tags, halo = entries(list(totals))
        blocks, total = {kind: piece.shares[kind].values for kind in totals}, sum(totals.values())
        families = header.cell_families
        cells = Cells(comm.rank, total, ids, owners, tags, families, halo, blocks, totals)
        counts = comm.allgather([int(np.count_nonzero(cells.owned))])
        layers = self.ghost_layers if comm.size > 1 else None
        partition = replace(self.partition(counts), ghost_layers=layers)
        return Mesh(comm, header, nodes, cells, partition)

    def recall_checks(self, mesh: Mesh, flatness: float | None) -> None:
        """Give what `mesh` made the stored findings, if checking it would find the same."""
        split, record, found = self.split, self.pieces[0].record, self.pieces[0].findings
        if split is None or record is None or flatness is None or split.flatness != flatness:
            return
        geometry = checksum(mesh.nodes.coords, mesh.cells.blocks.values())
        if self.comm.any(geometry != record.checksum):
            return
        counts = self.comm.sum(np.array([len(values) for values in found.values()])).tolist()
        mesh.checks = Checks(counts[0], counts[1], counts[2], **found)
        mesh._header.alarms += [f"{mesh._header.source}: {alarm}" for alarm in split.alarms]

    def mover(self, key: str) -> Callable[[Sequence[Any]], Any]:
        """A collective function from each piece's rows of nodes, or of one type, to a slab's.

        The rows are those of arrays, or of blocks.
        """
        masks = (piece.owners[key] == piece.number for piece in self.pieces)
        # Ours have their owned rows first.
        kept = [slice(np.count_nonzero(mask)) if self.split else mask for mask in masks]

        def owned(arrays: Sequence[Any]) -> Any:
            return join_blocks([each[rows] for each, rows in zip(arrays, kept, strict=True)])

        ids = owned([piece.ids[key] for piece in self.pieces]).astype(np.int64)
        ids -= first_ids(self.cell_totals).get(key, 0)
        move = to_ranges(self.comm, ids, self.totals[key])
        return lambda arrays: move_rows(self.comm, owned(arrays), move)

    def slab(self) -> tuple[Slab, dict[str, Array]]:
        """The mesh as a file would give it, and the part that owns each of the slab's cells."""
        shares, owners, narrow = {}, {}, index_type(self.totals[""])
        for key in [*self.cell_totals, ""]:
            move, held = self.mover(key), [piece.shares.pop(key) for piece in self.pieces]
            for piece, share in zip(self.pieces, held, strict=True) if key else ():
                share.values = map_nodes(share.values, partial(self._node_ids, piece, narrow))
            arrays = [share.tags.arrays() for share in held]
            tags = Tags(**{name: move([each[name] for each in arrays]) for name in arrays[0]})
            values = move([share.values for share in held])
            shares[key] = Share(Ranges.even(self.comm, self.totals[key]), values, tags)
            owners[key] = move(
                [p.owners.pop(key).astype(np.int32, copy=False) for p in self.pieces]
            )
        self.pieces.clear()
        del owners[""]
        return Slab(self.header, shares.pop(""), shares), owners

    def _node_ids(self, piece: Piece, dtype: type, cells: Array) -> Array:
        ids: Array = piece.ids[""].astype(dtype, copy=False)
        if self.readers.size == 1:
            return take(ids, cells)
        lookup = Lookup(self.readers, piece.shares[""].ranges, cells.ravel())
        return lookup.get(ids).reshape(cells.shape)


def load(comm: Communicator, request: Request) -> Stored:
    """Read the parts in a folder, each rank a share. Collective."""
    folder = request.path
    if request.format not in (None, "med"):
        raise InputError(f"{folder}: a folder, whose parts are MED files; leave the format out")
    files = comm.on_root(lambda: part_files(folder))
    count = max(files) + 1
    matching.require_present(folder, files, count)
    numbers = range(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
    readers, io = Communicator.serial(), request.io
    if count < comm.size or io == "root" or comm.any(not os.path.isdir(folder)):
        readers, numbers = comm, range(count)
    pieces = [read_piece(readers, number, files[number], request.name, io) for number in numbers]
    if readers is not comm and _may_be_mixed(comm, files, pieces):
        readers, pieces = comm, [read_piece(comm, n, files[n], request.name, io) for n in files]
    split = matching.require_one_split(comm, folder, files, pieces)
    if split:
        totals = {"": split.nodes, **split.cells}
        matching.fill_types(readers, pieces, list(split.cells))
        _require_sound(comm, folder, pieces, split, totals)
    else:
        totals = _complete(comm, readers, files, pieces)
    header = matching.common_header(comm, folder, pieces, split)
    if comm.any(any(piece.header.structural for piece in pieces)):
        from parmesh.formats.parts.structural import put_together

        header.structural = put_together(comm, readers, folder, pieces, totals[""])
    return Stored(comm, readers, io, count, split, header, totals, pieces)


def _may_be_mixed(comm: Communicator, files: dict[int, str], pieces: list[Piece]) -> bool:
    """Whether a rank has read another copy of a part than rank 0 sees. Collective.

    Copies of our own parts are told apart by the id of their split; code_aster's have none.
    """
    if comm.size == 1 or not comm.any(any(piece.record is None for piece in pieces)):
        return False
    stamps = comm.on_root(lambda: {number: stamp_of(path) for number, path in files.items()})
    return comm.any(any(stamp_of(files[p.number]) != stamps[p.number] for p in pieces))


def _complete(
    comm: Communicator, readers: Communicator, files: dict[int, str], pieces: list[Piece]
) -> dict[str, int]:
    """Fill in what code_aster's parts lack, and return the totals."""
    from parmesh.formats.parts import foreign

    held = np.array([any(kind in piece.shares for piece in pieces) for kind in CELL_TYPES], int)
    kinds = [kind for kind, found in zip(CELL_TYPES, comm.max(held), strict=True) if found]
    matching.fill_types(readers, pieces, kinds)
    nodes, cells = foreign.own_nodes(comm, files, pieces), dict[str, int]()
    for kind in kinds:
        cells[kind] = foreign.number_cells(comm, readers, pieces, kind, sum(cells.values()), nodes)
    return {"": nodes, **cells}


def _each_once(ids: Array, order: str) -> bool:
    ordered = ids if order == "file" else np.sort(ids)
    return bool((ordered[1:] > ordered[:-1]).all())


def _require_sound(
    comm: Communicator, folder: str, pieces: list[Piece], split: SplitRecord, totals: dict[str, int]
) -> None:
    """Raise unless ids and owners are in range and in order, and the owned ids add up."""
    sums = np.zeros((len(totals), 2), np.uint64)
    expected, firsts = [], first_ids(split.cells)
    for row, (key, total) in enumerate(totals.items()):
        first = firsts.get(key, 0)
        expected.append([total, (total * (2 * first + total - 1) // 2) % 2**64])
        for piece in pieces:
            ids, owners = piece.ids[key], piece.owners[key]
            owned = ids[: np.count_nonzero(owners == piece.number)]
            if len(ids) and not (
                first <= ids.min() <= ids.max() < first + total
                and 0 <= owners.min() <= owners.max() < split.parts
                and piece.number not in owners[len(owned) :]
                and _each_once(owned, split.order)
            ):
                raise InputError(
                    f"{piece.path}: the global ids or owners of its {key or 'node'}s are "
                    "damaged; split the mesh again"
                )
            sums[row] += np.array([len(owned), owned.sum(dtype=np.uint64)], np.uint64)
    if comm.sum(sums).tolist() != expected:
        raise InputError(
            f"{folder}: the parts do not own each node and cell once, so one has been changed; "
            "split the mesh again"
        )
