"""Which file a path names, and who may use it. Nothing here is collective."""

import os
import stat
from contextlib import suppress
from typing import NamedTuple

# The extended attributes in which Linux keeps access control lists.
_ACCESS_LISTS = ("system.posix_acl_access", "system.nfs4_acl")


class Stamp(NamedTuple):
    """What tells a file from its copies and its earlier states, alike on all machines.

    The device is left out, since each client of a shared file system numbers it differently.
    """

    inode: int
    size: int
    modified: int


def stamp_of(path: str) -> Stamp | None:
    """The stamp of a file, or None if it cannot be opened."""
    try:
        # Opening makes an NFS client ask the server; a plain `stat` may answer from its cache.
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except OSError:
        return None
    try:
        status = os.fstat(descriptor)
    finally:
        os.close(descriptor)
    return Stamp(status.st_ino, status.st_size, status.st_mtime_ns)


def copy_access(old: str, new: str) -> None:
    """Give `new` the owner, group, mode and access list of `old`, as far as this user may.

    If the group cannot be kept, the new group gets no more rights than everybody had.
    """
    try:
        status = os.stat(old)
    except FileNotFoundError:
        return
    mode = stat.S_IMODE(status.st_mode)
    with suppress(OSError):
        os.chown(new, -1, status.st_gid)
    if os.stat(new).st_gid != status.st_gid:
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    else:
        _copy_access_lists(old, new)
    with suppress(OSError):
        os.chmod(new, mode)
    with suppress(OSError):
        os.chown(new, status.st_uid, -1)


def _copy_access_lists(old: str, new: str) -> None:
    for name in _ACCESS_LISTS if hasattr(os, "getxattr") else ():
        # One that the new file inherited from its folder may grant more than the old file did.
        with suppress(OSError):
            os.removexattr(new, name)
        with suppress(OSError):
            os.setxattr(new, name, os.getxattr(old, name))
