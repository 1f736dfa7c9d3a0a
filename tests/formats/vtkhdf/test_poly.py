"""Polygons and polyhedra in VTKHDF files, as VTK's own reader sees them."""

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOHDF import vtkHDFReader

import parmesh
from support.poly_files import seen, write_quadratic, write_wall

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")]


def opened(path, time=0.0):
    """Each cell's type and nodes, with -1 between the faces of a polyhedron, and the arrays."""
    reader, sizes = vtkHDFReader(), vtkCellSizeFilter()
    reader.SetFileName(str(path))
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.UpdateTimeStep(time)
    grid, cells = sizes.GetOutput(), []

    def ids(cell):
        return [cell.GetPointId(at) for at in range(cell.GetNumberOfPoints())]

    for cell in map(grid.GetCell, range(grid.GetNumberOfCells())):
        nodes = ids(cell)
        if cell.GetCellType() == 42:
            faces = [ids(cell.GetFace(at)) for at in range(cell.GetNumberOfFaces())]
            assert sorted(nodes) == sorted(set(np.hstack(faces)))
            nodes = np.hstack([[*face, -1] for face in faces])[:-1].tolist()
        cells.append((cell.GetCellType(), nodes))
    data = grid.GetCellData()
    arrays = map(data.GetArray, range(data.GetNumberOfArrays()))
    return cells, {array.GetName(): vtk_to_numpy(array).copy() for array in arrays}


def test_polyhedra_with_a_field_in_steps(on_root, shared_tmp):
    expected = on_root(seen, path := on_root(write_wall, shared_tmp / "a.med"))
    mesh = parmesh.read(path, partitioner="ptscotch")
    result = parmesh.Result(mesh, "")
    for step in (1, 2):
        values = step * mesh.cells.global_ids.astype(float)
        result.add(parmesh.Field(mesh, "ID", values, location="cells"), step, time=float(step))
    parmesh.write(out := shared_tmp / "out.vtkhdf", mesh, results=result)
    cells, arrays = on_root(opened, out, 2.0)
    assert [nodes for code, nodes in cells if code == 7] == expected["POLYGON"]
    assert [nodes for code, nodes in cells if code == 42] == expected["POLYHEDRON"]
    assert sorted(arrays["Volume"].round(6)) == [0] * 12 + [1] * 8 + [2] * 8 + [3] * 8
    assert arrays["ID"].tolist() == list(range(0, 72, 2))


def test_quadratic_polygons(on_root, shared_tmp):
    expected = on_root(seen, path := on_root(write_quadratic, shared_tmp / "a.med"))
    parmesh.convert(path, out := shared_tmp / "out.vtkhdf")
    cells, arrays = on_root(opened, out)
    assert cells == [(36, nodes) for nodes in expected["POLYGON2"]]
    assert arrays["Area"] == pytest.approx([1, 1, 1, 1, 0.5, 0.5])
