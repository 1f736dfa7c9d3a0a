"""What the commands that write a mesh share: their flags, and what they print at the end."""

import argparse
import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from parmesh.cli import flags
from parmesh.errors import OptionError
from parmesh.formats.table import FORMATS, WRITABLE

if TYPE_CHECKING:
    from parmesh.formats.writing import Target
    from parmesh.mesh.mesh import Mesh
    from parmesh.parallel.communicator import Communicator


# The flag for the version of each format that has several.
_VERSION_FLAGS = {"gmsh": "msh_version", "med": "med_version"}


def add_output_flags(parser: argparse.ArgumentParser, *, one_file: bool) -> None:
    """Flags on what is written and printed; for `one_file`, its format too."""
    add = parser.add_argument_group("writing").add_argument
    if one_file:
        endings = ", ".join(FORMATS[name].endings[0] for name in WRITABLE)
        add(
            "--to",
            type=str.lower,
            choices=WRITABLE,
            help=f"the format to write (default: told from the ending, {endings})",
        )
    for name in _VERSION_FLAGS if one_file else ("med",):
        row, flag = FORMATS[name], "--" + _VERSION_FLAGS[name].replace("_", "-")
        add(flag, choices=row.versions, help=f"of {row.title} (default: {row.versions[-1]})")
    add("--no-fields", dest="fields", action="store_false", help="write the mesh alone")
    add("--json", action="store_true", help="print one JSON object, as `parmesh read` does")


def run_conversion(arguments: argparse.Namespace, *, from_parts: bool) -> None:
    """Write `arguments.file` as `arguments.output`. Collective."""
    from parmesh.api.convert import converted
    from parmesh.api.merge import require_folder
    from parmesh.api.settings import checked_settings
    from parmesh.parallel.communicator import Communicator

    comm = Communicator()
    with comm.sharing_errors(arguments.file):
        settings = checked_settings(comm, arguments.file, flags.read_options(arguments))
        if from_parts:
            require_folder(settings)
        target = chosen_target(comm, arguments, [settings.absolute_path])
        finish(arguments, converted(comm, settings, target, arguments.fields))


def chosen_target(
    comm: "Communicator", arguments: argparse.Namespace, inputs: list[str]
) -> "Target":
    """Return the file that the flags ask for, which may be none of `inputs`. It is collective."""
    from parmesh.formats.writing import make_target

    target = make_target(comm, arguments.output, arguments.to, None, inputs)
    for format, name in _VERSION_FLAGS.items():
        flag, version = "--" + name.replace("_", "-"), getattr(arguments, name)
        if version and format != target.format.name:
            raise OptionError(
                f"{target.path}: {flag} does not apply to the format {target.format.name}; "
                "leave it out"
            )
        target = replace(target, version=version or target.version)
    return target


def finish(
    arguments: argparse.Namespace, mesh: "Mesh", partition: dict[str, Any] | None = None
) -> None:
    """Give the alarms and say what was written; `partition` is that of a split. Collective."""
    from parmesh.api.stages import give_alarms
    from parmesh.checks.report import printable
    from parmesh.checks.summary import summary

    give_alarms(mesh._comm, mesh.alarms)
    if arguments.json:
        facts = summary(mesh) | {"output": arguments.output}
        text = json.dumps(facts | {"partition": partition or facts["partition"]})
    else:
        text = f"Wrote {arguments.output}: {mesh.nodes.total} nodes, {mesh.cells.total} cells"
        if partition:
            shape = ", {parts} parts, edge cut {edge_cut}, imbalance {imbalance:.3f}"
            text += shape.format_map(partition)
            if arguments.ghost_layers == 0 or getattr(arguments, "ghosts", None) == "facets":
                text += "\ncode_aster cannot use these parts: it needs the cells around its nodes"
    if mesh._comm.is_root:
        print(printable(text), flush=True)
