"""Fields made of a user's arrays, and results that hold them."""

import numpy as np
import pytest

import parmesh
from parmesh import Field, OptionError, Result
from support.med_fields import analytic, assert_analytic, covered, local_points
from support.med_files import write_med
from support.models import box

pytestmark = pytest.mark.mpi


@pytest.fixture
def path(shared_tmp, on_root):
    return on_root(write_med, shared_tmp / "box.med", box(3, 3, 2))


@pytest.fixture
def mesh(path):
    return parmesh.read(path, partitioner="ptscotch")


@pytest.mark.parametrize("partitioner", ["sans", "ptscotch"])
@pytest.mark.parametrize("location", ["nodes", "cells", "cell_nodes"])
def test_only_owned_rows_count(path, partitioner, location):
    mesh = parmesh.read(path, partitioner=partitioner)
    owned = (mesh.nodes if location == "nodes" else mesh.cells).owned
    points = local_points(mesh, location)
    values = {key: analytic(location, each, 2.0) for key, each in points.items()}
    for key, array in values.items():
        array[~owned[mesh.cells.slices.get(key, slice(None))]] = -1
    defined = np.flatnonzero(np.concatenate([covered(each) for each in points.values()]) & owned)
    field = Field(mesh, "F", values.get("", values), location=location, defined=defined)
    for array in values.values():
        array[:] = 0
    assert_analytic(field, 2.0, partial=True)


def test_default_components(mesh):
    def components(*shape):
        return Field(mesh, "T", np.ones((len(mesh.nodes), *shape), int)).components

    assert components() == components(1) == ("T",)
    assert components(2) == ("DX", "DY")
    assert components(4) == ("X1", "X2", "X3", "X4")


def test_complex_on_one_rank_is_complex_on_all(comm, mesh):
    field = Field(mesh, "P", np.full(len(mesh.nodes), 1j if comm.rank == 0 else 1))
    assert field.is_complex
    assert field.values[:, 0].tolist() == np.where(mesh.nodes.owners == 0, 1j, 1).tolist()


def test_types_that_are_left_out_have_no_values(mesh):
    solids = {"HEXA8": np.ones(mesh.cells.blocks["HEXA8"].shape)}
    field = Field(mesh, "S", solids, location="cell_nodes")
    assert np.flatnonzero(field.defined).tolist() == mesh.cells.groups["SOLID"].tolist()
    assert np.isnan(field.values["QUAD4"]).all()
    assert (field.values["HEXA8"] == 1).all()


FAULTS = {
    "give a row per local node": lambda n: {"values": np.ones(n + 1)},
    "must be numbers": lambda n: {"values": ["a"] * n},
    "masked array": lambda n: {"values": np.ma.ones(n)},
    "need location=": lambda n: {"values": {"HEXA8": []}},
    "values have 2 components": lambda n: {"values": np.ones((n, 2))},
    "name each once": lambda n: {"components": ["T", "T"]},
    "field's name cannot be": lambda n: {"name": "a\nb"},
    "location cannot be": lambda n: {"location": "edges"},
    "local indices from 0": lambda n: {"defined": [n]},
    "or be a boolean mask": lambda n: {"defined": np.ones(n + 1, bool)},
}


@pytest.mark.parametrize("message", FAULTS)
def test_one_ranks_bad_argument_is_raised_on_all(comm, mesh, message):
    arguments = {"name": "T", "values": np.ones(len(mesh.nodes)), "components": ["T"]}
    if comm.rank == comm.size - 1:
        arguments |= FAULTS[message](len(mesh.nodes))
    with pytest.raises(OptionError, match=message):
        Field(mesh, **arguments)


def test_order_numbers_follow_the_access_variables(mesh):
    first, second, third = (Field(mesh, name, mesh.nodes.coords) for name in "ABC")
    result = Result(mesh)
    for time in (0.1, 0.2, 0.3):
        result.add(first, time=time)
    result.add(second, time=0.3)
    result.add(second, time=0.4)
    result.add(third)
    result.add(third, 3)
    steps = {n: [(s.order, s.time) for s in info.steps] for n, info in result.fields.items()}
    assert steps == {
        "A": [(1, 0.1), (2, 0.2), (3, 0.3)],
        "B": [(3, 0.3), (4, 0.4)],
        "C": [(1, 0.1), (3, 0.3)],
    }
    assert result.field("B", 4) is second


def test_what_a_result_refuses(path, mesh):
    result, field = Result(mesh), Field(mesh, "U", mesh.nodes.coords)
    result.add(field, 1)
    result.add(field, 5)
    foreign = parmesh.read(path)
    calls = {
        "has order number 5 already": lambda: result.add(field, 5),
        "must be alike": lambda: result.add(Field(mesh, "U", mesh.nodes.coords * 1j)),
        "a Field on its mesh": lambda: result.add(Field(foreign, "V", foreign.nodes.coords)),
        "give a finite number": lambda: result.add(field, time=np.nan),
        "give a whole number": lambda: result.add(field, 0.5),
        "no field 'V'; its fields: U": lambda: result.field("V"),
        "has 2 steps; give an order number": lambda: result.field("U"),
        "no order number 2; it has 1, 5": lambda: result.field("U", 2),
    }
    for message, call in calls.items():
        with pytest.raises(OptionError, match=message):
            call()
    assert result.fields["U"].orders == (1, 5)


@pytest.mark.mpi(min_size=2)
def test_ranks_that_ask_for_different_steps(comm, mesh):
    result = Result(mesh)
    for order in range(comm.size):
        result.add(Field(mesh, "U", mesh.nodes.coords), order)
    with pytest.raises(OptionError, match="same on every rank"):
        result.field("U", comm.rank)
