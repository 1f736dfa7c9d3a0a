"""What Gmsh finds in the files of `write_post`."""

import numpy as np
import pytest

import parmesh
from parmesh.formats.views import records, spool
from parmesh.mesh.cell_types import STANDARD_TYPES
from support.models import Model, box, every_type
from support.post import TENSOR, analytic, assert_analytic, field, history, mesh_of, pieces
from support.views import opened, read_views

pytestmark = pytest.mark.filterwarnings("error::parmesh.MeshAlarm")

VERSIONS = ["1.2", "1.0"]
SHOWN = {
    "scalar": (["SIZZ"], "S_SIZZ", [2]),
    "vector_2d": (["SIYY", "SIXX"], "S_VECTEUR", [1, 0, None]),
    "vector_3d": (TENSOR[3:], "S_VECTEUR", [3, 4, 5]),
    "tensor_2d": (TENSOR[:4], "S_TENSEUR", [0, 3, None, 3, 1, None, None, None, 2]),
    "tensor_3d": (TENSOR, "S_TENSEUR", [0, 3, 4, 3, 1, 5, 4, 5, 2]),
}


@pytest.fixture(scope="module")
def zoo(tmp_path_factory):
    return mesh_of(every_type(), tmp_path_factory.mktemp("zoo"))


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    return mesh_of(box(3, 2, 2), tmp_path_factory.mktemp("cube"))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.pos"


def posted(path, data, **options):
    parmesh.write_post(path, data, **options)
    return read_views(path)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("location", ["nodes", "cell_nodes"])
@pytest.mark.parametrize("kind", SHOWN)
def test_every_type_has_the_right_value_at_every_point(zoo, path, kind, location, version):
    components, name, places = SHOWN[kind]
    stress = field(zoo, "S", TENSOR, location)
    views = posted(path, stress, kind=kind, components=components, version=version)
    assert path.read_text().startswith(f"$PostFormat\n{version} 0 8\n$EndPostFormat\n$View\n")
    assert list(views) == [name]
    assert views[name].counts == pieces(dict.fromkeys(STANDARD_TYPES, 2), version)
    assert_analytic(views[name], places)


@pytest.mark.parametrize("version", VERSIONS)
def test_gmsh_interpolates_a_linear_field_all_over_each_cell(zoo, path, version):
    slope, generator = np.array([1.0, -2.0, 3.0]), np.random.default_rng(0)
    parmesh.write_post(path, parmesh.Field(zoo, "T", zoo.nodes.coords @ slope), version=version)
    with opened(path) as gmsh:
        (tag,) = gmsh.view.getTags()
        for kind, block in zoo.cells.blocks.items():
            cell = STANDARD_TYPES[kind]
            for weights in generator.dirichlet([1] * cell.corners, 8) if cell.dimension > 1 else ():
                point = weights @ zoo.nodes.coords[block[1, : cell.corners]]
                value, _ = gmsh.view.probe(tag, *point)
                assert list(value) == pytest.approx([point @ slope], abs=1e-5), kind


@pytest.mark.parametrize("version", VERSIONS)
def test_values_may_jump_from_cell_to_cell(cube, path, version):
    def index(points):
        return np.floor(points.mean(axis=1) * [3, 2, 2]) @ [1, 10, 100]

    hexahedra = cube.cells.blocks["HEXA8"]
    own = index(cube.nodes.coords[hexahedra])
    jumping = {"HEXA8": own[:, None] + cube.nodes.coords[hexahedra, 0]}
    fields = [
        parmesh.Field(cube, "A", jumping, location="cell_nodes", components="X"),
        parmesh.Field(cube, "B", {"HEXA8": own}, location="cells", components="X"),
    ]
    views = posted(path, fields, version=version)
    for name, slope in (("A_X", 1), ("B_X", 0)):
        assert views[name].counts == pieces({"HEXA8": 12}, version)
        for kind, points in views[name].points.items():
            wanted = index(points)[:, None] + slope * points[..., 0]
            np.testing.assert_array_equal(views[name].values[kind][0, ..., 0], wanted)


def test_a_result_gives_a_vector_and_scalars_with_time_steps(zoo, path):
    views, times = posted(path, history(zoo)), [0.0, 0.5, 2.0]
    wanted = {"RESU_DEPL_VECTEUR": [0, 1, 2], "RESU_DEPL_DRX": [3]}
    wanted |= {f"RESU_SIEF_ELNO_{name}": [at] for at, name in enumerate(TENSOR)}
    assert list(views) == list(wanted)
    for name, places in wanted.items():
        assert views[name].times == times
        assert_analytic(views[name], places, times)


def test_scalar_gives_each_component_a_view(cube, path):
    views = posted(path, history(cube), fields="DEPL", kind="SCALAR")
    assert list(views) == ["RESU_DEPL_DX", "RESU_DEPL_DY", "RESU_DEPL_DZ", "RESU_DEPL_DRX"]


def test_small_windows_and_a_spool_on_disk_change_no_byte(zoo, path, monkeypatch):
    result = history(zoo)
    result.add(field(zoo, "PART", TENSOR, "cell_nodes", defined=zoo.cells.groups["EVEN"]))
    parmesh.write_post(path, result)
    whole = path.read_bytes()
    monkeypatch.setattr(records, "WINDOW_BYTES", 1)
    monkeypatch.setattr(spool, "MEMORY_BYTES", 1000)
    parmesh.write_post(path, result)
    assert path.read_bytes() == whole
    assert list(path.parent.iterdir()) == [path]


def test_a_plane_mesh_lies_at_zero_height(tmp_path, path):
    coords = np.array([[0.0, 0], [1, 0], [1, 2], [0, 2]])
    mesh = mesh_of(Model(coords, {"QUAD4": np.array([[0, 1, 2, 3]])}), tmp_path)
    view = posted(path, field(mesh, "U", ("DX", "DY")))["U_VECTEUR"]
    np.testing.assert_array_equal(view.points["QUAD4"][0], np.pad(coords, ((0, 0), (0, 1))))
    assert_analytic(view, [0, 1, None])


def test_complex_fields_need_a_part(cube, path):
    values = analytic(cube.nodes.coords, 2) @ [1, 1j]
    fields = [parmesh.Field(cube, "P", values), field(cube, "T", ["T"])]
    with pytest.raises(parmesh.OptionError, match=r"P is complex.*PARTIE"):
        parmesh.write_post(path, fields)
    assert not path.exists()
    for at, part in enumerate(("real", "imaginary")):
        views = posted(path, fields, part=part)
        assert_analytic(views["P_P"], [at])
        assert_analytic(views["T_T"], [0])


def test_only_cells_with_values_all_over_are_written(cube, path):
    x = cube.nodes.coords[:, 0]
    view = posted(path, field(cube, "T", ["T"], defined=x < 0.5))["T_T"]
    assert view.counts == {"QUAD4": 2, "HEXA8": 4}
    assert_analytic(view, [0])
    with pytest.warns(parmesh.MeshAlarm, match="values at 9 of its nodes are left out"):
        assert posted(path, field(cube, "T", ["T"], defined=(x < 0.5) | (x == 1)))["T_T"].points
    with pytest.warns(parmesh.MeshAlarm, match="T_T: left out"):
        parmesh.write_post(path, field(cube, "T", ["T"], defined=x == 0))
    assert "$View" not in path.read_text()


def test_each_component_has_its_own_cells(cube, path):
    defined = np.ones((len(cube.nodes), 4), bool)
    defined[:, 2] = False
    defined[:, 3] = cube.nodes.coords[:, 2] == 0
    views = posted(path, field(cube, "U", ("DX", "DY", "DZ", "DRX"), defined=defined))
    assert views["U_VECTEUR"].counts == {"QUAD4": 6, "HEXA8": 12}
    assert_analytic(views["U_VECTEUR"], [0, 1, None])
    assert views["U_DRX"].counts == {"QUAD4": 6}


@pytest.mark.parametrize("version", VERSIONS)
def test_a_field_on_corners_only_is_shown_on_linear_cells(zoo, path, version):
    linear, corners = {}, []
    for kind, cell in STANDARD_TYPES.items():
        name = f"{cell.shape}{cell.corners}"
        linear[name] = linear.get(name, 0) + 2
        corners += zoo.cells.blocks[kind][:, : cell.corners].ravel().tolist()
    view = posted(path, field(zoo, "PRES", ["P"], defined=corners), version=version)["PRES_P"]
    assert view.counts == pieces(linear, version)
    assert_analytic(view, [0])


def test_a_shell_needs_no_value_at_its_centre(zoo, path):
    defined = np.ones(len(zoo.nodes), bool)
    for kind in ("TRIA7", "QUAD9"):
        defined[zoo.cells.blocks[kind][:, -1]] = False
    view = posted(path, field(zoo, "U", ["DX"], defined=defined))["U_VECTEUR"]
    assert view.counts == pieces(dict.fromkeys(STANDARD_TYPES, 2))
    assert_analytic(view, [0, None, None])


def test_a_step_without_a_value_gets_nan_and_an_alarm(cube, path):
    result = parmesh.Result(cube, "R")
    for group in ("SOLID", "BASE"):
        result.add(field(cube, "E", ["X"], "cell_nodes", defined=cube.cells.groups[group]))
    with pytest.warns(parmesh.MeshAlarm, match="R_E_X: some cells have values at some steps only"):
        view = posted(path, result)["R_E_X"]
    missing = {kind: np.isnan(v).mean(axis=(1, 2, 3)).tolist() for kind, v in view.values.items()}
    assert missing == {"QUAD4": [1, 0], "HEXA8": [0, 1]}


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("von Mises", "von Mises_X"),
        ("$EndView", "_EndView_X"),
        ('é %s "x^2"', 'é %s "x_2"_X'),
        ("é" * 200, "é" * 94 + "..." + "é" * 31 + "_X"),
    ],
)
def test_names_stay_text(cube, path, name, shown):
    views = posted(path, [field(cube, name, ["X"]), field(cube, "NEXT", ["X"])])
    assert list(views) == [shown, "NEXT_X"]


def test_views_can_be_added_to_a_file(cube, path):
    for name in "AB":
        parmesh.write_post(path, field(cube, name, ["X"]), append=True)
    before = path.read_bytes()
    assert list(read_views(path)) == ["A_X", "B_X"]
    with pytest.raises(parmesh.OutputError, match=r"not in version 1\.0"):
        parmesh.write_post(path, field(cube, "C", ["X"]), append=True, version=1.0)
    with pytest.raises(parmesh.OutputError, match="cannot read a mesh that follows"):
        parmesh.write_post(path, cube, append=True)
    assert path.read_bytes() == before


@pytest.mark.parametrize("append", [False, True])
def test_a_failure_half_way_leaves_the_old_file(cube, tmp_path, path, append):
    source = tmp_path / "result.med"
    parmesh.write(source, cube, results=history(cube))
    stored = parmesh.read_result(source, cube)
    source.unlink()
    parmesh.write_post(path, field(cube, "A", ["X"]))
    before = path.read_bytes()
    with pytest.raises(parmesh.InputError, match="gone"):
        parmesh.write_post(path, [field(cube, "B", ["X"]), stored], append=append)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("version", VERSIONS)
def test_a_mesh_is_cut_like_its_views_and_keeps_its_groups(tmp_path, path, version):
    model = every_type()
    model.node_groups, model.cell_groups = {}, {"EVEN": model.cell_groups["EVEN"]}
    parmesh.write_post(path, mesh_of(model, tmp_path), version=version)
    codes = {15: "POI1", 1: "SEG2", 2: "TRIA3", 3: "QUAD4", 4: "TETRA4", 5: "HEXA8"}
    codes |= {6: "PENTA6", 7: "PYRAM5"}
    with opened(path) as gmsh:
        types, tags, _ = gmsh.model.mesh.getElements()
        counts = {codes[code]: len(each) for code, each in zip(types, tags, strict=True)}
        volumes = np.concatenate(gmsh.model.mesh.getElements(3)[1])
        assert gmsh.model.mesh.getElementQualities(volumes, "minDetJac").min() > 0
        entities = gmsh.model.getEntitiesForPhysicalName("EVEN")
        grouped = sum(len(t) for each in entities for t in gmsh.model.mesh.getElements(*each)[1])
    assert counts == pieces(dict.fromkeys(STANDARD_TYPES, 2), version)
    assert 2 * grouped == sum(counts.values())


def test_what_cannot_be_written_is_refused(cube, zoo, path):
    values = field(cube, "T", ["T"])
    refusals = [
        ([cube, values], {}, "cannot go into one file"),
        ([cube, zoo], {}, "one mesh only"),
        (cube, {"groups": "BASE"}, "written whole"),
        ([values, np.zeros(3)], {}, "ndarray cannot be written"),
        ([], {}, "nothing to write"),
        (parmesh.Result(cube), {}, "no field to write"),
        (values, {"version": 1.4}, "use one of: 1.2, 1.0"),
    ]
    for data, options, message in refusals:
        with pytest.raises(parmesh.OptionError, match=message):
            parmesh.write_post(path, data, **options)
    with pytest.raises(parmesh.OptionError, match="another format"):
        parmesh.write_post(path.with_suffix(".med"), values)
    with pytest.raises(parmesh.OutputError, match="cannot be written"):
        parmesh.write_post(path / "out.pos", values)
    assert list(path.parent.iterdir()) == []


def test_the_file_of_a_result_is_never_replaced(cube, tmp_path):
    parmesh.write(tmp_path / "result.med", cube, results=history(cube))
    source = (tmp_path / "result.med").rename(tmp_path / "fort.80")
    before = source.read_bytes()
    with pytest.raises(parmesh.OutputError, match="choose another name"):
        parmesh.write_post(source, parmesh.read_result(source, cube))
    assert source.read_bytes() == before
