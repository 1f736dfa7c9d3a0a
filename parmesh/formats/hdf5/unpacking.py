"""An HDF5 file that is compressed with gzip. Nothing here is collective."""

import gzip
import os
import tempfile
import weakref
import zlib
from typing import IO

from parmesh.errors import InputError

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PIECE_BYTES = 1 << 20
# A stream that goes on for more than this after the end of the HDF5 data may never end.
_MOST_TRAILING_BYTES = 1 << 26
# No gzip data unpacks to more than this many times its size.
_BEST_RATIO = 1032


class Unpacked:
    """The plain copy of one file, made when first opened and kept as long as this object is.

    The copy has no name, so that not even a kill can leave it behind.
    """

    def __init__(self) -> None:
        self._copy: IO[bytes] | None = None

    def of(self, path: str) -> IO[bytes]:
        """The copy of `path`, which must be the same file at each call."""
        if self._copy is None:
            copy = tempfile.TemporaryFile()  # noqa: SIM115
            try:
                _unpack(path, copy)
            except BaseException:
                copy.close()
                raise
            self._copy, self._close = copy, weakref.finalize(self, copy.close)
        return self._copy

    def close(self) -> None:
        """Free the copy now."""
        if self._copy is not None:
            self._close()
            self._copy = None


def _unpack(path: str, copy: IO[bytes]) -> None:
    end = None
    try:
        with gzip.open(path) as file:
            while piece := file.read(_PIECE_BYTES):
                copy.write(piece)
                copy.flush()
                end = _declared_end(copy) if end is None else end
                if end and end > _BEST_RATIO * os.fstat(file.fileno()).st_size:
                    raise InputError(
                        f"{path}: declares {end} bytes of HDF5 data, more than it can unpack to, "
                        "so the file is damaged or cut short; copy or export it again"
                    )
                if copy.tell() > (end or 0) + _MOST_TRAILING_BYTES + _PIECE_BYTES:
                    raise InputError(
                        f"{path}: the compressed stream goes on far beyond the end of its HDF5 "
                        "data, so the file is damaged; copy or export it again"
                    )
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{path}: cannot be unpacked into {tempfile.gettempdir()} ({error}); gunzip it first"
        ) from None


def _declared_end(copy: IO[bytes]) -> int | None:
    """Where the superblock says that the data ends; None if there is no superblock so far."""
    for start in (0, *(512 << power for power in range(18))):
        block = os.pread(copy.fileno(), 128, start)
        if block.startswith(_SIGNATURE) and len(block) == 128:
            # By version: where the width of an address stands, and where the addresses start.
            width_at, first = {0: (13, 24), 1: (13, 28)}.get(block[8], (9, 12))
            width = block[width_at] if block[width_at] in (2, 4, 8) else 0
            return start + int.from_bytes(block[first + 2 * width :][:width], "little")
    return None
