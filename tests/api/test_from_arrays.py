"""`from_arrays` gives the mesh that a file gives, however the arrays are shared out."""

from copy import deepcopy

import numpy as np
import pytest

import parmesh
from support.med_files import write_med
from support.models import assert_same, box, every_type, model_of

pytestmark = pytest.mark.mpi

CUBE = [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]


def share_of(comm, model, how):
    """This rank's arguments, with the types in reverse order and nothing for what it lacks."""

    def mine(count, seed):
        cuts = np.sort(np.random.default_rng(seed).integers(0, count + 1, comm.size - 1))
        cuts = {"random": cuts, "first": cuts * 0 + count, "last": cuts * 0}[how]
        return np.split(np.arange(count), cuts)[comm.rank]

    nodes, cells, ids, first = mine(len(model.coords), 0), {}, [], 0
    for kind, block in model.blocks.items():
        if len(rows := mine(len(block), first)):
            cells, ids = {kind: block[rows]} | cells, [*(first + rows), *ids]
        first += len(block)
    node_masks = {name: np.isin(nodes, each) for name, each in model.node_groups.items()}
    indices = {name: np.flatnonzero(np.isin(ids, each)) for name, each in model.cell_groups.items()}
    return {
        "coords": model.coords[nodes] if len(nodes) else None,
        "cells": cells or None,
        "node_groups": node_masks,
        "cell_groups": {name: each for name, each in indices.items() if len(each)},
    }


@pytest.mark.parametrize(
    ("how", "partitioner"), [("random", "sans"), ("first", "sans"), ("last", "ptscotch")]
)
def test_every_type_arrives_and_the_arrays_stay(comm, how, partitioner):
    share = share_of(comm, every_type(), how)
    before = deepcopy(share)
    mesh = parmesh.from_arrays(**share, partitioner=partitioner)
    assert_same(model_of(mesh), every_type())
    for array in (mesh.nodes.coords, *mesh.cells.blocks.values()):
        array[:] = 0
    np.testing.assert_equal(share, before)


def test_each_rank_gets_what_a_file_gives(comm, on_root, shared_tmp):
    model = box(4, 3, 3, "TETRA4")
    on_root(write_med, shared_tmp / "box.med", model)
    options = {"partitioner": "ptscotch", "ghost_layers": 2, "order": "locality"}
    options |= {"weights": {"FLOOR": 3}, "rename": {"BASE": "FLOOR"}}
    read = parmesh.read(shared_tmp / "box.med", **options)
    made = parmesh.from_arrays(**share_of(comm, model, "random"), name="BOX", **options)
    assert (made.name, made.format, made.partition) == ("BOX", "arrays", read.partition)
    for ours, theirs in ((made.nodes, read.nodes), (made.cells, read.cells)):
        np.testing.assert_array_equal(ours.global_ids, theirs.global_ids)
        np.testing.assert_array_equal(ours.owners, theirs.owners)
        np.testing.assert_equal(dict(ours.groups), dict(theirs.groups))
    np.testing.assert_equal(dict(made.cells.blocks), dict(read.cells.blocks))


def line_of(comm):
    """Ten nodes for each rank, with a point cell on each, and nine segments."""
    ids = 10 * comm.rank + np.arange(10)
    return 1.0 * ids[:, None], {"POI1": ids, "SEG2": np.column_stack([ids[:-1], ids[1:]])}


def test_groups_may_list_global_ids(comm):
    last, points = 10 * comm.size - 1, 10 * comm.size
    segments = 9 * np.arange(comm.size) + 4
    mesh = parmesh.from_arrays(
        *line_of(comm),
        node_groups={"ENDS": {0, last}, "NONE": None},
        cell_groups={"A": [points + segments[comm.rank]], "B": {"SEG2": [segments[comm.rank]]}},
    )
    assert mesh.nodes.groups["ENDS"].tolist() == [0, last] and not mesh.alarms
    for name in "AB":
        assert mesh.cells.groups[name].tolist() == (points + segments).tolist()
    assert mesh.nodes_of(["A", "B"]).tolist() == [n for n in range(points) if n % 10 in (4, 5)]


@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
def test_lists_that_could_be_indices_or_global_ids(comm):
    def made(members, **options):
        mesh = parmesh.from_arrays(*line_of(comm), node_groups={"A": members}, **options)
        return mesh.nodes.groups["A"].tolist(), "group_ids" in "".join(mesh.alarms)

    each, several = list(range(2, 10 * comm.size, 10)), comm.size > 1
    assert made(np.where(np.arange(10) == 2)) == (each, several)
    assert made([2], group_ids="local") == (each, False)
    assert made([2], group_ids="global") == ([2], False)
    assert made([] if comm.rank else each) == (each, several)
    if several:
        coords, cells = line_of(comm)
        with pytest.raises(parmesh.OptionError, match="give them by type"):
            parmesh.from_arrays(coords, dict(reversed(cells.items())), cell_groups={"A": [30]})


def test_polygons_and_polyhedra_in_each_form(comm):
    corners = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
    first = 8 * comm.rank
    polygons = {"offsets": [0, 3, 7], "nodes": first + np.array([0, 1, 2, 4, 5, 6, 7])}
    mesh = parmesh.from_arrays(
        corners + 2 * comm.rank,
        {"POLYHEDRON": [(np.array(CUBE) + first).tolist()], "polygon": polygons},
        cell_groups={"TOP": {"POLYGON": [1]}, "NONE": []},
    )
    cubes = [(np.array(CUBE) + 8 * rank).tolist() for rank in range(comm.size)]
    again = parmesh.from_arrays(
        *((mesh.nodes.coords, mesh.cells.blocks) if comm.rank == 0 else (None, None))
    )
    for each in (mesh, again):
        assert [[f.tolist() for f in cell] for cell in each.cells.blocks["POLYHEDRON"]] == cubes
        assert [len(cell) for cell in each.cells.blocks["POLYGON"]] == [3, 4] * comm.size
    assert mesh.nodes_of("TOP").tolist() == [n for n in range(8 * comm.size) if n % 8 > 3]
    assert len(mesh.cells.groups["NONE"]) == 0


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"coords": np.zeros((3, 4))}, r"shape \(3, 4\).*1 to 3 columns"),
        ({"coords": [[0, 0], [1]]}, "coords.* cannot be object"),
        ({"coords": [[0, 0], [1, np.nan], [0, 1]]}, "row 1 of coords.*finite"),
        ({"cells": [[0, 1, 2]]}, "give a mapping of cell types"),
        ({"cells": {"TRI3": [[0, 1, 2]]}}, "did you mean 'TRIA3'"),
        ({"cells": {"TRIA3": [[0, 1]]}}, "3 columns"),
        ({"cells": {"TRIA3": [[0.0, 1, 2]]}}, "whole numbers"),
        ({"cells": {"TRIA3": [[0, 1, 2], [0, -1, 2]]}}, "row 1 of the TRIA3.*names node -1"),
        ({"cells": {"TRIA3": [[0, 1, 2**32]]}}, "names node 4294967296"),
        ({"cells": {"POLYGON": [[0, 1, 2], [0, 1]]}}, "cell 1 of .* has 2 nodes"),
        ({"cells": {"POLYGON": [[0, 1, 2], [0, 1, 99]]}}, "row 1 .* names node 99"),
        ({"cells": {"POLYGON": {"offsets": [0, 4], "nodes": [0, 1, 2]}}}, "from 0 to 3"),
        ({"cells": {"POLYHEDRON": [[0, 1, 2, 0]]}}, "no known form"),
        ({"node_groups": {"A": [3]}}, "'A' cannot hold index 3"),
        ({"node_groups": {"A": [99]}, "group_ids": "file"}, "local, global"),
        ({"node_groups": {"A": [1, 99]}}, "'A' cannot hold index 99"),
        ({"node_groups": {"A": [True]}}, "a mask with an entry for each"),
        ({"cell_groups": {"A": {"QUAD4": [0]}}}, "the 0 QUAD4 cells"),
        ({"cell_groups": {7: [0]}}, "cannot be named 7"),
        ({"io": "root"}, "only to a mesh that is read from a file"),
        ({"partitoner": "metis"}, "did you mean 'partitioner'"),
    ],
)
def test_one_ranks_fault_is_raised_on_all(comm, wrong, words):
    good = {"coords": [[0, 0], [1, 0], [0, 1]], "cells": {"TRIA3": [[0, 1, 2]]}}
    with pytest.raises(parmesh.OptionError, match=words):
        parmesh.from_arrays(**good | (wrong if comm.rank == comm.size - 1 else {}))


def test_no_nodes_and_ranks_that_disagree(comm):
    with pytest.raises(parmesh.OptionError, match="no rank has passed any node"):
        parmesh.from_arrays(None, None)
    if comm.size > 1:
        with pytest.raises(parmesh.OptionError, match="2 columns on rank 0, but 3 on rank 1"):
            parmesh.from_arrays(np.zeros((1, 3 if comm.rank else 2)), None)
        with pytest.raises(parmesh.OptionError, match="same on every rank"):
            parmesh.from_arrays([[0.0]], None, check=comm.rank == 0)
