"""A communicator whose ranks fail together.

Every collective of a `Communicator` starts with an error check: a one-integer reduction that asks
whether any rank has failed. A rank that meets an exception inside `with comm.sharing_errors():`
reports it at the next error check, wherever the others have got to, and all of them raise. Code
between collectives may therefore raise freely, on any one rank. Buffers are allocated before the
check, so that nothing can fail between it and the data that follows. For the same reason, Ctrl-C is
held back until the next check.
"""

import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar, cast

import numpy as np

from parmesh.arrays import Array, chunks
from parmesh.errors import MeshAlarm, OptionError, ParmeshError, RankError
from parmesh.parallel.library import MPI, require_joined
from parmesh.parallel.private import private_copy
from parmesh.parallel.signals import interrupted, interrupts_held_back
from parmesh.parallel.stages import Stages

T = TypeVar("T")
Amount = TypeVar("Amount", int, float, Array)
Messages = Sequence[tuple[int, Array]]

# Longer messages go in several pieces: MPI libraries before version 4 count in 32 bits.
MAX_MESSAGE_BYTES = 1 << 30
# A rank sends to, and receives from, at most so many at once: each takes buffers in the library.
MAX_PEERS = 32
# The tag of the messages of `sendrecv`. Halos use the tags above it.
_TAG = 0

# These reach the other ranks as they are; any other exception as a `RankError`.
_RAISED_UNCHANGED = (ParmeshError, MeshAlarm, KeyboardInterrupt, SystemExit, BrokenPipeError)


def _raised_on(error: BaseException) -> set[int]:
    """Return the handles of the communicators on which every rank has raised this error."""
    return cast(set[int], vars(error).setdefault("_raised_on", set()))


def _byte_chunks(array: Array) -> list[Array]:
    """Return views of an array's bytes, none of which is longer than `MAX_MESSAGE_BYTES`."""
    if not array.flags.c_contiguous:
        raise ValueError("a message must be a contiguous array")
    raw = array.reshape(-1).view(np.uint8)
    return [raw[piece] for piece in chunks(len(raw), MAX_MESSAGE_BYTES)]


class Communicator:
    """A wrapper of an MPI communicator, whose collectives raise on all ranks if one has failed.

    Making one is collective, and so is every method that does not say otherwise. Messages travel on
    `duplicate`, so they never meet those of the caller.
    """

    def __init__(self, comm: MPI.Intracomm | None = None) -> None:
        comm = MPI.COMM_WORLD if comm is None else comm
        if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
            raise OptionError(f"comm cannot be {comm!r}; pass an mpi4py intracommunicator")
        require_joined(comm)
        self._given, self._private = comm, private_copy(comm)
        self.duplicate = self._private.comm
        self.rank: int = comm.Get_rank()
        self.size: int = comm.Get_size()
        self.is_root = self.rank == 0
        self.stages = Stages()
        # Whether rank 0 alone writes a file that MPI-IO could have all ranks write.
        self.root_writes = False
        self._status, self._answer = np.zeros(1, np.int32), np.zeros(1, np.int32)

    @property
    def mpi(self) -> MPI.Intracomm:
        """The caller's communicator, or its duplicate once it is freed. It is not collective."""
        return self.duplicate if self._private.original_is_freed else self._given

    def new_label(self) -> int:
        """Return a number that is the same on all ranks, and new for this communicator."""
        self.check_errors()
        return self._private.error_checks

    @staticmethod
    def serial() -> "Communicator":
        """Return a communicator that has this rank alone. It is not collective."""
        return Communicator(MPI.COMM_SELF)

    @contextmanager
    def sharing_errors(self, subject: str = "") -> Iterator[None]:
        """Raise on all ranks what any rank raises in the block.

        If several ranks fail, the error of the lowest is raised. An unexpected exception becomes a
        `RankError` whose message starts with `subject`. Blocks may nest. Put one inside any `with`
        or `try` whose clean-up is itself collective.
        """
        with interrupts_held_back() if self.size > 1 else nullcontext():
            try:
                yield
            except BaseException as error:
                if isinstance(error, GeneratorExit) or self.duplicate.handle in _raised_on(error):
                    raise
                self.check_errors(self._for_all_ranks(error, subject))
            else:
                self.check_errors()

    def _for_all_ranks(self, error: BaseException, subject: str) -> BaseException:
        """Return the exception that all ranks are to raise for this rank's `error`."""
        if isinstance(error, _RAISED_UNCHANGED):
            return error
        rank = MPI.COMM_WORLD.Get_rank() if self.mpi == MPI.COMM_SELF else self.rank
        where = f"{subject}: " * bool(subject) + f"rank {rank}"
        stage = f" in the {self.stages.current} stage" if self.stages.current else ""
        if isinstance(error, MemoryError):
            message = f"{where} ran out of memory{stage}; partition over more ranks or machines"
        else:
            message = f"{where} failed{stage}: {type(error).__name__}: {error}"
        shared = RankError(message)
        shared.__cause__ = error
        return shared

    def check_errors(self, error: BaseException | None = None) -> None:
        """Raise on all ranks if any rank passes an error or has been interrupted.

        Call it just before a collective of another library, such as HDF5.
        """
        if interrupted():
            error = KeyboardInterrupt()
        self._status[0] = self.size if error is None else self.rank
        self.duplicate.Allreduce(self._status, self._answer, MPI.MIN)
        self._private.error_checks += 1
        first = int(self._answer[0])
        if first < self.size:
            kind, arguments = self.duplicate.bcast(error and (type(error), error.args), first)
            shared = error if first == self.rank and error else kind(*arguments)
            _raised_on(shared).add(self.duplicate.handle)
            raise shared

    def _reduce(self, value: Amount, operation: MPI.Op) -> Amount:
        mine = np.array(value, order="C")
        result = np.empty_like(mine)
        self.check_errors()
        self.duplicate.Allreduce(mine, result, operation)
        reduced: Amount = result if isinstance(value, np.ndarray) else result.item()
        return reduced

    def sum(self, value: Amount) -> Amount:
        """Return the sum of the ranks' values, entry by entry.

        Each rank passes a number, or an array of the same dtype and shape as the others. Every rank
        gets the same result, of that type and shape.
        """
        return self._reduce(value, MPI.SUM)

    def max(self, value: Amount) -> Amount:
        """Return the largest of the ranks' values, entry by entry. Shapes are as for `sum`."""
        return self._reduce(value, MPI.MAX)

    def min(self, value: Amount) -> Amount:
        """Return the smallest of the ranks' values, entry by entry. Shapes are as for `sum`."""
        return self._reduce(value, MPI.MIN)

    def any(self, flag: object) -> bool:
        """Return, on every rank, whether `flag` is true on at least one rank."""
        return self.max(int(bool(flag))) > 0

    def exscan(self, values: Array) -> Array:
        """Return the sum of the arrays of the lower ranks, entry by entry.

        All ranks pass arrays of one dtype and shape, and each gets such an array. Rank 0 gets
        zeros.
        """
        mine = np.ascontiguousarray(values)
        result = np.zeros_like(mine)
        self.check_errors()
        self.duplicate.Exscan(mine, result, MPI.SUM)
        return np.zeros_like(mine) if self.is_root else result

    def allgather(self, values: Sequence[int] | Array) -> Array:
        """Give every rank the integers of all ranks.

        Each rank passes k integers, with the same k on all ranks. Every rank gets the same (ranks,
        k) int64 array, whose row r comes from rank r.
        """
        mine = np.array(values, np.int64)
        result = np.empty((self.size, len(mine)), np.int64)
        self.check_errors()
        self.duplicate.Allgather(mine, result)
        return result

    def alltoall(self, counts: Array) -> Array:
        """Send one integer from each rank to each rank.

        Each rank passes a (ranks,) array, whose entry r goes to rank r. It gets a (ranks,) int64
        array, whose entry r comes from rank r.
        """
        mine = np.ascontiguousarray(counts, np.int64)
        result = np.empty_like(mine)
        self.check_errors()
        self.duplicate.Alltoall(mine, result)
        return result

    def broadcast(self, value: T, source: int = 0) -> T:
        """Give every rank a copy of the value that rank `source` passes.

        What the other ranks pass is ignored. The value is pickled, so it must be small.
        """
        packed = pickle.dumps(value if self.rank == source else None, pickle.HIGHEST_PROTOCOL)
        self.check_errors()
        return cast(T, pickle.loads(self.duplicate.bcast(packed, source)))

    def allgather_objects(self, value: T) -> list[T]:
        """Give every rank the list of all ranks' values, in rank order.

        Each rank passes one value. It is pickled, so it must be small.
        """
        packed = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        self.check_errors()
        return [pickle.loads(each) for each in self.duplicate.allgather(packed)]

    def on_root(self, work: Callable[[], T]) -> T:
        """Call `work` on rank 0 alone, and give its result, which must be small, to every rank."""
        return cast(T, self.broadcast(work() if self.is_root else None))

    def sendrecv(self, sends: Messages, receives: Messages) -> None:
        """Exchange arrays between pairs of ranks, and return when all have arrived.

        Each rank passes the arrays to send and the arrays to fill, both as pairs (other rank,
        contiguous array). An array may have any dtype and size, but it must have as many bytes as
        its counterpart on the other rank. Several arrays between two ranks are matched in the order
        of the lists.
        """
        # The round of a message follows from the distance between its two ranks, which both know.
        round_size = MAX_PEERS if len(sends) + len(receives) > 2 * MAX_PEERS else self.size
        rounds: dict[int, list[tuple[Callable[..., MPI.Request], Array, int]]] = {}
        for post, direction, messages in (
            (self.duplicate.Irecv, -1, receives),
            (self.duplicate.Isend, 1, sends),
        ):
            for rank, array in messages:
                distance = direction * (rank - self.rank) % self.size
                batch = rounds.setdefault(distance // round_size, [])
                batch += [(post, piece, rank) for piece in _byte_chunks(array)]
        self.check_errors()
        for _, batch in sorted(rounds.items()):
            MPI.Request.Waitall(
                [post([piece, MPI.BYTE], rank, _TAG) for post, piece, rank in batch]
            )

    def require_same(self, what: str, value: Any) -> None:
        """Raise `OptionError` on each rank whose small `value` differs from that of rank 0.

        Call it inside `sharing_errors`, which passes the error on to the other ranks.
        """
        expected = self.broadcast(value)
        if expected != value:
            raise OptionError(
                f"{what} must be the same on every rank, but rank 0 has {expected!r} "
                f"and rank {self.rank} has {value!r}"
            )
