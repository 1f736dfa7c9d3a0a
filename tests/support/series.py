"""A job that writes a series of analytic fields, and what three readers must find in its file.

As a program: series.py MESH OUTPUT STEPS [WRITE]. It prints each step that it has finished, and
kills itself with SIGKILL half way through the low-level write of that number.
"""

import os
import signal
import sys
from itertools import count

import h5py
import numpy as np

import parmesh
from support.med_fields import analytic, assert_analytic, assert_stored, covered, make_field

# By name, the location and whether the field covers only a part of the mesh.
FIELDS = {"U": ("nodes", False), "P": ("cells", True)}


def time_of(order):
    return order / 4


def add_step(series, mesh, order, fields=FIELDS):
    time = time_of(order)
    given = [make_field(mesh, name, where, time, part) for name, (where, part) in fields.items()]
    series.add(given, time=time)


def vtk_steps(path):
    """The points, and by time the arrays at points and cells, as VTK's reader gives them."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
    from vtkmodules.vtkIOHDF import vtkHDFReader

    reader, faults, steps = vtkHDFReader(), [], {}
    for event in ("ErrorEvent", "WarningEvent"):
        reader.AddObserver(event, lambda _, event: faults.append(event))
    reader.SetFileName(str(path))
    reader.Update()
    times = reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS())
    if not times:
        # VTK shows a single step without its time.
        with h5py.File(path) as file:
            times = list(file.get("VTKHDF/Steps/Values", []))
        assert len(times) < 2
    for time in times:
        reader.UpdateTimeStep(time)
        steps[time] = {
            data.GetArrayName(at): vtk_to_numpy(data.GetArray(at)).copy()
            for data in (reader.GetOutput().GetPointData(), reader.GetOutput().GetCellData())
            for at in range(data.GetNumberOfArrays())
        }
    assert not faults
    return reader.GetOutput(), steps


def checked_steps(path, whole, fields=FIELDS):
    """How many steps the file has, all of which are right. `whole` is its mesh, on one rank."""
    if str(path).endswith(".med"):
        result = parmesh.read_results(path, whole).get("RESU")
        orders = range(1, len(result.fields["U"].steps) + 1 if result else 0)
        for order in orders:
            for name, (_, part) in fields.items():
                assert_analytic(result.field(name, order), time_of(order), part)
        assert_stored(path, fields, {order: time_of(order) for order in orders})
        return len(orders)
    grid, steps = vtk_steps(path)
    assert (grid.GetNumberOfPoints(), grid.GetNumberOfCells()) == (
        len(whole.nodes),
        len(whole.cells),
    )
    assert list(steps) == [time_of(order + 1) for order in range(len(steps))]
    coords = whole.nodes.coords
    for time, arrays in steps.items():
        for name, (where, part) in fields.items():
            blocks = [slice(None)] if where == "nodes" else whole.cells.blocks.values()
            exact = np.concatenate([analytic(where, coords[each], time) for each in blocks])
            if part:
                exact[~np.concatenate([covered(coords[each]) for each in blocks])] = np.nan
            found = np.column_stack([arrays[f"RESU_{name}_{each}"] for each in "ABC"])
            np.testing.assert_allclose(found, exact, atol=1e-9)
    return len(steps)


def main(source, output, steps, fatal=-1):
    pwrite, numbers = os.pwrite, count()

    def write_or_die(descriptor, data, address):
        if next(numbers) == int(fatal):
            pwrite(descriptor, data[: len(data) // 2 * bool(address)], address)
            os.kill(os.getpid(), signal.SIGKILL)
        return pwrite(descriptor, data, address)

    os.pwrite = write_or_die
    mesh = parmesh.read(source, partitioner="ptscotch")
    with parmesh.Series(output, mesh) as series:
        for order in range(1, int(steps) + 1):
            add_step(series, mesh, order)
            if mesh.comm.rank == 0:
                print(order, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
