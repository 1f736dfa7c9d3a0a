"""Steps of fields, one at a time, into a MED file that holds their mesh."""

from collections.abc import Callable

from parmesh.errors import OutputError
from parmesh.fields.field import Result
from parmesh.fields.info import Step
from parmesh.formats.hdf5.appending import AppendingSink
from parmesh.formats.med.field_stream import stream_results
from parmesh.formats.med.field_writer import FieldWriter
from parmesh.mesh.mesh import Mesh


class Appender:
    """Adds to a file that `write` has just made of `mesh`. All but `sink.close` is collective."""

    def __init__(self, mesh: Mesh, path: str) -> None:
        self._mesh = mesh
        # The file has profiles already if the models of structural elements use some.
        changing, growing = rb"/ENS_MAA|/CHA|/PROFILS", rb"/CHA/[^/]+|/PROFILS|/GAUSS"
        self.sink = AppendingSink(mesh._comm, path, changing=changing, growing=growing)
        self._writer = FieldWriter(self.sink.names(b"/ENS_MAA")[0], mesh._header.structural)
        # The field that has each name in the file.
        self._fields: dict[bytes, str] = {}

    def prepare(self, result: Result, step: Step) -> Callable[[], list[str]]:
        """Check a result of one step. The function that is returned writes it, and gives alarms."""
        fields = stream_results(self._mesh, result)
        for entry in fields.entries:
            if (other := self._fields.get(entry.name, entry.info.name)) != entry.info.name:
                raise OutputError(
                    f"fields {other} and {entry.info.name} would both be named "
                    f"{entry.name.decode()} in MED; rename one"
                )

        def write() -> list[str]:
            for entry in fields.entries:
                self._fields[entry.name] = entry.info.name
                self._writer.write(self.sink, entry, step.order, fields.blocks(entry, step.order))
            return fields.alarms

        return write
