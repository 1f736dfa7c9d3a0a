"""What is known of a field without its values. The same on every rank; nothing is collective."""

from bisect import bisect_left
from dataclasses import dataclass, fields
from math import isfinite
from numbers import Integral, Real
from typing import Any

from parmesh.errors import OptionError

LOCATIONS = ("nodes", "cell_nodes", "cells", "gauss")


@dataclass(frozen=True)
class Step:
    """An order number and its access variables, which are None where they are not known."""

    order: int
    time: float | None = None
    frequency: float | None = None
    mode: int | None = None
    case: str | None = None
    angle: float | None = None
    # A node and a component, such as "N12 DX": what a static mode belongs to.
    node_component: str | None = None

    def __post_init__(self) -> None:
        for name, kind in {"order": int, **VARIABLES}.items():
            value = getattr(self, name)
            if value is not None or name == "order":
                object.__setattr__(self, name, as_kind(name, value, kind))

    @property
    def variables(self) -> dict[str, Any]:
        """The access variables that are known, by name."""
        values = {each.name: getattr(self, each.name) for each in fields(self)[1:]}
        return {name: value for name, value in values.items() if value is not None}


# The access variables and their types.
VARIABLES: dict[str, type] = {
    "time": float,
    "frequency": float,
    "mode": int,
    "case": str,
    "angle": float,
    "node_component": str,
}


def as_kind(name: str, value: Any, kind: type) -> Any:
    """`value` as an int, a finite float or a name, whichever `kind` says."""
    if kind is str:
        return checked_name(name, value)
    if not isinstance(value, bool):
        if kind is int and isinstance(value, Integral):
            return int(value)
        if kind is float and isinstance(value, Real) and isfinite(value):
            return float(value)
    wanted = "whole" if kind is int else "finite"
    raise OptionError(f"{name} cannot be {value!r}; give a {wanted} number")


def checked_name(what: str, name: object) -> str:
    """`name` without blanks at its ends, if it is printable text."""
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise OptionError(f"{what} cannot be {name!r}; give a string of printable characters")
    return name.strip()


@dataclass(frozen=True)
class FieldInfo:
    """One field of a result, without its values.

    Attributes:
        name, location, components, is_complex: as those of each step's `Field`.
        steps: by ascending order number. Two fields need not have the same steps.
    """

    name: str
    location: str
    components: tuple[str, ...]
    is_complex: bool
    steps: tuple[Step, ...]

    @property
    def orders(self) -> tuple[int, ...]:
        """The order numbers, ascending."""
        return tuple(step.order for step in self.steps)

    def step(self, order: int) -> Step:
        """The step with this order number."""
        at = bisect_left(self.steps, order, key=lambda step: step.order)
        if at == len(self.steps) or self.steps[at].order != order:
            orders = [str(each) for each in self.orders]
            shown = orders if len(orders) <= 20 else [*orders[:10], "...", *orders[-10:]]
            raise OptionError(
                f"field {self.name} has no order number {order}; it has {', '.join(shown)}"
            )
        return self.steps[at]

    def __repr__(self) -> str:
        kind, count = "complex " * self.is_complex, len(self.steps)
        return (
            f"<FieldInfo {self.name!r} at {self.location}: {kind}{', '.join(self.components)}; "
            f"{count} step{'s' * (count != 1)}>"
        )
