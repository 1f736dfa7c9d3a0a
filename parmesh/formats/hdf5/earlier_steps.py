"""Keeping the results of an earlier run, when a new series takes the name of their file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count

from parmesh.formats.access import copy_access
from parmesh.formats.hdf5.library import h5py
from parmesh.parallel.communicator import Communicator


def _holds_results(path: str) -> bool:
    try:
        with open(path, "rb") as stream, h5py.File(stream, "r") as file:
            return bool(len(file.get("CHA", ())) or "VTKHDF/Steps" in file)
    except OSError:
        return False


@contextmanager
def earlier_steps_kept(comm: Communicator, path: str, *, overwrite: bool) -> Iterator[list[str]]:
    """Rename a file that holds results, for a block that writes a new one. Collective.

    Rank 0 gets the alarm that says so. If the block fails, the file gets its name back. With
    `overwrite`, nothing is done.
    """
    target = os.path.realpath(path)
    if overwrite or not comm.is_root or not _holds_results(target):
        yield []
        return
    stem, ending = os.path.splitext(target)
    names = (f"{stem}.old{number}{ending}" for number in count(1))
    kept = next(name for name in names if not os.path.lexists(name))
    os.rename(target, kept)
    try:
        yield [
            f"{path}: the file held the results of an earlier run, which are kept as "
            f"{os.path.basename(kept)}; give overwrite=True to replace them"
        ]
    except BaseException:
        os.replace(kept, target)
        raise
    copy_access(kept, target)
