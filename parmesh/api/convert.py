"""`convert`: file, slab, file, with the fields. Cells move only for a format that shows ranks."""

from typing import Any

import numpy as np

from parmesh.api.settings import Settings, checked_settings, steering_of
from parmesh.api.stages import give_alarms, open_input, partition_and_distribute, run_checks
from parmesh.errors.arguments import PathLike
from parmesh.formats import losses
from parmesh.formats.writing import Target, make_target, write_mesh, write_slab
from parmesh.mesh.mesh import Layout, Mesh
from parmesh.mesh.slab import Slab
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.library import MPI
from parmesh.partition.distribute import distribute, figures_of


def convert(
    source: PathLike,
    path: PathLike,
    *,
    comm: MPI.Intracomm | None = None,
    format: str | None = None,
    version: float | str | None = None,
    fields: bool = True,
    **reading: Any,
) -> None:
    """Write a mesh file, or a folder of parts, as one file. Collective: all ranks pass the same.

    Args:
        source: what to read. Its format is told from its content.
        path, format, version: the file to write, as for `write`.
        comm: the communicator, by default `MPI.COMM_WORLD`.
        fields: carry the fields of the source into the file.
        reading: options of `read`, but not `partitioner` or `abscissa`.

    Raises:
        ParmeshError: on every rank, whichever rank found the fault.
    """
    communicator = Communicator(comm)
    with communicator.sharing_errors(str(source)):
        settings = checked_settings(communicator, source, reading)
        target = make_target(communicator, path, format, version, [settings.absolute_path])
        give_alarms(communicator, converted(communicator, settings, target, bool(fields)).alarms)


def converted(comm: Communicator, settings: Settings, target: Target, fields: bool) -> Mesh:
    """Read, check and write. Collective: each rank gets its share of the mesh, with all alarms."""
    with open_input(comm, settings, fields) as (slab, stream):
        if target.format.writes_mesh and comm.size > 1:
            mesh = partition_and_distribute(comm, slab, Layout(0), steering_of(settings.options))
        else:
            mesh = _in_place(comm, slab)
        run_checks(mesh, settings.options)
        with comm.stages("write"):
            if target.format.writes_mesh:
                alarms = write_mesh(mesh, target, [*stream.results_on(mesh).values()])
            else:
                alarms = write_slab(comm, slab, target, stream)
    lost = losses.not_carried(mesh._header, target.path, stream.not_carried)
    mesh._header.alarms += lost + stream.alarms + alarms
    return mesh


def _in_place(comm: Communicator, slab: Slab) -> Mesh:
    """A mesh to check and describe, in which each cell stays on its rank. The slab is kept."""
    with comm.stages("distribute"):
        owners = {k: np.full(s.ranges.count, comm.rank, np.int32) for k, s in slab.cells.items()}
        shape = figures_of(comm, owners, 0)
        return distribute(comm, Slab(slab.header, slab.nodes, dict(slab.cells)), owners, shape)
