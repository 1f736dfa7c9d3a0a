"""Checks of option values. Nothing here needs MPI or NumPy, so `--help` can use it."""

import os
from collections.abc import Sequence
from numbers import Integral, Real

from parmesh.errors import OptionError, suggestion

PathLike = str | os.PathLike[str]

FORMATS = ("med", "aster", "gmsh", "ideas", "gibi")
OUTPUT_FORMATS = ("med", "aster", "gmsh", "vtkhdf")
MSH_VERSIONS = ("2.2", "4.1")
MED_VERSIONS = ("3.3", "4.0")
USUAL_MSH_VERSION, USUAL_MED_VERSION = "4.1", "4.0"
PARTITIONERS = ("sans", "ptscotch", "metis")
EFFORTS = ("normal", "high")
IO_MODES = ("auto", "parallel", "root")


def word(option: str, value: object, allowed: Sequence[str]) -> str:
    """The allowed word that `value` spells, in any letter case."""
    for choice in allowed:
        if isinstance(value, str) and value.lower() == choice.lower():
            return choice
    hint = suggestion(value, filter(str.isidentifier, allowed))
    raise OptionError(f"{option} cannot be {value!r}{hint}; use one of: {', '.join(allowed)}")


def med_version(value: object) -> str:
    """One of `MED_VERSIONS`, from None, a number or a string, which may name a release too."""
    text = USUAL_MED_VERSION if value is None else str(value)
    short, _, release = text.rpartition(".")
    if short in MED_VERSIONS and release.isdecimal():
        return short
    return word("the version of MED", "4.0" if text == "4" else text, MED_VERSIONS)


def whole_number(option: str, value: object, least: int) -> int:
    """`value` as an int, if it is a whole number of `least` or more."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{option} cannot be {value!r}; use a whole number, {least} or more")
    return int(value)


def ratio(option: str, value: object) -> float:
    """`value` as a float, if it lies between 0 and 1."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise OptionError(f"{option} cannot be {value!r}; use a number from 0 to 1")
    return float(value)


def path_text(option: str, value: object) -> str:
    """`value` as a string, if it is a path."""
    if isinstance(value, str | bytes | os.PathLike):
        text = os.fsdecode(value)
        if text and "\0" not in text:
            return text
    raise OptionError(f"{option} cannot be {value!r}; give the path of a file")
