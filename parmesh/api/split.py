"""`split`: file or mesh, slab, partition, and a MED file for each rank of a later job."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

from parmesh.api.options import Options
from parmesh.api.settings import Settings, agreed_options, checked_settings, layout_of, steering_of
from parmesh.api.stages import give_alarms, open_input, run_checks
from parmesh.errors import OptionError
from parmesh.errors.arguments import PathLike, path_text, whole_number
from parmesh.fields.field import Results
from parmesh.formats import losses
from parmesh.formats.fitting import require_finite
from parmesh.formats.med.field_stream import FieldStream, stream_results
from parmesh.formats.med.plan import Plan, make_plan
from parmesh.formats.parts.cutting import Cut, cut_by_rank
from parmesh.formats.parts.folder import check_folder
from parmesh.formats.parts.storing import describe, make_parts, store
from parmesh.formats.table import FORMATS
from parmesh.formats.writing import checked_version
from parmesh.mesh.mesh import Mesh, Partition, to_slab
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.library import MPI

# The options of reading that apply to a mesh in memory.
_MESH_OPTIONS = {
    "ghost_layers",
    "ghosts",
    "order",
    "check",
    "flatness",
    "weights",
    "together",
    "effort",
}


def split(
    source: PathLike | Mesh,
    folder: PathLike,
    *,
    parts: int | None = None,
    comm: MPI.Intracomm | None = None,
    fields: bool = True,
    results: Results = None,
    version: float | str | None = None,
    **reading: Any,
) -> Partition:
    """Partition a mesh and store it as `folder`/0.med, 1.med, ... Collective.

    Earlier parts in the folder are replaced all at once; other files stay.

    Args:
        source: a mesh file, a folder of parts, or a mesh. A mesh that is partitioned already is
            stored as it lies, unless other parts, ghosts, order or any steering are asked for.
        folder: where the parts go. It is made if it is not there.
        parts: how many, by default one for each rank.
        comm: the communicator, by default the mesh's or else `MPI.COMM_WORLD`.
        fields: carry the fields of the file or folder into the parts.
        results: with a mesh as `source`, a result, a field, or several of them, to store too.
        version: of MED, 3.3 or 4.0 (the default).
        reading: options of `read`, but not `partitioner` or `abscissa`. With a mesh as `source`,
            only those on ghosts, order, steering and checks.

    Returns:
        The count of parts, their edge cut, imbalance, layers of ghosts and pieces.

    Raises:
        ParmeshError: on every rank, whichever rank found the fault.
    """
    communicator = source._comm if isinstance(source, Mesh) else Communicator(comm)
    with communicator.sharing_errors(str(folder)):
        if isinstance(source, Mesh):
            if comm not in (None, source.comm):
                raise OptionError("a mesh is split on its own communicator; leave out comm")
            cut, shape = _split_mesh(source, folder, parts, results, version, reading)
            known = source.alarms
        elif results is not None:
            raise OptionError("results need a mesh as source; a file's own fields go by themselves")
        else:
            settings = checked_settings(communicator, source, reading)
            cut, shape = split_input(communicator, settings, folder, parts, fields, version)
            known = ()
        give_alarms(communicator, [alarm for alarm in cut.mesh.alarms if alarm not in known])
    return shape


def split_input(
    comm: Communicator,
    settings: Settings,
    folder: PathLike,
    parts: int | None,
    fields: bool,
    version: float | str | None = None,
) -> tuple[Cut, Partition]:
    """Split a file or a folder. All alarms are left in the header of the cut's mesh. Collective."""
    folder, parts, version = _check_output(comm, folder, parts, version, [settings.absolute_path])
    options, layout = settings.options, layout_of(settings.options)
    with open_input(comm, settings, bool(fields)) as (slab, stream):
        plan = make_plan(comm, slab, folder, version)
        cut, shape = make_parts(comm, slab, parts, layout, steering_of(options))
        _check_and_store(folder, cut, shape, options, plan, stream)
    return cut, shape


def _split_mesh(
    mesh: Mesh,
    folder: PathLike,
    parts: int | None,
    results: Results,
    version: float | str | None,
    reading: dict[str, Any],
) -> tuple[Cut, Partition]:
    comm, held = mesh._comm, mesh.partition
    for option in sorted(reading.keys() - _MESH_OPTIONS):
        raise OptionError(f"{option} does not apply to a mesh that is read already; leave it out")
    options = agreed_options(comm, reading)
    folder, parts, version = _check_output(comm, folder, parts, version, mesh._header.inputs)
    stream = stream_results(mesh, results)
    # Its nodes may have been moved since it was checked, so it is checked again.
    mesh = replace(mesh, _header=deepcopy(mesh._header), checks=None)
    slab, layout = to_slab(mesh), layout_of(options, held)
    require_finite(folder, slab.nodes)
    plan = make_plan(comm, slab, folder, version)
    if (parts, layout.of(held)) == (comm.size, held) and not steering_of(options):
        del slab
        cut, shape = cut_by_rank(mesh), mesh.partition
    else:
        cut, shape = make_parts(comm, slab, parts, layout, steering_of(options, mesh._together))
    _check_and_store(folder, cut, shape, options, plan, stream)
    return cut, shape


def _check_output(
    comm: Communicator, folder: PathLike, parts: int | None, version: object, inputs: list[str]
) -> tuple[str, int, str]:
    """The folder, the count of parts and the version of MED, checked before any long work."""
    path = path_text("the folder", folder)
    parts = comm.size if parts is None else whole_number("parts", parts, 1)
    comm.require_same("the folder and the count of parts", (path, parts))
    comm.require_same("the version of MED", chosen := checked_version(FORMATS["med"], version))
    comm.on_root(lambda: check_folder(path, inputs))
    return path, parts, chosen


def _check_and_store(
    folder: str, cut: Cut, shape: Partition, options: Options, plan: Plan, stream: FieldStream
) -> None:
    mesh, alarms = cut.mesh, cut.mesh._header.alarms
    earlier = len(alarms)
    run_checks(mesh, options)
    with mesh._comm.stages("write"):
        record = describe(
            mesh, shape, options.flatness if options.check else None, alarms[earlier:]
        )
        store(folder, cut, record, plan, stream)
    alarms += losses.not_carried(mesh._header, folder, stream.not_carried)
    alarms += stream.alarms + plan.alarms
