"""What our parts hold besides MED's own data, in a group that MED's tools pass over."""

import json
import zlib
from collections.abc import Iterable
from dataclasses import MISSING, dataclass, fields
from typing import Any

import numpy as np

from parmesh.arrays import Array
from parmesh.errors import InputError
from parmesh.formats.hdf5.sink import Sink
from parmesh.formats.med.hdf import Item
from parmesh.mesh.blocks import Block, levels_of, node_ids
from parmesh.mesh.cell_types import CELL_TYPES

TOP = b"PARMESH"
# A part has the lowest version that can hold it, so that older releases open all that they can.
# Version 2 adds polygons and polyhedra, structural elements, and orders other than the file's.
VERSIONS = (1, 2)
# The group with a part's share of the structural elements of the whole mesh.
STRUCTURAL = b"structural"
# The group, in part 0 only, with the equivalences of the whole mesh.
EQUIVALENCES = b"equivalences"
# The datasets of what the checks found in a part, by their names in `Checks`, and their kinds.
FINDINGS = {
    "orphan_node_indices": "i",
    "duplicate_cell_indices": "i",
    "flat_cell_indices": "i",
    "flat_cell_ratios": "f",
}


@dataclass(frozen=True)
class SplitRecord:
    """What all parts of one split say alike."""

    id: str
    parts: int
    name: str
    title: str
    nodes: int
    cells: dict[str, int]
    ghost_layers: int
    edge_cut: int | None
    # The threshold that the mesh was checked with, if it was; the alarms, without a file's name.
    flatness: float | None
    alarms: list[str]
    # A folder may lack these. The imbalance is by weight, if the cells had weights.
    pieces: int | None = None
    imbalance: float | None = None
    ghosts: str = "nodes"
    order: str = "file"


@dataclass(frozen=True)
class Record:
    """One part's account of itself."""

    split: SplitRecord
    part: int
    # Of the part's coordinates and cells when they were checked.
    checksum: int
    # How many nodes, the last in the file, are there only to make its joints go both ways.
    extra_nodes: int = 0


def checksum(coords: Array, blocks: Iterable[Block]) -> int:
    """A CRC-32 of a part's geometry, as it is held in memory. Not collective."""
    value = 0
    for block in (coords, *blocks):
        offsets = [] if isinstance(block, np.ndarray) or not len(block) else levels_of(block)
        for array in (*(each.astype(np.int64) for each in offsets), node_ids(block)):
            value = zlib.crc32(np.ascontiguousarray(array).data, value)
    return value


def owners_path(kind: str) -> bytes:
    """Where the owners lie of the cells of one type, or with "" of the nodes. Not collective."""
    return b"/%s/owners/%s" % (TOP, (kind or "nodes").encode())


def global_numbers_path(kind: str) -> bytes:
    """Where the global numbers of the mesh that was split lie, as for `owners_path`.

    MED's own place for them holds the global ids. Not collective.
    """
    return b"/%s/%s" % (TOP, global_numbers_name(kind))


def global_numbers_name(kind: str) -> bytes:
    """The last piece of `global_numbers_path`. Not collective."""
    return b"global_numbers_" + (kind or "nodes").encode()


def write_record(sink: Sink, record: Record, findings: dict[str, Array], structural: bool) -> None:
    """Write all but the owners, and the `structural` elements that may follow. Collective."""
    split = record.split
    poly = any(CELL_TYPES[kind].is_poly for kind in split.cells)
    version = 2 if poly or structural or split.order != "file" else 1
    crc = np.int64(record.checksum)
    extra = {"extra_nodes": record.extra_nodes} if record.extra_nodes else {}
    sink.group(b"/" + TOP, {"version": version, "part": record.part, "checksum": crc, **extra})
    sink.group(b"/%s/owners" % TOP)
    text = json.dumps(vars(split)).encode()
    sink.constant(b"/%s/split" % TOP, np.frombuffer(text, np.uint8))
    for name, values in findings.items():
        if len(values):
            sink.constant(b"/%s/%s" % (TOP, name.encode()), values)


def read_record(top: Item) -> Record | None:
    """A file's record; None if parmesh did not write it. Not collective."""
    group = top.get(TOP)
    if group is None:
        return None
    version = group.integer("version")
    if version not in VERSIONS:
        raise InputError(
            f"{top.source}: a part of format version {version}, and this parmesh reads up to "
            f"version {VERSIONS[-1]}; upgrade parmesh, or split the mesh again"
        )
    stored = json.loads(group["split"].read("u").tobytes())
    split = SplitRecord(
        *(stored[f.name] for f in fields(SplitRecord) if f.name in stored or f.default is MISSING)
    )
    if not _is_sound(split):
        raise group["split"].fault("is damaged; split the mesh again")
    extra = group.integer("extra_nodes", 0)
    return Record(split, group.integer("part"), group.integer("checksum"), extra)


def _is_sound(split: SplitRecord) -> bool:
    def all_are(kind: type, *values: Any) -> bool:
        return all(isinstance(value, kind) for value in values)

    return (
        all_are(dict, split.cells)
        and list(split.cells) == [kind for kind in CELL_TYPES if kind in split.cells]
        and all_are(int, split.parts, split.nodes, split.ghost_layers, *split.cells.values())
        and all_are(int, split.edge_cut or 0, split.pieces or 0)
        and all_are(float, split.imbalance or 1.0)
        and all_are(str, split.id, split.name, split.title, *split.alarms)
        and all_are(str, split.ghosts, split.order)
    )


def read_findings(top: Item) -> dict[str, Array]:
    """What the checks found in one of our parts. Not collective."""
    items = {name: top[TOP].get(name) for name in FINDINGS}
    return {
        name: item.read(FINDINGS[name]) if item else np.zeros(0, FINDINGS[name] + "8")
        for name, item in items.items()
    }
