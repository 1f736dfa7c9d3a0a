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

# These reach the other ranks as they are; any other exception as a `RankError`.
_FORESEEN = (ParmeshError, MeshAlarm, KeyboardInterrupt, SystemExit, BrokenPipeError)


def _shared_on(error: BaseException) -> set[int]:
    """The communicators whose every rank has this error, whichever of their wrappers shared it."""
    return cast(set[int], vars(error).setdefault("_shared_on", set()))


def _pieces(array: Array) -> list[Array]:
    if not array.flags.c_contiguous:
        raise ValueError("a message must be a contiguous array")
    raw = array.reshape(-1).view(np.uint8)
    return [raw[piece] for piece in chunks(len(raw), MAX_MESSAGE_BYTES)]


class Communicator:
    """The ranks of a communicator. Making one, and every method, is collective."""

    def __init__(self, comm: MPI.Intracomm | None = None) -> None:
        comm = MPI.COMM_WORLD if comm is None else comm
        if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
            raise OptionError(f"comm cannot be {comm!r}; pass an mpi4py intracommunicator")
        require_joined(comm)
        self._given, self._copy = comm, private_copy(comm)
        self.duplicate = self._copy.comm
        self.rank: int = comm.Get_rank()
        self.size: int = comm.Get_size()
        self.is_root = self.rank == 0
        self.stages = Stages()
        # Whether rank 0 alone writes a file that MPI-IO could have all ranks write.
        self.root_writes = False
        self._status, self._answer = np.zeros(1, np.int32), np.zeros(1, np.int32)

    @property
    def mpi(self) -> MPI.Intracomm:
        """The caller's communicator; once that is freed, its duplicate. Not collective."""
        return self.duplicate if self._copy.original_is_freed else self._given

    def new_label(self) -> int:
        """A number that is the same on all ranks, and new for this communicator."""
        self.check_errors()
        return self._copy.error_checks

    @staticmethod
    def serial() -> "Communicator":
        """A comm of this rank only. Not collective."""
        return Communicator(MPI.COMM_SELF)

    @contextmanager
    def sharing_errors(self, subject: str = "") -> Iterator[None]:
        """Raise on all ranks what any rank raises in the block; the lowest such rank speaks.

        Blocks nest. Put one inside any `with` or `try` whose clean-up is itself collective.
        An unforeseen exception becomes a `RankError` whose message starts with `subject`.
        """
        with interrupts_held_back() if self.size > 1 else nullcontext():
            try:
                yield
            except BaseException as error:
                if isinstance(error, GeneratorExit) or self.duplicate.handle in _shared_on(error):
                    raise
                self.check_errors(self._shareable(error, subject))
            else:
                self.check_errors()

    def _shareable(self, error: BaseException, subject: str) -> BaseException:
        if isinstance(error, _FORESEEN):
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
        """Raise if any rank has failed. Call it just before using another library's collective."""
        if interrupted():
            error = KeyboardInterrupt()
        self._status[0] = self.size if error is None else self.rank
        self.duplicate.Allreduce(self._status, self._answer, MPI.MIN)
        self._copy.error_checks += 1
        first = int(self._answer[0])
        if first < self.size:
            kind, arguments = self.duplicate.bcast(error and (type(error), error.args), first)
            shared = error if first == self.rank and error else kind(*arguments)
            _shared_on(shared).add(self.duplicate.handle)
            raise shared

    def _reduce(self, value: Amount, operation: MPI.Op) -> Amount:
        mine = np.array(value, order="C")
        result = np.empty_like(mine)
        self.check_errors()
        self.duplicate.Allreduce(mine, result, operation)
        reduced: Amount = result if isinstance(value, np.ndarray) else result.item()
        return reduced

    def sum(self, value: Amount) -> Amount:
        """The sum over the ranks. The type, and an array's shape, must be the same on all."""
        return self._reduce(value, MPI.SUM)

    def max(self, value: Amount) -> Amount:
        """The largest over the ranks, entry by entry."""
        return self._reduce(value, MPI.MAX)

    def min(self, value: Amount) -> Amount:
        """The smallest over the ranks, entry by entry."""
        return self._reduce(value, MPI.MIN)

    def any(self, flag: object) -> bool:
        """Whether `flag` is true on some rank."""
        return self.max(int(bool(flag))) > 0

    def exscan(self, values: Array) -> Array:
        """The sum over the lower ranks."""
        mine = np.ascontiguousarray(values)
        result = np.zeros_like(mine)
        self.check_errors()
        self.duplicate.Exscan(mine, result, MPI.SUM)
        return np.zeros_like(mine) if self.is_root else result

    def allgather(self, values: Sequence[int] | Array) -> Array:
        """Every rank's integers, as a (ranks, len(values)) array."""
        mine = np.array(values, np.int64)
        result = np.empty((self.size, len(mine)), np.int64)
        self.check_errors()
        self.duplicate.Allgather(mine, result)
        return result

    def alltoall(self, counts: Array) -> Array:
        """Given an integer for each rank, the integer that each rank has for this one."""
        mine = np.ascontiguousarray(counts, np.int64)
        result = np.empty_like(mine)
        self.check_errors()
        self.duplicate.Alltoall(mine, result)
        return result

    def broadcast(self, value: T, source: int = 0) -> T:
        """One rank's value. It is pickled: not for bulk data."""
        packed = pickle.dumps(value if self.rank == source else None, pickle.HIGHEST_PROTOCOL)
        self.check_errors()
        return cast(T, pickle.loads(self.duplicate.bcast(packed, source)))

    def allgather_objects(self, value: T) -> list[T]:
        """Every rank's value, on every rank. They are pickled: not for bulk data."""
        packed = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        self.check_errors()
        return [pickle.loads(each) for each in self.duplicate.allgather(packed)]

    def on_root(self, work: Callable[[], T]) -> T:
        """Run `work` on rank 0 only and broadcast its small result."""
        return cast(T, self.broadcast(work() if self.is_root else None))

    def sendrecv(self, sends: Messages, receives: Messages, *, check_errors: bool = True) -> None:
        """Send and fill contiguous arrays, given as (other rank, array), of any size and type.

        Without the error check only the ranks named take part.
        """
        # A message goes in the wave of its distance around the ring, which both its ends know.
        span = MAX_PEERS if len(sends) + len(receives) > 2 * MAX_PEERS else self.size
        waves: dict[int, list[tuple[Callable[..., MPI.Request], Array, int]]] = {}
        for post, way, messages in (
            (self.duplicate.Irecv, -1, receives),
            (self.duplicate.Isend, 1, sends),
        ):
            for rank, array in messages:
                wave = waves.setdefault(way * (rank - self.rank) % self.size // span, [])
                wave += [(post, piece, rank) for piece in _pieces(array)]
        if check_errors:
            self.check_errors()
        for _, wave in sorted(waves.items()):
            MPI.Request.Waitall([post([piece, MPI.BYTE], rank) for post, piece, rank in wave])

    def require_same(self, what: str, value: Any) -> None:
        """Raise unless every rank passed the same small `value`."""
        expected = self.broadcast(value)
        if expected != value:
            raise OptionError(
                f"{what} must be the same on every rank, but rank 0 has {expected!r} "
                f"and rank {self.rank} has {value!r}"
            )
