"""Read a mesh, partition and check it, and report on it."""

import argparse
import json

from parmesh.cli import flags
from parmesh.errors import OptionError

EXAMPLES = """\
  parmesh read bracket.med
  mpiexec -n 4 parmesh read bracket.med --partitioner ptscotch
  parmesh read bracket.msh --unnamed-groups --json --strict"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("file", metavar="FILE", help="a mesh file, or a folder of parts")
    names = "partitioner", "ghost_layers", "ghosts", "order", "weights", "together", "effort"
    flags.add_options(parser, "partition", names)
    flags.add_input_flags(parser)
    flags.add_options(parser, "beams", ("abscissa",))
    add = parser.add_argument_group("report").add_argument
    add("--info", type=int, choices=(1, 2), default=1, help="2 lists nodes, cells and groups too")
    add(
        "--info-med",
        type=int,
        choices=(1, 2, 3),
        default=1,
        help="2 lists a MED file's families too, 3 all that is read",
    )
    add("--json", action="store_true", help="print one JSON object instead")


def run(arguments: argparse.Namespace) -> None:
    """Read the mesh, and print the report or the JSON object on rank 0. It is collective."""
    from parmesh.api.read import read
    from parmesh.checks.report import print_report
    from parmesh.checks.summary import summary

    if arguments.json and max(arguments.info, arguments.info_med) > 1:
        raise OptionError("--json holds no lists; leave out either it or --info and --info-med")
    mesh = read(arguments.file, **flags.read_options(arguments))
    if not arguments.json:
        print_report(mesh, arguments.info, arguments.info_med)
        return
    with mesh._comm.sharing_errors(arguments.file):
        facts = summary(mesh)
        if mesh._comm.is_root:
            print(json.dumps(facts), flush=True)
