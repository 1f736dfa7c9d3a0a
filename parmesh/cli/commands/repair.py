"""Turn inverted cells, orient the skin outward, and remove duplicate cells and orphan nodes.

Groups and fields follow. Nodes are merged only when that is asked for. The report says what
changed and what could not be mended.
"""

import argparse
import json

from parmesh.cli import flags, outputs

EXAMPLES = """\
  mpiexec -n 4 parmesh repair bracket.msh -o bracket.med
  parmesh repair assembly.med -o welded.med --merge-nodes 1e-6
  parmesh repair plate.med -o plate.med --overwrite --keep duplicate_cells"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("file", metavar="FILE", help="a mesh file, or a folder of parts")
    flags.add_output(parser, "OUT", "the file to write")
    add = parser.add_argument_group("repairs").add_argument
    add(
        "--merge-nodes", type=float, metavar="TOL", help="merge nodes that are within this distance"
    )
    add(
        "--keep",
        action="append",
        default=[],
        metavar="KIND",
        help="leave these as they are: inverted_cells, inward_faces, duplicate_cells, orphan_nodes "
        "or tangled_cells; may be repeated",
    )
    add("--orient-edges", action="store_true", help="orient the boundary lines of a plane mesh too")
    add("--overwrite", action="store_true", help="allow the output to replace the input file")
    outputs.add_output_flags(parser, one_file=True)
    flags.add_input_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    """Repair the file, and report on rank 0. It is collective."""
    from parmesh.api.repair import repair_options
    from parmesh.api.repair_file import repair_file
    from parmesh.api.settings import checked_settings
    from parmesh.api.stages import give_alarms
    from parmesh.checks.inspection_report import inspection_facts
    from parmesh.checks.report import print_lines
    from parmesh.checks.summary import summary
    from parmesh.parallel.communicator import Communicator

    comm = Communicator()
    with comm.sharing_errors(arguments.file):
        settings = checked_settings(comm, arguments.file, flags.read_options(arguments))
        options = repair_options(
            comm, arguments.merge_nodes, arguments.keep, arguments.orient_edges, arguments.flatness
        )
        protected = settings.is_folder or not arguments.overwrite
        target = outputs.chosen_target(comm, arguments, [settings.absolute_path] * protected)
        mended = repair_file(comm, settings, options, target, arguments.fields)
        give_alarms(comm, mended.alarms)
        repairs = mended.repairs
        if arguments.json:
            facts = summary(mended) | inspection_facts(repairs.remaining)
            facts |= {"repairs": repairs.changes, "repaired_groups": repairs.groups}
            if comm.is_root:
                print(json.dumps(facts | {"output": arguments.output}), flush=True)
        elif comm.is_root:
            size = f"{mended.nodes.total} nodes, {mended.cells.total} cells"
            print_lines([*str(repairs).split("\n"), f"Wrote {arguments.output}: {size}"])
