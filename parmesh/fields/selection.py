"""The options that choose what to write, checked. Nothing here is collective."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from parmesh.errors import OptionError
from parmesh.errors.arguments import word
from parmesh.fields.info import VARIABLES, as_kind, checked_name

USUAL_PRECISION = 1e-3
# For each kind of view, which of the components given stands in each place; -1 for a zero.
# Tensors come as XX YY ZZ XY XZ YZ.
PLACES = {
    "vector_2d": (0, 1, -1),
    "vector_3d": (0, 1, 2),
    "tensor_2d": (0, 3, -1, 3, 1, -1, -1, -1, 2),
    "tensor_3d": (0, 3, 4, 3, 1, 5, 4, 5, 2),
}
# The attribute of a `Step` that each option looks at.
STEP_OPTIONS = {
    "orders": "order",
    "times": "time",
    "frequencies": "frequency",
    "modes": "mode",
    "cases": "case",
    "angles": "angle",
    "node_components": "node_component",
}


@dataclass(frozen=True)
class Selection:
    """Which fields, steps, cells and components to write; see `write_post`. None is all."""

    fields: tuple[str, ...] | None
    # An attribute of `Step`, and its wanted values.
    steps: tuple[str, tuple[Any, ...]] | None
    precision: float
    relative: bool
    cells: tuple[str | int, ...] | None
    groups: tuple[str, ...] | None
    components: tuple[str, ...] | None
    kind: str | None
    part: str | None


def make_selection(
    *,
    fields: Any = None,
    precision: Any = USUAL_PRECISION,
    criterion: Any = "relative",
    cells: Any = None,
    groups: Any = None,
    components: Any = None,
    kind: Any = None,
    part: Any = None,
    **steps: Any,
) -> Selection:
    """Check the options of `write_post`; `steps` are those in `STEP_OPTIONS`."""
    if as_kind("precision", precision, float) < 0:
        raise OptionError(f"precision cannot be {precision!r}; give a number, 0 or more")
    components = _several("components", components, checked_name)
    kind = None if kind is None else word("kind", kind, ("scalar", *PLACES))
    if kind in PLACES and len(components or ()) != (count := max(PLACES[kind]) + 1):
        order = "X Y Z" if kind.startswith("vector") else "XX YY ZZ XY XZ YZ"
        raise OptionError(
            f"a {kind} view needs {count} `components` (--components, NOM_CMP), not "
            f"{len(components or ())}; give them in the order {' '.join(order.split()[:count])}"
        )
    return Selection(
        _several("fields", fields, checked_name),
        _steps({name: value for name, value in steps.items() if value is not None}),
        float(precision),
        word("criterion", criterion, ("relative", "absolute")) == "relative",
        _several("cells", cells, _cell),
        _several("groups", groups, _group),
        components,
        kind,
        None if part is None else word("part", part, ("real", "imaginary")),
    )


def _steps(given: dict[str, Any]) -> tuple[str, tuple[Any, ...]] | None:
    if len(given) > 1:
        raise OptionError(f"{' and '.join(given)} each select steps; give only one of them")
    for option, value in given.items():
        variable = STEP_OPTIONS[option]
        check = partial(as_kind, kind=VARIABLES.get(variable, int))
        return variable, _several(option, value, check) or ()
    return None


def _several(option: str, value: Any, check: Callable[[str, Any], Any]) -> tuple[Any, ...] | None:
    """One value or some, as a tuple."""
    if value is None:
        return None
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    listed = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    values = tuple(check(option, each) for each in (value if listed else [value]))
    if not values:
        raise OptionError(f"{option} cannot be empty; leave it out to select all")
    return values


def _cell(option: str, value: Any) -> Any:
    return as_kind(option, value, str if isinstance(value, str) else int)


def _group(option: str, value: Any) -> str:
    if not isinstance(value, str):
        raise OptionError(f"{option} cannot be {value!r}; give the names of groups as strings")
    return value


def listed(values: Iterable[object]) -> str:
    """Values for a message, each once, without the middle of a long list."""
    texts = list(dict.fromkeys(map(str, values)))
    if len(texts) > 60:
        texts[30:-30] = [f"... ({len(texts) - 60} more)"]
    return ", ".join(texts) or "none"
