"""Sorting over the ranks."""

import numpy as np

from parmesh.arrays import Array, sort_with_order
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Route
from parmesh.parallel.ranges import Ranges

_PROBES = 16


def splitters(comm: Communicator, ordered: Array) -> Array:
    """For each rank after the first, the key at which an even share of all keys starts.

    Collective. `ordered` holds this rank's keys, ascending, from 0 to below 2**63. The search
    counts keys below trial values, so no rank ever holds samples from all the others.
    """
    targets = Ranges.even(comm, comm.sum(len(ordered))).bounds[1:-1, None]
    top = comm.max(int(ordered[-1]) if len(ordered) else 0)
    found = np.zeros(comm.size - 1, np.int64)
    bits = _PROBES.bit_length() - 1
    for shift in reversed(range(0, top.bit_length() * (comm.size > 1), bits)):
        digits = np.arange(1, min(_PROBES - 1, top >> shift) + 1, dtype=np.int64)
        trials = found[:, None] + (digits << shift)
        below = comm.sum(np.searchsorted(ordered, np.minimum(trials, top).astype(ordered.dtype)))
        found += ((below <= targets) & (trials <= top)).sum(axis=1) << shift
    return found


def positions(comm: Communicator, keys: Array) -> Array:
    """Each key's place in the stable ascending order of all ranks' keys. Collective.

    The work is shared evenly even if all keys are equal.
    """
    ordered, order = sort_with_order(keys.astype(np.int64, copy=False))
    shares = Ranges.even(comm, comm.sum(len(keys)))
    cuts = splitters(comm, ordered)
    below = np.searchsorted(ordered, cuts)
    equal = np.searchsorted(ordered, cuts, side="right") - below
    wanted = shares.bounds[1:-1] - comm.sum(below) - comm.exscan(equal)
    bounds = below + np.clip(wanted, 0, equal)
    route = Route(comm, np.diff(bounds, prepend=0, append=len(keys)), order)
    places = np.empty(route.received, np.int64)
    places[np.argsort(route.send(keys), kind="stable")] = shares.ids()
    return route.reply(places)
