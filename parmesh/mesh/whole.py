"""Between slabs and nodes and cells, where no partitioning is needed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from parmesh.arrays import Array, index_type, take
from parmesh.mesh.blocks import map_nodes, move_rows
from parmesh.mesh.edits import require_local_nodes
from parmesh.mesh.entities import Cells, Nodes
from parmesh.mesh.slab import Header, Share, Slab, Tags, first_ids
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Route, gather
from parmesh.parallel.halo import Halo
from parmesh.parallel.ranges import Ranges


def imbalance(counts: Array) -> float:
    """The largest count over the mean. Not collective."""
    return float(counts.max() / counts.mean()) if counts.any() else 1.0


def gather_slab(comm: Communicator, slab: Slab, ranks: Sequence[int]) -> Slab:
    """Collective: each rank passes its slab, and each of `ranks` gets them all as one."""

    move, header = partial(gather, comm, ranks=ranks), slab.header

    def join(share: Share) -> Share:
        ranges = Ranges(np.array([0, share.ranges.total]), 0)
        return Share(ranges, move_rows(comm, share.values, move), share.tags.map(move))

    if comm.size == 1:
        return slab
    # Where all ranks get the slab they go on working together, and keep their shares of these.
    if header.structural and len(ranks) < comm.size:
        header = replace(header, structural=header.structural.map(move))
    return Slab(header, join(slab.nodes), {k: join(s) for k, s in slab.cells.items()})


def whole_entities(comm: Communicator, slab: Slab) -> tuple[Nodes, Cells]:
    """Collective: each rank passes the whole mesh as one slab, and owns an even range of it."""

    def shared_out(total: int) -> tuple[int, int, Array, Array]:
        counts = np.diff(Ranges.even(comm, total).bounds)
        owners = np.repeat(np.arange(comm.size, dtype=np.int32), counts)
        return comm.rank, total, np.arange(total, dtype=np.int64), owners

    header, totals = slab.header, slab.cell_totals()
    node_ranges = Ranges.even(comm, slab.nodes.ranges.total)
    cell_ranges = Ranges.even(comm, sum(totals.values()))
    nodes = Nodes(
        *shared_out(node_ranges.total),
        slab.nodes.tags,
        header.node_families,
        Halo.replicated(comm, node_ranges),
        slab.nodes.values,
    )
    cells = Cells(
        *shared_out(cell_ranges.total),
        Tags.join([share.tags for share in slab.cells.values()]),
        header.cell_families,
        Halo.replicated(comm, cell_ranges),
        {kind: share.values for kind, share in slab.cells.items()},
        totals,
    )
    return nodes, cells


def to_ranges(comm: Communicator, ids: Array, total: int) -> Callable[[Array], Array]:
    """A function that moves rows with these ids into even ranges, in id order.

    Over all ranks, `ids` must hold 0 to `total` - 1, each once. This call and the function are
    collective.
    """
    ranges = Ranges.even(comm, total)
    route = Route.by_id(comm, ranges, ids)
    places = route.send(ids) - ranges.start
    if (places[1:] > places[:-1]).all():
        return route.send
    order = np.empty(len(places), index_type(len(places)))
    order[places] = np.arange(len(places))
    return lambda rows: take(route.send(rows), order)


def slab_of(comm: Communicator, header: Header, nodes: Nodes, cells: Cells) -> Slab:
    """Collective: each rank passes its nodes and cells, and gets even ranges in global order."""
    require_local_nodes(cells.blocks, len(nodes))

    def share(ids: Array, total: int, values: Array, tags: Tags) -> Share:
        move = to_ranges(comm, ids, total)
        return Share(Ranges.even(comm, total), move_rows(comm, values, move), tags.map(move))

    mine = np.flatnonzero(nodes.owned)
    node_share = share(nodes.global_ids[mine], nodes.total, nodes.coords[mine], nodes._tags[mine])
    node_ids = nodes.global_ids.astype(index_type(nodes.total), copy=False)
    shares = {}
    for kind, first in first_ids(cells.totals).items():
        block, rows = cells.slices[kind], cells._owned_rows(kind)
        shares[kind] = share(
            cells.global_ids[block][rows] - first,
            cells.totals[kind],
            map_nodes(cells.blocks[kind][rows], partial(take, node_ids)),
            cells._tags[block][rows],
        )
    return Slab(header, node_share, shares)
