"""VTKHDF files, as VTK's own reader sees them."""

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkCellTypeUtilities
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOHDF import vtkHDFReader

import parmesh
from parmesh.formats.hdf5 import sink
from parmesh.formats.vtkhdf import writer
from parmesh.formats.vtkhdf.writer import write_mesh
from parmesh.mesh.cell_types import STANDARD_TYPES
from support.med_files import write_med
from support.models import Model, box, every_type, in_global_order
from support.running import messages, run_parmesh

SIZES = {"SEG": 1, "TRIA": 1 / 2, "QUAD": 1, "TETRA": 1 / 6, "PENTA": 1 / 2, "PYRAM": 1 / 3}


class Opened:
    """A file at one time: `grid`, `times`, and the arrays of `points` and `cells` by name."""

    def __init__(self, path, time=None):
        reader, faults = vtkHDFReader(), []
        for event in ("ErrorEvent", "WarningEvent"):
            reader.AddObserver(event, lambda _, event: faults.append(event))
        reader.SetFileName(str(path))
        reader.UpdateInformation()
        self.times = reader.GetOutputInformation(0).Get(
            vtkStreamingDemandDrivenPipeline.TIME_STEPS()
        )
        reader.Update() if time is None else reader.UpdateTimeStep(time)
        assert not faults
        self.grid = grid = reader.GetOutput()
        self.coords = vtk_to_numpy(grid.GetPoints().GetData())
        self.points, self.cells = (
            {
                data.GetArrayName(at): vtk_to_numpy(data.GetArray(at))
                for at in range(data.GetNumberOfArrays())
            }
            for data in (grid.GetPointData(), grid.GetCellData())
        )


@pytest.fixture
def load(shared_tmp, on_root):
    def read(model, **options):
        path = on_root(write_med, shared_tmp / "in.med", model)
        return parmesh.read(path, **{"partitioner": "ptscotch", "check": False, **options})

    return read


@pytest.fixture
def out(shared_tmp):
    return str(shared_tmp / "out.vtkhdf")


def result_of(*fields, name="RESU"):
    result = parmesh.Result(fields[0].mesh, name)
    for field in fields:
        result.add(field)
    return result


@pytest.mark.mpi
@pytest.mark.parametrize("partitioner", ["sans", "ptscotch"])
def test_every_type_has_its_nodes_where_vtk_expects_them(partitioner, load, out):
    model = every_type()
    mesh = load(model, partitioner=partitioner)
    assert write_mesh(mesh, out) == []
    file = Opened(out)
    np.testing.assert_array_equal(file.coords, model.coords)
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(file.grid)
    sizes.Update()
    assert file.grid.GetNumberOfCells() == 40
    for at, (kind, nodes) in enumerate(model.cells()):
        ours, cell = STANDARD_TYPES[kind], file.grid.GetCell(at)
        ids = [cell.GetPointId(i) for i in range(cell.GetNumberOfPoints())]
        assert sorted(ids) == sorted(nodes)
        assert cell.GetCellDimension() == ours.dimension
        # These two are Lagrange prisms, which turn the same way in every version of VTK.
        assert (cell.GetCellType() == 73) == (kind in ("PENTA6", "PENTA18"))
        linear = ours.nodes == ours.corners and kind != "PENTA6"
        assert vtkCellTypeUtilities.IsLinear(cell.GetCellType()) == linear
        if not ours.dimension:
            continue
        # The cells are straight, so VTK's shape functions must give what the linear cell's give.
        linear = file.grid.GetCell(2 * list(STANDARD_TYPES).index(f"{ours.shape}{ours.corners}"))
        linear, cell = linear.NewInstance(), file.grid.GetCell(at)
        for place in ([0.21, 0.33, 0.17], [0.4, 0.15, 0.72]) if ours.shape != "PYRAM" else ():
            weights, corner_weights = np.zeros(ours.nodes), np.zeros(ours.corners)
            cell.InterpolateFunctions(place, weights)
            # The parameter of VTK's cubic line runs from -1 to 1.
            linear.InterpolateFunctions(
                [(place[0] + 1) / 2, 0, 0] if kind == "SEG4" else place, corner_weights
            )
            np.testing.assert_allclose(
                weights @ model.coords[ids], corner_weights @ model.coords[ids[: ours.corners]]
            )
        measure = ("Length", "Area", "Volume")[ours.dimension - 1]
        found = sizes.GetOutput().GetCellData().GetArray(measure).GetValue(at)
        scale = (1, 1.5)[at % 2] ** ours.dimension
        assert found == pytest.approx(SIZES.get(ours.shape, 1) * scale), kind

    for arrays, entities, groups in (
        (file.points, mesh.nodes, model.node_groups),
        (file.cells, mesh.cells, model.cell_groups),
    ):
        owners = in_global_order(mesh, entities, np.full(len(entities), mesh.comm.rank))
        np.testing.assert_array_equal(arrays["rank"], owners)
        for name, members in groups.items():
            np.testing.assert_array_equal(np.flatnonzero(arrays[f"group_{name}"]), members)


@pytest.mark.mpi
@pytest.mark.parametrize("layers", [0, 1])
def test_fields_have_their_values_at_every_place(layers, load, out, monkeypatch):
    monkeypatch.setattr(sink, "PIECE_BYTES", 1000)
    model = box(4, 3, 3)
    mesh = load(model, ghost_layers=layers)
    at, cells = mesh.nodes.coords, mesh.cells
    ids = cells.global_ids
    result = result_of(
        parmesh.Field(mesh, "DEPL", at, components=["DY", "DRZ", "DX"]),
        parmesh.Field(mesh, "TEMP", at[:, 0], defined=at[:, 2] > 0),
        parmesh.Field(mesh, "PRES", ids * (1 + 2j), location="cells", defined=ids % 2 == 0),
        parmesh.Field(
            mesh,
            "SIGM",
            {"HEXA8": at[cells.blocks["HEXA8"], :2] + ids[cells.slices["HEXA8"], None, None]},
            location="cell_nodes",
            components=["XX", "YY"],
        ),
    )
    (alarm,) = write_mesh(mesh, out, [result])
    assert "RESU_SIGM is averaged at the nodes" in alarm
    file, (x, y, z) = Opened(out), model.coords.T
    assert file.times is None
    np.testing.assert_array_equal(file.points["RESU_DEPL"], np.column_stack([z, x, 0 * x]))
    np.testing.assert_array_equal(file.points["RESU_DEPL_DRZ"], y)
    np.testing.assert_array_equal(file.points["RESU_TEMP"], np.where(z > 0, x, np.nan))
    even = np.where(np.arange(48) % 2, np.nan, np.arange(48))
    np.testing.assert_array_equal(file.cells["RESU_PRES_real"], even)
    np.testing.assert_array_equal(file.cells["RESU_PRES_imag"], 2 * even)
    around = [12 + np.nonzero(model.blocks["HEXA8"] == node)[0].mean() for node in range(len(x))]
    np.testing.assert_allclose(file.points["RESU_SIGM_XX"], x + around)
    np.testing.assert_allclose(file.points["RESU_SIGM_YY"], y + around)


@pytest.mark.mpi
def test_steps_are_time_steps(load, out):
    model = box(2, 2, 2)
    mesh = load(model)
    result, at = parmesh.Result(mesh), mesh.nodes.coords
    for time in (0.5, 2.0, 1.0):
        result.add(parmesh.Field(mesh, "DEPL", time * at), time=time)
    result.add(parmesh.Field(mesh, "E", mesh.cells.global_ids, location="cells"), time=1.0)
    write_mesh(mesh, out, [result, result_of(parmesh.Field(mesh, "X", at[:, 0]), name="")])
    for time in (0.5, 1.0, 2.0):
        file = Opened(out, time)
        assert file.times == (0.5, 1.0, 2.0)
        np.testing.assert_array_equal(file.points["RESU_DEPL"], time * model.coords)
        np.testing.assert_array_equal(file.points["X"], model.coords[:, 0])
        np.testing.assert_array_equal(file.cells["RESU_E"], np.arange(12) if time == 1 else np.nan)
        assert file.cells["group_BASE"].tolist() == [1] * 4 + [0] * 8


@pytest.mark.parametrize(
    ("steps", "times"),
    [
        ([{"frequency": 7.5, "mode": 1}, {"frequency": 9.0, "mode": 2}], (7.5, 9)),
        ([{"frequency": 7.5, "mode": 3}, {"frequency": 7.5, "mode": 4}], (3, 4)),
        ([{"order": 5, "time": 1.0}, {"order": 8, "time": 1.0}], (5, 8)),
        ([{"case": "WIND"}, {"case": "SNOW"}], (1, 2)),
    ],
)
def test_what_stands_for_time_tells_the_steps_apart(steps, times, load, out):
    mesh = load(box(1, 1, 1))
    result = parmesh.Result(mesh, "")
    for value, step in enumerate(steps):
        result.add(parmesh.Field(mesh, "U", np.full(8, value)), **step)
    write_mesh(mesh, out, [result])
    assert Opened(out).times == times
    assert [Opened(out, time).points["U"][0] for time in times] == [0, 1]


@pytest.mark.mpi
@pytest.mark.parametrize("dimension", [1, 2])
def test_one_cell_in_fewer_dimensions(dimension, load, out):
    mesh = load(Model(np.outer([1.0, 2], np.ones(dimension)), {"SEG2": np.array([[1, 0]])}))
    write_mesh(mesh, out, [result_of(parmesh.Field(mesh, "U", mesh.nodes.coords[:, 0]))])
    file = Opened(out)
    assert file.coords.tolist() == [[1, dimension - 1, 0], [2, 2 * (dimension - 1), 0]]
    assert file.points["RESU_U"].tolist() == [1, 2]
    assert file.grid.GetCell(0).GetPointId(0) == 1


def test_names_stay_names(load, out):
    model = box(1, 1, 1)
    model.node_groups = {"a/b": [0], "a.b": [1], "côté": [2]}
    mesh = load(model)
    alarms = write_mesh(mesh, out, [result_of(parmesh.Field(mesh, "rank", np.ones(8)), name="")])
    points = Opened(out).points
    assert set(points) == {"rank", "rank_2", "group_a_b", "group_a_b_2", "group_côté"}
    assert (points["rank"].sum(), points["rank_2"].sum()) == (0, 8)
    assert len(alarms) == 3
    assert "'rank' is named 'rank_2'" in alarms[-1]


def test_groups_that_would_swamp_the_file_are_left_out_with_an_alarm(load, out, monkeypatch):
    monkeypatch.setattr(writer, "MOST_GROUPS", 1)
    monkeypatch.setattr(writer, "GROUP_BYTES", 1)
    (alarm,) = write_mesh(load(box(1, 1, 1)), out)
    assert "only the first 1 cell groups are written, and not 'SOLID'" in alarm
    assert set(Opened(out).cells) == {"rank", "group_BASE"}


@pytest.mark.mpi
def test_a_step_that_cannot_be_loaded_leaves_no_file(load, out, shared_tmp, monkeypatch):
    mesh = load(box(2, 2, 2))
    result = result_of(parmesh.Field(mesh, "U", mesh.nodes.coords))
    if mesh.comm.rank == mesh.comm.size - 1:
        monkeypatch.setattr(result, "field", lambda *_: 1 / 0)
    with pytest.raises(parmesh.RankError, match="ZeroDivisionError"):
        write_mesh(mesh, out, [result])
    mesh.comm.barrier()
    assert [path.name for path in shared_tmp.iterdir()] == ["in.med"]


def test_convert_and_post_write_it(load, out, shared_tmp):
    model = box(3, 3, 3)
    mesh = load(model)
    result = parmesh.Result(mesh)
    for time in (1.0, 2.0):
        result.add(parmesh.Field(mesh, "DEPL", time * mesh.nodes.coords), time=time)
    parmesh.write(shared_tmp / "resu.med", mesh, results=result)
    for command in (["convert", "resu.med", out], ["post", "resu.med", "-o", out]):
        run = run_parmesh(*command, ranks=2, cwd=shared_tmp)
        assert (run.returncode, messages(run)) == (0, [])
        file = Opened(out, 2.0)
        assert set(file.cells["rank"]) == {0, 1}
        np.testing.assert_array_equal(file.points["RESU_DEPL"], 2 * model.coords)
        (shared_tmp / "out.vtkhdf").unlink()
