"""Keeping many arrays in bounded memory. Nothing here is collective.

A view has all steps of a cell on one line, but steps are read one at a time.
"""

import math
import mmap
import os
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from parmesh.arrays import Array

# Arrays beyond this many bytes go to a file.
MEMORY_BYTES = 1 << 22


@dataclass(frozen=True)
class Spilled:
    """An array of reals in a file, of which consecutive rows can be read."""

    file: IO[bytes]
    offset: int
    shape: tuple[int, ...]

    def __getitem__(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(self.shape[0])
        row_bytes = 8 * math.prod(self.shape[1:])
        self.file.seek(self.offset + start * row_bytes)
        data = self.file.read((stop - start) * row_bytes)
        return np.frombuffer(data).reshape(stop - start, *self.shape[1:])


Kept = Array | Spilled


class Spool:
    """Arrays: the first in memory, the others in a nameless file. Close it after use."""

    def __init__(self, folder: str) -> None:
        """The file lies in `folder` if this rank can write there: TMPDIR is often in memory."""
        self._folder = folder if os.access(folder, os.W_OK) else None
        self._room = MEMORY_BYTES
        self._file: IO[bytes] | None = None

    def keep(self, values: Array) -> Kept:
        """Something that gives the rows of some reals for a slice, until the spool is closed."""
        values = np.ascontiguousarray(values, np.float64)
        if self._takes(values.nbytes):
            return values
        return Spilled(*self._write([values]), values.shape)

    def table(
        self, pieces: Iterable[Array], shape: tuple[int, int], dtype: np.dtype[Any]
    ) -> Callable[[Array], Array]:
        """A function that takes any rows of a (rows, steps) array, which comes in pieces.

        One step always stays in memory. A large array of several is a mapped file.
        """
        if shape[1] == 1 or self._takes(math.prod(shape) * dtype.itemsize):
            table, start = np.empty(shape, dtype), 0
            for piece in pieces:
                table[start : start + len(piece)] = piece
                start += len(piece)
            return lambda rows: table.take(rows, axis=0)
        file, offset = self._write(pieces)
        mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        stored = np.ndarray(shape, dtype, mapped, offset)

        def take(rows: Array) -> Array:
            found: Array = stored.take(rows, axis=0)
            # The pages that were read would otherwise count as this process's memory.
            mapped.madvise(mmap.MADV_DONTNEED)
            return found

        return take

    def _takes(self, size: int) -> bool:
        """Whether so many more bytes may stay in memory; if so, they are counted."""
        fits = size <= self._room
        self._room -= size * fits
        return fits

    def _write(self, pieces: Iterable[Array]) -> tuple[IO[bytes], int]:
        self._file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        offset = self._file.seek(0, os.SEEK_END)
        self._file.writelines(piece.data for piece in pieces)
        self._file.flush()
        return self._file, offset

    def close(self) -> None:
        """Free the file."""
        if self._file:
            self._file.close()
