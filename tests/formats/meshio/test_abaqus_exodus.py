"""Abaqus and Exodus files as their own programs write them, with all their kinds of sets."""

import numpy as np
import pytest

import parmesh
from parmesh.mesh.cell_types import CELL_TYPES
from support.models import every_type

pytestmark = pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")

ASSEMBLY = """*Heading
** A comment
*Part, name=Cube
*Node, nset=Low
1, 0., 0., 0.
2, 1., 0., 0.
3, 1., 1., 0.
4, 0., 1.
*Include, input=top.inc
*Element, type=S4R
7, 1, 2, 3, 4
*Element, type=U1, elset=Steel
8, 1, 2
*Element, type=C3D8R,
  elset=Steel
9, 1, 2, 3, 4,
   5, 6, 7, 8
*Elset, elset=Both
steel, 7
*End Part
*Assembly, name=A
*Instance, name=One, part=Cube
*End Instance
*Instance, name=Two, part=CUBE
2., 0., 0.
0., 0., 0., 0., 0., 1., 90.
*End Instance
*Nset, nset="Held, firmly", instance=One, generate
1, 8, 7
*Nset, nset="Held, firmly"
Two.2
*Elset, elset=_Top_S2, internal, instance=Two
9,
*Surface, type=ELEMENT, name=Top
_Top_S2, S2
One.9, S2
*End Assembly
*Material, name=M
"""


def centres(mesh, group):
    every = np.vstack(
        [mesh.nodes.coords[block].mean(axis=1) for block in mesh.cells.blocks.values()]
    )
    return sorted(every[mesh.cells.groups[group]].round(9).tolist())


def test_an_assembly_with_instances_sets_and_a_surface(tmp_path):
    (tmp_path / "top.inc").write_text("*NODE\n5,0,0,1\n6,1,0,1\n7,1,1,1\n8,0,1,1.D0\n")
    (tmp_path / "m.inp").write_text(ASSEMBLY, newline="\r\n")
    mesh = parmesh.read(tmp_path / "m.inp")
    assert mesh.cells.totals == {"QUAD4": 4, "HEXA8": 2}
    assert centres(mesh, "Two.Steel") == [[-0.5, 2.5, 0.5]]
    assert centres(mesh, "One.Both") == [[0.5, 0.5, 0], [0.5, 0.5, 0.5]]
    assert centres(mesh, "Top") == [[-0.5, 2.5, 1], [0.5, 0.5, 1]]
    held = mesh.nodes.coords[mesh.nodes.groups["Held, firmly"]].round(9)
    assert held.tolist() == [[0, 0, 0], [0, 1, 1], [0, 3, 0]]
    assert len(mesh.nodes.groups["Two.Low"]) == 4
    assert "1 elements of type U1 are left out" in mesh.alarms[0]
    with pytest.warns(parmesh.MeshAlarm, match=r"the keyword \*MATERIAL"):
        parmesh.write(tmp_path / "m.med", mesh)


def test_a_quadratic_beam_has_its_middle_node_second(tmp_path):
    text = "*NODE\n10,0,0\n20,1,0\n30,2,0\n40,0,5\n*ELEMENT,TYPE=B22\n3,10,20,30,40\n"
    (tmp_path / "m.inp").write_text(text)
    mesh = parmesh.read(tmp_path / "m.inp", check=False)
    assert mesh.nodes.numbers[mesh.cells.blocks["SEG3"]].tolist() == [[10, 30, 20]]
    assert (mesh.nodes.coords.shape, mesh.alarms) == ((4, 2), ())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("*ELEMENT,TYPE=T2D2\n1,1,3", "line 4: .*node 3 is not defined"),
        ("*ELEMENT,TYPE=CPS3\n1,1,2", "its number and 3 nodes"),
        ("*NSET,NSET=A\nB", "no node set 'B'"),
        ("*NODE\n3,x", "a data line is wrong"),
        ("*NGEN\n1,2", "does not evaluate"),
        ("*INCLUDE,INPUT=m.inp", "includes itself"),
        ("*INCLUDE,INPUT=gone.inp", "there is no file"),
    ],
)
def test_faults_name_the_card(tmp_path, text, words):
    (tmp_path / "m.inp").write_text(f"*NODE\n1,0,0\n2,1,0\n{text}\n")
    with pytest.raises(parmesh.InputError, match=words):
        parmesh.read(tmp_path / "m.inp")


def write_exodus(path, coords, name, nodes, sides):
    """One cell in block 10, a side set for each of its sides, and a node set with no name."""
    netcdf = pytest.importorskip("netCDF4")
    with netcdf.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.setncatts({"api_version": np.float32(5.1), "version": np.float32(5.1), "title": "t"})
        file.setncatts({"floating_point_word_size": 8, "file_size": 1})
        sizes = {"len_string": 33, "len_name": 33, "len_line": 81, "four": 4, "time_step": None}
        sizes |= {"num_dim": 3, "num_nodes": len(coords), "num_elem": 1, "num_el_blk": 1}
        sizes |= {"num_el_in_blk1": 1, "num_nod_per_el1": len(nodes), "num_side_sets": sides}
        sizes |= {"num_node_sets": 1, "num_nod_ns1": 1}
        for key, size in (sizes | {f"num_side_ss{n + 1}": 1 for n in range(sides)}).items():
            file.createDimension(key, size)

        def put(key, values, *dimensions, dtype="i4"):
            file.createVariable(key, dtype, dimensions)[:] = values

        file.createVariable("time_whole", "f8", ("time_step",))
        for axis, values in zip("xyz", coords.T, strict=True):
            put(f"coord{axis}", values, "num_nodes", dtype="f8")
        put("connect1", [nodes + 1], "num_el_in_blk1", "num_nod_per_el1")
        file["connect1"].elem_type = name
        ids = {"eb": ("num_el_blk", [10]), "ns": ("num_node_sets", [4])}
        for key, (size, values) in (ids | {"ss": ("num_side_sets", range(1, sides + 1))}).items():
            put(f"{key}_prop1", list(values), size)
            put(f"{key}_status", 1, size)
            file[f"{key}_prop1"].setncattr("name", "ID")
        put(
            "eb_names", np.array([b"steel"], "S33").view("S1"), "num_el_blk", "len_name", dtype="S1"
        )
        put("node_ns1", [2], "num_nod_ns1")
        for side in range(1, sides + 1):
            put(f"elem_ss{side}", [1], f"num_side_ss{side}")
            put(f"side_ss{side}", [side], f"num_side_ss{side}")


def vtk_sides(path):
    """The points of each side set, as VTK's reader of Exodus finds them."""
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    reader = vtkExodusIIReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    for at in range(reader.GetNumberOfSideSetArrays()):
        reader.SetObjectStatus(reader.SIDE_SET, at, 1)
    reader.Update()
    sets = reader.GetOutput().GetBlock(4)
    grids = [sets.GetBlock(at) for at in range(sets.GetNumberOfBlocks())]
    return [sorted(grid.GetPoint(at) for at in range(grid.GetNumberOfPoints())) for grid in grids]


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("TETRA4", "TETRA4"),
        ("TETRA", "TETRA10"),
        ("WEDGE15", "PENTA15"),
        ("PYRAMID5", "PYRAM5"),
        ("HEX20", "HEXA20"),
        ("HEX27", "HEXA27"),
    ],
)
def test_exodus_blocks_and_sets_as_vtk_reads_them(tmp_path, name, kind):
    model, cell = every_type(), CELL_TYPES[kind]
    coords, nodes = model.coords[model.blocks[kind][0]], np.arange(cell.nodes)
    if kind == "HEXA27":
        nodes[20:] = [26, 20, 25, 24, 22, 21, 23]
    write_exodus(tmp_path / "m.exo", coords, name, nodes, len(cell.faces))
    mesh = parmesh.read(tmp_path / "m.exo")
    assert mesh.alarms == ()
    assert mesh.cells.blocks[kind].tolist() == [list(range(cell.nodes))]
    assert mesh.cells.groups["steel"].tolist() == [len(cell.faces)]
    assert mesh.nodes.groups["nodeset_4"].tolist() == [1]
    sides = [mesh.nodes_of(f"sideset_{at + 1}") for at in range(len(cell.faces))]
    found = [sorted(map(tuple, coords[each].tolist())) for each in sides]
    assert found == vtk_sides(tmp_path / "m.exo")
    assert parmesh.inspect(mesh).inward_faces == 0
