"""Unpacking a gzipped file, up to a limit that no mesh reaches. Nothing here is collective."""

import gzip
from collections.abc import Iterator
from io import BufferedIOBase

from parmesh.errors import InputError

# A file may unpack to this many times its size, and this many bytes more. Meshes pack by 3 to 30.
MOST_RATIO, SPARE_BYTES = 100, 128 << 20
# The spare bytes after which the rest of a file is measured before any more of it is parsed.
_SUSPECT_BYTES = 1 << 20


def unpacked(path: str, file: BufferedIOBase, size: int) -> Iterator[bytes]:
    """The data of an open gzipped file, `size` bytes at a time.

    Parsing may be a thousand times slower than unpacking, so a file that packs suspiciously well
    is first unpacked for nothing but its size.
    """
    measured = False
    for chunk, excess in _chunks(file, size):
        if excess > _SUSPECT_BYTES and not measured:
            _measure(path, size)
            measured = True
        yield chunk


def _chunks(file: BufferedIOBase, size: int) -> Iterator[tuple[bytes, int]]:
    """Each chunk, and by how many bytes the data so far exceeds `MOST_RATIO`."""
    total = 0
    with gzip.GzipFile(fileobj=file) as data:
        while chunk := data.read(size):
            total += len(chunk)
            yield chunk, total - MOST_RATIO * file.tell()


def _measure(path: str, size: int) -> None:
    with open(path, "rb") as file:
        if any(excess > SPARE_BYTES for _, excess in _chunks(file, size)):
            raise InputError(
                f"{path}: the gzip data unpacks to more than the limit, which is {MOST_RATIO} "
                f"times its size plus {SPARE_BYTES >> 20} MiB; if it does hold a mesh, gunzip it "
                "first"
            )
