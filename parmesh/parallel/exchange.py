"""Moving rows of arrays between ranks.

The arrays given to one collective call must have the same dtype and trailing shape on all ranks.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from parmesh.arrays import Array, chunks, index_type, radix_order, starts_of, take
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.ranges import Ranges

# Up to this many ranks, a pass over the rows for each is faster than a sort.
_FEW_RANKS = 3
# More bytes than a piece for `stream_to_root` can have.
_PIECE_LIMIT = 1 << 40


def _shares(counts: Array) -> dict[int, slice]:
    starts = starts_of(counts)
    return {r: slice(starts[r], starts[r + 1]) for r in np.flatnonzero(counts).tolist()}


class Route:
    """A plan that sends each row to one rank, and can carry answers back.

    Rows arrive by source rank, and within that in the order of sending.
    Making a route, `send` and `reply` are collective.
    """

    def __init__(self, comm: Communicator, counts: Array, order: Array | None = None) -> None:
        """Send the first `counts[0]` rows to rank 0, and so on; if given, the rows `order`."""
        self.comm, self.order = comm, order
        self.received_counts = comm.alltoall(counts)
        self._out, self._in = _shares(counts), _shares(self.received_counts)
        self.sent, self.received = int(counts.sum()), int(self.received_counts.sum())

    @staticmethod
    def to(comm: Communicator, ranks: Array) -> "Route":
        """Send row i to `ranks[i]`, or nowhere if that is the count of ranks."""
        if comm.size == 1 and not ranks.any():
            return Route(comm, np.array([len(ranks)]))
        if comm.size <= _FEW_RANKS:
            narrow = index_type(len(ranks))
            rows = [np.flatnonzero(ranks == rank).astype(narrow) for rank in range(comm.size)]
            return Route(comm, np.array([len(each) for each in rows]), np.concatenate(rows))
        counts = np.zeros(comm.size + 1, np.int64)
        for piece in chunks(len(ranks), 1 << 18):
            counts += np.bincount(ranks[piece], minlength=len(counts))
        return Route(comm, counts[:-1], radix_order(ranks, len(counts))[: counts[:-1].sum()])

    @staticmethod
    def by_id(comm: Communicator, ranges: Ranges, ids: Array) -> "Route":
        """Send row i to the rank whose range holds `ids[i]`."""
        if (ids[1:] >= ids[:-1]).all():
            return Route(comm, np.diff(np.searchsorted(ids, ranges.bounds)))
        return Route.to(comm, ranges.rank_of(ids))

    def sources(self) -> Array:
        """The rank that each received row came from. Not collective."""
        return np.repeat(np.arange(self.comm.size, dtype=np.int32), self.received_counts)

    def send(self, rows: Array) -> Array:
        """The rows that this rank receives, as a new array."""
        me, rows = self.comm.rank, np.ascontiguousarray(rows)
        result = np.empty((self.received, *rows.shape[1:]), rows.dtype)
        sends = []
        for rank, share in self._out.items():
            if self.order is not None:
                piece = take(rows, self.order[share], result[self._in[me]] if rank == me else None)
            elif rank == me:
                result[self._in[me]] = rows[share]
            else:
                piece = rows[share]
            if rank != me:
                sends.append((rank, piece))
        self.comm.sendrecv(sends, [(r, result[s]) for r, s in self._in.items() if r != me])
        return result

    def reply(self, answers: Array, out: Array | None = None) -> Array:
        """Given an answer to each received row, the answer to each row that this rank sent.

        If some rows were not sent, `out` must be given, and keeps its values in those.
        """
        me, answers = self.comm.rank, np.ascontiguousarray(answers)
        back = np.empty((self.sent, *answers.shape[1:]), answers.dtype)
        if me in self._out:
            back[self._out[me]] = answers[self._in[me]]
        self.comm.sendrecv(
            [(rank, answers[share]) for rank, share in self._in.items() if rank != me],
            [(rank, back[share]) for rank, share in self._out.items() if rank != me],
        )
        if self.order is None and out is None:
            return back
        out = np.empty_like(back) if out is None else out
        for rows in chunks(len(back)):
            out[rows if self.order is None else self.order[rows].astype(np.intp)] = back[rows]
        return out


class Lookup:
    """Reads rows, by id, of arrays that are spread over the ranks in ranges. Collective."""

    def __init__(self, comm: Communicator, ranges: Ranges, ids: Array) -> None:
        self.route = Route.by_id(comm, ranges, ids)
        self.asked = self.route.send(ids.astype(np.int64, copy=False)) - ranges.start

    def get(self, share: Array) -> Array:
        """The rows at the ids, given this rank's share of the array."""
        return self.route.reply(take(share, self.asked))


def gather(comm: Communicator, rows: Array, ranks: Sequence[int]) -> Array:
    """All ranks' rows, in rank order, on each of `ranks`; no rows elsewhere. Collective."""
    rows = np.ascontiguousarray(rows)
    counts = comm.allgather([len(rows)])[:, 0] * (comm.rank in ranks)
    result = np.empty((int(counts.sum()), *rows.shape[1:]), rows.dtype)
    shares = _shares(counts)
    if comm.rank in shares:
        result[shares.pop(comm.rank)] = rows
    comm.sendrecv(
        [(rank, rows) for rank in ranks if rank != comm.rank],
        [(rank, result[share]) for rank, share in shares.items()],
    )
    return result


def stream_to_root(comm: Communicator, pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Yield on rank 0 every rank's pieces, in rank order, holding one at a time.

    Collective: every rank must run the loop to its end, though only rank 0 enters its body.
    Making a piece must not be collective.
    """
    remaining = (piece for piece in pieces if piece)
    piece = next(remaining, b"")
    while True:
        # One integer names the lowest rank that has a piece, and that piece's size.
        offer = (comm.rank if piece else comm.size) * _PIECE_LIMIT + len(piece)
        source, size = divmod(comm.min(offer), _PIECE_LIMIT)
        if source == comm.size:
            return
        if source == 0:
            if comm.is_root:
                yield piece
        elif comm.is_root:
            buffer = np.empty(size, np.uint8)
            comm.sendrecv([], [(source, buffer)])
            yield buffer.tobytes()
        else:
            comm.sendrecv([(0, np.frombuffer(piece, np.uint8))] * (source == comm.rank), [])
        if source == comm.rank:
            piece = next(remaining, b"")


def windows(total: int, size: int) -> Iterator[tuple[int, int]]:
    """(start, stop) pairs of at most `size` that cover `total` ids. Not collective."""
    return pairwise([*range(0, total, size), total])
