"""MED's equivalences: named pairs of nodes, or of cells of one type."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parmesh.errors import InputError
from parmesh.formats.hdf5.sink import Sink, integer_type
from parmesh.formats.med import tables
from parmesh.formats.med.entities import Rows
from parmesh.formats.med.hdf import Column, Item, decode
from parmesh.formats.med.source import Source
from parmesh.formats.med.steps import steps_in
from parmesh.formats.med.unread import place, unread, unread_attributes
from parmesh.mesh.slab import Equivalence
from parmesh.parallel.exchange import gather
from parmesh.parallel.ranges import Ranges


@dataclass(frozen=True)
class StoredEquivalence:
    """An equivalence whose pairs are not yet read."""

    name: str
    description: str
    # The pairs side by side, from 1, and the rows that they count in.
    pairs: list[tuple[Column, Rows]]


def list_equivalences(
    top: Item | None, rows: dict[str, Rows], not_carried: list[str]
) -> list[StoredEquivalence]:
    """The equivalences in the group `top`, on entities with these `rows`. Not collective.

    Those that cannot be read add to `not_carried`, and never keep the mesh from being read.
    """
    if top is None:
        return []
    found = []
    not_carried += unread_attributes(top)
    for name in top.names():
        try:
            found.append(_stored(top[name], decode(name), rows, not_carried))
        except InputError:
            not_carried.append(f"the equivalence {decode(name)}, which is damaged")
    return found


def _stored(
    group: Item, name: str, rows: dict[str, Rows], not_carried: list[str]
) -> StoredEquivalence:
    # MED 2 has no steps.
    step, pairs = next(iter(steps_in(group)), group), []
    if step is not group:
        not_carried += unread(group, ["DES"], [decode(step.path.rpartition(b"/")[2])])
    not_carried += unread_attributes(step, ["DES", "NDT", "NOR"])
    for entity in step.names():
        item = step[entity].get("COR") if decode(entity) in rows else None
        if item is None or (column := item.column("iu")).length % 2:
            not_carried.append(place(step, entity))
        elif column.length:
            not_carried += unread(step[entity], ["ENT", "GEO", "NBR"], ["COR"])
            not_carried += unread_attributes(item, ["NBR", "CGT"])
            pairs.append((column, rows[decode(entity)]))
    return StoredEquivalence(name, group.text("DES"), pairs)


def read_equivalences(
    source: Source, stored: Sequence[StoredEquivalence], not_carried: list[str]
) -> tuple[Equivalence, ...]:
    """Every rank gets all pairs. Those out of range add to `not_carried`. Collective."""
    comm, found = source.comm, []
    for each in stored:
        found.append(Equivalence(each.name, each.description, {}))
        for column, rows in each.pairs:
            mine = [
                piece[:, 0] for _, piece in source.pieces(column, Ranges.even(comm, column.length))
            ]
            share = np.concatenate([np.zeros(0, np.int64), *mine], dtype=np.int64, casting="unsafe")
            pairs = gather(comm, share, range(comm.size)).reshape(-1, 2) - 1
            if pairs.min() < 0 or pairs.max() >= rows.count:
                not_carried.append(f"pairs that are out of range ({decode(column.path)})")
                continue
            earlier = found[-1].pairs.get(rows.key, pairs[:0])
            found[-1].pairs[rows.key] = np.concatenate([earlier, pairs + rows.first])
    return tuple(found)


def write_equivalences(sink: Sink, top: bytes, equivalences: Sequence[Equivalence]) -> None:
    """Make the group `top` with these equivalences, which every rank passes. Collective."""
    sink.group(top)
    for each in equivalences:
        path = top + b"/" + tables.link_name(each.name, "EQUIVALENCE")
        sink.group(path, {"DES": tables.encode(each.description, tables.COMMENT)})
        path += b"/" + tables.NO_STEP
        sink.group(path, tables.STEPLESS)
        for key, pairs in each.pairs.items():
            group = path + b"/" + tables.entity_name(key).encode()
            sink.group(
                group, {"ENT": 0 if key else 3, "GEO": tables.geometry_code(key) if key else 0}
            )
            stored = (pairs + 1).astype(integer_type(int(pairs.max()) + 1)).ravel()
            sink.constant(group + b"/COR", stored, {"NBR": len(pairs)})
