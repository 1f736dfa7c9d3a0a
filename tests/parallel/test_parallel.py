import numpy as np
import pytest

import parmesh
from parmesh.parallel import communicator as communicator_module
from parmesh.parallel.exchange import Lookup, Route, gather, stream_to_root
from parmesh.parallel.ranges import Ranges
from parmesh.parallel.sort import positions

pytestmark = pytest.mark.mpi


def rows_of(rank, high):
    """Some ranks have many, and rank 1 has none."""
    return np.random.default_rng(rank).integers(0, high, 0 if rank == 1 else 40 * (rank + 1))


@pytest.mark.parametrize(("limit", "peers"), [(1 << 30, 32), (24, 1)])
def test_a_route_delivers_rows_and_answers(communicator, monkeypatch, limit, peers):
    monkeypatch.setattr(communicator_module, "MAX_PEERS", peers)
    monkeypatch.setattr(communicator_module, "MAX_MESSAGE_BYTES", limit)
    every = [rows_of(rank, 2**50) for rank in range(communicator.size)]
    mine = every[communicator.rank]
    route = Route.to(communicator, mine % communicator.size)
    received = route.send(np.column_stack([mine, -mine]))
    expected = [
        v for rows in every for v in rows.tolist() if v % communicator.size == communicator.rank
    ]
    assert received.tolist() == [[value, -value] for value in expected]
    assert route.reply(received[:, 0] + 1).tolist() == (mine + 1).tolist()


def test_lookup_and_gather(communicator):
    ranges, wanted = Ranges.even(communicator, 3), rows_of(communicator.rank, 3)
    assert (
        Lookup(communicator, ranges, wanted).get(ranges.ids() * 1.5).tolist()
        == (wanted * 1.5).tolist()
    )
    last = communicator.size - 1
    whole = np.concatenate([rows_of(rank, 3) for rank in range(communicator.size)]).tolist()
    assert gather(communicator, wanted, [last]).tolist() == (
        whole if communicator.rank == last else []
    )


@pytest.mark.parametrize("high", [1, 5, 2**62])
def test_positions_are_those_of_a_stable_sort(communicator, high):
    every = [rows_of(rank, high) for rank in range(communicator.size)]
    places = np.argsort(np.argsort(np.concatenate(every), kind="stable"))
    expected = np.split(places, np.cumsum([len(rows) for rows in every]))[communicator.rank]
    assert positions(communicator, every[communicator.rank]).tolist() == expected.tolist()


def test_stream_to_root_keeps_rank_order(communicator):
    def pieces(rank):
        return [] if rank == 1 else [b"%d:%d" % (rank, at) for at in range(3)]

    expected = [piece for rank in range(communicator.size) for piece in pieces(rank)]
    assert list(stream_to_root(communicator, pieces(communicator.rank))) == (
        expected if communicator.is_root else []
    )


def test_stream_to_root_costs_each_rank_the_same_for_a_piece_on_any_number_of_ranks(communicator):
    class Counting:
        received = 0

        def __getattr__(self, name):
            return getattr(private, name)

        def Allreduce(self, mine, result, operation):
            self.received += result.nbytes
            private.Allreduce(mine, result, operation)

        Allgather = Alltoall = allgather = None

    private, communicator.duplicate = communicator.duplicate, Counting()
    assert (
        len(list(stream_to_root(communicator, [b"piece"] * 5)))
        == 5 * communicator.size * communicator.is_root
    )
    assert 0 < communicator.duplicate.received <= 16 * (5 * communicator.size + 1)


def test_a_message_may_pass_two_gibibytes(communicator):
    if communicator.size != 2:
        pytest.skip("once is enough")
    size, marks = 2**31 + 4096, [0, 2**30 - 1, 2**30, 2**31 - 1, 2**31, -1]
    rows = np.zeros(size if communicator.is_root else 0, np.uint8)
    if communicator.is_root:
        rows[marks] = range(1, 7)
    received = Route(communicator, np.array([0, len(rows)])).send(rows)
    if communicator.rank == 1:
        assert (len(received), received[marks].tolist()) == (size, [1, 2, 3, 4, 5, 6])


def test_an_error_on_one_rank_is_raised_on_all(communicator):
    with pytest.raises(parmesh.InputError, match="only here"), communicator.sharing_errors():
        if communicator.rank == communicator.size - 1:
            raise parmesh.InputError("only here")
        communicator.allgather([1])
    assert communicator.sum(1) == communicator.size
