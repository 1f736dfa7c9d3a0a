"""An exception on one rank, anywhere in a job, is raised on all and leaves nothing behind.

With PARMESH_FAULTS=N, N places are tried in each job; `-s` shows them. A large N tries them all.
"""

import faulthandler
import gc
import os
import shutil
import sys
from contextlib import nullcontext

import h5py
import pytest

import parmesh
from parmesh.checks.report import print_report
from parmesh.graph import multilevel
from parmesh.parallel.communicator import Communicator
from support.med_fields import FIELDS, write_result
from support.med_files import write_med
from support.models import box
from support.running import ROOT
from support.sabotage import failing_at, places_of

pytestmark = pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
on_several_ranks = pytest.mark.mpi(min_size=2)

FAULTS_PER_JOB = int(os.environ.get("PARMESH_FAULTS", 4))
SECONDS_PER_FAULT = 120
SAMPLES = "ideas_2412.unv", "gibi_23.sauv"


class Unforeseen(Exception):
    pass


KINDS = MemoryError, Unforeseen, parmesh.ParmeshError


def open_files():
    return len(os.listdir("/dev/fd")), len(h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE))


def chosen_faults(places):
    """(rank, place) pairs spread over a job, given each rank's places; others for each count."""
    # Rank 0 has places of its own, and the last may have the least to do.
    ranks = 0, len(places) - 1
    every = sorted(
        (at / len(places[rank]), rank, place)
        for rank in ranks
        for at, place in enumerate(places[rank])
    )
    count = min(FAULTS_PER_JOB, len(every))
    return [every[int((at + 1 / len(places)) * len(every) / count)][1:] for at in range(count)]


@pytest.fixture
def sweep(comm, shared_tmp, on_root):
    """Run a job, which may write into the folder that it is given, with one fault after another."""
    folder = shared_tmp / "out"

    def clear():
        left = {path.relative_to(folder): path.lstat().st_size for path in folder.rglob("*")}
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        return left

    def left_behind():
        comm.barrier()
        return on_root(clear)

    def run(job):
        left_behind()
        # The first run imports modules and fills caches.
        job(folder)
        whole = left_behind()
        faults = chosen_faults(comm.allgather(places_of(lambda: job(folder))))
        assert faults
        left_behind()
        files = open_files()
        for at, (victim, place) in enumerate(faults):
            faulthandler.dump_traceback_later(SECONDS_PER_FAULT, exit=True, file=sys.__stderr__)
            kind, trouble = KINDS[at % len(KINDS)], nullcontext()
            if comm.rank == victim:
                print(f"rank {victim}: {kind.__name__} at {place}", flush=True)
                trouble = failing_at(place, kind("injected"))
            with pytest.raises(parmesh.ParmeshError) as caught, trouble:
                job(folder)
            message = str(caught.value)
            assert comm.allgather((caught.type, message)) == [(caught.type, message)] * comm.size
            expected = f"rank {victim} ran out of memory" if kind is MemoryError else "injected"
            assert expected in message, place
            assert left_behind() in ({}, whole), place
            assert open_files() == files, place
        job(folder)
        assert left_behind() == whole

    return run


@pytest.fixture
def med(shared_tmp, on_root):
    return on_root(write_med, shared_tmp / "box.med", box(4, 3, 3, "TETRA4"))


@pytest.fixture
def mesh(med):
    return parmesh.read(med, partitioner="ptscotch", check=False)


@pytest.fixture
def rmed(shared_tmp, on_root):
    fields = {name: FIELDS[name] for name in ("DEPL", "EPSI_ELNO")}
    return on_root(write_result, shared_tmp / "box.rmed", box(3, 2, 2), fields, {1: 0.5})


@on_several_ranks
def test_reading_and_partitioning(sweep, med, monkeypatch):
    # So that this small mesh is merged and refined as a large one is.
    monkeypatch.setattr(multilevel, "COARSEST", 40)
    monkeypatch.setattr(multilevel, "COARSEST_PER_PART", 10)
    sweep(lambda _: parmesh.read(med, partitioner="ptscotch", io="parallel", ghost_layers=2))


@on_several_ranks
def test_reading_through_rank_0(sweep, med):
    sweep(lambda _: parmesh.read(med, io="root"))


@on_several_ranks
@pytest.mark.parametrize("name", ["box.mail", "box.msh"])
def test_reading_what_was_written(sweep, mesh, shared_tmp, name):
    parmesh.write(shared_tmp / name, mesh)
    sweep(lambda _: parmesh.read(shared_tmp / name, check=False))


@on_several_ranks
@pytest.mark.parametrize("name", SAMPLES)
def test_reading_samples(sweep, name):
    sweep(lambda _: parmesh.read(ROOT / "tests" / "samples" / name, check=False))


@on_several_ranks
def test_reporting(sweep, mesh):
    sweep(lambda _: print_report(mesh, 2, 1))


@on_several_ranks
def test_gathering(sweep, mesh):
    sweep(lambda _: mesh.gather())


@on_several_ranks
@pytest.mark.parametrize("name", ["box.med", "box.mail", "box.msh", "box.vtkhdf"])
def test_writing(sweep, mesh, name):
    sweep(lambda folder: parmesh.write(folder / name, mesh))


@on_several_ranks
@pytest.mark.parametrize("name", ["box.med", "box.pos"])
def test_reading_and_writing_results(sweep, rmed, name):
    mesh = parmesh.read(rmed, partitioner="ptscotch", check=False)

    def job(folder):
        result = parmesh.read_result(rmed, mesh)
        if name.endswith(".pos"):
            parmesh.write_post(folder / name, result)
        else:
            parmesh.write(folder / name, mesh, results=result)

    sweep(job)


@on_several_ranks
def test_splitting(sweep, med):
    sweep(lambda folder: parmesh.split(med, folder / "parts", parts=5, check=False))


@on_several_ranks
def test_merging(sweep, med, shared_tmp):
    parmesh.split(med, shared_tmp / "parts", parts=3)
    sweep(lambda folder: parmesh.merge(shared_tmp / "parts", folder / "box.med"))


@on_several_ranks
def test_a_value_that_cannot_be_sent_fails_on_all(communicator):
    last = communicator.size - 1
    value = (lambda: None) if communicator.rank == last else 0
    for send in communicator.allgather_objects, lambda value: communicator.broadcast(value, last):
        with (
            pytest.raises(parmesh.RankError, match=f"rank {last} failed"),
            communicator.sharing_errors(),
        ):
            send(value)


@on_several_ranks
def test_a_rank_that_works_alone_gives_its_number_in_the_job(comm):
    with (
        pytest.raises(parmesh.RankError, match=f"rank {comm.rank} ran"),
        Communicator.serial().sharing_errors(),
    ):
        raise MemoryError


@on_several_ranks
def test_teams_of_one_communicator_share_an_error_once(comm, communicator):
    with pytest.raises(parmesh.InputError, match="outside"), communicator.sharing_errors():
        if communicator.is_root:
            raise parmesh.InputError("outside the inner block")
        with Communicator(comm).sharing_errors():
            pass
    assert communicator.sum(1) == communicator.size


def test_a_thousand_reads_leak_nothing(tmp_path):
    from mpi4py import MPI

    path = write_med(tmp_path / "box.med", box(1, 1, 1))

    def state():
        # Handles that are freed are given out again, so a leak moves the next ones.
        probes = [MPI.COMM_SELF.Dup() for _ in range(4)]
        handles = {probe.py2f() for probe in probes}
        for probe in probes:
            probe.Free()
        return handles, open_files()

    def read(count):
        for at in range(count):
            comm = MPI.COMM_WORLD.Dup() if at % 2 else MPI.COMM_WORLD
            if at % 5:
                parmesh.read(path, comm=comm, check=False)
            else:
                with pytest.raises(parmesh.InputError):
                    parmesh.read(path, comm=comm, name="ABSENT")
            if at % 2:
                comm.Free()

    read(10)
    before = state()
    # Files must be closed by parmesh, not by the collector.
    gc.disable()
    try:
        read(1000)
        assert state() == before
    finally:
        gc.enable()
