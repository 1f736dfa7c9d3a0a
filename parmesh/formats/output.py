"""Writing a file so that it appears whole or not at all."""

import errno
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from parmesh.errors import OutputError
from parmesh.formats.access import copy_access
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.signals import removed_if_killed

_PART_NAME = re.compile(r"(0|[1-9][0-9]*)\.med")


@contextmanager
def failure_reported(path: str) -> Iterator[None]:
    """Turn an `OSError` into an `OutputError` that names `path`. Not collective."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else " ".join(str(error).split())
        raise OutputError(
            f"{path}: cannot be written: {cause}; check the folder, its rights and its free space"
        ) from error


def temporary_name(folder: str) -> str:
    """A hidden path in `folder` that nothing has, and no reader looks for. Not collective."""
    return os.path.join(folder, f".parmesh-{os.urandom(6).hex()}.tmp")


def flush_to_disk(path: str) -> None:
    """Wait until a file, or a folder's list of files, is on the disk. Not collective."""
    descriptor = os.open(path, os.O_RDONLY if os.path.isdir(path) else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def numbered_files(folder: str) -> dict[int, str]:
    """The paths of 0.med, 1.med, ... in a folder, by ascending number. Not collective."""
    names = filter(_PART_NAME.fullmatch, os.listdir(folder))
    return dict(sorted((int(name[:-4]), os.path.join(folder, name)) for name in names))


def refuse_inputs(paths: Iterable[str], inputs: Iterable[str]) -> None:
    """Raise if a path is an input, or a part in an input folder, by any name. Not collective."""

    def identity(path: str) -> tuple[int, int] | None:
        with suppress(OSError):
            status = os.stat(path)
            return status.st_dev, status.st_ino
        return None

    inputs = list(inputs)
    parts = [
        path for each in filter(os.path.isdir, inputs) for path in numbered_files(each).values()
    ]
    taken = {identity(each) for each in (*inputs, *parts)} - {None}
    for path in paths:
        if identity(path) in taken:
            raise OutputError(f"{path}: the output would replace the input; choose another name")
        folder, name = os.path.split(os.path.realpath(path))
        if _PART_NAME.fullmatch(name) and identity(folder) in taken:
            raise OutputError(f"{path}: would pass for a part of the input; choose another name")


def require_right(path: str) -> None:
    """Raise an `OSError` unless `path` exists and this user may change it. Not collective."""
    os.stat(path)
    if not os.access(path, os.W_OK, effective_ids=os.access in os.supports_effective_ids):
        raise PermissionError(errno.EACCES, path)


def checked_target(path: str, inputs: Iterable[str] = ()) -> str:
    """The real path of a file that may be written. Not collective."""
    target = os.path.realpath(path)
    with failure_reported(path):
        refuse_inputs([path], inputs)
        if os.path.exists(target):
            if not os.path.isfile(target):
                raise OutputError(f"{path}: exists and is no ordinary file; choose another name")
            require_right(target)
        require_right(os.path.dirname(target))
    return target


def _remove(path: str) -> None:
    with suppress(OSError):
        os.remove(path)


@contextmanager
def whole_file(comm: Communicator, path: str, inputs: Iterable[str] = ()) -> Iterator[str]:
    """Yield the name of a new empty file, which becomes `path` if no rank fails. Collective.

    The block must close the file. `path` may not be any of `inputs`.
    """
    with ExitStack() as stack, comm.sharing_errors(path), failure_reported(path):
        target = comm.on_root(lambda: checked_target(path, inputs))
        temporary = comm.on_root(lambda: temporary_name(os.path.dirname(target)))
        stack.enter_context(removed_if_killed(temporary))
        comm.check_errors()
        if comm.is_root:
            # What replaces a file is private until it gets that file's permissions.
            mode = 0o600 if os.path.exists(target) else 0o666
            os.close(os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode))
            stack.callback(_remove, temporary)
        comm.check_errors()
        yield temporary
        comm.check_errors()
        if comm.is_root:
            flush_to_disk(temporary)
            copy_access(target, temporary)
            os.replace(temporary, target)


def write_stream(
    comm: Communicator, path: str, pieces: Iterable[bytes], inputs: Iterable[str] = ()
) -> None:
    """Write the pieces that rank 0 gets into a `whole_file`. Collective.

    Every rank runs `pieces` to its end, so making them may be collective, as `stream_to_root` is.
    """
    with (
        whole_file(comm, path, inputs) as temporary,
        open(temporary if comm.is_root else os.devnull, "wb") as file,
    ):
        for piece in pieces:
            file.write(piece)
