"""Launches that cannot work, and serial ones that must."""

import os
import shutil
import sys

import pytest

import parmesh
from parmesh.parallel.launch import launch
from support.med_files import write_med
from support.models import box
from support.running import ENVIRONMENT, OPEN_MPI, messages, run, run_parmesh

BATCH_SCRIPT = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "8", "SLURM_PROCID": "0"}
STEP = BATCH_SCRIPT | {"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "8"}
NO_MPI = {"MPI4PY_LIBMPI": os.devnull}

needs_both = pytest.mark.skipif(
    not shutil.which("mpiexec.openmpi")
    or not os.path.exists(os.path.join(sys.prefix, "bin", "mpiexec.hydra")),
    reason="needs Debian's Open MPI beside the MPICH wheel",
)


@pytest.fixture(scope="module")
def mesh_file(tmp_path_factory):
    return write_med(tmp_path_factory.mktemp("launch") / "box.med", box(2, 2, 2))


@pytest.fixture
def launched(monkeypatch, comm):
    """Set a launcher's variables, after MPI has started."""
    for name in list(os.environ):
        if name.startswith(("SLURM_", "PMI", "OMPI_COMM")):
            monkeypatch.delenv(name)
    return lambda variables: [monkeypatch.setenv(*pair) for pair in variables.items()]


@pytest.mark.parametrize(
    ("variables", "tasks", "rank"),
    [
        ({}, 1, 0),
        (BATCH_SCRIPT, 1, 0),
        (STEP | {"SLURM_PROCID": "5"}, 8, 5),
        (STEP | {"SLURM_STEP_NUM_TASKS": "1"}, 1, 0),
        (STEP | {"SLURM_STEP_ID": "4294967290"}, 1, 0),
        (STEP | {"PMI_SIZE": "16", "PMI_RANK": "9", "MPI_LOCALNRANKS": "2"}, 16, 9),
        (STEP | {"OMPI_COMM_WORLD_SIZE": "1", "OMPI_COMM_WORLD_RANK": "0"}, 1, 0),
        ({"PMI_SIZE": "many"}, 1, 0),
    ],
)
def test_the_innermost_launcher_counts(launched, variables, tasks, rank):
    launched(variables)
    assert (launch().tasks, launch().rank) == (tasks, rank)


def test_the_library_refuses_tasks_that_are_not_joined(launched, mesh_file):
    launched(STEP)
    with pytest.raises(parmesh.SetupError, match=r"srun started 8 tasks.*srun --mpi=pmi"):
        parmesh.read(mesh_file)


def test_deliberate_serial_runs_work(launched, mesh_file):
    from mpi4py import MPI

    launched(BATCH_SCRIPT)
    assert parmesh.read(mesh_file).nodes.total == 27
    launched(STEP)
    assert parmesh.read(mesh_file, comm=MPI.COMM_SELF).nodes.total == 27
    launched({"PARMESH_INDEPENDENT_TASKS": "1"})
    assert parmesh.read(mesh_file).nodes.total == 27


def test_a_duplicate_counts_as_its_original(launched, mesh_file):
    from mpi4py import MPI

    launched(STEP)
    alone, world = MPI.COMM_SELF.Dup(), MPI.COMM_WORLD.Dup()
    assert parmesh.read(mesh_file, comm=alone).nodes.total == 27
    with pytest.raises(parmesh.SetupError, match="srun started 8 tasks"):
        parmesh.read(mesh_file, comm=world)
    alone.Free()
    world.Free()


@pytest.mark.parametrize(
    ("variables", "terminal", "tasks"),
    [
        ({}, True, 1),
        # A further srun from that shell, and `srun --pty parmesh`.
        ({}, False, 8),
        ({"SLURM_TASK_PID": str(os.getpid())}, True, 8),
    ],
    ids=["shell", "further srun", "task"],
)
def test_an_interactive_step(launched, monkeypatch, variables, terminal, tasks):
    launched(STEP | {"SLURM_PTY_PORT": "40000"} | variables)
    monkeypatch.setattr(os, "ctermid", lambda: "")
    monkeypatch.setattr(os, "isatty", lambda _: terminal)
    assert launch().tasks == tasks


@pytest.mark.mpi
def test_each_rank_of_a_healthy_job_can_read_alone(shared_tmp, on_root):
    from mpi4py import MPI

    path = on_root(write_med, shared_tmp / "box.med", box(2, 2, 2))
    assert parmesh.read(path, comm=MPI.COMM_SELF, partitioner="ptscotch").nodes.owned.sum() == 27


@needs_both
def test_open_mpis_launcher_with_mpichs_library(mesh_file, tmp_path):
    launcher = "mpiexec.openmpi --allow-run-as-root --oversubscribe --mca oob_tcp_if_include lo"
    job = [sys.executable, "-m", "parmesh", "convert", mesh_file, tmp_path / "out.med"]
    result = run(*launcher.split(), "-n", 2, *job)
    (message,) = messages(result)
    assert result.returncode == 1
    assert "Open MPI's mpiexec" in message
    assert f"start the job with {sys.prefix}/bin/mpiexec" in message
    assert not os.listdir(tmp_path)


@needs_both
def test_mpichs_launcher_with_open_mpis_library(mesh_file, tmp_path):
    result = run_parmesh("convert", mesh_file, tmp_path / "out.med", ranks=2, env=OPEN_MPI)
    assert result.returncode == 1
    assert result.stderr.splitlines() == messages(result)
    (message,) = messages(result)
    assert "started 2 tasks" in message
    assert "start the job with the mpiexec of Open MPI" in message
    assert not os.listdir(tmp_path)


def test_without_mpi_the_message_says_what_to_install(mesh_file):
    result = run_parmesh("read", mesh_file, ranks=2, env=NO_MPI)
    (message,) = messages(result)
    assert result.returncode == 1
    assert "pip install mpich" in message
    script = "import parmesh\ntry: parmesh.read('x')\nexcept parmesh.SetupError as e: print(e)"
    assert "pip install mpich" in run(sys.executable, "-c", script, env=NO_MPI).stdout


def test_a_machine_without_mpi_says_so_though_rank_0_is_elsewhere(mesh_file):
    first_on_its_machine = STEP | {"SLURM_PROCID": "4", "SLURM_LOCALID": "0"}
    (message,) = messages(run_parmesh("read", mesh_file, env=NO_MPI | first_on_its_machine))
    assert f"no MPI library could be loaded on {os.uname().nodename}" in message


@pytest.mark.parametrize("words", ["--help", "--version", "read --help"])
def test_help_and_version_need_no_mpi_and_are_printed_once(words):
    result = run_parmesh(*words.split(), ranks=2, env=NO_MPI)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.count("usage: parmesh") + result.stdout.count(parmesh.__version__) == 1


def test_doctor_names_what_is_in_use():
    import h5py
    from mpi4py import MPI

    result = run_parmesh("doctor", ranks=3)
    found = dict(line.split(maxsplit=1) for line in result.stdout.splitlines())
    assert (result.returncode, result.stderr) == (0, "")
    assert list(found) == ["Job", "parmesh", "MPI", "HDF5", "METIS", "Exchange"]
    assert len(result.stdout.splitlines()) == len(found)
    assert found["Job"].startswith("ranks: 3,")
    assert found["MPI"].startswith(MPI.get_vendor()[0])
    assert found["HDF5"].startswith(h5py.version.hdf5_version)
    assert found["Exchange"].startswith("works")


def test_doctor_names_a_library_that_cannot_be_loaded(tmp_path):
    (tmp_path / "pymetis.py").write_text("raise ImportError('libmetis.so.5: not found')")
    path = os.pathsep.join(filter(None, [str(tmp_path), ENVIRONMENT.get("PYTHONPATH")]))
    result = run_parmesh("doctor", ranks=2, env={"PYTHONPATH": path})
    (message,) = messages(result)
    assert result.returncode == 1
    assert "pymetis cannot be loaded (libmetis.so.5: not found)" in message
    assert "HDF5" in result.stdout
