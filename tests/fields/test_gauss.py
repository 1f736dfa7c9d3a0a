"""Fields at Gauss points on any number of ranks, judged by MEDCoupling and by geometry."""

import numpy as np
import pytest

import parmesh
from support.gauss_fields import MODEL, TIMES, assert_stresses, places, seen, write_stresses
from support.med_files import write_med

pytestmark = pytest.mark.mpi

# In our order of nodes, which mirrors MED's.
TETRAHEDRON = [[0, 1, 0], [0, 0, 0], [0, 0, 1], [1, 0, 0]]
PAIR = parmesh.Quadrature([[0.1, 0.2, 0.3], [0.5, 0.1, 0.25]], [0.1, 1 / 15], TETRAHEDRON)
SINGLE = parmesh.Quadrature([[0.2, 0.3, 0.4]], [1 / 6], TETRAHEDRON, "ONE/POINT")


@pytest.fixture
def path(shared_tmp, on_root):
    return on_root(write_stresses, shared_tmp / "stresses.med")


@pytest.fixture
def mesh(shared_tmp, on_root):
    return parmesh.read(on_root(write_med, shared_tmp / "m.med", MODEL), partitioner="ptscotch")


@pytest.mark.parametrize(
    "options", [{}, {"partitioner": "ptscotch"}, {"partitioner": "ptscotch", "order": "locality"}]
)
def test_read_transfer_and_write(path, shared_tmp, on_root, comm, options):
    mesh = parmesh.read(path, **options)
    stored = parmesh.read_result(path, mesh)
    moved = parmesh.repartition(mesh, owners=mesh.cells.global_ids % comm.size)
    copy = parmesh.Result(moved)
    for order, time in TIMES.items():
        assert_stresses(field := stored.field("SIEF_ELGA", order), order)
        assert_stresses(field := parmesh.transfer(field, moved), order)
        copy.add(field, order, time=time)
    parmesh.write(shared_tmp / "same.med", mesh, results=stored)
    assert on_root(seen, shared_tmp / "same.med") == on_root(seen, path)
    parmesh.write(shared_tmp / "copy.med", moved, results=copy)
    # A copy has lost only the units of its components.
    rows = [on_root(seen, each) for each in (shared_tmp / "copy.med", path)]
    assert list(rows[0].values()) == list(rows[1].values())


def test_convert_split_and_merge(path, shared_tmp, on_root, comm):
    # Parts too small to have every rule, several parts on each rank, and fewer parts than ranks.
    parts = {1: 30, 2: 5}.get(comm.size, 2)
    parmesh.split(path, shared_tmp / "parts", parts=parts, ghost_layers=0)
    parmesh.merge(shared_tmp / "parts", shared_tmp / "merged.med")
    parmesh.convert(path, shared_tmp / "converted.med")
    for name in ("merged.med", "converted.med"):
        assert on_root(seen, shared_tmp / name) == on_root(seen, path)
    result = parmesh.read_result(shared_tmp / "parts", parmesh.read(path, partitioner="ptscotch"))
    assert_stresses(result.field("SIEF_ELGA", 2), 2)


def test_a_series_takes_rules_that_change(path, shared_tmp, on_root):
    mesh = parmesh.read(path, partitioner="ptscotch")
    stored = parmesh.read_result(path, mesh)
    with parmesh.Series(shared_tmp / "series.med", mesh, "RESU") as series:
        for order, time in TIMES.items():
            series.add(stored.field("SIEF_ELGA", order), time=time)
    rows = [on_root(seen, each) for each in (shared_tmp / "series.med", path)]
    assert list(rows[0].values()) == list(rows[1].values())


def at_points(mesh, factor=1):
    """The points' coordinates, with `PAIR` in two cells of three and `SINGLE` in the others."""
    corners, rows = mesh.nodes.coords[mesh.cells.blocks["TETRA4"]], mesh.cells.slices["TETRA4"]
    indices = (mesh.cells.global_ids % 3 == 0).astype(int)
    values = places(PAIR, corners)
    values[indices[rows] == 1] = places(SINGLE, corners)[indices[rows] == 1]
    values = (values * factor).astype(type(factor) if factor != 1 else float)
    values[~mesh.cells.owned[rows]] = -1
    indices[~mesh.cells.owned] = 7
    about = {"quadrature": {"TETRA4": [PAIR, SINGLE]}, "rule_indices": indices}
    return parmesh.Field(mesh, "X", {"TETRA4": values}, location="gauss", **about)


def distance_from_points(path):
    import medcoupling as mc

    field = mc.MEDFileField1TS(str(path), "X").field(mc.MEDFileMesh.New(str(path)))
    assert field.getNumberOfTuples() == len(MODEL.blocks["TETRA4"]) * 5 // 3
    return np.abs((field.getLocalizationOfDiscr() - field.getArray()).getValues()).max()


def test_medcoupling_finds_a_users_points_where_they_are(mesh, shared_tmp, on_root):
    parmesh.write(shared_tmp / "x.med", mesh, results=at_points(mesh))
    assert on_root(distance_from_points, shared_tmp / "x.med") < 1e-12


@pytest.mark.parametrize("factor", [1, 1 + 2j, 2**60])
def test_a_users_field_comes_back_from_parts(mesh, shared_tmp, factor):
    field = at_points(mesh, factor)
    parmesh.split(mesh, shared_tmp / "parts", results=field)
    found = parmesh.read_result(shared_tmp / "parts", mesh).field("X")
    np.testing.assert_array_equal(found.values["TETRA4"], field.values["TETRA4"], strict=True)
    np.testing.assert_array_equal(found.defined, field.defined)
    assert [rule.name for rule in found.quadrature["TETRA4"]] == ["ONE_POINT", "TETRA4_2_POINTS"]
    rows = mesh.cells.slices["TETRA4"]
    np.testing.assert_array_equal(found.rule_indices[rows], 1 - field.rule_indices[rows])


def test_a_users_points_on_the_nodes_stay_gauss_points(mesh, shared_tmp):
    rule = parmesh.Quadrature(TETRAHEDRON[::-1], [1] * 4, TETRAHEDRON, "CORNERS")
    values = {"TETRA4": mesh.nodes.coords[mesh.cells.blocks["TETRA4"][:, ::-1]]}
    field = parmesh.Field(mesh, "X", values, location="gauss", quadrature={"TETRA4": rule})
    parmesh.write(shared_tmp / "x.med", mesh, results=field)
    found = parmesh.read_result(shared_tmp / "x.med", mesh).field("X")
    assert (found.quadrature, found.rule_indices) == ({"TETRA4": rule}, None)
    np.testing.assert_array_equal(found.values["TETRA4"], values["TETRA4"])


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("give `quadrature`", {"quadrature": None}),
        ("give `quadrature`", {"quadrature": {"TETRA4": [[0.25] * 3]}}),
        ("no rule for the values on TETRA4", {"quadrature": {}}),
        ("have 2 points, but their quadrature has 1", {"quadrature": {"TETRA4": SINGLE}}),
        ("has 4 nodes; give 3", {"quadrature": {"TRIA3": PAIR}}),
        ("no cells of type 'HEXA8'", {"quadrature": {"HEXA8": PAIR}}),
        ("give `rule_indices`", {"quadrature": {"TETRA4": [PAIR, SINGLE]}}),
        ("holds 2 for a TETRA4", {"quadrature": {"TETRA4": [PAIR, SINGLE]}, "rule_indices": 2}),
        ('need location="gauss"', {"quadrature": {"TETRA4": PAIR}, "location": "cell_nodes"}),
    ],
)
def test_wrong_arguments_are_refused_on_all_ranks(mesh, message, options):
    values = {"TETRA4": np.ones((len(mesh.cells.blocks["TETRA4"]), 2, 3))}
    if "rule_indices" in options:
        options = options | {"rule_indices": np.full(len(mesh.cells), options["rule_indices"])}
    with pytest.raises(parmesh.OptionError, match=message):
        parmesh.Field(mesh, "X", values, **{"location": "gauss"} | options)
