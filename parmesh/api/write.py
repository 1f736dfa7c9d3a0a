"""`write`: mesh, slab, file."""

from parmesh.api.stages import give_alarms
from parmesh.errors import OptionError
from parmesh.errors.arguments import PathLike
from parmesh.fields.field import Results, checked_mesh
from parmesh.formats import losses
from parmesh.formats.med.field_stream import stream_results
from parmesh.formats.med.field_writer import as_results
from parmesh.formats.writing import make_target, write_mesh, write_slab
from parmesh.mesh.mesh import Mesh, to_slab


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
        path: the file. It ends in .med, .mail, .msh, .vtkhdf or .xdmf, unless `format` is given.
        mesh: what `read` gave, with its coordinates as they are now.
        format: "med", "aster", "gmsh", "vtkhdf" or "xdmf".
        version: of MED, 3.3 or 4.0 (the default); of Gmsh's format, 2.2 or 4.1 (the default).
        results: a result, a field, or several of them, to write to MED, MSH or VTKHDF too.

    Raises:
        ParmeshError: on every rank, whichever rank found the fault.
    """
    if isinstance(path, Mesh):
        raise OptionError("the file comes first: write(path, mesh)")
    comm = checked_mesh(mesh)._comm
    with comm.sharing_errors(str(path)), comm.stages("write"):
        target = make_target(comm, path, format, version, mesh._header.inputs)
        results = as_results(mesh, results)
        if results and not target.format.holds_fields:
            raise OptionError(
                f"{target.path}: this format holds no fields; write MED, MSH or VTKHDF, or "
                "Gmsh's views with `write_post`"
            )
        if target.format.writes_mesh:
            alarms = write_mesh(mesh, target, results)
        else:
            fields = stream_results(mesh, results)
            # Fetching the steps may add to the fields' alarms.
            omissions = write_slab(comm, to_slab(mesh), target, fields)
            alarms = fields.alarms + omissions
        give_alarms(comm, losses.not_carried(mesh._header, target.path) + alarms)
