"""Tests marked `mpi` run under mpiexec with `--only-mpi`; the others run in one plain process."""

import faulthandler
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import support.running  # noqa: F401  (records the environment before MPI starts)

SECONDS_PER_TEST = 300
ALWAYS_RUN = ("tests/parallel/", "tests/formats/hdf5/", "tests/partition/test_ghosts.py")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

_real_stderr = pytest.StashKey[int]()


def pytest_addoption(parser):
    parser.addoption(
        "--spread-cases",
        action="store_true",
        help="on 2, 3 or 4 ranks, run a third of the MPI tests, so that the three counts together "
        "run them all; those of the layers that call MPI always run",
    )


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--spread-cases"):
        return
    from mpi4py import MPI

    ranks, turn, kept, dropped = MPI.COMM_WORLD.size, 0, [], []
    for item in items:
        spread = item.get_closest_marker("mpi") and not item.nodeid.startswith(ALWAYS_RUN)
        turn += bool(spread)
        # The turn shifts, or a count of ranks might always get the same value of a parameter.
        skipped = spread and 2 <= ranks <= 4 and (turn + turn // 3 - ranks) % 3
        (dropped if skipped else kept).append(item)
    config.hook.pytest_deselected(items=dropped)
    items[:] = kept


def pytest_configure(config):
    config.stash[_real_stderr] = os.dup(sys.stderr.fileno())


@pytest.fixture(autouse=True)
def time_limit(request):
    stderr = request.config.stash[_real_stderr]
    faulthandler.dump_traceback_later(SECONDS_PER_TEST, exit=True, file=stderr)
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """A failure on one rank ends the job, since the others may be waiting for it."""
    report = yield
    if report.failed and item.get_closest_marker("mpi"):
        from mpi4py import MPI

        if MPI.COMM_WORLD.size > 1:
            text = f"\nFAILED on rank {MPI.COMM_WORLD.rank}: {item.nodeid}\n{report.longreprtext}\n"
            os.write(item.config.stash[_real_stderr], text.encode())
            os._exit(1)
    return report


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def communicator(comm):
    from parmesh.parallel.communicator import Communicator

    return Communicator(comm)


@pytest.fixture
def on_root(comm):
    """Run a function on rank 0 only, and give every rank its result."""
    return lambda work, *args, **options: comm.bcast(
        work(*args, **options) if comm.rank == 0 else None
    )


@pytest.fixture
def shared_tmp(comm, on_root):
    """An empty folder that is the same on every rank."""
    folder = Path(on_root(tempfile.mkdtemp, prefix="parmesh-test-"))
    yield folder
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(folder)
