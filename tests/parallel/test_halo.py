import pydoc
from contextlib import nullcontext

import numpy as np
import pytest

import parmesh
from parmesh.parallel import communicator as messages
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


# Rows of one value travel with the header, and those of 3,000 apart from it.
WIDTHS = [1, 3000]


class Case:
    def __init__(self, communicator):
        self.halo, self.ids, owners = scattered(communicator)
        self.owned = owners == communicator.rank

    def arrays(self, width, shift=0):
        """Values whose ghost rows are -1, and the same after an update."""
        exact = np.add.outer(self.ids + shift, np.arange(width) / width)
        return np.where(self.owned[:, None], exact, -1), exact

    def check(self):
        for width in WIDTHS:
            values, exact = self.arrays(width, 7)
            self.halo.update(values)
            assert np.array_equal(values, exact)


@pytest.fixture
def case(communicator):
    return Case(communicator)


@pytest.mark.parametrize("width", WIDTHS)
def test_buffers_serve_again_and_again(case, comm, width, monkeypatch):
    monkeypatch.setattr(messages, "MAX_MESSAGE_BYTES", 50_000)
    copies = np.bincount(np.concatenate(comm.allgather(case.ids)))[case.ids]
    checks = case.halo.comm._private.error_checks
    for shift in range(70):
        values, exact = case.arrays(width, shift)
        case.halo.update(values)
        assert np.array_equal(values, exact)
        case.halo.accumulate(values)
        assert np.allclose(values[:, -1], exact[:, -1] * np.where(case.owned, copies, 1))
    assert case.halo.comm._private.error_checks == checks


def test_more_kinds_of_array_than_are_kept(case):
    for width in [*range(1, 12)] * 2:
        values, exact = case.arrays(2 * width)
        case.halo.update(values[:, ::2])
        assert np.array_equal(values[:, ::2], exact[:, ::2])
        assert (values[~case.owned, 1::2] == -1).all()


@pytest.mark.parametrize("width", WIDTHS)
def test_updating_waits_for_nobody_before_its_body(case, comm, width):
    values, exact = case.arrays(width)
    if comm.rank > 0:
        comm.Barrier()
    with case.halo.updating(values):
        if comm.rank == 0:
            comm.Barrier()
        assert (values[~case.owned] == -1).all()
        values[case.owned] = 0
    assert np.array_equal(values, exact * ~case.owned[:, None])


@pytest.mark.parametrize("width", WIDTHS)
def test_nested_exchanges_meet_plain_ones(case, comm, width):
    arrays, exact = zip(*(case.arrays(width, shift) for shift in (0, 100, 200)), strict=True)
    if comm.rank == 1:
        for values in arrays:
            case.halo.update(values)
    else:
        with case.halo.updating(arrays[0]), case.halo.updating(arrays[1]):
            case.halo.update(arrays[2])
    assert np.array_equal(arrays, exact)


@pytest.mark.parametrize("width", WIDTHS)
def test_a_body_that_raises_still_ends_the_exchange(case, comm, width):
    values, exact = case.arrays(width)
    with pytest.raises(KeyError) if comm.rank == 0 else nullcontext(), case.halo.updating(values):
        if comm.rank == 0:
            raise KeyError
    assert np.array_equal(values, exact)
    case.check()


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("widths", [(1, 2), (1, 3000), (3000, 1), (3000, 4000)])
def test_unlike_arrays_pass_no_values_and_leave_no_message(case, comm, widths):
    case.check()
    values, exact = case.arrays(widths[comm.rank > 0])
    with pytest.raises(parmesh.OptionError, match="unlike arrays"):
        case.halo.update(values)
    served = case.owned | (comm.rank > 0) & ~np.isin(case.ids, comm.bcast(case.ids[case.owned]))
    assert np.array_equal(values, np.where(served[:, None], exact, -1))
    case.check()


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("nested", [False, True])
def test_two_halos_in_opposite_orders(case, communicator, width, nested):
    other = Case(communicator)
    first, second = (case, other) if communicator.is_root else (other, case)
    refused = pytest.raises(parmesh.OptionError, match="same order")
    if nested or communicator.is_root:
        with refused, first.halo.updating(first.arrays(width)[0]):
            second.halo.update(second.arrays(width)[0])
    else:
        for each in (first, second):
            with pytest.raises(parmesh.OptionError, match="same order"):
                each.halo.update(each.arrays(width)[0])
    case.check()
    other.check()


@pytest.mark.parametrize("wrong", ["list", "short", "read-only", "objects"])
def test_a_wrong_array_is_refused_after_the_body(case, comm, wrong):
    case.check()
    values, _ = case.arrays(3000)
    if comm.rank == 0:
        values.flags.writeable = wrong != "read-only"
        others = {"list": [0], "short": values[1:], "objects": values[:, 0].astype(object)}
        values = others.get(wrong, values)
    message = "unlike arrays" if comm.rank else "writable NumPy array"
    with pytest.raises(parmesh.OptionError, match=message), case.halo.updating(values):
        case.check()
    with pytest.raises(parmesh.OptionError, match=message):
        case.halo.accumulate(values)
    case.check()


def test_only_public_names_show(case):
    public = ["accumulate", "neighbours", "update", "updating"]
    assert [name for name in dir(case.halo) if name[0] != "_"] == public
    assert "add_up" not in pydoc.render_doc(type(case.halo))
    assert f"receives {(~case.owned).sum()} of {len(case.ids)} rows" in repr(case.halo)
