"""The one place that loads the MPI library, and checks that it suits the launcher."""

import os
import re
import sys
import warnings
from contextlib import suppress
from glob import escape, glob
from typing import TYPE_CHECKING, Any

from parmesh.errors import SetupError
from parmesh.parallel import launch

__all__ = ["MPI", "library_files", "library_name", "require_joined"]


def _library_name(mpi: Any) -> str:
    # Before 4.1, mpi4py gives the version that it was compiled with, and not the one it has loaded.
    if loaded := re.match(r"MPICH Version:\s*(\S+)", mpi.Get_library_version()):
        return f"MPICH {loaded[1]}"
    vendor, version = mpi.get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}"


def _launch_advice(mpi: Any) -> str:
    beside_python = os.path.join(sys.prefix, "bin", "mpiexec.hydra")
    from_wheel = mpi.get_vendor()[0] == "MPICH" and os.path.exists(beside_python)
    return launch.cure(
        _library_name(mpi), beside_python.removesuffix(".hydra") if from_wheel else None
    )


def _import_mpi4py() -> Any:
    try:
        with warnings.catch_warnings():
            # `require_joined` reports the same fault once, and says what to do.
            warnings.filterwarnings("ignore", "suspicious MPI execution environment")
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise SetupError(
            f"no MPI library could be loaded on {os.uname().nodename} ({cause}). On a cluster, "
            "load the site's MPI module; elsewhere, run `pip install mpich` in this Python "
            "environment"
        ) from None
    return MPI


def library_files() -> list[str]:
    """Return the paths of the loaded MPI libraries, if they are known. It is not collective."""
    with suppress(OSError), open("/proc/self/maps", errors="replace") as maps:
        paths = {line.split(maxsplit=5)[-1].strip() for line in maps}
        return sorted(p for p in paths if re.match(r"libmpi(ch)?\.so", os.path.basename(p)))
    return []


def _needs_pmix(mpi: Any) -> bool:
    """Tell whether this is an Open MPI that, by its plug-ins, can join srun only through PMIx."""
    plugins = {
        os.path.basename(path)
        for file in (library_files() if mpi.get_vendor()[0] == "Open MPI" else [])
        for folder in ("openmpi", "openmpi/lib/openmpi3")
        for path in glob(os.path.join(escape(os.path.dirname(file)), folder, "mca_pmix_*.so"))
    }
    return bool(plugins) and plugins.isdisjoint(
        f"mca_pmix_{way}.so" for way in ("s1", "s2", "cray")
    )


def _start_mpi() -> Any:
    """Start MPI, but first look for the launches in which it would abort the process."""
    by_pmix = "PMIX_NAMESPACE" in os.environ and "PMI_SIZE" not in os.environ
    if not by_pmix and launch.launch().launcher != launch.SRUN:
        return _import_mpi4py()
    from mpi4py import rc

    if not rc.initialize or "MPI4PY_RC_INITIALIZE" in os.environ:
        return _import_mpi4py()
    before = rc.initialize, rc.finalize
    rc.initialize, rc.finalize = False, rc.finalize is not False
    try:
        mpi = _import_mpi4py()
    finally:
        rc.initialize, rc.finalize = before
    if mpi.Is_initialized():
        return mpi
    if (
        by_pmix
        and mpi.get_vendor()[0] == "MPICH"
        and "pmix" not in mpi.Get_library_version().lower()
    ):
        raise SetupError(
            f"the job was started by {launch.launch().launcher or 'a launcher'} with PMIx, which "
            f"the MPI library in use, {_library_name(mpi)}, does not speak; {_launch_advice(mpi)}"
        )
    # Open MPI starts alone if it sees no job step. `require_joined` raises if that is wrong.
    alone = "PMIX_NAMESPACE" not in os.environ and _needs_pmix(mpi)
    step = os.environ.pop("SLURM_STEP_ID", None) if alone else None
    mpi.Init_thread(getattr(mpi, f"THREAD_{rc.thread_level.upper() if rc.threads else 'SINGLE'}"))
    if step is not None:
        os.environ["SLURM_STEP_ID"] = step
    return mpi


if TYPE_CHECKING:
    from mpi4py import MPI
else:
    MPI = _start_mpi()


def library_name() -> str:
    """Return the vendor and version of the MPI library. It is not collective."""
    return _library_name(MPI)


def _may_be_comm_self(comm: MPI.Intracomm) -> bool:
    """Tell whether a communicator of one rank is COMM_SELF, or may be a duplicate of it.

    In a task that is alone, COMM_WORLD has the same one member. Most libraries give a duplicate the
    same group handle as its original, which tells the two apart. With a library that does not, any
    duplicate is accepted.
    """
    if comm in (MPI.COMM_SELF, MPI.COMM_WORLD):
        return comm == MPI.COMM_SELF
    duplicate = MPI.COMM_SELF.Dup()
    groups = [each.Get_group() for each in (MPI.COMM_SELF, comm, duplicate)]
    original, given, duplicated = (group.handle for group in groups)
    for group in groups:
        group.Free()
    duplicate.Free()
    return given == original or duplicated != original


def require_joined(comm: MPI.Intracomm) -> None:
    """Raise if several tasks were started but MPI sees only this one. It is not collective.

    A caller who passes COMM_SELF means to be alone, and gets no error.
    """
    if MPI.COMM_WORLD.Get_size() > 1 or launch.tasks_are_independent():
        return
    found = launch.launch()
    if found.tasks > 1 and not _may_be_comm_self(comm):
        raise SetupError(
            f"{found.launcher} started {found.tasks} tasks, but the MPI library in use, "
            f"{library_name()}, did not join them: each would do the whole job alone and write "
            f"the same files. To join them, {_launch_advice(MPI)}. If they are meant to be "
            f"independent, set {launch.INDEPENDENT}=1"
        )
