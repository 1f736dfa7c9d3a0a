"""Runs parmesh with some trouble built in: python troubled.py TROUBLE WORD...

The words are a command line, or `library IN OUT` to read and write through the library.
"""

import os
import signal
import sys
import time

from mpi4py import MPI

import parmesh
from parmesh.cli import main
from parmesh.parallel import stages
from parmesh.parallel.communicator import Communicator

IS_LAST = MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1


def stall(seconds):
    """Rank 0 stops with the output written but not renamed, and names the last rank's process."""
    last = MPI.COMM_WORLD.allgather(os.getpid())[-1]

    def fsync(_descriptor):
        print(last, flush=True)
        time.sleep(float(seconds))

    if MPI.COMM_WORLD.rank == 0:
        os.fsync = fsync


def cut_short(name):
    """The last rank gets SIGTERM at its first collective after a file has grown."""
    size, check_errors = os.path.getsize(name), Communicator.check_errors

    def watchful(*arguments):
        if IS_LAST and os.path.getsize(name) > size:
            signal.raise_signal(signal.SIGTERM)
        check_errors(*arguments)

    Communicator.check_errors = watchful


def at_stage(stage, act):
    stages.listeners.append(lambda name: act() if name == stage and IS_LAST else None)


def exhaust(stage):
    at_stage(stage, lambda: bytearray(1 << 60))


def interrupt(stage):
    at_stage(stage, lambda: signal.raise_signal(signal.SIGINT))


def kill(stage):
    at_stage(stage, lambda: signal.raise_signal(signal.SIGKILL))


def library(source, target):
    try:
        parmesh.write(target, parmesh.read(source, partitioner="ptscotch"))
    except KeyboardInterrupt:
        count = MPI.COMM_WORLD.allreduce(1)
        if IS_LAST:
            print(f"{count} ranks were interrupted")


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    trouble, _, argument = sys.argv[1].partition("=")
    globals()[trouble](argument)
    sys.exit(library(*sys.argv[3:]) if sys.argv[2] == "library" else main(sys.argv[2:]))
