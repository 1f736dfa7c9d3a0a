"""Choosing a part for each cell: from slabs to the cell graph, and back."""

from dataclasses import dataclass

import numpy as np

from parmesh.arrays import Array, distinct, join, take
from parmesh.errors import OptionError
from parmesh.graph.clustering import by_label
from parmesh.graph.components import local_components
from parmesh.graph.graph import Graph
from parmesh.graph.multilevel import IMBALANCE, partition_graph
from parmesh.graph.partitioned import Origin, part_type
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.mesh import Partition
from parmesh.mesh.slab import Slab, first_ids
from parmesh.mesh.whole import imbalance
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup, gather
from parmesh.parallel.ranges import Ranges
from parmesh.partition.adjacency import cell_graph
from parmesh.partition.curve import along_curve, label_nodes
from parmesh.partition.hosts import find_hosts
from parmesh.partition.steering import Steering

# How an alarm about the balance goes on after the name of the file.
IMBALANCE_ALARM = "the imbalance of the"


def partition(
    comm: Communicator,
    slab: Slab,
    parts: int,
    steering: Steering,
    *,
    weights: Array | None = None,
    current: Array | None = None,
) -> tuple[dict[str, Array], Partition]:
    """A part for each of the slab's cells, by type; and the figures, without ghosts. Collective.

    `weights` stand in for those of `steering`. `current` are the parts that the cells are in, if
    few should move. Both have a value for each of the slab's cells, type after type. An alarm is
    added to the slab's header if the steering makes the balance impossible.
    """
    steering.require_names(slab.header)
    if not slab.cells:
        return {}, Partition(parts, 0, 1.0, None, 0)
    if weights is None and steering.weights:
        weights = join([
            take(steering.family_weights(slab.header, kind), share.tags.families)
            for kind, share in slab.cells.items()
        ])  # fmt: skip
    cells = _Vertices(comm, slab)
    graph = cells.graph(None if weights is None else _scaled(comm, weights, slab.header.source))
    together = origin = None
    if steering.together:
        labels = cells.forward(_together_labels(comm, slab, steering, cells))
        together = by_label(graph, labels, len(steering.together))
    if current is not None:
        homes = cells.forward(current.astype(part_type(parts)))
        origin = Origin(homes, cells.forward(cells.with_hosted(None)))
    found = partition_graph(
        graph, parts, effort=steering.effort, grow=cells.irregular, together=together, origin=origin
    )
    shape = Partition(parts, found.edge_cut, imbalance(found.loads), None, found.pieces)
    del graph, origin
    if shape.imbalance > IMBALANCE + 1e-9 and (together or weights is not None):
        _explain_imbalance(slab, steering, shape, weights is not None)
    return cells.back(found.parts), shape


def _scaled(comm: Communicator, weights: Array, source: str) -> Array:
    """The weights as float64, scaled down or up by a power of two if they are extreme."""
    largest = comm.max(float(weights.max(initial=0)))
    if not largest:
        raise OptionError(f"{source}: every cell has the weight 0; give some a positive weight")
    exponent = 0 if 1 <= largest <= 2**20 else -np.frexp(largest)[1]
    scaled: Array = np.ldexp(weights.astype(float), exponent)
    return scaled


def _explain_imbalance(slab: Slab, steering: Steering, shape: Partition, weighted: bool) -> None:
    start = (
        f"{slab.header.source}: {IMBALANCE_ALARM} {shape.parts} parts is {shape.imbalance:.3f}, "
        f"above {IMBALANCE}"
    )
    if steering.together:
        names = "; ".join(", ".join(entry) for entry in steering.together[:5])
        slab.header.alarms.append(
            f"{start}, with the cells of {names}{'; ...' * (len(steering.together) > 5)} kept "
            "together; keep fewer cells together, or use fewer parts"
        )
    elif weighted:
        slab.header.alarms.append(
            f"{start}, as single cells weigh too much; use more even weights, or fewer parts"
        )


@dataclass
class _Hosted:
    """This rank's cells that have a host, and the way to those hosts."""

    cells: Array
    hosts: Lookup


class _Vertices:
    """How the slabs' cells become the vertices of the graph. Every method is collective.

    A cell that has a host is no vertex, and goes wherever its host does. Values for cells are
    arrays over this rank's slab, type after type.
    """

    def __init__(self, comm: Communicator, slab: Slab) -> None:
        counts = {kind: share.ranges.count for kind, share in slab.cells.items()}
        ranges, firsts = Ranges.of_counts(comm, sum(counts.values())), first_ids(counts)
        self._rows = {kind: slice(at, at + counts[kind]) for kind, at in firsts.items()}
        self._count = ranges.count
        *lower, top = sorted({CELL_TYPES[kind].dimension for kind in counts})
        labels = label_nodes(comm, slab, lower)
        hosted = find_hosts(comm, labels, lower, {k: ranges.start + at for k, at in firsts.items()})
        self.hosted = _Hosted(
            np.concatenate([firsts[kind] + rows for kind, (rows, _) in hosted.items()]),
            Lookup(comm, ranges, np.concatenate([ids for _, ids in hosted.values()])),
        )
        # Whether most cells are simplices, polygons or polyhedra, which form no regular grid.
        self.irregular = (
            sum(
                total if CELL_TYPES[kind].corners in (0, top + 1) else -total
                for kind, total in slab.cell_totals().items()
                if CELL_TYPES[kind].dimension == top
            )
            > 0
        )
        staying = {kind: rows for kind, (rows, _) in hosted.items()}
        end = slab.nodes.ranges.total << len(lower)
        self._share, self._migrations = along_curve(
            comm, labels, staying, end, exact=not self.irregular
        )

    def graph(self, weights: Array | None) -> Graph:
        """The cell graph, given the cells' weights or None for ones. It can be made only once."""
        share = self._share
        del self._share
        return cell_graph(share, self.forward(self.with_hosted(weights)))

    def with_hosted(self, weights: Array | None) -> Array:
        """Each cell's weight, or 1, plus those of the cells that it hosts."""
        totals = np.ones(self._count, np.float32) if weights is None else weights
        hosts = self.hosted.hosts
        np.add.at(totals, hosts.asked, hosts.route.send(totals[self.hosted.cells]))
        return totals

    def forward(self, values: Array) -> Array:
        """Given a value for each cell, that of each of this rank's vertices."""
        return join([move.forward(values[self._rows[k]]) for k, move in self._migrations.items()])

    def back(self, values: Array) -> dict[str, Array]:
        """Given a value for each vertex, that of each cell, by type."""
        found, at = np.empty(self._count, values.dtype), 0
        for kind, move in self._migrations.items():
            move.back(values[at : (at := at + len(move.order))], found[self._rows[kind]])
        found[self.hosted.cells] = self.hosted.hosts.get(found)
        return {kind: found[rows] for kind, rows in self._rows.items()}


def _together_labels(comm: Communicator, slab: Slab, steering: Steering, cells: _Vertices) -> Array:
    """For each cell, the first entry of `together` that it is bound to, or -1. Collective.

    Entries that share a cell, or the host of one, count as one.
    """
    count, hosts = len(steering.together), cells.hosted.hosts
    family_of = join([share.tags.families for share in slab.cells.values()])
    families, entries = steering.family_entries(slab.header)
    of_family = np.full(len(slab.header.cell_families.groups), -1, np.int32)
    of_family[families] = entries
    used = comm.sum(np.bincount(family_of, minlength=len(of_family)))[families] > 0
    labels = take(of_family, family_of)
    theirs = hosts.route.send(labels[cells.hosted.cells])
    rows, theirs = hosts.asked[theirs >= 0], theirs[theirs >= 0]
    np.maximum.at(labels, rows, theirs)
    pairs = distinct(labels[rows].astype(np.int64) * count + theirs)
    first, second = np.divmod(gather(comm, pairs, range(comm.size)), count)
    roots = local_components(
        count, np.append(first, entries[used]), np.append(second, of_family[families[used]])
    )
    return np.append(roots, -1).astype(np.int32).take(labels)
