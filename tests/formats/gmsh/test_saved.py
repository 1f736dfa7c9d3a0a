"""Files that Gmsh itself saves, against what Gmsh holds."""

import warnings
from collections import Counter

import numpy as np
import pytest

import parmesh
from parmesh.formats.gmsh.tables import NODE_COUNTS, TYPES
from parmesh.mesh.cell_types import CELL_TYPES
from support.gmsh_models import (
    held_by,
    held_by_gmsh,
    mesh_mixed,
    needs_gmsh,
    save,
    session,
    unordered,
)
from support.models import model_of

pytestmark = [needs_gmsh, pytest.mark.filterwarnings("error::parmesh.MeshAlarm")]

# (version, binary) of each form that keeps the names of groups.
NAMED = [(2, 0), (2.1, 0), (2.2, 0), (2.2, 1), (4, 0), (4.1, 0), (4.1, 1)]


@pytest.fixture
def gmsh():
    with session() as module:
        yield module


def saved(folder, version, binary=0, **options):
    return save(
        folder / f"{version}-{binary}.msh", MshFileVersion=version, Binary=binary, **options
    )


def held(path, **options):
    return held_by(model_of(parmesh.read(path, **options)))


def without_groups(cells):
    return Counter(cell[:-1] for cell in cells.elements())


def assert_nodes_in_place(mesh):
    """Edges are straight, so each node stands amid the corners that code_aster's order names."""
    for kind, block in mesh.cells.blocks.items():
        points = mesh.nodes.coords[block]
        for node, corners in enumerate(CELL_TYPES[kind].supports):
            mean = points[:, list(corners)].mean(axis=1)
            np.testing.assert_allclose(points[:, node], mean, atol=1e-9, err_msg=kind)
        if CELL_TYPES[kind].dimension == 3:
            frame = [1, 3, 4] if kind.startswith(("HEXA", "PYRAM")) else [1, 2, 3]
            assert (np.linalg.det(points[:, frame] - points[:, :1]) > 0).all(), kind


@pytest.mark.parametrize(
    ("options", "volumes"),
    [
        ({"order": 1}, "TETRA4 PENTA6 PYRAM5 HEXA8"),
        ({"order": 2}, "TETRA10 PENTA15 PYRAM13 HEXA20"),
        ({"order": 2, "complete": True, "pyramids": False}, "TETRA10 PENTA18 HEXA27"),
    ],
)
def test_every_version_is_the_same_mesh(gmsh, tmp_path, options, volumes):
    mesh_mixed(**options)
    mesh = parmesh.read(saved(tmp_path, 4.1))
    assert [
        kind for kind in mesh.cells.blocks if CELL_TYPES[kind].dimension == 3
    ] == volumes.split()
    assert_nodes_in_place(mesh)
    expected = held_by(model_of(mesh))
    assert unordered(expected) == unordered(held_by_gmsh())
    numbered = {"CORNER": 1, "EDGE": 1, "BASE": 1, "SOLID": 1, "Left": 2, "SWEPT": 2, "WEDGES": 7}
    in_msh1 = Counter(
        (kind, places, frozenset(f"GM{numbered[name]}" for name in groups))
        for kind, places, groups in expected.elements()
    )
    for parametric in (0, 1):
        for form in NAMED:
            assert held(saved(tmp_path, *form, SaveParametric=parametric)) == expected, form
        assert held(saved(tmp_path, 1, SaveParametric=parametric)) == in_msh1


@pytest.mark.parametrize("options", [{}, {"complete": True, "pyramids": False}])
def test_med_is_the_same_mesh_as_msh(gmsh, tmp_path, options):
    mesh_mixed(**options)
    assert held(save(tmp_path / "mixed.med")) == held(saved(tmp_path, 4.1))


def test_universal_is_the_same_mesh_as_msh(gmsh, tmp_path):
    """Gmsh cannot put points or pyramids into a universal file."""
    mesh_mixed(pyramids=False)
    gmsh.model.removePhysicalGroups([(0, 1)])
    gmsh.model.removePhysicalName("CORNER")
    found = held(save(tmp_path / "mixed.unv"))
    assert {kind for kind, *_ in found} == {
        "SEG3",
        "TRIA6",
        "QUAD8",
        "TETRA10",
        "PENTA15",
        "HEXA20",
    }
    assert found == held(saved(tmp_path, 4.1))


def test_third_order_lines(gmsh, tmp_path):
    mesh_mixed(order=3, pyramids=False)
    gmsh.model.removePhysicalGroups([g for g in gmsh.model.getPhysicalGroups() if g[0] != 1])
    mesh = parmesh.read(saved(tmp_path, 4.1), check=False)
    assert mesh.cells.totals == {"SEG4": 2}
    assert_nodes_in_place(mesh)


def test_files_of_many_windows(gmsh, tmp_path):
    """Rows, repeated listings and blocks are cut wherever a window happens to end."""
    gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    gmsh.model.occ.synchronize()
    for name in ("A", "B", "C"):
        gmsh.model.addPhysicalGroup(3, [1], name=name)
    gmsh.model.addPhysicalGroup(2, [1, 2], name="SIDES")
    gmsh.model.mesh.setTransfiniteAutomatic(recombine=True)
    for _, curve in gmsh.model.getEntities(1):
        gmsh.model.mesh.setTransfiniteCurve(curve, 23)
    gmsh.model.mesh.generate(3)
    tags, coords, _ = gmsh.model.mesh.getNodes()
    place = np.zeros((int(tags.max()) + 1, 3))
    place[tags] = coords.reshape(-1, 3)
    expected = place[gmsh.model.mesh.getElementsByType(5)[1].reshape(-1, 8)]
    for form in NAMED[2:]:
        mesh = parmesh.read(saved(tmp_path, *form))
        found = mesh.nodes.coords[mesh.cells.blocks["HEXA8"]]
        np.testing.assert_allclose(found, expected, atol=1e-14)
        sizes = {name: len(members) for name, members in mesh.cells.groups.items()}
        assert sizes == {"A": 22**3, "B": 22**3, "C": 22**3, "SIDES": 2 * 22**2}


def test_sparse_numbers_are_kept(gmsh, tmp_path):
    mesh_mixed()
    expected = held(saved(tmp_path, 4.1))
    old = gmsh.model.mesh.getNodes()[0]
    new = (int(old.max()) - old + 1) * 1000 + 2**33
    gmsh.model.mesh.renumberNodes(old, new)
    for binary in (0, 1):
        mesh = parmesh.read(saved(tmp_path, 4.1, binary))
        assert held_by(model_of(mesh)) == expected
        assert sorted(mesh.nodes.numbers.tolist()) == sorted(new.tolist())


def test_partitioned_files_give_the_mesh_before_partitioning(gmsh, tmp_path):
    mesh_mixed()
    expected, everything = held(saved(tmp_path, 4.1)), held(saved(tmp_path, 4.1, SaveAll=1))
    assert unordered(everything) == unordered(held_by_gmsh(everything=True))
    gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
    gmsh.model.mesh.partition(3)
    for form in NAMED:
        assert held(saved(tmp_path, *form)) == expected, form
    for binary in (0, 1):
        with pytest.warns(parmesh.MeshAlarm, match="that Gmsh's partitioning added"):
            assert held(saved(tmp_path, 4.1, binary, SaveAll=1)) == everything

    save(tmp_path / "part.msh", PartitionSplitMeshFiles=1)
    pieces = Counter()
    for part in (1, 2, 3):
        with warnings.catch_warnings(action="ignore"):
            mesh = parmesh.read(tmp_path / f"part_{part}.msh")
        assert any(f"only those of partition {part} of 3" in each for each in mesh._header.alarms)
        pieces += held_by(model_of(mesh))
    assert pieces == expected


def test_periodic_links_and_views_are_passed_over(gmsh, tmp_path):
    gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
    gmsh.model.occ.synchronize()
    shift = np.eye(4)
    shift[0, 3] = 1
    gmsh.model.mesh.setPeriodic(1, [2], [4], shift.ravel())
    gmsh.model.addPhysicalGroup(2, [1], name="PLATE")
    gmsh.model.addPhysicalGroup(1, [2, 4], name="SIDES")
    gmsh.model.mesh.generate(2)
    expected, view, tags = held_by_gmsh(), gmsh.view.add("$Nodes"), gmsh.model.mesh.getNodes()[0]
    tricky = np.frombuffer(b"\n$Nodes\n", float)[0]
    for step in range(2):
        values = np.full(len(tags), tricky)
        gmsh.view.addHomogeneousModelData(view, step, "", "NodeData", tags, values)
    for version, binary in NAMED[2:]:
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.view.write(view, str(path := tmp_path / "view.msh"))
        assert b"$Periodic" in path.read_bytes() and b"$NodeData" in path.read_bytes()
        assert held(path) == expected


def test_a_group_given_with_a_minus_sign(gmsh, tmp_path):
    gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [1], name="UP")
    gmsh.model.addPhysicalGroup(2, [-1], name="DOWN")
    gmsh.model.mesh.generate(2)
    count = len(gmsh.model.mesh.getElementsByType(2)[0])
    with pytest.warns(parmesh.MeshAlarm, match="in another order"):
        old = parmesh.read(saved(tmp_path, 2.2))
    with pytest.warns(parmesh.MeshAlarm, match="with a minus sign and in another without"):
        new = parmesh.read(saved(tmp_path, 4.1))
    for mesh in (old, new):
        assert mesh.cells.totals == {"TRIA3": count}
        assert len(mesh.cells.groups["UP"]) == len(mesh.cells.groups["DOWN"]) == count


def test_save_all_in_msh2_loses_the_groups(gmsh, tmp_path):
    mesh_mixed()
    with pytest.warns(parmesh.MeshAlarm, match="no cell is in any of the named groups.*SaveAll"):
        found = held(saved(tmp_path, 2.2, SaveAll=1))
    assert without_groups(unordered(found)) == without_groups(unordered(held_by_gmsh(True)))


def test_version_3_is_refused(gmsh, tmp_path):
    mesh_mixed()
    with pytest.raises(parmesh.InputError, match="line 2: MSH version 3 is not supported"):
        parmesh.read(saved(tmp_path, 3))


@pytest.mark.parametrize(("order", "complete"), [(1, False), (2, False), (2, True)])
def test_a_minus_sign_turns_cells_alike_in_all_versions(gmsh, tmp_path, order, complete):
    mesh_mixed(order, complete, pyramids=False)
    gmsh.model.removePhysicalGroups()
    for dimension in (1, 2):
        tags = [tag * (-1) ** tag for _, tag in gmsh.model.getEntities(dimension)]
        gmsh.model.addPhysicalGroup(dimension, tags, name=f"D{dimension}")
    assert held(saved(tmp_path, 4.1)) == held(saved(tmp_path, 2.2))


def by_corners(cells):
    """What `held_by` or `held_by_gmsh` gives, with shapes for types and corners for nodes."""
    corners = {cell.shape: cell.corners for cell in CELL_TYPES.values()}
    shaped = ((kind.rstrip("0123456789"), *rest) for kind, *rest in cells)
    return Counter((shape, places[: corners[shape]], groups) for shape, places, groups in shaped)


@pytest.mark.parametrize(("order", "complete"), [(2, True), (3, True), (3, False), (4, True)])
def test_cells_with_more_nodes_than_any_type(gmsh, tmp_path, order, complete):
    mesh_mixed(1)
    wanted = by_corners(held_by_gmsh())
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", not complete)
    gmsh.model.mesh.setOrder(order)
    for form in [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)]:
        with pytest.warns(parmesh.MeshAlarm, match="corners alone" if order > 2 else "PYRAM13"):
            mesh = parmesh.read(saved(tmp_path, *form), check=False)
        assert by_corners(held_by(model_of(mesh))) == wanted
        assert_nodes_in_place(mesh)


def test_node_counts_are_gmshs(gmsh):
    for number, count in NODE_COUNTS.items():
        cell = TYPES[number]
        if cell.shape != "PENTA":
            _, dimension, _, nodes, _, corners = gmsh.model.mesh.getElementProperties(number)
            assert (dimension, nodes, corners) == (cell.dimension, count, cell.corners)
    # Gmsh does not describe its prisms of high order, but their counts follow from their order.
    for order in range(3, 10):
        whole = gmsh.model.mesh.getElementType("Prism", order)
        assert NODE_COUNTS[whole] == (order + 1) ** 2 * (order + 2) // 2
        assert NODE_COUNTS[gmsh.model.mesh.getElementType("Prism", order, True)] == 9 * order - 3


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
def test_appended_views(gmsh, tmp_path, version, binary):
    mesh_mixed()
    plain = parmesh.read(saved(tmp_path, version, binary))
    assert plain._header.not_carried == []
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    tags, path = gmsh.model.mesh.getNodes()[0], tmp_path / "views.msh"
    for at in range(3):
        view = gmsh.view.add(f"V{at}")
        gmsh.view.addHomogeneousModelData(view, 0, "", "NodeData", tags, tags + 0.5)
        gmsh.view.write(view, str(path), append=at > 0)
    assert path.read_bytes().count(b"$Elements") == 3
    mesh = parmesh.read(path)
    assert held_by(model_of(mesh)) == held_by(model_of(plain))
    assert "the results of the section $NodeData" in mesh._header.not_carried


@pytest.mark.parametrize("part", [1, 2])
def test_one_file_of_a_split_msh2_set(gmsh, tmp_path, part):
    mesh_mixed(1)
    gmsh.model.mesh.partition(2)
    assert parmesh.read(saved(tmp_path, 2.2))._header.not_carried == [
        "the partition of the MSH file"
    ]
    save(tmp_path / "piece.msh", MshFileVersion=2.2, PartitionSplitMeshFiles=1)
    with pytest.warns(parmesh.MeshAlarm, match=f"only those of partition {part};"):
        parmesh.read((tmp_path / f"piece_{part}.msh").rename(tmp_path / "renamed.msh"))
