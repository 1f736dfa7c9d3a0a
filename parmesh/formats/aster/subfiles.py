"""The structure of an ASTER file: each subfile is a keyword, a header, a body and FINSF.

Nothing here is collective.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from parmesh.errors import InputError
from parmesh.formats.text.numbers import integer
from parmesh.formats.text.stream import BLOCK_BYTES, Block, Stream, decode, shown

COMMENTS = re.compile(rb"(?:\s++|%[^\n]*+)*+")
_FINSF = re.compile(rb"(?<!\S)FINSF(?!\S)")
_COMMENT = re.compile(rb"%[^\n]*")
# Commas, semicolons, and what pasting leaves: no-break spaces and byte-order marks.
_SEPARATORS = (b",", b";", b"\x1a", "\u00a0".encode(), "\ufeff".encode())
# code_aster takes these for blanks too.
_MARKS = b"=():*/&"
# Among coordinates, `1/2` and `3*0.` are refused, rather than read as two numbers.
_MARKS_AMONG_REALS = b"=():"
_LONE_MARKS = re.compile(rb"(?<!\S)[():*/&]++(?!\S)")
_FIRST_WORD = re.compile(rb"[\s%b]*([^\s%b]+)\s*(.*)" % (_MARKS, _MARKS), re.DOTALL)
# `KEY=value`; the value may be quoted, or missing.
_SETTING = re.compile(
    rb"""(?<![^\s(:])([^\s=(:]+)\s*=\s*(?:'([^']*)'|"([^"]*)"|([^\s=]++)(?!\s*=))?""",
)
_KNOWN_KEY = re.compile(rb"NOM|NB?OBJ|NBLIG[ET]|NUM(?:IN|AX)|AUTEUR|DATE|[XYZ]M(?:IN|AX)", re.I)


def uncommented(text: bytes) -> bytes:
    """Remove the comments, and put blanks for commas and for punctuation that stands alone."""
    if b"%" in text:
        text = _COMMENT.sub(b"", text)
    if b"\xa0" in text:
        text = decode(text).encode()
    for separator in _SEPARATORS:
        if separator[:1] in text:
            text = text.replace(separator, b" ")
    if any(mark in text for mark in _MARKS[1:]):
        text = _LONE_MARKS.sub(lambda marks: b" " * len(marks[0]), text)
    return text


def plain(text: bytes, marks: bytes = _MARKS) -> bytes:
    """Remove the comments, and put blanks for everything that separates words."""
    text = uncommented(text)
    if any(mark in text for mark in marks):
        text = text.translate(bytes.maketrans(marks, b" " * len(marks)))
    return text


def first_word(line: bytes) -> tuple[bytes, bytes] | None:
    """Return the first word of a line and what follows it, or None if the line has no word."""
    match = _FIRST_WORD.match(uncommented(line).strip(b"\0"))
    return (match[1], match[2]) if match else None


def _closing(line: bytes) -> tuple[bytes, bytes] | None:
    """If a line closes a subfile, return the words before FINSF or FIN, and which of these it is.

    FIN must stand alone, since it is also a natural name for a node or a group.
    """
    text = uncommented(line)
    upper = plain(text).upper()
    if found := _FINSF.search(upper):
        return b" ".join(text[: found.start()].split()), b"FINSF"
    return (b"", b"FIN") if upper.split() == [b"FIN"] else None


def _closing_line(data: bytes) -> tuple[int, int, bytes, bytes] | None:
    """Find the first line that closes a subfile, and return its start, its end and `_closing`."""
    if b"F" not in data and b"f" not in data:
        return None
    upper, end = data.upper(), 0
    while (found := upper.find(b"FIN", end)) >= 0:
        start, end = data.rfind(b"\n", 0, found) + 1, data.index(b"\n", found) + 1
        if closing := _closing(data[start:end]):
            return start, end, *closing
    return None


@dataclass
class Subfile:
    """A subfile whose first line has just been read."""

    stream: Stream
    keyword: str
    line: int
    # The header's `KEY=value` pairs, with keys in capitals.
    settings: dict[bytes, bytes] = field(default_factory=dict)
    # The other words of the header's lines.
    words: list[bytes] = field(default_factory=list)
    # The first line that NBLIGE makes part of the header though it has no settings.
    skipped_line: int | None = None
    # FINSF or FIN, once it has been read.
    closed_by: bytes = b""

    def next_line(self) -> bytes:
        """Read the next line. It is an error if the file ends here."""
        if (line := self.stream.line()) is None:
            raise self._stops_short()
        return line

    def _stops_short(self) -> InputError:
        return self.stream.fault(
            f"the file stops short in the {self.keyword} of line {self.line}, with no FINSF or FIN",
            "copy it again, or if it is whole end it with FINSF and FIN",
        )

    @property
    def _marks(self) -> bytes:
        return _MARKS_AMONG_REALS if self.keyword.startswith("COOR") else _MARKS

    def _is_setting(self, pair: re.Match[bytes]) -> bool:
        """Tell whether `KEY=value` is a setting, and not two words of data such as `M1=N1`."""
        if _KNOWN_KEY.fullmatch(pair[1]):
            return True
        # Any other key must give a number or a quotation, and must not be a node's name.
        rest = _SETTING.sub(b"", pair.string).strip()
        is_name = not pair[1].replace(b"_", b"").isalpha() or (pair[4] or b"")[:1].isalpha()
        return not (is_name or rest or self.keyword == "COOR_1D")

    def _has_settings(self, text: bytes) -> bool:
        return b"=" in text and any(map(self._is_setting, _SETTING.finditer(text)))

    def _take_settings(self, text: bytes) -> bytes:
        """Record the settings on a line, and return the rest of the line."""

        def take(pair: re.Match[bytes]) -> bytes:
            if not self._is_setting(pair):
                return pair[0]
            # Marks inside a value are kept, but not brackets around it, or a colon after it.
            word = (pair[4] or b"").lstrip(b"(").rstrip(b":")
            value = pair[2] or pair[3] or (word if b"(" in word else word.rstrip(b")"))
            self.settings.setdefault(pair[1].upper(), value.strip())
            return b" "

        return plain(_SETTING.sub(take, text), self._marks)

    def _header_lines(self) -> int:
        """Return the number of lines that NBLIGE declares for the header, comments included."""
        value = self.settings.get(b"NBLIGE", b"1")
        if (count := integer(value)) is None:
            raise self.stream.fault(f"NBLIGE cannot be {shown(value)}", "give a whole number")
        return count

    def read_header(self, rest: bytes) -> None:
        """Read up to the body, given what follows the keyword.

        The header has the lines that NBLIGE counts, and any more that hold settings.
        """
        self._header_line(rest)
        while not self.closed_by:
            before = self.stream.offset
            text = uncommented(self.next_line())
            if self._has_settings(text):
                self._header_line(text, keep=self.stream.line_number >= self._body_line())
            elif not text.strip():
                self.stream.skip_blank_lines()
            elif self.stream.line_number >= self._body_line():
                self.stream.unread(self.stream.offset - before)
                return
            elif _closing(text):
                raise self.stream.fault(
                    f"the {self.keyword} of line {self.line} ends inside its header, for which "
                    f"NBLIGE declares {self._header_lines()} lines",
                    "mend NBLIGE or take it out",
                )
            else:
                self.skipped_line = self.skipped_line or self.stream.line_number

    def _body_line(self) -> int:
        return self.line + self._header_lines()

    def _header_line(self, text: bytes, keep: bool = True) -> None:
        text = self._take_settings(text)
        if (closing := _closing(text)) and closing[1] == b"FINSF":
            text, self.closed_by = closing
        self.words += text.split() * keep

    def body(self) -> Iterator[Block]:
        """Yield blocks of the lines up to FINSF or FIN, after `plain` has cleaned them."""
        # Most subfiles are short, so look a little way ahead at first.
        size = 1 << 10
        while not self.closed_by:
            block = self.stream.block(size=size)
            data, size = block.data, min(4 * size, BLOCK_BYTES)
            if not data:
                raise self._stops_short()
            if closing := _closing_line(data):
                start, end, last, self.closed_by = closing
                self.stream.unread(len(data) - end)
                data = data[:start] + last + b"\n"
            yield Block(block.path, plain(data, self._marks), block.line)
