"""Put a folder of parts together again as one file, fields included.

It runs on any number of ranks, and takes code_aster's parts too.
"""

import argparse

from parmesh.cli import flags, outputs

EXAMPLES = """\
  parmesh merge parts -o bracket.med
  mpiexec -n 4 parmesh merge parts -o bracket.vtkhdf"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("file", metavar="DIR", help="a folder with the parts 0.med, 1.med, ...")
    flags.add_output(parser, "FILE", "the file to write")
    outputs.add_output_flags(parser, one_file=True)
    flags.add_input_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    """Merge the parts and report on the mesh. It is collective."""
    outputs.run_conversion(arguments, from_parts=True)
