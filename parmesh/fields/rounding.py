"""Results for the formats that hold nothing but reals."""

from functools import partial

from parmesh.fields.blocks import local_blocks
from parmesh.fields.field import Field, Result
from parmesh.fields.info import FieldInfo


def as_reals(result: Result, alarms: list[str]) -> Result:
    """The result with float64 in place of large integers. Not collective.

    Loading a step that has such integers adds an alarm to `alarms`, once for each field.
    """

    def load(info: FieldInfo, order: int) -> Field:
        field = result.field(info.name, order)
        blocks = local_blocks(field)
        if not any(block.values.dtype.kind == "i" for block in blocks.values()):
            return field
        alarm = (
            f"field {info.name} is written as reals, which rounds its integers beyond 2^53; write "
            "MED to keep every digit"
        )
        alarms.extend([alarm] * (alarm not in alarms))
        return Field._of_blocks(field.mesh, info, {k: b.as_reals() for k, b in blocks.items()})

    rounded = Result(result.mesh, result.name)
    rounded.skipped = result.skipped
    for info in result.fields.values():
        rounded._offer(info, partial(load, info))
    return rounded
