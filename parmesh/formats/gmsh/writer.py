"""Writing a slab as MSH 2.2 or 4.1 text, in global order."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, count

import numpy as np

from parmesh.arrays import CHUNK, Array, chunks, first_of_runs, spans, starts_of
from parmesh.errors import OutputError
from parmesh.fields.blocks import NODES
from parmesh.formats import fitting
from parmesh.formats.gmsh.field_writer import field_pieces
from parmesh.formats.gmsh.tables import COLUMNS, NAME_BYTES, OWN_SECTION, TYPE_NUMBERS
from parmesh.formats.med.field_stream import FieldStream
from parmesh.formats.output import write_stream
from parmesh.formats.text.printing import joined, lines, words
from parmesh.formats.units import lost_units
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.slab import Slab
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup, stream_to_root

_LARGEST_NUMBER = {"2.2": 2**31 - 1, "4.1": 2**63 - 1}
_NAME_RULE = f"an MSH name has at most {NAME_BYTES} bytes, and no double quote or control character"


def write_slab(
    comm: Communicator,
    slab: Slab,
    path: str,
    version: str,
    fields: FieldStream | None = None,
    for_viewing: bool = False,
) -> list[str]:
    """Write an MSH file of version "2.2" or "4.1", and return the alarms. Collective.

    Each rank passes its slab. The `fields` follow the mesh, as views.
    A file that is only `for_viewing` in Gmsh gets no alarm about what code_aster can read.
    """
    with comm.sharing_errors(path):
        for kind in slab.cells.keys() - TYPE_NUMBERS.keys():
            raise OutputError(
                f"{path}: MSH has no {kind} cell, and the mesh has "
                f"{slab.cells[kind].ranges.total}; write MED or ASTER text"
            )
        fitting.require_finite(path, slab.nodes)
        header = slab.header
        names, alarms = fitting.fit_group_names(
            path, "cell", header.cell_families.names, _fit_name, _NAME_RULE
        )
        alarms += lost_units(path, header)
        if header.node_families.names:
            alarms.append(
                f"{path}: MSH has no node groups, so these are not written: "
                f"{fitting.listed(header.node_families.names)}; write MED or ASTER text to "
                "keep them"
            )
        nodes, cells = _numbers(comm, slab, path, _LARGEST_NUMBER[version], alarms)
        writer = _Writer(comm, slab, names, nodes, fitting.by_type(slab, cells))
        if version == "2.2" and not for_viewing and writer.has_overlap():
            alarms.append(
                f"{path}: MSH 2.2 lists a cell again for each further group, which Gmsh reads but "
                "code_aster refuses, as it does all of MSH 4.1; for code_aster, write MED"
            )
        numbers = {NODES: nodes, **writer.cell_numbers}
        counts = {} if for_viewing else writer.full_counts(version)
        views = field_pieces(comm, path, fields or FieldStream(), numbers, counts, alarms)
        write_stream(comm, path, chain(writer.pieces(version), views), inputs=header.inputs)
    return alarms


def _fit_name(name: str) -> str:
    plain = re.sub(r"[\x00-\x1f\x7f]", "_", name).replace('"', "'")
    fitted = plain.encode(errors="replace")[:NAME_BYTES].decode(errors="ignore")
    return fitted if fitted.strip() else "_"


def _numbers(
    comm: Communicator, slab: Slab, path: str, largest: int, alarms: list[str]
) -> list[Array]:
    """The numbers of this rank's nodes, then of its cells. What is lost joins `alarms`."""
    if max(slab.nodes.ranges.total, sum(slab.cell_totals().values())) > largest:
        raise OutputError(f"{path}: MSH 2.2 numbers at most {largest} nodes or cells; write 4.1")
    result = []
    for side, ids, tags in fitting.sides(slab):
        named = None if tags.names is None else fitting.numbers_in(side, tags.names)
        own = named if tags.numbers is None else tags.numbers
        numbers, why = fitting.fit_numbers(comm, ids, own, largest)
        result.append(numbers)
        if why and tags.numbers is not None:
            alarms.append(fitting.renumbered(path, side, why))
        if tags.names is not None and comm.any(((named != numbers) & (tags.names != b"")).any()):
            alarms.append(
                f"{path}: MSH has no {side} names, so they are not written; write MED or ASTER "
                "text to keep them"
            )
    return result


def _physical_tags(names: list[str]) -> list[int]:
    """A number for each group: n for GM<n>, and the lowest ones left for the others."""
    own = {name: int(name[2:]) for name in names if re.fullmatch("GM[1-9][0-9]{0,8}", name)}
    taken = set(own.values())
    free = (tag for tag in count(1) if tag not in taken)
    return [own.get(name) or next(free) for name in names]


def _text(*rows: object) -> bytes:
    return "".join(f"{row}\n" for row in rows).encode()


def _spaced(*values: object) -> str:
    return " ".join(map(str, values))


@dataclass(frozen=True)
class _Entity:
    """The cells of one type and family. Gmsh gives groups to entities, not to cells."""

    kind: str
    family: int
    dimension: int
    tag: int


class _Writer:
    """Makes the file's pieces, which only count on rank 0. Every method is collective."""

    def __init__(
        self,
        comm: Communicator,
        slab: Slab,
        names: list[str],
        nodes: Array,
        cells: dict[str, Array],
    ) -> None:
        self.comm, self.slab, self.names = comm, slab, names
        self.node_numbers, self.cell_numbers = nodes, cells
        self.node_words = words(nodes).astype(f"S{len(str(self._range([nodes])[1]))}")
        self.tags = _physical_tags(names)
        self.groups = slab.header.cell_families.groups
        self.entities: list[_Entity] = []
        # For each type, the entity tag of each family. They are kept clear of the physical tags:
        # readers take an entity that equals its group for a file that has no true entities.
        self.entity_tags: dict[str, Array] = {}
        for kind, share in slab.cells.items():
            present = comm.max(np.bincount(share.tags.families, minlength=len(self.groups))) > 0
            tags = np.cumsum(present) + max(self.tags, default=0) + len(self.entities)
            self.entity_tags[kind] = tags
            self.entities += [
                _Entity(kind, family, CELL_TYPES[kind].dimension, int(tags[family]))
                for family in np.flatnonzero(present).tolist()
            ]

    def has_overlap(self) -> bool:
        """Whether some cell is in several groups."""
        return any(len(self.groups[entity.family]) > 1 for entity in self.entities)

    def full_counts(self, version: str) -> dict[str, int | None]:
        """The rows that meshio expects of a view, by location.

        In MSH 2.2 it can read a view on cells only if they have one type and are listed once.
        """
        totals = self.slab.cell_totals()
        readable = version != "2.2" or (len(totals) == 1 and not self.has_overlap())
        cells = sum(totals.values()) if readable else None
        return {"nodes": self.slab.nodes.ranges.total, "cells": cells}

    def _range(self, arrays: list[Array]) -> tuple[int, int]:
        """The lowest and highest number over all ranks; zeros if there are none."""
        high = self.comm.max(max((int(each.max(initial=0)) for each in arrays), default=0))
        low = min((int(each.min(initial=high)) for each in arrays), default=0)
        return self.comm.min(low), high

    def pieces(self, version: str) -> Iterator[bytes]:
        """The whole file."""
        yield _text("$MeshFormat", f"{version} 0 8", "$EndMeshFormat")
        title, dimension = self.slab.header.title, self.slab.nodes.values.shape[1]
        if title or dimension != 3:
            facts = json.dumps({"title": title, "dimension": dimension}).replace("$", r"\u0024")
            yield _text(f"${OWN_SECTION}", facts, f"$End{OWN_SECTION}")
        if self.names:
            rows = self._name_rows()
            yield _text("$PhysicalNames", len(rows), *rows, "$EndPhysicalNames")
        yield from self._msh2() if version == "2.2" else self._msh4()

    def _name_rows(self) -> list[str]:
        """A name for each dimension in which a group has cells; for an empty group, the highest."""
        pairs = {
            (each.dimension, group) for each in self.entities for group in self.groups[each.family]
        }
        highest = max((each.dimension for each in self.entities), default=0)
        empty = set(range(len(self.names))) - {group for _, group in pairs}
        pairs |= {(highest, group) for group in empty}
        return [
            f'{shape} {self.tags[group]} "{self.names[group]}"' for shape, group in sorted(pairs)
        ]

    def _coordinates(self) -> list[Array | bytes]:
        coords = self.slab.nodes.values
        return [coords, *[b"0"] * (3 - coords.shape[1])]

    def _cells(self, kind: str) -> Iterator[tuple[slice, Array]]:
        """Some rows at a time, with their nodes' numbers in Gmsh's order."""
        slab, order = self.slab, np.argsort(COLUMNS[kind])
        parts = fitting.labelled_cells(
            self.comm, slab.nodes, self.node_words, slab.cells[kind].values
        )
        return ((rows, nodes[:, order]) for rows, nodes in parts)

    def _msh2(self) -> Iterator[bytes]:
        comm, slab = self.comm, self.slab
        yield _text("$Nodes", slab.nodes.ranges.total)
        yield from stream_to_root(comm, lines([self.node_words, *self._coordinates()]))
        physicals = [[self.tags[group] for group in groups] or [0] for groups in self.groups]
        counts, flat = np.array([len(each) for each in physicals]), np.concatenate(physicals)
        listings = sum(int(counts[share.tags.families].sum()) for share in slab.cells.values())
        yield _text("$EndNodes", "$Elements", comm.sum(listings))
        for kind in slab.cells:
            yield from stream_to_root(comm, self._listings(kind, self._cells(kind), counts, flat))
        yield _text("$EndElements")

    def _listings(
        self, kind: str, cells: Iterator[tuple[slice, Array]], counts: Array, physicals: Array
    ) -> Iterator[bytes]:
        """A line for each cell and group. Given one number, Gmsh makes one element of them.

        `physicals` holds `counts[f]` tags for each family f. Not collective.
        """
        head, starts = b"%d 2" % TYPE_NUMBERS[kind], starts_of(counts)
        for rows, nodes in cells:
            numbers, families = (
                self.cell_numbers[kind][rows],
                self.slab.cells[kind].tags.families[rows],
            )
            text, entities = joined([nodes]), self.entity_tags[kind][families]
            for part in chunks(len(families), max(1, CHUNK // int(counts[families].max()))):
                some = families[part]
                each = np.repeat(np.arange(part.start, part.stop), counts[some])
                tags = physicals[spans(starts[some], counts[some])]
                yield from lines([numbers[each], head, tags, entities[each], text[each]])

    def _msh4(self) -> Iterator[bytes]:
        comm, slab = self.comm, self.slab
        # All nodes are in one block, which keeps their order.
        entities = self.entities or [_Entity("POI1", 0, 0, 1)]
        yield self._entity_section(entities)
        total = slab.nodes.ranges.total
        yield _text("$Nodes", _spaced(1, total, *self._range([self.node_numbers])))
        yield _text(_spaced(entities[-1].dimension, entities[-1].tag, 0, total))
        yield from stream_to_root(comm, lines([self.node_words]))
        yield from stream_to_root(comm, lines(self._coordinates()))
        blocks = {kind: self._blocks(kind) for kind in slab.cells}
        block_count = comm.sum(sum(len(starts) for starts, _ in blocks.values()))
        bounds = self._range(list(self.cell_numbers.values()))
        cell_count = sum(slab.cell_totals().values())
        yield _text("$EndNodes", "$Elements", _spaced(block_count, cell_count, *bounds))
        for kind in slab.cells:
            yield from stream_to_root(
                comm, self._block_lines(kind, self._cells(kind), *blocks[kind])
            )
        yield _text("$EndElements")

    def _entity_section(self, entities: list[_Entity]) -> bytes:
        """Every entity is given the box around the whole mesh."""
        comm, coords = self.comm, self.slab.nodes.values
        low = comm.min(coords.min(axis=0, initial=np.inf))
        high = comm.max(coords.max(axis=0, initial=-np.inf))
        padding = [0] * (3 - coords.shape[1])
        # Adding zero makes -0.0 plain, whichever rank held it.
        low, high = ([*(np.nan_to_num(each) + 0.0).tolist(), *padding] for each in (low, high))
        points, rows = self._points(), []
        grouped = any(self.groups[entity.family] for entity in entities)
        for entity in entities:
            # meshio needs a group on every entity or on none, and 0 stands for no group.
            tags = [self.tags[group] for group in self.groups[entity.family]] or [0] * grouped
            if entity.dimension:
                rows.append(_spaced(entity.tag, *low, *high, len(tags), *tags, 0))
            else:
                place = [*points[entity.family], *padding] if points else low
                rows.append(_spaced(entity.tag, *place, len(tags), *tags))
        counts = np.bincount([entity.dimension for entity in entities], minlength=4)
        return _text("$Entities", _spaced(*counts), *rows, "$EndEntities")

    def _points(self) -> dict[int, list[float]]:
        """For each family of POI1 cells, where its lowest node lies."""
        if "POI1" not in self.slab.cells:
            return {}
        nodes, cells = self.slab.nodes, self.slab.cells["POI1"]
        lowest = np.full(len(self.groups), nodes.ranges.total)
        np.minimum.at(lowest, cells.tags.families, cells.values[:, 0])
        lowest = self.comm.min(lowest)
        families = np.flatnonzero(lowest < nodes.ranges.total)
        places = Lookup(self.comm, nodes.ranges, lowest[families]).get(nodes.values)
        return dict(zip(families.tolist(), places.tolist(), strict=True))

    def _blocks(self, kind: str) -> tuple[Array, Array]:
        """The local rows at which runs of one family start, and their lengths over all ranks."""
        comm, share = self.comm, self.slab.cells[kind]
        families, ranges = share.tags.families, share.ranges
        first = first_of_runs(families)
        before = comm.allgather([families[-1] if len(families) else -1])[: comm.rank, 0]
        if (before >= 0).any():
            first[:1] = families[:1] != before[before >= 0][-1]
        starts = np.flatnonzero(first)
        later = comm.allgather([ranges.start + starts[0] if len(starts) else ranges.total])
        end = later[comm.rank + 1 :].min(initial=ranges.total) - ranges.start
        return starts, np.diff(starts, append=end)

    def _block_lines(
        self, kind: str, cells: Iterator[tuple[slice, Array]], starts: Array, lengths: Array
    ) -> Iterator[bytes]:
        """A line for each cell, with a header before the first of each block. Not collective."""
        shape, number = (b"%d" % n for n in (CELL_TYPES[kind].dimension, TYPE_NUMBERS[kind]))
        for rows, nodes in cells:
            here = slice(*np.searchsorted(starts, [rows.start, rows.stop]))
            tags = self.entity_tags[kind][self.slab.cells[kind].tags.families[starts[here]]]
            texts = joined([shape, tags, number, lengths[here]], end=b"\n")
            headers = np.zeros(len(nodes), texts.dtype)
            headers[starts[here] - rows.start] = texts
            yield from lines(
                [headers, joined([self.cell_numbers[kind][rows], nodes])], separator=b""
            )
