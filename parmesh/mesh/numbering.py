"""A numbering of nodes, cells or facets in which each rank owns one contiguous range."""

from dataclasses import dataclass

import numpy as np

from parmesh.arrays import Array
from parmesh.mesh.edits import read_only
from parmesh.parallel.halo import Halo
from parmesh.parallel.ranges import Ranges


@dataclass(frozen=True, eq=False, repr=False)
class ContiguousNumbering:
    """Numbers from 0 that run through rank 0's owned entries, then rank 1's, and so on.

    This is how PETSc numbers the rows of a matrix, and what an `IndexMap` of DOLFINx describes.
    Unlike global ids, the numbers depend on the partition.
    """

    # The int64 number of each local entry, ghosts included. Those of the owned entries ascend.
    local_to_global: Array
    # The first number that this rank owns, and one past its last.
    ownership_range: tuple[int, int]
    # The first number of each rank, followed by the total.
    ownership_ranges: Array

    def __repr__(self) -> str:
        start, stop = self.ownership_range
        return (
            f"<ContiguousNumbering: owns {start}:{stop} of {self.ownership_ranges[-1]}, "
            f"{len(self.local_to_global) - (stop - start)} ghosts>"
        )


def contiguous_numbering(halo: Halo, owned: Array) -> ContiguousNumbering:
    """Collective: each rank passes the mask of its owned entries, and gets their numbering."""
    with halo.comm.sharing_errors():
        ranges = Ranges.of_counts(halo.comm, int(np.count_nonzero(owned)))
        numbers = np.zeros(len(owned), np.int64)
        numbers[owned] = ranges.ids()
        halo.push(numbers)
    return ContiguousNumbering(
        read_only(numbers), (ranges.start, ranges.stop), read_only(ranges.bounds)
    )
