"""Polygons and polyhedra, from files that MEDCoupling wrote to files that it or VTK reads."""

import os

import h5py
import medcoupling as mc
import numpy as np
import pytest

import parmesh
from parmesh.checks.listing import listing
from parmesh.formats.med import source
from parmesh.picture.skin import skin
from support.poly_files import STEP, prism, seen, write_cells, write_quadratic, write_wall

pytestmark = pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
MESHES = pytest.mark.parametrize("write", [write_wall, write_quadratic])


def listed(mesh, kind):
    """The local cells by their row in the file, as MEDCoupling lists their nodes."""
    cells, ids = mesh.cells, mesh.nodes.global_ids
    first = sum(cells.totals[each] for each in list(cells.totals)[: list(cells.totals).index(kind)])
    found = {}
    for row, cell in zip(cells.global_ids[cells.slices[kind]], cells.blocks[kind], strict=True):
        loops = cell if kind == "POLYHEDRON" else [cell]
        found[row - first] = np.hstack([[*ids[loop], -1] for loop in loops])[:-1].tolist()
    return found


@pytest.mark.mpi
@MESHES
@pytest.mark.parametrize(("partitioner", "io"), [("sans", "root"), ("ptscotch", "parallel")])
def test_cells_are_those_of_the_file(on_root, shared_tmp, monkeypatch, write, partitioner, io):
    monkeypatch.setattr(source, "PIECE_BYTES", 200)
    expected = on_root(seen, path := on_root(write, shared_tmp / "a.med"))
    mesh = parmesh.read(path, partitioner=partitioner, io=io)
    whole = mesh.gather()
    for kind in (kind for kind in expected if kind.startswith("POLY")):
        assert mesh.cells.totals[kind] == len(expected[kind])
        assert listed(mesh, kind).items() <= dict(enumerate(expected[kind])).items()
        assert whole is None or listed(whole, kind) == dict(enumerate(expected[kind]))


@pytest.mark.mpi
@MESHES
def test_write_split_and_merge(comm, on_root, shared_tmp, write):
    expected = on_root(seen, path := on_root(write, shared_tmp / "a.med"))
    mesh = parmesh.read(path, partitioner="ptscotch", order="locality")
    parmesh.write(out := shared_tmp / "out.med", mesh)
    assert on_root(seen, out) == expected
    for parts in (2, 5):
        parmesh.split(path, folder := shared_tmp / "parts", parts=parts)
        parmesh.merge(folder, out)
        assert on_root(seen, out) == expected
    with h5py.File(folder / "0.med") as file:
        assert file["PARMESH"].attrs["version"] == 2
    comm.barrier()
    parmesh.split(mesh, folder)
    loaded = parmesh.read(folder)
    assert loaded.checks.orphan_nodes == mesh.checks.orphan_nodes
    for kind in (kind for kind in expected if kind.startswith("POLY")):
        assert listed(loaded, kind) == listed(mesh, kind)


def test_a_part_is_a_mesh_of_whole_bricks(tmp_path):
    parmesh.split(write_wall(tmp_path / "a.med"), tmp_path / "parts", parts=3, ghost_layers=0)
    meshes = [mc.ReadMeshFromFile(str(tmp_path / "parts" / f"{part}.med")) for part in range(3)]
    volumes = np.hstack([mesh.getMeasureField(False).getArray().getValues() for mesh in meshes])
    assert sorted(volumes.round(9)) == [1] * 8 + [2] * 8 + [3] * 8


def test_the_master_file_of_medpartitioner(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mc.MEDPartitioner(str(write_wall("a.med")), 3, "metis").write("cut")
    mesh, whole = parmesh.read("cut.xml"), parmesh.read("a.med")

    def places(mesh):
        return sorted(
            mesh.nodes.coords[np.hstack(c)].tolist() for c in mesh.cells.blocks["POLYHEDRON"]
        )

    assert (mesh.nodes.total, mesh.cells.totals) == (whole.nodes.total, whole.cells.totals)
    assert places(mesh) == places(whole)


def test_hexagonal_prisms_become_polyhedra(tmp_path):
    ring = [(0, 0), (1, -1), (2, 0), (2, 1), (1, 2), (0, 1)][::-1]
    coords = [(x, y, z) for z in (0, 2) for x, y in ring]
    path = write_cells(tmp_path / "a.med", coords, [[("HEXGP12", range(12))]])
    with pytest.warns(parmesh.MeshAlarm, match=r"1 hexagonal prisms \(OCTA12\) are read as poly"):
        parmesh.convert(path, out := tmp_path / "out.med")
    for each in (path, out):
        volumes = mc.ReadMeshFromFile(str(each)).getMeasureField(False).getArray()
        assert volumes.getValues() == pytest.approx([8])
    assert "POLYHEDRON" in seen(out)


def test_med_2_names_the_offsets_the_other_way_round(tmp_path):
    expected = seen(path := write_wall(tmp_path / "a.med"))
    with h5py.File(path, "r+") as file:
        group = file[f"{STEP}/MAI/POE"]
        for old, new in (("IFN", "CELLS"), ("INN", "IFN"), ("CELLS", "INN")):
            group.move(old, new)
        group["NOD"].attrs["TTI"] = len(group["IFN"])
    assert [*listed(parmesh.read(path), "POLYHEDRON").values()] == expected["POLYHEDRON"]


def change(path, name, at, value):
    with h5py.File(path, "r+") as file:
        file[f"{STEP}/MAI/{name}"][at] = value


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "at", "value", "cause"),
    [
        ("POG/INN", 0, 0, "the first is 0, and must be 1"),
        ("POG/INN", 4, 3, "POLYGON cell 4 starts at 21 and ends at 3, so it has no nodes"),
        ("POG/INN", 8, 56, "the last is 56, and must be 57 for the file's 56 nodes"),
        ("POG/NOD", 55, 0, "POLYGON cell 8 has node index 0, out of the range 1 to 105"),
        ("POE/IFN", 15, 2**31 - 1, "POLYHEDRON cell 15 ends at 2147483647, out of the range"),
        ("POE/IFN", 1, 1, "POLYHEDRON cell 1 starts at 1 and ends at 1, so it has no faces"),
        ("POE/INN", 143, -5, "face 9 of POLYHEDRON cell 16 ends at -5"),
        ("POE/NOD", 671, 106, "face 10 of POLYHEDRON cell 16 has node index 106"),
        ("PO2/INN", 1, 8, "POLYGON2 cell 1 has 7 nodes, but needs an even number"),
    ],
)
def test_bad_offsets_and_missing_nodes(on_root, shared_tmp, name, at, value, cause):
    path = on_root(write_quadratic if "PO2" in name else write_wall, shared_tmp / "a.med")
    on_root(change, path, name, at, value)
    for io in ("parallel", "root"):
        with pytest.raises(parmesh.InputError, match=f"^{path}: .*/MAI/{name}: .*{cause}"):
            parmesh.read(path, partitioner="ptscotch", io=io)


@pytest.mark.mpi
def test_checks(on_root, shared_tmp):
    ring = [(0, 0), (1, 0), (2, 1), (1, 2), (0, 1), (1e-5, 0)]
    coords = [(x, y, z) for z in (0, 1) for x, y in ring] + [(9, 9, 9)]
    bases = [0, 1, 2, 3, 4], [0, 5, 2, 3], [1, 2, 3], [2, 3, 4, 0, 1]
    solids = [("POLYHED", prism(base, 6)) for base in bases]
    loops = [0, 1, 2, 3], [0, 1, 2, 1, 4], [3, 4, 0, 5, 1], [4, 3, 2, 1, 0]
    faces = [("QUAD4", [3, 2, 1, 0]), *(("POLYGON", loop) for loop in loops)]
    path = on_root(write_cells, shared_tmp / "a.med", coords, [solids, faces])
    assert [
        alarm.split(": ", 1)[1] for alarm in parmesh.read(path, partitioner="ptscotch").alarms
    ] == [
        "1 orphan node (in no cell): 13",
        "2 duplicate cells (same nodes as an earlier cell): 2, 9",
        "2 flat cells (shortest edge over longest below 0.001): "
        "4 (ratio 5e-06), 7 (ratio 4.47e-06)",
        "1 degenerate cell (repeats a node): 3",
    ]


@pytest.mark.mpi
def test_listing_and_skin(comm, on_root, shared_tmp):
    expected = on_root(seen, path := on_root(write_wall, shared_tmp / "a.med"))
    mesh = parmesh.read(path, partitioner="ptscotch")
    lines = [line.split() for line in b"".join(listing(mesh)).decode().splitlines()]
    for kind in ("POLYGON", "POLYHEDRON") if comm.rank == 0 else ():
        names = [[f"N{node + 1}" if node >= 0 else "/" for node in cell] for cell in expected[kind]]
        assert [words[3:] for words in lines if kind in words] == names
    area = 0.0
    for rows, _ in skin(mesh):
        points = mesh.nodes.coords[rows]
        area += np.linalg.norm(np.cross(points, np.roll(points, -1, 1)).sum(1), axis=1).sum() / 2
    # The outside of the block, and the faces of its floor once more.
    assert comm.allreduce(area) == 2 * (6 * 4 + 6 * 2 + 4 * 2) + 6 * 4


@pytest.mark.mpi
@pytest.mark.parametrize("ending", [".mail", ".msh", ".pos"])
def test_other_formats_refuse_before_they_write(on_root, shared_tmp, ending):
    mesh = parmesh.read(on_root(write_wall, shared_tmp / "a.med"), partitioner="ptscotch")
    out = shared_tmp / f"out{ending}"
    with pytest.raises(parmesh.OutputError, match=r"has 8 POLYGON and 16 POLYHEDRON cells; write"):
        parmesh.write_post(out, mesh) if ending == ".pos" else parmesh.write(out, mesh)
    assert os.listdir(shared_tmp) == ["a.med"]


def test_to_meshio(tmp_path):
    expected = seen(path := write_wall(tmp_path / "a.med"))
    found = parmesh.read(path).to_meshio()
    assert [(block.type, len(block)) for block in found.cells] == [
        ("quad", 4), ("polygon", 4), ("polygon", 4),
        ("hexahedron", 8), ("polyhedron12", 8), ("polyhedron16", 8),
    ]  # fmt: skip
    members = [
        np.hstack([[*face, -1] for face in block.data[row]])[:-1].tolist()
        for block, rows in zip(found.cells[4:], found.cell_sets["THIRD_0"][4:], strict=True)
        for row in rows
    ]
    assert sorted(members) == sorted(expected["POLYHEDRON"][r - 8] for r in expected["THIRD_0"][3:])


def test_edits_of_the_nodes_are_written_or_refused(tmp_path):
    mesh = parmesh.read(write_wall(tmp_path / "a.med"))
    block = mesh.cells.blocks["POLYGON"]
    block.nodes[-1] = 0
    parmesh.write(out := tmp_path / "out.med", mesh)
    assert seen(out)["POLYGON"][-1][-1] == 0
    block.nodes[-1] = 105
    with pytest.raises(parmesh.OptionError, match=r"row 7 of .*POLYGON.* names node 105"):
        parmesh.write(out, mesh)
    with pytest.raises(TypeError, match="fixed"):
        mesh.cells.blocks["POLYGON"] = block[:3]
