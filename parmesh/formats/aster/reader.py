"""Reading an ASTER text mesh, as code_aster's manual U3.01.00 defines it, into slabs."""

import re
from collections.abc import Iterator
from itertools import chain, dropwhile

from parmesh.errors import suggestion
from parmesh.formats.aster.records import (
    DIMENSIONS,
    KEYWORDS,
    SIDES,
    read_records,
    values_per_record,
)
from parmesh.formats.aster.subfiles import COMMENTS, Subfile, first_word, uncommented
from parmesh.formats.request import Request
from parmesh.formats.text.assemble import assemble
from parmesh.formats.text.numbers import Tokens, real
from parmesh.formats.text.pieces import About, Alarm, GroupName, Members, NotCarried, Piece
from parmesh.formats.text.stream import Block, Stream, decode, open_stream, shown
from parmesh.mesh.cell_types import STANDARD_TYPES
from parmesh.mesh.slab import Slab
from parmesh.parallel.communicator import Communicator

# Subfiles that old converters and debugging leave, and that hold no mesh.
_SKIPPED_SUBFILES = (
    "DEBUG", "DUMP", "GROUP_FA", "MACRO_AR", "MACRO_EL", "MACRO_FA", "MATERIAU", "SYS_COOR",
    "SYS_UNIT",
)  # fmt: skip
_TITLE_SETTING = re.compile(rb"(NOM|NBOBJ|NBLIG[ET]|NUMIN|NUMAX|AUTEUR|DATE)\s*=", re.IGNORECASE)
_GROUP_KEYWORD = re.compile(rb"^[ \t]*(GROUP_NO|GROUP_MA)\s", re.MULTILINE)


def read_slab(comm: Communicator, request: Request) -> Slab:
    """Parse the file on rank 0, and give each rank its slab. It is collective."""
    return assemble(comm, request, "aster", lambda: parse(request.path))


def parse(path: str) -> Iterator[Piece]:
    """Yield the nodes, cells and groups of a file, piece by piece. It is not collective."""
    with open_stream(path) as stream:
        yield from _Parser(stream).pieces()


def _is_record(keyword: str, words: list[bytes]) -> bool:
    """Tell whether the words after a keyword are a node or a cell, rather than column headings."""
    if len(words) != 1 + values_per_record(keyword):
        return False
    if keyword in DIMENSIONS:
        return None not in map(real, words[1:])
    return all(re.search(rb"[0-9]", word) for word in words)


class _Parser:
    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.title: list[str] = []
        # The lines of titles that look like the start of a subfile.
        self.keywords_in_title: list[int] = []
        self.has_nodes = False
        # The line on which each group, by side and name, is defined.
        self.groups: dict[tuple[str, str], int] = {}
        # For the text of each alarm, the lines that it concerns.
        self.alarm_lines: dict[str, list[int]] = {}

    def _add_alarm(self, line: int, alarm: str) -> None:
        self.alarm_lines.setdefault(alarm, []).append(line)

    def _next_words(self) -> tuple[bytes, bytes] | None:
        """Return the first word and the rest of the next line that is not blank or a comment."""
        while (line := self.stream.filled_line()) is not None:
            if words := first_word(line):
                return words
            self.stream.skip_blank_lines(COMMENTS)
        return None

    def pieces(self) -> Iterator[Piece]:
        yield from self._subfiles()
        if not self.has_nodes and self.keywords_in_title:
            cause = "the file defines no nodes, since this keyword is read as text of the TITRE"
            raise self.stream.fault(cause, "put FINSF before it", self.keywords_in_title[0])
        for line in self.keywords_in_title:
            alarm = "a keyword is read as text of the TITRE; is FINSF missing before it?"
            self._add_alarm(line, alarm)
        if self._next_words():
            self._add_alarm(self.stream.place, "what follows FIN is not read")
        yield About("\n".join(self.title))
        for alarm, lines in self.alarm_lines.items():
            yield Alarm(
                f"line {lines[0]}{f' and {len(lines) - 1} more' * (len(lines) > 1)}: {alarm}"
            )

    def _subfiles(self) -> Iterator[Piece]:
        while words := self._next_words():
            keyword = decode(words[0]).upper()
            if keyword == "FIN":
                return
            if keyword != "FINSF":
                subfile = Subfile(self.stream, keyword, self.stream.place)
                yield from self._subfile(subfile, *words)
                if subfile.closed_by == b"FIN":
                    alarm = f"FIN ends a {keyword} that has no FINSF; check that the file is whole"
                    self._add_alarm(self.stream.place, alarm)
                    return
        raise self.stream.fault(
            "the file stops short, with no FIN", "copy it again, or if it is whole end it with FIN"
        )

    def _subfile(self, subfile: Subfile, word: bytes, rest: bytes) -> Iterator[Piece]:
        keyword = subfile.keyword
        if keyword == "TITRE":
            self._title(subfile, rest)
        elif keyword in _SKIPPED_SUBFILES:
            self._add_alarm(subfile.line, f"the subfile {keyword} is not read")
            if sum(bool(block.data.strip()) for block in subfile.body()):
                yield NotCarried(f"the subfile {keyword}")
        elif keyword in KEYWORDS:
            subfile.read_header(rest)
            if subfile.skipped_line:
                self._add_alarm(subfile.skipped_line, "not read, since NBLIGE counts it as header")
            yield from self._group(subfile) if keyword in SIDES else self._records(subfile)
        else:
            raise self.stream.fault(
                f"{shown(word)} is an unknown keyword or cell type{suggestion(keyword, KEYWORDS)}",
                f"a subfile starts with TITRE, {', '.join([*DIMENSIONS, *SIDES])} or one of "
                + ", ".join(STANDARD_TYPES),
            )

    def _title(self, subfile: Subfile, text: bytes) -> None:
        """Note the lines of a title, which are free text: only a first word can close it."""
        lines = [text]
        if text.upper().split()[-1:] == [b"FINSF"]:
            lines, subfile.closed_by = [text.rstrip()[: -len(b"FINSF")]], b"FINSF"
        while not subfile.closed_by:
            text = subfile.next_line().partition(b"%")[0]
            first, *rest = uncommented(text).upper().split() or [b""]
            if first == b"FINSF" or (first == b"FIN" and not rest):
                subfile.closed_by = first
                break
            lines.append(text)
            if decode(first) in KEYWORDS[1:] and (not rest or b"=" in text or b"_" in first):
                self.keywords_in_title.append(self.stream.place)
        if self.keywords_in_title[-1:] == [self.stream.place - 1]:
            self.keywords_in_title.pop()
        filled = (line.strip() for line in lines if line.strip())
        self.title += map(decode, dropwhile(_TITLE_SETTING.match, filled))

    def _records(self, subfile: Subfile) -> Iterator[Piece]:
        words, keyword = subfile.words, subfile.keyword
        self.has_nodes |= keyword in DIMENSIONS
        if _is_record(keyword, words):
            alarm = "a record follows the keyword; code_aster would not read it"
            self._add_alarm(subfile.line, alarm)
            first = Block(self.stream.path, b" ".join(words) + b"\n", subfile.line)
            yield from read_records(keyword, [first], self._add_alarm)
        elif len(words) > 1:
            self._add_alarm(subfile.line, "the words after the keyword are not read")
        yield from read_records(keyword, subfile.body(), self._add_alarm)

    def _group(self, subfile: Subfile) -> Iterator[Piece]:
        side, group, words = SIDES[subfile.keyword], len(self.groups), subfile.words
        name = subfile.settings.get(b"NOM", b"")
        # Converters write INDEFINI where there is no name.
        name = b"" if name == b"INDEFINI" else name
        if not name and len(words) == 2 and words[0] == b"NOM":
            name, words = words[1], []
        head = [Block(self.stream.path, b" ".join(words) + b"\n", subfile.line)] if words else []
        if name and head:
            # code_aster ignores these words, so people put remarks there as well as members.
            yield Members(side, group, Tokens(head.pop()).names(), subfile.line, doubtful=True)
        for block in chain(head, subfile.body()):
            tokens, first = Tokens(block), 0
            if not name and len(tokens):
                name, first = tokens.word(0), 1
            if b"_" in block.data and (found := _GROUP_KEYWORD.search(block.data)):
                cause = f"{decode(found[1])} starts before the {subfile.keyword} above it is closed"
                raise block.fault(found.start(), cause, "put FINSF before it")
            yield Members(side, group, tokens.names(slice(first, None)), tokens.lines[first:])
        if not name:
            raise self.stream.fault(
                f"{subfile.keyword} has no name", "give it one with NOM=", subfile.line
            )
        line = self.groups.setdefault((side, decode(name)), subfile.line)
        if line != subfile.line:
            raise self.stream.fault(
                f"the {side} group {decode(name)} is defined twice, first at line {line}",
                "join the two, or give each its own name",
                subfile.line,
            )
        yield GroupName(side, group, decode(name))
