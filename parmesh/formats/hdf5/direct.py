"""A new HDF5 file that one rank encodes itself. Nothing here is collective.

The HDF5 library is slow to make a group, a dataset or an attribute, and a part of a mesh has
hundreds of those. This module writes them with `encoding` instead, under a superblock of version 0.
The library reads such a file, and adds to it, like one of its own.
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from parmesh.formats.hdf5.encoding import UNDEFINED, Object
from parmesh.formats.hdf5.encoding_sink import EncodingSink
from parmesh.formats.hdf5.sink import Sink
from parmesh.formats.output import failure_reported
from parmesh.parallel.communicator import Communicator

# Readers search compact links one by one, so a larger group is better made by the library.
MOST_MEMBERS = 500

_SUPERBLOCK = struct.Struct("<8s8B2HI4Q2Q24x")


class DirectSink(EncodingSink):
    """A sink for one rank, with `group`, `constant` and `array`. Values are written at once."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(Communicator.serial())
        self._output, self._objects[b""] = file, Object()
        self._end = self._position = file.write(bytes(_SUPERBLOCK.size))

    def _allocate(self, size: int) -> int:
        self._end += size
        return self._end - size

    def _write(self, address: int, data: Any) -> None:
        # A seek would empty the file's buffer.
        if address != self._position:
            self._output.seek(address)
        self._position = address + self._output.write(data)

    def finish(self) -> None:
        """Write the object headers, each after those of its members, and then the superblock."""
        headers = [bytes(-self._end % 8)]
        root = end = self._end + len(headers[0])
        for each in reversed(self._objects.values()):
            headers.append(each.header())
            each.address, root, end = end.to_bytes(8, "little"), end, end + len(headers[-1])
        self._write(self._end, b"".join(headers))
        # Addresses and lengths have 8 bytes, and B-trees the library's default ranks.
        start = b"\x89HDF\r\n\x1a\n", 0, 0, 0, 0, 0, 8, 8, 0, 4, 16, 0
        self._write(0, _SUPERBLOCK.pack(*start, 0, UNDEFINED, end, UNDEFINED, 0, root))


@contextmanager
def direct_sink(temporary: str, path: str) -> Iterator[Sink]:
    """Write the file `temporary` from its start; errors call it `path`."""
    with failure_reported(path), open(temporary, "wb", buffering=1 << 18) as file:
        direct = DirectSink(file)
        yield direct
        direct.finish()
