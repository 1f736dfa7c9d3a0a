"""Draw a mesh's subdomains, the checks' offenders and the cells per rank.

There is one subdomain for each rank; on one rank, a folder shows its stored parts. It needs
matplotlib, but no display.
"""

import argparse

from parmesh.cli import flags

EXAMPLES = """\
  mpiexec -n 8 parmesh plot bracket.med -o bracket.png
  parmesh plot bracket.med -o below.png --view 30 -40 --flatness 0.1
  parmesh plot marked.med -o faults.png --group INVERTED_CELLS"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("file", metavar="FILE", help="a mesh file, or a folder of parts")
    flags.add_output(parser, "OUT", "a .png, .jpg, .pdf or .svg file")
    add(
        "--view",
        type=float,
        nargs=2,
        metavar=("AZIMUTH", "ELEVATION"),
        help="where to look from, in degrees (default: face on if flat, otherwise at a slant)",
    )
    add(
        "--group",
        action="append",
        default=[],
        metavar="NAME",
        help="show this group in colour on a grey mesh; may be repeated",
    )
    names = "partitioner", "ghost_layers"
    flags.add_options(parser, "partition", names, {"partitioner": "ptscotch"})
    flags.add_input_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    """Read the mesh and draw it. It is collective."""
    from parmesh.api.plot import plot, plot_options
    from parmesh.api.read import read
    from parmesh.parallel.communicator import Communicator

    comm = Communicator()
    with comm.sharing_errors(arguments.output):
        # Before the mesh is read, which may take long.
        chosen = plot_options(comm, arguments.output, arguments.view, arguments.group)
    mesh = read(arguments.file, **flags.read_options(arguments))
    plot(chosen.path, mesh, view=chosen.view, groups=chosen.groups)
