"""Show the MPI, HDF5 and METIS in use, and try an exchange between the ranks.

Start it just as you would start the real job.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import parmesh
from parmesh.errors import SetupError
from parmesh.parallel.launch import launch

if TYPE_CHECKING:
    from parmesh.parallel.communicator import Communicator

EXAMPLES = """\
  parmesh doctor
  mpiexec -n 4 parmesh doctor
  srun --mpi=pmi2 parmesh doctor"""

# MPI does not send so many 8-byte values eagerly, so its protocol for large messages is tried.
_MESSAGE_LENGTH = 1 << 17


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command has no arguments."""


def run(arguments: argparse.Namespace) -> None:
    """Print each finding on rank 0. It is collective."""
    from parmesh.parallel.communicator import Communicator

    comm = Communicator()
    with comm.sharing_errors():
        # Each line comes out before the next step, so that a log shows which one failed.
        for topic, finding in _findings(comm):
            if comm.is_root:
                print(f"{topic:<9} {finding}", flush=True)


def _findings(comm: "Communicator") -> Iterator[tuple[str, str]]:
    from parmesh.parallel.library import MPI

    hosts = len(set(comm.allgather_objects(MPI.Get_processor_name())))
    yield "Job", f"ranks: {comm.size}, machines: {hosts}, launcher: {launch().launcher or 'none'}"
    for topic, describe in (
        ("parmesh", _describe_parmesh),
        ("MPI", _describe_mpi),
        ("HDF5", _describe_hdf5),
        ("METIS", _describe_metis),
    ):
        found = Counter(comm.allgather_objects(describe()))
        for finding, ranks in found.items():
            yield topic, finding + f" (on {ranks} ranks only)" * (len(found) > 1)
    yield "Exchange", _try_exchange(comm)


@contextmanager
def _importing(package: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise SetupError(f"{package} cannot be loaded ({error}); install it again") from error


def _describe_parmesh() -> str:
    import numpy as np

    python = f"Python {sys.version.split()[0]} ({sys.executable})"
    return f"{parmesh.__version__}, on {python}, NumPy {np.__version__}"


def _describe_mpi() -> str:
    import mpi4py

    from parmesh.parallel.library import library_files, library_name

    files = "".join(f" ({path})" for path in library_files())
    return f"{library_name()}{files}, through mpi4py {mpi4py.__version__}"


def _describe_hdf5() -> str:
    from parmesh.parallel.library import library_files

    with _importing("h5py"):
        from parmesh.formats.hdf5.library import MPIO_SWITCH, h5py, has_mpio, mpio_is_wanted
    driver = "with the mpio driver" if has_mpio() else "without the mpio driver"
    if h5py.get_config().mpi and not has_mpio():
        driver += f": h5py and mpi4py load different MPIs ({', '.join(library_files())})"
    elif has_mpio() and not mpio_is_wanted():
        driver += f", which {MPIO_SWITCH}=0 turns off"
    return f"{h5py.version.hdf5_version}, through h5py {h5py.__version__}, {driver}"


def _describe_metis() -> str:
    import numpy as np

    from parmesh.graph.metis import load_pymetis, part_graph

    path = np.array([0, 1, 3, 5, 6]), np.array([1, 0, 2, 1, 3, 2])
    parts = part_graph(2, *path, None, None, seed=1, imbalance=1.03, recursive=True)
    if (cut := np.count_nonzero(np.diff(parts))) != 1:
        raise SetupError(f"METIS halves a path of 4 vertices with {cut} cuts; reinstall pymetis")
    pymetis = load_pymetis()
    bits = 8 * pymetis.zero_copy_dtype().itemsize
    return f"through pymetis {pymetis.version}, with {bits}-bit indices"


def _try_exchange(comm: "Communicator") -> str:
    import numpy as np

    ranks, values = np.arange(comm.size), np.arange(_MESSAGE_LENGTH)
    counts = comm.alltoall(comm.rank * comm.size + ranks)
    after, before = (comm.rank + 1) % comm.size, (comm.rank - 1) % comm.size
    received = np.zeros_like(values)
    comm.sendrecv([(after, values + comm.rank)], [(before, received)])
    if (counts != ranks * comm.size + comm.rank).any() or (received != values + before).any():
        raise SetupError(
            f"rank {comm.rank} received other values than were sent; show this to those who run "
            "the cluster's MPI"
        )
    comm.check_errors()
    return f"works: all to all, and {values.nbytes >> 20} MiB around the ring of ranks"
