"""Ctrl-C, and the signals by which a job is killed. Nothing here is collective.

A handler that the program, or one of its libraries, has set is left in place.
"""

import ctypes
import os
import shutil
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any, NoReturn

from parmesh.parallel.linking import process

# Batch systems announce the end of a job's time with the last three.
_KILLING = (
    signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU,
)  # fmt: skip

# More than any system's `struct sigaction` takes.
_ACTION_BYTES = 256

_undoings: list[Callable[[], None]] = []
_held_back: list[int] = []


def _action(number: int) -> "ctypes.Array[ctypes.c_char]":
    """The system's record of what a signal does: the C handler, its mask and its flags."""
    action = ctypes.create_string_buffer(_ACTION_BYTES)
    process.sigaction(number, None, action)
    return action


def _set_handler(number: int, handler: Any, action: "ctypes.Array[ctypes.c_char]") -> None:
    """`signal.signal` also resets the system's record, where `faulthandler` may have its own."""
    signal.signal(number, handler)
    process.sigaction(number, action, None)


@contextmanager
def replacing(number: int, usual: Any, handler: Any) -> Iterator[bool]:
    """Give a signal another handler if it has its usual one, and yield whether it had."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(number) != usual:
        yield False
        return
    # Between two of Python's functions, the system has nothing to learn.
    before, within_python = _action(number), callable(usual) and callable(handler)
    if within_python:
        _set_handler(number, handler, before)
    else:
        signal.signal(number, handler)
    try:
        yield True
    finally:
        if signal.getsignal(number) == handler:
            _set_handler(number, usual, _action(number) if within_python else before)


def _hold_back(number: int, _frame: object) -> None:
    if interrupted():
        raise KeyboardInterrupt
    _held_back.append(number)


def interrupted() -> bool:
    """Whether a Ctrl-C was held back since the last call."""
    return bool(_held_back and _held_back.pop())


@contextmanager
def interrupts_held_back() -> Iterator[None]:
    """Keep a first Ctrl-C for `interrupted`, or for the end of the block; a second acts at once."""
    with replacing(signal.SIGINT, signal.default_int_handler, _hold_back) as outermost:
        try:
            yield
        finally:
            missed = outermost and interrupted()
    if missed:
        raise KeyboardInterrupt


def _undo_and_exit(number: int, _frame: object = None) -> NoReturn:
    for undo in list(_undoings):
        with suppress(OSError):
            undo()
    os._exit(128 + number)


def _is_unhandled(number: int) -> bool:
    """`signal.getsignal` knows nothing of the handlers that C libraries, such as MPI, set."""
    handler_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
    return not handler_of(number)


@contextmanager
def _watched(act: Callable[[int], None]) -> Iterator[None]:
    """Call `act` with each signal in a thread: Python's handlers wait for MPI's calls to end."""
    reader, writer = os.pipe()
    os.set_blocking(writer, False)

    def watch() -> None:
        while number := os.read(reader, 1):
            act(number[0])

    thread = threading.Thread(target=watch, daemon=True)
    # Under a tight limit on memory or processes, go on without it.
    with suppress(RuntimeError):
        thread.start()
    before = signal.set_wakeup_fd(writer)
    if before >= 0:
        signal.set_wakeup_fd(before)
    try:
        yield
    finally:
        signal.set_wakeup_fd(before)
        os.close(writer)
        if thread.is_alive():
            thread.join()
        os.close(reader)


@contextmanager
def undone_if_killed(undo: Callable[[], None]) -> Iterator[None]:
    """Call `undo`, perhaps twice, if a signal ends the process during the block.

    A launcher kills all ranks outright once one has ended, so every rank must be in the block
    before any does what is to be undone.
    """
    with ExitStack() as stack:
        _undoings.append(undo)
        stack.callback(_undoings.remove, undo)
        taken = [
            number
            for number in _KILLING
            if _is_unhandled(number)
            and stack.enter_context(replacing(number, signal.SIG_DFL, _undo_and_exit))
        ]
        if taken:
            stack.enter_context(_watched(lambda n: _undo_and_exit(n) if n in taken else None))
        yield


def removed_if_killed(path: str) -> AbstractContextManager[None]:
    """`undone_if_killed` for the making of a temporary file or folder."""

    def remove() -> None:
        aside = f"{path}-killed"
        # Under another name, a folder gets no more files from the ranks that still run.
        with suppress(OSError):
            os.rename(path, aside)
        with suppress(OSError):
            os.remove(aside)
        shutil.rmtree(aside, ignore_errors=True)

    return undone_if_killed(remove)
