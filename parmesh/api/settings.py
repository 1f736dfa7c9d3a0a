"""The options of reading, checked once for every call that reads a mesh."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypedDict, Unpack

from parmesh.errors import InputError, OptionError, suggestion
from parmesh.errors import arguments as options
from parmesh.errors.arguments import PathLike
from parmesh.formats.request import Request
from parmesh.mesh.slab import Header
from parmesh.parallel.communicator import Communicator
from parmesh.partition.steering import Steering, Together


class _Default(int):
    """A default that can be told from the same number given by a caller."""


USUAL_LAYERS = _Default(1)


class InputOptions(TypedDict, total=False):
    """Options of `parmesh.read` that apply to files and to folders of parts."""

    name: str | None
    io: str
    check: bool
    flatness: float
    rename: Mapping[str, str] | None
    max_name_length: int | None


class ReadOptions(InputOptions, total=False):
    """The options of `parmesh.read` that `checked_settings` takes."""

    format: str | None
    ghost_layers: int
    unnamed_groups: bool
    color_groups: bool
    weights: Mapping[str, float] | None
    together: Together | None
    effort: str


@dataclass(frozen=True)
class Settings:
    """What to read, and how. The same on every rank; nothing is collective."""

    request: Request
    # With its links followed: `link/..` is not the folder that holds the link.
    absolute_path: str
    is_folder: bool
    # None if the caller did not say.
    ghost_layers: int | None
    # None if the mesh is not to be checked.
    flatness: float | None
    rename: dict[str, str]
    max_name_length: int | None
    steering: Steering

    def layers(self, otherwise: int) -> int:
        """The layers of ghosts that the caller asked for, or else these."""
        return otherwise if self.ghost_layers is None else self.ghost_layers

    def apply_to(self, header: Header) -> None:
        """Rename the groups of a mesh that was just read, and note where it came from."""
        _rename_groups(header, self.rename, self.max_name_length)
        header.inputs.append(self.absolute_path)


def checked_settings(comm: Communicator, path: PathLike, **given: Unpack[ReadOptions]) -> Settings:
    """Check the options. Collective."""
    for unknown in sorted(given.keys() - ReadOptions.__optional_keys__):
        hint = suggestion(unknown, ReadOptions.__optional_keys__)
        raise OptionError(f"there is no option {unknown}{hint}; see help() of the function")
    request = make_request(
        comm, path, given.get("format"), given.get("name"), given.get("io", "auto"),
        given.get("unnamed_groups", False), given.get("color_groups", False),
    )  # fmt: skip
    layers = given.get("ghost_layers", USUAL_LAYERS)
    flatness = options.ratio("flatness", given.get("flatness", 1e-3))
    chosen = (
        None if layers is USUAL_LAYERS else options.whole_number("ghost_layers", layers, 0),
        flatness if given.get("check", True) else None,
        *_check_naming(given.get("rename"), given.get("max_name_length")),
        Steering.checked(
            given.get("weights"), given.get("together"), given.get("effort", "normal")
        ),
    )
    comm.require_same("the options", chosen)
    absolute = comm.on_root(lambda: os.path.realpath(request.path))
    comm.root_writes |= request.io == "root"
    return Settings(request, absolute, comm.on_root(lambda: os.path.isdir(request.path)), *chosen)


def make_request(
    comm: Communicator,
    path: PathLike,
    format: str | None = None,
    name: str | None = None,
    io: str = "auto",
    unnamed_groups: bool = False,
    color_groups: bool = False,
) -> Request:
    """Check the options that concern the file. Collective."""
    if name is not None and not isinstance(name, str):
        raise OptionError(f"name cannot be {name!r}; give the name of a mesh as a string")
    request = Request(
        options.path_text("path", path),
        None if format is None else options.word("format", format, options.FORMATS),
        name,
        options.word("io", io, options.IO_MODES),
        bool(unnamed_groups),
        bool(color_groups),
    )
    comm.require_same("the file and its options", request)
    return request


def _check_naming(
    rename: Mapping[str, str] | None, max_name_length: int | None
) -> tuple[dict[str, str], int | None]:
    """Check the options that concern the names of groups. Not collective."""
    rename = {} if rename is None else rename
    if not isinstance(rename, Mapping) or not all(
        isinstance(name, str) and name.strip() for pair in rename.items() for name in pair
    ):
        raise OptionError(f"rename cannot be {rename!r}; give a mapping of old names to new ones")
    if max_name_length is not None:
        max_name_length = options.whole_number("max_name_length", max_name_length, 1)
    return dict(rename), max_name_length


def _rename_groups(header: Header, rename: dict[str, str], max_length: int | None) -> None:
    """Rename groups of nodes and of cells, then cut their names. Not collective."""
    nodes, cells, source = header.node_families, header.cell_families, header.source
    names = sorted({*nodes.names, *cells.names})
    for old in sorted(rename.keys() - set(names)):
        present = ", ".join(names[:20]) + ", ..." * (len(names) > 20) or "none"
        raise InputError(
            f"{source}: there is no group {old!r} to rename{suggestion(old, names)}; "
            f"its groups: {present}"
        )
    header.node_families = nodes.renamed(rename, max_length, f"{source}: the node groups")
    header.cell_families = cells.renamed(rename, max_length, f"{source}: the cell groups")
