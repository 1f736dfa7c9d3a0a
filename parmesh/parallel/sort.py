"""Sorting integer keys that are spread over the ranks."""

import numpy as np

from parmesh.arrays import Array, sort_with_order
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Route
from parmesh.parallel.ranges import Ranges

# Splitters are found digit by digit in this base, with one reduction for each digit.
_RADIX = 16


def splitters(comm: Communicator, ordered: Array) -> Array:
    """Find the keys that divide the keys of all ranks into even shares. It is collective.

    Each rank passes its keys as an ascending (n,) array, with values from 0 to below 2**63. Every
    rank gets the same (ranks - 1,) array, whose entry r is the first key of the share of rank r +
    1.

    The search counts the keys below trial values, so no rank holds samples from all the others.
    """
    targets = Ranges.even(comm, comm.sum(len(ordered))).bounds[1:-1, None]
    top = comm.max(int(ordered[-1]) if len(ordered) else 0)
    found = np.zeros(comm.size - 1, np.int64)
    bits = _RADIX.bit_length() - 1
    for shift in reversed(range(0, top.bit_length() * (comm.size > 1), bits)):
        digits = np.arange(1, min(_RADIX - 1, top >> shift) + 1, dtype=np.int64)
        trials = found[:, None] + (digits << shift)
        below = comm.sum(np.searchsorted(ordered, np.minimum(trials, top).astype(ordered.dtype)))
        found += ((below <= targets) & (trials <= top)).sum(axis=1) << shift
    return found


def positions(comm: Communicator, keys: Array) -> Array:
    """Find the position of each key in the sorted keys of all ranks. It is collective.

    Each rank passes an (n,) array of keys from 0 to below 2**63, and gets an (n,) int64 array of
    positions, counted from 0. Equal keys are ordered by rank, and then by index. The ranks share
    the work evenly even if all keys are equal.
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
