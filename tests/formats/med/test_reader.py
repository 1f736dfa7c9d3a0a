import h5py
import numpy as np
import pytest

import parmesh
from parmesh.formats.med import source
from support.med_files import medcoupling_mesh, write_med
from support.models import Model, assert_same, box, every_type, in_global_order, model_of

mc = pytest.importorskip("medcoupling")
STEP = "ENS_MAA/MESH/-0000000000000000001-0000000000000000001"


def change(path, name, work):
    """Replace a dataset of the mesh by `work` of its values."""
    with h5py.File(path, "r+") as file:
        old = file[f"{STEP}/{name}"]
        values, attributes = work(old[:]), dict(old.attrs)
        del file[old.name]
        file.create_dataset(f"{STEP}/{name}", data=values).attrs.update(attributes)


@pytest.mark.mpi
@pytest.mark.parametrize("io", ["parallel", "root", "AUTO"])
def test_every_type_in_every_mode(on_root, shared_tmp, monkeypatch, io):
    monkeypatch.setattr(source, "PIECE_BYTES", 2000)
    path = on_root(write_med, shared_tmp / "a.med", every_type(), "Pièce", "Tous les types")
    mesh = parmesh.read(path, io=io)
    assert_same(model_of(mesh), every_type())
    assert (mesh.name, mesh.title, mesh.format) == ("Pièce", "Tous les types", "med")


@pytest.mark.mpi
def test_only_rank_0_needs_to_see_the_file(comm, on_root, shared_tmp, monkeypatch):
    on_root(write_med, shared_tmp / "a.med", box(2, 2, 2))
    monkeypatch.chdir(shared_tmp if comm.rank == 0 else "/")
    for io in ("root", "auto"):
        assert_same(model_of(parmesh.read("a.med", io=io)), box(2, 2, 2))
    if comm.size > 1:
        with pytest.raises(parmesh.InputError, match=r"rank 1 does not see.*--io root"):
            parmesh.read("a.med", io="parallel")


@pytest.mark.mpi
def test_numbers_and_names(on_root, shared_tmp):
    names = [f"nœud {at}" for at in range(27)]

    def write():
        mesh = medcoupling_mesh(box(2, 2, 2))
        mesh.setRenumFieldArr(1, mc.DataArrayInt(list(range(270, 0, -10))))
        mesh.setRenumFieldArr(0, mc.DataArrayInt(list(range(101, 109))))
        mesh.setRenumFieldArr(-1, mc.DataArrayInt([4, 3, 2, 1]))
        mesh.setNameFieldAtLevel(1, mc.DataArrayAsciiChar([name.ljust(15) for name in names]))
        mesh.write(str(shared_tmp / "a.med"), 2)

    on_root(write)
    mesh = parmesh.read(shared_tmp / "a.med", partitioner="ptscotch")
    nodes, cells = mesh.nodes, mesh.cells
    assert np.array_equal(nodes.numbers, 270 - 10 * nodes.global_ids)
    assert nodes.names.tolist() == [names[at] for at in nodes.global_ids]
    assert in_global_order(mesh, cells, cells.numbers).tolist() == [4, 3, 2, 1, *range(101, 109)]
    assert cells.names is None


def test_volumes_are_right_handed_where_medcoupling_finds_them_positive(tmp_path):
    """The tests' own table of MED's node order is checked here too."""
    written = medcoupling_mesh(every_type())
    assert min(written[0].getMeasureField(False).getArray().getValues()) > 0
    mesh = parmesh.read(write_med(tmp_path / "a.med", every_type()))
    frames = {"TETRA": [1, 2, 3], "PENTA": [1, 2, 3], "PYRAM": [1, 3, 4], "HEXA": [1, 3, 4]}
    for kind, block in mesh.cells.blocks.items():
        if frame := frames.get(kind.rstrip("0123456789")):
            points = mesh.nodes.coords[block]
            assert (np.linalg.det(points[:, frame] - points[:, :1]) > 0).all()


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("dtype", ["<i4", "<i8", ">i4"])
def test_space_dimensions_and_integer_types(tmp_path, dimension, dtype):
    coords = np.arange(3.0 * dimension).reshape(3, -1)
    model = Model(coords, {"SEG2": np.array([[0, 1], [1, 2]])}, {"END": [2]}, {"LAST": [1]})
    path = write_med(tmp_path / "a.med", model)
    for name in ("MAI/SE2/NOD", "MAI/SE2/FAM", "NOE/FAM"):
        change(path, name, lambda values: values.astype(dtype))
    assert_same(model_of(parmesh.read(path)), model)


def test_version_3(tmp_path):
    medcoupling_mesh(box(2, 2, 2)).write33(str(tmp_path / "a.med"), 2)
    assert_same(model_of(parmesh.read(tmp_path / "a.med")), box(2, 2, 2))


def test_a_file_from_meshio(tmp_path):
    meshio, model = pytest.importorskip("meshio"), box(2, 2, 1, "TETRA4")
    triangles = model.blocks["TRIA3"]
    written = meshio.Mesh(
        model.coords, [("triangle", triangles)], cell_data={"cell_tags": [np.repeat([-1, -2], 4)]}
    )
    written.cell_tags = {-1: ["A", "B"], -2: ["B"]}
    written.write(tmp_path / "a.med")
    expected = Model(model.coords, {"TRIA3": triangles}, {}, {"A": range(4), "B": range(8)})
    assert_same(model_of(parmesh.read(tmp_path / "a.med", check=False)), expected)


def test_many_groups_and_latin_1_names(tmp_path):
    model = box(6, 6, 6)
    model.cell_groups = {f"Gxx{at}": [at % 250, at % 250 + 1] for at in range(600)}
    path = write_med(tmp_path / "a.med", model)

    def to_latin_1(name, item):
        if name.endswith("GRO/NOM"):
            raw = item[:].tobytes().replace(b"Gxx", "Gêç".encode("latin-1"))
            data = np.frombuffer(raw, np.int8).copy()
            item.id.write(h5py.h5s.ALL, h5py.h5s.ALL, data, item.id.get_type())

    with h5py.File(path, "r+") as file:
        file["FAS"].visititems(to_latin_1)
    model.cell_groups = {k.replace("xx", "êç"): v for k, v in model.cell_groups.items()}
    assert_same(model_of(parmesh.read(path)), model)


def test_choosing_a_mesh(tmp_path):
    path = str(tmp_path / "a.med")
    for mode, name, count in [(2, "Zinc", 1), (0, "Argon", 2), (0, "Neon", 3)]:
        medcoupling_mesh(box(count, 1, 1), name).write(path, mode)
    assert parmesh.read(path).name == mc.MEDFileUMesh(path).getName()
    assert parmesh.read(path, name="Neon").cells.totals["HEXA8"] == 3
    with pytest.raises(parmesh.InputError, match=r"'neon' .did you mean 'Neon'.*holds 'Argon'"):
        parmesh.read(path, name="neon")


def descending(path):
    with h5py.File(path, "r+") as file:
        file[f"{STEP}/MAI/HE8"].move("NOD", "DES")


def last_value(name, value):
    return lambda path: change(path, name, lambda values: np.append(values[:-1], value))


FAULTS = {
    "no such file": lambda path: path.unlink(),
    "empty": lambda path: path.write_bytes(b""),
    "truncated|cut short": lambda path: path.write_bytes(path.read_bytes()[:5000]),
    "format": lambda path: path.write_text("Dear reader,\nthis is a letter.\n"),
    "not MED": lambda path: h5py.File(path, "w").close(),
    "descending connectivity": descending,
    "HEXA8 cell 8 has node index 28": last_value("MAI/HE8/NOD", 28),
    "QUAD4 cell 4 has node index 0": last_value("MAI/QU4/NOD", 0),
    "node 27 has a coordinate that is not finite": last_value("NOE/COO", np.nan),
    "sizes disagree: 8 entries": lambda path: change(path, "MAI/HE8/NOD", lambda v: v[:-8]),
    "sizes disagree: 26 values": lambda path: change(path, "NOE/FAM", lambda v: v[:-1]),
}


@pytest.mark.mpi
@pytest.mark.parametrize("cause", FAULTS)
def test_bad_input_is_one_error_on_every_rank(on_root, shared_tmp, cause):
    path = on_root(write_med, shared_tmp / "a.med", box(2, 2, 2))
    on_root(FAULTS[cause], path)
    for io in ("parallel", "root"):
        with pytest.raises(parmesh.InputError, match=f"(?i)^{path}: .*({cause})"):
            parmesh.read(path, partitioner="ptscotch", io=io)


@pytest.mark.mpi
def test_options_must_agree_between_ranks(comm, on_root, shared_tmp):
    path = on_root(write_med, shared_tmp / "a.med", box(1, 1, 1))
    with pytest.raises(parmesh.OptionError, match="ghost_layers"):
        parmesh.read(path, ghost_layers=1 if comm.rank < comm.size - 1 else "two")
    if comm.size > 1:
        with pytest.raises(parmesh.OptionError, match="the same on every rank"):
            parmesh.read(path, partitioner="ptscotch" if comm.rank else "sans")
