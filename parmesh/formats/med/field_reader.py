"""One step of a field in a MED file, onto slab ranges or onto a mesh.

    catalogue = source.inspect(lambda top: list_fields(top, layout.name))
    for stored in catalogue.fields.values():
        for order in stored.entry.info.orders:
            blocks = read_blocks(source, stored, order, slab_totals(slab))

The caller gives `catalogue.alarms`.
"""

from math import prod
from typing import Any

import numpy as np

from parmesh.arrays import Array, chunks
from parmesh.errors import InputError
from parmesh.fields.blocks import NODES, Block, Blocks, exceeds_reals
from parmesh.fields.field import Field
from parmesh.fields.info import FieldInfo
from parmesh.fields.quadrature import most_points
from parmesh.formats.med.field_entry import ABSENT
from parmesh.formats.med.field_layout import StoredField
from parmesh.formats.med.field_segments import Segment
from parmesh.formats.med.hdf import decode
from parmesh.formats.med.reader import integers
from parmesh.formats.med.source import Source
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.mesh import Mesh
from parmesh.mesh.slab import Slab, first_ids
from parmesh.parallel.exchange import Lookup, Route, gather
from parmesh.parallel.ranges import Ranges

# How many nodes, under `NODES`, and cells of each type a whole mesh has.
Totals = dict[str, int]

# The most that a rank fetches from the others at a time.
_ROUND_BYTES = 1 << 22


def slab_totals(slab: Slab) -> Totals:
    """Not collective."""
    return {NODES: slab.nodes.ranges.total, **slab.cell_totals()}


def mesh_totals(mesh: Mesh) -> Totals:
    """Not collective."""
    return {NODES: mesh.nodes.total, **mesh.cells.totals}


def check_sizes(path: str, stored: StoredField, order: int, totals: Totals) -> None:
    """Raise unless a listed step fits a mesh, as far as its sizes tell. Not collective.

    Values at Gauss points are left to `check_step`, so that they never bar the other fields.
    """
    if stored.entry.info.location != "gauss":
        check_step(path, stored, order, totals)


def check_step(path: str, stored: StoredField, order: int, totals: Totals) -> None:
    """Raise if a step that is to be read is damaged, or does not fit a mesh. Not collective."""
    for segment in stored.segments[order]:
        if segment.fault:
            raise InputError(segment.fault)
        total = totals.get(segment.key, 0)
        if segment.rows and segment.rows.first + segment.rows.count <= total:
            total = segment.rows.count
        if not total or (segment.profile is None and segment.count != total):
            raise InputError(
                f"{path}: field {decode(stored.entry.name)} has values on {segment.count} "
                f"{_entries(segment)}{_with_points(segment)}, but the mesh has {total}; read "
                "the mesh that it was made on"
            )


def read_blocks(source: Source, stored: StoredField, order: int, totals: Totals) -> Blocks:
    """A step in global order, in even ranges of the nodes or of each cell type. Collective.

    Each rank gets the rows `Ranges.even(comm, total)` of each block. A field of 64-bit integers
    stays one.
    """
    check_step(source.path, stored, order, totals)
    at_nodes = stored.entry.info.location == "nodes"
    keys = [key for key in totals if (key == NODES) == at_nodes]
    return {key: _read_block(source, stored, order, key, totals[key]) for key in keys}


def field_on(mesh: Mesh, info: FieldInfo, shares: Blocks) -> Field:
    """Blocks as `read_blocks` gives them, which are used up, as a field on `mesh`. Collective."""
    totals = mesh_totals(mesh)
    if any(block.values.dtype.kind == "i" for block in shares.values()) and not mesh._comm.any(
        any(exceeds_reals(block.values).any() for block in shares.values())
    ):
        shares.update({key: block.as_reals() for key, block in shares.items()})
    blocks = {key: _onto_mesh(mesh, key, shares.pop(key), totals[key]) for key in list(shares)}
    return Field._of_blocks(mesh, info, blocks)


def _onto_mesh(mesh: Mesh, key: str, share: Block, total: int) -> Block:
    comm, cells = mesh._comm, mesh.cells
    if mesh.partition.ghost_layers is None and mesh.partition.order == "file":
        return share if comm.size == 1 else share.map(lambda a: gather(comm, a, range(comm.size)))
    if key == NODES:
        ids = mesh.nodes.global_ids
    else:
        ids = cells.global_ids[cells.slices[key]] - first_ids(cells.totals)[key]
    ranges = Ranges.even(comm, total)
    mine = share.map(lambda rows: np.empty((len(ids), *rows.shape[1:]), rows.dtype))
    size = max(1, _ROUND_BYTES // max(1, share.values.itemsize * prod(share.values.shape[1:])))
    for rows in chunks(comm.max(len(ids)), size):
        lookup = Lookup(comm, ranges, ids[rows])
        mine.values[rows], mine.defined[rows] = lookup.get(share.values), lookup.get(share.defined)
        if mine.rule_indices is not None and share.rule_indices is not None:
            mine.rule_indices[rows] = lookup.get(share.rule_indices)
    return mine


def _entries(segment: Segment) -> str:
    return "nodes" if segment.key == NODES else f"{segment.key} cells"


def _with_points(segment: Segment) -> str:
    rule = segment.rule
    return f" if each has the {len(rule.weights)} points of the rule {rule.name}" if rule else ""


def _read_block(source: Source, stored: StoredField, order: int, key: str, total: int) -> Block:
    comm, info, width = source.comm, stored.entry.info, len(stored.entry.components)
    ranges = Ranges.even(comm, total)
    rules = stored.entry.rules.get((order, key), ()) if info.location == "gauss" else ()
    points = CELL_TYPES[key].nodes if info.location == "cell_nodes" else 1
    points = most_points(rules) if info.location == "gauss" else points
    segments = [segment for segment in stored.segments[order] if segment.key == key]
    dtype = np.dtype(np.int64 if stored.entry.dtype == np.int64 and not info.is_complex else float)
    # The index of each row's rule, or 0 if there is none; -1 where the row has no values.
    indices = np.full(ranges.count, -1, np.int32)
    whole = len(segments) == 1 and segments[0].profile is None and segments[0].count == total
    if whole and len(rules) < 2:
        values, indices[:] = _rows(source, segments[0], ranges, width, dtype), 0
    else:
        values = np.full((ranges.count, points, width), ABSENT, np.int64).view(dtype)
        for segment in segments:
            index = rules.index(segment.rule) if rules else 0
            _lay(source, segment, ranges, values[:, : len(segment.points)], indices, index)
    if dtype.kind == "i":
        defined = np.repeat(indices[:, None] >= 0, width, axis=1)
    else:
        defined = (values[:, :1, :: 1 + info.is_complex].view(np.int64) != ABSENT).any(axis=1)
        if len(rules) > 1 or not defined.all():
            np.copyto(values, np.nan, where=values.view(np.int64) == ABSENT)
    if info.is_complex:
        values = values.view(complex)
    values = values[:, 0] if info.location in ("nodes", "cells") else values
    block = Block(values, defined, rules, np.maximum(indices, 0) if len(rules) > 1 else None)
    if dtype.kind == "i":
        np.copyto(values, 0, where=~block.present())
    return block


def _lay(
    source: Source, segment: Segment, ranges: Ranges, values: Array, indices: Array, index: int
) -> None:
    """Put a segment into `values`, this rank's `ranges` of rows, and its rule's index in `indices`.

    Other segments may lie there already.
    """
    part = Ranges.even(source.comm, segment.count)
    first, total = (segment.rows.first, segment.rows.count) if segment.rows else (0, ranges.total)
    ids = first + _profile_ids(source, segment, part, total)
    route = Route.by_id(source.comm, ranges, ids)
    places: Array = route.send(ids) - ranges.start
    new = route.send(_rows(source, segment, part, values.shape[2], values.dtype))
    # As bits, so that a NaN equals itself.
    table = values.view(np.int64)
    for rows in chunks(len(places)):
        at, bits = places[rows], new[rows].view(np.int64)
        before = table[at]
        table[at] = bits
        clash = (table[at] != bits) | ((before != ABSENT) & (before != bits))
        clash[(indices[at] >= 0) & (indices[at] != index)] = True
        indices[at] = index
        if clash.any():
            raise InputError(
                f"{source.path}: {decode(segment.values.path)}: gives entry "
                f"{ranges.start + at[np.argwhere(clash)[0, 0]] + 1} of the {_entries(segment)} two "
                "different values; export the result again"
            )


def _rows(
    source: Source, segment: Segment, ranges: Ranges, width: int, dtype: np.dtype[Any]
) -> Array:
    """This rank's range of a segment, as (rows, points in our order, width) values of `dtype`."""
    points = len(segment.points)
    values: Array = np.empty((ranges.count, points, width), dtype)
    if segment.by_point:
        for rows, piece in source.pieces(segment.values, ranges, width * points):
            values[rows] = piece.reshape(-1, width, points).swapaxes(1, 2)
    else:
        of_points = Ranges(ranges.bounds * points, ranges.rank)
        for rows, piece in source.pieces(segment.values, of_points, width):
            values.reshape(-1, width)[rows] = piece
    if segment.values.dtype.kind == "u" and (values < 0).any():
        raise InputError(
            f"{source.path}: {decode(segment.values.path)}: holds integers beyond MED's signed "
            "64 bits; export the result again"
        )
    if segment.points != tuple(range(points)):
        for rows in chunks(len(values)):
            values[rows] = values[rows].take(segment.points, axis=1)
    return values


def _profile_ids(source: Source, segment: Segment, part: Ranges, total: int) -> Array:
    if (profile := segment.profile) is None:
        return part.ids()
    members = integers(source, profile, part).astype(np.int64, copy=False)
    wrong = members[(members < 1) | (members > total)]
    if len(wrong):
        raise InputError(
            f"{source.path}: {decode(profile.path)}: the profile has entry {wrong[0]}, but the "
            f"mesh has {total} {_entries(segment)}; read the mesh that it was made on, or export "
            "the result again"
        )
    return members - 1
