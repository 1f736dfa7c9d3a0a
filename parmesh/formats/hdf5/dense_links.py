"""The links of a group that may get very many, in HDF5's dense storage. Nothing is collective.

The links lie in a fractal heap. A B-tree of version 2 finds them by the hash of the name, and
another by order of creation. A new link makes new copies of the nodes on its way down, so that the
trees of earlier commits stay whole. Nodes are read back from the file, and none is kept.
"""

import struct
from bisect import bisect_left
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from parmesh.formats.hdf5.commits import CommittedFile
from parmesh.formats.hdf5.encoding import (
    UNDEFINED,
    checksum,
    group_messages,
    link_start,
    with_checksum,
)

# The size of a B-tree's nodes, and what a node takes for its signature, type and checksum.
NODE_BYTES, _NODE_OVERHEAD = 256, 10
# The types of B-trees, and the bytes of the number that starts a record of each.
_BY_NAME, _BY_ORDER = 5, 6
_KEY_BYTES = {_BY_NAME: 4, _BY_ORDER: 8}
# A link's place in the heap, which ends a record: a zero byte, its offset and its length.
_HEAP_ID = struct.Struct("<xIH")
_HEAP_HEADER = struct.Struct("<4sBHHBI12QH2QHHQH")
_BLOCK_START = struct.Struct("<4sBQI")
_FIRST_BLOCK_BYTES, _MOST_LINK_BYTES = 8192, 4096


class _Pointer(NamedTuple):
    """A node's address, its count of records, and the count with all nodes below it."""

    address: int
    own: int
    total: int


def _width(number: int) -> int:
    return (number.bit_length() + 7) // 8


@cache
def _capacity(record_bytes: int, depth: int) -> tuple[int, int, tuple[int, ...]]:
    """The most records in a node, the most in its subtree, and the widths in its pointers."""
    room = NODE_BYTES - _NODE_OVERHEAD
    if not depth:
        return room // record_bytes, room // record_bytes, ()
    below = _capacity(record_bytes, depth - 1)[1]
    widths = 8, _width(room // record_bytes), _width(below) * (depth > 1)
    most = (room - sum(widths)) // (record_bytes + sum(widths))
    return most, (most + 1) * below + most, widths


class _BTree:
    """A B-tree of version 2. `tie` orders the records that start with the same number."""

    def __init__(self, file: CommittedFile, kind: int, tie: Callable[[bytes], bytes]) -> None:
        self._file, self._kind, self._tie = file, kind, tie
        self._size = _KEY_BYTES[kind] + _HEAP_ID.size
        self._root, self._depth = _Pointer(UNDEFINED, 0, 0), 0

    def insert(self, number: int, heap_id: bytes) -> None:
        record = number.to_bytes(_KEY_BYTES[self._kind], "little") + heap_id
        middle, nodes = self._insert(self._root, self._depth, record)
        self._depth += len(middle)
        self._root = self._write(self._depth, middle, nodes) if middle else nodes[0]

    def write_header(self) -> int:
        # A node is split when it is full, and merged when it is two fifths full.
        about = b"BTHD", 0, self._kind, NODE_BYTES, self._size, self._depth, 100, 40
        return self._file.append(with_checksum(struct.pack("<4sBBIHHBBQHQ", *about, *self._root)))

    def _number(self, record: bytes) -> int:
        return int.from_bytes(record[: -_HEAP_ID.size], "little")

    def _insert(self, node: _Pointer, depth: int, new: bytes) -> tuple[list[bytes], list[_Pointer]]:
        """What takes the place of `node`: one node, or a record and the nodes on either side."""
        records, children = self._read(node, depth)
        number = self._number(new)
        at = bisect_left(records, number, key=self._number)
        while (
            at < len(records)
            and self._number(records[at]) == number
            and self._tie(records[at]) < self._tie(new)
        ):
            at += 1
        if depth:
            records[at:at], children[at : at + 1] = self._insert(children[at], depth - 1, new)
        else:
            records.insert(at, new)
        if len(records) <= _capacity(self._size, depth)[0]:
            return [], [self._write(depth, records, children)]
        half = len(records) // 2
        return [records[half]], [
            self._write(depth, records[:half], children[: half + 1]),
            self._write(depth, records[half + 1 :], children[half + 1 :]),
        ]

    def _read(self, node: _Pointer, depth: int) -> tuple[list[bytes], list[_Pointer]]:
        data = self._file.read(node.address, NODE_BYTES) if node.own else b""
        end = 6 + node.own * self._size
        records = [data[at : at + self._size] for at in range(6, end, self._size)]
        widths, children = _capacity(self._size, depth)[2], []
        for _ in range(node.own + 1 if depth else 0):
            numbers = []
            for width in widths:
                numbers.append(int.from_bytes(data[end : end + width], "little"))
                end += width
            children.append(_Pointer(numbers[0], numbers[1], numbers[2] or numbers[1]))
        return records, children

    def _write(self, depth: int, records: list[bytes], children: list[_Pointer]) -> _Pointer:
        widths = _capacity(self._size, depth)[2]
        pieces = [b"BTIN" if depth else b"BTLF", bytes([0, self._kind]), *records]
        for child in children:
            pieces += (n.to_bytes(w, "little") for n, w in zip(child, widths, strict=True) if w)
        address = self._file.append(with_checksum(b"".join(pieces)), NODE_BYTES)
        return _Pointer(address, len(records), len(records) + sum(c.total for c in children))


class DenseLinks:
    """The links of one group, whose names must differ.

    The heap is one direct block without a checksum, so that links can be added behind those that
    readers know. When it is full, it is copied into one of twice the size.
    """

    def __init__(self, file: CommittedFile, *, ordered: bool) -> None:
        self._file, self._ordered, self._count = file, ordered, 0
        self._heap = self._block = self._size = 0
        self._used = _BLOCK_START.size
        self._by_name = _BTree(file, _BY_NAME, self._name)
        self._by_order = _BTree(file, _BY_ORDER, self._name)

    def add(self, name: bytes, address: bytes) -> None:
        """Add a hard link."""
        link = link_start(name, self._count if self._ordered else None) + address
        if self._used + len(link) > self._size:
            self._enlarge()
        self._file.write(self._block + self._used, link)
        heap_id = _HEAP_ID.pack(self._used, len(link))
        self._by_name.insert(checksum(name), heap_id)
        if self._ordered:
            self._by_order.insert(self._count, heap_id)
        self._used += len(link)
        self._count += 1

    def write_messages(self) -> bytes:
        """Write the headers of the trees as they are now, and return the group's messages."""
        by_order = self._by_order.write_header() if self._ordered else UNDEFINED
        addresses = self._heap, self._by_name.write_header(), by_order
        return group_messages(self._count if self._ordered else None, addresses)

    def _name(self, record: bytes) -> bytes:
        offset, length = _HEAP_ID.unpack(record[-_HEAP_ID.size :])
        start = len(link_start(b"", 0 if self._ordered else None))
        return self._file.read(self._block + offset, length)[start:-8]

    def _enlarge(self) -> None:
        """The block names its header, so that is written once: it declares no free space."""
        file, start = self._file, _BLOCK_START.size
        links = file.read(self._block + start, self._used - start)
        self._size = size = max(2 * self._size, _FIRST_BLOCK_BYTES)
        self._heap, self._block = file.allocate(_HEAP_HEADER.size + 4), file.allocate(size)
        header = _HEAP_HEADER.pack(
            b"FRHP", 0, _HEAP_ID.size, 0, 0, _MOST_LINK_BYTES,
            0, UNDEFINED, 0, UNDEFINED,  # There are no huge objects and no free space.
            size, size, 0, self._count + 1, 0, 0, 0, 0,
            4, size, max(size, 1 << 16), 32, 1, self._block, 0,  # The root is a direct block.
        )  # fmt: skip
        file.write(self._heap, with_checksum(header))
        file.write(self._block, _BLOCK_START.pack(b"FHDB", 0, self._heap, 0) + links)
