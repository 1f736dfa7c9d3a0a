"""Flags that several commands share. Each is named after its option of `parmesh.read`."""

import argparse
import re
from collections.abc import Iterable
from typing import Any

from parmesh.errors import OptionError
from parmesh.errors import arguments as options

_READ_OPTIONS = (
    "partitioner", "format", "name", "ghost_layers", "io", "check", "flatness",
    "max_name_length", "unnamed_groups", "color_groups", "abscissa", "effort",
)  # fmt: skip


def add_input_flags(parser: argparse.ArgumentParser) -> None:
    """Flags on how to read a file and check its mesh, and `--strict`."""
    add = parser.add_argument_group("reading").add_argument
    add("--format", type=str.lower, choices=options.FORMATS, help="default: told from the content")
    add("--name", help="the mesh to read from a MED file (default: the first)")
    add(
        "--io",
        type=str.lower,
        choices=options.IO_MODES,
        help="parallel: each rank reads its slices of a MED file; root: only rank 0 touches the "
        "file; auto (default): parallel if all ranks see the file",
    )
    add("--rename", action="append", metavar="OLD=NEW", help="rename a group; may be repeated")
    add("--max-name-length", type=int, metavar="N", help="cut the names of groups to N characters")
    add("--unnamed-groups", action="store_true", help="import Gmsh's unnamed groups as GM<n>")
    add("--color-groups", action="store_true", help="make a group COUL_<n> of each I-DEAS colour")
    add = parser.add_argument_group("checks").add_argument
    add("--no-check", dest="check", action="store_false", help="skip the checks of the mesh")
    add(
        "--flatness",
        type=float,
        metavar="RATIO",
        help="a cell is flat if its shortest edge over its longest is below this (default: 0.001)",
    )
    add("--strict", action="store_true", help="exit with status 3 if there is any alarm")


def add_output(parser: argparse.ArgumentParser, metavar: str, about: str) -> None:
    """The output, which follows `-o` or else the input. `require_one_output` gives it as `output`."""
    # With nargs="?", argparse would not take it after a flag.
    parser.add_argument("second", metavar=f"[{metavar}]", help=about).required = False
    parser.add_argument("-o", "--output", metavar=metavar, help="the same, as a flag")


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


def add_partitioner_flag(parser: argparse.ArgumentParser, default: str) -> None:
    """`--partitioner`."""
    parser.add_argument(
        "--partitioner",
        type=str.lower,
        choices=options.PARTITIONERS,
        default=default,
        help="sans: the whole mesh on every rank; ptscotch or metis: a subdomain per rank, cut "
        f"with METIS (default: {default})",
    )


def add_steering_flags(parser: argparse.ArgumentParser) -> None:
    """Flags that steer the partitioner."""
    add = parser.add_argument_group("steering the partition").add_argument
    add(
        "--weight",
        action="append",
        metavar="NAME=W",
        help="the cost of each cell of a group or type (default: 1); may be repeated",
    )
    add(
        "--together",
        action="append",
        metavar="A[,B]",
        help="give all cells of these groups one owner; may be repeated; write \\, for a comma "
        "in a name",
    )
    add(
        "--effort",
        type=str.lower,
        choices=options.EFFORTS,
        help="high takes several times as long, for a shorter cut (default: normal)",
    )


def add_ghost_flag(parser: argparse.ArgumentParser) -> None:
    """`--ghost-layers`."""
    parser.add_argument(
        "--ghost-layers", type=int, metavar="N", help="layers of ghost cells (default: 1)"
    )


def read_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `parmesh.read` that the command's flags set."""
    given = {name: getattr(arguments, name, None) for name in _READ_OPTIONS}
    rename: dict[str, str] = {}
    for pair in getattr(arguments, "rename", None) or ():
        old, _, new = pair.rpartition("=")
        if not old or not new or rename.setdefault(old, new) != new:
            raise OptionError(f"--rename cannot be {pair!r}; write OLD=NEW, once for each group")
    given["rename"] = rename or None
    given["weights"] = _weights(getattr(arguments, "weight", None) or ()) or None
    given["together"] = [
        [name.replace("\\,", ",") for name in re.split(r"(?<!\\),", entry)]
        for entry in getattr(arguments, "together", None) or ()
    ] or None
    return {name: value for name, value in given.items() if value is not None}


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
