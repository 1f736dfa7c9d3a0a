"""What the launcher says of this process. Nothing here loads MPI or is collective."""

import os
from contextlib import suppress
from dataclasses import dataclass

# Set to 1, it says that the launcher's tasks are meant to work each on its own.
INDEPENDENT = "PARMESH_INDEPENDENT_TASKS"

# Slurm numbers a batch script, and the shell of `salloc`, from here up.
_SPECIAL_STEPS = 0xFFFFFFF0

OPEN_MPI, HYDRA, SRUN = "Open MPI's mpiexec", "MPICH's or Intel's mpiexec", "srun"


@dataclass(frozen=True)
class Launch:
    """The launcher, its count of tasks, and this one's rank in the job and on its machine."""

    launcher: str = ""
    tasks: int = 1
    rank: int = 0
    local_rank: int = 0


def _number(variable: str) -> int:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else 0


def _typed_in_a_step() -> bool:
    """Whether this process was started from the shell of `srun --pty`, which no other task has.

    A task that srun itself starts is not, and the tasks of a further srun have no terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ or _number("SLURM_TASK_PID") == os.getpid():
        return False
    with suppress(OSError):
        os.close(os.open(os.ctermid(), os.O_RDONLY | os.O_NONBLOCK))
        return True
    return any(map(os.isatty, range(3)))


def launch() -> Launch:
    """How this process was started. An mpiexec comes first, since it may run on top of srun."""
    if tasks := _number("OMPI_COMM_WORLD_SIZE"):
        ranks = _number("OMPI_COMM_WORLD_RANK"), _number("OMPI_COMM_WORLD_LOCAL_RANK")
        return Launch(OPEN_MPI, tasks, *ranks)
    pmi_tasks = _number("PMI_SIZE")
    # SLURM_NTASKS will not do: a batch script's own process has it too.
    step_tasks = _number("SLURM_STEP_NUM_TASKS") * (_number("SLURM_STEP_ID") < _SPECIAL_STEPS)
    if pmi_tasks and (not step_tasks or "MPI_LOCALNRANKS" in os.environ):
        return Launch(HYDRA, pmi_tasks, _number("PMI_RANK"), _number("MPI_LOCALRANKID"))
    if step_tasks > 1 and not _number("SLURM_PROCID") and _typed_in_a_step():
        return Launch(SRUN)
    if step_tasks:
        return Launch(SRUN, step_tasks, _number("SLURM_PROCID"), _number("SLURM_LOCALID"))
    return Launch("", 1, _number("PMIX_RANK"), _number("PMIX_RANK"))


def speaks(*, for_machine: bool = False) -> bool:
    """Whether this task, where MPI is no help, prints for the whole job or for its machine."""
    return tasks_are_independent() or (launch().local_rank if for_machine else launch().rank) == 0


def tasks_are_independent() -> bool:
    """Whether the user says that the tasks are not meant to form one job."""
    return os.environ.get(INDEPENDENT, "0") not in ("", "0")


def cure(library: str, own_launcher: str | None) -> str:
    """What to do about a launcher that cannot join the tasks, given the MPI library's name."""
    if launch().launcher == SRUN:
        plugin = "pmix" if library.startswith("Open MPI") else "pmi2"
        return f"run `srun --mpi={plugin}` (`srun --mpi=list` shows the choices)"
    if own_launcher:
        return f"start the job with {own_launcher}, or `pip uninstall mpich` to use the other MPI"
    return f"start the job with the mpiexec of {library}, or load the launcher's own MPI module"
