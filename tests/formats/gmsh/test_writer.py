"""Our MSH files, as Gmsh, meshio and parmesh read them."""

from dataclasses import replace

import numpy as np
import pytest

import parmesh
from parmesh.formats.gmsh.writer import write_slab
from parmesh.parallel.communicator import Communicator
from support.gmsh_models import held_by, held_by_gmsh, needs_gmsh, save, session, unordered
from support.models import Model, assert_same, box, every_type, model_of
from support.slabs import pair, slab_of

pytestmark = [
    pytest.mark.filterwarnings("error::parmesh.MeshAlarm"),
    pytest.mark.parametrize("version", ["2.2", "4.1"]),
]


def msh_types():
    """Every type that MSH has, with overlapping groups and some cells in none."""
    model = every_type()
    del model.blocks["TRIA7"]
    model.coords = model.coords[(used := np.unique(np.concatenate([*model.blocks.values()], None)))]
    blocks = {kind: np.searchsorted(used, block) for kind, block in model.blocks.items()}
    cells = np.arange(38)
    return Model(model.coords, blocks, {}, {"EVEN": cells[::2], "côté $Nodes": cells[:23]})


@pytest.fixture
def write(tmp_path, version):
    """Write a model, and give the path and the alarms."""

    def write(model, **options):
        communicator, path = Communicator.serial(), tmp_path / "out.msh"
        return path, write_slab(
            communicator, slab_of(communicator, model, **options), str(path), version
        )

    return write


@needs_gmsh
def test_gmsh_holds_the_same_cells_groups_and_numbers(write, tmp_path, version):
    model = msh_types()
    numbers = 7 * np.arange(len(model.coords), 0, -1), 5 * np.arange(38, 0, -1)
    path, alarms = write(model, numbers=numbers, title="A title")
    assert ["code_aster refuses" in alarm for alarm in alarms] == [True] * (version == "2.2")
    with session() as gmsh:
        gmsh.logger.start()
        gmsh.open(str(path))
        assert [line for line in gmsh.logger.get() if not line.startswith("Info")] == []
        gmsh.logger.stop()
        assert unordered(held_by_gmsh(everything=True)) == unordered(held_by(model))
        mesh = gmsh.model.mesh
        np.testing.assert_array_equal([mesh.getNode(n)[0] for n in numbers[0]], model.coords)
        for number, (_, nodes) in zip(numbers[1], model.cells(), strict=True):
            assert set(mesh.getElement(number)[1]) == set(numbers[0][list(nodes)])
        # Each cell is a right-handed affine image of Gmsh's own reference cell, node for node.
        for number in numbers[1]:
            kind, nodes, dimension, _ = mesh.getElement(number)
            local = mesh.getElementProperties(kind)[4][: len(nodes) * dimension]
            local = np.c_[local.reshape(len(nodes), dimension), np.ones(len(nodes))]
            points = np.array([mesh.getNode(node)[0] for node in nodes])
            mapping = np.linalg.lstsq(local, points)[0]
            np.testing.assert_allclose(local @ mapping, points, atol=1e-9)
            assert dimension < 3 or np.linalg.det(mapping[:3]) > 0
        again = parmesh.read(save(tmp_path / "again.msh", MshFileVersion=4.1, SaveAll=1))
    assert held_by(model_of(again)) == held_by(model)
    assert again._header.title == "A title"


def test_meshio_opens_cells_that_are_in_no_group(write):
    meshio = pytest.importorskip("meshio")
    path, alarms = write(pair(FIRST=[0]))
    assert np.concatenate(meshio.read(path, "gmsh").cell_data["gmsh:physical"]).tolist() == [1, 0]
    assert alarms == [] and list(parmesh.read(path).cells.groups) == ["FIRST"]


@needs_gmsh
def test_gmsh_opens_groups_that_alternate(write):
    model = box(3, 3, 3, "TETRA4")
    random = np.random.default_rng(1)
    model.node_groups = {}
    model.cell_groups = {name: np.flatnonzero(random.random(180) < 0.4) for name in "ABC"}
    path, _ = write(model)
    with session() as gmsh:
        gmsh.open(str(path))
        assert held_by_gmsh(everything=True) == held_by(model)


def test_meshio_reads_it(write):
    import meshio

    model = replace(box(2, 2, 2), node_groups={})
    theirs = meshio.read(write(model, title="A title")[0], "gmsh")
    np.testing.assert_array_equal(theirs.points, model.coords)
    np.testing.assert_array_equal(theirs.cells_dict["hexahedron"], model.blocks["HEXA8"])
    assert sorted(theirs.field_data) == ["BASE", "SOLID"]


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_order_title_dimension_and_empty_groups_come_back(write, dimension):
    model, title = msh_types(), 'Two lines,\n$EndParmesh "é" \\'
    model.coords = np.random.default_rng(2).normal(size=(len(model.coords), dimension))
    model.cell_groups |= {"EMPTY": [], "GM2": [37]}
    numbers = np.arange(len(model.coords), 0, -1), 3 * np.arange(38, 0, -1)
    mesh = parmesh.read(write(model, title=title, numbers=numbers)[0], check=False)
    assert_same(model_of(mesh), model)
    assert mesh._header.title == title
    np.testing.assert_array_equal(mesh.nodes.numbers, numbers[0])
    np.testing.assert_array_equal(mesh.cells.numbers, numbers[1])


@pytest.mark.parametrize("groups", [{}, {"A": [0], "B": [1]}, {"A": [0, 1], "B": [0, 1]}])
def test_duplicate_cells_stay_two(write, groups):
    model = Model(np.eye(2), {"SEG2": np.array([[0, 1], [0, 1]])}, {}, groups)
    assert_same(model_of(parmesh.read(write(model)[0], check=False)), model)


def test_a_mesh_of_nodes_only(write):
    model = Model(np.eye(3), {})
    assert_same(model_of(parmesh.read(write(model)[0], check=False)), model)


def test_names_that_hold_numbers_become_the_numbers(write):
    path, alarms = write(pair(), names=(["N10", "N2", "N30"], ["M5", "M05"]))
    mesh = parmesh.read(path)
    assert (mesh.nodes.numbers.tolist(), mesh.cells.numbers.tolist()) == ([10, 2, 30], [1, 2])
    assert len(alarms) == 1 and "MSH has no cell names" in alarms[0]


@pytest.mark.parametrize(("numbers", "why"), [([0, 1], "not positive"), ([4, 4], "stand twice")])
def test_numbers_that_cannot_stand(write, numbers, why):
    path, (alarm,) = write(pair(), numbers=(None, numbers))
    assert "the cells are numbered anew" in alarm and why in alarm
    assert parmesh.read(path).cells.numbers.tolist() == [1, 2]


def test_numbers_of_over_32_bits(write, version):
    path, alarms = write(pair(), numbers=([5, 2**40, 6], None))
    expected = {"2.2": ([1, 2, 3], 1), "4.1": ([5, 2**40, 6], 0)}[version]
    assert (parmesh.read(path).nodes.numbers.tolist(), len(alarms)) == expected


def test_group_names_that_do_not_fit(write):
    path, (alarm,) = write(pair(**{'a "b"\n$EndPhysicalNames': [0], "é" * 70: [1]}))
    assert sorted(parmesh.read(path).cells.groups) == ["a 'b'_$EndPhysicalNames", "é" * 63]
    assert "these cell groups are renamed" in alarm


def test_node_groups_are_an_alarm(write):
    (alarm,) = write(box(1, 1, 1))[1]
    assert "MSH has no node groups, so these are not written: LEFT" in alarm


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (every_type, "MSH has no TRIA7 cell, and the mesh has 2"),
        (lambda: pair(**{'a"': [0], "a'": [1]}), "would both be named"),
        (lambda: replace(pair(), coords=np.diag([1, np.nan, 1])), "global id 1 lies at"),
    ],
)
def test_a_refusal_leaves_the_earlier_file(write, tmp_path, model, cause):
    path = write(pair())[0]
    before = path.read_bytes()
    with pytest.raises(parmesh.OutputError, match=cause):
        write(model())
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


@pytest.mark.mpi
@pytest.mark.parametrize("model", [msh_types, lambda: box(4, 3, 2, "TETRA4"), pair])
def test_the_same_bytes_on_any_rank_count(communicator, shared_tmp, version, model):
    model, found = model(), []
    numbers = np.arange(len(model.coords), 0, -1), 1 + np.arange(len(model.cells())) % 37
    for each, path in (
        (communicator, shared_tmp / "all"),
        (Communicator.serial(), shared_tmp / str(communicator.rank)),
    ):
        alarms = write_slab(each, slab_of(each, model, numbers=numbers), str(path), version)
        found.append((path.read_bytes(), [alarm.removeprefix(str(path)) for alarm in alarms]))
    assert found[0] == found[1]
