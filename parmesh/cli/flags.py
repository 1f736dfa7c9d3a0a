"""Flags that several commands share. Most are made from the options of `parmesh.read`."""

import argparse
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from parmesh.api.options import OPTIONS
from parmesh.errors import OptionError


def _renaming(pairs: Iterable[str]) -> dict[str, str]:
    rename: dict[str, str] = {}
    for pair in pairs:
        old, _, new = pair.rpartition("=")
        if not old or not new or rename.setdefault(old, new) != new:
            raise OptionError(f"--rename cannot be {pair!r}; write OLD=NEW, once for each group")
    return rename


def _weights(pairs: Iterable[str]) -> dict[str, float]:
    weights: dict[str, float] = {}
    for pair in pairs:
        name, _, number = pair.rpartition("=")
        try:
            if not name or (name in weights and weights[name] != float(number)):
                raise ValueError
            weights[name] = float(number)
        except ValueError:
            raise OptionError(
                f"--weight cannot be {pair!r}; write NAME=NUMBER, once for each group or type"
            ) from None
    return weights


def _together(entries: Iterable[str]) -> list[list[str]]:
    return [[name.replace("\\,", ",") for name in re.split(r"(?<!\\),", each)] for each in entries]


# The options whose flags may be repeated: the flag, its value, and what makes the option of those.
_REPEATED: dict[str, tuple[str, str, Callable[[Iterable[str]], object]]] = {
    "rename": ("--rename", "OLD=NEW", _renaming),
    "weights": ("--weight", "NAME=W", _weights),
    "together": ("--together", "A[,B]", _together),
}
# The options that are numbers: their type, and what the help calls them.
_NUMBERS = {"ghost_layers": (int, "N"), "max_name_length": (int, "N"), "flatness": (float, "RATIO")}


def add_options(
    parser: argparse.ArgumentParser,
    title: str,
    names: Iterable[str],
    defaults: Mapping[str, object] | None = None,
) -> Any:
    """Add a titled group with a flag for each of some options, and return the group."""
    group = parser.add_argument_group(title)
    for name in names:
        option, flag = OPTIONS[name], "--" + name.replace("_", "-")
        default = (defaults or {}).get(name, option.default)
        about, how = option.help, dict[str, Any]()
        if name in _REPEATED:
            flag, how["metavar"], _ = _REPEATED[name]
            about, how["action"] = f"{about}; may be repeated", "append"
        elif default is True:
            flag, about, how["action"] = f"--no-{flag[2:]}", f"do not {about}", "store_false"
        elif default is False:
            how["action"] = "store_true"
        else:
            about += f" (default: {default})" * (default is not None)
            if option.choices:
                how = {"type": str.lower, "choices": option.choices}
            elif name in _NUMBERS:
                how["type"], how["metavar"] = _NUMBERS[name]
        group.add_argument(flag, dest=name, default=default, help=about, **how)
    return group


def add_input_flags(parser: argparse.ArgumentParser) -> None:
    """Flags on how to read a file and check its mesh, and `--strict`."""
    names = "format", "name", "io", "rename", "max_name_length", "unnamed_groups", "color_groups"
    add_options(parser, "reading", names)
    add_options(parser, "checks", ("check", "flatness")).add_argument(
        "--strict", action="store_true", help="exit with status 3 if there is any alarm"
    )


def read_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `parmesh.read` that the command's flags set."""
    given = {n: v for n, v in vars(arguments).items() if n in OPTIONS and v is not None}
    return given | {name: _REPEATED[name][2](given[name]) for name in given.keys() & _REPEATED}


def add_output(parser: argparse.ArgumentParser, metavar: str, about: str) -> None:
    """The output, which follows `-o` or else the input. See `require_one_output`."""
    # With nargs="?", argparse would not take it after a flag.
    parser.add_argument("second", metavar=f"[{metavar}]", help=about).required = False
    parser.add_argument(
        "-o", "--output", metavar=metavar, help=f"{about}, in place of giving it after the input"
    )


def require_one_output(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    """Require one output of a command that has called `add_output`."""
    if "second" not in arguments:
        return
    given = [path for path in (arguments.second, arguments.output) if path is not None]
    if not given:
        parser.error("the output is required: give it after the input, or with -o/--output")
    if len(given) > 1:
        parser.error(f"two outputs are given, {given[0]!r} and {given[1]!r}; give one")
    arguments.output = given[0]
