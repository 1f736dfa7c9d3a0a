"""`parmesh repair`: file, mesh, repair, file, with the fields one step at a time."""

import os
from dataclasses import replace

from parmesh.api.repair import RepairOptions, repaired
from parmesh.api.settings import Settings, steering_of
from parmesh.api.stages import open_input, partition_and_distribute
from parmesh.checks.repairs import RepairedMesh
from parmesh.errors import OutputError
from parmesh.fields.blocks import Blocks
from parmesh.formats import losses
from parmesh.formats.med.field_entry import Entry
from parmesh.formats.med.field_layout import mesh_names
from parmesh.formats.med.source import open_source
from parmesh.formats.reading import format_of
from parmesh.formats.writing import Target, write_mesh, write_slab
from parmesh.mesh.mesh import Layout, to_slab
from parmesh.parallel.communicator import Communicator


def repair_file(
    comm: Communicator, settings: Settings, options: RepairOptions, target: Target, carry: bool
) -> RepairedMesh:
    """Read, repair and write, with the fields if they are to be carried. Collective.

    Each rank gets its share of the mended mesh, with all alarms. The target may be the input.
    """
    with open_input(comm, settings, carry) as (slab, stream):
        lost = losses.not_carried(slab.header, target.path, stream.not_carried) + stream.alarms
        if comm.on_root(lambda: _is_same_file(settings.path, target.path)):
            dropped = stream.entries and not target.format.holds_fields
            if lost or dropped or _holds_other_meshes(comm, settings):
                raise OutputError(
                    f"{target.path}: holds more than parmesh would write back, so it is not "
                    "overwritten; choose another name, and the alarms will say what is left out"
                )
            slab.header.inputs.clear()
        mesh = partition_and_distribute(comm, slab, Layout(0), steering_of(settings.options))
        mended = repaired(mesh, options)
        del slab, mesh

        def blocks(entry: Entry, order: int) -> Blocks:
            return mended._correspondence.follow(stream.blocks(entry, order))

        followed = replace(stream, blocks=blocks)
        with comm.stages("write"):
            if target.format.writes_mesh:
                alarms = write_mesh(mended, target, [*followed.results_on(mended).values()])
            else:
                alarms = write_slab(comm, to_slab(mended), target, followed)
    mended._header.alarms += lost + alarms
    return mended


def _holds_other_meshes(comm: Communicator, settings: Settings) -> bool:
    """Whether the input is a MED file with other meshes, or with fields on them. Collective."""
    if format_of(comm, settings.request).name != "med":
        return False
    with open_source(comm, settings.path, settings.options.io) as source:
        held, with_fields = source.inspect(mesh_names)
    return len({*held, *with_fields}) > 1


def _is_same_file(path: str, other: str) -> bool:
    return os.path.exists(other) and os.path.samefile(path, other)
