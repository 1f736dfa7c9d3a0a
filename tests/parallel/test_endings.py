"""Whole jobs that are cut short: by a fault, a signal or a closed pipe."""

import os
import shlex
import signal
import subprocess
import sys

import pytest

from support.med_fields import write_result
from support.med_files import write_med
from support.models import box
from support.running import ENVIRONMENT, MPIEXEC, ROOT, messages, run

TROUBLED = sys.executable, ROOT / "tests" / "support" / "troubled.py"


@pytest.fixture(scope="module")
def med(tmp_path_factory):
    return write_med(tmp_path_factory.mktemp("endings") / "box.med", box(14, 14, 14))


@pytest.mark.parametrize("stage", ["read", "partition", "write"])
def test_a_rank_out_of_memory_ends_the_job_with_one_message(med, tmp_path, stage):
    result = run(*TROUBLED, f"exhaust={stage}", "split", med, "-o", tmp_path / "parts", ranks=3)
    (message,) = messages(result)
    assert result.returncode == 1
    assert f"rank 2 ran out of memory in the {stage} stage" in message
    assert not os.listdir(tmp_path)


def test_a_rank_that_is_killed_ends_the_job(med, tmp_path):
    result = run(*TROUBLED, "kill=partition", "split", med, "-o", tmp_path / "parts", ranks=2)
    assert result.returncode != 0
    assert not os.listdir(tmp_path)


def test_ctrl_c_on_one_rank_interrupts_the_library_on_all(med, tmp_path):
    result = run(*TROUBLED, "interrupt=partition", "library", med, tmp_path / "out.med", ranks=3)
    assert (result.stdout, result.returncode) == ("3 ranks were interrupted\n", 0)
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(
    ("words", "number", "target"),
    [
        ("convert IN old.med", signal.SIGINT, "launcher"),
        ("convert IN new.msh", signal.SIGTERM, "launcher"),
        ("split IN -o parts", signal.SIGTERM, "launcher"),
        ("library IN new.med", signal.SIGTERM, "launcher"),
        # That rank is inside a call to MPI, where Python runs no handler.
        ("convert IN new.med", signal.SIGTERM, "last rank"),
        ("split IN -o parts", signal.SIGXCPU, "last rank"),
    ],
)
def test_a_signal_while_writing_leaves_nothing(med, tmp_path, words, number, target):
    (tmp_path / "old.med").write_text("earlier work")
    job = [*TROUBLED, "stall=60", *(med if word == "IN" else word for word in words.split())]
    with subprocess.Popen(
        [*MPIEXEC, "-n", "2", *job],
        cwd=tmp_path,
        env=ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as launcher:
        try:
            last_rank = int(launcher.stdout.readline())
            assert len(os.listdir(tmp_path)) == 2
            os.kill(launcher.pid if target == "launcher" else last_rank, number)
            _, errors = launcher.communicate(timeout=30)
        finally:
            launcher.kill()
    assert launcher.returncode != 0
    assert "Traceback" not in errors
    assert os.listdir(tmp_path) == ["old.med"]
    assert (tmp_path / "old.med").read_text() == "earlier work"


def test_a_signal_while_appending_leaves_the_earlier_views(tmp_path):
    result, views = write_result(tmp_path / "box.rmed", box(4, 4, 4)), tmp_path / "views.pos"
    views.write_text(earlier := "$PostFormat\n1.2 0 8\n$EndPostFormat\n")
    job = run(*TROUBLED, f"cut_short={views}", "post", result, "-o", views, "--append")
    assert job.returncode == 128 + signal.SIGTERM, job.stderr
    assert views.read_text() == earlier


def test_handlers_that_others_have_set_stay(tmp_path):
    script = """if True:
        import faulthandler, signal
        from parmesh.parallel.signals import removed_if_killed
        signal.signal(signal.SIGTERM, lambda *_: print("handled"))
        faulthandler.register(signal.SIGUSR2)
        with removed_if_killed("kept"):
            open("kept", "x").close()
            signal.raise_signal(signal.SIGTERM)
            signal.raise_signal(signal.SIGUSR2)
        signal.raise_signal(signal.SIGUSR2)
    """
    result = run(sys.executable, "-c", script, cwd=tmp_path)
    assert (result.stdout, result.returncode) == ("handled\n", 0)
    assert result.stderr.count("Current thread") == 2
    assert os.listdir(tmp_path) == ["kept"]


def command(med, *launcher):
    return shlex.join([*launcher, sys.executable, "-m", "parmesh", "read", str(med)])


def test_a_closed_pipe_is_quiet(med):
    result = run("bash", "-o", "pipefail", "-c", f"{command(med)} --info 2 | head -n 1")
    assert result.stdout.startswith("Mesh")
    assert (result.stderr, result.returncode) == ("", 128 + signal.SIGPIPE)


def test_a_pipe_closed_behind_the_launcher_ends_the_job(med):
    result = run("bash", "-c", f"{command(med, *MPIEXEC, '-n', '2')} --info 2 | head -n 1")
    assert result.stdout.startswith("Mesh")
    assert messages(result) == []


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_log_is_one_error(med):
    result = run("bash", "-c", f"{command(med)} >/dev/full")
    assert result.returncode == 1
    assert result.stderr.splitlines() == messages(result)
    (message,) = messages(result)
    assert "No space left" in message
