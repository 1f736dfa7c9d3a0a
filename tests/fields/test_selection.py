"""Choosing fields, steps, cells and components."""

import numpy as np
import pytest

import parmesh
from support.models import box
from support.post import TENSOR, assert_analytic, field, history, mesh_of
from support.views import read_views

pytestmark = pytest.mark.filterwarnings("error::parmesh.MeshAlarm")

NAMED = """\
COOR_2D
A 0 0
B 1 0
C 3 0
D 6 0
FINSF
SEG2
M3 A B
Beam B C
M1 C D
FINSF
FIN
"""


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    return mesh_of(box(3, 2, 2), tmp_path_factory.mktemp("cube"))


@pytest.fixture(scope="module")
def modes(cube):
    """Steps 10, 20 and 30, with every access variable; each holds its order number as a factor."""
    result = parmesh.Result(cube, "R")
    for at, time in enumerate((0.0, 100.0, 100.5), 1):
        result.add(
            field(cube, "T", ["T"], time=10.0 * at), 10 * at, time=time, frequency=50.0 / at,
            mode=at + 3, case=f"load {at}", angle=-45.0 * at, node_component=f"N{at}   DX",
        )  # fmt: skip
    return result


@pytest.fixture
def posted(tmp_path):
    def post(data, **options):
        parmesh.write_post(tmp_path / "out.pos", data, **options)
        return read_views(tmp_path / "out.pos")

    return post


@pytest.mark.parametrize(
    ("options", "orders"),
    [
        ({}, [10, 20, 30]),
        ({"orders": np.array([30, 10, 30])}, [10, 30]),
        ({"orders": range(20, 40, 10)}, [20, 30]),
        ({"times": 0}, [10]),
        ({"times": [100.09, 100.41]}, [20, 30]),
        ({"times": 0.4, "precision": 0.5, "criterion": "Absolute"}, [10]),
        ({"times": 100.5, "precision": 0}, [30]),
        ({"frequencies": 16.67}, [30]),
        ({"modes": {4, 5}}, [10, 20]),
        ({"cases": "load 2"}, [20]),
        ({"angles": -90.05}, [20]),
        ({"node_components": ["N1 DX", "N3 DX"]}, [10, 30]),
    ],
)
def test_steps_are_found_by_each_variable(modes, posted, options, orders):
    assert_analytic(posted(modes, **options)["R_T_T"], [0], orders)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": 100.11}, r"no step has time \(INST\) 100.11 .* are: 0.0, 100.0, 100.5$"),
        ({"times": 1e-9}, "no step has time"),
        ({"times": 100.01, "criterion": "absolute"}, r"within 0.001 \(absolute\)"),
        ({"times": 100, "precision": 0.01}, r"several .* 100.0 \(order number 20\), 100.5 \("),
        ({"orders": [10, 11]}, r"\(NUME_ORDRE\) 11; the values are: 10, 20, 30$"),
        ({"cases": "load"}, "the values are: load 1, load 2, load 3$"),
        ({"times": 0, "modes": 4}, "times and modes each select steps"),
        ({"orders": 1.5}, "whole number"),
        ({"times": float("nan")}, "finite number"),
        ({"times": []}, "cannot be empty"),
        ({"precision": -1}, "0 or more"),
        ({"fields": "DEPL"}, "no field 'DEPL'; the fields are: T$"),
        ({"components": "DX"}, "component DX; they have: T$"),
        ({"kind": "tensor_2d", "components": "T"}, "needs 4 .* not 1; .* XX YY ZZ XY$"),
        ({"kind": "vector_3d"}, "needs 3"),
        ({"groups": "LEFT"}, "LEFT is a group of nodes.*BASE, SOLID"),
        ({"cells": [1, "M19", "x"]}, "no cell M19, x;"),
    ],
)
def test_a_selection_that_fails_says_what_there_is(modes, tmp_path, options, message):
    with pytest.raises(parmesh.OptionError, match=message):
        parmesh.write_post(tmp_path / "out.pos", modes, **options)
    assert list(tmp_path.iterdir()) == []


def test_a_variable_that_no_step_has_points_to_the_others(cube, posted):
    with pytest.raises(parmesh.OptionError, match=r"select by: .*NUME_ORDRE.*INST"):
        posted(history(cube), frequencies=1)


def test_gmsh_shows_the_frequency_or_the_order_number_where_there_is_no_time(cube, posted):
    results = {name: parmesh.Result(cube, name) for name in "FO"}
    for order in (3, 7):
        results["F"].add(field(cube, "T", ["T"]), order, frequency=order / 2)
        results["O"].add(field(cube, "T", ["T"]), order)
    times = {name: view.times for name, view in posted(results).items()}
    assert times == {"F_T_T": [1.5, 3.5], "O_T_T": [3, 7]}
    assert list(posted(results, fields="O_T")) == ["O_T_T"]


def test_a_field_that_lacks_a_step_gives_an_alarm(cube, posted):
    result = history(cube)
    result.add(field(cube, "LATE", ["X"]), time=2.0)
    with pytest.warns(parmesh.MeshAlarm, match=r"RESU_LATE has no step .* 0.5, and is left out"):
        assert "RESU_LATE_X" not in posted(result, times=0.5)
    with pytest.warns(parmesh.MeshAlarm, match=r"RESU_LATE has no step .* 0.5$"):
        assert posted(result, times=(0.5, 2))["RESU_LATE_X"].times == [2]


def test_components_choose_among_the_fields(cube, posted):
    result = history(cube)
    assert list(posted(result, components=["SIXY", "DY"])) == [
        "RESU_DEPL_DY",
        "RESU_SIEF_ELNO_SIXY",
    ]
    assert list(posted(result, kind="tensor_3d", components=TENSOR)) == ["RESU_SIEF_ELNO_TENSEUR"]
    with pytest.raises(parmesh.OptionError, match="DEPL has no component SIXY"):
        posted(result, fields=["DEPL", "SIEF_ELNO"], components="SIXY")
    with pytest.raises(parmesh.OptionError, match="DEPL has no component SIXY"):
        posted(result, kind="vector_2d", components=["DX", "SIXY"])


@pytest.mark.parametrize("location", ["nodes", "cell_nodes"])
def test_groups_and_cells_add_up_with_each_cell_once(cube, posted, location):
    view = posted(field(cube, "T", ["T"], location), groups="BASE", cells=[2, "M7", "18"])["T_T"]
    assert view.counts == {"QUAD4": 6, "HEXA8": 2}
    ends = cube.nodes.coords[cube.cells.blocks["HEXA8"][[0, -1]]]
    np.testing.assert_array_equal(view.points["HEXA8"], ends)
    assert_analytic(view, [0])


def test_a_name_wins_over_a_number(tmp_path, posted):
    (tmp_path / "beam.mail").write_text(NAMED)
    values = field(parmesh.read(tmp_path / "beam.mail"), "T", ["T"])
    for cells, starts in (("M3", [0]), (["M1", "Beam"], [1, 3]), (3, [3])):
        assert posted(values, cells=cells)["T_T"].points["SEG2"][:, 0, 0].tolist() == starts
    with pytest.raises(parmesh.OptionError, match="no cell M2"):
        posted(values, cells="M2")
