"""From a slab or a partitioned mesh to parts, and from those to a folder."""

import os
from dataclasses import replace

import numpy as np

from parmesh.arrays import Array, join
from parmesh.fields.blocks import Blocks, local_blocks
from parmesh.formats.med.field_entry import Entry
from parmesh.formats.med.field_stream import Carried
from parmesh.formats.med.plan import Plan
from parmesh.formats.parts.cutting import Cut, Sharing, cut_by_rank, cut_up
from parmesh.formats.parts.folder import whole_folder
from parmesh.formats.parts.record import Split
from parmesh.formats.parts.writer import PartWriter
from parmesh.mesh.mesh import Mesh, Partition
from parmesh.mesh.slab import Share, Slab, first_ids
from parmesh.mesh.whole import replicate
from parmesh.parallel.communicator import Team
from parmesh.parallel.exchange import Lookup, Route
from parmesh.partition.distribute import distribute, figures_of
from parmesh.partition.partitioner import partition
from parmesh.partition.steering import Steering

# Steps of fields are held up to this size, so that a part's file is not opened for each.
BATCH_BYTES = 1 << 25


def make_parts(
    team: Team, slab: Slab, parts: int, layers: int, steering: Steering
) -> tuple[Cut, Partition]:
    """Partition a slab, which is used up, and give each rank some of the parts. Collective."""
    with team.stages("partition"):
        owners, shape = partition(team, slab, parts, steering)
        shape = replace(shape, ghost_layers=layers)
    with team.stages("distribute"):
        if team.size == 1:
            mesh, cell_parts = (
                replicate(team, slab),
                join([np.zeros(0, np.int32), *owners.values()]),
            )
        elif parts == team.size:
            mesh = distribute(team, slab, owners, shape)
        else:
            mesh, cell_parts = _gather_parts(slab, owners, Sharing(team, parts), layers)
        if parts == team.size:
            cut = cut_by_rank(mesh)
        else:
            cut = cut_up(mesh, Sharing(team, parts), cell_parts, layers)
    return cut, shape


def _gather_parts(
    slab: Slab, owners: dict[str, Array], sharing: Sharing, layers: int
) -> tuple[Mesh, Array]:
    """The mesh that `cut_up` needs, and the part of each of its cells."""
    team, nodes = sharing.team, slab.nodes
    homes = sharing.homes_by_rank(nodes.ranges.total)
    route = Route.by_id(team, homes, nodes.ranges.ids())
    slab.nodes = Share(homes, route.send(nodes.values), nodes.tags.map(route.send))
    del nodes
    ranges = {kind: share.ranges for kind, share in slab.cells.items()}
    ranks = {kind: sharing.rank_of(parts) for kind, parts in owners.items()}
    mesh = distribute(team, slab, ranks, figures_of(team, ranks, max(layers, 1)))
    cells, found = mesh.cells, [np.zeros(0, np.int32)]
    for kind, first in first_ids(cells.totals).items():
        ids = cells.global_ids[cells.slices[kind]] - first
        found.append(Lookup(team, ranges[kind], ids).get(owners.pop(kind)))
    return mesh, join(found)


def describe(mesh: Mesh, shape: Partition, flatness: float | None, findings: list[str]) -> Split:
    """The record of a new split; `findings` are the alarms of the checks. Collective."""
    return Split(
        mesh.team.on_root(lambda: os.urandom(16).hex()),
        shape.parts,
        mesh.name,
        mesh.title,
        mesh.nodes.total,
        dict(mesh.cells.totals),
        shape.ghost_layers or 0,
        shape.edge_cut,
        flatness,
        [alarm.removeprefix(f"{mesh.header.source}: ") for alarm in findings],
        shape.pieces,
        shape.imbalance,
    )


def store(folder: str, cut: Cut, split: Split, plan: Plan, fields: Carried) -> None:
    """Write every rank's parts, which then replace those in `folder`. Collective."""
    mesh, team = cut.mesh, cut.mesh.team
    with whole_folder(team, folder, mesh.header.inputs) as temporary:
        writer = PartWriter(cut, plan, folder, temporary)
        writer.write_meshes(split)
        batch, size = list[tuple[Entry, int, Blocks]](), 0
        for entry, order in fields.steps():
            blocks = local_blocks(fields.load(mesh, entry, order))
            batch.append((entry, order, blocks))
            size += sum(block.values.nbytes for block in blocks.values())
            if size >= BATCH_BYTES:
                writer.write_steps(batch)
                batch, size = [], 0
        if batch:
            writer.write_steps(batch)
        writer.flush()
