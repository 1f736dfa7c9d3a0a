"""MSH files as other programs and people write them, whole or faulty."""

import gzip
import struct

import numpy as np
import pytest

import parmesh
from support.models import assert_same, box, model_of
from support.running import ROOT

pytestmark = pytest.mark.filterwarnings("error::parmesh.MeshAlarm")

SAMPLES = ROOT / "tests" / "samples"
TEXTS = ["msh1", "msh22", "msh40", "msh41"]
CELLS = {
    "POI1": 1, "SEG3": 2, "TRIA6": 4, "QUAD8": 2,
    "TETRA10": 28, "PENTA15": 4, "PYRAM13": 2, "HEXA20": 2,
}  # fmt: skip
SQUARE = "$Nodes\n4\n10 0 0 0\n30 1 0 0\n20 1 1 0\n7 0 1 0\n$EndNodes\n"
MSH41 = """$MeshFormat
4.1 0 8
$EndMeshFormat
$Entities
0 0 1 0
1 0 0 0 1 1 0 0 0
$EndEntities
$Nodes
1 3 1 3
2 1 0 3
1
2
3
0 0 0
1 0 0
0 1 0
$EndNodes
$Elements
1 1 1 1
2 1 2 1
1 1 2 3
$EndElements
"""


def section(name, rows):
    return "\n".join([f"${name}", str(len(rows)), *rows, f"$End{name}\n"])


def msh2(*elements, names=()):
    named = section("PhysicalNames", names) if names else ""
    return f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{SQUARE}{section('Elements', elements)}{named}"


def sample(name):
    return SAMPLES / f"mixed_{name}.msh"


def groups(mesh):
    return {name: members.tolist() for name, members in mesh.cells.groups.items()}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "a.msh").write_bytes(content.encode() if isinstance(content, str) else content)
        return parmesh.read(tmp_path / "a.msh", **options)

    return read


def test_sparse_numbers_and_file_order(read):
    mesh = read(msh2("90 2 0 10 30 20", "4 1 0 7 10", "8 2 0 10 20 7"))
    assert mesh.nodes.numbers.tolist() == [10, 30, 20, 7]
    assert mesh.cells.numbers.tolist() == [4, 90, 8]
    assert model_of(mesh).cells() == [("SEG2", (3, 0)), ("TRIA3", (0, 1, 2)), ("TRIA3", (0, 2, 3))]


def test_groups_are_keyed_by_dimension_and_number(read):
    names = ['1 1 "left edge"', '2 1 "Plate"', '0 1 "both"', '2 5 "both"', '3 1 "empty"']
    rows = "1 15 2 1 1 7", "2 1 2 1 1 7 10", "3 2 2 1 1 10 30 20", "4 2 2 -5 2 10 20 7"
    found = groups(read(msh2(*rows, names=names)))
    assert found == {"left edge": [1], "Plate": [2], "both": [0, 3], "empty": []}


def test_unnamed_groups(read):
    text = msh2("1 2 2 3 1 10 30 20", "2 2 2 4 2 10 20 7", names=['2 3 "A"'])
    with pytest.warns(parmesh.MeshAlarm, match=r"\(surface 4\).*unnamed_groups"):
        assert groups(read(text)) == {"A": [0]}
    assert groups(read(text, unnamed_groups=True)) == {"A": [0], "GM4": [1]}


@pytest.mark.parametrize(
    ("tags", "order"),
    [
        (("1 9", "2 9", "1 9", "2 9"), (0, 1, 2, 3)),
        (("1 9", "2 9", "1 9", "2 9"), (0, 2, 1, 3)),
        (("1 0", "2 0", "1 0", "2 0"), (0, 2, 1, 3)),
        (("1 1", "2 2", "1 1", "2 2"), (0, 2, 3, 1)),
    ],
)
@pytest.mark.parametrize("numbers", [(1, 2, 3, 4), (1, 1, 3, 3)])
def test_an_element_listed_for_each_group_is_one_cell(read, tags, order, numbers):
    nodes = "10 30 20", "10 30 20", "10 20 7", "10 20 7"
    rows = [f"{numbers[at]} 2 2 {tags[at]} {nodes[at]}" for at in order]
    mesh = read(msh2(*rows), unnamed_groups=True)
    assert mesh.cells.numbers.tolist() == [1, 3]
    assert groups(mesh) == {"GM1": [0, 1], "GM2": [0, 1]}


@pytest.mark.parametrize("tags", [["1 9", "1 9"], ["1 8", "2 9"], ["1 9", "2 9", "1 9", "2 9"]])
def test_a_true_duplicate_stays_one(read, tags):
    rows = [f"{at + 1} 3 2 {pair} 10 30 20 7" for at, pair in enumerate(tags)]
    with pytest.warns(parmesh.MeshAlarm, match="duplicate"):
        mesh = read(msh2(*rows), unnamed_groups=True)
    assert (mesh.cells.total, mesh.checks.duplicate_cells) == (2, 1)


def test_any_count_of_tags_and_rows_over_several_lines(read):
    rows = "1 2 1 4 10 30 20", "2 2 5 4 1 2 1 -2\n10 20\n7", "3 1 0 7 10"
    mesh = read("a remark\n$Comments\n$Nodes\n$EndComments\n" + msh2(*rows), unnamed_groups=True)
    assert mesh.cells.blocks["TRIA3"].tolist() == [[0, 1, 2], [0, 2, 3]]
    assert groups(mesh) == {"GM4": [1, 2]}


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("form", ["2.2 1 8", "2.2 1 4", "4.1 1 8", "4.1 1 4"])
def test_binary_in_either_byte_order_and_width(read, order, form):
    points, narrow = [(0, 0, 0), (1.5, 0, 0), (0, 2.5, 0)], form.endswith("4")

    def pack(layout, *values):
        return struct.pack(order + layout.replace("s", "I" if narrow else "Q"), *values)

    if form < "4":
        layout = "i3f" if narrow else "i3d"
        nodes = b"3\n" + b"".join(pack(layout, 5 + at, *each) for at, each in enumerate(points))
        elements = b"2\n" + pack("11i", 2, 1, 0, 9, 5, 6, 7, 15, 1, 0, 8) + pack("i", 6)
    else:
        nodes = pack("ssssiiissss9d", 1, 3, 5, 7, 2, 1, 0, 3, 5, 6, 7, *np.ravel(points))
        elements = pack("ssssiiisssss", 2, 2, 8, 9, 2, 1, 2, 1, 9, 5, 6, 7)
        elements += pack("iiisss", 0, 1, 15, 1, 8, 6)
    mesh = read(
        b"$MeshFormat\n%b\n%b\n$EndMeshFormat\n$Nodes\n%b\n$EndNodes\n$Elements\n%b\n$EndElements"
        % (form.encode(), pack("i", 1), nodes, elements)
    )
    np.testing.assert_array_equal(mesh.nodes.coords, points)
    assert model_of(mesh).cells() == [("POI1", (1,)), ("TRIA3", (0, 1, 2))]
    assert mesh.cells.numbers.tolist() == [8, 9]


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", ["2.2", "4.0", "4.1"])
def test_files_from_meshio(tmp_path, version, binary):
    import meshio

    model = box(2, 3, 2, "TETRA4")
    model.node_groups = model.cell_groups = {}
    del model.blocks["TRIA3"]
    theirs = meshio.Mesh(model.coords, [("tetra", model.blocks["TETRA4"])])
    meshio.gmsh.write(tmp_path / "a.msh", theirs, version, binary)
    assert_same(model_of(parmesh.read(tmp_path / "a.msh")), model)


@pytest.mark.parametrize("name", TEXTS)
def test_files_as_people_save_them(read, name):
    text = sample(name).read_text().replace("Left", "Côté")
    clean = read(text)
    assert clean.cells.totals == CELLS
    assert name == "msh1" or len(clean.cells.groups["Côté"]) == 2
    for content in (
        text.replace("\n", "\r\n"),
        text.replace("\n", " \n\n").replace(" ", " \t"),
        text.rstrip(),
        *(text.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "latin-1")),
        gzip.compress(text.encode()),
    ):
        assert_same(model_of(read(content)), model_of(clean))


@pytest.mark.parametrize("name", ["msh22_binary", "msh41_binary"])
def test_gzipped_binary(read, name):
    found = read(gzip.compress(sample(name).read_bytes()))
    assert found.cells.totals == CELLS
    assert_same(model_of(found), model_of(parmesh.read(sample(name))))


@pytest.mark.parametrize("name", [*TEXTS, "msh22_binary", "msh41_binary"])
def test_a_file_that_stops_short_is_refused(read, name):
    whole = sample(name).read_bytes()
    for size in range(13, len(whole) - 1, len(whole) // 60):
        with pytest.raises(parmesh.InputError, match=r"a\.msh: (line|byte) \d+: "):
            read(whole[:size])


QUAD = msh2("1 3 0 10 30 20 7")


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (QUAD, "20 7\n", "20 8\n", "line 13: QUAD4 cell 1 uses node 8, which is not defined"),
        (QUAD, "7 0 1", "30 0 1", "line 9: node 30 is defined twice, first at line 7"),
        (QUAD, "1 3 0", "1 999 0", "line 13: unknown element type 999"),
        (QUAD, "1 3 0", "1 3 -1", "line 13: an element cannot have -1 tags"),
        (QUAD, " 20 7\n", " 20\n", "line 13: the line has too few numbers"),
        (QUAD, "30 1 0 0", "30 1 0", "line 7: the line has 3 numbers"),
        (QUAD, "30 1 0 0", "30 1,5 0 0", "line 7: '1,5' is not a number"),
        (QUAD, "30 1 0 0", "30 nan 0 0", "line 7: node 30 has a coordinate that is not finite"),
        (QUAD, "\n4\n", "\n3\n", r"line 9: \$Nodes holds more than it declares"),
        (QUAD, "\n4\n", "\n5\n", r"line 10: \$Nodes holds less than it declares"),
        (QUAD, "\n4\n", "\n4000000000000\n", "line 5: 4000000000000 nodes are declared"),
        (QUAD, "$EndNodes\n", "", r"line 10: \$Nodes should end here"),
        (QUAD, "2.2", "5.0", "line 2: MSH version 5.0 is not supported"),
        (QUAD, "2.2 0", "2.2 1", "marked binary, but the integer 1 does not follow"),
        (MSH41, "1 3 1 3", "1 4 1 4", "line 16: 4 nodes are declared, but the blocks hold 3"),
        (MSH41, "1 3 1 3", "1 3000000000000 1 3", "line 9: 3000000000000 nodes are declared"),
        (MSH41, "2 1 2 1", "2 1 2 2", "line 20: a block declares 2 elements, but 1 are left"),
        (MSH41, "2 1 2 1", "2 1 34 1", "line 20: element type 34, a polygon"),
        (MSH41, "1 1 2 3", "1 1 2 4", "line 21: TRIA3 cell 1 uses node 4, which is not defined"),
    ],
    ids=lambda value: "" if value.startswith("$MeshFormat") else value,
)
def test_faults_name_their_line_and_cause(read, text, old, new, message):
    assert text.count(old) == 1
    with pytest.raises(parmesh.InputError, match=rf"a\.msh: .*{message}"):
        read(text.replace(old, new))


def test_elements_on_an_unknown_entity(read):
    with pytest.warns(parmesh.MeshAlarm, match=r"lacks their entity \(6 of dimension 2\)"):
        assert read(MSH41.replace("2 1 2 1", "2 6 2 1")).cells.total == 1


@pytest.mark.mpi
@pytest.mark.parametrize("name", [*TEXTS, "msh22_binary", "msh41_binary"])
def test_any_rank_count_reads_the_same(name):
    from mpi4py import MPI

    alone = parmesh.read(sample(name), comm=MPI.COMM_SELF)
    assert_same(model_of(parmesh.read(sample(name), partitioner="ptscotch")), model_of(alone))


@pytest.mark.mpi
def test_a_fault_is_raised_on_every_rank(shared_tmp, on_root):
    on_root((shared_tmp / "a.msh").write_text, QUAD.replace("1 3 0", "1 999 0"))
    with pytest.raises(parmesh.InputError, match="line 13: unknown element type 999"):
        parmesh.read(shared_tmp / "a.msh")


def test_numbers_of_groups_may_be_zero_or_negative(read):
    elements = "1 1 2 0 1 10 30", "2 1 2 1 2 30 20", "3 1 2 -1 3 20 7", "4 1 2 -2 4 7 10"
    names = '1 0 "ZERO"', '1 1 "PLUS"', '1 -1 "MINUS"', '1 2 "TWO"'
    mesh = read(msh2(*elements, names=names))
    assert groups(mesh) == {"ZERO": [0], "PLUS": [1], "MINUS": [2], "TWO": [3]}


@pytest.mark.parametrize("number", [0, -4])
def test_a_named_number_below_one_in_msh4(read, number):
    text = MSH41.replace("1 1 0 0 0\n", f"1 1 0 1 {number} 0\n")
    mesh = read(
        text.replace("$Entities", section("PhysicalNames", [f'2 {number} "A"']) + "$Entities")
    )
    assert groups(mesh) == {"A": [0]} and mesh.cells.blocks["TRIA3"].tolist() == [[0, 1, 2]]


def test_node_sets(read):
    sets = section("NSets", ["x0\n2\n10\n7", "none\n0", "top 2 20 7"])
    nodes = read(msh2("1 3 0 10 30 20 7") + sets).nodes
    found = {name: nodes.numbers[members].tolist() for name, members in nodes.groups.items()}
    assert found == {"x0": [10, 7], "none": [], "top": [20, 7]}


def test_sections_that_hold_something_are_noted(read):
    more = section("Periodic", []) + "$Comments\n\n$EndComments\n$NSets\n$EndNSets\n"
    assert read(MSH41 + more)._header.not_carried == []
    more = section("Periodic", ["1 2 4\n0"]) + section("Unheard", ["of"]) * 2
    assert read(MSH41 + more)._header.not_carried == [
        "the section $Periodic",
        "the section $Unheard",
    ]


@pytest.mark.parametrize("text", ['View "T" {\nSP(0,0,0){1};\n};\n', "costs 3 $\n"])
def test_text_outside_the_sections_is_noted(read, text):
    assert read(MSH41 + "\n \n\x1a")._header.not_carried == []
    for content in MSH41 + text, MSH41.replace("$Nodes", text + "$Nodes"):
        assert read(content)._header.not_carried == ["the text outside the sections"]


@pytest.mark.mpi
def test_a_mesh_that_is_written_again_is_one_mesh(shared_tmp, on_root):
    elements = "1 2 2 1 1 10 30 20", "2 2 2 2 1 10 30 20", "3 2 2 1 1 10 20 7"
    text, path = msh2(*elements, names=['2 1 "A"', '2 2 "B"']), shared_tmp / "a.msh"
    on_root(path.write_text, text * 2 + text.replace("10 0 0 0", "10 -0.0 0 0"))
    mesh = parmesh.read(path)
    assert (mesh.nodes.numbers.tolist(), mesh.cells.numbers.tolist()) == ([10, 30, 20, 7], [1, 3])
    assert groups(mesh) == {"A": [0, 1], "B": [0]}
    for old, new, what in [("7 0 1 0", "7 0 2 0", "node 7"), ("10 20 7", "30 20 7", "cell 3")]:
        on_root(path.write_text, text + text.replace(old, new))
        with pytest.raises(parmesh.InputError, match=f"{what} is defined twice"):
            parmesh.read(path)
