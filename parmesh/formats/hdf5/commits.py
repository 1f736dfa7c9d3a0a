"""An HDF5 file that is whole at every moment while it grows. Nothing here is collective.

The HDF5 library changes a file in several places, and a process that is killed between two of them
leaves it damaged. Here, no byte that a reader may use is ever changed, except the superblock. What
changes is written anew at the end, up to a new root group. A commit waits until all that is on the
disk, and only then names the new root in the superblock: one write of 48 bytes within one sector.
"""

import fcntl
import os
import struct
import weakref
from contextlib import suppress
from typing import Any

from parmesh.errors import OutputError
from parmesh.formats.hdf5.encoding import with_checksum
from parmesh.formats.output import flush_to_disk

# In a superblock of version 2, the end of the data and the root's address follow so many bytes.
_FIXED_BYTES = 28


class CommittedFile:
    """A file that the HDF5 library has written in its 1.8 layout, and closed."""

    def __init__(self, path: str) -> None:
        self._path, self._descriptor = path, os.open(path, os.O_RDWR)
        self.close = weakref.finalize(self, os.close, self._descriptor)
        # This is the lock of HDF5's readers. It keeps its writers out.
        with suppress(OSError):
            fcntl.flock(self._descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        # Some file systems cannot do this for a folder.
        with suppress(OSError):
            flush_to_disk(os.path.dirname(os.path.realpath(path)))
        self._superblock = self.read(0, _FIXED_BYTES)
        if self._superblock[8:11] != bytes([2, 8, 8]):
            raise OutputError(f"{path}: another program has replaced the file; choose another name")
        self._end = os.fstat(self._descriptor).st_size

    def allocate(self, size: int) -> int:
        """The address of `size` new bytes, which are zeros until they are written."""
        address = self._end + -self._end % 8
        self._end = address + size
        return address

    def write(self, address: int, data: Any) -> None:
        """Write contiguous bytes, where no reader of the last commit looks."""
        rest = memoryview(data).cast("B")
        while rest:
            count = os.pwrite(self._descriptor, rest, address)
            address, rest = address + count, rest[count:]

    def append(self, data: bytes, size: int = 0) -> int:
        """Write `data` at the start of at least `size` new bytes, and return their address."""
        address = self.allocate(max(size, len(data)))
        self.write(address, data)
        return address

    def read(self, address: int, size: int) -> bytes:
        """Bytes that have been allocated."""
        return os.pread(self._descriptor, size, address).ljust(size, b"\0")

    def commit(self, root_header: bytes) -> None:
        """Make a new root group, and all that it leads to, the content of the file."""
        root = self.append(root_header)
        os.fsync(self._descriptor)
        self.write(0, with_checksum(self._superblock + struct.pack("<2Q", self._end, root)))
        os.fsync(self._descriptor)
        if not os.fstat(self._descriptor).st_nlink:
            raise OutputError(
                f"{self._path}: the file has been removed or replaced since it was opened; give "
                "each series a file of its own"
            )
