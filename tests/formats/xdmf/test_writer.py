"""XDMF output, as plain XML and HDF5, and as DOLFINx see it."""

import json
import os
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest

import parmesh
from parmesh.mesh.cell_types import CELL_TYPES
from support.models import box, every_type, model_of
from support.running import ROOT, run, run_parmesh

# The folder of an environment with DOLFINx, which has bin/python and bin/mpiexec.
DOLFINX = os.environ.get("PARMESH_DOLFINX")


def made(comm, model, **options):
    if comm.rank:
        return parmesh.from_arrays(None, None, **options)
    groups = {"node_groups": model.node_groups, "cell_groups": model.cell_groups}
    return parmesh.from_arrays(model.coords, model.blocks, **groups, **options)


def opened(path):
    """The arrays of each grid, by element or attribute, and the table of groups."""
    domain, grids = ElementTree.parse(path).find("Domain"), {}
    for grid in domain.findall("Grid"):
        arrays = grids[grid.get("Name")] = {}
        for element in grid:
            name, place = element[0].text.split(":")
            with h5py.File(path.with_name(name)) as file:
                array = arrays[element.get("Name", element.tag)] = file[place][()]
            assert element[0].get("Dimensions").split() == list(map(str, array.shape))
    return grids, json.loads(domain.find("Information").get("Value"))


def members(grids, table, grid, group):
    """The sets of nodes of a group's cells."""
    rows = grids[grid]["Topology"][np.isin(grids[grid][grid][:, 0], table[grid][group])]
    return {frozenset(row) for row in rows.tolist()}


@pytest.mark.mpi
def test_overlaps_twin_faces_and_loose_cells_lose_no_group(comm, shared_tmp):
    model, odd = box(3, 2, 2, "TETRA4"), "a <b> & ]]> \"é'"
    base, solid = model.blocks["TRIA3"], model.blocks["TETRA4"]
    loose = [0, 1, len(model.coords) - 1]
    model.blocks["TRIA3"] = np.vstack([base, base[:2, ::-1], [loose]])
    first = len(base) + 3
    model.cell_groups = {
        "BASE": range(len(base)),
        "TWIN": [len(base), len(base) + 1],
        "SHELL": [first - 1],
        "LOW": range(first, first + 40),
        odd: range(first + 30, first + 50),
        "EMPTY": [],
    }
    mesh, path = made(comm, model, partitioner="metis", check=False), shared_tmp / "a & b.xdmf"
    if comm.rank == 0:
        with pytest.warns(parmesh.MeshAlarm, match=r"1 of the TRIA3 cells \(in SHELL\)"):
            parmesh.write(path, mesh)
    else:
        parmesh.write(path, mesh)
    grids, table = opened(path)
    np.testing.assert_array_equal(grids["mesh"]["Geometry"], model.coords)
    np.testing.assert_array_equal(grids["mesh"]["Topology"], solid)
    for grid, group, rows in (
        ("cell_tags", "LOW", solid[:40]),
        ("cell_tags", odd, solid[30:50]),
        ("cell_tags", "EMPTY", []),
        ("facet_tags", "BASE", base),
        ("facet_tags", "TWIN", base[:2]),
        ("other_TRIA3", "SHELL", [loose]),
        ("node_tags", "LEFT", model.node_groups["LEFT"][:, None]),
    ):
        assert members(grids, table, grid, group) == set(map(frozenset, rows))
    tags = grids["facet_tags"]["facet_tags"][:, 0]
    assert tags[:2].tolist() == tags[-2:].tolist()


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
def test_a_mixed_mesh_has_each_cell_after_its_type(comm, shared_tmp):
    model, codes = every_type(), {"TETRA4": 6, "PENTA6": 8, "PYRAM13": 39}
    model.blocks, model.cell_groups = {k: model.blocks[k] for k in codes}, {"ONE": [3]}
    parmesh.write(shared_tmp / "m.xdmf", made(comm, model))
    grids, table = opened(shared_tmp / "m.xdmf")
    expected = [n for kind, nodes in model.cells() for n in (codes[kind], *nodes)]
    assert grids["mesh"]["Topology"].tolist() == expected
    assert grids["cell_tags"]["cell_tags"][:, 0].tolist() == [0, 0, 0, 1, 0, 0]
    assert table["cell_tags"] == {"ONE": [1]}


@pytest.mark.mpi
def test_a_failure_leaves_both_old_files(comm, shared_tmp, monkeypatch):
    from parmesh.formats.hdf5.sink import Sink

    def contents():
        found = {each.name: each.read_bytes() for each in shared_tmp.iterdir()}
        comm.barrier()
        return found

    parmesh.write(shared_tmp / "m.xdmf", made(comm, box(1, 1, 1)))
    before, mesh = contents(), made(comm, box(2, 1, 1))
    assert sorted(before) == ["m.h5", "m.xdmf"]
    for name, words in (("a:b.xdmf", "a colon"), ("m.h5", "the arrays' file")):
        with pytest.raises(parmesh.OutputError, match=words):
            parmesh.write(shared_tmp / name, mesh, format="xdmf")
    with pytest.raises(parmesh.OutputError, match="no type for SEG4"):
        parmesh.write(shared_tmp / "m.xdmf", made(comm, every_type()))

    def fail(*_):
        raise OSError(28, "full")

    monkeypatch.setattr(Sink, "write_rows", fail)
    with pytest.raises(parmesh.OutputError, match="No space left"):
        parmesh.write(shared_tmp / "m.xdmf", mesh)
    comm.barrier()
    assert contents() == before


def test_the_command_converts(tmp_path):
    result = run_parmesh("convert", ROOT / "tests/samples/tetra10.mail", "-o", tmp_path / "t.xdmf")
    assert result.returncode == 0, result.stderr
    expected = model_of(parmesh.read(ROOT / "tests/samples/tetra10.mail"))
    found = opened(tmp_path / "t.xdmf")[0]["mesh"]["Topology"]
    np.testing.assert_array_equal(found, expected.blocks["TETRA10"])


def gmsh_cylinder(path, kind):
    """A cylinder, or a disc, of radius 1 and height 2, meshed by Gmsh with one type of cells."""
    import gmsh

    cell = CELL_TYPES[kind]
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    shapes, boxes = gmsh.model.occ, cell.shape in ("HEXA", "QUAD")
    disc = shapes.addDisk(0, 0, 0, 1, 1)
    groups = {"BODY": (2, [disc]), "WALL": (1, [1])}
    if cell.dimension == 3:
        layers = {"numElements": [2], "recombine": True} if boxes else {}
        top, body, wall = (tag for _, tag in shapes.extrude([(2, disc)], 0, 0, 2, **layers))
        groups = {"BODY": (3, [body]), "WALL": (2, [wall]), "SKIN": (2, [wall, top, disc])}
        groups["RIM"] = (1, [1])
    shapes.synchronize()
    for name, (dimension, tags) in groups.items():
        gmsh.model.addPhysicalGroup(dimension, tags, name=name)
    gmsh.model.mesh.setTransfiniteCurve(1, 17)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.4)
    gmsh.option.setNumber("Mesh.RecombineAll", boxes)
    gmsh.option.setNumber("Mesh.ElementOrder", 1 + (cell.nodes > cell.corners))
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", kind == "HEXA20")
    gmsh.model.mesh.generate(cell.dimension)
    gmsh.write(str(path))
    gmsh.finalize()


@pytest.mark.skipif(not DOLFINX, reason="set PARMESH_DOLFINX to an environment with DOLFINx")
def test_dolfinx_measures_volumes_and_tagged_areas(tmp_path):
    expected = {}
    for kind in ("TETRA4", "TETRA10", "HEXA8", "HEXA20", "HEXA27", "TRIA6", "QUAD4", "QUAD9"):
        cell, path = CELL_TYPES[kind], tmp_path / f"{kind}.xdmf"
        gmsh_cylinder(tmp_path / "in.msh", kind)
        mesh = parmesh.read(tmp_path / "in.msh")
        sizes = {"BODY": np.pi, "WALL": 2 * np.pi}
        if cell.dimension == 3:
            mesh.add_group("HELD", nodes=mesh.nodes_of("RIM"))
            sizes = {"BODY": 2 * np.pi, "WALL": 4 * np.pi, "SKIN": 6 * np.pi, "RIM": 16, "HELD": 16}
        parmesh.write(path, mesh)
        # Straight edges miss the circle by far more than quadratic ones in the right order.
        expected[str(path)] = pytest.approx(sizes, rel=1e-3 if cell.nodes > cell.corners else 3e-2)
    programs = Path(DOLFINX) / "bin"
    for ranks in (1, 3):
        command = (programs / "python", ROOT / "tests/support/dolfinx_measures.py", *expected)
        environment = {"PATH": f"{programs}:{os.environ['PATH']}", "PYTHONPATH": ""}
        result = run(programs / "mpiexec", "-n", ranks, *command, env=environment, timeout=280)
        assert result.returncode == 0, result.stderr
        assert json.loads(result.stdout) == expected
