"""Moving rows of arrays between ranks.

A row is an entry along an array's first axis. In a shape such as (n, ...), the count of rows n may
differ between ranks and may be zero. The dtype and the trailing shape, written "...", must be the
same on all ranks of one call.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from parmesh.arrays import Array, chunks, index_type, radix_order, starts_of, take
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.ranges import Ranges

# Up to this many ranks, a pass over the rows for each is faster than a sort.
_FEW_RANKS = 3
# A piece that `stream_to_root` is given has fewer bytes than this.
_PIECE_LIMIT = 1 << 40


def _slices_by_rank(counts: Array) -> dict[int, slice]:
    """Given the count of consecutive rows for each rank, return the slices that are not empty."""
    starts = starts_of(counts)
    return {r: slice(starts[r], starts[r + 1]) for r in np.flatnonzero(counts).tolist()}


class Route:
    """The pattern of an all-to-all exchange: it sends each row to one rank, and replies back.

    One route serves any number of arrays that have the same rows. A rank sends `sent` rows and
    receives `received` rows, of which `received_counts[r]` come from rank r. They arrive sorted by
    the rank that sent them, and then in the order of sending.

    Making a route, `send` and `reply` are collective.
    """

    def __init__(self, comm: Communicator, counts: Array, order: Array | None = None) -> None:
        """Make a route for rows that are sorted by destination, or that `order` sorts.

        Each rank passes a (ranks,) array `counts`. Its first `counts[0]` rows go to rank 0, the
        next `counts[1]` to rank 1, and so on. If `order` is given, it is a (sent,) array of row
        indices, and the rows are taken in that order.
        """
        self.comm, self.order = comm, order
        self.received_counts = comm.alltoall(counts)
        self._send_slices, self._receive_slices = (
            _slices_by_rank(counts),
            _slices_by_rank(self.received_counts),
        )
        self.sent, self.received = int(counts.sum()), int(self.received_counts.sum())

    @staticmethod
    def to(comm: Communicator, ranks: Array) -> "Route":
        """Make a route that sends row i to rank `ranks[i]`.

        Each rank passes an (n,) array of ranks. A row whose entry is `comm.size` is not sent.
        """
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
        """Make a route that sends row i to the rank whose range holds `ids[i]`.

        Each rank passes an (n,) array of ids below `ranges.total`, in any order.
        """
        if (ids[1:] >= ids[:-1]).all():
            return Route(comm, np.diff(np.searchsorted(ids, ranges.bounds)))
        return Route.to(comm, ranges.rank_of(ids))

    def sources(self) -> Array:
        """Return the rank that sent each row, as a (received,) array. It is not collective."""
        return np.repeat(np.arange(self.comm.size, dtype=np.int32), self.received_counts)

    def send(self, rows: Array) -> Array:
        """Send each row to its rank.

        Each rank passes an (n, ...) array with the rows that the route was made for. It gets a new
        (received, ...) array.
        """
        me, rows = self.comm.rank, np.ascontiguousarray(rows)
        result = np.empty((self.received, *rows.shape[1:]), rows.dtype)
        sends = []
        for rank, share in self._send_slices.items():
            if self.order is not None:
                piece = take(
                    rows,
                    self.order[share],
                    result[self._receive_slices[me]] if rank == me else None,
                )
            elif rank == me:
                result[self._receive_slices[me]] = rows[share]
            else:
                piece = rows[share]
            if rank != me:
                sends.append((rank, piece))
        self.comm.sendrecv(
            sends, [(r, result[s]) for r, s in self._receive_slices.items() if r != me]
        )
        return result

    def reply(self, answers: Array, out: Array | None = None) -> Array:
        """Send an answer to each received row back to the rank that the row came from.

        Each rank passes a (received, ...) array. It gets an (n, ...) array, whose row i answers row
        i of the array that it would pass to `send`. If the route leaves some rows unsent, the rank
        must pass that array as `out`, and those rows keep their values.
        """
        me, answers = self.comm.rank, np.ascontiguousarray(answers)
        back = np.empty((self.sent, *answers.shape[1:]), answers.dtype)
        if me in self._send_slices:
            back[self._send_slices[me]] = answers[self._receive_slices[me]]
        self.comm.sendrecv(
            [(rank, answers[share]) for rank, share in self._receive_slices.items() if rank != me],
            [(rank, back[share]) for rank, share in self._send_slices.items() if rank != me],
        )
        if self.order is None and out is None:
            return back
        out = np.empty_like(back) if out is None else out
        for rows in chunks(len(back)):
            out[rows if self.order is None else self.order[rows].astype(np.intp)] = back[rows]
        return out


class Lookup:
    """Fetches rows, by id, of arrays of which each rank holds one range.

    One lookup serves any number of arrays with the same ranges. `route` leads from the ids to the
    ranks that hold them. `asked` is a (route.received,) array of the rows that are asked of this
    rank, as indices into its own range.
    """

    def __init__(self, comm: Communicator, ranges: Ranges, ids: Array) -> None:
        """Tell the ranks which of their rows are wanted. It is collective.

        Each rank passes an (n,) array of ids, in any order and with any repeats.
        """
        self.route = Route.by_id(comm, ranges, ids)
        self.asked = self.route.send(ids.astype(np.int64, copy=False)) - ranges.start

    def get(self, share: Array) -> Array:
        """Fetch the rows at this rank's ids. It is collective.

        Each rank passes its range of the array, of shape (ranges.count, ...). It gets an (n, ...)
        array, whose row i is the row with id `ids[i]`.
        """
        return self.route.reply(take(share, self.asked))


def gather(comm: Communicator, rows: Array, ranks: Sequence[int]) -> Array:
    """Join the rows of all ranks, in rank order, on each of `ranks`. It is collective.

    Each rank passes an (n, ...) array and the same `ranks`. A rank among those gets a (sum of all
    n, ...) array, and any other gets a (0, ...) array.
    """
    rows = np.ascontiguousarray(rows)
    counts = comm.allgather([len(rows)])[:, 0] * (comm.rank in ranks)
    result = np.empty((int(counts.sum()), *rows.shape[1:]), rows.dtype)
    shares = _slices_by_rank(counts)
    if comm.rank in shares:
        result[shares.pop(comm.rank)] = rows
    comm.sendrecv(
        [(rank, rows) for rank in ranks if rank != comm.rank],
        [(rank, result[share]) for rank, share in shares.items()],
    )
    return result


def stream_to_root(comm: Communicator, pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Yield on rank 0 the pieces of all ranks, in rank order, one at a time. It is collective.

    Each rank passes any number of byte strings, and must make them without a collective call. Every
    rank must run the loop to its end, although only rank 0 enters its body.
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
    """Yield ranges (start, stop) of at most `size` ids that cover `total`. It is not collective."""
    return pairwise([*range(0, total, size), total])
