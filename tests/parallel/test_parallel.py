import numpy as np
import pytest

import parmesh
from parmesh.parallel import communicator as team_module
from parmesh.parallel.exchange import Lookup, Route, funnel, gather
from parmesh.parallel.ranges import Ranges
from parmesh.parallel.sort import positions

pytestmark = pytest.mark.mpi


def rows_of(rank, high):
    """Some ranks have many, and rank 1 has none."""
    return np.random.default_rng(rank).integers(0, high, 0 if rank == 1 else 40 * (rank + 1))


@pytest.mark.parametrize(("limit", "peers"), [(1 << 30, 32), (24, 1)])
def test_a_route_delivers_rows_and_answers(team, monkeypatch, limit, peers):
    monkeypatch.setattr(team_module, "MAX_PEERS", peers)
    monkeypatch.setattr(team_module, "MAX_MESSAGE_BYTES", limit)
    every = [rows_of(rank, 2**50) for rank in range(team.size)]
    mine = every[team.rank]
    route = Route.to(team, mine % team.size)
    received = route.send(np.column_stack([mine, -mine]))
    expected = [v for rows in every for v in rows.tolist() if v % team.size == team.rank]
    assert received.tolist() == [[value, -value] for value in expected]
    assert route.reply(received[:, 0] + 1).tolist() == (mine + 1).tolist()


def test_lookup_and_gather(team):
    ranges, wanted = Ranges.even(team, 3), rows_of(team.rank, 3)
    assert Lookup(team, ranges, wanted).get(ranges.ids() * 1.5).tolist() == (wanted * 1.5).tolist()
    last = team.size - 1
    whole = np.concatenate([rows_of(rank, 3) for rank in range(team.size)]).tolist()
    assert gather(team, wanted, [last]).tolist() == (whole if team.rank == last else [])


@pytest.mark.parametrize("high", [1, 5, 2**62])
def test_positions_are_those_of_a_stable_sort(team, high):
    every = [rows_of(rank, high) for rank in range(team.size)]
    places = np.argsort(np.argsort(np.concatenate(every), kind="stable"))
    expected = np.split(places, np.cumsum([len(rows) for rows in every]))[team.rank]
    assert positions(team, every[team.rank]).tolist() == expected.tolist()


def test_funnel_keeps_rank_order(team):
    def pieces(rank):
        return [] if rank == 1 else [b"%d:%d" % (rank, at) for at in range(3)]

    expected = [piece for rank in range(team.size) for piece in pieces(rank)]
    assert list(funnel(team, pieces(team.rank))) == (expected if team.is_root else [])


def test_funnel_costs_each_rank_the_same_for_a_piece_on_any_number_of_ranks(team):
    class Counting:
        received = 0

        def __getattr__(self, name):
            return getattr(private, name)

        def Allreduce(self, mine, result, operation):
            self.received += result.nbytes
            private.Allreduce(mine, result, operation)

        Allgather = Alltoall = allgather = None

    private, team.private = team.private, Counting()
    assert len(list(funnel(team, [b"piece"] * 5))) == 5 * team.size * team.is_root
    assert 0 < team.private.received <= 16 * (5 * team.size + 1)


def test_a_message_may_pass_two_gibibytes(team):
    if team.size != 2:
        pytest.skip("once is enough")
    size, marks = 2**31 + 4096, [0, 2**30 - 1, 2**30, 2**31 - 1, 2**31, -1]
    rows = np.zeros(size if team.is_root else 0, np.uint8)
    if team.is_root:
        rows[marks] = range(1, 7)
    received = Route(team, np.array([0, len(rows)])).send(rows)
    if team.rank == 1:
        assert (len(received), received[marks].tolist()) == (size, [1, 2, 3, 4, 5, 6])


def test_an_error_on_one_rank_is_raised_on_all(team):
    with pytest.raises(parmesh.InputError, match="only here"), team.together():
        if team.rank == team.size - 1:
            raise parmesh.InputError("only here")
        team.table([1])
    assert team.sum(1) == team.size
