"""What the commands that write a mesh share: their flags, and what they print at the end."""

import argparse
import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from parmesh.cli import flags
from parmesh.errors import OptionError
from parmesh.errors import arguments as options

if TYPE_CHECKING:
    from parmesh.mesh.mesh import Mesh


def add_output_flags(parser: argparse.ArgumentParser, *, one_file: bool) -> None:
    """Flags on what is written and printed; for `one_file`, its format too."""
    add = parser.add_argument_group("writing").add_argument
    if one_file:
        add(
            "--to",
            type=str.lower,
            choices=options.OUTPUT_FORMATS,
            help="the format to write (default: told from the ending, .med, .mail, .msh, .vtkhdf)",
        )
        add("--msh-version", choices=options.MSH_VERSIONS, help="of Gmsh's format (default: 4.1)")
    add("--med-version", choices=options.MED_VERSIONS, help="of MED (default: 4.0)")
    add("--no-fields", dest="fields", action="store_false", help="write the mesh alone")
    add("--json", action="store_true", help="print one JSON object, as `parmesh read` does")


def run_conversion(arguments: argparse.Namespace, *, from_parts: bool) -> None:
    """Write `arguments.file` as `arguments.output`. Collective."""
    from parmesh.api.convert import convert, require_folder
    from parmesh.api.settings import checked_settings
    from parmesh.api.write import make_target
    from parmesh.parallel.communicator import Communicator

    comm = Communicator()
    with comm.sharing_errors(arguments.file):
        settings = checked_settings(comm, arguments.file, **flags.read_options(arguments))
        if from_parts:
            require_folder(settings)
        output, inputs = (arguments.output, arguments.to), [settings.absolute_path]
        target = make_target(comm, *output, None, inputs)
        for flag, format, version in (
            ("--msh-version", "gmsh", arguments.msh_version),
            ("--med-version", "med", arguments.med_version),
        ):
            if version and format != target.format:
                raise OptionError(
                    f"{target.path}: {flag} does not apply to the format {target.format}; leave "
                    "it out"
                )
            target = replace(target, version=version or target.version)
        finish(arguments, convert(comm, settings, target, arguments.fields))


def finish(
    arguments: argparse.Namespace, mesh: "Mesh", partition: dict[str, Any] | None = None
) -> None:
    """Give the alarms and say what was written; `partition` is that of a split. Collective."""
    from parmesh.api.read import give_alarms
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
    if mesh._comm.is_root:
        print(printable(text), flush=True)
