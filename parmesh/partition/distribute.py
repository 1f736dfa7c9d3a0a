"""From slabs and an owner for each cell to a mesh with ghosts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parmesh.arrays import (
    Array,
    compact,
    distinct,
    find,
    index_type,
    sort_with_order,
    spans,
    take,
)
from parmesh.mesh.blocks import (
    Block,
    join_blocks,
    map_nodes,
    marked_entries,
    node_ids,
    send_rows,
    with_nodes,
)
from parmesh.mesh.entities import Cells, Nodes
from parmesh.mesh.mesh import Mesh, Partition, replicate
from parmesh.mesh.slab import Slab, Tags, first_ids
from parmesh.mesh.whole import imbalance
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup, Route
from parmesh.parallel.halo import Halo
from parmesh.partition.directory import Directory
from parmesh.partition.local_order import arranged


@dataclass
class _Batch:
    """Cells of one type that have reached this rank."""

    ids: Array
    # A block, as `parmesh.mesh.blocks` handles it.
    nodes: Any
    tags: Tags


def distribute(
    comm: Communicator, slab: Slab, owners: dict[str, Array], partition: Partition
) -> Mesh:
    """Send each slab cell to the rank in `owners`, with its nodes and ghosts. Collective.

    `partition` has the figures of `owners`, and the ghosts and the order that are wanted.
    The slab's cells and `owners` are used up, so that their memory is free as early as can be.
    """
    usual = replace(partition, ghosts=Partition.ghosts, order=Partition.order)
    return arranged(_subdomain(comm, slab, owners, usual), partition.ghosts, partition.order)


def _subdomain(
    comm: Communicator, slab: Slab, owners: dict[str, Array], partition: Partition
) -> Mesh:
    """Owned nodes, ghost nodes, and in each block owned and ghost cells, ascend by global id."""
    if comm.size == 1:
        whole = replace(partition, edge_cut=0, ghost_layers=None)
        return replace(replicate(comm, slab), partition=whole)
    totals = slab.cell_totals()
    owned = {
        kind: _migrate(comm, slab, kind, first, owners.pop(kind))
        for kind, first in first_ids(totals).items()
    }
    used, blocks = compact([node_ids(batch.nodes) for batch in owned.values()], reuse=True)
    for kind in owned:
        owned[kind].nodes = with_nodes(owned[kind].nodes, blocks.pop(0))
    directory = Directory(comm, slab.nodes.ranges, used)
    ghosts, ghost_owners = _ghost_cells(comm, directory, used, owned, partition.ghost_layers or 0)

    outer = distinct(
        np.concatenate([used[:0], *(node_ids(g.nodes).ravel() for g in ghosts.values())])
    )
    ids = np.sort(np.concatenate([used, outer[~find(used, outer)[1]], directory.orphans]))
    nodes, local = _nodes(comm, slab, directory, ids)
    del directory

    local_of_used = local[np.searchsorted(ids, used)]
    cell_blocks, batches, cell_owners = {}, [], [np.zeros(0, np.int32)]
    for kind in totals:
        batch, theirs = owned.pop(kind), ghosts[kind]
        count = len(batch.ids)
        theirs.nodes = map_nodes(theirs.nodes, lambda given: local[np.searchsorted(ids, given)])
        cell_blocks[kind] = _joined(local_of_used, batch.nodes, theirs.nodes)
        batch.nodes = None
        batches += [batch, theirs]
        del batch
        cell_owners += [np.broadcast_to(np.int32(comm.rank), count), ghost_owners[kind]]
    cell_ids = np.concatenate([used[:0], *(batch.ids for batch in batches)], dtype=np.int64)
    tags = Tags.join([batch.tags for batch in batches])
    batches.clear()
    ranks = np.concatenate(cell_owners)
    cells = Cells(
        comm.rank,
        sum(totals.values()),
        cell_ids,
        ranks,
        tags,
        slab.header.cell_families,
        Halo.connect(comm, cell_ids, ranks),
        cell_blocks,
        totals,
    )
    return Mesh(comm, slab.header, nodes, cells, partition)


def _joined(table: Array, owned: Any, ghosts: Any) -> Any:
    """The block of the owned cells, whose nodes are replaced through `table`, and the ghosts."""
    if not isinstance(owned, np.ndarray):
        fits = owned.nodes if owned.nodes.dtype == table.dtype else None
        return join_blocks([with_nodes(owned, take(table, owned.nodes, fits)), ghosts])
    block = np.empty((len(owned) + len(ghosts), owned.shape[1]), table.dtype)
    take(table, owned, block[: len(owned)])
    block[len(owned) :] = ghosts
    return block


def figures_of(comm: Communicator, owners: dict[str, Array], ghost_layers: int) -> Partition:
    """What is known of the ranks given to the slab's cells, without the cell graph. Collective."""
    counts = np.zeros(comm.size, np.int64)
    for ranks in owners.values():
        counts += np.bincount(ranks, minlength=comm.size)
    return Partition(comm.size, None, imbalance(comm.sum(counts)), ghost_layers)


def _migrate(comm: Communicator, slab: Slab, kind: str, first_id: int, owners: Array) -> _Batch:
    share = slab.cells.pop(kind)
    route, start = Route.to(comm, owners), first_id + share.ranges.start
    ids = np.arange(start, start + len(owners), dtype=index_type(first_id + share.ranges.total))
    return _Batch(route.send(ids), send_rows(route, share.values), share.tags.map(route.send))


def _ghost_cells(
    comm: Communicator, directory: Directory, used: Array, owned: dict[str, _Batch], layers: int
) -> tuple[dict[str, _Batch], dict[str, Array]]:
    """Ghost cells by type, with global node ids, and their owners.

    For each layer, a rank asks for the cells around the nodes that it has newly come to hold.
    """
    # For each type, `row * ranks + rank` of the owned cells lent so far, ascending.
    lent = {kind: np.zeros(0, np.int64) for kind in owned}
    held, wanted = used, used[directory.shared]
    for layer in range(layers):
        if not comm.any(len(wanted)):
            break
        asked, askers = directory.requests(wanted)
        nodes, order = sort_with_order(np.searchsorted(used, asked))
        reached = [used[:0]]
        for kind, batch in owned.items():
            rows, ranks = _cells_around(batch.nodes, len(used), nodes, askers[order])
            loans = distinct(rows * comm.size + ranks)
            loans = loans[~find(lent[kind], loans)[1]]
            lent[kind] = np.sort(np.concatenate([lent[kind], loans]))
            if layer + 1 < layers:
                route = Route.to(comm, loans % comm.size)
                sent = send_rows(route, map_nodes(batch.nodes[loans // comm.size], used.take))
                reached.append(node_ids(sent).ravel())
        wanted = distinct(np.concatenate(reached))
        wanted = wanted[~find(held, wanted)[1]]
        held = np.sort(np.concatenate([held, wanted])) if len(wanted) else held

    ghosts, owners = {}, {}
    for kind, batch in owned.items():
        route, rows = Route.to(comm, lent[kind] % comm.size), lent[kind] // comm.size
        ids, order = sort_with_order(route.send(batch.ids[rows]))
        nodes = send_rows(route, map_nodes(batch.nodes[rows], used.take))
        ghosts[kind] = _Batch(ids, nodes[order], batch.tags[rows].map(route.send)[order])
        owners[kind] = route.sources()[order]
    return ghosts, owners


def _cells_around(
    block: Block, node_count: int, nodes: Array, askers: Array
) -> tuple[Array, Array]:
    """Pairs of a row and a rank that asks for one of its nodes; `nodes` ascend."""
    asked = np.zeros(node_count, bool)
    asked[nodes] = True
    rows, touched = marked_entries(asked, block)
    starts = np.searchsorted(nodes, touched)
    counts = np.searchsorted(nodes, touched, side="right") - starts
    return np.repeat(rows, counts), askers[spans(starts, counts)]


def _nodes(comm: Communicator, slab: Slab, directory: Directory, ids: Array) -> tuple[Nodes, Array]:
    """The nodes with these ascending ids, owned ones first, and the local index of each id."""
    share = slab.nodes
    lookup = Lookup(comm, share.ranges, ids)
    owners = lookup.get(directory.owners)
    order = np.argsort(owners != comm.rank, kind="stable")
    local = np.empty(len(ids), index_type(len(ids)))
    local[order] = np.arange(len(ids))
    ids, owners = ids[order], owners[order]
    nodes = Nodes(
        comm.rank,
        share.ranges.total,
        ids,
        owners,
        share.tags.map(lookup.get)[order],
        slab.header.node_families,
        Halo.connect(comm, ids, owners),
        take(lookup.get(share.values), order),
    )
    return nodes, local
