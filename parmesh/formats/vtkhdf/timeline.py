"""The one time axis that all fields of a file share. Nothing here is collective."""

from collections.abc import Sequence
from dataclasses import dataclass

from parmesh.fields.info import FieldInfo

# What may stand for time, best first. Order numbers always can.
_CLOCKS = ("time", "frequency", "angle", "mode", "order")


@dataclass(frozen=True)
class Timeline:
    """The ascending values of one attribute of the steps. There are none if no field varies."""

    clock: str
    times: list[float]

    @staticmethod
    def of(fields: Sequence[FieldInfo]) -> "Timeline":
        """By the first clock that every step has, and that tells each field's steps apart."""
        varying = [info for info in fields if not _is_constant(info)]
        for clock in _CLOCKS:
            values = [{getattr(step, clock) for step in info.steps} - {None} for info in varying]
            if [*map(len, values)] == [len(info.steps) for info in varying]:
                break
        return Timeline(clock, sorted(set().union(*values)))

    def slots(self, info: FieldInfo) -> list[int]:
        """For each time, the index of the field's step; one past the last where it has none."""
        if _is_constant(info):
            return [0] * len(self.times)
        own = {getattr(step, self.clock): slot for slot, step in enumerate(info.steps)}
        return [own.get(time, len(own)) for time in self.times]


def _is_constant(info: FieldInfo) -> bool:
    return len(info.steps) == 1 and not info.steps[0].variables
