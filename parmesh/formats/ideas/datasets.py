"""The datasets of a universal file: a line `-1`, a number, records, a line `-1`. Not collective."""

import re
from collections.abc import Callable, Generator, Iterator
from typing import TypeVar

import numpy as np

from parmesh.arrays import Array
from parmesh.formats.text.numbers import Tokens
from parmesh.formats.text.stream import BLOCK_BYTES, Block, Stream, shown

DELIMITER = b"-1"
_DELIMITER_END = re.compile(rb"-1[ \t]*\n")
# A delimiter has four blanks before it, and a lone -1 in a record eight.
_WIDEST_INDENT = 7
_BINARY_END = re.compile(rb"    -1[ \t\n]")
_NUMBER = re.compile(rb"([0-9]{1,6})([bB]?)(?:\s|%|$)")

T = TypeVar("T")
# Yields the pieces of a block's whole records, and returns the lines that are left.
RecordParser = Callable[[Block], Generator[T, None, Block]]


def dataset_numbers(stream: Stream, alarms: list[str]) -> Iterator[tuple[int, bool]]:
    """Each dataset's number, and whether it is binary.

    A binary one is passed over. The caller must read the records of any other to their end.

    One delimiter between two datasets is enough, as it is for code_aster.
    """
    opened = started = False
    stray = 0
    while (line := stream.filled_line()) is not None:
        match = _NUMBER.match(line)
        if line == DELIMITER:
            opened = True
        elif match and (opened or started):
            opened, started = False, True
            if match[2]:
                _skip_binary(stream, int(match[1]))
            yield int(match[1]), bool(match[2])
        elif opened:
            cause = f"a dataset starts with {shown(line)} instead of its number"
            raise stream.fault(cause, "mend it, or export again")
        elif started and line != b"\x1a" and line[:1] not in b"%#":
            stray = stray or stream.place
    if stray:
        alarms.append(f"line {stray}: text that stands outside any dataset is ignored")
    if opened:
        alarms.append(
            f"line {stream.place}: the last -1 opens a dataset that is not there; "
            "check that the file does not stop short"
        )


def _skip_binary(stream: Stream, number: int) -> None:
    """Look for the end, since the stream may have altered what looks like line endings."""
    size, match = 1 << 12, None
    while not match:
        data = stream.peek(size)
        match = _BINARY_END.search(data)
        if not match and len(data) < size:
            raise stream.stops_short(f"dataset {number}b")
        passed = stream.read(match.end() if match else size - 8, f"dataset {number}b")
        stream.line_number += passed.count(b"\n")
        size = min(2 * size, BLOCK_BYTES)


def _delimiter(data: bytes) -> tuple[int, int] | None:
    """Where the first delimiter line starts and ends."""
    if (dash := data.find(b"-")) >= 0:
        for match in _DELIMITER_END.finditer(data, dash):
            start = data.rfind(b"\n", 0, match.start()) + 1
            if match.start() - start <= _WIDEST_INDENT and not data[start : match.start()].strip():
                return start, match.end()
    return None


def dataset_blocks(stream: Stream, number: int) -> Iterator[Block]:
    """The rest of a dataset. Its closing delimiter is read but left out."""
    size = 1 << 12
    while True:
        block = stream.block(size=size)
        if found := _delimiter(block.data):
            stream.unread(len(block.data) - found[1])
            yield Block(block.path, block.data[: found[0]], block.line)
            return
        if not stream.peek(1):
            raise stream.stops_short(f"dataset {number}")
        yield block
        size = min(4 * size, BLOCK_BYTES)


def skip_dataset(stream: Stream, number: int) -> bool:
    """Pass over the rest of a dataset, and say whether that holds anything."""
    return sum(bool(block.data.strip()) for block in dataset_blocks(stream, number)) > 0


def dataset_lines(stream: Stream, number: int) -> Iterator[tuple[int, bytes]]:
    """The number and stripped text of each line of a dataset that is not blank."""
    for block in dataset_blocks(stream, number):
        for at, line in enumerate(block.data.split(b"\n"), block.line):
            if line := line.strip():
                yield at, line


def dataset_records(stream: Stream, number: int, parse: RecordParser[T]) -> Iterator[T]:
    """The pieces of a dataset whose records run over several lines, and so over blocks."""
    rest = Block(stream.path, b"", 0)
    for block in dataset_blocks(stream, number):
        if rest.data:
            block = Block(block.path, rest.data + block.data, rest.line)
        rest = yield from parse(block)
    if rest.data:
        raise rest.fault(0, f"dataset {number} ends inside this record", "export the file again")


def rest_from(tokens: Tokens, word: int) -> Block:
    """A block's lines from the one that a word starts; none if that is past the last word."""
    block = tokens.block
    if word == len(tokens):
        return Block(block.path, b"", 0)
    start = block.data.rfind(b"\n", 0, int(tokens.starts[word])) + 1
    line = int(np.searchsorted(tokens.line_starts, word, side="right")) - 1
    return Block(block.path, block.data[start:], block.line + line)


def filled_lines(tokens: Tokens) -> tuple[Array, Array]:
    """Each filled line's first word, followed by the count of words; and each one's number."""
    filled = np.flatnonzero(tokens.per_line())
    return np.append(tokens.line_starts[filled], len(tokens)), filled + tokens.block.line
