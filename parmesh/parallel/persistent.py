"""A halo exchange on prepared buffers and persistent requests. Only neighbours take part.

Each exchange sends each neighbour one message, which starts with a header: a signature of the call,
and the size of the rows. Neighbours thus find out that their calls differ with no further message.
Every receive has room for `SHORT_BYTES` of rows, so that no wrong message can overflow it. Longer
rows follow apart, under a tag that only the same call in the same turn of that pair of ranks has.
"""

import atexit
import math
import weakref
import zlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from parmesh.arrays import Array, chunks
from parmesh.errors import OptionError
from parmesh.parallel import communicator
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.library import MPI

# Local entries by the other rank concerned, in an order that both ranks agree on.
Lists = Mapping[int, Array | slice]

# Beside so many bytes, a second message costs little.
SHORT_BYTES = 1 << 15
# Four integers: the signature, the bytes of the rows, their tag if they travel apart, and padding.
_HEADER_BYTES = 32
# `Communicator.sendrecv` has tag 0. Long messages have those after this one.
_TAG = 1
# A rank is ahead of its neighbour by no more turns than it nests exchanges.
_TURNS = 64

_start_all, _wait_all, _take = MPI.Prequest.Startall, MPI.Request.Waitall, np.ndarray.take

# For each communicator, the exchanges so far, counted by the set of neighbours that they had.
_turns: "weakref.WeakKeyDictionary[object, dict[frozenset[int], list[int]]]" = (
    weakref.WeakKeyDictionary()
)
# The requests of exchanges that have gone. The garbage collector may not call MPI to free them.
_unused: list[MPI.Prequest] = []
# Long messages to neighbours in another call, which will discard them when that call ends.
_unwanted: list[MPI.Request] = []


def length(entries: Array | slice) -> int:
    """How many entries one of `Lists` has."""
    return int(entries.stop - entries.start) if isinstance(entries, slice) else len(entries)


def _fastest(entries: Array | slice) -> Array | slice:
    """The same entries as the index that NumPy needs the least time for."""
    if isinstance(entries, slice):
        return entries
    if (np.diff(entries) == 1).all():
        return slice(int(entries[0]), int(entries[-1]) + 1)
    return entries.astype(np.intp, copy=False)


def _pieces(raw: Array) -> list[Any]:
    return [[raw[piece], MPI.BYTE] for piece in chunks(len(raw), communicator.MAX_MESSAGE_BYTES)]


@atexit.register
def _deliver_unwanted() -> None:
    if _unwanted and not MPI.Is_finalized():
        _wait_all(_unwanted)


class _Buffer:
    """The message to or from one neighbour. `long` has its rows if they travel apart."""

    def __init__(self, count: int, like: Array) -> None:
        shape = count, *like.shape[1:]
        self.size = math.prod(shape) * like.itemsize
        # Pages that no message reaches take no memory.
        self.room = np.empty(_HEADER_BYTES + SHORT_BYTES, np.uint8)
        self.header = self.room[:_HEADER_BYTES].data.cast("q")
        if self.size > SHORT_BYTES:
            raw = np.empty(self.size, np.uint8)
            self.short, self.long = self.room[:_HEADER_BYTES], _pieces(raw)
        else:
            self.short, self.long = self.room[: _HEADER_BYTES + self.size], []
            raw = self.short[_HEADER_BYTES:]
        self.rows: Array = np.ndarray(shape, like.dtype, raw.data)


class Exchange:
    """One direction of one halo, for arrays of one dtype and shape. Making one sends nothing.

    `call` tells the halo and the direction from all others, alike on all ranks. With a `refusal`
    in place of an array, the exchange only tells the neighbours so, and then raises it.
    """

    def __init__(
        self,
        comm: Communicator,
        call: int,
        lists: tuple[Lists, Lists],
        like: Array | OptionError,
        *,
        adding: bool,
    ) -> None:
        while _unused:
            _unused.pop().Free()
        _unwanted[:] = [request for request in _unwanted if not request.Test()]
        self._comm, self._adding, self._refusal = comm, adding, None
        (out, into), ranks = lists, sorted({*lists[0], *lists[1]})
        if isinstance(like, OptionError):
            self._refusal, like, out, into, layout = like, np.empty(0), {}, {}, 0
        else:
            layout = zlib.crc32(f"{like.dtype.str}{like.shape[1:]}".encode()) or 1
        self._signature = call % 2**31 << 32 | layout
        self._turns = _turns.setdefault(comm._private, {})
        self._count = self._turns.setdefault(frozenset(ranks), [0])
        classes = ((MPI.COMM_WORLD.Get_attr(MPI.TAG_UB) or 32767) - _TAG) // _TURNS
        self._first_tag = _TAG + 1 + zlib.crc32(b"%d" % self._signature) % classes * _TURNS

        nothing = slice(0, 0)
        sent = {rank: _Buffer(length(out.get(rank, nothing)), like) for rank in ranks}
        self._received = {rank: _Buffer(length(into.get(rank, nothing)), like) for rank in ranks}
        for buffer in sent.values():
            buffer.header[0], buffer.header[1] = self._signature, buffer.size
        self.size = sum(each.size for each in (*sent.values(), *self._received.values()))

        # `take` is the fastest, but would first copy the whole of an array that has gaps.
        packing = [(_fastest(entries), sent[rank].rows) for rank, entries in out.items()]
        self._plain = plain = like.flags.c_contiguous and like.flags.aligned
        self._taken = [(at, rows) for at, rows in packing if plain and not isinstance(at, slice)]
        self._indexed = [(at, rows) for at, rows in packing if not plain or isinstance(at, slice)]
        self._unpacking = {r: (_fastest(at), self._received[r].rows) for r, at in into.items()}
        self._all_unpacking = list(self._unpacking.values())
        self._headers = [buffer.header for buffer in self._received.values()]

        mpi = comm.duplicate
        self._requests = [
            *(mpi.Recv_init([b.room, MPI.BYTE], rank, _TAG) for rank, b in self._received.items()),
            *(mpi.Send_init([b.short, MPI.BYTE], rank, _TAG) for rank, b in sent.items()),
        ]
        weakref.finalize(self, _unused.extend, self._requests)
        self._long = [
            (rank, self._received[rank], sent[rank])
            for rank in ranks
            if self._received[rank].long or sent[rank].long
        ]
        # By rank, the tag of the long messages under way, their receives and their sends.
        self._pending: dict[int, tuple[int, list[MPI.Request], list[MPI.Request]]] = {}

    def start(self, values: Array) -> None:
        """Copy the rows to send, and post all messages without waiting for any."""
        for indices, rows in self._taken:
            _take(values, indices, 0, rows, "clip")
        for entries, rows in self._indexed:
            rows[...] = values[entries]
        self._count[0] += 1
        if self._long:
            self._start_long()
        _start_all(self._requests)

    def _start_long(self) -> None:
        mpi = self._comm.duplicate
        for rank, received, sent in self._long:
            turn = 0
            for ranks, count in self._turns.items():
                if rank in ranks:
                    turn += count[0]
            sent.header[2] = tag = self._first_tag + turn % _TURNS
            self._pending[rank] = (
                tag,
                [mpi.Irecv(piece, rank, tag) for piece in received.long],
                [mpi.Isend(piece, rank, tag) for piece in sent.long],
            )

    def finish(self, values: Array) -> None:
        """Wait for the neighbours and store their rows. Then raise if any is in another call.

        After an error, the exchange may not be started again.
        """
        _wait_all(self._requests)
        unpacking, error = self._all_unpacking, self._refusal
        for header in self._headers:
            if header[0] != self._signature:
                unpacking, error = self._drop_differing()
                break
        if self._long:
            for _, receives, sends in self._pending.values():
                _wait_all(receives + sends)
        if not self._adding:
            for entries, rows in unpacking:
                values[entries] = rows
        else:
            for entries, rows in unpacking:
                if self._plain and type(entries) is not slice:
                    rows += _take(values, entries, 0, None, "clip")
                    values[entries] = rows
                else:
                    values[entries] += rows
        if error:
            raise error

    def _drop_differing(self) -> tuple[list[tuple[Array | slice, Array]], OptionError]:
        """Leave no message of the neighbours in other calls. Returns what the rest have sent."""
        differing = {
            r: b.header for r, b in self._received.items() if b.header[0] != self._signature
        }
        for rank, (_, size, its_tag, _) in differing.items():
            tag, receives, sends = self._pending.pop(rank, (0, [], []))
            _unwanted.extend(sends)
            if size > SHORT_BYTES and receives and tag == its_tag:
                # Two signatures may share a tag, though hardly ever.
                with suppress(MPI.Exception):
                    _wait_all(receives)
                continue
            for request in receives:
                request.Cancel()
            _wait_all(receives)
            for piece in _pieces(np.empty(size, np.uint8)) if size > SHORT_BYTES else ():
                self._comm.duplicate.Recv(piece, rank, its_tag)
        rank, header = next(iter(differing.items()))
        cause = (
            "passed unlike arrays to a halo exchange; give each local entry a row, of the same "
            "dtype and shape on all ranks"
            if header[0] >> 32 == self._signature >> 32
            else "are in different halo exchanges; call update and accumulate, on each mesh's "
            "nodes and cells, in the same order on all ranks"
        )
        return (
            [each for rank, each in self._unpacking.items() if rank not in differing],
            self._refusal or OptionError(f"ranks {self._comm.rank} and {rank} {cause}"),
        )
