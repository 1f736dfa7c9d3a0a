"""Output that fails, sets of parts that are not whole, and files that are not ours."""

import errno
import os
import resource
import shutil
import sys
from contextlib import contextmanager
from unittest.mock import patch

import h5py
import numpy as np
import pytest

import parmesh
from support.med_files import write_med
from support.models import assert_same, box, model_of
from support.running import run

pytestmark = pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")

OUTPUTS = ["old.med", "old.mail", "old.msh", "old.vtkhdf", "parts", "new.med", "new"]


def snapshot(folder):
    """Everything under a folder, hidden or not."""
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def folder(shared_tmp, on_root):
    """in.med, with earlier files and three earlier parts of a smaller mesh."""
    on_root(write_med, shared_tmp / "in.med", box(12, 12, 12))
    parmesh.split(
        on_root(write_med, shared_tmp / "small.med", box(3, 2, 2)), shared_tmp / "parts", parts=3
    )
    on_root(lambda: [(shared_tmp / name).write_text("earlier work") for name in OUTPUTS[:4]])
    return shared_tmp


def output(mesh, path):
    return parmesh.write(path, mesh) if path.suffix else parmesh.split(mesh, path)


@contextmanager
def files_limited_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        # A module that is first imported here would leave a truncated .pyc file behind.
        with patch.object(sys, "dont_write_bytecode", True):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.mpi
def test_a_disk_that_fills_up(comm, folder, on_root):
    mesh, before = (
        parmesh.read(folder / "in.med", partitioner="ptscotch"),
        on_root(snapshot, folder),
    )
    for name in OUTPUTS:
        for size in 100, 40_000:
            # Of parts, only the last rank's fails.
            hit = "." in name or comm.rank == comm.size - 1
            with (
                pytest.raises(parmesh.OutputError, match=f"{name}.*cannot be written"),
                files_limited_to(size if hit else resource.getrlimit(resource.RLIMIT_FSIZE)[0]),
            ):
                output(mesh, folder / name)
            assert on_root(snapshot, folder) == before


@pytest.mark.mpi
def test_a_disk_that_says_it_is_full_only_at_the_end(folder, on_root, monkeypatch):
    def fsync(_descriptor):
        raise OSError(errno.ENOSPC, "")

    mesh, before = parmesh.read(folder / "small.med"), on_root(snapshot, folder)
    monkeypatch.setattr(os, "fsync", fsync)
    for name in OUTPUTS:
        with pytest.raises(parmesh.OutputError, match="No space left"):
            output(mesh, folder / name)
        assert on_root(snapshot, folder) == before


@contextmanager
def without_privileges():
    user = os.geteuid()
    os.seteuid(user or 65534)
    try:
        yield
    finally:
        os.seteuid(user)


@pytest.mark.parametrize("protected", ["folders", "files"])
def test_what_is_read_only_stays(folder, protected):
    mesh, before = parmesh.read(folder / "small.med"), snapshot(folder)
    for path in folder, *before:
        path.chmod(0o555 if path.is_dir() == (protected == "folders") else 0o777)
    for name in OUTPUTS if protected == "folders" else OUTPUTS[:5]:
        with pytest.raises(parmesh.OutputError, match="Permission denied"), without_privileges():
            output(mesh, folder / name)
    assert snapshot(folder) == before
    for path in folder, folder / "parts":
        path.chmod(0o700)


def test_a_place_that_cannot_take_the_output(folder):
    mesh = parmesh.read(folder / "small.med")
    for name in "none/a.med", "none/parts":
        with pytest.raises(parmesh.OutputError, match=f"{name}: cannot be written: No such"):
            output(mesh, folder / name)
    with pytest.raises(parmesh.OutputError, match="is no folder"):
        parmesh.split(mesh, folder / "old.med")
    with pytest.raises(parmesh.OutputError, match="no ordinary file"):
        parmesh.write(folder / "parts", mesh, format="med")


def test_a_replaced_file_keeps_its_rights_and_links_to_it(folder):
    (folder / "old.med").chmod(0o640)
    (folder / "link.med").symlink_to("old.med")
    parmesh.write(folder / "link.med", parmesh.read(folder / "small.med"))
    assert (folder / "link.med").is_symlink()
    assert (folder / "old.med").stat().st_mode & 0o777 == 0o640
    assert_same(model_of(parmesh.read(folder / "old.med")), box(3, 2, 2))


KILLED_WHILE_WRITING = """
import os, signal, sys
from mpi4py import MPI
from parmesh.cli import main
from parmesh.formats.med import writer

def column(sink, path, *rest, write=writer.write_column):
    if path.endswith(b"NOD") and MPI.COMM_WORLD.rank == 1:
        os.kill(os.getpid(), signal.SIGKILL)
    write(sink, path, *rest)

writer.write_column = column
main(sys.argv[1:])
"""


@pytest.mark.parametrize("words", ["split in.med -o parts", "convert in.med old.med"])
def test_a_rank_killed_while_writing(folder, words):
    before = snapshot(folder)
    result = run(sys.executable, "-c", KILLED_WHILE_WRITING, *words.split(), ranks=2, cwd=folder)
    assert result.returncode != 0
    after = snapshot(folder)
    assert {path: after[path] for path in before} == before
    for path in after.keys() - before.keys():
        assert path.suffix == ".tmp"
        with pytest.raises(parmesh.InputError):
            parmesh.read(folder / path.relative_to(folder).parts[0])


@pytest.mark.parametrize("parts", [2, 4])
def test_a_job_that_dies_while_replacing_parts_leaves_one_whole_set(folder, monkeypatch, parts):
    states, newer = [], write_med(folder / "newer.med", box(2, 2, 2))
    (folder / "parts" / "notes.txt").write_text("mine")

    def watched(change):
        def copy_first(*arguments, **options):
            states.append(shutil.copytree(folder / "parts", folder / f"state{len(states)}"))
            change(*arguments, **options)

        return copy_first

    with monkeypatch.context() as patch:
        for name in "rename", "remove", "rmdir":
            patch.setattr(os, name, watched(getattr(os, name)))
        parmesh.split(newer, folder / "parts", parts=parts)
    found = [parmesh.read(state).nodes.total for state in states]
    assert found == [36] * found.count(36) + [27] * found.count(27)
    assert min(found.count(36), found.count(27)) > parts
    for state in states:
        parmesh.split(newer, state, parts=1)
        assert sorted(name for name in os.listdir(state) if not name.endswith(".tmp")) == [
            "0.med",
            "notes.txt",
        ]


@pytest.mark.mpi
def test_replacing_parts_keeps_other_files(folder, on_root):
    others = "notes.txt", "mesh.med", "01.med", "1.med.bak", ".hidden"
    on_root(lambda: [shutil.copy(folder / "small.med", folder / "parts" / name) for name in others])
    parmesh.split(folder / "parts" / "mesh.med", folder / "parts", parts=2)
    assert set(os.listdir(folder / "parts")) == {"0.med", "1.med", *others}
    assert_same(model_of(parmesh.read(folder / "parts")), box(3, 2, 2))


@pytest.mark.parametrize("name", ["1.med", "7.med"])
@pytest.mark.parametrize("origin", ["small.med", "old.msh"])
def test_a_file_that_is_only_named_like_a_part_is_not_replaced(folder, name, origin):
    shutil.copy(folder / origin, folder / "parts" / name)
    before = snapshot(folder)
    with pytest.raises(parmesh.OutputError, match=f"{name}: .*no part that parmesh wrote"):
        parmesh.split(folder / "in.med", folder / "parts", parts=2)
    assert snapshot(folder) == before


@pytest.mark.mpi(min_size=2)
def test_a_folder_that_only_rank_0_sees(comm, folder, monkeypatch):
    isdir = os.path.isdir
    monkeypatch.setattr(
        os.path, "isdir", lambda path: isdir(path) and not (comm.rank and str(folder) in str(path))
    )
    assert_same(model_of(parmesh.read(folder / "parts")), box(3, 2, 2))
    with pytest.raises(parmesh.OutputError, match="rank 1 does not see the folder"):
        parmesh.split(folder / "small.med", folder / "new")
    assert not (folder / "new").exists()


def test_output_never_replaces_input(folder, monkeypatch):
    monkeypatch.chdir(folder)
    os.symlink("small.med", "soft.med")
    os.link("small.med", "hard.med")
    os.symlink("parts", "same")
    mesh, loaded, before = parmesh.read("small.med"), parmesh.read("parts"), snapshot(folder)
    monkeypatch.chdir("parts")
    attempts = [
        lambda: parmesh.write("../small.med", mesh),
        lambda: parmesh.write("../soft.med", mesh, format="gmsh"),
        lambda: parmesh.write("../hard.med", mesh),
        lambda: parmesh.write("1.med", loaded),
        lambda: parmesh.merge(".", "0.med"),
        lambda: parmesh.merge("../same", "3.med"),
        lambda: parmesh.split(".", "../same"),
        lambda: parmesh.split("2.med", "."),
        lambda: parmesh.split(loaded, "."),
    ]
    for attempt in attempts:
        with pytest.raises(parmesh.OutputError, match="the input"):
            attempt()
    assert snapshot(folder) == before


def remove(name):
    return lambda folder: os.remove(folder / "parts" / name)


def mix(folder):
    from mpi4py import MPI

    parmesh.split(folder / "small.med", folder / "other", parts=3, comm=MPI.COMM_SELF)
    shutil.copy(folder / "other" / "2.med", folder / "parts")


def change(path, edit):
    def damage(folder):
        with h5py.File(folder / "parts" / "1.med", "r+") as file:
            (step,) = file["ENS_MAA/MESH"].values()
            edit(file[path] if path.startswith("/") else step[path])

    return damage


def put(at, value):
    return lambda dataset: dataset.__setitem__(at, value)


DAMAGES = {
    "first missing": (remove("0.med"), "0.med: this part is missing"),
    "middle missing": (remove("1.med"), "1.med: this part is missing"),
    "last missing": (remove("2.med"), "2.med: this part is missing"),
    "none": (lambda f: [remove(f"{n}.med")(f) for n in range(3)], "a folder with no parts"),
    "mixed": (mix, r"2\.med and .*0\.med are parts of two different splits"),
    "copied": (lambda f: shutil.copy(f / "parts/1.med", f / "parts/2.med"), "2.med: holds part 1"),
    "whole mesh": (lambda f: shutil.copy(f / "in.med", f / "parts/1.med"), "1.med: no part of"),
    "cut short": (lambda f: os.truncate(f / "parts/1.med", 3000), "1.med: the file is cut short"),
    "newer": (change("/PARMESH", lambda g: g.attrs.modify("version", 9)), "1.med: .*version 9"),
    "record": (change("/PARMESH/split", put(0, ord("?"))), "1.med: .*damaged"),
    "node id": (change("NOE/GLB", put(0, 99)), "1.med: the global ids or owners"),
    "cell owner": (change("/PARMESH/owners/HEXA8", put(-1, 3)), "1.med: the global ids or owners"),
    "no owner": (change("/PARMESH/owners/HEXA8", put(np.s_[:], 0)), "parts: .*each node and cell"),
}


@pytest.mark.mpi
@pytest.mark.parametrize("name", DAMAGES)
def test_a_set_that_is_not_whole_is_refused_by_name(folder, on_root, name):
    damage, message = DAMAGES[name]
    on_root(damage, folder)
    with pytest.raises(parmesh.InputError, match=message):
        parmesh.read(folder / "parts")
    with pytest.raises(parmesh.InputError, match=message):
        parmesh.merge(folder / "parts", folder / "new.med")
    assert not (folder / "new.med").exists()
