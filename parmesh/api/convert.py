"""From a file or a folder of parts to another file, fields included, without partitioning."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from parmesh.api.read import partition_and_distribute, read_file, read_parts, run_checks
from parmesh.api.settings import Settings
from parmesh.api.write import Target, write_slab, write_vtkhdf
from parmesh.errors import InputError
from parmesh.formats import losses
from parmesh.formats.detect import is_master
from parmesh.formats.fitting import listed
from parmesh.formats.med.field_layout import mesh_names
from parmesh.formats.med.field_reader import slab_totals
from parmesh.formats.med.field_stream import FieldStream, stream_file
from parmesh.formats.med.source import open_source
from parmesh.mesh.mesh import Mesh
from parmesh.mesh.slab import Slab
from parmesh.parallel.communicator import Communicator
from parmesh.partition.distribute import distribute, figures_of


def convert(comm: Communicator, settings: Settings, target: Target, fields: bool) -> Mesh:
    """Read, check and write. Returns the mesh, with all alarms in its header. Collective."""
    with open_input(comm, settings, fields) as (slab, stream):
        if target.format == "vtkhdf" and comm.size > 1:
            mesh = partition_and_distribute(comm, slab, 0, settings.steering)
        else:
            mesh = _in_place(comm, slab)
        run_checks(mesh, settings)
        with comm.stages("write"):
            if target.format == "vtkhdf":
                alarms = write_vtkhdf(mesh, target, [*stream.results_on(mesh).values()])
            else:
                alarms = write_slab(comm, slab, target, stream)
    lost = losses.not_carried(mesh._header, target.path, stream.not_carried)
    mesh._header.alarms += lost + stream.alarms + alarms
    return mesh


def require_folder(settings: Settings) -> None:
    """Raise unless what is to be merged is a folder. Not collective."""
    if not settings.is_folder:
        raise InputError(
            f"{settings.request.path}: there is no such folder; give the folder that holds the "
            "parts 0.med, 1.med, ..."
        )


@contextmanager
def open_input(
    comm: Communicator, settings: Settings, fields: bool
) -> Iterator[tuple[Slab, FieldStream]]:
    """Yield the slab of a file or folder, and its fields if they are wanted. Collective."""
    comm.require_same("the choice of fields", fields)
    if settings.is_folder:
        from parmesh.formats.parts.fields import stream_parts

        stored = read_parts(comm, settings)
        with comm.stages("read"):
            stream = stream_parts(stored) if fields else FieldStream()
            slab = stored.slab()[0]
        yield slab, stream
        return
    slab, request = read_file(comm, settings), settings.request
    if not fields:
        header = slab.header
        header.not_carried = [n for n in header.not_carried if n not in header.unread_fields]
    if slab.header.format != "med" or comm.on_root(lambda: is_master(request.path)):
        yield slab, FieldStream()
        return
    with open_source(comm, request.path, request.io) as source:
        name = slab.header.name
        held, with_fields = source.inspect(mesh_names) if fields or not request.name else ([], [])
        others = [repr(each) for each in held if each != name]
        if others and request.name is None:
            slab.header.alarms.append(
                f"{request.path}: only the mesh {name!r} is written, not {listed(others)}; choose "
                "one with name= (--name)"
            )
        if fields and (absent := [repr(each) for each in with_fields if each not in held]):
            slab.header.alarms.append(
                f"{request.path}: the fields on {listed(absent)} are not written, as the file "
                "holds no such mesh"
            )
        yield slab, stream_file(source, name, slab_totals(slab)) if fields else FieldStream()


def _in_place(comm: Communicator, slab: Slab) -> Mesh:
    """A mesh to check and describe, in which each cell stays on its rank. The slab is kept."""
    with comm.stages("distribute"):
        owners = {k: np.full(s.ranges.count, comm.rank, np.int32) for k, s in slab.cells.items()}
        shape = figures_of(comm, owners, 0)
        return distribute(comm, Slab(slab.header, slab.nodes, dict(slab.cells)), owners, shape)
