import numpy as np
import pytest

from parmesh.parallel.halo import Halo

pytestmark = pytest.mark.mpi


def scattered(communicator, total=60):
    """A halo, ids and owners: each rank holds its entries and half of the rest, in any order."""
    every_owner = np.random.default_rng(0).integers(communicator.size, size=total)
    random = np.random.default_rng(1 + communicator.rank)
    held = (every_owner == communicator.rank) | (random.random(total) < 0.5)
    ids = random.permutation(np.flatnonzero(held))
    return Halo.connect(communicator, ids, every_owner[ids]), ids, every_owner[ids]


def test_entries_in_any_order(communicator):
    halo, ids, owners = scattered(communicator)
    values = np.where(owners == communicator.rank, ids, -1)
    halo.update(values)
    assert np.array_equal(values, ids)
