"""A dataset that gets more rows, in HDF5's chunked layout. Nothing here is collective.

A B-tree of version 1 finds the chunks. Only its last node of each level ever changes, so only those
are kept in memory, and written anew for a commit. Nodes name no siblings: readers descend.
"""

import math
import struct
from typing import Any

import numpy as np

from parmesh.arrays import Array
from parmesh.formats.hdf5.commits import CommittedFile
from parmesh.formats.hdf5.encoding import UNDEFINED, Object, chunked_messages

# The children of a node, which a file has no say in unless it extends its superblock.
_CHILDREN = 64
# A chunk may not reach 4 GiB.
MOST_CHUNK_BYTES = 1 << 30
_LEAST_CHUNK_BYTES = 1 << 11


class Chunked(Object):
    """A dataset whose `rows` may be raised at any time. Rows that are not written are zeros.

    `shape` is that of the rows that usually come together, which then share no chunk with others
    unless they are few.
    """

    def __init__(self, file: CommittedFile, dtype: np.dtype[Any], shape: tuple[int, ...]) -> None:
        super().__init__(count=4)
        self._file, self._dtype, self._row = file, dtype, shape[1:]
        self._row_bytes = math.prod(self._row) * dtype.itemsize
        usual = max(shape[0], 1)
        size = usual * self._row_bytes
        pieces = -(-size // MOST_CHUNK_BYTES)
        self._chunk_rows = -(-usual // pieces) * max(1, _LEAST_CHUNK_BYTES // size)
        self._chunk_bytes = self._chunk_rows * self._row_bytes
        # A key has the chunk's bytes, its filters, its first row, and zeros for the other axes.
        self._key = struct.Struct(f"<IIQ{8 * len(shape)}x")
        self.rows = self._committed_rows = 0
        # From the leaves up, the first row and the address of each child of the last node.
        self._levels: list[list[tuple[int, int]]] = [[]]
        self._index, self._index_is_stale = UNDEFINED, False

    def write(self, at: int, values: Array) -> None:
        """Write contiguous rows from row `at` on, which may lie in no chunk before the last."""
        while len(values):
            skipped = at % self._chunk_rows
            count = min(len(values), self._chunk_rows - skipped)
            address = self._chunk(at - skipped, is_read=at < self._committed_rows)
            self._file.write(address + skipped * self._row_bytes, values[:count].data)
            at, values = at + count, values[count:]

    def _chunk(self, first: int, *, is_read: bool) -> int:
        """The address of the chunk that starts at a row; of a new copy if readers use the old."""
        leaf = self._levels[0]
        if leaf and first < leaf[-1][0]:
            raise ValueError("the chunks of a dataset must be written in order")
        if not leaf or first > leaf[-1][0]:
            self._add(0, first, self._file.allocate(self._chunk_bytes))
            self._index_is_stale = True
        elif is_read:
            leaf[-1] = first, self._file.append(self._file.read(leaf[-1][1], self._chunk_bytes))
            self._index_is_stale = True
        return self._levels[0][-1][1]

    def _add(self, level: int, first: int, address: int) -> None:
        if level == len(self._levels):
            self._levels.append([])
        # A node above the leaves keeps room for the last node below it.
        if len(children := self._levels[level]) == _CHILDREN - bool(level):
            self._add(level + 1, children[0][0], self._write_node(level, children, first))
            children.clear()
        children.append((first, address))

    def _write_node(self, level: int, children: list[tuple[int, int]], end: int) -> int:
        pieces = [struct.pack("<4sBBH2Q", b"TREE", 1, level, len(children), UNDEFINED, UNDEFINED)]
        for first, address in children:
            pieces += self._key.pack(self._chunk_bytes, 0, first), address.to_bytes(8, "little")
        pieces.append(self._key.pack(0, 0, end))
        size = len(pieces[0]) + _CHILDREN * (self._key.size + 8) + self._key.size
        return self._file.append(b"".join(pieces), size)

    def header(self) -> bytes:
        """Write what has changed in the B-tree, and return the object header for a commit."""
        if self._index_is_stale:
            end = self._levels[0][-1][0] + self._chunk_rows
            below: list[tuple[int, int]] = []
            for level, finished in enumerate(self._levels):
                children = finished + below
                below = [(children[0][0], self._write_node(level, children, end))]
            self._index, self._index_is_stale = below[0][1], False
        self._committed_rows, shape = self.rows, (self.rows, *self._row)
        self.messages = chunked_messages(self._dtype, shape, self._chunk_rows, self._index)
        return super().header()
