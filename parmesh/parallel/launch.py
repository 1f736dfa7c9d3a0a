"""What the launcher says of this process. Nothing here loads MPI or is collective."""

import os
from contextlib import suppress
from dataclasses import dataclass

# The user sets this variable to 1 if the launcher's tasks are meant to work each on its own.
INDEPENDENT = "PARMESH_INDEPENDENT_TASKS"

# Slurm numbers a batch script, and the shell of `salloc`, from here up.
_SPECIAL_STEPS = 0xFFFFFFF0

OPEN_MPI, HYDRA, SRUN = "Open MPI's mpiexec", "MPICH's or Intel's mpiexec", "srun"


@dataclass(frozen=True)
class Launch:
    """The launcher's name and count of tasks, and this task's rank in the job and on its host."""

    launcher: str = ""
    tasks: int = 1
    rank: int = 0
    local_rank: int = 0


def _env_int(variable: str) -> int:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else 0


def _started_from_srun_shell() -> bool:
    """Tell whether this process was started from the shell of `srun --pty`, and so is alone.

    That is not true of a task that srun starts itself. The tasks of a further srun, typed in that
    shell, have no terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ or _env_int("SLURM_TASK_PID") == os.getpid():
        return False
    with suppress(OSError):
        os.close(os.open(os.ctermid(), os.O_RDONLY | os.O_NONBLOCK))
        return True
    return any(map(os.isatty, range(3)))


def launch() -> Launch:
    """Tell from the environment how this process was started.

    The variables of mpiexec are tried first, since mpiexec may run on top of srun.
    """
    if tasks := _env_int("OMPI_COMM_WORLD_SIZE"):
        ranks = _env_int("OMPI_COMM_WORLD_RANK"), _env_int("OMPI_COMM_WORLD_LOCAL_RANK")
        return Launch(OPEN_MPI, tasks, *ranks)
    pmi_tasks = _env_int("PMI_SIZE")
    # SLURM_NTASKS cannot be used, since the process of a batch script has it too.
    step_tasks = _env_int("SLURM_STEP_NUM_TASKS") * (_env_int("SLURM_STEP_ID") < _SPECIAL_STEPS)
    if pmi_tasks and (not step_tasks or "MPI_LOCALNRANKS" in os.environ):
        return Launch(HYDRA, pmi_tasks, _env_int("PMI_RANK"), _env_int("MPI_LOCALRANKID"))
    if step_tasks > 1 and not _env_int("SLURM_PROCID") and _started_from_srun_shell():
        return Launch(SRUN)
    if step_tasks:
        return Launch(SRUN, step_tasks, _env_int("SLURM_PROCID"), _env_int("SLURM_LOCALID"))
    return Launch("", 1, _env_int("PMIX_RANK"), _env_int("PMIX_RANK"))


def speaks(*, for_machine: bool = False) -> bool:
    """Tell, without MPI, whether this task is the one that prints for the job or its machine."""
    return tasks_are_independent() or (launch().local_rank if for_machine else launch().rank) == 0


def tasks_are_independent() -> bool:
    """Tell whether the user has said that the tasks are not meant to form one job."""
    return os.environ.get(INDEPENDENT, "0") not in ("", "0")


def cure(library: str, own_launcher: str | None) -> str:
    """Return the advice for a launcher whose tasks the MPI library of this name cannot join.

    `own_launcher` is the path of the mpiexec that came with the library, if that is known.
    """
    if launch().launcher == SRUN:
        plugin = "pmix" if library.startswith("Open MPI") else "pmi2"
        return f"run `srun --mpi={plugin}` (`srun --mpi=list` shows the choices)"
    if own_launcher:
        return f"start the job with {own_launcher}, or `pip uninstall mpich` to use the other MPI"
    return f"start the job with the mpiexec of {library}, or load the launcher's own MPI module"
