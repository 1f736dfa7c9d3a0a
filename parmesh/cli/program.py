"""Parsing the command line, and turning the outcome into messages and an exit status."""

import argparse
import io
import os
import pkgutil
import signal
import sys
import time
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import parmesh
from parmesh.cli import commands
from parmesh.cli.parsing import Parser
from parmesh.cli.tuning import load_numpy
from parmesh.errors import MeshAlarm, OptionError, ParmeshError, SetupError
from parmesh.parallel.launch import OPEN_MPI, launch, speaks
from parmesh.parallel.signals import replacing

DONE, BAD_INPUT, BAD_USAGE, ALARMS = 0, 1, 2, 3

# Seconds that a task which MPI has not joined to the others leaves them to print an error.
# Open MPI's launcher always kills the rest once one has failed, so there a long wait is free.
_GRACE, _GRACE_UNDER_OPEN_MPI = 2.0, 20.0

_EPILOG = """\
examples:
  mpiexec -n 4 parmesh read bracket.med --partitioner ptscotch
  mpiexec -n 4 parmesh split bracket.med -o parts --parts 64
  mpiexec -n 4 parmesh check bracket.med -o marked.med
  parmesh convert bracket.unv bracket.med
  parmesh read --help

exit status: 0 done, 1 bad input, 2 bad usage, 3 a failed check, or alarms under --strict"""


def _parser() -> Parser:
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    about = "Read, partition, check and write finite-element meshes under MPI."
    parser = Parser("parmesh", description=about, epilog=_EPILOG, **style)
    parser.add_argument("--version", action="version", version=f"parmesh {parmesh.__version__}")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for found in pkgutil.iter_modules(commands.__path__):
        module = import_module(f"{commands.__name__}.{found.name}")
        about, examples = module.__doc__ or "", f"examples:\n{module.EXAMPLES}"
        command = choices.add_parser(
            found.name, help=about.partition("\n")[0], description=about, epilog=examples, **style
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run, parser=command)
    return parser


def say(kind: str, message: object) -> None:
    """Print one line on standard error. Not collective."""
    text = "".join(c if c.isprintable() else " " for c in str(message))
    print(f"parmesh: {kind}: {text}", file=sys.stderr, flush=True)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status, the same on every rank. Collective."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the locale cannot spell must not end the run.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # Ctrl-C ends the process at once, like SIGTERM, even inside a call to MPI or METIS.
        with replacing(signal.SIGINT, signal.default_int_handler, signal.SIG_DFL):
            return _run(_parser().read_command(sys.argv[1:] if argv is None else argv))
    except ParmeshError as error:
        _report(error)
        return BAD_USAGE if isinstance(error, OptionError) else BAD_INPUT
    except BrokenPipeError:
        return 128 + signal.SIGPIPE
    finally:
        _flush_output()


def _flush_output() -> None:
    """Drop what cannot be printed, or Python would complain of it again as it exits."""
    try:
        print(end="", flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _run(arguments: argparse.Namespace) -> int:
    load_numpy()
    from parmesh.cli.progress import showing_progress
    from parmesh.parallel.communicator import Communicator

    comm, alarms, show = Communicator(), [], warnings.showwarning

    def show_alarm(message: Warning | str, category: type[Warning], *rest: Any) -> None:
        if issubclass(category, MeshAlarm):
            alarms.append(message)
            say("alarm", message)
        else:
            show(message, category, *rest)

    with warnings.catch_warnings(), showing_progress(comm.is_root), comm.sharing_errors():
        warnings.simplefilter("always", MeshAlarm)
        warnings.showwarning = show_alarm  # type: ignore[assignment]
        failed = arguments.run(arguments)
    return ALARMS if failed or (getattr(arguments, "strict", False) and comm.any(alarms)) else DONE


def _report(error: ParmeshError) -> None:
    """Print an error that every rank has, before any rank's exit makes the launcher kill."""
    has_library = False
    try:
        from parmesh.parallel.communicator import Communicator

        has_library = True
        comm = Communicator()
    except SetupError:
        # The library may be missing on some machines only.
        if speaks(for_machine=not has_library):
            say("error", error)
        else:
            time.sleep(_GRACE_UNDER_OPEN_MPI if launch().launcher == OPEN_MPI else _GRACE)
        return
    if comm.is_root:
        say("error", error)
    comm.check_errors()
