"""A new HDF5 file that one rank encodes itself. Nothing here is collective.

The HDF5 library is slow to make a group, a dataset or an attribute, and a part of a mesh has
hundreds of those. This module writes them with `encoding` instead, under a superblock of version 0.
The library reads such a file, and adds to it, like one of its own.
"""

import math
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np

from parmesh.arrays import Array, chunks
from parmesh.formats.hdf5 import sink
from parmesh.formats.hdf5.encoding import UNDEFINED, Object, contiguous
from parmesh.formats.hdf5.sink import Attributes, Sink, by_component
from parmesh.formats.output import failure_reported
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.ranges import Ranges

# Readers search compact links one by one, so a larger group is better made by the library.
MOST_MEMBERS = 500

_SUPERBLOCK = struct.Struct("<8s8B2HI4Q2Q24x")


class DirectSink(Sink):
    """A sink for one rank, with `group`, `constant` and `array`. Values are written at once."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(Communicator.serial(), None, None, "")
        self._output, self._objects = file, {b"": Object()}
        self._end = file.write(bytes(_SUPERBLOCK.size))

    def group(
        self, path: bytes, attributes: Attributes | None = None, *, ordered: bool = False
    ) -> None:
        found = self._objects.get(path.removesuffix(b"/"))
        (found or self._add(path, Object(ordered=ordered))).annotate(attributes)

    def constant(self, path: bytes, values: Array, attributes: Attributes | None = None) -> None:
        self._declare(path, values.dtype, values.size, attributes)
        plain = values.ndim == 1
        self._output.write((values if plain else by_component(values, padding=0)).tobytes())

    def array(
        self,
        path: bytes,
        ranges: Ranges,
        rows: Array,
        attributes: Attributes | None = None,
        convert: Callable[[Array], Array] = np.asarray,
        padding: int = ord(" "),
    ) -> None:
        nothing, start, total = convert(rows[:0]), self._end, len(rows)
        width = math.prod(nothing.shape[1:])
        self._declare(path, nothing.dtype, total * width, attributes)
        size = max(1, sink.PIECE_BYTES // (width * nothing.itemsize))
        if total <= size:
            self._output.write(by_component(convert(rows), padding).data)
            return
        for piece in chunks(total, size):
            for component, values in enumerate(by_component(convert(rows[piece]), padding)):
                self._output.seek(start + (component * total + piece.start) * values[0].nbytes)
                self._output.write(values.data)

    def _add(self, path: bytes, new: Object) -> Object:
        parent, _, name = path.rpartition(b"/")
        if self._objects.setdefault(path, new) is not new:
            raise ValueError(f"{path!r} is written twice")
        self._objects[parent].members.append((name, new))
        return new

    def _declare(
        self, path: bytes, dtype: np.dtype[Any], length: int, attributes: Attributes | None
    ) -> None:
        """Add a dataset whose values are the next bytes of the file."""
        self._add(path, contiguous(dtype, length, self._end)).annotate(attributes)
        self._end += length * dtype.itemsize

    def finish(self) -> None:
        """Write the object headers, each after those of its members, and then the superblock."""
        headers = [bytes(-self._end % 8)]
        root = end = self._end + len(headers[0])
        for each in reversed(self._objects.values()):
            headers.append(each.header())
            each.address, root, end = end.to_bytes(8, "little"), end, end + len(headers[-1])
        self._output.write(b"".join(headers))
        self._output.seek(0)
        # Addresses and lengths have 8 bytes, and B-trees the library's default ranks.
        start = b"\x89HDF\r\n\x1a\n", 0, 0, 0, 0, 0, 8, 8, 0, 4, 16, 0
        self._output.write(_SUPERBLOCK.pack(*start, 0, UNDEFINED, end, UNDEFINED, 0, root))


@contextmanager
def direct_sink(temporary: str, path: str) -> Iterator[Sink]:
    """Write the file `temporary` from its start; errors call it `path`."""
    with failure_reported(path), open(temporary, "wb", buffering=1 << 18) as file:
        direct = DirectSink(file)
        yield direct
        direct.finish()
