"""The files in a folder of parts, and replacing them all at once.

New parts are written in a hidden folder. One rename makes it `PENDING` inside the folder of
parts, and from then on its files are the parts, wherever they lie. They are then moved into place.
So a job that dies at any moment leaves one whole set, and other files are never touched.
"""

import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from parmesh.errors import InputError, OutputError
from parmesh.formats.access import copy_access
from parmesh.formats.med.source import open_source
from parmesh.formats.output import (
    failure_reported,
    flush_to_disk,
    numbered_files,
    refuse_inputs,
    require_right,
    temporary_name,
)
from parmesh.formats.parts.record import TOP
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.signals import removed_if_killed

PENDING = ".parmesh-pending"


def part_files(folder: str) -> dict[int, str]:
    """The path of each part that is there, by ascending number. Not collective."""
    try:
        found, pending = numbered_files(folder), _pending(folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {os.strerror(error.errno or 0)}") from None
    if pending:
        # The last part is the last to be moved, so those beyond it are of the earlier set.
        found = {number: path for number, path in found.items() if number < min(pending)} | pending
    if not found:
        raise InputError(
            f"{folder}: a folder with no parts (0.med, 1.med, ...); give a mesh file, or a "
            "folder that `parmesh split` wrote"
        )
    return found


def _pending(folder: str) -> dict[int, str]:
    pending = os.path.join(folder, PENDING)
    return numbered_files(pending) if os.path.isdir(pending) and not os.path.islink(pending) else {}


@contextmanager
def whole_folder(
    comm: Communicator, folder: str, inputs: Sequence[str]
) -> Iterator[Callable[[int], str]]:
    """Yield a temporary path for each part, by number, which the block must write. Collective.

    If no rank fails they replace the parts in `folder`, which may not be among `inputs`.
    """
    with ExitStack() as stack, comm.sharing_errors(folder), failure_reported(folder):
        target = comm.on_root(lambda: os.path.realpath(folder))
        places = comm.on_root(lambda: [*map(temporary_name, (target, os.path.dirname(target)))])
        with ExitStack() as killed:
            for place in places:
                killed.enter_context(removed_if_killed(place))
                if comm.is_root:
                    stack.callback(shutil.rmtree, place, ignore_errors=True)
            comm.check_errors()
            stage = comm.on_root(lambda: _make_stage(target, *places))
            if not os.path.isdir(stage):
                raise OutputError(
                    f"{folder}: rank {comm.rank} does not see the folder that rank 0 sees; "
                    "write the parts on a shared file system"
                )
            yield lambda number: os.path.join(stage, f"{number}.tmp")
            comm.on_root(lambda: check_folder(folder, inputs))
        # From here no signal makes a rank remove files, which may by then be the only set.
        comm.check_errors()
        if comm.is_root:
            _commit(stage, target)


def check_folder(folder: str, inputs: Sequence[str]) -> None:
    """Raise unless parts may go into `folder` and replace only parts of ours. Not collective."""
    with failure_reported(folder):
        if not os.path.exists(folder):
            require_right(os.path.dirname(os.path.realpath(folder)))
            return
        if not os.path.isdir(folder):
            raise OutputError(f"{folder}: exists and is no folder; choose another name")
        old = [*numbered_files(folder).values(), *_pending(folder).values()]
        refuse_inputs([folder, *old], inputs)
        require_right(folder)
    for path in old:
        if not _is_ours(path):
            raise OutputError(
                f"{path}: is damaged or is no part that parmesh wrote, so it is not replaced; "
                "move it away, or choose another folder"
            )
        with failure_reported(path):
            require_right(path)


def _is_ours(path: str) -> bool:
    if os.path.isfile(path):
        with suppress(InputError), open_source(Communicator.serial(), path, "root") as source:
            return source.inspect(lambda top: top.get(TOP) is not None)
    return False


def _make_stage(target: str, inside: str, beside: str) -> str:
    if not os.path.isdir(target):
        os.mkdir(beside)
        return beside
    # Made inside, so on the folder's own file system; then kept out of sight if it can be.
    # It is private until the parts have the permissions of those that they replace.
    os.mkdir(inside, 0o700)
    try:
        os.rename(inside, beside)
    except OSError:
        return inside
    return beside


def _commit(stage: str, target: str) -> None:
    for name in os.listdir(stage):
        os.rename(os.path.join(stage, name), os.path.join(stage, name.replace(".tmp", ".med")))
    with suppress(OSError):
        flush_to_disk(stage)
    if not os.path.isdir(target):
        os.rename(stage, target)
        return
    _move_in(target)
    old = numbered_files(target)
    for number, path in numbered_files(stage).items() if old else ():
        copy_access(old.get(number, old[min(old)]), path)
    copy_access(target, stage)
    os.rename(stage, os.path.join(target, PENDING))
    _move_in(target)


def _move_in(target: str) -> None:
    """Put pending parts in place. The old go first, so other programs never see a mixed set."""
    pending = _pending(target)
    for number, path in numbered_files(target).items():
        if pending and number >= min(pending):
            os.remove(path)
    for path in pending.values():
        os.rename(path, os.path.join(target, os.path.basename(path)))
    with suppress(FileNotFoundError):
        os.rmdir(os.path.join(target, PENDING))
