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
_TERMINATING_SIGNALS = (
    signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU,
)  # fmt: skip

# No system's `struct sigaction` takes as many bytes as this.
_ACTION_BYTES = 256

_cleanups: list[Callable[[], None]] = []
_pending_interrupts: list[int] = []


def _sigaction_of(number: int) -> "ctypes.Array[ctypes.c_char]":
    """Return the system's record of what a signal does: the C handler, its mask and its flags."""
    action = ctypes.create_string_buffer(_ACTION_BYTES)
    process.sigaction(number, None, action)
    return action


def _set_handler(number: int, handler: Any, action: "ctypes.Array[ctypes.c_char]") -> None:
    """Set Python's handler of a signal, and then make `action` the system's record of it.

    `signal.signal` alone would reset that record, where `faulthandler` may have its own handler.
    """
    signal.signal(number, handler)
    process.sigaction(number, action, None)


@contextmanager
def replacing(number: int, usual: Any, handler: Any) -> Iterator[bool]:
    """Give a signal another handler if it has its usual one, and yield whether it had."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(number) != usual:
        yield False
        return
    # If one Python function replaces another, the system's record can stay as it is.
    before, within_python = _sigaction_of(number), callable(usual) and callable(handler)
    if within_python:
        _set_handler(number, handler, before)
    else:
        signal.signal(number, handler)
    try:
        yield True
    finally:
        if signal.getsignal(number) == handler:
            _set_handler(number, usual, _sigaction_of(number) if within_python else before)


def _defer_interrupt(number: int, _frame: object) -> None:
    if interrupted():
        raise KeyboardInterrupt
    _pending_interrupts.append(number)


def interrupted() -> bool:
    """Tell whether a Ctrl-C has been held back since the last call."""
    return bool(_pending_interrupts and _pending_interrupts.pop())


@contextmanager
def interrupts_held_back() -> Iterator[None]:
    """Hold a Ctrl-C back until `interrupted` is called or the block ends.

    A second Ctrl-C raises `KeyboardInterrupt` at once.
    """
    with replacing(signal.SIGINT, signal.default_int_handler, _defer_interrupt) as outermost:
        try:
            yield
        finally:
            missed = outermost and interrupted()
    if missed:
        raise KeyboardInterrupt


def _undo_and_exit(number: int, _frame: object = None) -> NoReturn:
    for undo in list(_cleanups):
        with suppress(OSError):
            undo()
    os._exit(128 + number)


def _is_unhandled(number: int) -> bool:
    """Tell whether a signal has its default action.

    `signal.getsignal` cannot tell, since it misses the handlers that C libraries such as MPI set.
    """
    handler_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
    return not handler_of(number)


@contextmanager
def _watching_signals(act: Callable[[int], None]) -> Iterator[None]:
    """Call `act`, in a thread, with the number of each signal that arrives during the block.

    A Python handler would not run until the current call to MPI had returned.
    """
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
        _cleanups.append(undo)
        stack.callback(_cleanups.remove, undo)
        taken = [
            number
            for number in _TERMINATING_SIGNALS
            if _is_unhandled(number)
            and stack.enter_context(replacing(number, signal.SIG_DFL, _undo_and_exit))
        ]
        if taken:
            stack.enter_context(
                _watching_signals(lambda n: _undo_and_exit(n) if n in taken else None)
            )
        yield


def removed_if_killed(path: str) -> AbstractContextManager[None]:
    """Remove a temporary file or folder if a signal ends the process during the block."""

    def remove() -> None:
        aside = f"{path}-killed"
        # Under another name, a folder gets no more files from the ranks that still run.
        with suppress(OSError):
            os.rename(path, aside)
        with suppress(OSError):
            os.remove(aside)
        shutil.rmtree(aside, ignore_errors=True)

    return undone_if_killed(remove)
