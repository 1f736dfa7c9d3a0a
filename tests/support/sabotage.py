"""Making one line of parmesh raise, as it would if its rank ran out of memory there."""

import os
import sys
from contextlib import contextmanager

import numpy as np

import parmesh
from parmesh.parallel.communicator import Communicator

_OURS = os.path.dirname(parmesh.__file__) + os.sep
_NUMPY = os.path.dirname(np.__file__) + os.sep
_COMMUNICATOR = Communicator.sum.__code__.co_filename
_COLLECTIVES = {
    getattr(Communicator, name).__code__
    for name in (
        "check_errors", "sum", "max", "min", "any", "exscan", "allgather", "alltoall",
        "broadcast", "allgather_objects", "on_root", "sendrecv", "require_same",
    )
}  # fmt: skip


def _caller(frame, event, function):
    """The frame that is calling NumPy or a collective, or None."""
    if event == "call":
        code = frame.f_code
        return frame.f_back if code in _COLLECTIVES or code.co_filename.startswith(_NUMPY) else None
    if event == "c_call" and (
        isinstance(function.__self__, np.ndarray) or (function.__module__ or "").startswith("numpy")
    ):
        return frame
    return None


@contextmanager
def watching(visit):
    """Call `visit` with the place, as `file:line`, of parmesh's calls to NumPy and collectives."""

    def hook(*event):
        if caller := _caller(*event):
            file = caller.f_code.co_filename
            if file.startswith(_OURS) and file != _COMMUNICATOR:
                # Shared code counts once for each of its users.
                above = caller.f_back
                user = f"{os.path.basename(above.f_code.co_filename)}:{above.f_lineno}"
                visit(f"{file.removeprefix(_OURS)}:{caller.f_lineno} from {user}")

    sys.setprofile(hook)
    try:
        yield
    finally:
        sys.setprofile(None)


def places_of(job):
    """Run a job, and list the places where it can be made to fail, in the order of first use."""
    found = {}
    with watching(found.setdefault):
        job()
    return list(found)


def failing_at(place, error):
    """A block in which the first visit to a place raises `error`."""

    def visit(here):
        if here == place:
            raise error

    return watching(visit)
