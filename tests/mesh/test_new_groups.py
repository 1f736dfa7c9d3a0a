"""`Mesh.add_group` and `Mesh.nodes_of`, against brute force and MEDCoupling."""

import numpy as np
import pytest

import parmesh
from support.med_files import write_med
from support.models import assert_same, box, model_of

pytestmark = pytest.mark.mpi


@pytest.fixture
def path(on_root, shared_tmp):
    on_root(write_med, shared_tmp / "box.med", box(4, 3, 3))
    return shared_tmp / "box.med"


def families_seen(path):
    """As MEDCoupling reads them: each family's number, and the size of each group."""
    import medcoupling

    mesh = medcoupling.MEDFileUMesh(str(path))
    sizes = {
        name: sum(len(mesh.getGroupArr(at, name)) for at in mesh.getGrpNonEmptyLevelsExt(name))
        for name in mesh.getGroupsNames()
    }
    return {name: mesh.getFamilyId(name) for name in mesh.getFamiliesNames()}, sizes


@pytest.mark.parametrize(
    "options", [{}, {"partitioner": "metis", "ghost_layers": 0}, {"partitioner": "metis"}]
)
def test_new_groups_are_like_any_other(comm, path, options):
    mesh, model = parmesh.read(path, order="locality", **options), box(4, 3, 3)
    cells = mesh.cells
    model.node_groups["HELD"] = np.unique(model.blocks["QUAD4"])
    model.cell_groups |= {"ODD": np.arange(1, cells.total, 2), "NONE": []}
    held = mesh.nodes_of("BASE")
    assert held.tolist() == np.flatnonzero(mesh.nodes.coords[:, 2] == 0).tolist()
    mesh.add_group("HELD", nodes=held)
    mesh.add_group("ODD", cells=cells.owned & (cells.global_ids % 2 == 1))
    mesh.add_group("NONE", cells=[])
    assert cells.groups["ODD"].tolist() == np.flatnonzero(cells.global_ids % 2).tolist()
    parmesh.write(path.with_name("new.med"), mesh)
    parmesh.split(mesh, path.with_name("parts"), parts=2)
    for each in (
        mesh,
        parmesh.read(path.with_name("new.med")),
        parmesh.read(path.with_name("parts")),
        parmesh.repartition(mesh, weights={"ODD": 5}),
    ):
        assert_same(model_of(each), model)


def test_a_member_named_by_a_ghost_alone_reaches_its_owner(comm, path):
    mesh = parmesh.read(path)
    mesh.add_group("FIRST", nodes=[0] * (comm.rank == comm.size - 1))
    assert mesh.nodes.groups["FIRST"].tolist() == [0]


def test_med_families_keep_their_numbers(on_root, path):
    mesh = parmesh.read(path, partitioner="metis")
    mesh.add_group("ALL", cells=np.ones(len(mesh.cells), bool))
    mesh.add_group("CORNER", nodes=mesh.nodes.global_ids == 0)
    parmesh.write(path.with_name("new.med"), mesh)
    numbers, sizes = on_root(families_seen, path)
    new_numbers, new_sizes = on_root(families_seen, path.with_name("new.med"))
    assert new_sizes == sizes | {"ALL": mesh.cells.total, "CORNER": 1}
    assert {n for n in numbers.items() if n[1]} <= new_numbers.items()
    assert len(set(new_numbers.values())) == len(new_numbers)


def test_a_mesh_that_shares_the_header_is_untouched(comm, path):
    mesh = parmesh.read(path)
    whole = mesh.gather()
    mesh.add_group("NEW", nodes=[0], cells=[0])
    assert "NEW" in mesh.nodes.groups and "NEW" in mesh.cells.groups
    if whole:
        parmesh.write(path.with_name("old.med"), whole)
        assert families_seen(path.with_name("old.med"))[1] == families_seen(path)[1]


def test_faults_are_raised_on_all_ranks_and_change_nothing(comm, path):
    mesh, last = parmesh.read(path, partitioner="metis"), comm.rank == comm.size - 1
    faults = {
        "cannot hold index -1": lambda: mesh.add_group("A", nodes=[0], cells=[-1] * last),
        "cannot be float64": lambda: mesh.add_group("A", nodes=[0.5] * last),
        "a node group 'LEFT' already": lambda: mesh.add_group("LEFT", nodes=[]),
        "give nodes= or cells=": lambda: mesh.add_group("A"),
        "cannot be named ' '": lambda: mesh.add_group(" ", nodes=[]),
        "did you mean 'BASE'": lambda: mesh.nodes_of("BAS"),
        "it is a group of nodes": lambda: mesh.nodes_of("LEFT"),
    }
    if comm.size > 1:
        faults["name of the group must be"] = lambda: mesh.add_group("AB"[last], nodes=[])
        faults["rank 0 has 'nodes='"] = lambda: mesh.add_group("A", nodes=None if last else [])
    for words, call in faults.items():
        with pytest.raises(parmesh.OptionError, match=words):
            call()
    assert_same(model_of(mesh), box(4, 3, 3))
