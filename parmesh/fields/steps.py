"""Choosing fields and their steps. Nothing here is collective."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import replace
from math import isclose
from operator import attrgetter
from typing import Any

from parmesh.errors import OptionError, suggestion
from parmesh.fields.field import Result
from parmesh.fields.info import FieldInfo, Step
from parmesh.fields.selection import USUAL_PRECISION, Selection, listed

# Fields with the results that hold them.
Chosen = list[tuple[Result, FieldInfo]]

# Of several steps within the usual precision, one this near wins. It is code_aster 18's precision.
_EXACT = 1e-6

# How messages, and `--list`, call the attributes of a step.
LABELS = {
    "order": "order number (NUME_ORDRE)",
    "time": "time (INST)",
    "frequency": "frequency (FREQ)",
    "mode": "mode (NUME_MODE)",
    "case": "case (NOM_CAS)",
    "angle": "angle (ANGLE)",
    "node_component": "node and component (NOEUD_CMP)",
}


def full_name(result: Result, field: str) -> str:
    """A field's name after its result's, as views start."""
    return f"{result.name}_{field}" if result.name else field


def choose_fields(results: Sequence[Result], names: Sequence[str] | None) -> Chosen:
    """The fields with these names, short or full, in that order; by default all."""
    every = [(result, info) for result in results for info in result.fields.values()]
    skipped = [(result, *item) for result in results for item in result.skipped.items()]
    if names is None:
        if not every:
            reasons = "".join(f"; {full_name(r, n)} is skipped: {why}" for r, n, why in skipped[:3])
            raise OptionError(f"there is no field to write{reasons}")
        return every
    chosen: Chosen = []
    for name in names:
        found = [(r, info) for r, info in every if name in (info.name, full_name(r, info.name))]
        if not found:
            for result, field, why in skipped:
                if name in (field, full_name(result, field)):
                    raise OptionError(f"field {name} cannot be written: {why}")
            present = listed(info.name for _, info in every)
            known = (each for r, info in every for each in (info.name, full_name(r, info.name)))
            hint = suggestion(name, known)
            raise OptionError(f"there is no field {name!r}{hint}; the fields are: {present}")
        chosen += [each for each in found if each not in chosen]
    return chosen


def choose_steps(chosen: Chosen, selection: Selection, alarms: list[str]) -> Chosen:
    """The fields with only their selected steps. Each value must be found in some field."""
    if selection.steps is None:
        return chosen
    variable, values = selection.steps
    values = tuple(dict.fromkeys(values))
    matches = [_matches(info, variable, values, selection) for _, info in chosen]
    for value, *steps in zip(values, *matches, strict=True):
        if not any(steps):
            raise _no_match(chosen, variable, value, selection)
    narrowed = []
    for (result, info), steps in zip(chosen, matches, strict=True):
        if lacking := [value for value, step in zip(values, steps, strict=True) if not step]:
            alarms.append(
                f"field {full_name(result, info.name)} has no step with {LABELS[variable]} "
                f"{listed(lacking)}" + ("" if any(steps) else ", and is left out")
            )
        if found := set(steps) - {None}:
            narrowed.append(
                (result, replace(info, steps=tuple(s for s in info.steps if s in found)))
            )
    return narrowed


def _matches(
    info: FieldInfo, variable: str, values: Sequence[Any], selection: Selection
) -> list[Step | None]:
    """The step that has each value, if any."""
    own = attrgetter(variable)
    steps = sorted((s for s in info.steps if own(s) is not None), key=lambda s: _key(own(s)))
    keys = [_key(own(step)) for step in steps]
    matches: list[Step | None] = []
    for value in values:
        low = high = _key(value)
        if isinstance(value, float):
            reach = selection.precision * (abs(value) if selection.relative else 1)
            low, high = value - reach, value + reach
        found = steps[bisect_left(keys, low) : bisect_right(keys, high)]
        if isinstance(value, float) and selection.precision == USUAL_PRECISION:
            exact = [step for step in found if isclose(own(step), value, rel_tol=_EXACT)]
            found = [step for step in exact if own(step) == value] or exact or found
        if len(found) > 1:
            remedy = "lower `precision` (--precision, PRECISION) or " * isinstance(value, float)
            raise OptionError(
                f"several steps of field {info.name} have {_wanted(variable, value, selection)}: "
                + listed(f"{own(step)} (order number {step.order})" for step in found)
                + f"; {remedy}select by order number"
            )
        matches.append(found[0] if found else None)
    return matches


def _key(value: Any) -> Any:
    """Text is compared word by word, since files pad it with blanks."""
    return value.split() if isinstance(value, str) else value


def _wanted(variable: str, value: Any, selection: Selection) -> str:
    criterion = "relative" if selection.relative else "absolute"
    within = f" within {selection.precision:g} ({criterion})" * isinstance(value, float)
    return f"{LABELS[variable]} {value}{within}"


def _no_match(chosen: Chosen, variable: str, value: Any, selection: Selection) -> OptionError:
    steps = [step for _, info in chosen for step in info.steps]
    start = f"no step has {_wanted(variable, value, selection)}"
    if present := {getattr(step, variable) for step in steps} - {None}:
        return OptionError(f"{start}; the values are: {listed(sorted(present))}")
    usable = listed(LABELS[name] for step in steps for name in ("order", *step.variables))
    advice = ""
    if variable in ("time", "frequency", "mode", "angle"):
        advice = f"; or say what a MED file's steps are with `variable` (--variable {variable})"
    return OptionError(f"{start}, nor any other value of it; select by: {usable}{advice}")
