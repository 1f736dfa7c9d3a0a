"""Between slabs and meshes, where no partitioning is needed."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from parmesh.arrays import Array, index_type, sort_with_order, take
from parmesh.errors import OptionError
from parmesh.errors.arguments import whole_number
from parmesh.mesh.edits import require_local_nodes
from parmesh.mesh.mesh import Cells, Checks, Entities, Mesh, Nodes, Partition
from parmesh.mesh.slab import Share, Slab, Tags, first_ids
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Route, gather
from parmesh.parallel.halo import Halo
from parmesh.parallel.ranges import Ranges


def imbalance(counts: Array) -> float:
    """The largest count over the mean. Not collective."""
    return float(counts.max() / counts.mean()) if counts.any() else 1.0


def replicate(comm: Communicator, slab: Slab) -> Mesh:
    """The whole mesh on every rank, owned in even contiguous ranges. Collective."""
    return _whole(comm, _joined(comm, slab, range(comm.size)))


def _joined(comm: Communicator, slab: Slab, ranks: Sequence[int]) -> Slab:
    """All shares on each of `ranks`."""

    def join(share: Share) -> Share:
        ranges = Ranges(np.array([0, share.ranges.total]), 0)
        tags = share.tags.map(lambda rows: gather(comm, rows, ranks))
        return Share(ranges, gather(comm, share.values, ranks), tags)

    if comm.size == 1:
        return slab
    return Slab(slab.header, join(slab.nodes), {k: join(s) for k, s in slab.cells.items()})


def _whole(comm: Communicator, slab: Slab) -> Mesh:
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
    cut = 0 if comm.size == 1 else None
    partition = Partition(comm.size, cut, imbalance(np.diff(cell_ranges.bounds)), None)
    return Mesh(comm, header, nodes, cells, partition)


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


def to_slab(mesh: Mesh) -> Slab:
    """The mesh in global order, in even shares of the nodes and of each type. Collective."""
    comm, nodes, cells = mesh._comm, mesh.nodes, mesh.cells
    require_local_nodes(cells.blocks, len(nodes))

    def share(ids: Array, total: int, values: Array, tags: Tags) -> Share:
        move = to_ranges(comm, ids, total)
        return Share(Ranges.even(comm, total), move(values), tags.map(move))

    mine = np.flatnonzero(nodes.owned)
    node_share = share(nodes.global_ids[mine], nodes.total, nodes.coords[mine], nodes._tags[mine])
    node_ids = nodes.global_ids.astype(index_type(nodes.total), copy=False)
    shares = {}
    for kind, first in first_ids(cells.totals).items():
        block, rows = cells.slices[kind], cells._owned_rows(kind)
        shares[kind] = share(
            cells.global_ids[block][rows] - first,
            cells.totals[kind],
            take(node_ids, cells.blocks[kind][rows]),
            cells._tags[block][rows],
        )
    return Slab(mesh._header, node_share, shares)


def gathered(mesh: Mesh, root: int) -> Mesh | None:
    """See `Mesh.gather`. Collective."""
    comm = mesh._comm
    with comm.sharing_errors(mesh._header.source):
        if whole_number("root", root, 0) >= comm.size:
            raise OptionError(f"root cannot be {root}; the ranks are 0 to {comm.size - 1}")
        comm.require_same("root", root)
        slab = _joined(comm, to_slab(mesh), [root])
        checks = mesh.checks and _gathered_checks(mesh, mesh.checks, root)
        abscissa, mine = mesh.abscissa, mesh.cells.owned
        if abscissa is not None:
            move = to_ranges(comm, mesh.cells.global_ids[mine], mesh.cells.total)
            abscissa = gather(comm, move(abscissa[mine]), [root])
        whole = None
        if comm.rank == root:
            whole = replace(_whole(Communicator.serial(), slab), checks=checks, abscissa=abscissa)
    return whole


def _gathered_checks(mesh: Mesh, checks: Checks, root: int) -> Checks:
    def ids(entities: Entities, indices: Array) -> tuple[Array, Array]:
        return sort_with_order(gather(mesh._comm, entities.global_ids[indices], [root]))

    flat, order = ids(mesh.cells, checks.flat_cell_indices)
    return replace(
        checks,
        orphan_node_indices=ids(mesh.nodes, checks.orphan_node_indices)[0],
        duplicate_cell_indices=ids(mesh.cells, checks.duplicate_cell_indices)[0],
        flat_cell_indices=flat,
        flat_cell_ratios=gather(mesh._comm, checks.flat_cell_ratios, [root])[order],
    )
