"""Gauss points in unusual and damaged MED files, and in the formats that have none."""

import json
import pickle
import sys

import h5py
import medcoupling as mc
import numpy as np
import pytest

import parmesh
from support.gauss_fields import (
    MODEL,
    NAME,
    TIMES,
    counts_of,
    places,
    rule_of,
    seen,
    write_stresses,
)
from support.med_fields import FIELDS, write_result
from support.med_files import medcoupling_mesh
from support.running import ROOT, run
from support.views import read_views

STEP = f"CHA/{NAME}/{1:020}{1:020}"


@pytest.fixture
def path(tmp_path):
    return write_stresses(tmp_path / "stresses.med")


def assert_carried(path):
    parmesh.split(path, path.with_name("parts"), parts=6, ghost_layers=0)
    parmesh.merge(path.with_name("parts"), path.with_name("merged.med"))
    parmesh.convert(path, path.with_name("converted.med"))
    assert seen(path.with_name("merged.med")) == seen(path.with_name("converted.med")) == seen(path)


def write_pieces(path, *pieces):
    """One field of a step whose pieces are (MEDCoupling's location, level, rows or None)."""
    mesh = medcoupling_mesh(MODEL)
    mesh.write(str(path), 2)
    for number, (where, level, rows) in enumerate(pieces):
        field, step = mc.MEDCouplingFieldDouble(where), mc.MEDFileField1TS()
        field.setName("S")
        field.setMesh(mesh[level] if rows is None else mesh[level][rows])
        if where == mc.ON_GAUSS_PT:
            rule = (each.ravel().tolist() for each in rule_of("TETRA4", 3))
            field.setGaussLocalizationOnType(mc.NORM_TETRA4, *rule)
        field.setArray(mc.DataArrayDouble(list(range(field.getNumberOfTuplesExpected()))) + number)
        if rows is None:
            step.setFieldNoProfileSBT(field)
        else:
            (profile := mc.DataArrayInt(rows)).setName(f"P{number}")
            step.setFieldProfile(field, mesh, level, profile)
        step.write(str(path), 0)
    return path


def test_cells_with_one_value_and_no_rule_join_the_gauss_points(tmp_path):
    pieces = (mc.ON_GAUSS_PT, 0, [0, 1, 2]), (mc.ON_CELLS, 0, [9, 40]), (mc.ON_CELLS, -1, None)
    path = write_pieces(tmp_path / "a.med", *pieces)
    result = parmesh.read_result(path, parmesh.read(path))
    assert list(result.fields) == ["S"]
    field = result.field("S")
    assert field.values["TRIA3"].ravel().tolist() == list(range(2, 14))
    assert field.quadrature["TRIA3"].weights.tolist() == [0.5]
    np.testing.assert_array_equal(field.values["TETRA4"][40, :, 0], [2, np.nan, np.nan])
    assert_carried(path)


@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
@pytest.mark.parametrize(
    ("location", "other"),
    [
        ("nodes", (mc.ON_NODES, 0, None)),
        ("cell_nodes", (mc.ON_GAUSS_NE, -1, None)),
        ("cells", (mc.ON_CELLS, 0, None)),
    ],
)
def test_a_field_that_lies_elsewhere_too_keeps_its_name_there(tmp_path, location, other):
    path = write_pieces(tmp_path / "a.med", other, (mc.ON_GAUSS_PT, 0, list(range(30))))
    fields = parmesh.read_result(path, parmesh.read(path)).fields
    assert {name: info.location for name, info in fields.items()} == {
        "S": location,
        "S_gauss": "gauss",
    }
    assert_carried(path)


@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
def test_another_programs_part_may_have_only_cells_with_no_rule(tmp_path):
    path = write_pieces(tmp_path / "a.med", (mc.ON_GAUSS_PT, 0, [0]), (mc.ON_CELLS, 0, [71]))
    parmesh.split(path, tmp_path / "parts", parts=6)
    entries = set()
    for part in (tmp_path / "parts").glob("*.med"):
        with h5py.File(part, "r+") as file:
            del file["PARMESH"], file["CHA/S"].attrs["PARMESH"]
            (step,) = file["CHA/S"].values()
            entries.add(
                tuple(each.attrs["NGA"] for kind in step.values() for each in kind.values())
            )
    assert {(1,), (3,)} <= entries
    parmesh.merge(tmp_path / "parts", tmp_path / "merged.med")
    assert sorted(seen(tmp_path / "merged.med").values()) == sorted(seen(path).values())


def test_layered_shells_keep_their_entity(path):
    with h5py.File(path, "r+") as file:
        del file[f"CHA/{NAME}/{2:020}{2:020}"]
        file[STEP].move("MAI.TR3", "NOE.TR3")
        (values,) = file[f"{STEP}/NOE.TR3"].values()
        rule = file["GAUSS"][values.attrs["GAU"]]
        for group, name in ((values, "CO"), (rule, "GAU"), (rule, "VAL")):
            group[name] = np.repeat(group.pop(name)[()], 3)
        values.attrs.modify("NGA", 6)
        rule.attrs.modify("NBR", 6)
        before = values["CO"][()]
    parmesh.split(path, path.with_name("parts"), parts=3)
    parmesh.merge(path.with_name("parts"), path.with_name("merged.med"))
    with h5py.File(path.with_name("merged.med")) as file:
        (values,) = file[f"{STEP}/NOE.TR3"].values()
        np.testing.assert_array_equal(values["CO"], before)


def shorten(group, name, count=1):
    group[name] = group.pop(name)[:-count]


DAMAGE = {
    "MAI.TR3.*declares 7 Gauss points in a cell, but its rule .* has 2": (
        lambda values, rule: values.attrs.modify("NGA", 7)
    ),
    "/GAUSS/.*declares 3 Gauss points, but holds 2 weights": (
        lambda values, rule: rule.attrs.modify("NBR", 3)
    ),
    "/GAUSS/.*reference cell has 5 coordinates": lambda values, rule: shorten(rule, "COO"),
    "MAI.TR3.*71 values are stored .* 2 points": lambda values, rule: shorten(values, "CO"),
    "on 6 TRIA3 cells if each has the 2 points": lambda values, rule: shorten(values, "CO", 36),
    "MAI.TR3.*its rule .* is missing": lambda values, rule: rule.parent.pop(rule.name),
    "/GAUSS/.*not finite": lambda values, rule: rule["VAL"].write_direct(np.full(2, np.nan)),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_damage_is_named_and_spares_the_other_fields(path, message):
    write_result(other := path.with_name("other.med"), MODEL, {"TEMP": FIELDS["DEPL"]}, {1: 0.5})
    with h5py.File(path, "r+") as file, h5py.File(other) as source:
        source.copy("CHA/RESU____TEMP", file["CHA"])
        (values,) = file[f"{STEP}/MAI.TR3"].values()
        DAMAGE[message](values, file["GAUSS"][values.attrs["GAU"]])
    result = parmesh.read_result(path, parmesh.read(path))
    assert list(result.fields) == ["TEMP", "SIEF_ELGA"]
    assert result.field("TEMP").defined.all()
    with pytest.raises(parmesh.InputError, match=f"stresses.med: .*{message}"):
        result.field("SIEF_ELGA", 1)
    with pytest.raises(parmesh.InputError, match=message):
        parmesh.convert(path, path.with_name("out.med"))
    assert not path.with_name("out.med").exists()


def test_a_cell_cannot_follow_two_rules(path):
    with h5py.File(path, "r+") as file:
        first, second, _ = (file["PROFILS"][name]["PFL"] for name in file[f"{STEP}/MAI.TE4"])
        second[0] = first[0]
    with pytest.raises(parmesh.InputError, match="of the TETRA4 cells two different values"):
        parmesh.convert(path, path.with_name("out.med"))


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_mutations(path):
    result = run(
        sys.executable, "-m", "support.med_fuzz", path, "structure", 0, 25, cwd=ROOT / "tests"
    )
    trials = [json.loads(line) for line in result.stdout.splitlines()]
    assert len(trials) == 25, result.stderr
    assert [trial for trial in trials if trial[2] not in ("read", "refused")] == []
    assert any("GAUSS" in damage and outcome == "refused" for _, damage, outcome in trials)


def means(order):
    """The weighted mean of each cell of `MODEL`, from geometry alone."""
    found = []
    for kind, block in MODEL.blocks.items():
        corners = MODEL.coords[block[:, [0, 2, 1, 3]] if kind == "TETRA4" else block]
        for cell, count in zip(corners, counts_of(kind, order).tolist(), strict=True):
            nodes, points, weights = rule_of(kind, count or 1)
            values = TIMES[order] * places(parmesh.Quadrature(points, weights, nodes), cell)
            found.append(np.average(values, 0, weights) if count else np.full(3, np.nan))
    return np.array(found)


def test_gmsh_views_show_weighted_means(path):
    result = parmesh.read_result(path, parmesh.read(path))
    with pytest.warns(parmesh.MeshAlarm, match="SIEF_ELGA lies at Gauss points.*weighted mean"):
        parmesh.write_post(path.with_name("a.pos"), result, orders=2)
    view = read_views(path.with_name("a.pos"))["RESU_SIEF_ELGA_Y"]
    found = np.concatenate([view.values[kind][0, :, 0, 0] for kind in MODEL.blocks])
    np.testing.assert_allclose(found, means(2)[:, 1][~np.isnan(means(2)[:, 1])], atol=1e-12)


def test_vtkhdf_holds_weighted_means(path):
    with pytest.warns(parmesh.MeshAlarm) as caught:
        parmesh.convert(path, path.with_name("a.vtkhdf"))
    assert any("weighted mean" in str(each.message) for each in caught)
    with h5py.File(path.with_name("a.vtkhdf")) as file:
        found = file["VTKHDF/CellData/RESU_SIEF_ELGA_Z"][()]
    np.testing.assert_allclose(found, np.concatenate([means(1), means(2)])[:, 2], atol=1e-12)


def test_msh_holds_weighted_means(path):
    with pytest.warns(parmesh.MeshAlarm) as caught:
        parmesh.convert(path, output := path.with_name("a.msh"))
    assert any("weighted mean" in str(each.message) for each in caught)
    field = parmesh.read_result(output, parmesh.read(output)).field("SIEF_ELGA", 2)
    np.testing.assert_allclose(field.values, means(2), atol=1e-12)


@pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")
def test_points_keep_their_places_in_cells_that_are_turned(tmp_path):
    mesh = parmesh.read(write_stresses(tmp_path / "a.med"))
    block = mesh.cells.blocks["TETRA4"].copy()
    block[::2] = block[::2, [1, 0, 2, 3]]
    mesh.cells.blocks["TETRA4"] = block
    nodes, points, weights = rule_of("TETRA4", 3)
    rules = {"TETRA4": parmesh.Quadrature(points, weights, nodes)}
    values = {"TETRA4": places(rules["TETRA4"], mesh.nodes.coords[block])}
    field = parmesh.Field(mesh, "X", values, location="gauss", quadrature=rules)
    mended = parmesh.repair(mesh)
    field, rows = parmesh.transfer(field, mended), mended.cells.slices["TETRA4"]
    assert field.rule_indices[rows].sum() == len(block) // 2
    for cell, index in enumerate(field.rule_indices[rows]):
        corners = mended.nodes.coords[mended.cells.blocks["TETRA4"][cell]]
        wanted = places(field.quadrature["TETRA4"][index], corners)
        np.testing.assert_allclose(field.values["TETRA4"][cell], wanted, atol=1e-12)


def test_a_rule_is_checked_and_cannot_be_changed():
    rule = pickle.loads(pickle.dumps(parmesh.Quadrature([-0.5, 0.5], [1, 1], [-1, 1], "TWO")))
    assert repr(rule) == "<Quadrature 'TWO': 2 points in 1D, weights sum to 2>"
    with pytest.raises(ValueError, match="read-only"):
        rule.weights[0] = 2
    with pytest.raises(AttributeError):
        rule.name = "OTHER"
    for points, weights, message in (
        ([0, 1], [1], "one weight for each"),
        ([[0, 0]], [1], "the same axes"),
        ([np.nan], [1], "finite reals"),
    ):
        with pytest.raises(parmesh.OptionError, match=message):
            parmesh.Quadrature(points, weights, [-1, 1])
