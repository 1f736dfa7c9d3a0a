"""The steps of a field in a MED file: their numbers, and the location that their values share.

Nothing here is collective.
"""

from dataclasses import dataclass, field, replace
from math import isfinite
from typing import Any

from parmesh.fields.info import Step
from parmesh.fields.quadrature import Quadrature, Rules
from parmesh.formats.med.field_entry import NO_STEP, Stamp
from parmesh.formats.med.field_rules import centre_rule, in_order
from parmesh.formats.med.field_segments import Segment
from parmesh.formats.med.hdf import decode


@dataclass
class StoredStep:
    """One step of a field, as the file holds it."""

    stamp: Stamp
    noted: Step | None
    time_unit: bytes
    # The step of the mesh that it names.
    mesh_step: tuple[int, int]
    segments: list[Segment] = field(default_factory=list)
    # Where its other values lie.
    unusable: set[str] = field(default_factory=set)


def rules_by_step(segments: dict[int, list[Segment]]) -> dict[tuple[int, str], Rules]:
    """The rules of each order number and cell type that has some."""
    found: dict[tuple[int, str], list[Quadrature]] = {}
    for order, each in segments.items():
        for segment in each:
            if segment.rule:
                found.setdefault((order, segment.key), []).append(segment.rule)
    return {key: in_order(rules) for key, rules in found.items()}


def unite_gauss_points(steps: list[StoredStep], declared: str | None) -> None:
    """In a field at Gauss points, take the other values on cells for Gauss points too.

    Some rules have their points on the nodes, and cells with one point may come with no rule.
    `declared` is the field's location, if parmesh wrote it.
    """
    every = [segment for step in steps for segment in step.segments]
    if declared != "gauss":
        if declared or all(segment.location != "gauss" for segment in every):
            return
        if any(p.location in ("nodes", "cell_nodes") and not p.rule for p in every):
            return
        # A cell cannot have both, so such a field lies at two locations.
        for step in steps:
            plain = [segment for segment in step.segments if segment.location == "cells"]
            pairs = ((a, b) for a in plain for b in step.segments if b.rule and a.key == b.key)
            if any(None in (a.profile, b.profile) or a.profile == b.profile for a, b in pairs):
                return
    centres = {p.key: centre_rule(p.key) for p in every if p.location == "cells"}

    def united(segment: Segment) -> Segment:
        if segment.location != "cells" and not segment.rule:
            return segment
        points, rule = tuple(range(len(segment.points))), segment.rule or centres[segment.key]
        return replace(segment, location="gauss", points=points, rule=rule)

    for step in steps:
        step.segments = [united(segment) for segment in step.segments]


def unite_point_cells(steps: list[StoredStep]) -> None:
    """A value per POI1 cell is also one at its node, where the other cells have such values."""
    others = {p.location for step in steps for p in step.segments if p.key != "POI1"}
    for step in steps if "cell_nodes" in others and "cells" not in others else ():
        step.segments = [
            replace(p, location="cell_nodes") if (p.key, p.location) == ("POI1", "cells") else p
            for p in step.segments
        ]


def order_numbers(steps: list[StoredStep]) -> list[int]:
    """Distinct order numbers: the noted ones, the steps' numbers, their iterations, or a count."""
    noted = [step.noted.order for step in steps if step.noted]
    numbers = [step.stamp.number for step in steps]
    iterations = [step.stamp.iteration for step in steps]
    choices = [noted]
    if set(numbers) == {NO_STEP}:
        choices.append(iterations)
    choices.append(numbers)
    if len(set(numbers)) == 1:
        choices.append(iterations)
    counted = list(range(1, len(steps) + 1))
    return next((orders for orders in choices if len(set(orders)) == len(steps)), counted)


def shown_step(order: int, stored: StoredStep, variable: str | None) -> Step:
    """The step as a `Result` lists it. `variable` is as for `list_fields`."""
    stamp = stored.stamp
    if stored.noted and (not variable or variable in stored.noted.variables):
        return replace(stored.noted, order=order)
    if (stamp.number == NO_STEP and not stamp.value) or not isfinite(stamp.value):
        return Step(order)
    by_unit = "frequency" if decode(stored.time_unit).lower() in ("hz", "freq") else "time"
    if variable == "mode":
        return Step(order, frequency=stamp.value, mode=order)
    known: dict[str, Any] = {variable or by_unit: stamp.value}
    return Step(order, **known)
