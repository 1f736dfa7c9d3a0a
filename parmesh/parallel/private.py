"""The duplicate of a caller's communicator, which keeps our messages from the caller's."""

import weakref
from functools import cache
from typing import cast

from parmesh.parallel.library import MPI

# Duplicates that nothing uses any more. The garbage collector may run in any thread, and in the
# middle of another call to MPI, so it only lists them here.
_to_free: list[MPI.Intracomm] = []


class PrivateCopy:
    """The duplicate that all wrappers of one communicator share. Making one is collective.

    It lasts until the caller has freed that communicator and the last wrapper has gone.
    """

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm.Dup()
        self.original_is_freed = False
        # This count is the same on every rank, since all ranks take part in each error check.
        self.error_checks = 0
        weakref.finalize(self, _to_free.append, self.comm)


def _on_original_freed(_comm: MPI.Comm, _keyval: int, copy: PrivateCopy) -> None:
    copy.original_is_freed = True


@cache
def _keyval() -> int:
    """Return the key of the MPI attribute under which a communicator keeps its duplicate."""
    return MPI.Intracomm.Create_keyval(delete_fn=_on_original_freed)


def private_copy(comm: MPI.Intracomm) -> PrivateCopy:
    """Return the duplicate of `comm`, which the first call makes. It is collective."""
    while _to_free:
        _to_free.pop().Free()
    copy = comm.Get_attr(_keyval())
    if copy is None:
        copy = PrivateCopy(comm)
        comm.Set_attr(_keyval(), copy)
    return cast(PrivateCopy, copy)
