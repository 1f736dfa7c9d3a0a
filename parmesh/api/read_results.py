"""`read_result` and `read_results`: the fields of a file or folder, onto a mesh in memory."""

import weakref

from parmesh.api.options import Options
from parmesh.api.settings import Settings, checked_settings
from parmesh.api.stages import give_alarms, read_parts
from parmesh.errors import InputError, OptionError, suggestion
from parmesh.errors.arguments import PathLike, word
from parmesh.fields.blocks import Blocks
from parmesh.fields.field import Result, checked_mesh
from parmesh.fields.same_mesh import compare_meshes
from parmesh.formats.detect import detect
from parmesh.formats.med.field_entry import Entry
from parmesh.formats.results import StoredResults
from parmesh.formats.table import FORMATS
from parmesh.mesh.mesh import Mesh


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
        path: a MED, MSH or universal file, or a folder of parts. It must stay as it is while the
            result is in use.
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
) -> tuple[dict[str, Result], list[tuple[str | None, str]]]:
    comm = mesh._comm
    settings = checked_settings(comm, path, {"name": mesh_name, "io": io})
    if variable is not None:
        variable = word("variable", variable, ("time", "frequency", "mode", "angle"))
    comm.require_same("variable", variable)
    with comm.stages("read fields"):
        listing = (_list_folder if settings.is_folder else _list_file)(mesh, settings, variable)

    stream, load = listing.fields, listing.fields.blocks
    waiting = stream.alarms

    def blocks(entry: Entry, order: int) -> Blocks:
        loaded = load(entry, order)
        give_alarms(comm, [waiting.pop(0) for _ in waiting[:]])
        return loaded

    stream.blocks = blocks
    results = stream.results_on(mesh)
    for (result, name), reason in listing.skipped.items():
        results.setdefault(result, Result(mesh, result)).skipped[name] = reason
    # Steps are read on demand, so no output may replace them while a result can still ask.
    mesh._header.inputs.append(settings.absolute_path)
    weakref.finalize(stream, _release, mesh._header.inputs, settings.absolute_path)
    return dict(sorted(results.items())), listing.alarms


def _release(inputs: list[str], path: str) -> None:
    """Drop the last mention of `path`: an earlier one may be for the mesh itself."""
    del inputs[-1 - inputs[::-1].index(path)]


def _list_file(mesh: Mesh, settings: Settings, variable: str | None) -> StoredResults:
    path = settings.path
    format = FORMATS[mesh._comm.on_root(lambda: detect(path, None))]
    if not format.result_reader:
        raise InputError(
            f"{path}: no fields are read from {format.title}; give a MED, MSH or universal file, "
            "or a folder of parts"
        )
    reader = format.load(format.result_reader)
    listing: StoredResults = reader.list_results(mesh, settings.request, variable)
    return listing


def _list_folder(mesh: Mesh, settings: Settings, variable: str | None) -> StoredResults:
    from parmesh.formats.parts.fields import stream_parts

    stored = read_parts(mesh._comm, settings)
    stream = stream_parts(stored, variable)
    alarms, other_cells = compare_meshes(mesh, stored.slab()[0]) if stream.entries else ([], "")
    listing = StoredResults(stream, [(None, text) for text in alarms + stream.alarms])
    stream.alarms.clear()
    listing.keep_nodal(settings.request.path, other_cells)
    return listing
