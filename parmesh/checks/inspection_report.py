"""An inspection as text and as JSON. Nothing here is collective."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import pairwise
from math import isfinite
from typing import TYPE_CHECKING, Any

from parmesh.checks.findings import KINDS, NAMED, Offender
from parmesh.checks.quality import Histogram
from parmesh.checks.report import printable
from parmesh.mesh.cell_types import CELL_TYPES

if TYPE_CHECKING:
    from parmesh.checks.inspection import Inspection

# The counts that stand under `checks` in JSON. All that are found stand under `findings`.
_CHECKS = [name for name in KINDS if name not in ("folded_facets", "inward_edges")]
_MEASURES = {1: "length", 2: "area", 3: "volume"}
_LISTED_BODIES, _LISTED_GROUPS, _BAR = 20, 6, 30


def inspection_facts(found: "Inspection") -> dict[str, Any]:
    """What `parmesh check` adds to the JSON object of `parmesh read`."""

    def histograms(by_type: dict[str, Histogram]) -> dict[str, Any]:
        return {kind: asdict(histogram) for kind, histogram in by_type.items()}

    facts = {
        "checks": {name: getattr(found, name) for name in _CHECKS},
        "failures": found.failures,
        "findings": {
            name: {
                "count": getattr(found, name),
                "meant": found.meant.get(name, 0),
                "groups": found.offending_groups[name],
                "advice": KINDS[name].advice,
                "first": [asdict(offender) for offender in offenders],
            }
            for name, offenders in found.offenders.items()
        },
        "tolerance": found.tolerance,
        "largest_bodies": [asdict(body) for body in found.largest_bodies],
        "measures": found.measures,
        "aspect_ratio": histograms(found.aspect_ratio),
        "scaled_jacobian": histograms(found.scaled_jacobian),
    }
    return {key: _without_infinities(value) for key, value in facts.items()}


def _without_infinities(value: Any) -> Any:
    """JSON has no infinity, so null stands for it."""
    if isinstance(value, dict):
        return {key: _without_infinities(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_without_infinities(each) for each in value]
    return None if isinstance(value, float) and not isfinite(value) else value


def report_lines(found: "Inspection") -> list[str]:
    """The measures, the histograms, each finding and the verdict."""
    lines = [
        *_measures(found),
        *_histogram("Aspect ratio", found.aspect_ratio),
        *_histogram("Scaled Jacobian", found.scaled_jacobian),
        *finding_lines(found),
        verdict(found),
    ]
    return [printable(line) for line in lines]


def verdict(found: "Inspection") -> str:
    """The last line of a report."""
    return f"Failed: {counts_text(found.failures)}" if found.failures else "Passed"


def counts_text(counts: dict[str, int]) -> str:
    """Counts by name as words, such as "2 inverted cells, 1 loose face"."""
    return ", ".join(KINDS[name].counted(count) for name, count in counts.items())


def finding_lines(found: "Inspection") -> Iterator[str]:
    """For each kind found: its count, its first offenders and what to do."""
    for name, offenders in found.offenders.items():
        kind, count = KINDS[name], getattr(found, name)
        meaning = kind.meaning.replace("the tolerance", f"{found.tolerance:.3g}")
        level = "FAILURE" if name in found.failures else "Note"
        yield f"{level}: {kind.counted(count)} ({meaning})"
        meant = found.meant.get(name, 0)
        if name == "bodies":
            yield from _bodies(found)
        else:
            yield from map(_offender, offenders)
            # Each facet has two cells or more.
            of_facets, where = name.endswith("facets"), found.offending_groups[name]
            if count * (1 + of_facets) > NAMED:
                cells = ", with their cells" * (of_facets and bool(where))
                yield f"  ... {count} in all{cells}{in_counted_groups(where)}"
        if meant:
            yield f"  Taken as meant, and no failure: {meant} of {count} ({kind.excuse})."
        if meant < count:
            yield f"  {kind.advice}"


def _point(place: Sequence[float]) -> str:
    return f"({', '.join(f'{value + 0:.6g}' for value in place)})"


def _in_groups(names: Sequence[str]) -> str:
    """The end of a line that names some groups; empty if there are none."""
    more = f" and {len(names) - _LISTED_GROUPS} more" * (len(names) > _LISTED_GROUPS)
    return f", in {', '.join(names[:_LISTED_GROUPS])}{more}" * bool(names)


def in_counted_groups(counts: dict[str, int]) -> str:
    """The end of a line that says how many offenders some groups have, the most first."""
    return _in_groups([f"{name} ({n})" for name, n in Counter(counts).most_common()])


def _offender(offender: Offender) -> str:
    label = f"{offender.type} {offender.name or offender.number}"
    return f"  {label} at {_point(offender.place)}{_in_groups(offender.groups)}"


def _bodies(found: "Inspection") -> Iterator[str]:
    for body in found.largest_bodies[:_LISTED_BODIES]:
        cells, nodes = f"cell{'s' * (body.cells != 1)}", f"node{'s' * (body.nodes != 1)}"
        groups = _in_groups([*dict.fromkeys(body.cell_groups + body.node_groups)])
        box = f"from {_point(body.low)} to {_point(body.high)}"
        yield f"  {body.cells} {cells} and {body.nodes} {nodes}, {box}{groups}"
    if found.bodies > _LISTED_BODIES:
        yield f"  ... and {found.bodies - _LISTED_BODIES} more, none of them larger"


def _measures(found: "Inspection") -> Iterator[str]:
    if found.measures:
        yield f"{'Measures':<35}{'worst aspect ratio':>20}{'worst scaled Jacobian':>23}"
    for kind, measure in found.measures.items():
        ratio, jacobian = found.aspect_ratio.get(kind), found.scaled_jacobian.get(kind)
        line = f"  {kind:<11}{_MEASURES[CELL_TYPES[kind].dimension]:<7}{measure:>15.8g}"
        line += f"{ratio.most:>20.4g}" if ratio else ""
        yield line + (f"{jacobian.least + 0:>23.3g}" if jacobian else "")


def _histogram(title: str, by_type: dict[str, Histogram]) -> Iterator[str]:
    """One histogram for all the types of the highest dimension."""
    highest = max((CELL_TYPES[kind].dimension for kind in by_type), default=0)
    kinds = [kind for kind in by_type if CELL_TYPES[kind].dimension == highest]
    if not kinds:
        return
    counts = [sum(each) for each in zip(*(by_type[kind].counts for kind in kinds), strict=True)]
    yield f"{title} of {', '.join(kinds)} (1 is best)"
    for (low, high), count in zip(pairwise(by_type[kinds[0]].bounds), counts, strict=True):
        bar = "#" * -(-_BAR * count // max(counts))
        yield f"  {low:>4g} to {high:<4g}{count:>11} {bar}".rstrip()
