"""The fields in a folder of parts, put together in global order."""

import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from parmesh.arrays import Array
from parmesh.errors import InputError
from parmesh.fields.blocks import Block, Blocks
from parmesh.formats.access import Stamp, stamp_of
from parmesh.formats.med.field_entry import Entry
from parmesh.formats.med.field_layout import Catalogue, StoredField, list_fields
from parmesh.formats.med.field_reader import Totals, read_blocks
from parmesh.formats.med.field_rules import in_order
from parmesh.formats.med.field_stream import FieldStream
from parmesh.formats.med.hdf import decode
from parmesh.formats.med.source import open_source
from parmesh.formats.parts.piece import Piece
from parmesh.formats.parts.record import Record, read_record
from parmesh.formats.parts.stored import Stored


@dataclass
class _PartFields:
    """What is kept of a part to read its fields later."""

    path: str
    stamp: Stamp | None
    record: Record | None
    totals: Totals
    # By their names in the file.
    fields: dict[bytes, StoredField]
    alarms: list[str]
    not_carried: list[str]


@dataclass
class _DeclaredField:
    """A field as some parts declare it."""

    entry: Entry
    # Only a part with values tells their type.
    has_values: bool

    def joined(self, other: "_DeclaredField", folder: str) -> "_DeclaredField":
        ours, theirs = self.entry, other.entry
        if replace(ours.info, steps=()) != replace(theirs.info, steps=()):
            raise InputError(
                f"{folder}: the parts disagree on the components or the location of field "
                f"{decode(ours.name)}; put back the parts that belong together"
            )
        steps = {step.order: step for step in (*theirs.info.steps, *ours.info.steps)}
        info = replace(ours.info, steps=tuple(steps[order] for order in sorted(steps)))
        dtypes = [each.entry.dtype for each in (self, other) if each.has_values]
        dtype = np.result_type(*dtypes) if dtypes else ours.dtype
        rules = theirs.rules | ours.rules
        # A part has only the rules of its own cells.
        for key in theirs.rules.keys() & ours.rules.keys() if info.location == "gauss" else ():
            rules[key] = in_order(ours.rules[key] + theirs.rules[key])
        entry = replace(
            ours,
            info=info,
            dtype=dtype,
            stamps=theirs.stamps | ours.stamps,
            rules=rules,
        )
        return _DeclaredField(entry, self.has_values or other.has_values)


def stream_parts(stored: Stored, variable: str | None = None) -> FieldStream:
    """The fields of parts whose pieces are not yet used up. Collective.

    `variable` is as for `list_fields`.
    """
    comm, folder = stored.comm, stored.header.source
    if not comm.any(any(piece.has_fields for piece in stored.pieces)):
        return FieldStream()
    holders = [_holder(stored, piece, variable) for piece in stored.pieces]
    if stored.split is None:
        # One of code_aster's parts may have only the cells that need no rule of Gauss points.
        own = [
            {n for n, f in h.fields.items() if f.entry.info.location == "gauss"} for h in holders
        ]
        gauss = set[bytes]().union(*comm.allgather_objects(set[bytes]().union(*own)))
        for at, piece in enumerate(stored.pieces):
            if gauss & (holders[at].fields.keys() - own[at]):
                holders[at] = _holder(stored, piece, variable, gauss)
    seen: dict[bytes, _DeclaredField] = {}

    def note(name: bytes, new: _DeclaredField) -> None:
        seen[name] = seen[name].joined(new, folder) if name in seen else new

    for holder in holders:
        for name, each in holder.fields.items():
            note(name, _DeclaredField(each.entry, any(each.segments.values())))
    mine = dict(seen), list(dict.fromkeys(text for holder in holders for text in holder.alarms))
    first, alarms = comm.broadcast(mine), list[str]()
    seen.clear()
    # Ranks seldom differ, and only those that do speak.
    for fields, texts in filter(
        None, [first, *comm.allgather_objects(None if mine == first else mine)]
    ):
        alarms += [f"{folder}: {text}" for text in texts]
        for name, found in fields.items():
            note(name, found)
    movers = {key: stored.mover(key) for key in stored.totals}
    readers, io = stored.readers, stored.io

    def read(holder: _PartFields, entry: Entry, order: int) -> Blocks:
        held = holder.fields.get(entry.name)
        # The type of the values is that of the whole field, in every part.
        held = StoredField(entry, {order: held.segments.get(order, []) if held else []})
        with open_source(readers, holder.path, io) as source:
            if source.inspect(read_record) != holder.record:
                raise InputError(f"{folder}: has been split anew since it was read; read it again")
            if readers.on_root(lambda: stamp_of(holder.path)) != holder.stamp:
                raise InputError(f"{holder.path}: has changed since it was listed; read it again")
            return read_blocks(source, held, order, holder.totals)

    def blocks(entry: Entry, order: int) -> Blocks:
        every = [read(holder, entry, order) for holder in holders]
        return {key: _joined(movers[key], [each[key] for each in every]) for key in every[0]}

    lost = [each for holder in holders for each in holder.not_carried]
    lost = (
        [each for some in comm.allgather_objects(lost) for each in some] if comm.any(lost) else []
    )
    # As in a file, fields at Gauss points come last.
    entries = sorted((s.entry for s in seen.values()), key=lambda e: e.info.location == "gauss")
    return FieldStream(entries, blocks, list(dict.fromkeys(alarms)), lost)


def _joined(move: Callable[[Sequence[Array]], Array], blocks: list[Block]) -> Block:
    """Collective: each rank passes a block for each of its parts, and gets an even range."""
    indices = [block.rule_indices for block in blocks if block.rule_indices is not None]
    return Block(
        move([block.values for block in blocks]),
        move([block.defined for block in blocks]),
        blocks[0].rules,
        move(indices) if indices else None,
    )


def _holder(
    stored: Stored, piece: Piece, variable: str | None, gauss: Collection[bytes] = ()
) -> _PartFields:
    catalogue = Catalogue()
    if piece.has_fields:
        with open_source(stored.readers, piece.path, stored.io) as source:
            catalogue = source.inspect(
                lambda top: list_fields(top, piece.header.name, variable, gauss)
            )
    return _PartFields(
        stored.readers.on_root(lambda: os.path.realpath(piece.path)),
        stored.readers.on_root(lambda: stamp_of(piece.path)),
        piece.record,
        {key: share.ranges.total for key, share in piece.shares.items()},
        {each.entry.name: each for each in catalogue.fields.values()},
        [text for _, text in catalogue.alarms],
        catalogue.not_carried,
    )
