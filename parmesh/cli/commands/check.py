"""Find what would break a solve: inverted cells, inward faces, unjoined nodes and more.

The exit status is 3 if the mesh has a failure, and 0 if it has none. What is often meant, such as
several bodies or coincident nodes, is told and is no failure.
"""

import argparse
import json

from parmesh.cli import flags

EXAMPLES = """\
  mpiexec -n 4 parmesh check bracket.med && sbatch solve.slurm
  parmesh check bracket.msh -o marked.med --tolerance 1e-6
  parmesh check bracket.med --json"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("file", metavar="FILE", help="a mesh file, or a folder of parts")
    add = parser.add_argument_group("report").add_argument
    add(
        "-o",
        "--output",
        metavar="MARKED",
        help="write the mesh with a group for each kind of offender: .med, .vtkhdf, .msh or .mail",
    )
    add("--json", action="store_true", help="print one JSON object instead")
    add(
        "--tolerance",
        type=float,
        metavar="DISTANCE",
        help="nodes coincide within this (default: 1e-8 of the mesh's size)",
    )
    add(
        "--accept",
        action="append",
        default=[],
        metavar="KIND",
        help="these are meant, such as inward_faces, and are no failure; may be repeated",
    )
    flags.add_options(parser, "partition", ("partitioner",), {"partitioner": "ptscotch"})
    flags.add_input_flags(parser)


def run(arguments: argparse.Namespace) -> bool:
    """Inspect the mesh, report on rank 0, and tell whether it failed. It is collective."""
    from parmesh.api.inspect import accepted_kinds, agreed_distance, mark_offenders
    from parmesh.api.read import read
    from parmesh.api.write import write
    from parmesh.checks.inspection import fresh_checks, inspect_mesh
    from parmesh.checks.inspection_report import inspection_facts, report_lines
    from parmesh.checks.report import overview, print_lines
    from parmesh.checks.summary import summary
    from parmesh.formats.writing import make_target
    from parmesh.parallel.communicator import Communicator

    comm, output = Communicator(), arguments.output
    with comm.sharing_errors(arguments.file):
        # Before the mesh is read, which may take long.
        tolerance = agreed_distance(comm, "--tolerance", arguments.tolerance)
        accept = accepted_kinds(comm, arguments.accept)
        if output is not None:
            make_target(comm, output, None, None, [arguments.file])
        mesh = read(arguments.file, **flags.read_options(arguments))
        checks = mesh.checks or fresh_checks(mesh, arguments.flatness)
        found = inspect_mesh(mesh, checks, tolerance, accept)
        facts = summary(mesh) | inspection_facts(found)
        if comm.is_root and not arguments.json:
            print_lines([*overview(mesh._header.source, facts), *report_lines(found)])
        if output is not None:
            groups = mark_offenders(mesh, found)
            write(output, mesh)
            facts |= {"output": output, "marked_groups": groups}
            if comm.is_root and not arguments.json:
                print_lines([f"Wrote {output}, new groups: {', '.join(groups.values()) or 'none'}"])
        if comm.is_root and arguments.json:
            print(json.dumps(facts), flush=True)
    return bool(found.failures)
