"""Logical units, the numbers by which code_aster's commands refer to files.

Each process has its own table of units, and nothing here is collective.
"""

import os
from itertools import count
from typing import Any

from parmesh.aster.keywords import Keyword, checked, level, word
from parmesh.errors import OptionError
from parmesh.errors.arguments import path_text, whole_number
from parmesh.parallel.launch import speaks

# Units chosen for the caller start here, clear of those that command files use by habit.
_FIRST_FREE = 100

# The path and the ACCES of each bound unit.
_bound: dict[int, tuple[str, str]] = {}
# The file that each unit has written since it was last bound or freed.
_written: dict[int, str] = {}


def unit(name: str, value: Any) -> int:
    """Check the value of a UNITE keyword."""
    return whole_number(name, value, 1)


def path_of(number: int) -> str:
    """Return the path that DEFI_FICHIER bound to a unit, or else `fort.<number>`."""
    return _bound[number][0] if number in _bound else f"fort.{number}"


def appends(number: int) -> bool:
    """Tell whether a unit has already written to its file, or was bound with ACCES='APPEND'."""
    begun = _written.get(number) == os.path.realpath(path_of(number))
    return begun or (number in _bound and _bound[number][1] == "APPEND")


def note_written(number: int) -> None:
    """Record that a unit has written to its file, so that later output is appended."""
    _written[number] = os.path.realpath(path_of(number))


_SYNTAX = {
    "ACTION": Keyword(word("ASSOCIER", "RESERVER", "LIBERER"), "ASSOCIER"),
    "UNITE": Keyword(unit),
    "FICHIER": Keyword(path_text),
    "TYPE": Keyword(word("ASCII", "BINARY", "BINAIRE", "LIBRE"), "ASCII"),
    "ACCES": Keyword(word("NEW", "APPEND", "OLD"), "NEW"),
    "INFO": Keyword(level(2), 1),
}


def DEFI_FICHIER(**keywords: Any) -> int:
    """Bind a unit to a file, or free it, and return the unit. Call it on every rank.

    Keywords:
        ACTION: 'ASSOCIER' (default) or 'RESERVER' binds the unit; 'LIBERER' frees it.
        UNITE: the unit; by default a free one, or with 'LIBERER' that of FICHIER.
        FICHIER: the path; by default `fort.<UNITE>`. Nothing is opened yet.
        TYPE: 'ASCII' (default), 'BINARY' or 'LIBRE'; the file's format decides in the end.
        ACCES: 'NEW' (default), 'APPEND' or 'OLD'; with 'RESERVER' it is always 'APPEND'.
        INFO: 2 prints the bound units.
    """
    given = checked("DEFI_FICHIER", keywords, _SYNTAX)
    number: int | None = given["UNITE"]
    path: str | None = given["FICHIER"]
    if number is None and path is None:
        raise OptionError("DEFI_FICHIER needs the keyword UNITE or FICHIER")
    if given["ACTION"] == "LIBERER":
        number = number or _unit_of(str(path))
        _bound.pop(number, None)
    else:
        number = number or next(free for free in count(_FIRST_FREE) if free not in _bound)
        access = "APPEND" if given["ACTION"] == "RESERVER" else given["ACCES"]
        _bound[number] = (path or f"fort.{number}", access)
    _written.pop(number, None)
    if given["INFO"] > 1 and speaks():
        for each in sorted(_bound):
            print(f"Unit {each}: {path_of(each)!r}", flush=True)
    return number


def _unit_of(path: str) -> int:
    for number in _bound:
        if os.path.realpath(path_of(number)) == os.path.realpath(path):
            return number
    raise OptionError(f"DEFI_FICHIER: no unit is bound to {path}, so none can be freed")
