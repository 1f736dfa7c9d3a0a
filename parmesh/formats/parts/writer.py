"""Writing the file of each part. A rank writes its own parts."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial

import numpy as np

from parmesh.arrays import Array, find, index_type, join, sort_with_order, take
from parmesh.fields.blocks import NODES, Block, Blocks
from parmesh.formats.hdf5.direct import MOST_MEMBERS, direct_sink
from parmesh.formats.hdf5.sink import Sink, integer_type, open_sink
from parmesh.formats.med.equivalences import write_equivalences
from parmesh.formats.med.field_entry import Entry
from parmesh.formats.med.field_writer import FieldWriter
from parmesh.formats.med.plan import Plan
from parmesh.formats.med.writer import (
    cast_to,
    entity_path,
    write_column,
    write_global_numbers,
    write_mesh,
)
from parmesh.formats.output import failure_reported, flush_to_disk
from parmesh.formats.parts.cutting import Cut, Part
from parmesh.formats.parts.joints import write_joints
from parmesh.formats.parts.record import (
    EQUIVALENCES,
    STRUCTURAL,
    TOP,
    Record,
    SplitRecord,
    checksum,
    global_numbers_path,
    owners_path,
    write_record,
)
from parmesh.mesh.blocks import map_nodes, take_rows
from parmesh.mesh.entities import Entities
from parmesh.mesh.slab import Share, Slab, Tags
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.ranges import Ranges


class PartWriter:
    """Writes a rank's parts of `folder`, each to the path that `temporary` gives its number.

    Making one and `write_steps` are collective, since they fetch the rows of extra ghosts.
    """

    def __init__(self, cut: Cut, plan: Plan, folder: str, temporary: Callable[[int], str]) -> None:
        self.cut, self.plan, self._folder, self._temporary = cut, plan, folder, temporary
        self._alone = Communicator.serial()
        self._fields = {part.number: FieldWriter(plan.name) for part in cut.parts}
        nodes = len(cut.mesh.nodes)
        # For each node of the mesh, its index in the part that is being written.
        self._places = np.empty(nodes, index_type(nodes))
        fetch, held = cut.extras.send, cut.mesh.nodes
        self._extra_coords, self._extra_tags = fetch(held.coords), held._tags.map(fetch)
        # An extra ghost is in no group, since code_aster refuses a load on a node without cells.
        self._extra_tags.families[:] = 0
        self._extra_ids, self._extra_owners = fetch(held.global_ids), fetch(cut.node_parts)
        self._structural = {}
        if plan.structural:
            from parmesh.formats.parts.structural import share_out

            shares = share_out(cut.mesh._comm, plan.structural, len(cut.parts))
            self._structural = dict(zip(self._fields, shares, strict=True))

    @contextmanager
    def _open(self, part: Part) -> Iterator[Sink]:
        with open_sink(self._alone, self._temporary(part.number), self._name(part)) as sink:
            yield sink

    def _create(self, part: Part) -> AbstractContextManager[Sink]:
        widest = max(
            map(len, (self.plan.families, part.joints, self.cut.mesh._header.equivalences))
        )
        if widest <= MOST_MEMBERS and not self._structural:
            return direct_sink(self._temporary(part.number), self._name(part))
        with failure_reported(self._name(part)):
            open(self._temporary(part.number), "xb").close()
        return self._open(part)

    def _name(self, part: Part) -> str:
        return os.path.join(self._folder, f"{part.number}.med")

    def write_meshes(self, split: SplitRecord) -> None:
        """Make the files."""
        for part in self.cut.parts:
            with self._create(part) as sink:
                self._write(sink, part, split)

    def write_steps(self, steps: Sequence[tuple[Entry, int, Blocks]]) -> None:
        """Add steps of fields, whose blocks have a row for each of the mesh's nodes or cells."""
        fetch = self.cut.extras.send
        extras = [blocks[NODES].map(fetch) if NODES in blocks else None for _, _, blocks in steps]
        for part in self.cut.parts:
            with self._open(part) as sink:
                for (entry, order, blocks), extra in zip(steps, extras, strict=True):
                    if extra is None:
                        mine = {key: block[part.cells[key]] for key, block in blocks.items()}
                    else:
                        values = _node_rows(part, blocks[NODES].values, extra.values)
                        defined = _node_rows(part, blocks[NODES].defined, extra.defined)
                        mine = {NODES: Block(values, defined)}
                    self._fields[part.number].write(sink, entry, order, mine)

    def flush(self) -> None:
        """Wait until the files are on the disk."""
        for part in self.cut.parts:
            with failure_reported(self._name(part)):
                flush_to_disk(self._temporary(part.number))

    def _write(self, sink: Sink, part: Part, split: SplitRecord) -> None:
        cut, mesh, slab = self.cut, self.cut.mesh, self._slab(part)
        ids = {"": _node_rows(part, mesh.nodes.global_ids, self._extra_ids)}
        owners = {"": _node_rows(part, cut.node_parts, self._extra_owners)}
        for kind, block in mesh.cells.slices.items():
            ids[kind] = mesh.cells.global_ids[block][part.cells[kind]]
            owners[kind] = cut.cell_parts[block][part.cells[kind]]

        write_mesh(sink, slab, self.plan)
        write_joints(sink, self.plan.name, part.number, part.joints)
        coords = slab.nodes.values[: slab.nodes.ranges.total - len(part.extras)]
        geometry = checksum(coords, (share.values for share in slab.cells.values()))
        record = Record(split, part.number, geometry, len(part.extras))
        write_record(sink, record, self._findings(part.number, ids, owners), bool(self._structural))
        for key, share in {"": slab.nodes, **slab.cells}.items():
            if share.ranges.total or not key:
                wide = integer_type((mesh.cells if key else mesh.nodes).total)
                path = entity_path(self.plan.name, key or None) + b"/GLB"
                write_column(sink, path, share.ranges, ids[key], cast_to(wide))
                sink.array(owners_path(key), share.ranges, owners[key])
                write_global_numbers(sink, global_numbers_path(key), share)
        if part.number == 0 and mesh._header.equivalences:
            write_equivalences(sink, b"/%s/%s" % (TOP, EQUIVALENCES), mesh._header.equivalences)
        if self._structural:
            from parmesh.formats.med.structural import write_structural

            sink.group(path := b"/%s/%s" % (TOP, STRUCTURAL))
            write_structural(sink, self._structural[part.number], path, path)

    def _slab(self, part: Part) -> Slab:
        """The part as a whole mesh."""
        mesh = self.cut.mesh
        coords = _node_rows(part, mesh.nodes.coords, self._extra_coords)
        self._places[part.nodes] = np.arange(len(coords) - len(part.extras))
        cells = {}
        for kind, block in mesh.cells.slices.items():
            rows, nodes = part.cells[kind], mesh.cells.blocks[kind]
            if not isinstance(rows, slice):
                nodes = map_nodes(take_rows(nodes, rows), partial(take, self._places))
            ranges = Ranges.even(self._alone, len(nodes))
            cells[kind] = Share(ranges, nodes, mesh.cells._tags[block][rows])
        ranges = Ranges.even(self._alone, len(coords))
        tags = Tags.join([mesh.nodes._tags[part.nodes], self._extra_tags[part.extras]])
        return Slab(mesh._header, Share(ranges, coords, tags), cells)

    def _findings(
        self, number: int, ids: dict[str, Array], owners: dict[str, Array]
    ) -> dict[str, Array]:
        """The offenders that the part owns, by their indices in it."""
        mesh, checks = self.cut.mesh, self.cut.mesh.checks
        if checks is None:
            return {}

        def among(entities: Entities, offenders: Array, keys: list[str]) -> tuple[Array, Array]:
            if not len(offenders):
                return offenders, offenders
            held = np.concatenate([ids[key] for key in keys])
            ordered, order = sort_with_order(entities.global_ids[offenders])
            places, found = find(ordered, held)
            found &= np.concatenate([owners[key] for key in keys]) == number
            return np.flatnonzero(found), order[places[found]]

        kinds = list(mesh.cells.blocks)
        flat, places = among(mesh.cells, checks.flat_cell_indices, kinds)
        return {
            "orphan_node_indices": among(mesh.nodes, checks.orphan_node_indices, [""])[0],
            "duplicate_cell_indices": among(mesh.cells, checks.duplicate_cell_indices, kinds)[0],
            "flat_cell_indices": flat,
            "flat_cell_ratios": checks.flat_cell_ratios[places],
        }


def _node_rows(part: Part, held: Array, extra: Array) -> Array:
    """A row for each node of a part's file, from those of the mesh and of the extra ghosts."""
    rows = held[part.nodes] if isinstance(part.nodes, slice) else take(held, part.nodes)
    return join([rows, extra[part.extras]])
