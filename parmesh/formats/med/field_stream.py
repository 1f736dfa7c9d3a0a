"""Fields on their way into MED files, one step at a time, wherever they come from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

from parmesh.fields.blocks import Blocks, slab_blocks
from parmesh.fields.field import Field, Result
from parmesh.formats.fitting import listed
from parmesh.formats.med.field_entry import Entry
from parmesh.formats.med.field_layout import list_fields
from parmesh.formats.med.field_reader import Totals, field_on, read_blocks
from parmesh.formats.med.field_writer import plan_results
from parmesh.formats.med.hdf import decode
from parmesh.formats.med.source import Source
from parmesh.mesh.mesh import Mesh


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

    def left_out(self, path: str) -> list[str]:
        """The alarm for a file that holds no fields. Not collective."""
        names = listed([decode(entry.name) for entry in self.entries])
        alarm = (
            f"{path}: this format holds no fields, so these are not written: {names}; write MED "
            "or VTKHDF to keep them"
        )
        return [alarm] * bool(self.entries)


def stream_results(mesh: Mesh, results: object) -> FieldStream:
    """What `as_results` takes. Collective."""
    alarms: list[str] = []
    planned = plan_results(mesh, results, alarms)
    homes = {entry.name: result for result, entry in planned}
    return FieldStream(
        [entry for _, entry in planned],
        lambda entry, order: slab_blocks(homes[entry.name].field(entry.info.name, order)),
        alarms,
    )


def stream_file(source: Source, mesh_name: str, totals: Totals) -> FieldStream:
    """The fields on one mesh of a file, for as long as that is open. Collective."""
    catalogue = source.inspect(lambda top: list_fields(top, mesh_name))
    stored = {each.entry.name: each for each in catalogue.fields.values()}
    return FieldStream(
        [each.entry for each in stored.values()],
        lambda entry, order: read_blocks(source, stored[entry.name], order, totals),
        [f"{source.path}: {alarm}" for _, alarm in catalogue.alarms],
        catalogue.not_carried,
    )
