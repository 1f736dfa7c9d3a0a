"""Views in MSH files, as Gmsh writes and reads them. Values are functions of the coordinates."""

import gzip
import tracemalloc
import warnings

import numpy as np
import pytest

import parmesh
from parmesh.formats.text import stream
from support.gmsh_models import mesh_mixed, needs_gmsh, session
from support.running import ROOT

SAMPLE = ROOT / "tests/samples/views_msh22.msh"
TIMES = (0.5, 2.0)
SQUARE = """\
$MeshFormat
2.2 0 8
$EndMeshFormat
$Nodes
4
10 0 0 0
20 1 0 0
30 1 1 0
40 0 1 0
$EndNodes
$Elements
2
5 2 2 0 1 10 20 30
6 2 2 0 1 10 30 40
$EndElements
"""


def exact(xyz, time, width):
    """(..., width) values that differ at all nodes."""
    return time * (xyz @ [1, 10, 100])[..., None] + np.arange(width) / 7


def view(section, name, rows, step=0, time=0, width=1, partition=None, scheme=None):
    strings = [f'"{name}"', *[scheme] * (scheme is not None)]
    integers = [step, width, len(rows), *[partition] * (partition is not None)]
    lines = [f"${section}", len(strings), *strings, 1, time, len(integers), *integers, *rows]
    return "".join(f"{line}\n" for line in [*lines, f"$End{section}"])


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (path := tmp_path / "views.msh").write_text(text)
        return parmesh.read_result(path, parmesh.read(path, check=False), **options)

    return load


def save_views(path, version, binary, order=2, minus=False):
    """Have Gmsh save a view of each kind. Its groups overlap, so MSH 2 repeats elements."""
    with session() as gmsh:
        mesh_mixed(order)
        if minus:
            gmsh.model.addPhysicalGroup(2, [-gmsh.model.getEntities(2)[-1][1]], 9, "TURNED")
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        # The views are made on the mesh as saved, with the numbers that it has there.
        gmsh.write(str(path))
        gmsh.clear()
        gmsh.open(str(path))
        gmsh.option.setNumber("PostProcessing.SaveMesh", 0)
        mesh = gmsh.model.mesh
        nodes, xyz, _ = mesh.getNodes()
        place = dict(zip(nodes, xyz.reshape(-1, 3), strict=True))
        cells = np.concatenate(mesh.getElements()[1])
        points = [np.array([place[node] for node in mesh.getElement(t)[1]]) for t in cells]
        for kind, width, tags, places in (
            ("NodeData", 3, nodes, xyz.reshape(-1, 3)),
            ("ElementData", 9, cells, [each.mean(axis=0) for each in points]),
            ("ElementNodeData", 1, cells, points),
        ):
            tag = gmsh.view.add(kind.lower())
            for step, time in enumerate(TIMES):
                rows = [exact(each, time, width).ravel() for each in places]
                gmsh.view.addModelData(tag, step, "", kind, tags, rows, time, width)
            gmsh.view.write(tag, str(path), append=True)


def assert_exact(field, time):
    mesh, width = field.mesh, len(field.components)
    assert field.defined.all()
    if field.location == "nodes":
        np.testing.assert_allclose(field.values, exact(mesh.nodes.coords, time, width), atol=1e-9)
    for kind, rows in mesh.cells.slices.items() if field.location != "nodes" else ():
        points = mesh.nodes.coords[mesh.cells.blocks[kind]]
        if field.location == "cells":
            found, points = field.values[rows], points.mean(axis=1)
        else:
            found = field.values[kind]
        np.testing.assert_allclose(found, exact(points, time, width), atol=1e-9, err_msg=kind)


def assert_views(path, mesh):
    result = parmesh.read_result(path, mesh)
    assert {name: (i.location, len(i.components)) for name, i in result.fields.items()} == {
        "nodedata": ("nodes", 3),
        "elementdata": ("cells", 9),
        "elementnodedata": ("cell_nodes", 1),
    }
    for name, info in result.fields.items():
        assert tuple(step.time for step in info.steps) == TIMES
        for step in reversed(info.steps):
            assert_exact(result.field(name, step.order), step.time)


@needs_gmsh
@pytest.mark.mpi
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
def test_views_saved_by_gmsh(shared_tmp, on_root, version, binary):
    on_root(save_views, path := shared_tmp / "views.msh", version, binary, minus=True)
    assert_views(path, parmesh.read(path, partitioner="ptscotch"))


@pytest.mark.mpi
@pytest.mark.filterwarnings("error")
def test_convert_and_split_carry_views(shared_tmp):
    parmesh.convert(SAMPLE, shared_tmp / "out.med")
    parmesh.split(SAMPLE, shared_tmp / "parts", parts=2)
    mesh = parmesh.read(shared_tmp / "out.med")
    for path in (shared_tmp / "out.med", shared_tmp / "parts", SAMPLE):
        assert_views(path, mesh)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.replace(b"\n", b"\r\n"),
        lambda data: data.replace(b"\n", b"\r\r\n"),
        lambda data: data.replace(b"\n", b"\n\n"),
        lambda data: b"\xef\xbb\xbf" + data,
        lambda data: data.decode().encode("utf-16"),
        gzip.compress,
    ],
)
def test_steps_are_found_again_in_any_encoding(tmp_path, monkeypatch, change):
    (path := tmp_path / "views.msh").write_bytes(change(SAMPLE.read_bytes()))
    mesh = parmesh.read(path)
    monkeypatch.setattr(stream, "BLOCK_BYTES", 301)
    assert_views(path, mesh)


def test_rows_of_several_lengths_over_many_blocks(tmp_path):
    count = 12_000
    nodes = [f"{n + 1} {n // 2} {n % 2} 0" for n in range(2 * count + 2)]
    corners = [2 * n + np.array([1, 3, 4, 2][: 3 + (n % 3 > 0)]) for n in range(count)]
    cells = [f"{n + 1} {len(c) - 1} 0 {' '.join(map(str, c))}" for n, c in enumerate(corners)]
    # The values are whole numbers, which could pass for counts of nodes.
    rows = [f"{n + 1} {len(c)} {' '.join(map(str, c % 5))}" for n, c in enumerate(corners)]
    text = ["$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes", len(nodes), *nodes, "$EndNodes"]
    text += ["$Elements", count, *cells, "$EndElements", view("ElementNodeData", "v", rows * 2)]
    (path := tmp_path / "strip.msh").write_text("\n".join(map(str, text)))
    field = parmesh.read_result(path, mesh := parmesh.read(path, check=False)).field("v")
    for kind in ("TRIA3", "QUAD4"):
        assert (field.values[kind][..., 0] == (mesh.cells.blocks[kind] + 1) % 5).all()


def test_partitions_complete_a_step_and_a_repeated_step_starts_a_field(load):
    result = load(
        SQUARE
        + view("NodeData", "T", ["10 1", "20 2"], partition=1)
        + view("NodeData", "T", ["20 2", "30 3"], partition=2, scheme="")
        + view("NodeData", "T", ["40 9"], partition=2)
        + view("ElementData", "T", ["6 5"], time=1)
        + view("ElementData", "T", ["6 7"], time=2)
        + view("ElementData", "empty", [])
    )
    assert list(result.fields) == ["T", "T_2", "T_3"]
    np.testing.assert_array_equal(result.field("T").values[:, 0], [1, 2, 3, np.nan])
    assert result.field("T_2").defined[:, 0].tolist() == [False, False, False, True]
    assert [(step.order, step.time) for step in result.fields["T_3"].steps] == [(1, 1), (2, 2)]


def test_the_values_of_steps_may_be_frequencies(load):
    result = load(SQUARE + view("NodeData", "U", ["10 1"], 3, 50), variable="mode")
    assert result.fields["U"].step(3).variables == {"frequency": 50, "mode": 3}


@pytest.mark.parametrize(
    ("section", "rows", "alarm", "first"),
    [
        ("NodeData", ["10 1", "11 2"], "line 26: field v has values for node 11", 1),
        ("ElementData", ["5 1", "5 2"], "line 25: field v gives a cell different values", 2),
        ("ElementNodeData", ["5 6 4 0 0 1 1 1"], "line 25: .* only the values at the nodes", 4),
    ],
)
def test_values_that_are_left_out_get_one_alarm(load, tmp_path, section, rows, alarm, first):
    result = load(SQUARE + view(section, "v", rows) + view(section, "v", rows, 1))
    with pytest.warns(parmesh.MeshAlarm, match=alarm) as caught:
        values = [result.field("v", order).values for order in (0, 1)][1]
    assert len(caught) == 1
    assert (values["TRIA3"] if isinstance(values, dict) else values).flat[0] == first
    with pytest.warns(parmesh.MeshAlarm, match=alarm):
        parmesh.convert(tmp_path / "views.msh", tmp_path / "out.med")


def test_coefficients_of_monomials_are_not_taken_for_values(load):
    scheme = '$InterpolationScheme\n"P"\n1\n3\n2\n3 3\n1 0 0\n0 1 0\n0 0 1\n3 2\n0 0\n1 0\n0 1\n'
    text = SQUARE + scheme + "$EndInterpolationScheme\n"
    with pytest.warns(parmesh.MeshAlarm, match="field v holds coefficients of the scheme 'P'"):
        result = load(text + view("ElementNodeData", "v", ["5 3 1 2 3"], scheme='"P"'))
    assert (result.fields, list(result.skipped)) == ({}, ["v"])


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (view("NodeData", "v", ["10 1", "20 x"]), "line 26: 'x' is not a number"),
        (view("NodeData", "v", ["10 1", "20", "30 1"]), "line 26: the line has 1 numbers"),
        (view("NodeData", "v", ["10 1\n20 1"]), r"line 26: \$NodeData holds more than it declares"),
        (view("NodeData", "v", ["10 1"], width=0), "line 24: .* 1 rows of 0 components"),
        (view("NodeData", "v", ["10 1"], time="soon"), "line 20: .* 'soon' in place of"),
        (view("ElementNodeData", "v", ["5 2 1 1"]), "line 25: .* 2 points of element 5, a TRIA3"),
        (view("ElementNodeData", "v", ["5 -3 1 1 1"]), "line 25: element 5 cannot have -3 nodes"),
    ],
)
def test_a_fault_names_its_line_and_spares_the_mesh(shared_tmp, on_root, text, message):
    on_root((path := shared_tmp / "bad.msh").write_text, SQUARE + text)
    with pytest.raises(parmesh.InputError, match=message):
        parmesh.convert(path, shared_tmp / "out.med")
    assert not (shared_tmp / "out.med").exists()
    parmesh.convert(path, shared_tmp / "out.med", fields=False)


def test_views_without_a_mesh_go_by_the_numbers_of_the_given_one(tmp_path):
    (tmp_path / "mesh.msh").write_text(SQUARE)
    mesh, path = parmesh.read(tmp_path / "mesh.msh"), tmp_path / "views.msh"
    head = SQUARE[: SQUARE.index("$Nodes")]
    path.write_text(
        head + view("ElementData", "a", ["6 1", "5 2"]) + view("NodeData", "b", ["1 1"])
    )
    result = parmesh.read_result(path, mesh)
    assert result.field("a").values.tolist() == [[2], [1]]
    with pytest.raises(parmesh.InputError, match="node 1, which is not in the mesh"):
        result.field("b")
    with pytest.raises(parmesh.InputError, match="is not the mesh from"):
        parmesh.read_result(SAMPLE, mesh)
    path.write_text(head)
    with pytest.raises(parmesh.InputError, match="has changed or gone"):
        result.field("a")


def test_memory_does_not_grow_with_the_steps(tmp_path):
    count = 2000
    nodes = "".join(f"{n} {n} 0 0\n" for n in range(1, count + 1))
    mesh = SQUARE[: SQUARE.index("$Nodes")] + f"$Nodes\n{count}\n{nodes}$EndNodes\n"
    mesh += "$Elements\n1\n1 1 0 1 2\n$EndElements\n"
    rows, peaks = [f"{n}{' 0.25' * 9}" for n in range(1, count + 1)], []
    for steps in (1, 10, 40):
        text = mesh + "".join(view("NodeData", "v", rows, n, n, 9) for n in range(steps))
        (tmp_path / "in.msh").write_text(text)
        tracemalloc.start()
        parmesh.convert(tmp_path / "in.msh", tmp_path / "out.msh", check=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 5 * count * 9 * 8


def fields_of_each_kind(mesh):
    xyz, result = mesh.nodes.coords, parmesh.Result(mesh, "RESU")
    points = {kind: xyz[block] for kind, block in mesh.cells.blocks.items()}
    for order, time in zip((3, 8), TIMES, strict=True):
        at_points = {kind: exact(each, time, 1) for kind, each in points.items()}
        per_cell = {kind: exact(each.mean(axis=1), time, 3) for kind, each in points.items()}
        some = np.column_stack([xyz[:, 0] > 0.2, xyz[:, 0] > 1.2])
        for field in (
            parmesh.Field(mesh, "U", exact(xyz, time, 3)),
            parmesh.Field(mesh, "S", at_points, location="cell_nodes"),
            parmesh.Field(mesh, "E", per_cell, location="cells"),
            parmesh.Field(mesh, '$End "x"', exact(xyz, time, 2) * (1 + 2j), defined=some),
            parmesh.Field(mesh, "V", exact(xyz, time, 4), components=["P", "DX", "DY", "DZ"]),
        ):
            result.add(field, order, time=time, case="a b")
    return result


def check_in_gmsh(path):
    with session() as gmsh:
        gmsh.open(str(path))
        mesh, names = gmsh.model.mesh, {}
        for tag in gmsh.view.getTags():
            names[gmsh.view.option.getString(tag, "Name")] = tag
        others = {'RESU__End _x_.re', 'RESU__End _x_.im', "RESU_V", "RESU_V_P"}  # fmt: skip
        assert set(names) == {"RESU_U", "RESU_S", "RESU_E", *others}
        for name in ("RESU_U", "RESU_S", "RESU_E", "RESU_V_P"):
            for step, time in enumerate(TIMES):
                kind, tags, rows, stored_time, width = gmsh.view.getModelData(names[name], step)
                every = mesh.getElements()[1] if "Element" in kind else mesh.getNodes()[:1]
                assert (stored_time, sorted(tags)) == (time, sorted(set(np.concatenate(every))))
                for tag, row in zip(tags, rows, strict=True):
                    nodes = [tag] if kind == "NodeData" else mesh.getElement(tag)[1]
                    points = np.array([mesh.getNode(node)[0] for node in nodes])
                    points = points.mean(axis=0) if kind == "ElementData" else points
                    np.testing.assert_allclose(row, exact(points, time, width).ravel(), atol=1e-9)


@needs_gmsh
@pytest.mark.mpi
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_written_fields_in_gmsh_and_read_back(shared_tmp, on_root, version):
    source, path = ROOT / "tests/samples/mixed_msh41.msh", shared_tmp / "out.msh"
    with warnings.catch_warnings(action="ignore"):
        mesh = parmesh.read(source, partitioner="ptscotch")
        parmesh.write(path, mesh, results=(result := fields_of_each_kind(mesh)), version=version)
    on_root(check_in_gmsh, path)
    again = parmesh.read_result(path, mesh, "RESU")
    assert again.fields == result.fields
    for name in result.fields:
        for order in (3, 8):
            found, wanted = again.field(name, order), result.field(name, order)
            np.testing.assert_equal([found.values, found.defined], [wanted.values, wanted.defined])


def test_a_damaged_note_leaves_the_views(load):
    note = "$ParmeshFields\n[{]\n$EndParmeshFields\n"
    with pytest.warns(parmesh.MeshAlarm, match=r"\$ParmeshFields is damaged"):
        assert list(load(SQUARE + note + view("NodeData", "v", ["10 1"])).fields) == ["v"]


@pytest.mark.mpi
def test_values_may_name_any_listing_of_a_cell(shared_tmp, on_root):
    """Element 8 is element 5 reversed, and 7 is element 6 under a group that comes later."""
    cells = ["5 2 2 1 1 10 20 30", "8 2 2 2 1 10 30 20", "6 2 2 1 1 10 30 40"]
    cells += ["9 2 2 1 1 20 30 40", "7 2 2 2 1 10 30 40"]
    text = SQUARE[: SQUARE.index("$Elements")] + "\n".join(["$Elements\n5", *cells, ""])
    text += "$EndElements\n" + view("ElementNodeData", "v", ["8 3 1 3 2", "7 3 1 3 4"])
    on_root((path := shared_tmp / "in.msh").write_text, text)
    with warnings.catch_warnings(action="ignore"):
        mesh = parmesh.read(path)
    values = parmesh.read_result(path, mesh).field("v").values["TRIA3"][..., 0]
    assert mesh.cells.numbers.tolist() == [5, 6, 9]
    np.testing.assert_array_equal(values, [[1, 2, 3], [1, 3, 4], [np.nan] * 3])


def test_gauss_points_are_written_as_weighted_means(tmp_path):
    (tmp_path / "in.msh").write_text(SQUARE)
    mesh, corners = parmesh.read(tmp_path / "in.msh"), [[0, 0], [1, 0], [0, 1]]
    rule = parmesh.Quadrature([[0.2, 0.2], [0.6, 0.2]], [0.125, 0.375], corners)
    values = {"TRIA3": [[4.0, 8.0], [0.0, 4.0]]}
    field = parmesh.Field(mesh, "S", values, location="gauss", quadrature={"TRIA3": rule})
    with pytest.warns(parmesh.MeshAlarm, match="weighted mean"):
        parmesh.write(tmp_path / "out.msh", mesh, results=field)
    assert (tmp_path / "out.msh").read_text().endswith("\n5 7.0\n6 3.0\n$EndElementData\n")


@needs_gmsh
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_views_on_part_of_the_mesh_do_not_stop_meshio(tmp_path, version):
    meshio = pytest.importorskip("meshio")
    (tmp_path / "in.msh").write_text(
        SQUARE.replace("$Elements\n2\n", "$Elements\n3\n4 1 2 0 1 10 20\n")
    )
    mesh, path = parmesh.read(tmp_path / "in.msh"), tmp_path / "out.msh"
    fields = [
        parmesh.Field(mesh, "A", [1.0, 2, 3, 4], defined=[1, 3]),
        parmesh.Field(mesh, "B", [1.0, 2, 3], location="cells", defined=[2]),
        parmesh.Field(mesh, "C", [1.0, 2, 3, 4]),
        parmesh.Field(mesh, "D", [1.0, 2, 3], location="cells"),
    ]
    parmesh.write(path, mesh, results=fields, version=version)
    theirs = meshio.read(path, "gmsh")
    assert theirs.point_data["C"].tolist() == [1, 2, 3, 4]
    assert version == 2.2 or np.concatenate(theirs.cell_data["D"]).tolist() == [1, 2, 3]
    with session() as gmsh:
        gmsh.open(str(path))
        views = [gmsh.view.getModelData(tag, 0)[1:3] for tag in gmsh.view.getTags()]
    assert [dict(zip(tags, np.ravel(rows), strict=True)) for tags, rows in views] == [
        {20: 2, 40: 4}, {6: 3}, {10: 1, 20: 2, 30: 3, 40: 4}, {4: 1, 5: 2, 6: 3},
    ]  # fmt: skip
