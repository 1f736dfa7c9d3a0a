import json
import warnings

import numpy as np
import pytest

import parmesh
from support.graphs import cut_of, imbalance_of, pieces_of
from support.med_files import write_med
from support.models import assert_same, box, in_global_order, model_of
from support.running import messages, run_parmesh
from support.shapes import hosts_and_pairs, joined, zoned

mpi = pytest.mark.mpi
pytestmark = pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")


@pytest.fixture
def read(on_root, shared_tmp):
    """Read a model with some options; gives the mesh, and every cell's owner."""

    def work(model, **options):
        path = on_root(write_med, shared_tmp / "a.med", model)
        mesh = parmesh.read(path, **{"partitioner": "ptscotch"} | options)
        return mesh, in_global_order(mesh, mesh.cells, mesh.cells.owners)

    return work


def costs(model, weights):
    groups = {name: set(members.tolist()) for name, members in model.cell_groups.items()}
    return [
        max((w for n, w in weights.items() if n == kind or at in groups.get(n, ())), default=1)
        for at, (kind, _) in enumerate(model.cells())
    ]


def owners_of(model, owners, *names):
    return {owner for name in names for owner in owners[model.cell_groups[name]].tolist()}


@mpi
@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize(
    "weights",
    [
        {"END": 4},
        {"END": 6, "CORE": 0.5, "TRIA3": 2.5, "HEXA27": 8},
        {"SOLID": 0},
        {"END": 3e300, "TETRA4": 1e300},
        {"END": 3e-300, "TETRA4": 1e-300, "BASE": 0},
    ],
    ids=str,
)
def test_the_largest_weight_that_applies_is_balanced(comm, read, weights):
    model = zoned()
    mesh, owners = read(model, weights=weights)
    found = imbalance_of(owners, costs(model, weights), comm.size)
    assert mesh.partition.imbalance == pytest.approx(found)
    assert found <= 1.03
    assert mesh.alarms == ()


@mpi
def test_weights_by_type(comm, read):
    model, weights = joined(box(7, 7, 6), box(4, 4, 4, "TETRA4")), {"HEXA8": 8}
    mesh, owners = read(model, weights=weights)
    assert imbalance_of(owners, costs(model, weights), comm.size) <= 1.03
    assert_same(model_of(mesh), model)


@mpi
@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("kind", ["TETRA4", "HEXA8"])
def test_the_cells_of_an_entry_get_one_owner(request, comm, read, kind, large):
    if large:
        request.getfixturevalue("as_if_large")
    model, weights = zoned(kind), {"CORE": 2}
    mesh, owners = read(model, together=["WELD", ("MASTER", "SLAVE")], weights=weights)
    assert len(owners_of(model, owners, "WELD")) == 1
    assert len(owners_of(model, owners, "MASTER", "SLAVE")) == 1
    assert imbalance_of(owners, costs(model, weights), comm.size) <= 1.03
    assert mesh.alarms == ()
    hosts, pairs = hosts_and_pairs(model)
    assert all(owners[cell] in owners[list(found)] for cell, found in hosts.items())
    assert mesh.partition.edge_cut == cut_of(pairs, owners)
    assert mesh.partition.pieces == pieces_of(pairs, owners) - len(hosts)


@mpi
def test_entries_that_share_a_cell_or_a_host_are_one(read):
    model = box(16, 4, 4)
    # Cell 0 is a face of the first solid, which is cell 64.
    ends = {"A": [0, 319], "B": [64, 200], "C": [200, 130]}
    model.cell_groups = {name: np.sort(cells) for name, cells in ends.items()}
    _, owners = read(model, together=["A", "B", "C"])
    assert len(owners_of(model, owners, "A", "B", "C")) == 1


@mpi
@pytest.mark.parametrize("entry", [("END", "CORE", "BASE"), ("SOLID",)])
def test_an_alarm_says_when_the_balance_is_impossible(comm, read, entry):
    model = zoned()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mesh, owners = read(model, together=[entry])
    assert len(owners_of(model, owners, *entry)) == 1
    assert mesh.partition.imbalance == pytest.approx(imbalance_of(owners, None, comm.size))
    assert [entry[0] in alarm and "together" in alarm for alarm in mesh.alarms] == [True] * (
        comm.size > 1
    )
    assert [str(each.message) for each in caught] == list(mesh.alarms) * (comm.rank == 0)
    assert_same(model_of(mesh), model)


@mpi
def test_an_alarm_says_when_one_cell_weighs_too_much(comm, read):
    model = box(5, 4, 4)
    model.cell_groups["ONE"] = np.array([50])
    mesh, owners = read(model, weights={"ONE": 1000})
    assert len(set(owners)) == comm.size
    assert ["weigh too much" in alarm for alarm in mesh.alarms] == [True] * (comm.size > 1)


@mpi
def test_high_effort_cuts_no_more_and_repeats(read):
    model = box(6, 5, 5, "TETRA4")
    normal, high, again = (read(model, effort=effort) for effort in ("normal", "high", "HIGH"))
    assert high[0].partition.edge_cut <= normal[0].partition.edge_cut
    assert high[0].partition.imbalance <= 1.03
    assert np.array_equal(high[1], again[1])


@mpi
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weights": {"SOLD": 2}}, "'SOLD'.*did you mean 'SOLID'"),
        ({"weights": {"LEFT": 2}}, "group of nodes"),
        *(({"weights": {"BASE": w}}, "weight of BASE") for w in (-1, np.nan, np.inf, "2", 10**400)),
        ({"weights": {"BASE": 0, "SOLID": 0}}, "every cell has the weight 0"),
        ({"weights": [1, 2]}, "give a mapping"),
        ({"together": [("BASE", "TOP")]}, "together names 'TOP'"),
        ({"together": ["HEXA8"]}, "no cell group"),
        ({"together": [3]}, "together cannot be"),
        ({"effort": "hihg"}, "did you mean 'high'"),
        ({"weights": {"BASE": 2}, "partitioner": "sans"}, "ptscotch"),
    ],
    ids=lambda each: str(each)[:30],
)
def test_a_bad_option_is_an_error_on_every_rank(read, options, words):
    with pytest.raises(parmesh.OptionError, match=words):
        read(box(2, 2, 2), **options)


@mpi
def test_one_rank_s_options_fail_all(comm, read):
    with pytest.raises(parmesh.OptionError, match="weight of BASE"):
        read(box(2, 2, 2), weights={"BASE": -1 if comm.rank == comm.size - 1 else 1})
    if comm.size > 1:
        with pytest.raises(parmesh.OptionError, match="same on every rank"):
            read(box(2, 2, 2), weights={"BASE": 1 + comm.rank})


@mpi
@pytest.mark.parametrize("source", ["file", "mesh"])
def test_split_is_steered(comm, on_root, shared_tmp, source):
    from mpi4py import MPI

    model, weights = zoned(), {"END": 3}
    path = on_root(write_med, shared_tmp / "a.med", model)
    given = path if source == "file" else parmesh.read(path, partitioner="ptscotch")
    out = shared_tmp / "parts"
    shape = parmesh.split(given, out, parts=5, weights=weights, together=[("MASTER", "SLAVE")])
    owners = parmesh.read(out, comm=MPI.COMM_SELF)._stored.cell_parts
    assert shape.imbalance == pytest.approx(imbalance_of(owners, costs(model, weights), 5))
    assert shape.imbalance <= 1.03
    assert len(owners_of(model, owners, "MASTER", "SLAVE")) == 1

    mesh = parmesh.read(out, together=["WELD"])
    owners = in_global_order(mesh, mesh.cells, mesh.cells.owners)
    assert len(owners_of(model, owners, "WELD")) == 1


def test_the_flags_steer_read_and_split(tmp_path):
    model, out = zoned(), tmp_path / "parts"
    model.cell_groups["A,B=C"] = model.cell_groups.pop("SLAVE")
    path = write_med(tmp_path / "a.med", model)
    flags = ["--weight", "END=4", "--weight", "A,B=C=2", "--together", r"MASTER,A\,B=C"]
    flags += ["--together", "WELD", "--effort", "high", "--json", "--strict"]
    split = run_parmesh("split", path, "-o", out, *flags, ranks=2)
    read = run_parmesh("read", path, "--partitioner", "ptscotch", *flags, ranks=2)
    assert (split.returncode, read.returncode, messages(split) + messages(read)) == (0, 0, [])
    owners = parmesh.read(out)._stored.cell_parts
    assert len(owners_of(model, owners, "MASTER", "A,B=C")) == 1
    assert len(owners_of(model, owners, "WELD")) == 1
    imbalance = imbalance_of(owners, costs(model, {"END": 4, "A,B=C": 2}), 2)
    assert imbalance <= 1.03
    for result in (split, read):
        assert json.loads(result.stdout)["partition"]["imbalance"] == pytest.approx(imbalance, 1e-3)


@pytest.mark.parametrize(
    ("flag", "status", "words"),
    [
        ("--weight=BASE", 2, "write NAME=NUMBER"),
        ("--weight=BASE=nan", 2, "weight of BASE"),
        ("--together=BASE,TOP", 2, "together names 'TOP'"),
        ("--together=SOLID", 3, "kept together"),
    ],
)
def test_the_command_speaks_once(tmp_path, flag, status, words):
    path = write_med(tmp_path / "a.med", box(4, 2, 2))
    result = run_parmesh("read", path, "--partitioner", "ptscotch", "--strict", flag, ranks=2)
    assert (result.returncode, [words in line for line in messages(result)]) == (status, [True])
