"""Facets, against brute force, MEDCoupling and geometry."""

import numpy as np
import pytest
from mpi4py import MPI

import parmesh
from parmesh.mesh import facet_matching
from parmesh.mesh.cell_types import CELL_TYPES
from support.facet_meshes import BODIES, MESHES, brute_force, corners_of, listed, write_mesh

pytestmark = pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")


def keys_of(mesh, facets):
    ids = mesh.nodes.global_ids
    return [frozenset(corners_of(kind, ids[nodes])) for kind, nodes in listed(facets)]


def assert_right(mesh, expected, serial_ids):
    facets, cells, comm = mesh.facets(), mesh.cells, mesh.comm
    keys, local = keys_of(mesh, facets), {c: at for at, c in enumerate(cells.global_ids.tolist())}
    assert len(set(keys)) == len(keys) == len(facets)
    assert set(keys) == {key for key, (around, _) in expected.items() if around.keys() & local}
    assert facets.global_ids.tolist() == [serial_ids[key] for key in keys]
    assert facets.total == sum(facets.totals.values()) == len(expected)
    assert comm.allgather(facets.totals) == [facets.totals] * comm.size
    assert list(facets.blocks) == list(facets.totals)

    owner_of = {
        c: r for r, ids in enumerate(comm.allgather(cells.global_ids[cells.owned])) for c in ids
    }
    further = []
    for at, (key, (kind, nodes)) in enumerate(zip(keys, listed(facets), strict=True)):
        around, _ = expected[key]
        here = [cell for cell in sorted(around) if cell in local]
        assert facets.cells[at].tolist() == [*map(local.get, here), -1][:2]
        further += [[at, local[cell]] for cell in here[2:]]
        assert corners_of(kind, mesh.nodes.global_ids[nodes]) == around[here[0]]
        assert facets.owners[at] == owner_of[min(around)]
        assert (facets.exterior[at], facets.non_manifold[at]) == (len(around) == 1, len(around) > 2)
    assert facets.further_cells.tolist() == further

    names = set().union(*(groups for _, groups in expected.values()))
    assert {name: members.tolist() for name, members in facets.groups.items()} == {
        name: [at for at, key in enumerate(keys) if name in expected[key][1]] for name in names
    }
    if mesh.partition.ghost_layers is not None:
        for rows in facets.slices.values():
            assert facets.owned[rows].tolist() == sorted(facets.owned[rows], reverse=True)
    values = np.where(facets.owned, facets.global_ids, -1)
    facets.halo.update(values)
    np.testing.assert_array_equal(values, facets.global_ids)


def truth(path):
    """What brute force finds, and the global id that one rank gives to each facet."""
    alone = parmesh.read(path, comm=MPI.COMM_SELF, check=False)
    return brute_force(alone), {key: at for at, key in enumerate(keys_of(alone, alone.facets()))}


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("groups", None),
        ("groups", {"ghost_layers": 0}),
        ("groups", {"ghosts": "code_aster"}),
        ("unlike orders", {"ghosts": "facets", "order": "locality"}),
        ("quadratic polygons", {"ghost_layers": 0, "order": "locality"}),
        ("honeycomb", {"ghosts": "facets"}),
        ("polyhedra", {"ghost_layers": 0}),
        ("fan", {"ghost_layers": 0}),
        ("truss", {}),
        ("collapsed", {"ghost_layers": 0}),
        ("points", {}),
    ],
    ids=str,
)
def test_facets_are_the_same_on_any_partition(name, options, comm, shared_tmp, on_root):
    path = on_root(write_mesh, shared_tmp, name)
    mesh = parmesh.read(path, check=False)
    if options is not None:
        # Face cells are parted from their volumes, and with over two ranks the last has no cell.
        ranks = np.random.default_rng(0).integers(0, max(comm.size - 1, 2), len(mesh.cells))
        mesh = parmesh.repartition(mesh, owners=ranks % comm.size, **options)
    assert_right(mesh, *truth(path))


@pytest.mark.parametrize("name", MESHES)
def test_facets_are_those_of_brute_force_in_any_order_and_buckets(name, tmp_path, monkeypatch):
    path = write_mesh(tmp_path, name)
    expected = truth(path)
    assert_right(parmesh.read(path), *expected)
    monkeypatch.setattr(facet_matching, "BUCKET_SIDES", 7)
    assert_right(parmesh.read(path, order="locality"), *expected)


@pytest.mark.parametrize("name", [*BODIES, "unlike orders", "every volume", "every face", "fan"])
def test_medcoupling_finds_the_same_nodes_and_counts_of_cells(name, tmp_path):
    import medcoupling

    path = write_mesh(tmp_path, name)
    sides, *_, offsets = medcoupling.MEDFileUMesh(str(path))[0].buildDescendingConnectivity()
    theirs = {
        frozenset(sides.getNodeIdsOfCell(at)): count
        for at, count in enumerate(np.diff(offsets.getValues()))
    }
    facets = parmesh.read(path).facets()
    counts = (facets.cells >= 0).sum(axis=1)
    np.add.at(counts, facets.further_cells[:, 0], 1)
    ours = dict(zip((frozenset(nodes) for _, nodes in listed(facets)), counts, strict=True))
    if name == "unlike orders":
        # MEDCoupling takes a QUAD8 and a QUAD9 on the same corners for two faces.
        assert set(ours) < set(theirs)
        assert sum(ours.values()) == sum(theirs.values())
    else:
        assert ours == theirs


@pytest.mark.parametrize("name", BODIES)
def test_facets_face_out_of_their_first_cell(name, tmp_path):
    """By the divergence theorem every cell is closed and has a volume, and those add up to 1."""
    mesh = parmesh.read(write_mesh(tmp_path, name))
    facets, coords = mesh.facets(), mesh.nodes.coords
    closure, volumes = (
        np.zeros((len(mesh.cells) + 1, coords.shape[1])),
        np.zeros(len(mesh.cells) + 1),
    )
    for (kind, nodes), pair in zip(listed(facets), facets.cells, strict=True):
        at = coords[corners_of(kind, nodes)]
        if coords.shape[1] == 2:
            normal = (at[1] - at[0])[::-1] * [1, -1]
        else:
            normal = np.cross(at, np.roll(at, -1, axis=0)).sum(axis=0) / 2
        closure[pair] += [normal, -normal]
        volumes[pair] += np.array([1, -1]) * (normal @ at[0]) / coords.shape[1]
    np.testing.assert_allclose(closure, 0, atol=1e-12)
    assert volumes[facets.cells[facets.cells >= 0]].min() > 1e-4
    assert volumes[-1] == pytest.approx(-1)


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("every volume", ["TRIA3", "TRIA6", "QUAD4", "QUAD8", "QUAD9"]),
        ("every face", ["SEG2", "SEG3"]),
        ("every line", ["POI1"]),
        ("quadratic polygons", ["SEG3"]),
        ("polyhedra", ["TRIA3", "QUAD4"]),
        ("points", []),
    ],
)
def test_higher_order_nodes_stand_where_their_type_says(name, kinds, tmp_path):
    mesh = parmesh.read(write_mesh(tmp_path, name))
    facets = mesh.facets()
    assert list(facets.blocks) == kinds
    for kind, block in facets.blocks.items():
        at = mesh.nodes.coords[block]
        for node, support in enumerate(CELL_TYPES[kind].supports):
            np.testing.assert_allclose(at[:, node], at[:, list(support)].mean(axis=1))


def test_corners_of_any_size_are_compared_exactly():
    rng = np.random.default_rng(0)
    corners = rng.choice([0, 1, 2**31, 2**32, 2**32 + 1, 2**62], (4, 3000))
    order, first = facet_matching.equal_columns(corners)
    np.testing.assert_array_equal(corners[:, order[first]], np.unique(corners, axis=1))


@pytest.mark.mpi
def test_a_wrong_edit_on_one_rank_is_refused_on_all(comm, shared_tmp, on_root):
    mesh = parmesh.read(on_root(write_mesh, shared_tmp, "tetrahedra"), check=False)
    if comm.rank == comm.size - 1:
        mesh.cells.blocks["TETRA4"][0, 0] = len(mesh.nodes)
    with pytest.raises(parmesh.OptionError, match="give local indices of nodes"):
        mesh.facets()


def test_facets_cannot_be_edited_and_name_their_groups(tmp_path):
    facets = parmesh.read(write_mesh(tmp_path, "plate")).facets()
    assert repr(facets) == "<Facets: 56 of 56 on rank 0, 56 owned, 1 groups>"
    with pytest.raises(AttributeError, match="cannot be replaced"):
        facets.exterior = ~facets.exterior
    with pytest.raises(ValueError, match="read-only"):
        facets.cells[0] = 1
    with pytest.raises(KeyError, match="the groups: LEFT"):
        facets.groups["PLATE"]


@pytest.mark.mpi
def test_values_on_facets_follow_a_new_partition(shared_tmp, on_root):
    mesh = parmesh.read(on_root(write_mesh, shared_tmp, "tetrahedra"), check=False)
    moved = parmesh.repartition(mesh, owners=mesh.cells.global_ids % mesh.comm.size)
    old, new = mesh.facets(), moved.facets()
    centres = parmesh.transfer(mesh.nodes.coords[old.blocks["TRIA3"]].mean(axis=1), old, new)
    np.testing.assert_allclose(centres, moved.nodes.coords[new.blocks["TRIA3"]].mean(axis=1))


def test_a_group_that_is_added_reaches_the_next_facets(tmp_path):
    mesh = parmesh.read(write_mesh(tmp_path, "plate"))
    before = mesh.facets()
    mesh.add_group("CORNER", cells=[0])
    after = mesh.facets()
    assert (list(before.groups), list(after.groups)) == (["LEFT"], ["LEFT", "CORNER"])
    assert after.blocks["SEG2"][after.groups["CORNER"]].tolist() == [[1, 0]]
