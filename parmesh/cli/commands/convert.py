"""Write a mesh in another format: MED, ASTER, Gmsh or VTKHDF.

The fields of a MED, MSH or universal file go along into MED, MSH and VTKHDF.
"""

import argparse

from parmesh.cli import flags, outputs

EXAMPLES = """\
  parmesh convert bracket.unv bracket.med
  mpiexec -n 4 parmesh convert bracket.med -o bracket.msh --msh-version 2.2
  parmesh convert bracket.med fort.20 --to aster --max-name-length 24"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("file", metavar="IN", help="a mesh file, or a folder of parts")
    flags.add_output(parser, "OUT", "the file to write")
    outputs.add_output_flags(parser, one_file=True)
    flags.add_input_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    """Convert the file and report on it. It is collective."""
    outputs.run_conversion(arguments, from_parts=False)
