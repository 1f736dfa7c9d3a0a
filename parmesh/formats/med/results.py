"""The results of a MED file, listed for a mesh that may come from another file."""

import os

from parmesh.errors import InputError
from parmesh.fields.blocks import NODES, Blocks
from parmesh.fields.same_mesh import compare_meshes, is_origin
from parmesh.formats.access import stamp_of
from parmesh.formats.hdf5.unpacking import Unpacked
from parmesh.formats.med.field_entry import Entry
from parmesh.formats.med.field_layout import list_fields, mesh_names
from parmesh.formats.med.field_reader import check_sizes, mesh_totals, read_blocks
from parmesh.formats.med.field_stream import FieldStream
from parmesh.formats.med.layout import read_layout
from parmesh.formats.med.reader import slab_from
from parmesh.formats.med.source import open_source
from parmesh.formats.request import Request
from parmesh.formats.results import StoredResults
from parmesh.mesh.mesh import Mesh


def list_results(mesh: Mesh, request: Request, variable: str | None) -> StoredResults:
    """The fields on `mesh`, which is compared with the file's own if it has one. Collective."""
    comm, totals = mesh._comm, mesh_totals(mesh)
    path, alarms, other_cells = request.path, list[str](), ""
    absolute_path = comm.on_root(lambda: os.path.realpath(path))
    listed, unpacked = comm.on_root(lambda: stamp_of(absolute_path)), Unpacked()
    with open_source(comm, path, request.io, unpacked) as source:
        held, used = source.inspect(mesh_names)
        name = _choose_mesh(path, mesh, request.name, sorted({*held, *used}))
        catalogue = source.inspect(lambda top: list_fields(top, name, variable))
        if name in held and name in used:
            layout = source.inspect(lambda top: read_layout(top, name))
            counts = {NODES: layout.nodes.count} | {k: t.count for k, t in layout.cells.items()}
            if (name, counts) != (mesh.name, totals) or not is_origin(mesh, path):
                alarms, other_cells = compare_meshes(mesh, slab_from(source, layout))

    def blocks(entry: Entry, order: int) -> Blocks:
        if comm.on_root(lambda: stamp_of(absolute_path)) != listed:
            raise InputError(f"{path}: has changed or gone since it was listed; read it again")
        with open_source(comm, absolute_path, request.io, unpacked) as source:
            stored = catalogue.fields[entry.result, entry.info.name]
            return read_blocks(source, stored, order, totals)

    fields = FieldStream([stored.entry for stored in catalogue.fields.values()], blocks)
    listing = StoredResults(fields, [(None, text) for text in alarms], catalogue.skipped)
    listing.alarms += [(result, f"{path}: {text}") for result, text in catalogue.alarms]
    listing.keep_nodal(path, other_cells)
    for entry in fields.entries:
        for order in entry.info.orders:
            check_sizes(path, catalogue.fields[entry.result, entry.info.name], order, totals)
    return listing


def _choose_mesh(path: str, mesh: Mesh, mesh_name: str | None, known: list[str]) -> str:
    wanted = mesh.name if mesh_name is None else mesh_name.rstrip()
    if wanted in known or (mesh_name is None and len(known) < 2):
        return wanted if wanted in known or not known else known[0]
    raise InputError(
        f"{path}: no mesh is named {wanted!r}; say with mesh_name= which of "
        f"{', '.join(map(repr, known))} is meant"
    )
