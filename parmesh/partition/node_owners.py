"""Choosing the owners of the nodes that several parts use.

The whole interface between two parts goes to one of them. The border between owned nodes is then
as smooth as the cut, so a matrix-vector product needs few remote values. At first the lower part
wins each interface; interfaces then change sides for as long as that evens out the nodes.
"""

import numpy as np

from parmesh.arrays import Array, best_of_groups, distinct, find, first_of_runs, since_first
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import gather

# No interface changes sides once no part owns more than this over the mean.
_EVEN = 1.03
# The other side of an interface may need more remote values. So none changes unless some part owns
# more than the first of these over the mean, and the largest count falls by the second of the mean.
_UNEVEN, _WORTHWHILE = 1.06, 0.02
# Of the parts around one node, only the first so many may own it.
_CANDIDATES = 6
_ROUNDS, _STEPS = 3, 40


def choose_owners(comm: Communicator, nodes: Array, users: Array, loads: Array) -> Array:
    """The owner of each distinct one of `nodes`, in order. Collective.

    Each rank passes pairs of a node's global id and a part that uses it, node by node and with the
    parts ascending, for any nodes that no other rank passes; and for each part, how many more nodes
    it owns in any case.
    """
    parts, first = len(loads), first_of_runs(nodes)
    pairs = nodes, users
    kept = since_first(np.arange(len(nodes)), first) < _CANDIDATES
    users, first = users[kept].astype(np.int64), first[kept]
    nodes, starts = np.cumsum(first) - 1, np.flatnonzero(first)
    # Each two users of a node contend for it.
    found = [np.flatnonzero(nodes[gap:] == nodes[:-gap]) for gap in range(1, _CANDIDATES)]
    lower, upper = np.concatenate(found), np.concatenate([r + 1 + g for g, r in enumerate(found)])
    keys = users[lower] * parts + users[upper]
    interfaces = distinct(gather(comm, distinct(keys), range(comm.size)))
    places, ends = np.searchsorted(interfaces, keys), np.array(np.divmod(interfaces, parts))
    counts = np.bincount(nodes)[nodes[lower]]
    sizes = comm.sum(
        np.bincount(places, 2 / (counts * (counts - 1)), len(interfaces)).astype(float)
    )

    # Whether the upper part wins each interface. A node goes to the user that wins most.
    flipped, least, best = np.zeros(len(interfaces), bool), np.inf, users[:0]
    for turn in range(_ROUNDS + 1):
        wins = np.bincount(np.where(flipped[places], upper, lower), minlength=len(users))
        owners = np.maximum.reduceat(wins * parts + parts - 1 - users, starts)
        owners = parts - 1 - owners % parts
        totals = comm.sum(loads + np.bincount(owners, minlength=parts)).astype(float)
        if totals.max() < least:
            least, best = totals.max() - _WORTHWHILE * totals.mean() * (not turn), owners
        even = not turn and totals.max() <= _UNEVEN * totals.mean()
        if even or turn == _ROUNDS or not _even_out(totals, ends, sizes, flipped):
            break
    return _leave_none_empty(comm, *pairs, best.astype(np.int32), loads)


def _leave_none_empty(
    comm: Communicator, nodes: Array, users: Array, owners: Array, loads: Array
) -> Array:
    """Give a node to each part that owns none, where it can be done. Collective.

    code_aster cannot use such a part. It takes a node from a part that has several, or from one
    that takes another in turn: an augmenting path of the matching between parts and nodes.
    """
    while not (totals := comm.sum(loads + np.bincount(owners, minlength=len(loads)))).all():
        first = first_of_runs(nodes)
        table = np.column_stack([nodes, users, owners[np.cumsum(first) - 1]]).astype(np.int64)
        usable: dict[int, list[int]] = {}
        owner_of, empty = {}, np.flatnonzero(totals == 0).tolist()
        rows = gather(comm, table[totals[users] <= 1], range(comm.size))
        for node, user, owner in sorted(rows.tolist()):
            usable.setdefault(user, []).append(node)
            owner_of[node] = owner
        for part in empty:
            _augment(part, usable, owner_of, totals)
        if not totals[empty].any():
            break
        places, found = find(np.array(list(owner_of)), nodes[first])
        owners[found] = np.array(list(owner_of.values()))[places[found]]
    return owners


def _augment(
    start: int, usable: dict[int, list[int]], owner_of: dict[int, int], totals: Array
) -> None:
    """Search breadth first for a part with a node to spare, and pass nodes along to `start`."""
    queue, taken_by = [start], {start: (start, -1)}
    for part in queue:
        for node in usable.get(part, ()):
            if (giver := owner_of[node]) in taken_by:
                continue
            taken_by[giver] = part, node
            queue.append(giver)
            if totals[giver] > 1:
                totals[giver] -= 1
                totals[start] += 1
                while giver != start:
                    giver, passed = taken_by[giver]
                    owner_of[passed] = giver
                return


def _even_out(loads: Array, ends: Array, sizes: Array, flipped: Array) -> bool:
    """Turn interfaces round, at most one of each part at a time. Returns whether any turned."""
    mean, turned = loads.mean(), False

    def cost(load: Array) -> Array:
        result: Array = np.maximum(load - mean, 0) ** 3 + 0.01 * mean * (load - mean) ** 2
        return result

    for _ in range(_STEPS):
        winners, losers = np.where(flipped, ends[::-1], ends)
        gains = cost(loads[winners]) - cost(loads[winners] - sizes)
        gains += cost(loads[losers]) - cost(loads[losers] + sizes)
        chosen = np.flatnonzero(gains > 1e-6)
        if loads.max() <= _EVEN * mean or not len(chosen):
            break
        both = np.repeat(chosen, 2)
        favourites = both[best_of_groups(ends[:, chosen].T.ravel(), gains[both])]
        chosen = np.flatnonzero(np.bincount(favourites) == 2)
        loads[winners[chosen]] -= sizes[chosen]
        loads[losers[chosen]] += sizes[chosen]
        flipped[chosen] ^= True
        turned = True
    return turned
