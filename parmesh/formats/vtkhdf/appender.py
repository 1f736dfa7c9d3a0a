"""Steps of fields, one at a time, into a VTKHDF file that holds their mesh.

An array holds its steps one after the other, and a table of offsets says where each time starts. At
a time that lacks a field, its offset leads to rows of NaN, which the array holds once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parmesh.errors import OptionError
from parmesh.fields.field import Result
from parmesh.fields.info import FieldInfo, Step
from parmesh.formats.hdf5.appending import AppendingSink
from parmesh.formats.vtkhdf.tables import Run, Table, cell_runs, node_run
from parmesh.formats.vtkhdf.timeline import Timeline
from parmesh.formats.vtkhdf.writer import Arrays, write_steps
from parmesh.mesh.entities import Entities
from parmesh.mesh.mesh import Mesh


class Appender:
    """Adds to a file that `write` has just made of `mesh`. All but `sink.close` is collective."""

    def __init__(self, mesh: Mesh, path: str) -> None:
        changing = rb"/VTKHDF(/(Point|Cell)Data|/Steps(/(Point|Cell)DataOffsets)?)?"
        self.sink = sink = AppendingSink(mesh._comm, path, changing=changing)
        self._alarms: list[str] = []
        self._polyhedra = "POLYHEDRON" in mesh.cells.blocks
        node_rows, cell_rows = [node_run(mesh)], [*cell_runs(mesh).values()]
        self._points = _GrowingArrays(sink, "PointData", mesh.nodes, node_rows, self._alarms)
        self._cells = _GrowingArrays(sink, "CellData", mesh.cells, cell_rows, self._alarms)
        # The attribute of the steps that stands for time, which the first step decides.
        self._clock = ""
        self._last: Step | None = None
        self._count = 0

    def prepare(self, result: Result, step: Step) -> Callable[[], list[str]]:
        """Check a result of one step. The function that is returned writes it, and gives alarms."""
        fields, is_new = [*result.fields.values()], step != self._last
        clock = self._clock or (Timeline.of(fields).clock if step.variables else "order")
        time = getattr(step, clock)
        if is_new and self._last and (time is None or time <= getattr(self._last, clock)):
            raise OptionError(
                f"the steps of a VTKHDF file must ascend in {clock}, but {time} follows "
                f"{getattr(self._last, clock)}; give a higher {clock}, or write MED"
            )

        def write() -> list[str]:
            self._alarms.clear()
            if is_new:
                self._clock, self._last, self._count = clock, step, self._count + 1
                write_steps(self.sink, [time], self._polyhedra)
                self.sink.group(b"/VTKHDF/Steps", {"NSteps": self._count})
            for arrays in (self._points, self._cells):
                wanted = arrays is self._points
                mine = [f for f in fields if (f.location in ("nodes", "cell_nodes")) == wanted]
                arrays.write_step(self._count, result, mine)
            return self._alarms

        return write


@dataclass
class _Array:
    """An array of the file. It may be one that never changes, such as a group's."""

    name: str
    row: tuple[int, ...] = ()
    # Its rows so far, the count of times that have an offset, and the offset for a time without.
    rows: int = 0
    times: int = 0
    absent: int | None = None


class _GrowingArrays(Arrays):
    """The arrays of the points, or of the cells. Making one, and every method, is collective."""

    _sink: AppendingSink

    def __init__(
        self,
        sink: AppendingSink,
        group: str,
        entities: Entities,
        runs: list[Run],
        alarms: list[str],
    ) -> None:
        super().__init__(sink, group, entities, runs, Timeline("order", []), alarms)
        fixed = [name.decode() for name in sink.names(f"/VTKHDF/{group}".encode())]
        self._taken.update(fixed)
        # By the field, and the name that it wants for the array.
        self._arrays = {("", name): _Array(name, absent=0) for name in fixed}
        # While a step is written: the count of times up to it, and the field in hand.
        self._times, self._field = 0, ""

    def write_step(self, times: int, result: Result, fields: list[FieldInfo]) -> None:
        """Write fields for the last of so many times, and give all arrays an offset for it."""
        self._times = times
        self._sink.group(f"/VTKHDF/Steps/{self._group}Offsets".encode())
        for info in fields:
            self._field = info.name
            self.write_field(result, info)
        for array in self._arrays.values():
            if array.times < times:
                self._set_offset(array, self._absent(array))

    def _table(
        self, name: str, dtype: Any, row: tuple[int, ...] = (), slots: Sequence[int] = ()
    ) -> Table:
        """The rows for the last time, at the end of an array that may be new."""
        if (array := self._arrays.get((self._field, name))) is None:
            array = self._arrays[self._field, name] = _Array(self._free_name(name), row)
            if self._times > 1:
                # The earlier times get the offset 0.
                self._absent(array)
        self._set_offset(array, array.rows)
        return self._more_rows(array)

    def _absent(self, array: _Array) -> int:
        if array.absent is None:
            array.absent, table = array.rows, self._more_rows(array)
            for run in self._runs:
                nothing = np.broadcast_to(np.nan, (run.ranges.count, *array.row))
                table.put(run.first, run.ranges, nothing)
        return array.absent

    def _more_rows(self, array: _Array) -> Table:
        total = self._entities.total
        array.rows += total
        return Table(self._sink, f"{self._group}/{array.name}", float, total, *array.row)

    def _set_offset(self, array: _Array, offset: int) -> None:
        array.times = self._times
        path = f"/VTKHDF/Steps/{self._group}Offsets/{array.name}"
        self._sink.extend(path.encode(), self._times, offset)
