"""`from_meshio`, and `read` on meshio's formats. Geometry judges the order of nodes."""

import sys
import warnings

import meshio
import numpy as np
import pytest

import parmesh
from parmesh.mesh.cell_types import CELL_TYPES
from support.med_files import write_med
from support.models import Model, assert_same, box, every_type, model_of
from support.running import ROOT, messages, run_parmesh

LINEAR = "TETRA4 PENTA6 PYRAM5 HEXA8"
QUADRATIC = "TRIA6 QUAD8 TETRA10 HEXA20"
# The types that meshio writes to each format.
WRITTEN = {
    "vtu": " ".join(k for k, cell in CELL_TYPES.items() if not cell.is_poly and k != "TRIA7"),
    "vtk": f"{LINEAR} {QUADRATIC} PENTA15 PYRAM13 HEXA27",
    "xdmf": LINEAR,
    "xmf": "HEXA27",
    "inp": f"SEG2 SEG3 TRIA3 QUAD4 QUAD9 TETRA4 PENTA6 PENTA15 HEXA8 {QUADRATIC}",
    "bdf": f"SEG2 TRIA3 QUAD4 {LINEAR} {QUADRATIC} PENTA15 PYRAM13",
    "e": f"SEG2 TRIA3 QUAD4 {LINEAR} {QUADRATIC} HEXA27",
    "mesh": f"SEG2 TRIA3 QUAD4 {LINEAR}",
    "meshb": LINEAR,
    "avs": LINEAR,
    "f3grid": LINEAR,
    "b8.ugrid": f"TRIA3 {LINEAR}",
    "su2": LINEAR,
    "vol": f"{LINEAR} {QUADRATIC}",
    "post": f"{LINEAR} TRIA6 QUAD9 TETRA10 PENTA15",
    "mdpa": "TETRA4 HEXA8 TETRA10 HEXA20 HEXA27",
    "dat": "HEXA8",
    "xml": "TETRA4",
    "h5m": "TETRA4",
    "cgns": "TETRA4",
    "node": "TETRA4",
    "obj": "TRIA3 QUAD4",
    "ply": "TRIA3 QUAD4",
    "off": "TRIA3",
    "stl": "TRIA3",
}


def of_types(kinds):
    model = every_type()
    return Model(model.coords, {k: block for k, block in model.blocks.items() if k in kinds})


def as_meshio(model):
    groups = {"node_groups": model.node_groups, "cell_groups": model.cell_groups}
    from mpi4py import MPI

    mesh = parmesh.from_arrays(
        model.coords, model.blocks, **groups, check=False, comm=MPI.COMM_SELF
    )
    return mesh.to_meshio()


def quietly(call, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", parmesh.MeshAlarm)
        return call(*arguments, check=False, **options)


def assert_same_cells(mesh, model):
    assert list(mesh.cells.blocks) == list(model.blocks)
    for kind, block in model.blocks.items():
        found = mesh.nodes.coords[mesh.cells.blocks[kind]]
        np.testing.assert_allclose(found, model.coords[block], atol=1e-4, err_msg=kind)


@pytest.mark.parametrize("ending", WRITTEN)
def test_each_format_gives_each_type_in_our_order(tmp_path, ending, monkeypatch):
    if ending == "e":
        pytest.importorskip("netCDF4")
    model, path = of_types(WRITTEN[ending].split()), tmp_path / f"m.{ending}"
    with monkeypatch.context() as patch:
        for name in ("wedge15", "pyramid13"):
            patch.setitem(meshio._mesh.topological_dimension, name, 3)
        as_meshio(model).write(path)
    mesh = quietly(parmesh.read, path)
    assert mesh.format == "meshio"
    assert_same_cells(mesh, model)


@pytest.mark.mpi
@pytest.mark.parametrize("holders", ["last", "all"])
def test_sets_become_groups_on_any_ranks(comm, holders):
    model = box(3, 2, 2, "TETRA4")
    given = as_meshio(model) if holders == "all" or comm.rank == comm.size - 1 else None
    assert_same(model_of(parmesh.from_meshio(given, partitioner="metis")), model)


@pytest.mark.mpi
def test_a_file_is_shared_out_and_its_faults_reach_all_ranks(comm, on_root, shared_tmp):
    model, path = box(3, 2, 2), shared_tmp / "box.inp"
    on_root(as_meshio(model).write, path)
    assert_same(model_of(parmesh.from_meshio(path, partitioner="metis")), model)
    wrong = meshio.Mesh(np.eye(3), {"triangle": [[0, 1, 3]]})
    on_root(wrong.write, shared_tmp / "wrong.off")
    with pytest.raises(parmesh.InputError, match=r"wrong.off: row 0 .* names node 3"):
        parmesh.read(shared_tmp / "wrong.off")
    for given, words in ((None, "every rank has passed None"), (3, "give a meshio.Mesh")):
        with pytest.raises(parmesh.OptionError, match=words):
            parmesh.from_meshio(given)
    if comm.size > 1:
        with pytest.raises(parmesh.OptionError, match="ranks 0 and 1 pass different meshes"):
            parmesh.from_meshio(meshio.Mesh(np.eye(3) + comm.rank, []))


def test_med_and_gmsh_through_meshio_are_as_read_directly(tmp_path):
    model = every_type()
    model.blocks = of_types(f"{LINEAR} {QUADRATIC}".split()).blocks
    model.cell_groups = {"EVEN": np.arange(0, 16, 2), "Low": np.arange(5)}
    parmesh.write(tmp_path / "m.med", quietly(parmesh.from_meshio, as_meshio(model)))
    assert_same(model_of(quietly(parmesh.from_meshio, meshio.read(tmp_path / "m.med"))), model)
    parmesh.write(tmp_path / "m.msh", parmesh.read(ROOT / "tests/samples/plate.mail"))
    ours = parmesh.read(tmp_path / "m.msh")
    theirs = parmesh.from_meshio(meshio.read(tmp_path / "m.msh"))
    assert ours.cells.groups
    assert {name: len(each) for name, each in theirs.cells.groups.items()} == {
        name: len(each) for name, each in ours.cells.groups.items()
    }


def test_an_order_that_is_not_vtks_is_found_and_named():
    model = of_types(["HEXA20", "PENTA6"])
    blocks = {"hexahedron20": model.blocks["HEXA20"], "wedge": model.blocks["PENTA6"]}
    blocks["wedge"] = blocks["wedge"][:, [0, 2, 1, 3, 5, 4]]
    mesh = quietly(parmesh.from_meshio, meshio.Mesh(model.coords, blocks))
    assert_same_cells(mesh, model)
    assert "'exodus'" in mesh.alarms[0] and "left-handed" in mesh.alarms[1]
    blocks = {"hexahedron20": np.roll(model.blocks["HEXA20"], 5, axis=1)}
    (alarm,) = quietly(parmesh.from_meshio, meshio.Mesh(model.coords, blocks)).alarms
    assert "far from their places" in alarm


def test_tags_polygons_and_what_is_not_carried(tmp_path):
    points = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1)], float)
    faces = [np.array(face) for face in ([0, 3, 2, 1], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4])]
    cells = [("polyhedron5", [faces]), ("polygon", [[0, 1, 2, 3]]), ("polygon", [[0, 1, 4]])]
    cells.append(("triangle10", [[0, 1, 2, *[3] * 7]]))
    data = {"material": [[7], [0], [7], [7]], "medit:ref": [[0], [2], [0], [0]], "T": [[0.5]] * 4}
    mesh = quietly(parmesh.from_meshio, meshio.Mesh(points, cells, cell_data=data))
    assert mesh.cells.totals == {"TRIA3": 1, "POLYGON": 2, "POLYHEDRON": 1}
    groups = {name: each.tolist() for name, each in mesh.cells.groups.items()}
    assert groups == {"material_0": [1], "material_7": [0, 2, 3], "medit_ref_2": [1]}
    assert "triangle10 with 10 nodes are read as TRIA3" in mesh.alarms[0]
    with pytest.warns(parmesh.MeshAlarm, match="the cell data 'T'"):
        parmesh.write(tmp_path / "m.med", mesh)


def test_the_sets_of_vtu_and_flac3d(tmp_path):
    model = of_types(["TETRA4", "HEXA8"])
    model.coords, model.cell_groups = model.coords.round(3), {"A": [0, 3], "B": [2]}
    as_meshio(model).write(tmp_path / "m.vtu", binary=False)
    assert_same(model_of(quietly(parmesh.read, tmp_path / "m.vtu")), model)
    corners = "".join(f"G {at} {x} {y} {z}\n" for at, (x, y, z) in enumerate(model.coords, 1))
    zones = "Z T4 1 1 2 3 4\nZ B8 2 1 2 3 4 5 6 7 8\nZ B8 3 1 2 3 4 5 6 7 9\n"
    (tmp_path / "m.f3grid").write_text(f'{corners}{zones}ZGROUP "A" SLOT 1\n3\n')
    (members,) = quietly(parmesh.read, tmp_path / "m.f3grid").cells.groups.values()
    assert members.tolist() == [2]


@pytest.mark.parametrize(
    "names", [["LEFT", "RIGHT"], ["A", "AB", "B_1"], ["Set-1", "Set-2"], ["Set-1"], ["AA", "BB"]]
)
def test_the_names_that_meshio_joins_in_vtu(tmp_path, names):
    sets = {name: np.array([at]) for at, name in enumerate(names)}
    lines, by_block = {"line": [[0, 1], [1, 2], [2, 0]]}, {k: [v] for k, v in sets.items()}
    meshio.Mesh(np.eye(3), lines, point_sets=sets, cell_sets=by_block).write(tmp_path / "m.vtu")
    mesh = parmesh.read(tmp_path / "m.vtu")
    for groups in (mesh.nodes.groups, mesh.cells.groups):
        assert {k: v.tolist() for k, v in groups.items()} == {k: [*v] for k, v in sets.items()}


def test_nastran_keeps_numbers_and_names_what_meshio_drops(tmp_path):
    text = "BEGIN BULK\nGRID,11,,0.,0.,0.\nGRID,12,{},1.,0.,0.\nGRID,13,,0.,1.,0.\n"
    text += "CTRIA3,5,2,11,12,13\nCONM2,6,11\n{}ENDDATA\n"
    (tmp_path / "m.bdf").write_text(text.format("", ""))
    mesh = quietly(parmesh.read, tmp_path / "m.bdf")
    assert (mesh.nodes.numbers.tolist(), mesh.cells.numbers.tolist()) == ([11, 12, 13], [5])
    assert list(mesh.cells.groups) == ["nastran_ref_2"]
    assert "CONM2 (1)" in mesh.alarms[0]
    (tmp_path / "m.bdf").write_text(text.replace(",,", ",1,").format(1, "CORD2R,1\n"))
    with pytest.raises(parmesh.InputError, match="local coordinate systems"):
        parmesh.read(tmp_path / "m.bdf")


def test_su2_markers_keep_their_names(tmp_path):
    text = "NDIME= 2\nNELEM= 1\n5 0 1 2\nNPOIN= 3\n0 0\n1 0\n0 1\nNMARK= 2\n"
    text += "MARKER_TAG= inlet\nMARKER_ELEMS= 1\n3 0 1\nMARKER_TAG= wall\nMARKER_ELEMS= 1\n3 1 2\n"
    (tmp_path / "m.su2").write_text(text)
    mesh = parmesh.read(tmp_path / "m.su2")
    assert (mesh.nodes_of("inlet").tolist(), mesh.nodes_of("wall").tolist()) == ([0, 1], [1, 2])
    assert not mesh.alarms


@pytest.mark.parametrize(
    ("name", "text"),
    [("m.off", "OFF\n"), ("m.ply", "ply\n"), ("m.node", "#\n")],
)
def test_a_file_that_is_cut_short_does_not_hang(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(parmesh.InputError, match="meshio cannot read the file as"):
        parmesh.read(tmp_path / name)


def test_content_comes_before_the_ending(tmp_path, monkeypatch):
    write_med(tmp_path / "m.e", box(1, 1, 1))
    assert parmesh.read(tmp_path / "m.e").format == "med"
    (tmp_path / "m.inp").write_bytes((ROOT / "tests/samples/plate.mail").read_bytes())
    assert parmesh.read(tmp_path / "m.inp").format == "aster"
    (tmp_path / "m.inp").write_text("*NODE\n1, 0, 0\n")
    monkeypatch.setitem(sys.modules, "meshio", None)
    with pytest.raises(parmesh.SetupError, match="pip install meshio"):
        parmesh.read(tmp_path / "m.inp")


def test_the_command_converts(tmp_path):
    as_meshio(box(2, 1, 1)).write(tmp_path / "m.inp")
    result = run_parmesh("convert", tmp_path / "m.inp", "-o", tmp_path / "m.med", ranks=2)
    assert (result.returncode, messages(result)) == (0, [])
    assert_same(model_of(parmesh.read(tmp_path / "m.med")), box(2, 1, 1))


def test_what_gmsh_exports_is_the_mesh_of_its_own_format(tmp_path):
    import gmsh

    gmsh.initialize(interruptible=False)
    options = {"MeshSizeMin": 1, "ElementOrder": 2, "SecondOrderIncomplete": 1}
    gmsh.option.setNumber("General.Terminal", 0)
    shapes = gmsh.model.occ
    shapes.addBox(3, 0, 0, 1, 1, 1)
    bases = [(2, shapes.addDisk(0, 0, 0, 1, 1)), (2, shapes.addRectangle(6, 0, 0, 1, 1))]
    shapes.extrude(bases, 0, 0, 1, numElements=[1], recombine=True)
    shapes.synchronize()
    gmsh.model.mesh.setRecombine(*bases[1])
    gmsh.model.addPhysicalGroup(3, [1, 2, 3], name="ALL")
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(3)
    for ending in ("msh", "inp", "bdf", "vtk"):
        gmsh.write(str(tmp_path / f"m.{ending}"))
    gmsh.finalize()
    model = model_of(parmesh.read(tmp_path / "m.msh"))
    assert list(model.blocks) == ["TETRA10", "PENTA15", "HEXA20"]
    for ending in ("inp", "bdf", "vtk"):
        assert_same_cells(mesh := parmesh.read(tmp_path / f"m.{ending}"), model)
        assert mesh.alarms == ()
