"""The stages that several verbs share. Each is timed, and shown by the command's progress line."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from parmesh.api.options import Options
from parmesh.api.settings import Settings, layout_of, steering_of
from parmesh.checks.basic import check_mesh
from parmesh.errors import MeshAlarm, OptionError
from parmesh.formats.reading import open_fields, read_slab
from parmesh.mesh.mesh import Layout, Mesh, replicate
from parmesh.mesh.slab import Slab
from parmesh.parallel.communicator import Communicator
from parmesh.partition.steering import Steering

if TYPE_CHECKING:
    from parmesh.formats.med.field_stream import FieldStream
    from parmesh.formats.parts.stored import Stored


def read_file(comm: Communicator, settings: Settings) -> Slab:
    """Read a mesh file. Collective: each rank gets its own slab."""
    with comm.stages("read"):
        slab = read_slab(comm, settings.request)
        settings.apply_to(slab.header)
    return slab


def read_parts(comm: Communicator, settings: Settings) -> "Stored":
    """Read a folder of parts. Collective: each rank gets some of the parts."""
    from parmesh.formats.parts.stored import load

    with comm.stages("read"):
        stored = load(comm, settings.request)
        settings.apply_to(stored.header)
    return stored


@contextmanager
def open_input(
    comm: Communicator, settings: Settings, fields: bool
) -> Iterator[tuple[Slab, "FieldStream"]]:
    """Yield this rank's slab of a file or folder, and its fields if they are wanted. Collective."""
    comm.require_same("the choice of fields", fields)
    if settings.is_folder:
        from parmesh.formats.med.field_stream import FieldStream
        from parmesh.formats.parts.fields import stream_parts

        stored = read_parts(comm, settings)
        with comm.stages("read"):
            stream = stream_parts(stored) if fields else FieldStream()
            slab = stored.slab()[0]
        yield slab, stream
    else:
        slab = read_file(comm, settings)
        with open_fields(comm, settings.request, slab, fields) as stream:
            yield slab, stream


def make_mesh(comm: Communicator, slab_of_rank: Callable[[], Slab], options: Options) -> Mesh:
    """Collective: each rank reads its slab, and gets its subdomain or the whole mesh."""
    layout, steering = layout_of(options), steering_of(options)
    if options.partitioner != "sans":
        return partition_and_distribute(comm, slab_of_rank(), layout, steering)
    if steering:
        raise OptionError(
            'weights, together and effort steer the partitioner; add partitioner="ptscotch" '
            "(--partitioner ptscotch), or leave them out"
        )
    slab = slab_of_rank()
    with comm.stages("distribute"):
        return with_layout(replicate(comm, slab), layout)


def with_layout(mesh: Mesh, layout: Layout) -> Mesh:
    """A new mesh, which is used up, with the layout's rule for ghosts and its order. Collective."""
    if (layout.ghosts, layout.order) == (mesh.partition.ghosts, mesh.partition.order):
        return mesh
    from parmesh.partition.local_order import arranged

    return arranged(mesh, layout.ghosts, layout.order)


def partition_and_distribute(
    comm: Communicator, slab: Slab, layout: Layout, steering: Steering
) -> Mesh:
    """Collective: each rank passes its slab, which is used up, and gets its subdomain."""
    from parmesh.partition.distribute import distribute
    from parmesh.partition.partitioner import partition

    with comm.stages("partition"):
        owners, shape = partition(comm, slab, comm.size, steering)
    with comm.stages("distribute"):
        mesh = distribute(comm, slab, owners, layout.of(shape))
    mesh._together = steering.together
    return mesh


def run_checks(mesh: Mesh, options: Options) -> None:
    """Check a mesh, if that is wanted and not yet done. Collective."""
    if options.check and mesh.checks is None:
        with mesh._comm.stages("check"):
            check_mesh(mesh, options.flatness)


def add_abscissa(mesh: Mesh, options: Options) -> None:
    """Work out the curvilinear abscissa, if that is wanted. Collective."""
    if options.abscissa:
        from parmesh.checks.abscissa import curvilinear_abscissa

        with mesh._comm.stages("abscissa"):
            mesh.abscissa = curvilinear_abscissa(mesh)


def give_alarms(comm: Communicator, alarms: Iterable[str]) -> None:
    """Warn once, on rank 0, as from the line that called the public function. Not collective."""
    for alarm in alarms if comm.is_root else ():
        warnings.warn(alarm, MeshAlarm, stacklevel=3)
