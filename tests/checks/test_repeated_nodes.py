"""The alarm for a cell that lists a node twice."""

import numpy as np
import pytest

import parmesh
from parmesh.mesh.cell_types import CELL_TYPES
from support.med_files import write_med
from support.models import every_type

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::parmesh.MeshAlarm")]


@pytest.mark.parametrize("columns", [None, (0, 1), (0, -1), (-2, -1), (0, 2)])
def test_cells_of_every_type(columns, shared_tmp, on_root):
    model = every_type()
    for kind, block in model.blocks.items():
        if columns and CELL_TYPES[kind].nodes > 2:
            block[1, columns[0]] = block[1, columns[1]]
    rows = (row for _, row in model.cells())
    wrong = np.flatnonzero([len(set(row)) < len(row) for row in rows]) + 1
    path = on_root(write_med, shared_tmp / "a.med", model)
    mesh = parmesh.read(path, partitioner="ptscotch", flatness=0)
    found = [alarm.partition(": ")[2] for alarm in mesh.alarms if "repeats" in alarm]
    named = ", ".join(map(str, wrong[:5]))
    assert found == [f"{len(wrong)} degenerate cells (repeats a node): {named}, ..."] * bool(
        columns
    )
