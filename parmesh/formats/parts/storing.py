"""From a slab or a partitioned mesh to parts, and from those to a folder."""

import os
from dataclasses import replace

import numpy as np

from parmesh.arrays import Array, join, take
from parmesh.fields.blocks import Blocks, local_blocks
from parmesh.formats.med.field_entry import Entry
from parmesh.formats.med.field_stream import FieldStream
from parmesh.formats.med.plan import Plan
from parmesh.formats.parts.cutting import Assignment, Cut, cut_by_rank, cut_up
from parmesh.formats.parts.folder import whole_folder
from parmesh.formats.parts.record import SplitRecord
from parmesh.formats.parts.writer import PartWriter
from parmesh.mesh.mesh import Layout, Mesh, Partition, replicate
from parmesh.mesh.slab import Share, Slab, first_ids
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup, Route
from parmesh.partition.distribute import distribute, figures_of
from parmesh.partition.local_order import arranged
from parmesh.partition.partitioner import partition
from parmesh.partition.steering import Steering

# Steps of fields are held up to this size, so that a part's file is not opened for each.
BATCH_BYTES = 1 << 23


def make_parts(
    comm: Communicator, slab: Slab, parts: int, layout: Layout, steering: Steering
) -> tuple[Cut, Partition]:
    """Partition a slab, which is used up, and give each rank some of the parts. Collective."""
    with comm.stages("partition"):
        owners, shape = partition(comm, slab, parts, steering)
        shape = layout.of(shape)
    with comm.stages("distribute"):
        if comm.size == 1:
            mesh = arranged(replicate(comm, slab), layout.ghosts, layout.order)
            cell_parts = join([np.zeros(0, np.int32), *owners.values()])
            if layout.order != "file":
                cell_parts = take(cell_parts, mesh.cells.global_ids)
        elif parts == comm.size:
            mesh = distribute(comm, slab, owners, shape)
        else:
            mesh, cell_parts = _gather_parts(slab, owners, Assignment(comm, parts), layout)
        if parts == comm.size:
            cut = cut_by_rank(mesh)
        else:
            cut = cut_up(mesh, Assignment(comm, parts), cell_parts, layout)
    return cut, shape


def _gather_parts(
    slab: Slab, owners: dict[str, Array], assignment: Assignment, layout: Layout
) -> tuple[Mesh, Array]:
    """The mesh that `cut_up` needs, and the part of each of its cells."""
    comm, nodes = assignment.comm, slab.nodes
    node_ranges = assignment.node_ranges_by_rank(nodes.ranges.total)
    route = Route.by_id(comm, node_ranges, nodes.ranges.ids())
    slab.nodes = Share(node_ranges, route.send(nodes.values), nodes.tags.map(route.send))
    del nodes
    ranges = {kind: share.ranges for kind, share in slab.cells.items()}
    ranks = {kind: assignment.rank_of(parts) for kind, parts in owners.items()}
    shape = figures_of(comm, ranks, max(layout.ghost_layers, 1))
    mesh = distribute(comm, slab, ranks, replace(shape, order=layout.order))
    cells, found = mesh.cells, [np.zeros(0, np.int32)]
    for kind, first in first_ids(cells.totals).items():
        ids = cells.global_ids[cells.slices[kind]] - first
        found.append(Lookup(comm, ranges[kind], ids).get(owners.pop(kind)))
    return mesh, join(found)


def describe(
    mesh: Mesh, shape: Partition, flatness: float | None, findings: list[str]
) -> SplitRecord:
    """The record of a new split; `findings` are the alarms of the checks. Collective."""
    return SplitRecord(
        mesh._comm.on_root(lambda: os.urandom(16).hex()),
        shape.parts,
        mesh.name,
        mesh.title,
        mesh.nodes.total,
        dict(mesh.cells.totals),
        shape.ghost_layers or 0,
        shape.edge_cut,
        flatness,
        [alarm.removeprefix(f"{mesh._header.source}: ") for alarm in findings],
        shape.pieces,
        shape.imbalance,
        shape.ghosts,
        shape.order,
    )


def store(folder: str, cut: Cut, split: SplitRecord, plan: Plan, fields: FieldStream) -> None:
    """Write every rank's parts, which then replace those in `folder`. Collective."""
    mesh, comm = cut.mesh, cut.mesh._comm
    with whole_folder(comm, folder, mesh._header.inputs) as temporary:
        writer = PartWriter(cut, plan, folder, temporary)
        writer.write_meshes(split)
        batch, size = list[tuple[Entry, int, Blocks]](), 0
        for entry, order in fields.steps():
            blocks = local_blocks(fields.load(mesh, entry, order))
            batch.append((entry, order, blocks))
            size += sum(block.values.nbytes for block in blocks.values())
            # Writing is collective, so all ranks must end a batch at the same step.
            if comm.any(size >= BATCH_BYTES):
                writer.write_steps(batch)
                batch, size = [], 0
        if batch:
            writer.write_steps(batch)
        writer.flush()
