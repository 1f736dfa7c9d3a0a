"""Which ranks use each node, as known to the rank whose slab holds that node."""

import numpy as np

from parmesh.arrays import Array, sort_with_order, spans
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup, Route
from parmesh.parallel.ranges import Ranges
from parmesh.partition.node_owners import choose_owners


class Directory:
    """For each node of this rank's slab, the ranks that own a cell with that node."""

    def __init__(self, comm: Communicator, ranges: Ranges, used: Array) -> None:
        """Collective; `used` holds the ids of the nodes of this rank's owned cells."""
        self._comm, self._ranges = comm, ranges
        lookup = Lookup(comm, ranges, used)
        nodes, order = sort_with_order(lookup.asked)
        self._users = lookup.route.sources()[order]
        self._counts = np.bincount(nodes, minlength=ranges.count).astype(np.int32)
        self._starts = np.cumsum(self._counts) - self._counts
        # A node that no cell uses stays where it is.
        self.orphans = ranges.start + np.flatnonzero(self._counts == 0)
        self.owners = np.full(ranges.count, comm.rank, np.int32)
        self.owners[nodes] = self._users
        shared = self._counts > 1
        rows, loads = shared[nodes], np.bincount(self.owners[~shared], minlength=comm.size)
        self.owners[shared] = choose_owners(
            comm, ranges.start + nodes[rows], self._users[rows], loads
        )
        # Mask of the `used` nodes that other ranks use too.
        self.shared = lookup.get(shared)

    def requests(self, wanted: Array) -> tuple[Array, Array]:
        """Ask for the cells around some nodes, and learn who asks for this rank's. Collective.

        Returns pairs of a node id and another rank that wants the cells around it.
        """
        lookup = Lookup(self._comm, self._ranges, wanted)
        counts = self._counts[lookup.asked]
        users = self._users[spans(self._starts[lookup.asked], counts)]
        askers = np.repeat(lookup.route.sources(), counts)
        other = users != askers
        nodes = np.repeat(lookup.asked + self._ranges.start, counts)
        route = Route.to(self._comm, users[other])
        return route.send(nodes[other]), route.send(askers[other])
