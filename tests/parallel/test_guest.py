"""parmesh inside a program that has signals, random numbers and libraries of its own."""

import ctypes
import faulthandler
import gc
import os
import signal
import sys
import threading
from glob import glob

import numpy as np
import pytest
from scipy import sparse

import parmesh
from parmesh.graph.metis import load_pymetis, part_graph
from support.med_files import write_med
from support.models import box
from support.running import run

libc = ctypes.CDLL(None)
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs the GNU C library")


def grid(side):
    line = sparse.diags([1.0, 1.0], [-1, 1], shape=(side, side))
    graph = sparse.kronsum(line, line).tocsr()
    return graph.indptr, graph.indices


def cut(graph, parts=4, **options):
    return part_graph(parts, *graph, None, None, seed=2, imbalance=1.03, **options)


def action(number):
    """The handler, the first 64 bits of the mask, and the flags."""
    record = ctypes.create_string_buffer(256)
    libc.sigaction(number, None, record)
    return record[:16], record[136:140]


def test_the_parts_are_those_of_metis_itself():
    pymetis, graph = load_pymetis(), grid(20)
    adjacency = pymetis.CSRAdjacency(*(each.tolist() for each in graph))
    options = pymetis.Options(seed=2, ufactor=30, ncuts=3)
    expected = pymetis.part_graph(4, adjacency, recursive=False, options=options).vertex_part
    assert cut(graph, ncuts=3).tolist() == list(expected)


@on_linux
def test_metis_leaves_random_numbers_and_handlers_alone():
    def draws(between):
        libc.srand(11)
        return [(between(), libc.rand())[1] for _ in range(3)]

    before = [action(number) for number in (signal.SIGTERM, signal.SIGABRT)]
    assert draws(lambda: cut(grid(10))) == draws(lambda: None)
    assert [action(number) for number in (signal.SIGTERM, signal.SIGABRT)] == before


@on_linux
def test_sigterm_during_metis_reaches_the_program_in_any_thread():
    graph, caught, done = grid(250), [], threading.Event()
    expected = cut(graph)
    usual = signal.signal(signal.SIGTERM, lambda *_: caught.append(1))
    # The C library's timer needs no turn from Python, which METIS does not give.
    event, timer = (ctypes.c_int * 16)(0, 0, signal.SIGTERM), ctypes.c_void_p()
    timers = libc if hasattr(libc, "timer_create") else ctypes.CDLL("librt.so.1")
    other = threading.Thread(target=done.wait)
    other.start()
    assert timers.timer_create(0, event, ctypes.byref(timer)) == 0
    try:
        timers.timer_settime(timer, 0, (ctypes.c_long * 4)(0, 10**6, 0, 10**6), None)
        found = cut(graph)
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        found_while_blocked = cut(graph)
    finally:
        timers.timer_delete(timer)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
        done.set()
        other.join()
        signal.signal(signal.SIGTERM, usual)
    assert caught
    assert found.tolist() == found_while_blocked.tolist() == expected.tolist()


def test_an_error_of_metis_is_an_exception():
    """METIS reports it by raising SIGTERM: two grids cannot make connected parts."""
    offsets, neighbours = grid(6)
    apart = np.r_[offsets, offsets[1:] + offsets[-1]], np.r_[neighbours, neighbours + 36]
    with pytest.raises(MemoryError):
        cut(apart, contig=1)


def test_other_builds_of_metis_and_hdf5_may_be_loaded_first(tmp_path):
    names = "libmetis.so.5", "libhdf5_serial.so.*"
    others = [found[0] for name in names if (found := glob(f"/usr/lib/*/{name}"))]
    if not others:
        pytest.skip("the system has neither METIS nor HDF5")
    program = f"""
import ctypes
for library in {others}:
    ctypes.CDLL(library, ctypes.RTLD_GLOBAL)
import parmesh
parmesh.split("box.med", "parts", parts=3)
parmesh.write("out.vtkhdf", mesh := parmesh.read("parts"))
print(mesh.nodes.total)"""
    write_med(tmp_path / "box.med", box(5, 5, 5))
    result = run(sys.executable, "-c", program, cwd=tmp_path)
    assert (result.returncode, result.stdout, result.stderr) == (0, "216\n", "")


@pytest.fixture
def mesh_file(shared_tmp, on_root):
    return on_root(write_med, shared_tmp / "box.med", box(4, 4, 4))


@pytest.mark.mpi
def test_metis_is_another_name_of_the_partitioner(mesh_file):
    ours, theirs = (parmesh.read(mesh_file, partitioner=name) for name in ("METIS", "ptscotch"))
    assert ours.partition == theirs.partition
    assert ours.cells.global_ids.tolist() == theirs.cells.global_ids.tolist()


@on_linux
@pytest.mark.mpi
def test_a_job_leaves_every_signal_as_it_was(mesh_file, shared_tmp):
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR2, signal.SIGABRT
    with open(os.devnull, "w") as log:
        faulthandler.register(signal.SIGINT, log, chain=True)
        faulthandler.register(signal.SIGUSR2, log)
        before = [(action(each)[0], signal.getsignal(each)) for each in numbers]
        parmesh.write(shared_tmp / "out.med", parmesh.read(mesh_file, partitioner="ptscotch"))
        after = [(action(each)[0], signal.getsignal(each)) for each in numbers]
        faulthandler.unregister(signal.SIGINT)
        faulthandler.unregister(signal.SIGUSR2)
    assert after == before


@pytest.mark.mpi
def test_a_mesh_outlives_its_communicator_and_then_frees_the_duplicate(mesh_file, shared_tmp, comm):
    own = comm.Dup()
    mesh = parmesh.read(mesh_file, partitioner="ptscotch", comm=own)
    assert mesh.comm is own
    own.Free()
    ids = np.where(mesh.nodes.owned, mesh.nodes.global_ids, -1)
    mesh.nodes.halo.update(ids)
    assert (ids == mesh.nodes.global_ids).all()
    parmesh.split(mesh, shared_tmp / "parts")
    assert mesh.comm.allreduce(mesh.nodes.owned.sum()) == 125
    duplicate = mesh.comm
    del mesh
    gc.collect()
    parmesh.read(mesh_file)
    assert not duplicate


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("other", ["mesh", "direction"])
def test_halo_calls_in_different_orders_are_refused(mesh_file, comm, other):
    first, second = (parmesh.read(mesh_file).nodes.halo for _ in range(2))
    calls = first.update, second.update if other == "mesh" else first.accumulate
    values = np.full(125, 1.0 + comm.rank)
    with pytest.raises(parmesh.OptionError, match="in the same order on all ranks"):
        calls[comm.rank == 0](values)
    assert comm.rank > 0 or (values == 1).all()
    first.update(values := np.full(125, comm.rank))
    assert (values[0], values[-1]) == (0, comm.size - 1)
