"""Fields on a mesh that has polygons and polyhedra among its cells."""

import warnings

import h5py
import numpy as np
import pytest

import parmesh
from support.gauss_fields import seen
from support.poly_files import prism, write_cells, write_wall

pytestmark = pytest.mark.mpi


def write_measures(path):
    """The wall, with each cell's measure as MEDCoupling writes it."""
    import medcoupling as mc

    mesh, step = mc.MEDFileMesh.New(str(write_wall(path))), mc.MEDFileField1TS()
    for level in (0, -1):
        (field := mesh[level].getMeasureField(True)).setName("SIZE")
        step.setFieldNoProfileSBT(field)
    step.write(str(path), 0)
    return path


@pytest.fixture
def path(shared_tmp, on_root):
    return on_root(write_measures, shared_tmp / "wall.med")


def centres(mesh):
    cells = [cell for block in mesh.cells.blocks.values() for cell in block]
    return np.array([mesh.nodes.coords[np.hstack(c)].mean(axis=0) for c in cells]).reshape(-1, 3)


def fields_on(mesh):
    blocks, xyz = mesh.cells.blocks, mesh.nodes.coords
    rule = parmesh.Quadrature([[0, 0, 0], [0.5, 0, 0]], [1, 3], name="TWO")
    pairs = centres(mesh)[mesh.cells.slices["POLYHEDRON"], None] * [[1], [5]]
    at_points = {"location": "gauss", "quadrature": {"POLYHEDRON": rule}}
    return [
        parmesh.Field(mesh, "N", xyz),
        parmesh.Field(mesh, "C", centres(mesh), location="cells"),
        parmesh.Field(mesh, "E", {"HEXA8": xyz[blocks["HEXA8"]]}, location="cell_nodes"),
        parmesh.Field(mesh, "G", {"POLYHEDRON": pairs}, **at_points),
    ]


def assert_same(found, wanted):
    np.testing.assert_equal(found.values, wanted.values)
    np.testing.assert_array_equal(found.defined, wanted.defined)
    assert found.quadrature == wanted.quadrature


def test_medcouplings_field_is_carried(path, shared_tmp, on_root):
    parmesh.split(path, shared_tmp / "parts", parts=5)
    parmesh.merge(shared_tmp / "parts", shared_tmp / "merged.med")
    assert on_root(seen, shared_tmp / "merged.med") == on_root(seen, path)


def write_prisms(path):
    """A hexagonal prism and two polyhedra, each with its volume."""
    import medcoupling as mc

    turns = np.arange(6) * np.pi / 3
    coords = np.array([(np.cos(a), np.sin(a), z) for z in (0, 1, 3, 7) for a in turns])
    base = np.arange(6)
    cells = [("HEXGP12", [*base[::-1], *base[::-1] + 6])]
    write_cells(path, coords, [cells + [("POLYHED", prism(base + at, 6)) for at in (6, 12)]])
    (field := mc.MEDFileMesh.New(str(path))[0].getMeasureField(True)).setName("SIZE")
    mc.WriteFieldUsingAlreadyWrittenMesh(str(path), field)
    return path


@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
def test_values_on_hexagonal_prisms_follow_them_among_the_polyhedra(shared_tmp, on_root):
    mesh = parmesh.read(path := on_root(write_prisms, shared_tmp / "prisms.med"))
    heights = [np.ptp(mesh.nodes.coords[np.hstack(c), 2]) for c in mesh.cells.blocks["POLYHEDRON"]]
    values = parmesh.read_result(path, mesh).field("SIZE").values
    np.testing.assert_allclose(values[:, 0], 1.5 * 3**0.5 * np.array(heights))


def test_every_location_is_moved_written_and_read(path, shared_tmp, comm):
    mesh = parmesh.read(path, partitioner="ptscotch")
    moved = parmesh.repartition(mesh, owners=mesh.cells.global_ids % comm.size)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        parmesh.split(mesh, shared_tmp / "parts", results=fields_on(mesh))
    assert comm.rank or "the MED library cannot read" in str(caught[-1].message)
    parmesh.merge(shared_tmp / "parts", shared_tmp / "merged.med")
    stored = parmesh.read_result(shared_tmp / "merged.med", moved)
    for field, wanted in zip(fields_on(mesh), fields_on(moved), strict=True):
        assert_same(parmesh.transfer(field, moved), wanted)
        assert_same(stored.field(field.name), wanted)


@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
def test_vtkhdf_holds_every_location(path, shared_tmp):
    mesh, whole = parmesh.read(path, partitioner="ptscotch"), parmesh.read(path)
    parmesh.write_post(shared_tmp / "a.vtkhdf", fields_on(mesh))
    with h5py.File(shared_tmp / "a.vtkhdf", locking=False) as file:
        cells, points, rows = file["VTKHDF/CellData"], file["VTKHDF/PointData"], whole.cells.slices
        np.testing.assert_allclose(cells["C"], centres(whole))
        np.testing.assert_allclose(
            cells["G"][rows["POLYHEDRON"]], 4 * cells["C"][rows["POLYHEDRON"]]
        )
        assert np.isnan(cells["G"][rows["HEXA8"]]).all()
        corners = np.unique(whole.cells.blocks["HEXA8"])
        np.testing.assert_allclose(points["E"][corners], whole.nodes.coords[corners])


def test_what_polygons_cannot_have_is_refused(path, shared_tmp):
    mesh = parmesh.read(path)
    values = {"POLYGON": np.ones((len(mesh.cells.blocks["POLYGON"]), 6))}
    with pytest.raises(parmesh.OptionError, match="POLYGON cells have no fixed number of nodes"):
        parmesh.Field(mesh, "E", values, location="cell_nodes")
    with pytest.raises(parmesh.OutputError, match="POLY"):
        parmesh.write_post(shared_tmp / "a.pos", fields_on(mesh))
    assert not (shared_tmp / "a.pos").exists()
