"""The text form of a save file. Not collective."""

import re

from parmesh.formats.gibi.source import (
    FIRST_RECORD,
    LAST_RECORD,
    PILE_RECORD,
    RUN,
    SAVE_AGAIN,
    Pile,
    Source,
)
from parmesh.formats.text.fortran import ListFormat, Rows
from parmesh.formats.text.stream import Stream, decode, shown

_RECORD_START = b"ENREGISTREMENT"
_RECORD = re.compile(rb"ENREGISTREMENT\s+DE\s+TYPE\s*(\d{1,4})")
_LEVEL = re.compile(rb"NIVEAU\s*(\d{1,4})\s*NIVEAU\s+ERREUR\s*(-?\d{1,4})\s*DIMENSION\s*(\d{1,4})")
_PILE = re.compile(
    rb"PILE\s+NUMERO\s*(\d{1,4})\s*NBRE\s+OBJETS\s+NOMMES\s*(\d{1,18})"
    rb"\s*NBRE\s+OBJETS?\s*(\d{1,18})"
)
_LENGTH = re.compile(rb"(\d{1,18})$")
_REALS = ListFormat(3, 22, _RECORD_START, real=True)
_INTEGERS = ListFormat(10, 8, _RECORD_START)
# Up to this level, integers are narrower.
_LAST_NARROW_LEVEL, _NARROW_INTEGERS = 3, ListFormat(16, 5, _RECORD_START)
# Names to a line and the width of each one's field, then the same from the level of long names on.
_NAMES, _FIRST_LONG_LEVEL, _LONG_NAMES = (8, 9), 22, (3, 25)


def _next_record(stream: Stream) -> int | None:
    """Skip to the next record and return its type, or return None at the end of the file."""
    while True:
        for _ in stream.blocks(until=_RECORD_START):
            pass
        if (line := stream.filled_line()) is None:
            return None
        if match := _RECORD.fullmatch(line):
            return int(match[1])


def _numbers(stream: Stream, pattern: re.Pattern[bytes], what: str) -> list[int]:
    line = stream.filled_line()
    if line is None or not stream.peek(1):
        raise stream.stops_short(what)
    if not (match := pattern.match(line)):
        raise stream.fault(f"{shown(line)} is not {what}", SAVE_AGAIN)
    return [int(group) for group in match.groups()]


class TextSource(Source):
    """A file saved with SAUV FORMAT."""

    def __init__(self, stream: Stream) -> None:
        if _next_record(stream) != FIRST_RECORD:
            raise stream.fault("the file does not start with a record of type 4", SAVE_AGAIN)
        level, error_level, dimension = _numbers(stream, _LEVEL, "the line of level and dimension")
        super().__init__(stream, level, error_level, dimension)
        self._integers = _NARROW_INTEGERS if level <= _LAST_NARROW_LEVEL else _INTEGERS
        self._name_format = _LONG_NAMES if level >= _FIRST_LONG_LEVEL else _NAMES

    def next_pile(self) -> Pile | None:
        while (record := _next_record(self.stream)) != PILE_RECORD:
            if record is None:
                raise self.stream.stops_short("its piles, before the record of type 5")
            if record == LAST_RECORD:
                return None
        return Pile(*_numbers(self.stream, _PILE, "the head of a pile"))

    def has_another_save(self) -> bool:
        return _next_record(self.stream) is not None

    def _line(self, what: str) -> bytes:
        while not (line := self.stream.line() or b"").strip() or not self.stream.peek(1):
            if not self.stream.peek(1):
                raise self.stream.stops_short(what)
        return line.rstrip()

    def names(self, count: int) -> list[bytes]:
        self.stream.check_count(count, 2, "names")
        names: list[bytes] = []
        per_line, width = self._name_format
        while len(names) < count:
            line, most = self._line("the names"), min(count - len(names), per_line)
            words = line.split()
            if len(words) > most:
                words = _fixed_names(line, most, width)
                words = words or _fixed_names(_as_latin1(line), most, width)
            if not words or _RECORD_START in line:
                cause = f"{count} names are declared, but {shown(line)} does not fit them"
                raise self.stream.fault(cause, SAVE_AGAIN)
            names += words
        return names

    def run(self, length: int) -> bytes:
        line = self._line("the words")
        line = _as_latin1(line) if len(line) > RUN + 1 else line
        return line.ljust(RUN + 1)[RUN + 1 - length : RUN + 1]

    def packed_length(self, what: str) -> int:
        return _numbers(self.stream, _LENGTH, f"the length of the packed {what}")[0]

    def stored(self, count: int, columns: int, what: str, real: bool = False) -> Rows:
        return (_REALS if real else self._integers).rows(self.stream, count, columns, what)


def _as_latin1(line: bytes) -> bytes:
    """Return a line with one byte for each character, even if an editor has made it UTF-8."""
    return decode(line).encode("latin-1", "replace")


def _fixed_names(line: bytes, count: int, width: int) -> list[bytes]:
    """Read names that may hold blanks from `count` fixed fields. Return none if they do not fit."""
    fields = [line[at : at + width] for at in range(0, len(line), width)]
    fits = len(fields) == count and all(field.startswith(b" ") for field in fields)
    return [field.strip() for field in fields] if fits else []
