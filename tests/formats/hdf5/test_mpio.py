"""HDF5's mpio driver, which ci/openmpi.sh and ci/mpich.sh install."""

import errno
import fcntl
import os

import h5py
import numpy as np
import pytest

import parmesh
from parmesh.formats.med import source
from support.med_files import write_med
from support.models import Model, assert_same, box, every_type, model_of

pytestmark = [
    pytest.mark.mpi(min_size=2),
    pytest.mark.skipif(
        not h5py.get_config().mpi and "PARMESH_EXPECT_MPIO" not in os.environ,
        reason="h5py has no mpio driver",
    ),
]

MODELS = {
    "box": lambda: box(4, 3, 3, "TETRA4"),
    "every type": every_type,
    # All ranks but one have no node and no cell.
    "one point": lambda: Model(np.ones((1, 3)), {"POI1": np.array([[0]])}, {"N": [0]}, {"C": [0]}),
}


@pytest.fixture
def opened(monkeypatch):
    """The mode and the driver of each HDF5 file that this rank opens."""
    found, original = [], h5py.File.__init__

    def spy(file, *arguments, **options):
        original(file, *arguments, **options)
        found.append((file.mode, file.driver))

    monkeypatch.setattr(h5py.File, "__init__", spy)
    return found


@pytest.mark.parametrize("io", ["auto", "parallel"])
@pytest.mark.parametrize("name", MODELS)
def test_reading(shared_tmp, on_root, opened, monkeypatch, name, io):
    # The ranks then read different numbers of pieces.
    monkeypatch.setattr(source, "PIECE_BYTES", 200)
    path = on_root(write_med, shared_tmp / "in.med", MODELS[name]())
    mesh = parmesh.read(path, partitioner="ptscotch", io=io, check=False)
    assert ("r", "mpio") in opened
    assert_same(model_of(mesh), model_of(parmesh.read(path, io="root", check=False)))
    np.testing.assert_array_equal(model_of(mesh).coords, MODELS[name]().coords)


@pytest.mark.parametrize("name", MODELS)
def test_writing(shared_tmp, on_root, opened, name):
    import medcoupling as mc

    path = on_root(write_med, shared_tmp / "in.med", MODELS[name]())
    mesh = parmesh.read(path, partitioner="ptscotch", check=False)
    parmesh.write(shared_tmp / "out.med", mesh)
    assert ("r+", "mpio") in opened
    found, expected = (mc.MEDFileUMesh(str(shared_tmp / each)) for each in ("out.med", "in.med"))
    assert found.getCoords().isEqualWithoutConsideringStr(expected.getCoords(), 0.0)
    for level in expected.getNonEmptyLevels():
        assert found[level].isEqualWithoutConsideringStr(expected[level], 0.0)
    for level in expected.getNonEmptyLevelsExt():
        for group in expected.getGroupsOnSpecifiedLev(level):
            members = [mesh.getGroupArr(level, group).getValues() for mesh in (found, expected)]
            assert members[0] == members[1]


def test_a_fault_in_the_last_ranks_slice_closes_the_file(shared_tmp, on_root, opened):
    model = box(3, 3, 3)
    model.coords[-1, 0] = np.nan
    path = on_root(write_med, shared_tmp / "in.med", model)
    with pytest.raises(parmesh.InputError, match="node 64 has a coordinate that is not finite"):
        parmesh.read(path)
    assert ("r", "mpio") in opened
    assert not h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE)


def test_a_file_cut_short_is_refused_on_every_rank(shared_tmp, on_root):
    path = on_root(write_med, shared_tmp / "in.med", box(3, 3, 3))
    on_root(lambda: os.truncate(path, path.stat().st_size // 2))
    with pytest.raises(parmesh.InputError, match="cut short"):
        parmesh.read(path)


@pytest.mark.parametrize("folder", ["12:30", "é" * 120], ids=["colon", "long"])
def test_paths_that_mpi_cannot_take(shared_tmp, on_root, folder):
    path = on_root(write_med, shared_tmp / "in.med", box(2, 2, 2))
    on_root(os.mkdir, shared_tmp / folder)
    parmesh.write(shared_tmp / folder / "out.med", parmesh.read(path, partitioner="ptscotch"))
    assert_same(model_of(parmesh.read(shared_tmp / folder / "out.med")), box(2, 2, 2))


@pytest.mark.parametrize("length", [230, 231])
def test_the_longest_paths_that_mpi_takes(shared_tmp, on_root, opened, length):
    name = "m" * (length - len(str(shared_tmp)) - 1)
    on_root(os.rename, on_root(write_med, shared_tmp / "in.med", box(1, 1, 1)), shared_tmp / name)
    assert parmesh.read(shared_tmp / name, check=False).nodes.total == 8
    assert (("r", "mpio") in opened) == (length <= 230)


def test_reading_leaves_no_message_behind(shared_tmp, on_root, comm):
    """A broadcast that only rank 0 made would turn up on a later communicator."""
    model = box(2, 2, 2)
    model.node_groups |= {f"N{node}": [node] for node in range(27)}
    path = on_root(write_med, shared_tmp / "in.med", model)
    for _ in range(12):
        assert len(parmesh.read(path, check=False).nodes.groups) >= 27
        later, values = comm.Dup(), np.full(500, comm.rank + 1)
        later.Bcast(values)
        later.Free()
        assert (values == 1).all()


@pytest.mark.parametrize("cause", ["io", "switch", "no locks"])
def test_doing_without_the_driver(shared_tmp, on_root, opened, monkeypatch, comm, cause):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "no locks")

    path = on_root(write_med, shared_tmp / "in.med", box(2, 2, 2))
    if cause == "switch":
        monkeypatch.setenv("PARMESH_MPIO", "0")
    if cause == "no locks" and comm.rank == comm.size - 1:
        monkeypatch.setattr(fcntl, "lockf", unsupported)
    mesh = parmesh.read(path, partitioner="ptscotch", io="root" if cause == "io" else "auto")
    parmesh.write(shared_tmp / "out.vtkhdf", mesh)
    parmesh.write(shared_tmp / "out.med", mesh)
    assert "mpio" not in [driver for _, driver in opened]
    assert_same(model_of(parmesh.read(shared_tmp / "out.med")), box(2, 2, 2))


@pytest.mark.parametrize("ending", ["med", "vtkhdf"])
def test_fields_are_written_as_rank_0_writes_them(shared_tmp, on_root, opened, ending):
    path = on_root(write_med, shared_tmp / "in.med", every_type())
    for io in ("root", "auto"):
        mesh = parmesh.read(path, partitioner="ptscotch", check=False, io=io)
        result, some = parmesh.Result(mesh), mesh.nodes.global_ids % 3 == 0
        for time in (1.0, 2.0):
            result.add(parmesh.Field(mesh, "U", time * mesh.nodes.coords, defined=some), time=time)
            result.add(parmesh.Field(mesh, "C", mesh.cells.global_ids, location="cells"), time=time)
        parmesh.write(shared_tmp / f"{io}.{ending}", mesh, results=result)
    assert ("r+", "mpio") in opened

    def datasets(io):
        found = {}
        with h5py.File(shared_tmp / f"{io}.{ending}", locking=False) as file:
            file.visititems(lambda name, item: found.update({name: item}))
            return {k: v[()].tobytes() for k, v in found.items() if isinstance(v, h5py.Dataset)}

    assert datasets("auto") == datasets("root")
