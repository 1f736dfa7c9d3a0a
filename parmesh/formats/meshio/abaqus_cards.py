"""The keywords of an Abaqus input file with their data lines, and its element types."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from parmesh.errors import InputError
from parmesh.formats.text.stream import decode, fault

# A pattern for the start of a type's name, meshio's name for its shape, and its count of nodes.
# Where the pattern has a group, that is the count.
_PLANE = r"(?:CPS|CPEG?|CG?AX|[AD]C(?:2D|AX)|COH(?:2D|AX)|(?:SF)?M3D|R3D|D?S|STRI)"
_SOLID = r"(?:[AD]?C3D|COH3D|GK3D|SC|CSS)"
_TYPES = (
    (_SOLID + "(4|10)", "tetra", 0),
    (_SOLID + "(6|15)", "wedge", 0),
    (_SOLID + "(5|13)", "pyramid", 0),
    (_SOLID + "(8|20)", "hexahedron", 0),
    (_PLANE + "(3|6)", "triangle", 0),
    (_PLANE + "([489])", "quad", 0),
    (r"(?:T[23]D|DC1D|R2D|RAX|RB[23]D)([23])", "line", 0),
    (r"(?:B|PIPE|ELBOW)[23]2|[SM]AX2", "line", 3),
    (r"(?:B|PIPE|ELBOW)[23][13]|[SM]AX1|(?:SPRING|DASHPOT)[A2]|CONN[23]D2|GAPUNI", "line", 2),
    (r"MASS|ROTARYI|(?:SPRING|DASHPOT)1", "vertex", 1),
)
# By shape, the corners of the sides S1, S2, ...
SIDES = {
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "012 031 132 230",
    "wedge": "012 354 0143 1254 2530",
    "pyramid": "0123 041 142 243 340",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
}


def element_type(name: str) -> tuple[str, int] | None:
    """meshio's name for the shape of an element type, and its count of nodes, if they are known."""
    for pattern, shape, nodes in _TYPES:
        if match := re.match(pattern, name.upper()):
            return shape, nodes or int(match[1])
    return None


@dataclass
class Card:
    """A keyword line and the data lines that follow it."""

    path: str
    line: int
    keyword: str
    # By name in capitals. A parameter with no value has an empty one.
    parameters: dict[str, str]
    lines: list[str] = field(default_factory=list)

    def rows(self) -> Iterator[list[str]]:
        """The items of each data line."""
        return (_items(line.rstrip(", \t")) for line in self.lines)

    def fault(self, cause: str, advice: str = "") -> InputError:
        """An error that names this card."""
        return fault(self.path, self.line, f"*{self.keyword}: {cause}", advice)

    def required(self, parameter: str) -> str:
        """The value of a parameter that must be there."""
        if not self.parameters.get(parameter):
            raise self.fault(f"{parameter}= is missing")
        return self.parameters[parameter]


def _items(line: str) -> list[str]:
    parts = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line) if '"' in line else line.split(",")
    return [part.replace('"', "").strip() for part in parts]


def cards(path: str) -> Iterator[Card]:
    """The cards of a file, with what it includes in their places. Not collective."""
    card = None
    for each in _lines(path, ()):
        if isinstance(each, Card):
            if card:
                yield card
            card = each
        elif card:
            card.lines.append(each)
    if card:
        yield card


def _lines(path: str, outer: tuple[str, ...]) -> Iterator[Card | str]:
    with open(path, "rb") as file:
        text = decode(file.read().removeprefix(b"\xef\xbb\xbf"))
    lines = [line.strip() for line in re.split(r"\r\n?|\n", text)]
    for at, line in enumerate(lines):
        if not line.startswith("*"):
            if line:
                yield line
        elif not line.startswith("**"):
            # A keyword line that ends in a comma goes on, if parameters follow.
            after = at + 1
            while line.endswith(",") and re.match(
                r"(?i)[^*]*=|generate$", "".join(lines[after : after + 1])
            ):
                line, lines[after], after = line + lines[after], "", after + 1
            keyword, *items = _items(line[1:])
            pairs = (item.partition("=") for item in items if item)
            parameters = {name.strip().upper(): value.strip() for name, _, value in pairs}
            card = Card(path, at + 1, " ".join(keyword.upper().split()), parameters)
            if card.keyword != "INCLUDE":
                yield card
            if card.keyword in ("INCLUDE", "NODE", "ELEMENT") and "INPUT" in parameters:
                yield from _included(card, (*outer, path))


def _included(card: Card, outer: tuple[str, ...]) -> Iterator[Card | str]:
    name = card.required("INPUT")
    tries = [os.path.join(os.path.dirname(each), name) for each in (outer[0], card.path)]
    path = next(filter(os.path.isfile, tries), None)
    if path is None:
        raise card.fault(f"there is no file {tries[0]}", "put it there, or correct the name")
    if any(os.path.samefile(path, each) for each in outer):
        raise card.fault(f"{path} includes itself")
    return _lines(path, outer)
