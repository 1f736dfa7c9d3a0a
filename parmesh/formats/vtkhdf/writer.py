"""A mesh and its fields as one unstructured grid, whose point and cell ids are the global ids."""

from collections.abc import Sequence
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from parmesh.arrays import Array
from parmesh.fields.blocks import means_alarm
from parmesh.fields.field import Result
from parmesh.fields.info import FieldInfo
from parmesh.formats.hdf5.sink import Sink, open_sink
from parmesh.formats.output import whole_file
from parmesh.formats.units import lost_units
from parmesh.formats.vtkhdf.cells import POLYHEDRA_STEPS, POLYHEDRA_VERSION, write_cells
from parmesh.formats.vtkhdf.fields import local_values, views_of
from parmesh.formats.vtkhdf.tables import Run, Table, cell_runs, node_run, write_small
from parmesh.formats.vtkhdf.timeline import Timeline
from parmesh.mesh.edits import require_local_nodes
from parmesh.mesh.entities import Entities
from parmesh.mesh.mesh import Mesh

# A group takes a byte for each node or cell. This many are written, or as many as fit the bytes.
MOST_GROUPS, GROUP_BYTES = 64, 1 << 28


def write_mesh(mesh: Mesh, path: str, results: Sequence[Result] = ()) -> list[str]:
    """Write the mesh with its owners and groups, and every step of `results`. Collective.

    Returns the alarms.
    """
    comm = mesh._comm
    require_local_nodes(mesh.cells.blocks, len(mesh.nodes))
    polyhedra = "POLYHEDRON" in mesh.cells.blocks
    alarms: list[str] = []
    fields = [(result, info) for result in results for info in result.fields.values()]
    timeline = Timeline.of([info for _, info in fields])
    with (
        whole_file(comm, path, mesh._header.inputs) as temporary,
        open_sink(comm, temporary, path) as sink,
    ):
        # Older readers take a closing NUL for part of the type, so it is no C string.
        version = POLYHEDRA_VERSION if polyhedra else (2, 0)
        about = {"Version": np.array(version), "Type": np.array(b"UnstructuredGrid")}
        sink.group(b"/VTKHDF", about)
        node_rows, cell_rows = node_run(mesh), cell_runs(mesh)
        _write_points(sink, mesh, node_rows)
        write_cells(sink, mesh, cell_rows)
        write_steps(sink, timeline.times, polyhedra)
        points = Arrays(sink, "PointData", mesh.nodes, [node_rows], timeline, alarms)
        cells = Arrays(sink, "CellData", mesh.cells, [*cell_rows.values()], timeline, alarms)
        points.write_tags("node")
        cells.write_tags("cell")
        for result, info in fields:
            (cells if info.location in ("cells", "gauss") else points).write_field(result, info)
    return [f"{path}: {alarm}" for alarm in alarms] + lost_units(path, mesh._header)


def _write_points(sink: Sink, mesh: Mesh, run: Run) -> None:
    total, coords = mesh.nodes.total, mesh.nodes.coords
    write_small(sink, "NumberOfPoints", [total])
    in_space = partial(np.pad, pad_width=((0, 0), (0, 3 - coords.shape[1])))
    Table(sink, "Points", float, total, 3).put(0, run.ranges, run.share(coords), in_space)


def write_steps(sink: Sink, times: list[float], polyhedra: bool) -> None:
    """Every step has the one geometry that the file holds."""
    if not times:
        return
    sink.group(b"/VTKHDF/Steps", {"NSteps": len(times)})
    zeros = np.zeros(len(times), np.int64)
    for name, values in {
        "Values": np.array(times, float),
        "NumberOfParts": zeros + 1,
        "PartOffsets": zeros,
        "PointOffsets": zeros,
        "CellOffsets": zeros[:, None],
        "ConnectivityIdOffsets": zeros[:, None],
        **dict.fromkeys(POLYHEDRA_STEPS if polyhedra else (), zeros),
    }.items():
        write_small(sink, f"Steps/{name}", values)


class Arrays:
    """The arrays of the points, or of the cells. Making one, and every method, is collective."""

    def __init__(
        self,
        sink: Sink,
        group: str,
        entities: Entities,
        runs: list[Run],
        timeline: Timeline,
        alarms: list[str],
    ) -> None:
        self._sink, self._group, self._entities, self._runs = sink, group, entities, runs
        self._timeline, self._alarms = timeline, alarms
        # VTK hides the entries that an array of this name marks.
        self._taken = {"vtkGhostType"}
        sink.group(f"/VTKHDF/{group}".encode())
        if timeline.times:
            sink.group(f"/VTKHDF/Steps/{group}Offsets".encode())

    def write_tags(self, noun: str) -> None:
        """The owning rank, the file's own numbers if it had any, and the groups as 0 or 1."""
        entities, families = self._entities, self._entities._families
        for name, values in {"rank": entities.owners, "number": entities._tags.numbers}.items():
            if values is not None:
                table = self._table(name, values.dtype)
                for run in self._runs:
                    table.put(run.first, run.ranges, run.share(values[run.local]))
        most = max(MOST_GROUPS, GROUP_BYTES // max(entities.total, 1))
        if left_out := families.names[most:]:
            self._alarms.append(
                f"each group takes a byte for every {noun}, so only the first {most} {noun} groups "
                f"are written, and not {left_out[0]!r} and those after it ({len(left_out)} in "
                "all); a MED file keeps them"
            )
        shares = [run.share(entities._tags.families[run.local]) for run in self._runs]
        for name in families.names[:most]:
            inside = np.zeros(len(families.groups), np.uint8)
            inside[families.of_group[name]] = 1
            table = self._table(f"group_{name}", np.uint8)
            for run, share in zip(self._runs, shares, strict=True):
                table.put(run.first, run.ranges, share, inside.take)

    def write_field(self, result: Result, info: FieldInfo) -> None:
        """A field's steps one after the other, then a step of NaN if it lacks some time."""
        name = f"{result.name}_{info.name}" if result.name else info.name
        if info.location == "cell_nodes":
            self._alarms.append(
                f"VTK has no values at the nodes of each cell, so field {name} is averaged at "
                "the nodes; a .pos file keeps its jumps"
            )
        if info.location == "gauss":
            self._alarms.append(means_alarm(name))
        slots, total = self._timeline.slots(info), self._entities.total
        tables = [
            (view, self._table(view.name, float, view.row, slots)) for view in views_of(name, info)
        ]
        for slot, order in enumerate(info.orders):
            values = local_values(result.field(info.name, order))
            for run in self._runs:
                share = run.share(values[run.local])
                for view, table in tables:
                    table.put(slot * total + run.first, run.ranges, share, view.convert)
        for run in self._runs if len(info.steps) in slots else ():
            for view, table in tables:
                nothing = np.broadcast_to(np.nan, (run.ranges.count, *view.row))
                table.put(len(info.steps) * total + run.first, run.ranges, nothing)

    def _table(
        self, name: str, dtype: Any, row: tuple[int, ...] = (), slots: Sequence[int] = ()
    ) -> Table:
        """A new array with the rows of each of the `slots` that the times show; by default one."""
        name, total = self._free_name(name), self._entities.total
        starts: Array = total * np.array(slots or [0] * len(self._timeline.times), np.int64)
        if len(starts):
            write_small(self._sink, f"Steps/{self._group}Offsets/{name}", starts)
        rows = total * (max(slots, default=0) + 1)
        return Table(self._sink, f"{self._group}/{name}", dtype, rows, *row)

    def _free_name(self, wanted: str) -> str:
        plain = "".join(c if c.isprintable() and c not in "/." else "_" for c in wanted)
        tries = (f"{plain}_{number}" if number > 1 else plain for number in count(1))
        name = next(name for name in tries if name not in self._taken)
        self._taken.add(name)
        if name != wanted:
            self._alarms.append(
                f"the array {wanted!r} is named {name!r}: names must differ, and hold no "
                "slash, full stop or control code"
            )
        return name
