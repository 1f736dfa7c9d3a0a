"""Making sure that pieces are those of one split, and giving them the same types and tags."""

import os
from dataclasses import replace

import numpy as np

from parmesh.errors import InputError
from parmesh.formats.parts.piece import Piece
from parmesh.formats.parts.record import SplitRecord
from parmesh.mesh.blocks import empty_block
from parmesh.mesh.groups import Families
from parmesh.mesh.slab import Equivalence, Header, Share, Tags
from parmesh.mesh.uniting import unite_families, unite_tags
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import gather
from parmesh.parallel.ranges import Ranges


def require_present(folder: str, files: dict[int, str], count: int) -> None:
    """Raise unless the first `count` parts are there. Not collective."""
    missing = count - sum(number < count for number in files)
    if missing:
        first = next(number for number in range(count) if number not in files)
        more = f", with {missing - 1} more" * (missing > 1)
        raise InputError(
            f"{os.path.join(folder, f'{first}.med')}: this part is missing{more}; put it back, "
            "or split the mesh again"
        )


def require_one_split(
    comm: Communicator, folder: str, files: dict[int, str], pieces: list[Piece]
) -> SplitRecord | None:
    """What the pieces say of their split; None if they are code_aster's. Collective."""

    def facts(piece: Piece) -> tuple[SplitRecord | None, int]:
        return piece.record.split if piece.record else None, piece.shares[""].values.shape[1]

    split, space = comm.on_root(lambda: facts(pieces[0]))
    for piece in pieces:
        if facts(piece) != (split, space):
            raise InputError(
                f"{piece.path} and {files[0]} are parts of two different splits; put back the "
                "parts that belong together, or split the mesh again"
            )
        if piece.record and piece.record.part != piece.number:
            raise InputError(
                f"{piece.path}: holds part {piece.record.part}, not part {piece.number}; give "
                "each part its own name back, or split the mesh again"
            )
    named = [number for piece in pieces for joint in piece.joints for number in joint]
    require_present(folder, files, split.parts if split else comm.max(max(named, default=0)) + 1)
    return split


def fill_types(readers: Communicator, pieces: list[Piece], kinds: list[str]) -> None:
    """Give every piece all of `kinds`, in that order, be it with no cells. Not collective."""
    for piece in pieces:
        for kind in piece.shares.keys() - {"", *kinds}:
            raise InputError(f"{piece.path}: has {kind} cells, unlike the mesh; split it again")
        none = np.zeros(0, np.int32)
        for kind in kinds:
            if kind not in piece.shares:
                nodes = empty_block(kind, np.int32)
                piece.shares[kind] = Share(Ranges.even(readers, 0), nodes, Tags(none))
                piece.ids[kind] = piece.owners[kind] = none
        piece.shares = {key: piece.shares[key] for key in ("", *kinds)}


def common_header(
    comm: Communicator, folder: str, pieces: list[Piece], split: SplitRecord | None
) -> Header:
    """The header of the whole mesh, to whose families the pieces' tags are changed. Collective."""
    header = comm.on_root(
        lambda: replace(pieces[0].header, source=folder, equivalences=(), structural=None)
    )
    header.equivalences = _equivalences(comm, pieces[0].header)
    if split:
        header.name, header.title = split.name, split.title
    alarms = [alarm for piece in pieces if piece.number for alarm in piece.header.alarms]
    if comm.any(alarms):
        header.alarms = list(dict.fromkeys(sum(comm.allgather_objects(alarms), header.alarms)))
    lost = [each for p in pieces for each in p.header.not_carried if each not in header.not_carried]
    if comm.any(lost):
        header.not_carried = list(
            dict.fromkeys(sum(comm.allgather_objects(lost), header.not_carried))
        )
    kinds = list(pieces[0].shares)[1:]
    mine = [piece.header.node_families for piece in pieces]
    header.node_families = _common_families(comm, header.node_families, mine, pieces, [""])
    mine = [piece.header.cell_families for piece in pieces]
    header.cell_families = _common_families(comm, header.cell_families, mine, pieces, kinds)
    for keys in ([""], kinds):
        unite_tags(comm, [(p.shares[key].tags, p.ids[key]) for p in pieces for key in keys])
    return header


def _common_families(
    comm: Communicator, first: Families, mine: list[Families], pieces: list[Piece], keys: list[str]
) -> Families:
    others = [families for families in mine if families != first]
    if not comm.any(others):
        return first
    every = [first, *(families for some in comm.allgather_objects(others) for families in some)]
    united, tables = unite_families(every, mine)
    for piece, table in zip(pieces, tables, strict=True):
        for key in keys:
            piece.shares[key].tags.families = table[piece.shares[key].tags.families]
    return united


def _equivalences(comm: Communicator, first: Header) -> tuple[Equivalence, ...]:
    """Give all ranks the equivalences that rank 0 has read from part 0."""
    own = first.equivalences if comm.is_root else ()
    found = []
    for at, (name, text, keys) in enumerate(
        comm.broadcast([(each.name, each.description, list(each.pairs)) for each in own])
    ):
        mine = own[at].pairs if own else dict.fromkeys(keys, np.zeros((0, 2), np.int64))
        pairs = {key: gather(comm, mine[key], range(comm.size)) for key in keys}
        found.append(Equivalence(name, text, pairs))
    return tuple(found)
