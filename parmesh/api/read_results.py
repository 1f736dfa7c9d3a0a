"""`read_result` and `read_results`: the fields of a file or folder, onto a mesh in memory."""

import weakref
from dataclasses import dataclass, field

from parmesh.api.options import Options
from parmesh.api.settings import Settings, checked_settings
from parmesh.api.stages import give_alarms, read_parts
from parmesh.errors import InputError, OptionError, suggestion
from parmesh.errors.arguments import PathLike, word
from parmesh.fields.blocks import NODES, Blocks
from parmesh.fields.field import Result, checked_mesh
from parmesh.fields.same_mesh import compare_meshes, is_origin
from parmesh.formats.access import stamp_of
from parmesh.formats.detect import detect
from parmesh.formats.hdf5.unpacking import Unpacked
from parmesh.formats.med.field_entry import Entry
from parmesh.formats.med.field_layout import list_fields, mesh_names
from parmesh.formats.med.field_reader import check_sizes, mesh_totals, read_blocks
from parmesh.formats.med.field_stream import FieldStream
from parmesh.formats.med.layout import read_layout
from parmesh.formats.med.reader import slab_from
from parmesh.formats.med.source import open_source
from parmesh.mesh.mesh import Mesh

# Each with the result that it concerns, if that is one only.
_Alarms = list[tuple[str | None, str]]


@dataclass
class _Listing:
    """The fields in a file or folder."""

    fields: FieldStream
    alarms: _Alarms
    # As in `Catalogue`.
    skipped: dict[tuple[str, str], str] = field(default_factory=dict)

    def keep_nodal(self, path: str, other_cells: str) -> None:
        """Skip the fields on cells, if `compare_meshes` found other cells."""
        entries = self.fields.entries
        lost = [each for each in entries if other_cells and each.info.location != "nodes"]
        for entry in lost:
            entries.remove(entry)
            self.skipped[entry.result, entry.info.name] = f"it lies on {other_cells}"
        if lost:
            alarm = f"{path}: its mesh has {other_cells}; only the fields at nodes are read"
            self.alarms.append((None, alarm))


def read_result(
    path: PathLike,
    mesh: Mesh,
    name: str | None = None,
    *,
    mesh_name: str | None = None,
    variable: str | None = None,
    io: str = Options.io,
) -> Result:
    """List a stored result; `Result.field` then loads one step at a time. Collective.

    Args:
        path: a MED file or a folder of parts. It must stay as it is while the result is in use.
        mesh: the mesh that the fields were made on, whole or partitioned, from any file.
        name: the result, if the file holds several. A field RESU____DEPL is the field DEPL of the
            result RESU. Fields that are not named in this way make up the result "".
        mesh_name: what the file calls the mesh, if it knows several and none as `mesh.name`.
        variable: what the values of the file's steps are: "time", "frequency" or "angle". By
            default the time, unless the file tells otherwise. With "mode" they are frequencies,
            and the order numbers are the modes' numbers.
        io: as in `read`.

    Raises:
        ParmeshError: on every rank, whichever rank found the fault.
    """
    comm = checked_mesh(mesh)._comm
    with comm.sharing_errors(str(path)):
        comm.require_same("the name of the result", name)
        results, alarms = _read(path, mesh, mesh_name, variable, io)
        if not results:
            raise InputError(f"{path}: holds no field on mesh {mesh_name or mesh.name}")
        present = ", ".join(map(repr, results))
        if name is None and len(results) > 1:
            raise OptionError(f"{path}: holds the results {present}; choose one with name=")
        if name is not None and name not in list(results):
            raise InputError(
                f"{path}: no result is named {name!r}{suggestion(name, results)}; the file holds "
                f"{present}"
            )
        result = results[next(iter(results)) if name is None else name]
        give_alarms(comm, [text for owner, text in alarms if owner in (None, result.name)])
    return result


def read_results(
    path: PathLike,
    mesh: Mesh,
    *,
    mesh_name: str | None = None,
    variable: str | None = None,
    io: str = Options.io,
) -> dict[str, Result]:
    """All the results on a mesh, by name; there may be none. Collective. See `read_result`."""
    comm = checked_mesh(mesh)._comm
    with comm.sharing_errors(str(path)):
        results, alarms = _read(path, mesh, mesh_name, variable, io)
        give_alarms(comm, [text for _, text in alarms])
    return results


def _read(
    path: PathLike, mesh: Mesh, mesh_name: str | None, variable: str | None, io: str
) -> tuple[dict[str, Result], _Alarms]:
    comm = mesh._comm
    settings = checked_settings(comm, path, {"name": mesh_name, "io": io})
    if variable is not None:
        variable = word("variable", variable, ("time", "frequency", "mode", "angle"))
    comm.require_same("variable", variable)
    with comm.stages("read fields"):
        listing = (_list_folder if settings.is_folder else _list_file)(mesh, settings, variable)

    results = listing.fields.results_on(mesh)
    for (result, name), reason in listing.skipped.items():
        results.setdefault(result, Result(mesh, result)).skipped[name] = reason
    # Steps are read on demand, so no output may replace them while a result can still ask.
    mesh._header.inputs.append(settings.absolute_path)
    weakref.finalize(listing.fields, _release, mesh._header.inputs, settings.absolute_path)
    return dict(sorted(results.items())), listing.alarms


def _release(inputs: list[str], path: str) -> None:
    """Drop the last mention of `path`: an earlier one may be for the mesh itself."""
    del inputs[-1 - inputs[::-1].index(path)]


def _list_file(mesh: Mesh, settings: Settings, variable: str | None) -> _Listing:
    comm, request, totals = mesh._comm, settings.request, mesh_totals(mesh)
    path, alarms, other_cells = request.path, list[str](), ""
    comm.on_root(lambda: detect(path, "med"))
    listed, unpacked = comm.on_root(lambda: stamp_of(settings.absolute_path)), Unpacked()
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
        if comm.on_root(lambda: stamp_of(settings.absolute_path)) != listed:
            raise InputError(f"{path}: has changed or gone since it was listed; read it again")
        with open_source(comm, settings.absolute_path, request.io, unpacked) as source:
            stored = catalogue.fields[entry.result, entry.info.name]
            return read_blocks(source, stored, order, totals)

    fields = FieldStream([stored.entry for stored in catalogue.fields.values()], blocks)
    listing = _Listing(fields, [(None, text) for text in alarms], catalogue.skipped)
    listing.alarms += [(result, f"{path}: {text}") for result, text in catalogue.alarms]
    listing.keep_nodal(path, other_cells)
    for entry in fields.entries:
        for order in entry.info.orders:
            check_sizes(path, catalogue.fields[entry.result, entry.info.name], order, totals)
    return listing


def _list_folder(mesh: Mesh, settings: Settings, variable: str | None) -> _Listing:
    from parmesh.formats.parts.fields import stream_parts

    stored = read_parts(mesh._comm, settings)
    stream = stream_parts(stored, variable)
    alarms, other_cells = compare_meshes(mesh, stored.slab()[0]) if stream.entries else ([], "")
    listing = _Listing(stream, [(None, text) for text in alarms + stream.alarms])
    listing.keep_nodal(settings.request.path, other_cells)
    return listing


def _choose_mesh(path: str, mesh: Mesh, mesh_name: str | None, known: list[str]) -> str:
    wanted = mesh.name if mesh_name is None else mesh_name.rstrip()
    if wanted in known or (mesh_name is None and len(known) < 2):
        return wanted if wanted in known or not known else known[0]
    raise InputError(
        f"{path}: no mesh is named {wanted!r}; say with mesh_name= which of "
        f"{', '.join(map(repr, known))} is meant"
    )
