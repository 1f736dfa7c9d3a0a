"""Groups, datasets and attributes as bytes, without the HDF5 library. Nothing here is collective.

The structures are those of the HDF5 File Format Specification: object headers of version 1, which
have no checksums, and the messages that they hold. Addresses and lengths have 8 bytes.
"""

import struct
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np

from parmesh.arrays import Array
from parmesh.formats.hdf5.sink import Attributes, as_stored, stored_type

UNDEFINED = 2**64 - 1
_DATASPACE, _LINK_INFO, _DATATYPE, _FILL_VALUE, _LINK = 0x1, 0x2, 0x3, 0x5, 0x6
_LAYOUT, _GROUP_INFO, _ATTRIBUTE = 0x8, 0xA, 0xC
_HEADER = struct.Struct("<BxHII4x")
# Whole messages: the dataspace of one dimension, and the contiguous layout of version 3.
_EXTENT = struct.Struct("<HH4xBB6xQHH4xBBQQ6x")
# The addresses of a group's heap and two indexes, when its links stand in its header instead.
_COMPACT = UNDEFINED, UNDEFINED, UNDEFINED


def checksum(data: bytes) -> int:
    """Jenkins's lookup3 hash of at least one byte, which HDF5 uses for checksums and for names."""
    mask = 0xFFFFFFFF
    a = b = c = 0xDEADBEEF + len(data) & mask
    *blocks, last = struct.iter_unpack("<3I", data + bytes(-len(data) % 12))
    for x, y, z in blocks:
        a, b, c = a + x, b + y, c + z & mask
        a = (a - c ^ (c << 4 | c >> 28)) & mask
        c += b
        b = (b - a ^ (a << 6 | a >> 26)) & mask
        a += c
        c = (c - b ^ (b << 8 | b >> 24)) & mask
        b += a
        a = (a - c ^ (c << 16 | c >> 16)) & mask
        c += b
        b = (b - a ^ (a << 19 | a >> 13)) & mask
        a += c
        c = (c - b ^ (b << 4 | b >> 28)) & mask
        b += a
    a, b, c = a + last[0], b + last[1] & mask, c + last[2]
    for bits in (14, 11, 25, 16, 4, 14, 24):
        a, b, c = b, (c ^ b) - (b << bits | b >> 32 - bits) & mask, a
    return int(b)


def with_checksum(data: bytes) -> bytes:
    """A structure followed by its checksum."""
    return data + checksum(data).to_bytes(4, "little")


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 8)


def _message(kind: int, body: bytes) -> bytes:
    body = _padded(body)
    return struct.pack("<HH4x", kind, len(body)) + body


def _encoded(datatype: Any) -> bytes:
    """The body of a datatype's message, before which `H5Tencode` puts two bytes."""
    return bytes(datatype.encode()[2:])


@cache
def _dataset_messages(dtype: np.dtype[Any], *, chunked: bool = False) -> bytes:
    # A contiguous dataset is allocated late and never filled. A missing chunk reads as zeros.
    fill = (3, 2) if chunked else (2, 1)
    return _message(_DATATYPE, _encoded(stored_type(dtype))) + _message(
        _FILL_VALUE, struct.pack("<4BI", 2, *fill, 1, 0)
    )


@lru_cache(1024)
def _compact_group_messages(ordered_links: int | None) -> bytes:
    return group_messages(ordered_links, _COMPACT)


def group_messages(ordered_links: int | None, dense: tuple[int, int, int]) -> bytes:
    """The two messages of a group, given its count of links if it tracks their order of creation.

    `dense` has the addresses of the heap of links, and of their indexes by name and by order.
    """
    if ordered_links is None:
        info = struct.pack("<BB2Q", 0, 0, *dense[:2])
    else:
        info = struct.pack("<BB4Q", 0, 3, ordered_links, *dense)
    return _message(_LINK_INFO, info) + _message(_GROUP_INFO, bytes(2))


def link_start(name: bytes, order: int | None) -> bytes:
    """What stands before the address in a hard link."""
    start = struct.pack("<BB", 1, 1) if order is None else struct.pack("<BBQ", 1, 5, order)
    return start + struct.pack("<H", len(name)) + name


def _link(name: bytes, order: int | None) -> tuple[bytes, bytes]:
    """What stands before and after the address in the message of a hard link."""
    start = link_start(name, order)
    whole = _message(_LINK, start + bytes(8))
    return whole[: 8 + len(start)], whole[16 + len(start) :]


def attribute_message(name: bytes, values: Array, datatype: Any) -> bytes:
    """The message of an attribute whose values are laid out as the HDF5 type says."""
    space = struct.pack(f"<BB6x{values.ndim}Q", 1, values.ndim, *values.shape)
    pieces = name + b"\0", _encoded(datatype), space
    start = struct.pack("<Bx3H", 1, *map(len, pieces))
    return _message(_ATTRIBUTE, start + b"".join(map(_padded, pieces)) + values.tobytes())


def _attribute(name: str, value: Any) -> bytes:
    ((label, stored, datatype, _),) = as_stored({name: value})
    return attribute_message(label, stored, datatype)


_known_link = lru_cache(4096)(_link)
_known_attribute: Callable[[str, Any], bytes] = lru_cache(1 << 14, typed=True)(_attribute)


class Object:
    """A group with its links in its header, or any object whose own `messages` are given."""

    __slots__ = ("address", "attributes", "count", "members", "messages", "ordered")

    def __init__(self, messages: bytes = b"", count: int = 2, *, ordered: bool = False) -> None:
        # `count` is how many messages the object has besides its links and attributes.
        self.messages, self.count, self.ordered, self.address = messages, count, ordered, b""
        self.attributes: dict[str, bytes] = {}
        self.members: list[tuple[bytes, Object]] = []

    def annotate(self, attributes: Attributes | None, *, recurring: bool = True) -> None:
        """Set attributes. The bytes of `recurring` ones are kept for other objects."""
        for name, value in attributes.items() if attributes else ():
            known = recurring and not isinstance(value, np.ndarray)
            self.attributes[name] = (_known_attribute if known else _attribute)(name, value)

    def header(self) -> bytes:
        """The object header. The members must have their addresses."""
        ordered, count = self.ordered, len(self.members)
        pieces = [self.messages or _compact_group_messages(count if ordered else None)]
        for order, (name, member) in enumerate(self.members):
            before, after = _known_link(name, order if ordered else None)
            pieces += before, member.address, after
        pieces += self.attributes.values()
        body, count = b"".join(pieces), count + len(self.attributes) + self.count
        return _HEADER.pack(1, count, 1, len(body)) + body


def contiguous(dtype: np.dtype[Any], length: int, address: int) -> Object:
    """A dataset of one dimension whose values lie at `address`."""
    size = length * dtype.itemsize
    address = address if size else UNDEFINED
    extent = _EXTENT.pack(_DATASPACE, 16, 1, 1, length, _LAYOUT, 24, 3, 1, address, size)
    return Object(_dataset_messages(dtype) + extent, 4)


def chunked_messages(
    dtype: np.dtype[Any], shape: tuple[int, ...], chunk_rows: int, index: int
) -> bytes:
    """The four messages of a dataset that may get more rows, with its B-tree at `index`."""
    rank, row = len(shape), shape[1:]
    space = struct.pack(f"<3B5x{2 * rank}Q", 1, rank, 1, *shape, UNDEFINED, *row)
    layout = struct.pack(
        f"<3BQ{rank + 1}I", 3, 2, rank + 1, index, chunk_rows, *row, dtype.itemsize
    )
    about = _dataset_messages(dtype, chunked=True)
    return about + _message(_DATASPACE, space) + _message(_LAYOUT, layout)
