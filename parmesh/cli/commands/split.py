"""Partition a mesh and store it as one MED file for each part, fields included.

A later job with a rank for each part reads the folder without partitioning.
"""

import argparse

from parmesh.cli import flags, outputs

EXAMPLES = """\
  mpiexec -n 4 parmesh split bracket.med -o parts
  parmesh split bracket.msh -o parts --parts 1024 --ghost-layers 2
  mpiexec -n 1024 parmesh read parts"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("file", metavar="FILE", help="a mesh file, or a folder of parts")
    flags.add_output(parser, "DIR", "the folder for 0.med, 1.med, ...")
    add("--parts", type=int, metavar="N", help="how many parts (default: one for each rank)")
    flags.add_options(
        parser, "partition", ("ghost_layers", "ghosts", "order", "weights", "together", "effort")
    )
    outputs.add_output_flags(parser, one_file=False)
    flags.add_input_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    """Split the mesh and report on the parts. It is collective."""
    from parmesh.api.settings import checked_settings
    from parmesh.api.split import split_input
    from parmesh.formats.parts.figures import partition_figures
    from parmesh.parallel.communicator import Communicator

    comm = Communicator()
    with comm.sharing_errors(arguments.file):
        settings = checked_settings(comm, arguments.file, flags.read_options(arguments))
        cut, shape = split_input(
            comm,
            settings,
            arguments.output,
            arguments.parts,
            arguments.fields,
            arguments.med_version,
        )
        outputs.finish(arguments, cut.mesh, partition_figures(cut, shape))
