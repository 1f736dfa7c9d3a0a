"""The one place that loads h5py, and opens a file with its mpio driver."""

import errno
import fcntl
import os
from functools import cache
from typing import Any

from parmesh.errors import OptionError
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.library import MPI, library_files
from parmesh.parallel.linking import import_apart

h5py: Any = import_apart("h5py", "H5open")

# Set to 0, it keeps parmesh from the mpio driver, for reading and for writing.
MPIO_SWITCH = "PARMESH_MPIO"

# Open MPI 4 puts a file's path, and an ending of its own, into 256 bytes, and aborts if it is more.
_LONGEST_MPIO_PATH = 230
# Data sieving rewrites other ranks' bytes under a lock, which many mounts keep to one machine.
_HINTS = {"romio_ds_write": "disable"}


@cache
def has_mpio() -> bool:
    """Whether h5py has the mpio driver, for the MPI in use: another's aborts. Not collective."""
    return bool(h5py.get_config().mpi) and len(library_files()) <= 1


def mpio_is_wanted() -> bool:
    """Whether the user has left the mpio driver on. Not collective."""
    value = os.environ.get(MPIO_SWITCH, "")
    if value not in ("", "0", "1"):
        raise OptionError(f"{MPIO_SWITCH} cannot be {value!r}; set it to 0 or 1")
    return value != "0"


def mpio_opens(path: str, *, writing: bool = False) -> bool:
    """Whether this rank may open an existing file with the mpio driver. Not collective."""
    return (
        mpio_is_wanted()
        and has_mpio()
        # ROMIO takes the text before a colon for the name of a file system.
        and ":" not in path
        and len(os.fsencode(path)) <= _LONGEST_MPIO_PATH
        and _can_lock(path, writing)
    )


def _can_lock(path: str, writing: bool) -> bool:
    """MPI-IO locks bytes on some file systems, even to read, and aborts the job if it cannot."""
    try:
        with open(path, "r+b" if writing else "rb") as file:
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB, 1)
    except OSError as error:
        # The file system has locks, and another process holds one.
        return error.errno == errno.EAGAIN
    return True


def open_with_mpio(comm: Communicator, path: str, mode: str, **options: Any) -> Any:
    """An `h5py.File` that all ranks have open. Collective, as closing it is."""
    hints = MPI.Info.Create(_HINTS)
    try:
        comm.check_errors()
        return h5py.File(path, mode, driver="mpio", comm=comm.duplicate, info=hints, **options)
    finally:
        hints.Free()
