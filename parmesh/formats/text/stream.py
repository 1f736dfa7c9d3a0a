"""A file as a parser wants it: unpacked, in one encoding, in bounded blocks. Not collective."""

import codecs
import gzip
import os
import re
import stat
import zlib
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from parmesh.errors import InputError
from parmesh.formats.text.unpacking import unpacked

# The usual size of a block: what is worked out from it stays in the cache.
BLOCK_BYTES = 1 << 18
LONGEST_LINE = 1 << 24
# No deflate stream unpacks to more than this many times its size.
_GZIP_RATIO = 1032
_BLANKS = re.compile(rb"\s*")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, ""),
)
# Which of every four bytes are zero in wide text that has no mark.
_ZEROS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}


def fault(path: str, place: int, cause: str, advice: str = "", unit: str = "line") -> InputError:
    """The error for a place in a file: a line from 1, or with `unit` "byte" an offset."""
    return InputError(f"{path}: {unit} {place}: {cause}" + f"; {advice}" * bool(advice))


def decode(raw: bytes) -> str:
    """A name or a title: UTF-8 if it is valid as such, or else Latin-1."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def shown(raw: bytes) -> str:
    """Text from a file, quoted and short enough for a message."""
    text = decode(raw.strip())
    return repr(text if len(text) <= 60 else text[:57] + "...")


@dataclass(frozen=True)
class Block:
    """Whole lines, each with its newline, and the number of the first."""

    path: str
    data: bytes
    line: int

    def fault(self, offset: int, cause: str, advice: str = "") -> InputError:
        """The error for the line that holds a byte of the block."""
        return fault(self.path, self.line + self.data.count(b"\n", 0, offset), cause, advice)


class Restart(NamedTuple):
    """A point from which a file can be read without what comes before it."""

    # In the stream, and in the file. They differ where a mark or line endings were taken out.
    offset: int = 0
    file_offset: int = 0


class Bookmark(NamedTuple):
    """A position in a stream, and the last `Restart` before it."""

    offset: int
    line_number: int
    restart: Restart


_START = Restart()


def _encoding(head: bytes) -> tuple[str, int]:
    """The wide encoding of a text that starts so, if any, and the length of its mark."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name, len(mark)
    lanes = [head[lane:256:4] for lane in range(4)]
    zeros = [lane.count(0) / max(len(lane), 1) for lane in lanes]
    clear = all(share > 0.7 or share < 0.1 for share in zeros)
    a, b, c, d = (share > 0.7 for share in zeros)
    return _ZEROS.get((a, b, c, d), "") if clear else "", 0


def _newlines(data: bytes) -> int:
    if len(data) < 4096:
        return data.count(b"\n")
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == 10))


class Stream:
    """An open file, read from start to end. Make one with `open_stream`."""

    def __init__(
        self,
        path: str,
        chunks: Iterator[bytes],
        most: int,
        binary: bool,
        start: Restart | None = None,
    ) -> None:
        """`start` is where the chunks begin, or None if the file can only be read from its top."""
        self.path, self.binary, self._seekable = path, binary, start is not None
        self._restarts = [start or _START]
        # The number of the last line read, and how many bytes have been read.
        self.line_number = 0
        self.offset, self._file_offset = self._restarts[0]
        self._most, self._file_chunks = most, chunks
        self._buffer, self._at = b"", 0
        self._chunks = self._raw() if binary else self._with_plain_newlines()

    def _raw(self) -> Iterator[bytes]:
        try:
            for chunk in self._file_chunks:
                self._file_offset += len(chunk)
                yield chunk
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(
                f"{self.path}: the gzip data is damaged or stops short ({error}); "
                "copy or compress the file again"
            ) from None
        except OSError as error:
            raise _unreadable(self.path, error) from None

    def _narrow(self) -> Iterator[bytes]:
        chunks = self._raw()
        chunk = next(chunks, b"")
        name, mark = _encoding(chunk) if self._restarts[0] == _START else ("", 0)
        if not name:
            yield chunk[mark:]
            yield from chunks
            return
        self._most, self._seekable = 2 * self._most, False
        decoder = codecs.getincrementaldecoder(name)()
        try:
            yield decoder.decode(chunk[mark:]).encode()
            for chunk in chunks:
                yield decoder.decode(chunk).encode()
            decoder.decode(b"", final=True)
        except UnicodeDecodeError as error:
            raise InputError(
                f"{self.path}: the {name.upper()} text is damaged or stops short "
                f"({error.reason}); save the file again, as UTF-8"
            ) from None

    def _with_plain_newlines(self) -> Iterator[bytes]:
        held, last = b"", b"\n"
        for chunk in self._narrow():
            chunk, held = held + chunk, b""
            if b"\r" in chunk:
                # The newline that these returns belong to may be in the next chunk.
                held = b"\r" * (chunk.endswith(b"\r") + chunk.endswith(b"\r\r"))
                chunk = chunk[: len(chunk) - len(held)].replace(b"\r\r\n", b"\n")
                chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            last = chunk[-1:] or last
            if self._seekable:
                end = self._restarts[-1].offset + len(chunk)
                self._restarts.append(Restart(end, self._file_offset - len(held)))
            yield chunk
        if held or last != b"\n":
            yield b"\n"

    def _fill(self, size: int) -> int:
        """Have `size` bytes ready if the file has them, and say how many are ready."""
        ready = len(self._buffer) - self._at
        if ready < size:
            parts = [self._buffer[self._at :]]
            while ready < size and (chunk := next(self._chunks, None)) is not None:
                parts.append(chunk)
                ready += len(chunk)
            self._buffer, self._at = b"".join(parts), 0
        return ready

    def _line_end(self) -> int:
        """Where in the buffer the next line ends."""
        while (end := self._buffer.find(b"\n", self._at)) < 0:
            ready = len(self._buffer) - self._at
            if ready > LONGEST_LINE:
                cause = f"the next line is over {LONGEST_LINE} bytes long"
                raise self.fault(cause, "check that this is a mesh file")
            if self._fill(2 * ready + 1) == ready:
                return len(self._buffer)
        return end + 1

    def _take(self, end: int) -> bytes:
        data = self._buffer[self._at : end]
        self._at = end
        self.offset += len(data)
        return data

    @property
    def place(self) -> int:
        """The last line read, or in a binary file the offset of the next byte."""
        return self.offset if self.binary else max(self.line_number, 1)

    def bookmark(self) -> Bookmark:
        """The present position, to which a `Cursor` can come back."""
        if self.binary and self._seekable:
            return Bookmark(self.offset, self.line_number, Restart(self.offset, self.offset))
        after = bisect_right(self._restarts, self.offset, key=lambda restart: restart.offset)
        return Bookmark(self.offset, self.line_number, self._restarts[after - 1])

    def fault(self, cause: str, advice: str = "", place: int | None = None) -> InputError:
        """The error for a place, by default the present one."""
        unit = "byte" if self.binary else "line"
        return fault(self.path, self.place if place is None else place, cause, advice, unit)

    def stops_short(self, what: str) -> InputError:
        """The error for a file that ends inside `what`, such as "the nodes"."""
        return self.fault(f"the file stops short in {what}", "copy or export it again")

    def check_count(self, count: int, least_bytes: int, what: str) -> None:
        """Refuse a declared count of `what` that the rest of the file is too small to hold.

        A gzipped file's size is only bounded, so still read in pieces and never allocate by count.
        """
        if count < 0:
            raise self.fault(f"the count of {what} is negative, {count}", "export the mesh again")
        if int(count) * int(least_bytes) > self._most + 1 - self.offset:
            raise self.fault(
                f"{count} {what} are declared, but the file is too small to hold them",
                "it stops short or the count is wrong: copy or export it again",
            )

    def peek(self, size: int) -> bytes:
        """The next `size` bytes, or all that are left, without reading them."""
        self._fill(size)
        return self._buffer[self._at : self._at + size]

    def read(self, size: int, what: str) -> bytes:
        """Exactly `size` bytes, which are part of `what`."""
        if size < 0 or size > self._most + 1 - self.offset or self._fill(size) < size:
            raise self.stops_short(what)
        return self._take(self._at + size)

    def skip(self, size: int, what: str) -> None:
        """Pass over `size` bytes, which are part of `what`."""
        for done in range(0, size, BLOCK_BYTES):
            self.read(min(BLOCK_BYTES, size - done), what)

    def line(self) -> bytes | None:
        """The next line without its ending, or None at the end of the file."""
        data = self._take(self._line_end())
        self.line_number += bool(data)
        return data.rstrip(b"\r\n") if data else None

    def filled_line(self) -> bytes | None:
        """The next line that is not blank, stripped, or None at the end of the file."""
        while (line := self.line()) is not None and not (line := line.strip()):
            self.skip_blank_lines()
        return line

    def skip_blank_lines(self, blank: re.Pattern[bytes] = _BLANKS) -> None:
        """Pass over the next lines that are `blank`, as far as they are in memory."""
        if blanks := blank.match(self._buffer, self._at):
            end = max(self._at, self._buffer.rfind(b"\n", self._at, blanks.end()) + 1)
            self.line_number += _newlines(self._take(end))

    def block(
        self, lines: int | None = None, until: bytes | None = None, size: int = BLOCK_BYTES
    ) -> Block:
        """The next whole lines: about `size` bytes at most, and no more than `lines` lines.

        Blank lines count. The block stops before the first line that holds the text `until`.
        Its data is empty at that line, and at the end of the file.
        """
        size = size if lines is None else min(size, 256 * lines)
        self._fill(size)
        first = self._line_end()
        buffer, at = self._buffer, self._at
        end = max(first, buffer.rfind(b"\n", at, at + size) + 1)
        if until and (found := buffer.find(until, at, end)) >= 0:
            end = max(at, buffer.rfind(b"\n", at, found) + 1)
        if lines is not None and lines < end - at:
            ends = np.flatnonzero(np.frombuffer(buffer, np.uint8, end - at, at) == 10)
            if lines < len(ends):
                end = at + (int(ends[lines - 1]) + 1 if lines else 0)
        block = Block(self.path, self._take(end), self.line_number + 1)
        self.line_number += _newlines(block.data)
        return block

    def blocks(self, until: bytes | None = None) -> Iterator[Block]:
        """Blocks up to the line that holds `until`, which stays unread, or to the file's end."""
        while (block := self.block(until=until)).data:
            yield block

    def unread(self, size: int) -> None:
        """Give back the last `size` bytes, whole lines, of what the last call returned."""
        self._at -= size
        self.offset -= size
        self.line_number -= self._buffer.count(b"\n", self._at, self._at + size)


def _unreadable(path: str, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be read: {error.strerror or error}")


@contextmanager
def open_stream(path: str, binary: bool = False, start: Restart = _START) -> Iterator[Stream]:
    """Open a file, gzipped or not.

    Text comes without a byte-order mark, as UTF-8 if it was UTF-16 or UTF-32, and with a plain
    newline after every line. With `binary` no byte is altered and places are byte offsets; lines
    can still be read. If a file's header says that it is binary, open it again. `start` is the
    restart of a bookmark that was made in the same file, opened in the same way.
    """
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            what = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"{path}: cannot be read: it is {what}; give the path of a mesh file")
        file = open(path, "rb")  # noqa: SIM115
        zipped = file.peek(2).startswith(b"\x1f\x8b")
    except OSError as error:
        raise _unreadable(path, error) from None
    with file:
        if zipped:
            chunks, most = unpacked(path, file, BLOCK_BYTES), status.st_size * _GZIP_RATIO
        else:
            file.seek(start.file_offset)
            chunks, most = iter(partial(file.read, BLOCK_BYTES), b""), status.st_size
        yield Stream(path, chunks, most, binary, None if zipped else start)
