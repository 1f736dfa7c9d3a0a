"""A new HDF5 file that one rank encodes itself. Nothing here is collective.

The HDF5 library is slow to make a group, a dataset or an attribute, and a part of a mesh
has hundreds of those. This module writes the few structures that a part needs, as the HDF5
File Format Specification gives them: a superblock of version 0, object headers of version 1, which
have no checksums, groups with compact storage of their links, and contiguous datasets. The
library reads such a file, and adds to it, like one of its own.
"""

import math
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any, BinaryIO

import numpy as np

from parmesh.arrays import Array, chunks
from parmesh.formats.hdf5 import sink
from parmesh.formats.hdf5.sink import Attributes, Sink, as_stored, by_component, stored_type
from parmesh.formats.output import failure_reported
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.ranges import Ranges

# Readers search compact links one by one, so a larger group is better made by the library.
MOST_MEMBERS = 500

_DATASPACE, _LINK_INFO, _DATATYPE, _FILL_VALUE, _LINK = 0x1, 0x2, 0x3, 0x5, 0x6
_LAYOUT, _GROUP_INFO, _ATTRIBUTE = 0x8, 0xA, 0xC
_UNDEFINED = 2**64 - 1
_SUPERBLOCK = struct.Struct("<8s8B2HI4Q2Q24x")
_HEADER = struct.Struct("<BxHII4x")
# Whole messages: the dataspace of one dimension, and the contiguous layout of version 3.
_EXTENT = struct.Struct("<HH4xBB6xQHH4xBBQQ6x")


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 8)


def _message(kind: int, body: bytes) -> bytes:
    body = _padded(body)
    return struct.pack("<HH4x", kind, len(body)) + body


def _encoded(datatype: Any) -> bytes:
    """The body of a datatype's message, before which `H5Tencode` puts two bytes."""
    return bytes(datatype.encode()[2:])


@cache
def _dataset_messages(dtype: np.dtype[Any]) -> bytes:
    # Space is allocated late, and never filled.
    fill = _message(_FILL_VALUE, struct.pack("<4BI", 2, 2, 1, 1, 0))
    return _message(_DATATYPE, _encoded(stored_type(dtype))) + fill


@lru_cache(1024)
def _group_messages(ordered_links: int | None) -> bytes:
    if ordered_links is None:
        info = struct.pack("<BB2Q", 0, 0, _UNDEFINED, _UNDEFINED)
    else:
        # The order of creation is tracked and indexed.
        info = struct.pack("<BB4Q", 0, 3, ordered_links, _UNDEFINED, _UNDEFINED, _UNDEFINED)
    return _message(_LINK_INFO, info) + _message(_GROUP_INFO, bytes(2))


@lru_cache(4096)
def _link(name: bytes, order: int | None) -> tuple[bytes, bytes]:
    """What stands before and after the address in the message of a hard link."""
    start = struct.pack("<BB", 1, 1) if order is None else struct.pack("<BBQ", 1, 5, order)
    start += struct.pack("<H", len(name)) + name
    whole = _message(_LINK, start + bytes(8))
    return whole[: 8 + len(start)], whole[16 + len(start) :]


def _attribute(name: str, value: Any) -> bytes:
    ((label, stored, datatype, _),) = as_stored({name: value})
    space = struct.pack(f"<BB6x{stored.ndim}Q", 1, stored.ndim, *stored.shape)
    pieces = label + b"\0", _encoded(datatype), space
    start = struct.pack("<Bx3H", 1, *map(len, pieces))
    return _message(_ATTRIBUTE, start + b"".join(map(_padded, pieces)) + stored.tobytes())


_known_attribute: Callable[[str, Any], bytes] = lru_cache(1 << 14, typed=True)(_attribute)


class _Object:
    """A group, or with `messages` a dataset, whose header is still to be written."""

    __slots__ = ("address", "attributes", "members", "messages", "ordered")

    def __init__(self, messages: bytes = b"", *, ordered: bool = False) -> None:
        self.messages, self.ordered, self.address = messages, ordered, b""
        self.attributes: dict[str, bytes] = {}
        self.members: list[tuple[bytes, _Object]] = []

    def annotate(self, attributes: Attributes | None) -> None:
        for name, value in attributes.items() if attributes else ():
            encode = _attribute if isinstance(value, np.ndarray) else _known_attribute
            self.attributes[name] = encode(name, value)

    def header(self) -> bytes:
        """The object header. The members must have their addresses."""
        ordered, count = self.ordered, len(self.members)
        pieces = [self.messages or _group_messages(count if ordered else None)]
        for order, (name, member) in enumerate(self.members):
            before, after = _link(name, order if ordered else None)
            pieces += before, member.address, after
        pieces += self.attributes.values()
        body, count = b"".join(pieces), count + len(self.attributes) + (4 if self.messages else 2)
        return _HEADER.pack(1, count, 1, len(body)) + body


class DirectSink(Sink):
    """A sink for one rank, with `group`, `constant` and `array`. Values are written at once."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(Communicator.serial(), None, None, "")
        self._output, self._objects = file, {b"": _Object()}
        self._end = file.write(bytes(_SUPERBLOCK.size))

    def group(
        self, path: bytes, attributes: Attributes | None = None, *, ordered: bool = False
    ) -> None:
        found = self._objects.get(path.removesuffix(b"/"))
        (found or self._add(path, _Object(ordered=ordered))).annotate(attributes)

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
    ) -> None:
        nothing, start, total = convert(rows[:0]), self._end, len(rows)
        width = math.prod(nothing.shape[1:])
        self._declare(path, nothing.dtype, total * width, attributes)
        size = max(1, sink.PIECE_BYTES // (width * nothing.itemsize))
        if total <= size:
            self._output.write(by_component(convert(rows)).data)
            return
        for piece in chunks(total, size):
            for component, values in enumerate(by_component(convert(rows[piece]))):
                self._output.seek(start + (component * total + piece.start) * values[0].nbytes)
                self._output.write(values.data)

    def _add(self, path: bytes, new: _Object) -> _Object:
        parent, _, name = path.rpartition(b"/")
        if self._objects.setdefault(path, new) is not new:
            raise ValueError(f"{path!r} is written twice")
        self._objects[parent].members.append((name, new))
        return new

    def _declare(
        self, path: bytes, dtype: np.dtype[Any], length: int, attributes: Attributes | None
    ) -> None:
        """Add a dataset whose values are the next bytes of the file."""
        size = length * dtype.itemsize
        address = self._end if size else _UNDEFINED
        extent = _EXTENT.pack(_DATASPACE, 16, 1, 1, length, _LAYOUT, 24, 3, 1, address, size)
        self._add(path, _Object(_dataset_messages(dtype) + extent)).annotate(attributes)
        self._end += size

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
        self._output.write(_SUPERBLOCK.pack(*start, 0, _UNDEFINED, end, _UNDEFINED, 0, root))


@contextmanager
def direct_sink(temporary: str, path: str) -> Iterator[Sink]:
    """Write the file `temporary` from its start; errors call it `path`."""
    with failure_reported(path), open(temporary, "wb", buffering=1 << 18) as file:
        direct = DirectSink(file)
        yield direct
        direct.finish()
