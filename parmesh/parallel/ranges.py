"""A numbering from 0 in which each rank holds one contiguous range."""

from dataclasses import dataclass

import numpy as np

from parmesh.arrays import Array, even_starts, starts_of
from parmesh.parallel.communicator import Communicator

# With up to this many bounds, comparing with each is faster than a binary search.
_FEW_RANKS = 16


@dataclass(frozen=True, eq=False)
class Ranges:
    """The ownership ranges of the ids from 0 to `total`, as seen from rank `rank`.

    `bounds` is a (ranks + 1,) array that is the same on all ranks. Rank r holds the ids from
    `bounds[r]` up to, but not including, `bounds[r + 1]`. Only `of_counts` is collective.
    """

    bounds: Array
    rank: int

    @staticmethod
    def even(comm: Communicator, total: int) -> "Ranges":
        """Divide `total` ids into ranges whose sizes differ by at most one."""
        return Ranges(even_starts(total, comm.size), comm.rank)

    @staticmethod
    def of_counts(comm: Communicator, count: int) -> "Ranges":
        """Give each rank a range of as many ids as it passes. It is collective."""
        return Ranges(starts_of(comm.allgather([count])[:, 0]), comm.rank)

    @property
    def start(self) -> int:
        """The first id of this rank."""
        return int(self.bounds[self.rank])

    @property
    def stop(self) -> int:
        """The id after the last of this rank."""
        return int(self.bounds[self.rank + 1])

    @property
    def count(self) -> int:
        """The number of ids that this rank holds."""
        return self.stop - self.start

    @property
    def total(self) -> int:
        """The number of ids that all ranks hold together."""
        return int(self.bounds[-1])

    def ids(self) -> Array:
        """Return this rank's ids, as a (count,) int64 array."""
        return np.arange(self.start, self.stop, dtype=np.int64)

    def rank_of(self, ids: Array) -> Array:
        """Return the rank that holds each id, in an array of the same shape."""
        inner = self.bounds[1:-1]
        if len(inner) > _FEW_RANKS:
            return np.searchsorted(inner, ids, side="right")
        ranks = np.zeros(ids.shape, np.int16)
        for bound in inner.tolist():
            ranks += ids >= bound
        return ranks
