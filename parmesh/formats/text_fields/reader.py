"""The results in a text format as a `FieldStream`: the part that MSH and universal files share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from os.path import realpath

from parmesh.fields.same_mesh import compare_meshes, is_origin
from parmesh.formats.med.field_stream import FieldStream
from parmesh.formats.request import Request
from parmesh.formats.results import StoredResults
from parmesh.formats.text.assemble import AliasTable
from parmesh.formats.text.cursor import Cursor
from parmesh.formats.text_fields.catalogue import Catalogue
from parmesh.formats.text_fields.loading import Loader, PointOrder
from parmesh.formats.text_fields.numbering import Numbering
from parmesh.mesh.mesh import Mesh, to_slab
from parmesh.mesh.slab import Header, Slab
from parmesh.parallel.communicator import Communicator


@dataclass(frozen=True)
class FieldReader:
    """What a format must tell for its results to be read."""

    # Lists a file, given its path and the `variable` of `read_result`. It runs on rank 0.
    scan: Callable[[str, str | None], Catalogue]
    point_order: PointOrder
    read_slab: Callable[[Communicator, Request], Slab]
    read_aliases: Callable[[Communicator, Request], AliasTable] | None = None

    @contextmanager
    def open_fields(
        self, comm: Communicator, request: Request, slab: Slab, wanted: bool
    ) -> Iterator[FieldStream]:
        """Yield the fields of the file that `slab` was read from, if `wanted`. Collective."""
        if not (wanted and slab.header.unread_fields):
            yield FieldStream()
            return
        catalogue, cursor = self._list(comm, request.path, None)
        _drop_notes(slab.header, catalogue)
        try:
            yield self._stream(comm, request, catalogue, cursor, slab)
        finally:
            if cursor:
                cursor.close()

    def list_results(self, mesh: Mesh, request: Request, variable: str | None) -> StoredResults:
        """The fields of a file, for a mesh that may come from another. Collective.

        If the file holds a mesh, that is read to be compared, and its numbers count. If not, the
        numbers are those of `mesh`.
        """
        comm, path = mesh._comm, request.path
        catalogue, cursor = self._list(comm, path, variable)
        stored = StoredResults(FieldStream())
        other_cells, from_here = "", is_origin(mesh, path)
        if catalogue.entries:
            slab = self.read_slab(comm, request) if catalogue.has_mesh else to_slab(mesh)
            sizes = slab.nodes.ranges.total, slab.cell_totals()
            if catalogue.has_mesh and not (
                from_here and sizes == (mesh.nodes.total, mesh.cells.totals)
            ):
                moved, other_cells = compare_meshes(mesh, slab)
                stored.alarms += [(None, text) for text in moved]
            stored.fields = self._stream(comm, request, catalogue, cursor, slab)
        stored.alarms += [(None, f"{path}: {text}") for text in catalogue.alarms]
        if unread := ", ".join(sorted(catalogue.unread)):
            stored.alarms.append((None, f"{path}: parmesh does not read all of {unread}"))
        stored.fields.alarms.clear()
        stored.skipped |= {("", name): why for name, why in catalogue.skipped.items()}
        stored.keep_nodal(path, other_cells)
        if from_here:
            _drop_notes(mesh._header, catalogue)
        return stored

    def _list(
        self, comm: Communicator, path: str, variable: str | None
    ) -> tuple[Catalogue, Cursor | None]:
        """Collective: rank 0 alone gets the catalogue's sections, and a cursor to read them."""
        if not comm.is_root:
            return comm.broadcast(Catalogue()), None
        cursor = Cursor(path)
        catalogue = self.scan(path, variable)
        comm.broadcast(replace(catalogue, sections={}))
        return catalogue, cursor

    def _stream(
        self,
        comm: Communicator,
        request: Request,
        catalogue: Catalogue,
        cursor: Cursor | None,
        slab: Slab,
    ) -> FieldStream:
        path, entries, read_aliases = request.path, catalogue.entries, None
        if self.read_aliases and catalogue.has_mesh:
            # The working folder may change before a step is loaded.
            absolute = replace(request, path=comm.on_root(lambda: realpath(path)))
            read_aliases = partial(self.read_aliases, comm, absolute)
        sides = {"node" if entry.info.location == "nodes" else "cell" for entry in entries}
        numbering = Numbering(comm, slab, sides, read_aliases)
        alarms = [f"{path}: {text}" for text in catalogue.alarms]
        loader = Loader(comm, path, catalogue, cursor, numbering, self.point_order, alarms)
        return FieldStream(list(entries), loader.blocks, alarms)


def _drop_notes(header: Header, catalogue: Catalogue) -> None:
    """The results that are listed are no longer among what the mesh has left behind."""
    listed = catalogue.covers - catalogue.unread
    header.not_carried = [each for each in header.not_carried if each not in listed]
