"""Links, permissions, and files that differ from one machine to the next."""

import gzip
import os
import shutil
import stat
import struct

import h5py
import numpy as np
import pytest
from mpi4py import MPI

import parmesh
from parmesh.aster import DEFI_FICHIER
from parmesh.formats import output
from parmesh.formats.hdf5 import unpacking
from parmesh.formats.parts import folder as parts_folder
from parmesh.formats.views import writer as post_writer
from support.corpus import CORPUS, needs_corpus
from support.med_files import write_med
from support.models import box, model_of


@pytest.fixture
def mesh(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return parmesh.read(write_med(tmp_path / "box.med", box(2, 2, 2)))


def uniform(mesh, value):
    return parmesh.Field(mesh, "T", np.full(len(mesh.nodes), value))


def access(path):
    status = os.stat(path)
    return status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode)


@pytest.mark.parametrize("name", ["in.med", "parts"])
def test_dots_after_a_link_lead_to_its_targets_parent(mesh, name):
    os.makedirs("far/inner")
    os.symlink("far/inner", "link")
    store = parmesh.write if name == "in.med" else lambda to, m, **o: parmesh.split(m, to, **o)
    store(f"far/{name}", mesh, results=uniform(mesh, 1))
    store(name, mesh, results=uniform(mesh, 2))
    far = parmesh.read(f"link/../{name}")
    if name == "in.med":
        assert (parmesh.read_result(f"link/../{name}", far).field("T").values == 1).all()
    with pytest.raises(parmesh.OutputError, match="would replace the input"):
        store(f"far/{name}", far)
    store(name, far)


@pytest.mark.parametrize("ending", ["med", "mail", "vtkhdf"])
def test_a_replaced_file_keeps_its_access_and_is_private_meanwhile(mesh, monkeypatch, ending):
    path, modes = f"out.{ending}", []
    parmesh.write(path, mesh)
    assert access(path) == access("box.med")
    if os.geteuid() == 0:
        os.chown(path, 4321, 4322)
    os.chmod(path, 0o640)
    before = access(path)
    monkeypatch.setattr(output, "flush_to_disk", lambda file: modes.append(access(file)[2]))
    parmesh.write(path, mesh)
    assert (access(path), modes) == (before, [0o600])


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file any group")
def test_another_group_does_not_get_the_old_groups_rights(mesh, monkeypatch):
    def refused(*_):
        raise PermissionError

    parmesh.write("out.med", mesh)
    os.chown("out.med", -1, 4322)
    os.chmod("out.med", 0o664)
    monkeypatch.setattr(os, "chown", refused)
    parmesh.write("out.med", mesh)
    assert access("out.med")[1:] == (os.getegid(), 0o644)


def test_a_replaced_file_keeps_its_access_list(mesh):
    parmesh.write("out.med", mesh)
    # The owner, the user 4321, the group, the mask and the others.
    entries = (1, 6, -1), (2, 4, 4321), (4, 0, -1), (16, 4, -1), (32, 0, -1)
    rights = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *each) for each in entries)
    try:
        os.setxattr("out.med", "system.posix_acl_access", rights)
    except (OSError, AttributeError):
        pytest.skip("the file system has no access lists")
    parmesh.write("out.med", mesh)
    assert os.getxattr("out.med", "system.posix_acl_access") == rights


def test_parts_keep_their_permissions_and_further_ones_take_the_firsts(mesh, monkeypatch):
    parmesh.split(mesh, "parts", parts=2)
    os.chmod("parts/0.med", 0o600)
    os.chmod("parts/1.med", 0o660)
    stages = []
    monkeypatch.setattr(parts_folder, "flush_to_disk", lambda at: stages.append(access(at)[2]))
    parmesh.split(mesh, "parts", parts=3)
    assert [access(f"parts/{part}.med")[2] for part in range(3)] == [0o600, 0o660, 0o600]
    assert stages == [0o700]


def test_a_checkpoint_is_protected_while_a_result_can_read_it(mesh):
    parmesh.write("state.med", mesh, results=uniform(mesh, 0))
    for _ in range(3):
        result, again = (parmesh.read_result("state.med", mesh) for _ in range(2))
        following = parmesh.Field(mesh, "T", result.field("T").values + 1)
        del result
        with pytest.raises(parmesh.OutputError, match="would replace the input"):
            parmesh.write("state.med", mesh, results=following)
        del again
        parmesh.write("state.med", mesh, results=following)
    restarted = parmesh.read("state.med")
    assert (parmesh.read_result("state.med", restarted).field("T").values == 3).all()
    with pytest.raises(parmesh.OutputError, match="would replace the input"):
        parmesh.write("state.med", restarted)


def test_a_gzipped_result_is_unpacked_once(mesh, monkeypatch, tmp_path):
    result, unpacked, unpack = parmesh.Result(mesh), [], unpacking._unpack
    for time in range(3):
        result.add(uniform(mesh, time), time=time)
    parmesh.write("steps.med", mesh, results=result)
    (tmp_path / "steps.gz").write_bytes(gzip.compress((tmp_path / "steps.med").read_bytes()))
    monkeypatch.setattr(unpacking, "_unpack", lambda *both: unpack(*both) or unpacked.append(both))
    stored = parmesh.read_result("steps.gz", mesh)
    assert [stored.field("T", order).values.max() for order in (1, 2, 3)] == [0, 1, 2]
    del stored
    assert [copy.closed for _, copy in unpacked] == [True]


def test_a_gzip_stream_that_goes_on_after_the_med_data(mesh, monkeypatch, tmp_path):
    monkeypatch.setattr(unpacking, "_PIECE_BYTES", 1024)
    monkeypatch.setattr(unpacking, "_MOST_TRAILING_BYTES", 1024)
    packed = gzip.compress((tmp_path / "box.med").read_bytes())
    (tmp_path / "sound.gz").write_bytes(packed)
    (tmp_path / "long.gz").write_bytes(packed + gzip.compress(bytes(9000)))
    assert parmesh.read("sound.gz").nodes.total == 27
    with pytest.raises(parmesh.InputError, match="goes on far beyond"):
        parmesh.read("long.gz")


def test_a_gzip_stream_that_declares_no_end_in_reach(mesh, tmp_path):
    """Version 8 of the superblock, with addresses of 8 bytes, all of which are huge."""
    (tmp_path / "long.gz").write_bytes(gzip.compress(b"\x89HDF\r\n\x1a\n" + b"\x08" * 100_000))
    with pytest.raises(parmesh.InputError, match="more than it can unpack to"):
        parmesh.read("long.gz")


def test_a_unit_is_found_by_the_file_that_its_path_leads_to(mesh):
    os.makedirs("far/inner")
    os.symlink("far/inner", "link")
    unit = DEFI_FICHIER(FICHIER="link/../views.pos")
    with pytest.raises(parmesh.OptionError, match="no unit is bound"):
        DEFI_FICHIER(ACTION="LIBERER", FICHIER="views.pos")
    assert DEFI_FICHIER(ACTION="LIBERER", FICHIER="far/views.pos") == unit


def test_a_part_that_changes_after_its_fields_were_listed(mesh):
    parmesh.split(mesh, "parts", parts=2, results=uniform(mesh, 1))
    result = parmesh.read_result("parts", mesh)
    assert (result.field("T").values == 1).all()
    os.utime("parts/1.med", (0, 0))
    with pytest.raises(parmesh.InputError, match=r"1\.med: has changed since it was listed"):
        result.field("T")


@pytest.fixture
def own_folder(shared_tmp, comm, monkeypatch):
    """Each rank works in a folder of its own, as on the disks of several machines."""
    (shared_tmp / str(comm.rank)).mkdir()
    monkeypatch.chdir(shared_tmp / str(comm.rank))
    yield
    os.chdir(shared_tmp.parent)


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("stale", [False, True])
def test_a_copy_on_each_machine(shared_tmp, on_root, comm, own_folder, stale):
    model = box(6, 6, 6)
    data = on_root(write_med, shared_tmp / "new.med", model).read_bytes()
    if stale and comm.rank == comm.size - 1:
        column = model.coords[:, 2].tobytes()
        assert column in data
        data = data.replace(column, (2 * model.coords[:, 2]).tobytes())
    with open("mesh.med", "wb") as file:
        file.write(data)
    shutil.copystat(shared_tmp / "new.med", "mesh.med")
    np.testing.assert_array_equal(parmesh.read("mesh.med").nodes.coords, model.coords)
    if stale:
        with pytest.raises(parmesh.InputError, match="does not see the file that rank 0 sees"):
            parmesh.read("mesh.med", io="parallel")
    else:
        mesh = parmesh.read("mesh.med", io="parallel")
        np.testing.assert_array_equal(mesh.nodes.coords, model.coords)


@needs_corpus
@pytest.mark.mpi(min_size=2)
@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
def test_stale_copies_of_code_asters_parts_are_not_mixed_in(comm, own_folder):
    original = CORPUS / "parts" / "mesh001b"
    shutil.copytree(original, "parts", copy_function=shutil.copyfile)
    os.chmod("parts", 0o755)
    for name in os.listdir("parts") if comm.rank else ():
        with h5py.File(f"parts/{name}", "r+") as file:
            file.visititems(lambda at, item: _double(item) if at.endswith("NOE/COO") else None)
    expected = model_of(parmesh.read(original)).coords
    np.testing.assert_array_equal(model_of(parmesh.read("parts")).coords, expected)


def _double(dataset):
    dataset[...] *= 2


@pytest.mark.mpi(min_size=2)
def test_a_stale_copy_of_our_parts_is_refused(shared_tmp, on_root, comm, own_folder):
    path = on_root(write_med, shared_tmp / "box.med", box(4, 2, 2))
    parmesh.split(path, "parts", parts=comm.size, comm=MPI.COMM_SELF)
    with pytest.raises(parmesh.InputError, match="two different splits"):
        parmesh.read("parts")


@pytest.mark.mpi(min_size=2)
def test_a_kill_undoes_only_the_append(shared_tmp, on_root, comm, own_folder, monkeypatch):
    mesh = parmesh.read(on_root(write_med, shared_tmp / "box.med", box(1, 1, 1)))
    with open("views.pos", "wb") as file:
        file.write(bytes(100_000))
    parmesh.write_post("views.pos", uniform(mesh, 1))
    size, undoings, usual = os.path.getsize("views.pos"), [], post_writer.undone_if_killed
    monkeypatch.setattr(post_writer, "undone_if_killed", lambda f: undoings.append(f) or usual(f))
    parmesh.write_post("views.pos", uniform(mesh, 2), append=True)
    comm.barrier()
    undoings[0]()
    comm.barrier()
    assert os.path.getsize("views.pos") == size
    assert (size == 100_000) == (comm.rank > 0)
