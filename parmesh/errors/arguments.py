"""Checks of arguments, each of which raises `OptionError` or returns the value to use.

Nothing here needs MPI or NumPy, so `--help` can use it.
"""

import os
from collections.abc import Sequence
from numbers import Integral, Real

from parmesh.errors import OptionError, suggestion

PathLike = str | os.PathLike[str]


def word(option: str, value: object, allowed: Sequence[str]) -> str:
    """Return the allowed word that `value` spells, in any letter case."""
    for choice in allowed:
        if isinstance(value, str) and value.lower() == choice.lower():
            return choice
    hint = suggestion(value, filter(str.isidentifier, allowed))
    raise OptionError(f"{option} cannot be {value!r}{hint}; use one of: {', '.join(allowed)}")


def whole_number(option: str, value: object, least: int) -> int:
    """Return `value` as an int. It must be a whole number of `least` or more."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{option} cannot be {value!r}; use a whole number, {least} or more")
    return int(value)


def ratio(option: str, value: object) -> float:
    """Return `value` as a float. It must lie between 0 and 1."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise OptionError(f"{option} cannot be {value!r}; use a number from 0 to 1")
    return float(value)


def path_text(option: str, value: object) -> str:
    """Return `value` as a string. It must be a path."""
    if isinstance(value, str | bytes | os.PathLike):
        text = os.fsdecode(value)
        if text and "\0" not in text:
            return text
    raise OptionError(f"{option} cannot be {value!r}; give the path of a file")
