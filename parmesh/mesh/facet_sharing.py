"""Comparing facets over the ranks, and with the face cells that lie on them."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from parmesh.arrays import Array, distinct, scramble, take
from parmesh.mesh.blocks import Block
from parmesh.mesh.facet_matching import equal_columns
from parmesh.mesh.facet_sides import corner_sets
from parmesh.mesh.groups import Families
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Route, gather


class Rendezvous:
    """Brings the faces that have the same corners together on one rank, wherever they are held."""

    def __init__(
        self, comm: Communicator, faces: Sequence[tuple[str, Block]], node_ids: Array
    ) -> None:
        """Collective: each rank passes types and blocks of faces, and its nodes' global ids.

        The faces are numbered through the blocks, in order.
        """
        by_width, self.count = defaultdict(list), 0
        for kind, block in faces:
            for rows, corners in corner_sets(kind, block):
                by_width[len(corners)].append((rows + self.count, take(node_ids, corners.T)))
            self.count += len(block)
        self.comm = comm
        # For each number of corners: the faces, their route, the order of those that were
        # received, and where each run of equal ones starts in that order.
        self._plans: list[tuple[Array, Route, Array, Array]] = []
        for width in sorted(set().union(*comm.allgather_objects(set(by_width)))):
            pieces = by_width.pop(width, [(np.zeros(0, np.int64), np.zeros((0, width), np.int64))])
            rows, ids = map(np.concatenate, zip(*pieces, strict=True))
            ids.sort()
            ranks = scramble(ids[:, 0] + ids[:, -1]) % np.uint64(comm.size)
            route = Route.to(comm, ranks.astype(np.int32))
            order, first = equal_columns(route.send(ids).T)
            self._plans.append((rows, route, order, np.flatnonzero(first)))

    def reduce(self, operation: np.ufunc, values: Array, neutral: int) -> Array:
        """Collective: each rank passes integers, and gets `operation` over all the equal faces.

        The (n,) values are for the first n faces, and so is the result. The others count as
        `neutral`.
        """
        result = np.full(self.count, neutral, np.int64)
        result[: len(values)] = values
        for rows, route, order, starts in self._plans:
            received = route.send(result[rows])
            reduced = operation.reduceat(received[order], starts)
            received[order] = np.repeat(reduced, np.diff(starts, append=len(order)))
            result[rows] = route.reply(received)
        return result[: len(values)]


def facet_families(
    rendezvous: Rendezvous, of_face_cells: Array, families: Families
) -> tuple[Families, Array]:
    """Give each facet the groups of all the face cells that lie on it. Collective.

    The rendezvous has a rank's facets, and then its face cells, whose (face cells,) families it
    passes. It gets the groups that reach some facet, alike on all ranks, and each facet's family.
    """
    comm, count = rendezvous.comm, rendezvous.count - len(of_face_cells)
    left = np.concatenate([np.zeros(count, np.int64), of_face_cells])
    found, span = np.zeros(count, np.int64), len(families.groups)
    numbers: dict[tuple[int, ...], int] = {(): 0}
    # Each round adds the highest family that is left on each facet. One round is the rule.
    while comm.any(left.any()):
        highest = rendezvous.reduce(np.maximum, left, 0)
        left[left == highest] = 0
        keys = found * span + highest[:count]
        pairs, known = distinct(gather(comm, distinct(keys), range(comm.size))), list(numbers)
        unions = [{*known[key // span], *families.groups[key % span]} for key in pairs.tolist()]
        united = [numbers.setdefault(tuple(sorted(union)), len(numbers)) for union in unions]
        found = np.array(united, np.int64)[np.searchsorted(pairs, keys)]
    used = {group: at for at, group in enumerate(sorted(set().union(*numbers)))}
    names = tuple(families.names[group] for group in used)
    return Families(names, tuple(tuple(used[g] for g in groups) for groups in numbers)), found
