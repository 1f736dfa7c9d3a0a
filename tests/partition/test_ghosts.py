import numpy as np
import pytest

import parmesh
from parmesh.checks.basic import check_mesh
from parmesh.mesh.mesh import Partition
from parmesh.mesh.slab import Header, Share, Slab, Tags
from parmesh.parallel.ranges import Ranges
from parmesh.partition.distribute import distribute
from support.med_files import write_med
from support.models import box, in_global_order
from support.shapes import mixed

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")]


def reach(cells, owned, layers):
    """The cells within some layers of the owned ones, and their nodes."""
    held = set(owned)
    for _ in range(layers):
        nodes = {node for at in held for node in cells[at]}
        held = {at for at, cell in enumerate(cells) if nodes.intersection(cell)}
    return held, {node for at in held for node in cells[at]}


@pytest.mark.parametrize("layers", [0, 1, 2, 30])
def test_ghosts_are_the_cells_within_reach(comm, on_root, shared_tmp, layers):
    model = mixed()
    model.cell_groups = {"ODD": np.arange(1, len(model.cells()), 2)}
    model.node_groups = {"THIRDS": np.arange(0, len(model.coords), 3)}
    path = on_root(write_med, shared_tmp / "a.med", model)
    mesh = parmesh.read(path, partitioner="ptscotch", ghost_layers=layers)
    nodes, cells, every = mesh.nodes, mesh.cells, [cell for _, cell in model.cells()]
    held, used = reach(every, cells.global_ids[cells.owned].tolist(), layers)
    assert sorted(cells.global_ids.tolist()) == sorted(held)
    orphans = nodes.global_ids[mesh.checks.orphan_node_indices].tolist()
    assert sorted(nodes.global_ids.tolist()) == sorted([*used, *orphans])

    rows = [tuple(row) for block in cells.blocks.values() for row in nodes.global_ids[block]]
    assert rows == [every[at] for at in cells.global_ids]
    assert np.array_equal(nodes.coords, model.coords[nodes.global_ids])
    assert np.array_equal(cells.groups["ODD"], np.flatnonzero(cells.global_ids % 2))
    assert np.array_equal(nodes.groups["THIRDS"], np.flatnonzero(nodes.global_ids % 3 == 0))
    assert list(cells.blocks) == list(model.blocks)
    for owned in (nodes.owned, *(cells.owned[block] for block in cells.slices.values())):
        assert owned[: owned.sum()].all()
    for entities in (nodes, cells):
        owners = in_global_order(mesh, entities, np.full(len(entities), comm.rank))
        assert np.array_equal(entities.owners, owners[entities.global_ids])


@pytest.mark.parametrize("partitioner", ["sans", "ptscotch"])
def test_halos(comm, on_root, shared_tmp, partitioner):
    path = on_root(write_med, shared_tmp / "a.med", box(12, 2, 2))
    mesh = parmesh.read(path, partitioner=partitioner)
    for entities in (mesh.nodes, mesh.cells):
        ids, owned = entities.global_ids, entities.owned
        copies = np.bincount(np.concatenate(comm.allgather(ids)))[ids]
        for shape, dtype in [((), np.int32), ((3,), float), ((2, 3), complex), ((0,), float)]:
            exact = np.multiply.outer(ids + 1, np.ones(shape)).astype(dtype, order="F")
            values = exact.copy(order="F")
            values[~owned] = 0
            entities.halo.update(values)
            assert np.array_equal(values, exact)
            entities.halo.accumulate(values)
            assert np.array_equal(values.T, exact.T * np.where(owned, copies, 1))


def test_sans_gives_every_rank_all_in_global_order(comm, on_root, shared_tmp):
    model = box(3, 2, 2)
    mesh = parmesh.read(on_root(write_med, shared_tmp / "a.med", model))
    assert np.array_equal(mesh.nodes.coords, model.coords)
    assert np.array_equal(mesh.cells.blocks["HEXA8"], model.blocks["HEXA8"])
    for entities in (mesh.nodes, mesh.cells):
        assert np.array_equal(entities.global_ids, np.arange(entities.total))
        assert (np.diff(entities.owners) >= 0).all()
        assert comm.allreduce(entities.owned.sum()) == entities.total


def test_halos_talk_to_neighbours_only(comm, on_root, shared_tmp):
    """One cell leaves all ranks but one without a neighbour, so they need not take part."""
    path = on_root(write_med, shared_tmp / "a.med", box(1, 1, 1))
    mesh = parmesh.read(path, partitioner="ptscotch")
    assert mesh.nodes.halo.neighbours == []
    if len(mesh.nodes):
        mesh.nodes.halo.update(np.zeros(8))


def test_a_wrong_array_leaves_no_neighbour_waiting(comm, on_root, shared_tmp):
    mesh = parmesh.read(on_root(write_med, shared_tmp / "a.med", box(2, 2, 2)))
    with pytest.raises(parmesh.OptionError, match="halo exchange"):
        mesh.nodes.halo.update(np.zeros(len(mesh.nodes) + (comm.rank == 0)))


@pytest.mark.mpi(min_size=2)
def test_ids_beyond_32_bits(communicator):
    """The ranks hold the last few nodes and cells of a mesh of billions."""
    model, first_node, first_cell = box(6, 2, 2), 2**33 - 5, 2**32 - 7
    block = model.blocks["HEXA8"][[*range(24), 0]]

    def share(values, first):
        even = Ranges.even(communicator, len(values))
        tags = Tags(np.zeros(even.count, np.int32))
        return Share(Ranges(even.bounds + first, communicator.rank), values[even.ids()], tags)

    cells = share(block + first_node, first_cell)
    slab = Slab(Header("x", "med", "X"), share(model.coords, first_node), {"HEXA8": cells})
    owners = ((cells.ranges.ids() - first_cell) * communicator.size // 25).astype(np.int32)
    mesh = distribute(
        communicator, slab, {"HEXA8": owners}, Partition(communicator.size, None, 1.0, 1)
    )
    check_mesh(mesh, 1e-3)

    nodes, ids = mesh.nodes, mesh.cells.global_ids
    found = nodes.global_ids[mesh.cells.blocks["HEXA8"]]
    assert np.array_equal(found, block[ids - first_cell] + first_node)
    assert np.array_equal(nodes.coords, model.coords[nodes.global_ids - first_node])
    values = ids * mesh.cells.owned
    mesh.cells.halo.update(values)
    assert np.array_equal(values, ids)
    assert mesh.alarms == (
        f"x: 1 duplicate cell (same nodes as an earlier cell): {first_cell + 25}",
    )
