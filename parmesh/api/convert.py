"""From a file or a folder of parts to another file, fields included, without partitioning."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from parmesh.api.read import read_file, read_parts, run_checks, share_out
from parmesh.api.settings import Settings
from parmesh.api.write import Target, write_slab, write_vtkhdf
from parmesh.errors import InputError
from parmesh.formats import losses
from parmesh.formats.detect import is_master
from parmesh.formats.fitting import listed
from parmesh.formats.med.field_layout import mesh_names
from parmesh.formats.med.field_reader import slab_totals
from parmesh.formats.med.field_stream import Carried, carry_file
from parmesh.formats.med.source import open_source
from parmesh.mesh.mesh import Mesh
from parmesh.mesh.slab import Slab
from parmesh.parallel.communicator import Team
from parmesh.partition.distribute import distribute, figures_of


def convert(team: Team, settings: Settings, target: Target, fields: bool) -> Mesh:
    """Read, check and write. Returns the mesh, with all alarms in its header. Collective."""
    with open_input(team, settings, fields) as (slab, carried):
        if target.format == "vtkhdf" and team.size > 1:
            mesh = share_out(team, slab, 0, settings.steering)
        else:
            mesh = _as_it_lies(team, slab)
        run_checks(mesh, settings)
        with team.stages("write"):
            if target.format == "vtkhdf":
                alarms = write_vtkhdf(mesh, target, [*carried.results_on(mesh).values()])
            else:
                alarms = write_slab(team, slab, target, carried)
    lost = losses.not_carried(mesh.header, target.path, carried.not_carried)
    mesh.header.alarms += lost + carried.alarms + alarms
    return mesh


def require_folder(settings: Settings) -> None:
    """Raise unless what is to be merged is a folder. Not collective."""
    if not settings.is_folder:
        raise InputError(
            f"{settings.request.path}: there is no such folder; give the folder that holds the "
            "parts 0.med, 1.med, ..."
        )


@contextmanager
def open_input(team: Team, settings: Settings, fields: bool) -> Iterator[tuple[Slab, Carried]]:
    """Yield the slab of a file or folder, and its fields if they are wanted. Collective."""
    team.require_same("the choice of fields", fields)
    if settings.is_folder:
        from parmesh.formats.parts.fields import carry_parts

        stored = read_parts(team, settings)
        with team.stages("read"):
            carried = carry_parts(stored) if fields else Carried()
            slab = stored.slab()[0]
        yield slab, carried
        return
    slab, request = read_file(team, settings), settings.request
    if not fields:
        header = slab.header
        header.not_carried = [n for n in header.not_carried if n not in header.unread_fields]
    if slab.header.format != "med" or team.on_root(lambda: is_master(request.path)):
        yield slab, Carried()
        return
    with open_source(team, request.path, request.io) as source:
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
        yield slab, carry_file(source, name, slab_totals(slab)) if fields else Carried()


def _as_it_lies(team: Team, slab: Slab) -> Mesh:
    """A mesh to check and describe, in which each cell stays on its rank. The slab is kept."""
    with team.stages("distribute"):
        owners = {k: np.full(s.ranges.count, team.rank, np.int32) for k, s in slab.cells.items()}
        shape = figures_of(team, owners, 0)
        return distribute(team, Slab(slab.header, slab.nodes, dict(slab.cells)), owners, shape)
