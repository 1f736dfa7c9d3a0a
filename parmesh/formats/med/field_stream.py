"""Fields on their way into MED files, one step at a time, wherever they come from."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial

from parmesh.fields.blocks import Blocks, means_alarm, slab_blocks
from parmesh.fields.field import Field, Result
from parmesh.formats.fitting import listed
from parmesh.formats.med.field_entry import Entry
from parmesh.formats.med.field_layout import list_fields, mesh_names
from parmesh.formats.med.field_reader import check_step, field_on, read_blocks, slab_totals
from parmesh.formats.med.field_writer import plan_results
from parmesh.formats.med.hdf import decode
from parmesh.formats.med.source import open_source
from parmesh.formats.request import Request
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.mesh import Mesh
from parmesh.mesh.slab import Slab
from parmesh.parallel.communicator import Communicator


@dataclass
class FieldStream:
    """Fields whose values are fetched on demand. The list is the same on every rank."""

    entries: list[Entry] = field(default_factory=list)
    # Collective: a step, by order number, in global order and in even ranges.
    blocks: Callable[[Entry, int], Blocks] = lambda _entry, _order: {}
    # On what cannot be carried.
    alarms: list[str] = field(default_factory=list)
    # As in `Header`.
    not_carried: list[str] = field(default_factory=list)

    def steps(self) -> Iterator[tuple[Entry, int]]:
        """Each field with each of its order numbers. Not collective."""
        return ((entry, order) for entry in self.entries for order in entry.info.orders)

    def load(self, mesh: Mesh, entry: Entry, order: int) -> Field:
        """One step on a mesh, however that is partitioned. Collective."""
        return field_on(mesh, entry.info, self.blocks(entry, order))

    def results_on(self, mesh: Mesh) -> dict[str, Result]:
        """The fields as results, by name, that load their steps on demand. Not collective."""
        results = {name: Result(mesh, name) for name in sorted({e.result for e in self.entries})}
        for entry in self.entries:
            results[entry.result]._offer(entry.info, partial(self.load, mesh, entry), entry)
        return results

    def with_cell_means(self, path: str, alarms: list[str]) -> "FieldStream":
        """The fields for a format that has no Gauss points, with alarms. Not collective."""
        at_points = {entry.name: entry for entry in self.entries if entry.info.location == "gauss"}
        alarms += [f"{path}: {means_alarm(entry.info.name)}" for entry in at_points.values()]

        def blocks(entry: Entry, order: int) -> Blocks:
            if entry.name not in at_points:
                return self.blocks(entry, order)
            found = self.blocks(at_points[entry.name], order)
            return {key: block.cell_means() for key, block in found.items()}

        entries = [
            replace(e, info=replace(e.info, location="cells")) if e.name in at_points else e
            for e in self.entries
        ]
        return replace(self, entries=entries, blocks=blocks)

    def left_out(self, path: str) -> list[str]:
        """The alarm for a file that holds no fields. Not collective."""
        names = listed([decode(entry.name) for entry in self.entries])
        alarm = (
            f"{path}: this format holds no fields, so these are not written: {names}; write MED, "
            "MSH or VTKHDF to keep them"
        )
        return [alarm] * bool(self.entries)


def stream_results(mesh: Mesh, results: object) -> FieldStream:
    """What `as_results` takes, as a stream. Fetching a step may add to its alarms. Collective."""
    alarms: list[str] = []
    planned = plan_results(mesh, results, alarms)
    homes = {entry.name: result for result, entry in planned}

    def blocks(entry: Entry, order: int) -> Blocks:
        found = slab_blocks(homes[entry.name].field(entry.info.name, order))
        alarm = (
            f"field {entry.info.name} has Gauss points on polygons or polyhedra, whose rules the "
            "MED library cannot read, so Salome will open no field of this file; write that field "
            "to a file of its own"
        )
        if alarm not in alarms and any(CELL_TYPES[k].is_poly for k, b in found.items() if b.rules):
            alarms.append(alarm)
        return found

    return FieldStream([entry for _, entry in planned], blocks, alarms)


@contextmanager
def open_fields(
    comm: Communicator, request: Request, slab: Slab, wanted: bool
) -> Iterator[FieldStream]:
    """Yield the fields on the mesh that `slab` was read from, or none unless `wanted`. Collective.

    The file's other meshes, and fields on meshes that it lacks, are named in the slab's alarms.
    """
    path, name, totals = request.path, slab.header.name, slab_totals(slab)
    with open_source(comm, path, request.io) as source:
        held, with_fields = source.inspect(mesh_names) if wanted or not request.name else ([], [])
        others = [repr(each) for each in held if each != name]
        if others and request.name is None:
            slab.header.alarms.append(
                f"{path}: only the mesh {name!r} is written, not {listed(others)}; choose one "
                "with name= (--name)"
            )
        if not wanted:
            yield FieldStream()
            return
        if absent := [repr(each) for each in with_fields if each not in held]:
            slab.header.alarms.append(
                f"{path}: the fields on {listed(absent)} are not written, as the file holds no "
                "such mesh"
            )
        source.limit_cache()
        catalogue = source.inspect(lambda top: list_fields(top, name))
        stored = {each.entry.name: each for each in catalogue.fields.values()}
        for each in stored.values():
            for order in each.segments:
                check_step(path, each, order, totals)
        yield FieldStream(
            [each.entry for each in stored.values()],
            lambda entry, order: read_blocks(source, stored[entry.name], order, totals),
            [f"{path}: {alarm}" for _, alarm in catalogue.alarms],
            catalogue.not_carried,
        )
