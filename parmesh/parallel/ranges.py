"""A numbering from 0 in which each rank holds one contiguous range."""

from dataclasses import dataclass

import numpy as np

from parmesh.arrays import Array, even_starts, starts_of
from parmesh.parallel.communicator import Communicator

# With up to this many bounds, comparing with each is faster than a binary search.
_FEW_RANKS = 16


@dataclass(frozen=True, eq=False)
class Ranges:
    """Rank r holds the ids from `bounds[r]` up to `bounds[r + 1]`; this rank is `rank`."""

    bounds: Array
    rank: int

    @staticmethod
    def even(comm: Communicator, total: int) -> "Ranges":
        """Shares that differ by at most one. Not collective."""
        return Ranges(even_starts(total, comm.size), comm.rank)

    @staticmethod
    def of_counts(comm: Communicator, count: int) -> "Ranges":
        """Shares of the size that each rank passes. Collective."""
        return Ranges(starts_of(comm.allgather([count])[:, 0]), comm.rank)

    @property
    def start(self) -> int:
        return int(self.bounds[self.rank])

    @property
    def stop(self) -> int:
        return int(self.bounds[self.rank + 1])

    @property
    def count(self) -> int:
        return self.stop - self.start

    @property
    def total(self) -> int:
        return int(self.bounds[-1])

    def ids(self) -> Array:
        """This rank's ids."""
        return np.arange(self.start, self.stop, dtype=np.int64)

    def rank_of(self, ids: Array) -> Array:
        """The rank that holds each id."""
        inner = self.bounds[1:-1]
        if len(inner) > _FEW_RANKS:
            return np.searchsorted(inner, ids, side="right")
        ranks = np.zeros(ids.shape, np.int16)
        for bound in inner.tolist():
            ranks += ids >= bound
        return ranks
