"""The duplicate of a caller's communicator, which keeps our messages from the caller's."""

import weakref
from functools import cache
from typing import cast

from parmesh.parallel.library import MPI

# Duplicates that nothing uses any more. The garbage collector may run in any thread, and in the
# middle of another call to MPI, so it only lists them here.
_unused: list[MPI.Intracomm] = []


class PrivateCopy:
    """One duplicate, shared by the wrappers of a communicator. Making one is collective.

    It lasts until the caller has freed that communicator and the last wrapper has gone.
    """

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm.Dup()
        self.original_is_freed = False
        # The same on every rank, since each takes part in each error check.
        self.error_checks = 0
        weakref.finalize(self, _unused.append, self.comm)


def _note_freed(_comm: MPI.Comm, _key: int, copy: PrivateCopy) -> None:
    copy.original_is_freed = True


@cache
def _key() -> int:
    return MPI.Intracomm.Create_keyval(delete_fn=_note_freed)


def private_copy(comm: MPI.Intracomm) -> PrivateCopy:
    """The duplicate of `comm`. Collective."""
    while _unused:
        _unused.pop().Free()
    copy = comm.Get_attr(_key())
    if copy is None:
        copy = PrivateCopy(comm)
        comm.Set_attr(_key(), copy)
    return cast(PrivateCopy, copy)
