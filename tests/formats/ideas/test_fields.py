"""Datasets of results, written by pyuff or to the specification."""

import numpy as np
import pytest
import pyuff

import parmesh
from support.corpus import CORPUS, needs_corpus
from support.running import ROOT

SAMPLE = ROOT / "tests/samples/ideas_results.unv"
# A parabolic triangle and a quadrangle. I-DEAS lists a corner, then the middle of its edge.
POINTS = {10: (0, 0), 15: (1, 0), 20: (2, 0), 25: (1, 1), 30: (0, 2), 35: (0, 1)}
POINTS |= {40: (4, 0), 50: (4, 2), 60: (2, 2)}
CELLS = {7: (92, [10, 15, 20, 25, 30, 35]), 3: (94, [20, 40, 50, 60])}


def integers(*values):
    return "".join(f"{value:10}" for value in values) + "\n"


def reals(*values):
    rows = (values[at : at + 6] for at in range(0, len(values), 6))
    return "".join("".join(f"{value:13.6E}" for value in row) + "\n" for row in rows)


def dataset(number, text):
    return f"    -1\n{number:6}\n{text}    -1\n"


MESH = dataset(2411, "".join(integers(n, 1, 1, 11) + reals(*p, 0) for n, p in POINTS.items()))
MESH += dataset(
    2412, "".join(integers(n, d, 1, 1, 7, len(c)) + integers(*c) for n, (d, c) in CELLS.items())
)


def analysis(records, title="NONE", location=1, codes=(1, 1, 5, 2, 1), step=(1,), values=()):
    """Dataset 2414. `codes` follow the model's type, and `step` starts with the load set."""
    text = f"{integers(1)}{title}\n{integers(location)}" + "NONE\n" * 5 + integers(1, *codes)
    text += integers(*[0, 0, 0, 0, *step, 0, 0, 0][:8]) + integers(0, 0)
    return dataset(2414, text + reals(*[*values, *[0] * 12][:12]) + records)


def older(number, records, codes, parameters, values, remark="NONE"):
    """Dataset 55, 56 or 57."""
    text = f"MODEL\n{remark}\n\nNONE\nNONE\n{integers(1, *codes)}"
    text += integers(len(parameters), len(values), *parameters) + reals(*values)
    return dataset(number, text + records)


def height(node):
    return -(POINTS[node][0] + 10 * POINTS[node][1])


def at_nodes(number, nodes, width=1):
    rows = (reals(*[height(node) - n for n in range(width)]) for node in nodes)
    return integers(number, 1, len(nodes), width) + "".join(rows)


@pytest.fixture
def load(shared_tmp, on_root):
    def load(text):
        on_root((path := shared_tmp / "in.unv").write_text, MESH + text)
        return parmesh.read_result(path, parmesh.read(path, check=False))

    return load


@pytest.mark.mpi
@pytest.mark.filterwarnings("error")
def test_datasets_written_by_pyuff(shared_tmp, on_root):
    labels, path = np.array([60, 10, 35, 20]), shared_tmp / "in.unv"
    shape = labels[:, None] * np.array([1 + 2j, -3j, 0.5])
    modes = [
        pyuff.prepare_55(
            model_type=1, analysis_type=3, data_ch=2, spec_data_type=8, data_type=5,
            n_data_per_node=3, load_case=1, mode_n=mode, eig=2 * np.pi * mode * (-3 + 4j),
            node_nums=labels, **{f"r{n + 1}": mode * shape[:, n] for n in range(3)},
        )
        for mode in (4, 2)
    ]  # fmt: skip
    energy = {
        "type": 2414, "analysis_dataset_label": 1, "analysis_dataset_name": "Energy",
        "dataset_location": 2, **{f"id{n}": "NONE" for n in range(1, 6)}, "model_type": 1,
        "analysis_type": 4, "data_characteristic": 1, "result_type": 7, "data_type": 2,
        "number_of_data_values_for_the_data_component": 1, "record10_field7": 12,
        "record12_field1": 0.25, "element_nums": np.array([3, 7]),
        "data_at_element": [[30.0], [70.0]],
    }  # fmt: skip
    on_root(path.write_text, MESH)
    on_root(lambda: pyuff.UFF(str(path)).write_sets([*modes, energy], mode="add"))
    parmesh.convert(path, shared_tmp / "out.med")
    mesh = parmesh.read(path, partitioner="ptscotch")
    for source in (path, shared_tmp / "out.med"):
        result = parmesh.read_result(source, mesh)
        info = result.fields["Displacement"]
        assert (info.components, info.is_complex) == (("DX", "DY", "DZ"), True)
        assert [(s.order, s.mode, round(s.frequency, 3)) for s in info.steps] == [
            (2, 2, 10),
            (4, 4, 20),
        ]
        field, given = result.field("Displacement", 4), np.isin(mesh.nodes.numbers, labels)
        assert (field.defined == given[:, None]).all()
        wanted = 4 * mesh.nodes.numbers[given, None] * shape[1] / 10
        np.testing.assert_allclose(field.values[given], wanted)
        assert result.fields["Energy"].step(12).time == 0.25
        assert (result.field("Energy").values[:, 0] == 10 * mesh.cells.numbers).all()


@needs_corpus
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["2411_and_2414.uff", "zzzz176a.msup"])
def test_real_modes_as_pyuff_reads_them(name):
    mesh = parmesh.read(path := CORPUS / "more/results" / name)
    (info,) = (result := parmesh.read_result(path, mesh)).fields.values()
    file = pyuff.UFF(str(path))
    sets = file.read_sets(np.flatnonzero(np.isin(file.get_set_types(), (55, 2414))).tolist())
    for step, theirs in zip(info.steps, sets, strict=True):
        assert step.frequency == theirs.get("freq", theirs.get("record12_field2"))
        rows = theirs.get("data_at_node") or np.column_stack([theirs[f"r{n}"] for n in "123"])
        ours = dict(
            zip(mesh.nodes.numbers, result.field(info.name, step.order).values, strict=True)
        )
        np.testing.assert_array_equal([ours[label] for label in theirs["node_nums"]], rows)


@pytest.mark.mpi
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("number", [2414, 57])
def test_values_at_the_nodes_of_elements_follow_their_nodes(load, number):
    records = "".join(at_nodes(label, nodes, 6) for label, (_, nodes) in CELLS.items())
    codes = (1, 4, 2, 2, 6)
    text = older(57, records, codes, [1], [0]) if number == 57 else analysis(records, "", 3, codes)
    field = load(text).field("Stress")
    assert field.components == ("XX", "XY", "YY", "XZ", "YZ", "ZZ")
    for kind, block in field.mesh.cells.blocks.items():
        wanted = field.mesh.nodes.coords[block] @ [-1, -10, 0]
        assert (field.values[kind] == wanted[..., None] - np.arange(6)).all()


@pytest.mark.filterwarnings("error")
def test_values_at_corners_only_or_one_for_all_nodes(load):
    result = load(analysis(at_nodes(7, [10, 20, 30]) + integers(3, 2, 4, 1) + reals(8), "T", 3))
    with pytest.warns(parmesh.MeshAlarm, match="line 44: field T has values at 3 points"):
        field = result.field("T")
    points = field.mesh.nodes.coords[field.mesh.cells.blocks["TRIA6"]]
    assert (field.values["TRIA6"][..., 0] == points @ [-1, -10, 0]).all()
    assert (field.values["QUAD4"] == 8).all()


@pytest.mark.mpi
def test_the_layers_of_a_shell_are_further_components(load):
    records = integers(7, 3) + reals(1, 2, 3) + integers(3, 6) + reals(4, 5, 6, 7, 8, 9)
    field = load(older(56, records, (1, 2, 6, 2, 3), [1], [0])).field("Heat flux")
    assert field.components == ("DX", "DY", "DZ", "DX_2", "DY_2", "DZ_2")
    np.testing.assert_array_equal(field.values, [[1, 2, 3, *[np.nan] * 3], [4, 5, 6, 7, 8, 9]])
    assert (field.defined == ~np.isnan(field.values)).all()


def test_remarks_touching_numbers_and_zeros_that_fill_a_line(load):
    records = "        10     % NOEUD N10\n-1.00000E+000-2.00000E-001 0.00000E+000 0.00000E+000\n"
    text = older(55, records, (4, 0, 0, 2, 2), [1, 5], [2], "SIEQ_NOEU")
    result = load(text.replace("    55\n", "    55   %VALEURS AUX NOEUDS\n"))
    assert result.field("SIEQ_NOEU", 5).values[0].tolist() == [-1, -0.2]


ONE = integers(10) + reals(1)


@pytest.mark.parametrize(
    ("codes", "step", "values", "wanted"),
    [
        (1, (3,), (), {"order": 3}),
        (2, (1, 4), (0, 50), {"order": 4, "mode": 4, "frequency": 50}),
        (4, (1, 0, 6), (0,), {"order": 6, "time": 0}),
        (5, (1, 0, 0, 2), (0, 7), {"order": 2, "frequency": 7}),
        (6, (1, 2), (0, 0, 1.5), {"order": 2, "mode": 2, "time": 1.5}),
        (9, (1, 0, 8), (0.5,), {"order": 8, "time": 0.5}),
    ],
)
def test_the_step_of_each_type_of_analysis(load, codes, step, values, wanted):
    result = load(analysis(ONE, "T", 1, (codes, 1, 5, 2, 1), step, values))
    (found,) = result.fields["T"].steps
    assert {"order": found.order, **found.variables} == wanted


@pytest.mark.parametrize(
    ("datasets", "wanted"),
    [
        ([("Load 1", 5, 1), ("Load 2", 5, 2)], {"Temperature": ["Load 1", "Load 2"]}),
        ([("Top", 5, 1), ("Bottom", 5, 1), ("Top", 5, 2)], {"Top": [None] * 2, "Bottom": [None]}),
        ([("Run", 5, 1), ("Run", 7, 1)], {"Run Temperature": [None], "Run Strain energy": [None]}),
        ([("p", 94, 1), ("q", 94, 2)], {"p": [None], "q": [None]}),
        ([("NONE", 94, 1)] * 2, {"Result": [None], "Result_2": [None]}),
        ([("LOADCASE_NAME_KEY Thickness", 94, 1)], {"Thickness": [None]}),
    ],
)
def test_how_datasets_make_fields(load, datasets, wanted):
    texts = (analysis(ONE, title, 1, (1, 1, code, 2, 1), [n]) for title, code, n in datasets)
    fields = load("".join(texts)).fields
    assert {name: [step.case for step in info.steps] for name, info in fields.items()} == wanted


def test_records_that_run_over_many_blocks(tmp_path):
    labels = range(1, 3001)
    nodes = dataset(2411, "".join(integers(n, 1, 1, 11) + reals(n, 0, 0) for n in labels))
    records = "".join(integers(n) + reals(*[-n] * 12) for n in reversed(labels))
    (path := tmp_path / "in.unv").write_text(nodes + analysis(records, "U", 1, (1, 3, 8, 5, 6)))
    field = parmesh.read_result(path, mesh := parmesh.read(path, check=False)).field("U")
    assert (field.values == -(1 + 1j) * mesh.nodes.coords[:, :1]).all()


def test_what_no_field_can_hold_is_named(tmp_path):
    text = MESH + analysis(ONE, "T") + dataset(58, "1\n") + analysis("7 1 4 1 1\n1 2 3 4\n", "P", 5)
    (path := tmp_path / "in.unv").write_text(text + dataset(55, "NONE\n"))
    with pytest.warns(parmesh.MeshAlarm) as caught:
        parmesh.convert(path, tmp_path / "out.med")
    first, second = (str(each.message) for each in caught)
    assert "lacks the results of dataset 55, the results of dataset 58;" in first
    assert "field P lies at the points of p-elements" in second
    with pytest.warns(parmesh.MeshAlarm) as caught:
        result = parmesh.read_result(path, parmesh.read(path))
    assert "not read all of the results of dataset 55, the results of" in str(caught[1].message)
    assert (list(result.fields), list(result.skipped)) == (["T"], ["P"])


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (analysis(ONE + integers(15) + reals(1, 2)), "line 46: this record .* should have 1"),
        (analysis(ONE + reals(2)), "line 46: a record .* should start here, with a node's label"),
        (analysis(ONE + integers(15)), "line 46: dataset 2414 ends inside this record"),
        (analysis(ONE, location=4), "line 33: the location of the values is 4"),
        (analysis(ONE, codes=(1, 1, 5, 3, 1)), "line 39: the data type is 3"),
        (analysis(at_nodes(3, [20, 40]), location=3), "line 44: .* 2 points of element 3, a QUAD4"),
    ],
)
def test_a_fault_names_its_line_and_spares_the_mesh(shared_tmp, on_root, text, message):
    on_root((path := shared_tmp / "bad.unv").write_text, MESH + text)
    with pytest.raises(parmesh.InputError, match=message):
        parmesh.convert(path, shared_tmp / "out.med")
    parmesh.convert(path, shared_tmp / "out.med", fields=False)


@pytest.mark.mpi
@pytest.mark.filterwarnings("error")
def test_the_sample_has_each_location():
    result = parmesh.read_result(SAMPLE, parmesh.read(SAMPLE))
    assert {info.location for info in result.fields.values()} == {"nodes", "cells", "cell_nodes"}
    assert all(result.field(name).defined.any() for name in result.fields)
