"""Against a real Slurm, which scripts/test_slurm.sh starts."""

import json
import os
import shutil
import sys
from pathlib import Path

import pytest

from support.med_files import write_med
from support.models import box
from support.running import OPEN_MPI, ROOT, messages, run

pytestmark = pytest.mark.skipif(
    "PARMESH_TEST_SLURM" not in os.environ, reason="scripts/test_slurm.sh runs these"
)

ENVIRONMENT = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
UNTIL_IDLE = 'while [ -n "$(squeue --noheader)" ]; do sleep 0.2; done'

needs_open_mpi = pytest.mark.skipif(
    not shutil.which("mpiexec.openmpi"), reason="needs Debian's Open MPI"
)


@pytest.fixture
def slurm(tmp_path):
    write_med(tmp_path / "box.med", box(4, 4, 4))
    return lambda words, *more, **env: run(
        *words.split(), *more, cwd=tmp_path, env=ENVIRONMENT | env
    )


def test_the_job_script_runs_on_four_ranks_and_leaves_a_plain_log(slurm, tmp_path):
    # `sbatch --wait` would look only every few seconds.
    slurm("sbatch", ROOT / "scripts" / "job.slurm", "box.med", "parts").check_returncode()
    slurm("sh -c", UNTIL_IDLE)
    (log,) = (path.read_text() for path in tmp_path.glob("parmesh-*.log"))
    assert "JobState=COMPLETED" in slurm("scontrol show job").stdout, log
    assert log.count("ranks: 4, machines: 1, launcher: srun") == 1
    assert log.count("Nodes: 125") == 1
    assert log.replace("\n", "").isprintable()
    assert sorted(path.stem for path in tmp_path.glob("parts/*.med")) == list("0123")


@pytest.mark.parametrize(
    ("library", "plugin", "cause", "cure"),
    [
        ({}, "none", "srun started 2 tasks", "pmi2"),
        ({}, "pmix", "srun with PMIx", "pmi2"),
        pytest.param(OPEN_MPI, "none", "srun started 2 tasks", "pmix", marks=needs_open_mpi),
    ],
)
def test_tasks_that_are_not_joined_stop_before_writing(
    slurm, tmp_path, library, plugin, cause, cure
):
    if "pmix" in plugin and "pmix" not in slurm("srun --mpi=list").stdout:
        pytest.skip("Slurm has no PMIx")
    result = slurm(f"srun -n 2 --mpi={plugin} parmesh convert box.med out.med", **library)
    (message,) = messages(result)
    assert result.returncode == 1
    assert cause in message
    assert f"srun --mpi={cure}" in message
    assert os.listdir(tmp_path) == ["box.med"]


@needs_open_mpi
@pytest.mark.parametrize(("tasks", "plugin"), [(2, "pmix"), (1, "none")])
def test_open_mpi_works_under_srun(slurm, tasks, plugin):
    result = slurm(f"srun -n {tasks} --mpi={plugin} parmesh doctor", **OPEN_MPI)
    assert result.returncode == 0, result.stderr
    assert f"ranks: {tasks}," in result.stdout
    assert "Open MPI" in result.stdout


def test_a_job_cancelled_while_it_writes_leaves_nothing(slurm, tmp_path):
    job = (
        f"srun --mpi=pmi2 python {ROOT}/tests/support/troubled.py stall=100 split box.med -o parts"
    )
    number = slurm("sbatch --parsable -n 2 -o log -e /dev/null --wrap", job).stdout.strip()
    slurm("sh -c", "until [ -s log ]; do sleep 0.2; done")
    while_writing = os.listdir(tmp_path)
    slurm("scancel", number).check_returncode()
    slurm("sh -c", UNTIL_IDLE)
    assert len(while_writing) == 3
    assert sorted(os.listdir(tmp_path)) == ["box.med", "log"]


def test_the_library_stops_too(slurm):
    result = slurm("srun -n 2 --mpi=none python -c", "import parmesh; parmesh.read('box.med')")
    assert result.stderr.count("srun started 2 tasks") == 2


def test_serial_runs_inside_an_allocation_work(slurm):
    read = "parmesh read box.med --json --partitioner ptscotch"
    script = f"set -e; {read}; srun -n 1 --mpi=none {read}; mpiexec -n 1 {read}"
    result = slurm("salloc --quiet -n 4 sh -c", script)
    assert result.returncode == 0, result.stderr
    reports = map(json.loads, result.stdout.splitlines())
    assert [report["partition"]["parts"] for report in reports] == [1, 1, 1]


def test_a_batch_scripts_own_process_works(slurm, tmp_path):
    result = slurm("sbatch --wait -n 4 --wrap", "parmesh convert box.med out.med")
    assert result.returncode == 0
    assert (tmp_path / "out.med").exists()


def test_a_task_farm_works(slurm, tmp_path):
    each = "parmesh convert box.med out$SLURM_PROCID.med"
    result = slurm("srun -n 2 --mpi=none sh -c", each, PARMESH_INDEPENDENT_TASKS="1")
    assert result.returncode == 0, result.stderr
    assert sorted(os.listdir(tmp_path)) == ["box.med", "out0.med", "out1.med"]
