"""The options `ghosts` and `order`."""

import h5py
import numpy as np
import pytest
from mpi4py import MPI

import parmesh
from parmesh.mesh.cell_types import CELL_TYPES
from support.med_files import write_med
from support.models import box, in_global_order
from support.shapes import mixed, only

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")]


def sides(kind, nodes, dimension):
    return {frozenset(nodes[i] for i in side) for side in CELL_TYPES[kind].sides(dimension)}


def across_facets(every, owned, layers):
    """By brute force: layers of neighbours, and the cells that lie on owned ones."""
    below = [
        set().union(*(sides(kind, nodes, d) for d in range(3)))
        | {frozenset([node]) for node in nodes if len(nodes) > 1}
        for kind, nodes in every
    ]
    selves = [frozenset(nodes[: CELL_TYPES[kind].corners]) for kind, nodes in every]
    all_sides = set().union(*below)
    facets = [
        set() if own in all_sides else sides(kind, nodes, CELL_TYPES[kind].dimension - 1)
        for own, (kind, nodes) in zip(selves, every, strict=True)
    ]
    held = set(owned)
    for _ in range(layers):
        reached = set().union(*(facets[at] for at in held))
        held |= {at for at, each in enumerate(facets) if each & reached}
    on_owned = set().union(*(below[at] for at in owned))
    return held | {at for at, own in enumerate(selves) if own in on_owned}


def assert_holds(mesh, model, ghosts, layers=1):
    nodes, cells, every = mesh.nodes, mesh.cells, model.cells()
    owned, own_nodes = cells.global_ids[cells.owned].tolist(), set(nodes.global_ids[nodes.owned])
    if ghosts == "facets":
        held = across_facets(every, owned, layers)
    else:
        near = own_nodes if ghosts == "code_aster" else {n for at in owned for n in every[at][1]}
        held = {*owned, *(at for at, (_, row) in enumerate(every) if near.intersection(row))}
    assert sorted(cells.global_ids.tolist()) == sorted(held)
    assert sorted(nodes.global_ids) == sorted(own_nodes.union(*(every[at][1] for at in held)))
    rows = [tuple(row) for block in cells.blocks.values() for row in nodes.global_ids[block]]
    assert rows == [every[at][1] for at in cells.global_ids]
    assert np.array_equal(nodes.coords, model.coords[nodes.global_ids])
    assert np.array_equal(cells.groups["ODD"], np.flatnonzero(cells.global_ids % 2))
    for mask in (nodes.owned, *(cells.owned[block] for block in cells.slices.values())):
        assert mask[: mask.sum()].all()
    for entities in (nodes, cells):
        ids = np.where(entities.owned, entities.global_ids, -1)
        entities.halo.update(ids)
        assert np.array_equal(ids, entities.global_ids)


@pytest.fixture
def stored(on_root, shared_tmp):
    model = mixed()
    model.cell_groups = {"ODD": np.arange(1, len(model.cells()), 2)}
    return model, on_root(write_med, shared_tmp / "a.med", model)


@pytest.mark.parametrize(
    ("ghosts", "layers", "order"),
    [("facets", 1, "file"), ("facets", 2, "locality"), ("code_aster", 1, "file"),
     ("nodes", 1, "locality")],
)  # fmt: skip
def test_every_road_gives_the_ghosts_of_the_rule(comm, stored, shared_tmp, ghosts, layers, order):
    model, path = stored
    options = {"ghosts": ghosts, "ghost_layers": layers, "order": order}
    mesh = parmesh.read(path, partitioner="ptscotch", **options)
    assert (mesh.partition.ghosts, mesh.partition.order) == (ghosts, order)
    assert_holds(mesh, model, ghosts, layers)
    moved = parmesh.repartition(mesh, owners=mesh.cells.global_ids // 7 % comm.size)
    assert_holds(moved, model, ghosts, layers)
    parmesh.split(moved, shared_tmp / "parts")
    assert_holds(parmesh.read(shared_tmp / "parts"), model, ghosts, layers)
    usual = parmesh.read(shared_tmp / "parts", ghosts="nodes", ghost_layers=1, order="file")
    assert_holds(usual, model, "nodes")
    assert (np.diff(usual.nodes.global_ids[usual.nodes.owned]) > 0).all()
    # One rank cuts all the parts, and each rank then loads its own as it is.
    if comm.rank == 0:
        parmesh.split(path, shared_tmp / "cut", parts=comm.size, comm=MPI.COMM_SELF, **options)
    comm.barrier()
    loaded = parmesh.read(shared_tmp / "cut")
    assert_holds(loaded, model, ghosts, layers)
    assert loaded.checks.orphan_nodes == mesh.checks.orphan_nodes


def test_code_aster_has_one_layer(stored):
    with pytest.raises(parmesh.OptionError, match="one layer, not 2"):
        parmesh.read(stored[1], partitioner="ptscotch", ghosts="code_aster", ghost_layers=2)


def test_locality_brings_neighbours_close(on_root, shared_tmp):
    model, random = only(box(12, 12, 12), "HEXA8"), np.random.default_rng(0)
    shuffle = random.permutation(len(model.coords))
    model.coords[shuffle] = model.coords.copy()
    model.blocks["HEXA8"] = shuffle[random.permutation(model.blocks["HEXA8"])]
    path = on_root(write_med, shared_tmp / "a.med", model)
    gaps = {}
    for order in ("file", "locality"):
        mesh = parmesh.read(path, partitioner="ptscotch", order=order)
        block = mesh.cells.blocks["HEXA8"][mesh.cells.owned[mesh.cells.slices["HEXA8"]]]
        gaps[order] = [np.median(abs(d)) for d in (block[:, 0] - block[:, 1], np.diff(block[:, 0]))]
    assert (np.array(gaps["locality"]) < np.array(gaps["file"]) / 5).all()


@pytest.mark.parametrize("partitioner", ["sans", "ptscotch"])
def test_outputs_do_not_depend_on_the_order(comm, stored, shared_tmp, partitioner):
    found = []
    for order in ("file", "locality"):
        mesh = parmesh.read(stored[1], partitioner=partitioner, order=order, flatness=0.8)
        result = parmesh.Result(mesh)
        result.add(parmesh.Field(mesh, "N", mesh.nodes.global_ids))
        result.add(parmesh.Field(mesh, "C", mesh.cells.global_ids, location="cells"))
        parmesh.write(shared_tmp / f"{order}.med", mesh, results=result)
        parmesh.write(shared_tmp / "a.vtkhdf", mesh, results=result)
        parmesh.write(shared_tmp / "a.mail", mesh)
        parmesh.write_post(shared_tmp / "a.pos", result)
        files = [(shared_tmp / name).read_bytes() for name in ("a.mail", "a.pos")]
        found.append([*files, mesh.alarms, datasets(shared_tmp / "a.vtkhdf")])
        back = parmesh.read_result(shared_tmp / f"{order}.med", mesh)
        for name, entities in (("N", mesh.nodes), ("C", mesh.cells)):
            values = back.field(name).values[:, 0]
            assert np.array_equal(values, entities.global_ids)
            assert np.array_equal(in_global_order(mesh, entities, values), range(entities.total))
        found[-1].append(datasets(shared_tmp / f"{order}.med"))
        comm.barrier()
    assert found[0] == found[1]


def datasets(path):
    found = {}
    with h5py.File(path, locking=False) as file:
        file.visititems(
            lambda name, item: (
                found.update({name: item[()].tobytes()})
                if isinstance(item, h5py.Dataset) and item.dtype.kind in "iuf"
                else None
            )
        )
    return found
