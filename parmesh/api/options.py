"""The options of reading, each with its default, its check and its help.

The library, the command and `parmesh.aster` all take them from here. Nothing here is collective,
or needs MPI or NumPy, so `--help` can use it.
"""

import textwrap
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from math import isfinite
from numbers import Real
from typing import Any, TypeVar

from parmesh.errors import OptionError, suggestion
from parmesh.errors.arguments import ratio, whole_number, word
from parmesh.formats.table import READABLE

Together = Iterable[str | Iterable[str]]
# Given the option's name and a caller's value, the value to use; or it raises `OptionError`.
Check = Callable[[str, Any], Any]
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Option:
    """The definition of one option."""

    default: Any
    check: Check
    help: str
    # The words that it may be, if it is one.
    choices: tuple[str, ...] = ()


def _option(default: Any, check: Check, help: str, choices: tuple[str, ...] = ()) -> Any:
    return field(default=default, metadata={Option: Option(default, check, help, choices)})


def _choice(default: str | None, choices: tuple[str, ...], help: str) -> Any:
    return _option(default, partial(word, allowed=choices), help, choices)


def _switch(default: bool, help: str) -> Any:
    return _option(default, lambda _name, value: bool(value), help)


def _mesh_name(option: str, value: object) -> str:
    if not isinstance(value, str):
        raise OptionError(f"{option} cannot be {value!r}; give the name of a mesh as a string")
    return value


def _renaming(option: str, value: object) -> dict[str, str]:
    if not isinstance(value, Mapping) or not all(
        isinstance(name, str) and name.strip() for pair in value.items() for name in pair
    ):
        raise OptionError(f"{option} cannot be {value!r}; give a mapping of old names to new ones")
    return dict(value)


def _weights(option: str, value: object) -> dict[str, float]:
    if not isinstance(value, Mapping) or not all(isinstance(name, str) for name in value):
        raise OptionError(
            f"{option} cannot be {value!r}; give a mapping of cell groups or types to numbers"
        )
    for name, weight in value.items():
        if isinstance(weight, bool) or not isinstance(weight, Real) or not _is_weight(weight):
            raise OptionError(
                f"the weight of {name} cannot be {weight!r}; use a finite number, 0 or more"
            )
    return {name: float(weight) for name, weight in value.items()}


def _is_weight(value: Real) -> bool:
    try:
        return isfinite(value) and not value < 0
    except OverflowError:
        return False


def _together(option: str, value: object) -> tuple[tuple[str, ...], ...]:
    def listed(each: object) -> tuple[object, ...]:
        if isinstance(each, set | frozenset):
            return tuple(sorted(each, key=repr))
        return tuple(each) if isinstance(each, Iterable) and not isinstance(each, str) else (each,)

    entries = [listed(entry) for entry in listed(value)]
    if isinstance(value, Mapping) or not all(isinstance(n, str) for e in entries for n in e):
        raise OptionError(
            f"{option} cannot be {value!r}; give a list of cell groups, or of tuples of them"
        )
    return tuple(tuple(map(str, entry)) for entry in entries if entry)


@dataclass(frozen=True)
class Options:
    """Checked values of the options. An attribute of the class is that option's default."""

    partitioner: str = _choice(
        "sans",
        ("sans", "ptscotch", "metis"),
        "sans gives every rank the whole mesh; ptscotch, also called metis, gives each a "
        "subdomain. A folder of parts always gives subdomains: the stored ones, if there is a rank "
        "for each",
    )
    format: str | None = _choice(
        None, READABLE, "the file's format; by default told from its content"
    )
    name: str | None = _option(
        None, _mesh_name, "the mesh to read from a MED file; by default the first"
    )
    ghost_layers: int | None = _option(
        None,
        partial(whole_number, least=0),
        "layers of ghost cells around a subdomain; by default 1, or as a folder of parts was split",
    )
    ghosts: str | None = _choice(
        None,
        ("nodes", "facets", "code_aster"),
        "a layer of ghosts is the cells that share a node with the last (nodes), or a facet "
        "(facets), or that touch an owned node (code_aster); by default nodes, or as a folder of "
        "parts was split",
    )
    order: str | None = _choice(
        None,
        ("file", "locality"),
        "a rank's nodes and cells stand by global id (file), or with neighbours close in memory "
        "(locality); by default file, or as a folder of parts was split",
    )
    io: str = _choice(
        "auto",
        ("auto", "parallel", "root"),
        "with parallel, each rank reads its slices of a MED file; with root, only rank 0 touches "
        "the file; auto is parallel if all ranks see the file",
    )
    check: bool = _switch(True, "look for orphan nodes, duplicate cells and flat cells")
    flatness: float = _option(
        1e-3, ratio, "a cell is flat if its shortest edge over its longest is below this"
    )
    rename: dict[str, str] | None = _option(
        None, _renaming, "new names for groups, by their names in the file"
    )
    max_name_length: int | None = _option(
        None,
        partial(whole_number, least=1),
        "cut the names of groups to this many characters, after renaming",
    )
    unnamed_groups: bool = _switch(False, "import Gmsh's unnamed physical groups as GM<n>")
    color_groups: bool = _switch(False, "make a group COUL_<n> of each I-DEAS colour")
    abscissa: bool = _switch(
        False, "work out the curvilinear abscissa; the mesh must be one open path of SEG2 cells"
    )
    weights: dict[str, float] | None = _option(
        None,
        _weights,
        "the cost of a cell, by cell group or type; the largest that applies counts, or else 1",
    )
    together: tuple[tuple[str, ...], ...] | None = _option(
        None, _together, "cell groups, alone or several in one entry, whose cells get one owner"
    )
    effort: str = _choice(
        "normal", ("normal", "high"), "high spends several times as long on a shorter cut"
    )


OPTIONS: dict[str, Option] = {each.name: each.metadata[Option] for each in fields(Options)}


def checked_options(given: Mapping[str, object], allowed: Collection[str] = OPTIONS) -> Options:
    """Check a caller's keyword arguments, which must be among the `allowed`."""
    for unknown in sorted(given.keys() - set(allowed)):
        hint = suggestion(unknown, allowed)
        raise OptionError(f"there is no option {unknown}{hint}; see help() of the function")
    return Options(
        **{
            name: OPTIONS[name].check(name, value)
            for name, value in given.items()
            if value is not OPTIONS[name].default
        }
    )


def documented(function: Function, options: Mapping[str, Option] = OPTIONS) -> Function:
    """Replace `{options}` in a function's docstring by the help of the options that it takes."""
    before, _, after = (function.__doc__ or "").partition("{options}")
    indent = "\n" + before.rpartition("\n")[2]
    lines = [
        line
        for name in function.__kwdefaults__ or ()
        if name in options and f" {name}: " not in before + after
        for line in textwrap.wrap(f"{name}: {options[name].help}.", 90, subsequent_indent="    ")
    ]
    function.__doc__ = before + indent.join(lines) + after
    return function
