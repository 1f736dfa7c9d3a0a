"""What results hold, as text. Nothing here is collective."""

from collections.abc import Iterator, Sequence

from parmesh.fields.field import Result
from parmesh.fields.info import Step
from parmesh.fields.steps import LABELS
from parmesh.formats.med.field_entry import NO_STEP

_WHERE = {
    "nodes": "at nodes",
    "cell_nodes": "at the nodes of each cell",
    "cells": "per cell",
    "gauss": "at Gauss points",
}


def list_results(results: Sequence[Result]) -> Iterator[str]:
    """Lines on each field and its steps, then on the fields that are skipped."""
    for result in results:
        yield f"Result {result.name}" if result.name else "Fields of no result"
        shown: dict[tuple[Step, ...], str] = {}
        for info in result.fields.values():
            where = "complex, " * info.is_complex + _WHERE[info.location]
            yield f"  {info.name}, {where}: {' '.join(info.components)}"
            first = shown.setdefault(info.steps, info.name)
            if first != info.name and len(info.steps) > 1:
                yield f"    the {len(info.steps)} steps of {first}"
            else:
                yield from map(_step, info.steps)
        for name, why in result.skipped.items():
            yield f"  {name}, skipped: {why}"


def _step(step: Step) -> str:
    remark = ", no time step" * (step == Step(NO_STEP))
    values = {"order": step.order, **step.variables}
    return "    " + ", ".join(f"{LABELS[name]} {value}" for name, value in values.items()) + remark
