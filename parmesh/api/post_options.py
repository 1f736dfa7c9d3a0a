"""The options of `write_post`, each with its default, its check and its help.

The library, the command and `parmesh.aster` all take them from here. Nothing here is collective,
or needs MPI or NumPy, so `--help` can use it.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any

from parmesh.api.options import Check, Option
from parmesh.errors import OptionError
from parmesh.errors.arguments import word
from parmesh.fields.info import VARIABLES, as_kind, checked_name
from parmesh.fields.selection import PLACES, USUAL_PRECISION, Selection

# The attribute of a `Step` that each option looks at, and the option's help.
_STEP_OPTIONS = {
    "orders": ("order", "the steps with these order numbers"),
    "times": ("time", "the steps at these times"),
    "frequencies": ("frequency", "the steps at these frequencies"),
    "modes": ("mode", "the steps of these modes"),
    "cases": ("case", "the steps of these load cases"),
    "angles": ("angle", "the steps at these angles"),
    "node_components": ("node_component", "the steps of these static modes"),
}
_VERSIONS = ("1.2", "1.0")


def _several(check: Check, help: str) -> Option:
    """An option that takes one value or several, as a tuple. By default it selects everything."""

    def checked(option: str, value: Any) -> tuple[Any, ...]:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, set | frozenset):
            value = sorted(value, key=str)
        listed = isinstance(value, Iterable) and not isinstance(value, str | bytes)
        values = tuple(check(option, each) for each in (value if listed else [value]))
        if not values:
            raise OptionError(f"{option} cannot be empty; leave it out to select all")
        return values

    return Option(None, checked, help)


def _choice(default: str | None, choices: tuple[str, ...], help: str) -> Option:
    return Option(default, partial(word, allowed=choices), help, choices)


def _precision(option: str, value: Any) -> float:
    if as_kind(option, value, float) < 0:
        raise OptionError(f"{option} cannot be {value!r}; give a number, 0 or more")
    return float(value)


def _cell(option: str, value: Any) -> Any:
    return as_kind(option, value, str if isinstance(value, str) else int)


def _group(option: str, value: Any) -> str:
    if not isinstance(value, str):
        raise OptionError(f"{option} cannot be {value!r}; give the names of groups as strings")
    return value


def _version(option: str, value: Any) -> str:
    text = str(value).strip()
    return word(option, "1.0" if text in ("1", "1.") else text, _VERSIONS)


POST_OPTIONS: dict[str, Option] = {
    "fields": _several(checked_name, "these fields, as DEPL or RESU_DEPL"),
    **{
        name: _several(partial(as_kind, kind=VARIABLES.get(variable, int)), help)
        for name, (variable, help) in _STEP_OPTIONS.items()
    },
    "precision": Option(
        USUAL_PRECISION,
        _precision,
        "how near a step's time, frequency or angle must be to the value given",
    ),
    "criterion": _choice(
        "relative",
        ("relative", "absolute"),
        "whether the precision is relative to the value given, or absolute",
    ),
    "cells": _several(_cell, "these cells, by name or number"),
    "groups": _several(_group, "the cells of these groups"),
    "components": _several(checked_name, "these components"),
    "kind": _choice(
        None,
        ("scalar", *PLACES),
        "scalar makes a view of each component; vector_2d, vector_3d, tensor_2d and tensor_3d "
        "make one view of 2, 3, 4 or 6 components (XX YY ZZ XY XZ YZ); by default DX, DY and DZ "
        "at nodes make a vector, and the others scalars",
    ),
    "part": _choice(
        None, ("real", "imaginary"), "the real or the imaginary part, which complex fields need"
    ),
    "version": Option(
        1.2, _version, "1.2 keeps linear cells whole; 1.0 cuts all into triangles and tetrahedra"
    ),
    "append": Option(
        False, lambda _option, value: bool(value), "add the views to those in the file, if any"
    ),
}
# The options that choose what is written. The others say how.
SELECTING = tuple(name for name in POST_OPTIONS if name not in ("version", "append"))


def checked_option(name: str, value: Any) -> Any:
    """The value to use for one option. None stands for itself where it is the default."""
    option = POST_OPTIONS[name]
    return None if value is None and option.default is None else option.check(name, value)


def make_selection(**given: Any) -> Selection:
    """Check the `SELECTING` options that are given, each alone and then against the others."""
    values = {n: checked_option(n, given.get(n, POST_OPTIONS[n].default)) for n in SELECTING}
    steps = {name: chosen for name in _STEP_OPTIONS if (chosen := values.pop(name)) is not None}
    if len(steps) > 1:
        raise OptionError(f"{' and '.join(steps)} each select steps; give only one of them")
    kind, components = values["kind"], values["components"] or ()
    if kind in PLACES and len(components) != (count := max(PLACES[kind]) + 1):
        order = "X Y Z" if kind.startswith("vector") else "XX YY ZZ XY XZ YZ"
        raise OptionError(
            f"a {kind} view needs {count} `components` (--components, NOM_CMP), not "
            f"{len(components)}; give them in the order {' '.join(order.split()[:count])}"
        )
    by_variable = [(_STEP_OPTIONS[name][0], chosen) for name, chosen in steps.items()]
    relative = values.pop("criterion") == "relative"
    return Selection(steps=by_variable[0] if by_variable else None, relative=relative, **values)
