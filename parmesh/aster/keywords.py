"""Checking the keywords of a command against its syntax. Nothing here is collective.

A check takes a keyword's full name and its value, and returns the value in its plain form.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import isfinite
from numbers import Integral, Real
from typing import Any

import numpy as np

from parmesh.errors import OptionError, arguments, suggestion

Check = Callable[[str, Any], Any]

# How the English manual spells some keywords and words.
_ENGLISH_KEYWORDS = {"UNIT": "UNITE", "INFORMATION": "INFO", "FLAT_TINT": "APLAT"}
_ENGLISH_ANSWERS = {"YES": "OUI", "NOT": "NON", "NO": "NON"}
# code_aster's supervisor and AsterStudy add this to any command.
_IGNORED = "identifier"


def _F(**keywords: Any) -> dict[str, Any]:
    """Group the operands of a factor keyword, as in `VERI_MAIL=_F(APLAT=0.01)`."""
    return keywords


@dataclass(frozen=True)
class Keyword:
    """The check of a keyword's value, and the default that applies if it is absent or None."""

    check: Check
    default: Any = None
    required: bool = False


Syntax = Mapping[str, Keyword]


def checked(where: str, given: Mapping[str, Any], syntax: Syntax) -> dict[str, Any]:
    """Check the given keywords, and return a value for every keyword of `syntax`.

    `where` names the command or the factor keyword in messages.
    """
    values = {}
    for spelling, value in given.items():
        name = _ENGLISH_KEYWORDS.get(spelling, spelling)
        if name == _IGNORED:
            continue
        if name not in syntax:
            hint = suggestion(spelling, syntax)
            raise OptionError(f"{where} has no keyword {spelling}{hint}; use: {', '.join(syntax)}")
        # As in code_aster, a sequence of one value stands for that value.
        if isinstance(value, list | tuple) and len(value) == 1:
            (value,) = value
        if value is None:
            continue
        if name in values:
            raise OptionError(f"{where}: {name} is given twice, in two spellings; keep one")
        values[name] = syntax[name].check(f"{where}: {name}", value)
    for name, keyword in syntax.items():
        if keyword.required and name not in values:
            raise OptionError(f"{where} needs the keyword {name}")
    return {name: values.get(name, keyword.default) for name, keyword in syntax.items()}


def factor(syntax: Syntax) -> Check:
    """Make the check of a factor keyword that takes one `_F(...)`, alone or in a sequence."""

    def check(name: str, value: Any) -> dict[str, Any]:
        occurrences = factors(syntax)(name, value)
        if len(occurrences) != 1:
            raise OptionError(f"{name} takes one _F(...), not {len(occurrences)}")
        first: dict[str, Any] = occurrences[0]
        return first

    return check


def factors(syntax: Syntax) -> Check:
    """Make the check of a factor keyword that takes one `_F(...)` or several, and gives a list."""

    def check(name: str, value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise OptionError(f"{name} cannot be {value!r}; use _F(...) with: {', '.join(syntax)}")
        return checked(name, value, syntax)

    return several(check)


def several(check: Check) -> Check:
    """Make a check that applies `check` to one value or to a sequence, and gives a list."""

    def each(name: str, value: Any) -> list[Any]:
        value = value.tolist() if isinstance(value, np.ndarray) else value
        listed = isinstance(value, Sequence) and not isinstance(value, str | bytes)
        return [check(name, item) for item in (value if listed else [value])]

    return each


def word(*allowed: str) -> Check:
    """Make a check that accepts one of these words, in any letter case."""

    def check(name: str, value: Any) -> str:
        spelt = value.strip() if isinstance(value, str) else value
        if isinstance(spelt, str) and spelt.upper() not in allowed:
            hint = suggestion(spelt, allowed)
            raise OptionError(f"{name} cannot be {spelt!r}{hint}; use one of: {', '.join(allowed)}")
        return arguments.word(name, spelt, allowed)

    return check


def yes_or_no(name: str, value: Any) -> bool:
    """Return True for 'OUI' and False for 'NON'."""
    spelt = _ENGLISH_ANSWERS.get(value.strip().upper(), value) if isinstance(value, str) else value
    return bool(word("OUI", "NON")(name, spelt) == "OUI")


def level(highest: int, lowest: int = 1) -> Check:
    """Make the check of a level of printing, such as that of INFO."""

    def check(name: str, value: Any) -> int:
        allowed = range(lowest, highest + 1)
        if isinstance(value, bool) or not isinstance(value, Integral) or value not in allowed:
            choices = ", ".join(map(str, allowed))
            raise OptionError(f"{name} cannot be {value!r}; use one of: {choices}")
        return int(value)

    return check


def integer(name: str, value: Any) -> int:
    """Accept a whole number."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise OptionError(f"{name} cannot be {value!r}; use a whole number")
    return int(value)


def real(name: str, value: Any) -> float:
    """Accept a finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not isfinite(value):
        raise OptionError(f"{name} cannot be {value!r}; use a number")
    return float(value)


def text(name: str, value: Any) -> str:
    """Accept a name, and return it without the blanks that pad it."""
    if not isinstance(value, str) or not value.strip():
        raise OptionError(f"{name} cannot be {value!r}; give a name as a string")
    return value.rstrip()


def text_or_blank(name: str, value: Any) -> str | None:
    """Accept a name as `text` does, but return None for a blank one."""
    return None if isinstance(value, str) and not value.strip() else text(name, value)


def unused(name: str, value: Any) -> None:
    """Accept any value, for a keyword that code_aster takes and that changes nothing here."""
