"""Draw a mesh's subdomains, the checks' offenders and the cells per rank.

There is one subdomain for each rank; on one rank, a folder shows its stored parts. It needs
matplotlib, but no display.
"""

import argparse

from parmesh.cli import flags

EXAMPLES = """\
  mpiexec -n 8 parmesh plot bracket.med -o bracket.png
  parmesh plot bracket.med -o below.png --view 30 -40 --flatness 0.1"""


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
    names = "partitioner", "ghost_layers"
    flags.add_options(parser, "partition", names, {"partitioner": "ptscotch"})
    flags.add_input_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    """Collective."""
    from parmesh.api.plot import plot, plot_options
    from parmesh.api.read import read
    from parmesh.parallel.communicator import Communicator

    comm = Communicator()
    with comm.sharing_errors(arguments.output):
        # Before the mesh is read, which may take long.
        chosen = plot_options(comm, arguments.output, arguments.view)
    plot(chosen.path, read(arguments.file, **flags.read_options(arguments)), view=chosen.view)
