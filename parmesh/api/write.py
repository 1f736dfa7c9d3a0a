"""The road from a mesh to one file: choose the format, make slabs, write them."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace

from parmesh.api.read import give_alarms
from parmesh.arrays import Array
from parmesh.errors import OptionError
from parmesh.errors import arguments as options
from parmesh.errors.arguments import PathLike
from parmesh.fields.field import Field, Result, checked_mesh
from parmesh.fields.rounding import as_reals
from parmesh.formats import losses
from parmesh.formats.fitting import require_finite
from parmesh.formats.med.field_stream import FieldStream, stream_results
from parmesh.formats.med.field_writer import FieldWriter, as_results
from parmesh.formats.med.plan import make_plan
from parmesh.formats.med.writer import new_file, write_whole_mesh
from parmesh.formats.output import checked_target
from parmesh.mesh.frames import CARTESIAN, to_cartesian
from parmesh.mesh.mesh import Mesh
from parmesh.mesh.slab import Header, Slab
from parmesh.mesh.whole import to_slab
from parmesh.parallel.communicator import Communicator

Results = Result | Field | Iterable[Result | Field] | None

_ENDINGS = {
    ".med": "med", ".mmed": "med", ".rmed": "med", ".mail": "aster", ".msh": "gmsh",
    ".vtkhdf": "vtkhdf",
}  # fmt: skip


@dataclass(frozen=True)
class Target:
    """A file to write, with its options checked."""

    path: str
    format: str
    # Of MED or of Gmsh's format; empty for the others.
    version: str


def write(
    path: PathLike,
    mesh: Mesh,
    *,
    format: str | None = None,
    version: float | str | None = None,
    results: Results = None,
) -> None:
    """Write a whole or partitioned mesh as one file, in global order. Collective.

    The file appears whole or not at all, and may not be one that the mesh was read from.

    Args:
        path: the file. It ends in .med, .mail, .msh or .vtkhdf, unless `format` is given.
        mesh: what `read` gave, with its coordinates as they are now.
        format: "med", "aster", "gmsh" or "vtkhdf".
        version: of MED, 3.3 or 4.0 (the default); of Gmsh's format, 2.2 or 4.1 (the default).
        results: a result, a field, or several of them, to write to MED or VTKHDF with the mesh.

    Raises:
        ParmeshError: on every rank, whichever rank found the fault.
    """
    if isinstance(path, Mesh):
        raise OptionError("the file comes first: write(path, mesh)")
    comm = checked_mesh(mesh)._comm
    with comm.sharing_errors(str(path)), comm.stages("write"):
        target = make_target(comm, path, format, version, mesh._header.inputs)
        results = as_results(mesh, results)
        if target.format == "vtkhdf":
            alarms = write_vtkhdf(mesh, target, results)
        elif results and target.format != "med":
            raise OptionError(
                f"{target.path}: this format holds no fields; write MED or VTKHDF, or Gmsh's "
                "views with `write_post`"
            )
        else:
            fields = stream_results(mesh, results)
            alarms = fields.alarms + write_slab(comm, to_slab(mesh), target, fields)
        give_alarms(comm, losses.not_carried(mesh._header, target.path) + alarms)


def make_target(
    comm: Communicator, path: PathLike, format: str | None, version: object, inputs: Iterable[str]
) -> Target:
    """Check the options, and that the file may be written, before any long work. Collective."""
    path = options.path_text("the output", path)
    ending = os.path.splitext(path)[1].lower()
    if format is None and ending not in _ENDINGS:
        raise OptionError(
            f"{path}: the format cannot be told from the ending; use one of "
            f"{', '.join(_ENDINGS)}, or give the format (format=, --to)"
        )
    format = _ENDINGS[ending] if format is None else format
    format = options.word("format", format, options.OUTPUT_FORMATS)
    if format == "med":
        version = options.med_version(version)
    elif format == "gmsh":
        version = options.USUAL_MSH_VERSION if version is None else str(version)
        version = options.word("version", version, options.MSH_VERSIONS)
    elif version is not None:
        raise OptionError(
            f"{path}: only MED and Gmsh's format have a version to choose; leave it out"
        )
    target = Target(path, format, version or "")
    comm.require_same("the output and its options", target)
    comm.on_root(lambda: checked_target(target.path, inputs))
    return target


def write_slab(comm: Communicator, slab: Slab, target: Target, fields: FieldStream) -> list[str]:
    """Write any format but VTKHDF, and return the alarms. Collective."""
    path = target.path
    if target.format == "med":
        return _write_med(comm, slab, target, fields)
    tags = {key: share.tags for key, share in {"": slab.nodes, **slab.cells}.items()}
    lost = losses.only_in_med(comm, slab.header, path, tags)
    coords = _in_space(slab.header, slab.nodes.values, path, lost)
    slab = replace(slab, nodes=replace(slab.nodes, values=coords))
    if target.format == "gmsh":
        from parmesh.formats.gmsh import writer as gmsh

        alarms = gmsh.write_slab(comm, slab, path, target.version)
    else:
        from parmesh.formats.aster import writer as aster

        alarms = aster.write_slab(comm, slab, path)
    return alarms + lost + fields.left_out(path)


def _write_med(comm: Communicator, slab: Slab, target: Target, fields: FieldStream) -> list[str]:
    require_finite(target.path, slab.nodes)
    plan = make_plan(comm, slab, target.path, target.version)
    with new_file(comm, target.path, slab.header.inputs) as sink:
        write_whole_mesh(sink, slab, plan)
        writer = FieldWriter(plan.name)
        for entry, order in fields.steps():
            writer.write(sink, entry, order, fields.blocks(entry, order))
    return plan.alarms


def write_vtkhdf(mesh: Mesh, target: Target, results: list[Result]) -> list[str]:
    """Write a file for ParaView, and return the alarms. Collective."""
    from parmesh.formats.vtkhdf import writer

    cells, path, rounded = mesh.cells, target.path, list[str]()
    tags = {"": mesh.nodes._tags} | {kind: cells._tags[rows] for kind, rows in cells.slices.items()}
    lost = losses.only_in_med(mesh._comm, mesh._header, path, tags)
    coords = _in_space(mesh._header, mesh.nodes.coords, path, lost)
    if coords is not mesh.nodes.coords:
        mesh = replace(mesh, nodes=replace(mesh.nodes, coords=coords))
    alarms = writer.write_mesh(mesh, path, [as_reals(result, rounded) for result in results])
    return alarms + lost + [f"{path}: {alarm}" for alarm in rounded]


def _in_space(header: Header, coords: Array, path: str, alarms: list[str]) -> Array:
    """The coordinates for a format that knows only Cartesian ones."""
    if header.frame != CARTESIAN:
        alarms.append(
            f"{path}: this format has no {header.frame} coordinates, so they are converted to "
            "Cartesian ones; write MED to keep them"
        )
    return to_cartesian(coords, header.frame, header.axes)
