"""`Series`: the mesh into a file, then a step at a time."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from parmesh.api.stages import give_alarms
from parmesh.api.write import write
from parmesh.errors import OptionError, OutputError
from parmesh.errors.arguments import PathLike
from parmesh.fields.field import Field, Result, checked_mesh
from parmesh.fields.info import FieldInfo, Step
from parmesh.fields.rounding import as_reals
from parmesh.formats.hdf5.earlier_steps import earlier_steps_kept
from parmesh.formats.output import failure_reported
from parmesh.formats.writing import make_target
from parmesh.mesh.mesh import Mesh


class Series:
    """A MED or VTKHDF file to which a running job adds its results, a step at a time.

    Whenever the job ends, even by SIGKILL in the middle of `add`, the file holds the mesh and all
    that earlier calls of `add` were given. Use it in a `with` statement, or call `close`.
    """

    def __init__(
        self,
        path: PathLike,
        mesh: Mesh,
        name: str = "RESU",
        *,
        format: str | None = None,
        version: float | str | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write the mesh as `write` does, into a new file. Collective.

        Args:
            path: the file. It ends in .med or .vtkhdf, unless `format` is given.
            mesh: the whole or partitioned mesh that all fields lie on.
            name: of the result that the fields belong to.
            format: "med" or "vtkhdf".
            version: of MED, 3.3 or 4.0 (the default).
            overwrite: replace even a file that holds results. By default such a file is renamed,
                run.med to run.old1.med, with an alarm, so that a restart destroys no step.

        Raises:
            ParmeshError: on every rank, whichever rank found the fault.
        """
        if isinstance(path, Mesh):
            raise OptionError("the file comes first: Series(path, mesh)")
        comm = checked_mesh(mesh)._comm
        with comm.sharing_errors(str(path)), failure_reported(str(path)):
            self._mesh, self._name = mesh, Result(mesh, name).name
            comm.require_same("the result's name", self._name)
            target = make_target(comm, path, format, version, mesh._header.inputs)
            self._path, row = target.path, target.format
            if not row.appender:
                raise OptionError(
                    f"{self._path}: steps cannot be added to {row.title}; write MED or VTKHDF"
                )
            comm.require_same("overwrite", bool(overwrite))
            with earlier_steps_kept(comm, self._path, overwrite=overwrite) as alarms:
                write(path, mesh, format=format, version=version)
            give_alarms(comm, alarms)
            self._appender = row.load(row.appender).Appender(mesh, self._path)
        # Each field so far, without its steps, and the alarms that have been given.
        self._fields: dict[str, FieldInfo] = {}
        self._alarms: set[str] = set()
        # How many steps there are, the last one, and the fields that it has.
        self._count = 0
        self._last: Step | None = None
        self._in_last: set[str] = set()
        # Why nothing more can be added.
        self._ended = ""

    def add(
        self,
        fields: Field | Iterable[Field],
        order: int | None = None,
        *,
        time: float | None = None,
        frequency: float | None = None,
        mode: int | None = None,
        case: str | None = None,
        angle: float | None = None,
        node_component: str | None = None,
    ) -> None:
        """Write a field, or several, as one step. It is on the disk on return. Collective.

        Each rank passes its own `Field`s, of which the owned rows are written, and the same other
        arguments, which are those of `Result.add`. Fields that the last step lacks join it, unless
        the arguments name another step. Order numbers ascend, by default from 1. All steps of a
        field have the same location and components.

        Raises:
            OptionError: on every rank. Nothing has been written, and the series can go on.
            OutputError: on every rank. The file keeps the earlier steps.
        """
        comm, path = self._mesh._comm, self._path
        with comm.sharing_errors(path), failure_reported(path):
            if self._ended:
                raise OutputError(f"{path}: {self._ended}; start a new series in another file")
            given = _checked_fields(self._mesh, fields)
            if isinstance(order, Field):
                raise OptionError("several fields go in a list: add([first, second], time=...)")
            number = 0 if order is None else order
            step = Step(number, time, frequency, mode, case, angle, node_component)
            step = self._placed(step, order is None, {field.name for field in given})
            result, alarms = self._as_result(given, step)
            write_step = self._appender.prepare(result, step)
            comm.check_errors()
            self._ended = "an earlier step could not be written"
            alarms += write_step()
            self._appender.sink.commit()
            self._ended = ""
            if step != self._last:
                self._count, self._last, self._in_last = self._count + 1, step, set()
            self._in_last.update(result.fields)
            self._fields |= {name: replace(f, steps=()) for name, f in result.fields.items()}
            new = [alarm for alarm in alarms if alarm not in self._alarms]
            self._alarms.update(new)
            give_alarms(comm, (f"{path}: {alarm}" for alarm in new))

    def _placed(self, step: Step, choose: bool, names: set[str]) -> Step:
        """The last step if these fields join it, or else `step` with its order number."""
        if (last := self._last) is None:
            return replace(step, order=1) if choose else step
        if (choose or step.order == last.order) and step.variables in ({}, last.variables):
            if not (repeated := names & self._in_last):
                return last
            if step.variables or not choose:
                about = {"order": last.order, **last.variables}
                raise OptionError(
                    f"field {min(repeated)} has the step with "
                    f"{', '.join(f'{key}={value}' for key, value in about.items())} already; give "
                    "another time or order number"
                )
        if not choose and step.order <= last.order:
            raise OptionError(
                f"the order numbers of a series must ascend, but {step.order} follows {last.order}"
            )
        return replace(step, order=last.order + 1) if choose else step

    def _as_result(self, fields: list[Field], step: Step) -> tuple[Result, list[str]]:
        """The checked fields, as reals, in a result of one step; and the alarms. Collective."""
        result, alarms = Result(self._mesh, self._name), []
        self._mesh._comm.require_same("the fields of a step", [field.name for field in fields])
        for field in fields:
            alone, rounded = Result(self._mesh, self._name), list[str]()
            alone.add(field, step.order, **step.variables)
            (info,) = alone.fields.values()
            if info.name in result.fields:
                raise OptionError(f"two fields of one step are named {info.name}; rename one")
            if (new := replace(info, steps=())) != self._fields.get(info.name, new):
                raise OptionError(
                    f"the steps of field {info.name} must have the same location and components, "
                    "and be all real or all complex; give the new field another name"
                )
            result._offer(info, partial(_same, as_reals(alone, rounded).field(info.name)))
            if rounded:
                alarms.append(
                    f"a series holds reals, which rounds the integers beyond 2^53 of field "
                    f"{info.name}; `write` keeps every digit in a MED file"
                )
        return result, alarms

    def close(self) -> None:
        """Let go of the file, which is complete without this. Not collective."""
        self._ended = "the series is closed"
        self._appender.sink.close()

    def __enter__(self) -> "Series":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        fields = ", ".join(self._fields) or "no field"
        steps = f"{self._count} step{'s' * (self._count != 1)}"
        return f"<Series {self._name!r} in {self._path!r}: {steps} of {fields}>"


def _checked_fields(mesh: Mesh, given: object) -> list[Field]:
    if isinstance(given, Mapping):
        given = given.values()
    fields: list[Any] = list(given) if isinstance(given, Iterable) else [given]
    if not fields or not all(isinstance(field, Field) for field in fields):
        raise OptionError(
            f"a step cannot be this {type(given).__name__}; give a Field, or a list of one or more"
        )
    for field in fields:
        if field.mesh is not mesh:
            raise OptionError(f"{field!r} lies on another mesh than the series")
    return fields


def _same(field: Field, _order: int) -> Field:
    return field
