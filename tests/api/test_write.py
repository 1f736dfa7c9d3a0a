"""`parmesh.write`, as other programs see its files."""

import shutil
from collections import Counter

import h5py
import numpy as np
import pytest

import parmesh
from parmesh.formats.hdf5 import sink
from support import med_fields
from support.gmsh_models import held_by, held_by_gmsh, needs_gmsh, session, unordered
from support.med_files import medcoupling_mesh, write_med
from support.models import Model, assert_same, box, every_type, model_of
from support.running import run
from support.second_opinion import mesh_seen


def write_labelled(path, model):
    """The model with a title, units, and numbers and names that follow no order."""
    import medcoupling as mc

    mesh = medcoupling_mesh(model, "Pièce 1", "A title, with a comma")
    mesh.getCoords().setInfoOnComponents(["r [mm]", "s [mm]", "t [m]"])
    for level in mesh.getNonEmptyLevelsExt():
        numbers = np.arange(mesh.getSizeAtLevel(level))[::-1] * 7 + 10_000 * (5 + level)
        mesh.setRenumFieldArr(level, mc.DataArrayInt(numbers.tolist()))
        mesh.setNameFieldAtLevel(level, mc.DataArrayAsciiChar([f"E{n:<15}" for n in numbers]))
    mesh.write(str(path), 2)
    return path


@pytest.mark.mpi
@pytest.mark.parametrize("partitioner", ["sans", "ptscotch"])
def test_med_keeps_everything(shared_tmp, on_root, monkeypatch, partitioner):
    import medcoupling as mc

    monkeypatch.setattr(sink, "PIECE_BYTES", 700)
    path = on_root(write_labelled, shared_tmp / "in.med", every_type())
    parmesh.write(shared_tmp / "out.med", parmesh.read(path, partitioner=partitioner))
    assert on_root(mesh_seen, shared_tmp / "out.med") == on_root(mesh_seen, path)
    axes = on_root(
        lambda: mc.MEDFileUMesh(str(shared_tmp / "out.med")).getCoords().getInfoOnComponents()
    )
    assert axes == ["r [mm]", "s [mm]", "t [m]"]


def contents(path):
    """The bytes of a text, or the datasets and attributes of an HDF5 file."""
    if not h5py.is_hdf5(path):
        return path.read_bytes()
    found = {}

    def note(name, item):
        data = item[()].tobytes() if isinstance(item, h5py.Dataset) else None
        found[name] = data, {key: repr(value) for key, value in item.attrs.items()}

    with h5py.File(path) as file:
        file.visititems(note)
    return found


@pytest.mark.mpi(min_size=2)
@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
@pytest.mark.parametrize("ending", ["med", "mail", "msh"])
def test_the_file_is_the_same_for_any_rank_count(shared_tmp, on_root, ending):
    from mpi4py import MPI

    path = on_root(write_labelled, shared_tmp / "in.med", box(4, 3, 3, "TETRA4"))
    alone, together = shared_tmp / f"alone.{ending}", shared_tmp / f"together.{ending}"
    on_root(lambda: parmesh.write(alone, parmesh.read(path, comm=MPI.COMM_SELF)))
    parmesh.write(together, parmesh.read(path, partitioner="ptscotch"))
    assert on_root(contents, together) == on_root(contents, alone)


@pytest.mark.mpi
def test_results_go_with_the_mesh(shared_tmp, on_root):
    path = on_root(write_med, shared_tmp / "in.med", box(3, 3, 2))
    mesh = parmesh.read(path, partitioner="ptscotch")
    result = parmesh.Result(mesh)
    for name, (location, partial) in med_fields.FIELDS.items():
        field = med_fields.make_field(mesh, name, location, 0.5, partial)
        result.add(field, 4, time=0.5)
    parmesh.write(shared_tmp / "out.rmed", mesh, results=result)
    on_root(med_fields.assert_stored, shared_tmp / "out.rmed", steps={4: 0.5})
    with pytest.raises(parmesh.OptionError, match="holds no fields"):
        parmesh.write(shared_tmp / "out.mail", mesh, results=result)


@pytest.fixture
def mesh(tmp_path):
    return parmesh.read(write_med(tmp_path / "in.med", every_type()))


def test_volumes_are_positive_in_medcoupling(mesh, tmp_path):
    import medcoupling as mc

    parmesh.write(tmp_path / "out.med", mesh)
    volumes = mc.MEDFileUMesh(str(tmp_path / "out.med"))[0]
    volumes.convertQuadraticCellsToLinear()
    sizes = Counter(np.round(volumes.getMeasureField(False).getArray().getValues(), 9).tolist())
    shapes = {1 / 6: 2, 1 / 3: 2, 1 / 2: 3, 1: 3}
    assert sizes == {round(v * scale, 9): n for v, n in shapes.items() for scale in (1, 1.5**3)}


@needs_gmsh
@pytest.mark.parametrize(
    "kinds",
    # Gmsh lists one order of each shape at a time.
    [
        "POI1 SEG2 TRIA3 QUAD4 TETRA4 PENTA6 PYRAM5 HEXA8",
        "SEG3 TRIA6 QUAD8 TETRA10 PENTA15 PYRAM13 HEXA20",
        "QUAD9 HEXA27",
    ],
)
def test_gmsh_finds_the_groups_and_positive_volumes(tmp_path, kinds):
    model = every_type()
    blocks = {kind: block for kind, block in model.blocks.items() if kind in kinds.split()}
    cells = np.arange(2 * len(blocks))
    model = Model(model.coords, blocks, {}, {"EVEN": cells[::2], "Low": cells[:-1]})
    mesh = parmesh.read(write_med(tmp_path / "in.med", model), check=False)
    parmesh.write(tmp_path / "out.med", mesh)
    with session() as gmsh:
        gmsh.open(str(tmp_path / "out.med"))
        assert unordered(held_by_gmsh(everything=True)) == unordered(held_by(model))
        tags = np.concatenate(gmsh.model.mesh.getElements(3)[1])
        assert gmsh.model.mesh.getElementQualities(tags, "minDetJac").min() > 0


@pytest.mark.skipif(not shutil.which("mdump"), reason="the MED tools are not installed")
def test_the_med_tools_accept_files_and_parts(tmp_path):
    model = box(3, 2, 2)
    parmesh.split(write_labelled(tmp_path / "in.med", model), tmp_path / "parts", parts=3)
    parmesh.merge(tmp_path / "parts", tmp_path / "out.med")
    for path in tmp_path / "out.med", tmp_path / "parts" / "1.med":
        verdict = run("medconforme", path, errors="replace")
        assert (verdict.returncode, verdict.stderr) == (0, "")
        assert verdict.stdout.count("] conforme") == 2
        dump = run("mdump", path, "NODALE", "FULL_INTERLACE", 1, errors="replace")
        assert (dump.returncode, dump.stderr) == (0, "")
        assert all(word in dump.stdout for word in ("SOLID", "LEFT", "FIN DU DUMP"))
    assert "JOINT" in dump.stdout


@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
@pytest.mark.parametrize(
    ("name", "options", "format", "start"),
    [
        ("a.MED", {}, "med", b"\x89HDF"),
        ("a.msh", {}, "gmsh", b"$MeshFormat\n4.1"),
        ("a.msh", {"version": 2.2}, "gmsh", b"$MeshFormat\n2.2"),
        ("a.med", {"format": "GMSH", "version": "2.2"}, "gmsh", b"$MeshFormat\n2.2"),
        ("a.mail", {}, "aster", b""),
        ("fort.20", {"format": "aster"}, "aster", b""),
    ],
)
def test_the_format_follows_the_ending_or_the_option(tmp_path, name, options, format, start):
    mesh = parmesh.read(write_med(tmp_path / "in.med", box(2, 1, 1)))
    parmesh.write(tmp_path / name, mesh, **options)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert parmesh.read(tmp_path / name).format == format


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.unv", {}, "cannot be told from the ending"),
        ("a", {"format": "gibi"}, "use one of: med, aster, gmsh, vtkhdf"),
        ("a.msh", {"version": 3}, "use one of: 2.2, 4.1"),
        ("a.med", {"version": 4.1}, "use one of: 3.3, 4.0"),
        ("a.mail", {"version": 4.1}, "only MED and Gmsh's format have a version"),
        ("a.med", {"results": [1.0]}, "give Result or Field"),
    ],
)
def test_bad_options(mesh, tmp_path, name, options, message):
    with pytest.raises(parmesh.OptionError, match=message):
        parmesh.write(tmp_path / name, mesh, **options)
    assert not (tmp_path / name).exists()


def test_swapped_arguments_are_explained(mesh, tmp_path):
    with pytest.raises(parmesh.OptionError, match=r"write\(path, mesh\)"):
        parmesh.write(mesh, tmp_path / "a.med")


def test_moved_nodes_are_written_unless_they_are_not_finite(mesh, tmp_path):
    mesh.nodes.coords *= 2
    parmesh.write(tmp_path / "a.med", mesh)
    assert mesh_seen(tmp_path / "a.med")["coords"] == (every_type().coords * 2).ravel().tolist()
    mesh.nodes.coords[5, 1] = np.nan
    for attempt in (parmesh.write, lambda path, mesh: parmesh.split(mesh, path)):
        with pytest.raises(parmesh.OutputError, match="global id 5"):
            attempt(tmp_path / "b.med", mesh)


def test_a_group_name_that_med_cannot_hold_is_an_error(tmp_path):
    path = write_med(tmp_path / "in.med", box(1, 1, 1))
    parmesh.write(tmp_path / "a.med", parmesh.read(path, rename={"BASE": "a/" * 40}))
    assert ("group", -1, "a/" * 40) in mesh_seen(tmp_path / "a.med")
    with pytest.raises(parmesh.OutputError, match="at most 80 bytes"):
        parmesh.write(tmp_path / "b.med", parmesh.read(path, rename={"BASE": "a" * 81}))
    assert not (tmp_path / "b.med").exists()


def test_what_med_cuts_is_an_alarm_and_an_empty_group_stays(tmp_path):
    path = tmp_path / f"{'m' * 70}.mail"
    title = "\n".join(["a long title " * 5] * 4)
    path.write_text(
        f"TITRE\n{title}\nFINSF\nCOOR_2D\nA 0 0\n{'B' * 17} 1 0\nFINSF\n"
        f"SEG2\nM A {'B' * 17}\nFINSF\nGROUP_MA NOM=NONE\nFINSF\nFIN\n"
    )
    mesh = parmesh.read(path)
    with pytest.warns(parmesh.MeshAlarm) as alarms:
        parmesh.write(tmp_path / "a.med", mesh)
    causes = "at most 64 bytes", "title is cut", "names of the nodes are left out"
    assert all(cause in str(each.message) for cause, each in zip(causes, alarms, strict=True))
    assert_same(model_of(parmesh.read(tmp_path / "a.med")), model_of(mesh))
    assert list(mesh.cells.groups) == ["NONE"]
