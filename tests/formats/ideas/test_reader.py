"""Universal files: the datasets, the exports of other programs, and faults."""

import numpy as np
import pytest

import parmesh
from parmesh.mesh.cell_types import CELL_TYPES
from support import gmsh_models
from support.fortran_files import (
    DESCRIPTORS,
    RESAVED,
    Opener,
    dataset,
    element,
    group,
    interlaced,
    lines,
    node,
    numbers,
    of_types,
    universal,
)
from support.models import Model, assert_same, box, model_of
from support.running import ROOT

MODEL = of_types(DESCRIPTORS)
POINTS = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
# Lines 1 to 11, and 12 to 16.
NODES = dataset(2411, "".join(node(2411, at, point) for at, point in enumerate(POINTS, 1)))
TETRA = dataset(2412, element(2412, 1, 111, [1, 2, 3, 4]))


@pytest.fixture
def read(tmp_path):
    return Opener(tmp_path)


def with_elements(*records, number=2412):
    return NODES + dataset(number, "".join(records))


def groups_of(entities):
    return {name: entities.numbers[members].tolist() for name, members in entities.groups.items()}


@pytest.mark.parametrize(("nodes", "elements"), [(15, 71), (781, 780), (2411, 2412)])
def test_nodes_and_every_type_of_element(read, nodes, elements):
    mesh = read(universal(MODEL, nodes, elements, first=1000, step=-3))
    assert_same(model_of(mesh), MODEL)
    assert mesh.format == "ideas"
    assert mesh.nodes.numbers[:2].tolist() == mesh.cells.numbers[:2].tolist() == [1000, 997]


@pytest.mark.parametrize("number", [752, 2417, 2428, 2429, 2430, 2432, 2435, 2452, 2467, 2477])
def test_groups(read, number):
    assert_same(model_of(read(universal(MODEL, groups=number))), MODEL)


@pytest.mark.parametrize("name", ["ideas_71", "ideas_780", "ideas_2412"])
def test_samples(name):
    mesh = parmesh.read(ROOT / "tests" / "samples" / f"{name}.unv")
    assert_same(model_of(mesh), of_types(["POI1", "SEG3", "TRIA3", "TETRA10"]))


@pytest.mark.parametrize("number", [71, 780, 2412])
@pytest.mark.parametrize(
    ("kind", "descriptors"),
    [
        ("POI1", [138, 139, 142, 152, 161]),
        ("SEG2", [11, 21, 22, 23, 31, 32, 121, 136, 137, 141, 151, 171]),
        ("SEG3", [22, 24, 172]),
        ("TRIA3", [41, 51, 61, 74, 81, 91]),
        ("TRIA6", [42, 52, 62, 72, 82, 92]),
        ("QUAD4", [44, 54, 64, 71, 84, 94]),
        ("QUAD8", [45, 55, 65, 75, 85, 95]),
        ("PENTA6", [101, 112]),
        ("HEXA8", [104, 115]),
    ],
)
def test_descriptors(read, number, kind, descriptors):
    model = of_types([kind])
    row = model.blocks[kind][0]
    points = "".join(node(2411, at + 1, model.coords[at].tolist()) for at in row.tolist())
    cells = (element(number, each, each, interlaced(kind, row + 1)) for each in descriptors)
    mesh = read(dataset(2411, points) + dataset(number, "".join(cells)))
    assert model_of(mesh).cells() == [(kind, tuple(row))] * len(descriptors)


def test_dataset_71_may_give_the_graphic_code_alone(read):
    mesh = read(with_elements(element(71, 1, 0, [1, 2, 3, 4], graphic=14), number=71))
    assert mesh.cells.totals == {"TETRA4": 1}


def test_a_rod_may_lack_its_second_line(read):
    rods = numbers(1, 11, 1, 1, 7, 2) + numbers(1, 2), element(2412, 2, 11, [3, 4])
    assert read(with_elements(*rods)).cells.blocks["SEG2"].tolist() == [[0, 1], [2, 3]]


def test_zeros_may_fill_a_last_line(read):
    text = with_elements(numbers(1, 91, 1, 1, 7, 3) + numbers(1, 2, 3, 0, 0, 0, 0, 0))
    text += dataset(752, numbers(1, 0, 0, 0, 0, 1) + "A\n" + numbers(7, 2, 0, 0, 0, 0, 0, 0))
    mesh = read(text)
    assert mesh.cells.blocks["TRIA3"].tolist() == [[0, 1, 2]]
    assert groups_of(mesh.nodes) == {"A": [2]}


def test_numbers_that_fill_their_fields(read):
    mesh = read(universal(MODEL, first=9_999_999_000))
    assert_same(model_of(mesh), MODEL)
    assert mesh.nodes.numbers[0] == 9_999_999_000
    touching = numbers(1, 1, 1, 11)[:-1] + "-1.250000E+00-2.500000E-01 1.000000E+02\n"
    assert read(dataset(15, touching)).nodes.coords.tolist() == [[-1.25, -0.25, 100]]


def test_mixed_records_run_over_many_blocks(read):
    """A line of six nodes looks like an element's first line, and these look like descriptors."""
    random, kinds = np.random.default_rng(1), ["SEG2", "SEG3", "TRIA6", "PENTA6", "HEXA20"]
    labels = [1, 2, 3, 4, 6, 21, 24, 91, 111, 112]
    cells = [
        (kind, random.integers(len(labels), size=CELL_TYPES[kind].nodes).tolist())
        for kind in random.choice(kinds, 6000).tolist()
    ]
    records = (
        element(2412, at, DESCRIPTORS[kind], interlaced(kind, np.take(labels, row)))
        for at, (kind, row) in enumerate(cells, 1)
    )
    points = "".join(node(2411, label, (label, 0, 0)) for label in labels)
    mesh = read(dataset(2411, points) + dataset(2412, "".join(records)))
    for kind in kinds:
        assert mesh.cells.blocks[kind].tolist() == [row for each, row in cells if each == kind]


def test_datasets_come_in_any_order_and_others_are_skipped(read):
    header = dataset(151, "Pump casing\nsecond line\n")
    other = dataset(2414, numbers(-1) + "  2411\n 1.0E-1\n") + dataset(164, "")
    binary = b"    -1\n    58b     1     2\n\0\xff-1\n\r\x01    -1\n"
    later = dataset(2411, node(2411, 9, (2, 2, 2))) + dataset(2412, element(2412, 2, 161, [9]))
    text = header + dataset(2467, group(2467, 1, "A", [9], [1, 2])) + TETRA + other + NODES
    mesh = read(text.encode() + binary + later.encode())
    assert (mesh.title, mesh.cells.totals) == ("Pump casing", {"POI1": 1, "TETRA4": 1})
    assert (groups_of(mesh.nodes), groups_of(mesh.cells)) == ({"A": [9]}, {"A": [2, 1]})


@pytest.mark.parametrize(
    ("more", "alarm"),
    [
        ("Saved on Monday\n", "line 17: text that stands outside any dataset"),
        ("    -1\n", "line 17: the last -1 opens a dataset that is not there"),
        (dataset(82, numbers(1, 2, 1) + "NONE\n" + numbers(1, 2)), "trace lines .* no cells"),
    ],
)
def test_what_is_ignored_gets_an_alarm(read, more, alarm):
    assert read(NODES + TETRA + more, [alarm]).cells.totals == {"TETRA4": 1}


def test_names_of_groups(read):
    names = ["PERMANENT GROUP 1 and more", "2", "", "1 2 3"]
    records = [group(2477, at, name, [at]) for at, name in enumerate(names, 1)]
    others = numbers(5, *[0] * 6, 2) + "Mixed\n" + numbers(1, 77, 0, 0, 8, 1, 0, 0)
    mesh = read(NODES + TETRA + dataset(2477, "".join([*records, others, group(2477, 6, "None")])))
    assert groups_of(mesh.nodes) == {names[0]: [1], "2": [2], "GRNO3": [3], "1 2 3": [4]}
    assert groups_of(mesh.cells) == {"Mixed": [1], "None": []}


def test_groups_of_one_name_are_joined_with_an_alarm(read):
    text = NODES + TETRA + dataset(2467, group(2467, 1, "A", [1]) + group(2467, 2, "A", [3]))
    mesh = read(text, ["line 22: the node group A is defined twice, first at line 19"])
    assert groups_of(mesh.nodes) == {"A": [1, 3]}


@pytest.mark.parametrize(("nodes", "elements"), [(15, 71), (781, 780), (2411, 2412)])
def test_color_groups(read, nodes, elements):
    points = (node(nodes, at, point, 3 + at % 2) for at, point in enumerate(POINTS, 1))
    cells = [(1, 21, [1, 2], 12), (2, 91, [1, 2, 3], 4), (3, 111, [1, 2, 3, 4], 12)]
    text = dataset(nodes, "".join(points))
    text += dataset(elements, "".join(element(elements, *each) for each in cells))
    text += dataset(752, group(752, 1, "OWN", cells=[1]))
    assert groups_of(read(text).cells) == {"OWN": [1]}
    mesh = read(text, color_groups=True)
    assert groups_of(mesh.nodes) == {"COUL_3": [2, 4], "COUL_4": [1, 3]}
    assert groups_of(mesh.cells) == {"COUL_12": [1, 3], "COUL_4": [2], "OWN": [1]}


def test_the_files_own_group_wins_over_a_colour(read):
    text = NODES + TETRA + dataset(752, group(752, 1, "COUL_11", [2]))
    mesh = read(text, ["own node group COUL_11 is kept"], color_groups=True)
    assert groups_of(mesh.nodes) == {"COUL_11": [2]}


def systems(number, *kinds, shift=0):
    if number == 18:
        axes = lines([shift, 0, 0, shift + 1, 0, 0, shift, 0, 1], 6, "13.5E")
        heads = (numbers(label, kind, 0, 8, 1) for label, kind in enumerate(kinds, 1))
        return dataset(18, "".join(f"{head}CS\n{axes}" for head in heads))
    axes = lines([1, 0, 0, 0, 1, 0, 0, 0, 1, shift, 0, 0], 3, "25.16E")
    heads = (numbers(label, kind, 8) for label, kind in enumerate(kinds, 1))
    return dataset(2420, numbers(1) + "Part\n" + "".join(f"{head}CS\n{axes}" for head in heads))


@pytest.mark.parametrize("number", [18, 2420])
def test_coordinate_systems(read, number):
    for defined, alarms in (
        (systems(number, 0), []),
        (systems(number, 0, 0), ["defines 2 coordinate systems"]),
        (systems(number, 0) * 2, ["defines 2 coordinate systems"]),
        (systems(number, 0, 1, 2), ["defines 3 coordinate systems"]),
        (systems(number, 0, shift=5), ["system 1 is shifted or turned"]),
    ):
        np.testing.assert_array_equal(read(defined + NODES, alarms).nodes.coords, POINTS)
    line = 3 if number == 18 else 5
    read.refuses(systems(number, 1, 0) + NODES, f"line {line}: .* 1 is cylindrical; only Cartesian")
    read.refuses(NODES + systems(number, 2), f"line {line + 11}: .* 1 is spherical; only Cartesian")


def test_salomes_export(read):
    """Rods and three-node beams under 11 and 22, E exponents, and a group with a lost pyramid."""
    units = "         1  SI: Meter (newton)         2\n" + lines([1, 1, 1, 273.15], 3, "25.16E")
    cells = [(1, 11, [1, 2]), (2, 22, [1, 3, 2]), (3, 41, [1, 2, 3]), (5, 111, [1, 2, 3, 4])]
    text = dataset(164, units) + systems(2420, 0) + NODES.replace("D", "E")
    text += dataset(2412, "".join(element(2412, *each) for each in cells))
    text += dataset(2467, group(2467, 1, "Solid", cells=[4, 5]))
    mesh = read(text, ["group Solid holds cell 4, which is not defined.*export as MED"])
    assert [row for _, row in model_of(mesh).cells()] == [
        (0, 1),
        (0, 1, 2),
        (0, 1, 2),
        (0, 1, 2, 3),
    ]
    assert groups_of(mesh.cells) == {"Solid": [5]}


@gmsh_models.needs_gmsh
@pytest.mark.parametrize(("order", "complete"), [(1, False), (2, False), (2, True), (3, False)])
def test_gmshs_export(read, tmp_path, order, complete):
    with gmsh_models.session():
        gmsh_models.mesh_mixed(order, complete, pyramids=False)
        content = gmsh_models.save(tmp_path / "a.unv", SaveGroupsOfNodes=1).read_bytes()
        if order == 3:
            gmsh_models.gmsh.model.mesh.setOrder(1)
        held = gmsh_models.held_by_gmsh()
    if order == 3:
        model = model_of(read(content, ["corners alone", "group CORNER"]))
        solids = {key for key in held if CELL_TYPES[key[0]].dimension > 1}
        assert {key for key in gmsh_models.held_by(model) if key[0] != "SEG4"} == solids
        return
    model = model_of(read(content, ["group CORNER holds cell 1, which is not defined"]))
    del held[next(key for key in held if key[0] == "POI1")]
    assert gmsh_models.unordered(gmsh_models.held_by(model)) == gmsh_models.unordered(held)
    assert model.coords[model.node_groups["CORNER"]].tolist() == [[0, 0, 0]]
    for kind, block in model.blocks.items():
        points = model.coords[block]
        for at, support in enumerate(CELL_TYPES[kind].supports):
            np.testing.assert_allclose(points[:, at], points[:, support].mean(axis=1), atol=1e-9)


@pytest.mark.parametrize("way", RESAVED)
@pytest.mark.parametrize("datasets", [(15, 71, 752), (2411, 2412, 2477)])
def test_files_as_people_save_them(read, way, datasets):
    model = Model(MODEL.coords, MODEL.blocks, MODEL.node_groups, {"Côté sud": [1, 5, 30]})
    text = dataset(151, "Title\n") + systems(2420, 0) + universal(model, *datasets)
    assert_same(model_of(read(RESAVED[way](text))), model)


def test_elements_that_are_no_cells_are_left_out(read):
    rigid, tetra = element(2412, 7, 122, [1, 2, 3] * 3), element(2412, 8, 111, [1, 2, 3, 4])
    text = with_elements(rigid, tetra) + dataset(752, group(752, 1, "ALL", cells=[7, 8]))
    mesh = read(text, ["left out .1 of descriptor 122", "ALL holds cell 7.*no cells"])
    assert (mesh.cells.totals, groups_of(mesh.cells)) == ({"TETRA4": 1}, {"ALL": [8]})


def test_a_cubic_element_is_read_by_its_corners(read):
    text = with_elements(element(2412, 7, 93, [1, 4, 4, 2, 4, 4, 3, 4, 4]))
    mesh = read(text, ["corners alone .1 of descriptor 93"])
    assert mesh.cells.blocks["TRIA3"].tolist() == [[0, 1, 2]]


def test_a_group_that_its_dataset_cuts_short(read):
    mesh = read(grouped(30, 7, 1, 7, 3), ["line 19: 30 members of group A .* ends after 2"])
    assert groups_of(mesh.nodes) == {"A": [1, 3]}


def units(per_metre):
    return dataset(164, f"         9Some units           2\n{per_metre} 1.0D+00 1.0D+00\n273.15\n")


@pytest.mark.parametrize(("factor", "unit"), [("1.0D+03", "mm"), ("3.93700787401575D+01", "in")])
def test_the_unit_of_length_reaches_med_or_an_alarm(read, tmp_path, factor, unit):
    mesh = read(units(factor) + NODES + TETRA)
    assert mesh.nodes.coords.max() == 1 and mesh._header.not_carried == []
    parmesh.write(tmp_path / "a.med", mesh)
    assert [each for _, each in parmesh.read(tmp_path / "a.med")._header.axes] == [unit] * 3
    for name in ("a.msh", "a.mail", "a.vtkhdf"):
        with pytest.warns(parmesh.MeshAlarm, match=f"unit.*{unit}"):
            parmesh.write(tmp_path / name, mesh)


@pytest.mark.parametrize(
    ("more", "noted", "alarms"),
    [
        (units("1.0") + dataset(2414, "") + dataset(2400, "1 7\nFem\n"), [], []),
        (units("7.0"), ["the unit of length of dataset 164 (7 to the metre)"], []),
        (
            dataset(2414, "1\n") + dataset(55, "1\n") * 2,
            ["the results of dataset 55", "the results of dataset 2414"],
            [],
        ),
        (dataset(9999, "1\n") + dataset(735, "3 1 7 1\n1\n"), ["the datasets 735, 9999"], ["735"]),
        (
            dataset(752, numbers(1, *[0] * 6, 1) + "A\n" + numbers(5, 1)),
            ["the members of groups that are neither nodes nor elements"],
            [],
        ),
    ],
)
def test_what_is_not_carried_is_noted(read, more, noted, alarms):
    assert read(NODES + TETRA + more, alarms)._header.not_carried == noted


def test_nodes_in_a_system_that_is_not_defined(read):
    nodes = "".join(node(2411, at, point, system=at) for at, point in enumerate(POINTS, 1))
    mesh = read(dataset(2411, nodes) + TETRA, [r"does not define \(2, 3, 4\)"])
    assert mesh.nodes.coords.tolist() == [list(point) for point in POINTS]


def grouped(count, *members, number=752):
    head = numbers(1, *[0] * 6, count) + "A\n"
    return NODES + TETRA + dataset(number, head + numbers(*members))


FAULTS = [
    (with_elements(element(2412, 7, 91, [1, 2, 9])), "line 14: TRIA3 cell 7 uses node 9, which"),
    (NODES + NODES, "line 14: node 1 is defined twice, first at line 3"),
    (NODES + TETRA + TETRA, "line 19: cell 1 is defined twice, first at line 14"),
    (with_elements(element(2412, 7, 999, [1])), "line 14: element 7 has descriptor 999.*unknown"),
    (with_elements(element(2412, 7, 93, [1] * 8)), "line 14: element 7 .* stands for 9 nodes"),
    (with_elements(element(2412, 7, 111, [1] * 3)), "line 14: element 7 .* stands for TETRA4"),
    (with_elements(numbers(7, 111, 1, 1, 7, 10**9)), "line 14: element 7 .* 1000000000 nodes"),
    (with_elements(numbers(7, 91, 1, 1, 7, 3), numbers(1, 2, 3, 4)), "line 14: .* declares 3"),
    (with_elements(numbers(7, 91, 1, 1, 7, 3), numbers(1, 2)), "line 14: .* ends inside this"),
    (with_elements(numbers(7, 91, 1, 7, 3)), "line 14: .* starts with 6 numbers, not 5"),
    (with_elements(numbers(7, 91, 1, 1, 7, 3), "1 2 x\n"), "line 15: 'x' is not a whole number"),
    (dataset(2411, numbers(1, 1, 1, 11) + "1. 2.\n"), "line 4: .* has 2 numbers, not 3"),
    (dataset(2411, numbers(1, 1, 1, 11) + "1. 2,5 0.\n"), "line 4: '2,5' is not a number"),
    (dataset(2411, numbers(1, 1, 1, 11) + "1. NaN 0.\n"), "line 3: node 1 .* not finite"),
    (grouped(1, 7, 9), "line 21: the group A holds node 9, which is not defined"),
    (grouped(1, 8, 9), "line 21: the group A holds cell 9, which is not defined"),
    (grouped(1, 7, 1, 7, 2), "line 21: the members of group A do not end after the 1 that"),
    (grouped(4, *[7, 1] * 5), "line 22: a group of dataset 752 cannot start with"),
    (grouped(10**9, 7, 1), "line 20: 1000000000 members .* the file is too small"),
    (grouped(-1), "line 20: the count of members of group A is negative"),
    (NODES + "    -1\nNODES\n", "line 13: a dataset starts with 'NODES' instead of its number"),
    (dataset(18, numbers(1, 0, 0, 8, 1) + "CS\n") + NODES, "line 3: .* not followed by its axes"),
    (TETRA, "the file defines no nodes"),
]


@pytest.mark.parametrize(("text", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_faults(read, text, message):
    read.refuses(text, message)


def test_a_file_cut_inside_a_dataset_is_refused(read):
    parts = NODES, TETRA, dataset(2467, group(2467, 1, "Name", [1, 2, 3])), dataset(55, "1 2\n")
    for at, part in enumerate(parts):
        for end in range(14, len(part) - 1, 7):
            read.refuses("".join(parts[:at]) + part[:end], r"line \d+: .*(stops short|too small)")


@pytest.mark.mpi
@pytest.mark.parametrize("partitioner", ["sans", "ptscotch"])
def test_on_all_ranks(shared_tmp, on_root, partitioner):
    read = Opener(shared_tmp, on_root)
    for model in (MODEL, box(9, 9, 9, "TETRA4")):
        mesh = read(universal(model, first=50, step=7), partitioner=partitioner)
        assert_same(model_of(mesh), model)
    read.refuses(*FAULTS[0])
    read.refuses(*FAULTS[3])
