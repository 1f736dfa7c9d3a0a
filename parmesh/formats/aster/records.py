"""The body of a subfile of nodes or cells, whose records are a name and its values.

Nothing here is collective.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from parmesh.arrays import Array
from parmesh.errors import InputError
from parmesh.formats.text.numbers import Tokens
from parmesh.formats.text.pieces import CellRows, NodeRows, Side
from parmesh.formats.text.stream import LONGEST_LINE, Block, decode, shown
from parmesh.mesh.cell_types import STANDARD_TYPES

DIMENSIONS = {"COOR_1D": 1, "COOR_2D": 2, "COOR_3D": 3}
SIDES: dict[str, Side] = {"GROUP_NO": "node", "GROUP_MA": "cell"}
KEYWORDS = ("TITRE", *DIMENSIONS, *SIDES, *STANDARD_TYPES)

# Fortran's fixed columns leave no blank before a sign. An exponent has no point, which tells the
# two numbers `1.0-2.0` from the one number `1.0-100`.
_TOUCHING = re.compile(rb"(?<=[0-9.])(?=[-+][0-9]*\.)")
# Old compilers print a blank for an exponent's plus sign.
_BLANK_SIGN = re.compile(rb"(?<!\S)([-+]?[0-9]*\.[0-9]*[EeDd]) (?=[0-9])")
# The words that start past column 80, after the end of any that runs over it.
_MARGIN = re.compile(rb"^(.{79}(?:[^\S\n]|\S++))[^\S\n]*+\S.*", re.MULTILINE)


def values_per_record(keyword: str) -> int:
    """Return the number of coordinates or nodes that follow a name under this keyword."""
    return DIMENSIONS.get(keyword) or STANDARD_TYPES[keyword].nodes


def _tokens(keyword: str, block: Block) -> Tokens:
    """Split a block into words, so that each coordinate is exactly one word."""
    tokens = Tokens(block)
    if keyword not in DIMENSIONS:
        return tokens
    text, data = tokens.bytes, block.data
    before = text[np.flatnonzero((text[1:] == ord("-")) | (text[1:] == ord("+")))]
    if ((before >= ord(".")) & (before <= ord("9"))).any():
        data = _TOUCHING.sub(b" ", data)
    last = text[tokens.ends - 1] | 0x20
    if ((last == ord("e")) | (last == ord("d"))).any():
        data = _BLANK_SIGN.sub(rb"\1+", data)
    return tokens if data is block.data else Tokens(replace(block, data=data))


def _overfull_records(tokens: Tokens, width: int) -> Array:
    """Return the index of the first word of each record that ends in the middle of a line."""
    lines = tokens.lines
    return np.flatnonzero(lines[width::width] == lines[width - 1 : -1 : width]) * width


def _wrong_length(keyword: str, tokens: Tokens, first: int) -> InputError:
    """Make the error for the record that starts at word `first` and has the wrong length."""
    name, wanted = tokens.word(first), values_per_record(keyword)
    alone = tokens.line_starts[:-1][tokens.per_line() == 1]
    for at in (*alone[alone < first].tolist(), first):
        if (word := decode(tokens.word(at))).upper() in KEYWORDS:
            cause = f"{word} starts before the {keyword} above it is closed"
            return tokens.fault(at, cause, "put FINSF before it")
    # The record's values end with the line before the one that overfills it, or with its first.
    line_ends = tokens.line_starts[tokens.line_starts > first] - first - 1
    found = int(line_ends[line_ends <= wanted].max(initial=line_ends[0]))
    what, values = ("node", "coordinates") if keyword in DIMENSIONS else ("cell", "nodes")
    return tokens.fault(
        first,
        f"{what} {shown(name)} has {found} {values}, but {keyword} takes {wanted}",
        f"mend it or the keyword, and start each {what} on a new line",
    )


def _rows(keyword: str, tokens: Tokens, count: int) -> NodeRows | CellRows:
    """Convert the first `count` records into nodes or cells."""
    width = 1 + values_per_record(keyword)
    firsts = slice(0, count * width, width)
    places = tokens.lines[firsts].copy()
    if keyword in DIMENSIONS:
        words = np.arange(count * width).reshape(count, width)
        return NodeRows(tokens.names(firsts), tokens.reals(words[:, 1:]), places)
    names = tokens.names(slice(count * width)).reshape(count, width)
    return CellRows(keyword, names[:, 0], names[:, 1:], places)


def read_records(
    keyword: str, blocks: Iterable[Block], note: Callable[[int, str], None]
) -> Iterator[NodeRows | CellRows]:
    """Yield the nodes or cells of consecutive blocks. A record starts a line and may span several.

    Lines are read whole, unless words past column 80 make the records too long. Those words are
    then left out, and `note` is called with the line and the text of an alarm.
    """
    width = 1 + values_per_record(keyword)
    unfinished: Block | None = None
    has_margin = False
    for block in blocks:
        if unfinished:
            block = replace(unfinished, data=unfinished.data + block.data)
        tokens = _tokens(keyword, block)
        wrong = _overfull_records(tokens, width)
        if (has_margin or len(wrong)) and (found := _MARGIN.search(block.data)):
            cut = _tokens(keyword, replace(block, data=_MARGIN.sub(rb"\1", block.data)))
            if not len(_overfull_records(cut, width)):
                if not has_margin:
                    line = block.line + block.data.count(b"\n", 0, found.start())
                    note(line, "words that start past column 80 are not read, as in code_aster")
                tokens, wrong, has_margin = cut, wrong[:0], True
        if len(wrong):
            raise _wrong_length(keyword, tokens, int(wrong[0]))
        count, left = divmod(len(tokens), width)
        if count:
            yield _rows(keyword, tokens, count)
        unfinished = None
        if left:
            data = tokens.block.data
            rest = data[data.rfind(b"\n", 0, tokens.starts[-left]) + 1 :]
            unfinished = Block(block.path, rest, int(tokens.lines[-left]))
            if len(rest) > LONGEST_LINE:
                break
    if unfinished:
        raise _wrong_length(keyword, tokens, len(tokens) - left)
