"""Structural elements in a folder of parts: each part has an even share of each dataset."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parmesh.arrays import Array, even_starts, join, starts_of
from parmesh.errors import InputError
from parmesh.formats.med.structural import require_sound
from parmesh.formats.parts.piece import Piece
from parmesh.mesh.structural import Member, Structural
from parmesh.mesh.whole import to_ranges
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Route
from parmesh.parallel.ranges import Ranges


def share_out(comm: Communicator, structural: Structural, parts: int) -> list[Structural]:
    """Collective: each rank passes how many parts it writes, and gets the share of each.

    The parts of a rank follow those of the lower ranks.
    """
    numbers = Ranges.of_counts(comm, parts)
    shares: list[list[Member]] = [[] for _ in range(parts)]
    for member in structural.members:
        pieces: Sequence[Array | None] = [None] * parts
        if member.values is not None:
            held = Ranges.of_counts(comm, len(member.values))
            starts = even_starts(held.total, numbers.total)
            wanted = Ranges(starts[numbers.bounds], comm.rank)
            values = Route.by_id(comm, wanted, held.ids()).send(member.values)
            pieces = np.split(values, starts[numbers.start + 1 : numbers.stop] - wanted.start)
        for share, piece in zip(shares, pieces, strict=False):
            share.append(replace(member, values=piece))
    return [Structural(tuple(share)) for share in shares]


def put_together(
    comm: Communicator, readers: Communicator, folder: str, pieces: Sequence[Piece], nodes: int
) -> Structural | None:
    """Collective: each rank passes its pieces, and gets its share of the whole mesh's elements."""
    held = [piece.header.structural.members if piece.header.structural else () for piece in pieces]
    first = comm.on_root(lambda: _outline(held[0]))
    for piece, members in zip(pieces, held, strict=True):
        if _outline(members) != first:
            raise InputError(
                f"{piece.path}: its structural elements are not those of part 0, so one has been "
                "changed; split the mesh again"
            )
    if not first:
        return None
    parts, joined = comm.max(pieces[-1].number) + 1, []
    for alike in zip(*held, strict=True):
        if not (arrays := [each.values for each in alike if each.values is not None]):
            joined.append(alike[0])
            continue
        counts = np.zeros(parts, np.int64)
        counts[[piece.number for piece in pieces]] = [len(values) for values in arrays]
        starts = starts_of(comm.sum(counts))
        ids = [
            starts[piece.number] + Ranges.of_counts(readers, len(values)).ids()
            for piece, values in zip(pieces, arrays, strict=True)
        ]
        move = to_ranges(comm, join(ids), int(starts[-1]))
        joined.append(replace(alike[0], values=move(join(arrays))))
    structural = Structural(tuple(joined))
    require_sound(comm, folder, structural, nodes)
    return structural


def _outline(members: Sequence[Member]) -> list[tuple[object, ...]]:
    """What the shares of all parts have alike."""
    return [
        (each.path, each.is_null, None if each.values is None else each.values.dtype.str)
        for each in members
    ]
