"""Write the fields of a MED, MSH or universal file for Gmsh or ParaView.

By default all fields and steps are written, on the first mesh that has any. A flag that takes
several values may be repeated.
"""

import argparse
import os
from typing import TYPE_CHECKING, Any

from parmesh.api.post_options import POST_OPTIONS, SELECTING, make_selection
from parmesh.cli import flags
from parmesh.errors import InputError, OptionError, suggestion

if TYPE_CHECKING:
    from parmesh.fields.field import Result
    from parmesh.mesh.mesh import Mesh
    from parmesh.parallel.communicator import Communicator

EXAMPLES = """\
  parmesh post result.med --list
  mpiexec -n 4 parmesh post result.med -o result.pos
  parmesh post result.med -o top.pos --fields DEPL --times 0.5 1 --groups TOP
  parmesh post result.med -o stress.pos --kind tensor_2d --components SIXX SIYY SIZZ SIXY
  parmesh post result.med -o result.vtkhdf"""

# The options of `write_post` that take several values: their type, and what the help calls them.
_LISTS = {
    "fields": (str, "NAME"),
    "orders": (int, "N"),
    "times": (float, "T"),
    "frequencies": (float, "F"),
    "modes": (int, "N"),
    "cases": (str, "NAME"),
    "angles": (float, "A"),
    "node_components": (str, "'NODE COMPONENT'"),
    "cells": (str, "CELL"),
    "groups": (str, "NAME"),
    "components": (str, "NAME"),
}


def _add_option(group: Any, name: str, **how: Any) -> None:
    """Add the flag of an option of `write_post`."""
    option = POST_OPTIONS[name]
    if name in _LISTS:
        how["type"], how["metavar"] = _LISTS[name]
        how |= {"nargs": "+", "action": "extend"}
    elif option.choices:
        how |= {"type": str.lower, "choices": option.choices}
    about = option.help + f" (default: {option.default})" * bool(option.default)
    group.add_argument("--" + name.replace("_", "-"), help=about, **how)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a MED, MSH or universal file with fields, or a folder of parts",
    )
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("-o", "--output", metavar="OUT", help="a .pos file for Gmsh, or a .vtkhdf one for ParaView")
    add("--list", action="store_true", help="list the results, fields and steps instead")
    group = parser.add_argument_group("selection")
    add = group.add_argument
    add("--results", nargs="+", action="extend", metavar="NAME", help="these results")
    for name in _LISTS:
        _add_option(group, name)
    _add_option(group, "precision", type=float)
    _add_option(group, "criterion")
    add("--mesh-only", action="store_true", help="the mesh, and no field")
    group = parser.add_argument_group("views")
    _add_option(group, "kind")
    _add_option(group, "part")
    _add_option(group, "version", default=POST_OPTIONS["version"].default, metavar="{1.2,1.0}")
    _add_option(group, "append", action="store_true")
    add = parser.add_argument_group("results").add_argument
    add(
        "--mesh", metavar="MESH", help="read the mesh from this file, and only the fields from FILE"
    )
    add(
        "--variable",
        type=str.lower,
        choices=("time", "frequency", "mode", "angle"),
        help="what the values of FILE's steps are (default: times, unless FILE tells otherwise); "
        "with mode they are frequencies, and order numbers are modes",
    )
    flags.add_options(parser, "partition", ("partitioner",), {"partitioner": "ptscotch"})
    flags.add_input_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    """Collective."""
    given = vars(arguments)
    selection = {name: given[name] for name in SELECTING if given[name] is not None}
    if arguments.list and (selection or arguments.mesh_only):
        raise OptionError("--list shows all fields and steps; leave out the selection")
    if arguments.mesh_only and (selection or arguments.results):
        raise OptionError("--mesh-only writes the whole mesh; leave out the selection")
    if arguments.list:
        _list(arguments)
    else:
        _write(arguments, selection)


def _list(arguments: argparse.Namespace) -> None:
    from parmesh.cli.result_listing import list_results

    arguments.check = False
    mesh, results = _read(arguments)
    if mesh._comm.is_root:
        print("\n".join(list_results(results)) or f"No field on mesh {mesh.name}", flush=True)


def _write(arguments: argparse.Namespace, selection: dict[str, Any]) -> None:
    from parmesh.api.stages import give_alarms
    from parmesh.api.write_post import check_request, is_vtkhdf, write_post
    from parmesh.formats.output import checked_target
    from parmesh.parallel.communicator import Communicator

    path, settings = arguments.output, {"version": arguments.version, "append": arguments.append}
    # Before the mesh is read, which may take long.
    check_request(path, make_selection(**selection), **settings)
    Communicator().on_root(lambda: checked_target(path, [arguments.file]))
    mesh, results = _read(arguments)
    if not (results or arguments.mesh_only):
        fault = f"{arguments.file}: holds no field on mesh {mesh.name}"
        if selection or not is_vtkhdf(path):
            raise InputError(f"{fault}; --mesh-only writes the mesh alone")
        give_alarms(mesh._comm, [f"{fault}, so the mesh is written alone"])
    try:
        write_post(path, results or mesh, **selection, **settings)
    except OptionError as error:
        # The flags were sound by themselves, so it is the file that does not fit them.
        raise InputError(f"{arguments.file}: {error}") from None


def _read(arguments: argparse.Namespace) -> tuple["Mesh", list["Result"]]:
    from parmesh.api.read import read
    from parmesh.api.read_results import read_results
    from parmesh.formats.detect import detect
    from parmesh.formats.table import FORMATS
    from parmesh.parallel.communicator import Communicator

    comm, path, io = Communicator(), arguments.file, arguments.io
    options: dict[str, Any] = flags.read_options(arguments) | {"ghost_layers": 0}
    if arguments.mesh or comm.on_root(lambda: os.path.isdir(path)):
        mesh = read(arguments.mesh or path, **options)
    else:
        format = FORMATS[comm.on_root(lambda: detect(path, arguments.format))]
        if format.name == "med" and not (arguments.name or arguments.mesh_only):
            options["name"] = _mesh_with_fields(comm, path, io)
        mesh = read(path, **options)
        if not format.result_reader:
            return mesh, []
    if arguments.mesh_only:
        return mesh, []
    found = read_results(path, mesh, variable=arguments.variable, io=io)
    names = dict.fromkeys(arguments.results or found)
    for name in names:
        if name not in found:
            raise InputError(
                f"{path}: no result is named {name!r}{suggestion(name, found)}; the file holds "
                f"{', '.join(map(repr, found)) or 'none'}"
            )
    return mesh, [found[name] for name in names]


def _mesh_with_fields(comm: "Communicator", path: str, io: str) -> str | None:
    """The first mesh of a MED file that has fields, with an alarm if others have some too."""
    from parmesh.api.stages import give_alarms
    from parmesh.formats.med.field_layout import mesh_names
    from parmesh.formats.med.source import open_source

    with open_source(comm, path, io) as source:
        held, used = source.inspect(mesh_names)
    if used and not held:
        raise InputError(f"{path}: holds fields but no mesh; give the mesh's file with --mesh")
    first: str | None = next((name for name in held if name in used), None)
    if first and (others := ", ".join(repr(name) for name in used if name != first)):
        alarm = f"only the fields on mesh {first!r} are taken, not those on {others}"
        give_alarms(comm, [f"{path}: {alarm}; choose a mesh with --name"])
    return first
