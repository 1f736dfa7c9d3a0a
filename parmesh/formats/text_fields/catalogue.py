"""The results of an MSH or universal file, listed without their values. Nothing is collective.

A *section* is a run of values in the file: a view's step, or a dataset. A format finds its
sections, and this module sorts them into fields and steps.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, count
from typing import Any, NamedTuple

from parmesh.arrays import Array
from parmesh.fields.info import FieldInfo, Step
from parmesh.formats.med.field_entry import Entry, fit, new_entry
from parmesh.formats.med.tables import NAME, SHORT_NAME
from parmesh.formats.text.stream import Bookmark, Stream

# What to do about a fault in the results, which the mesh does not share.
MEND_RESULTS = "mend it, or export again; fields=False (--no-fields) takes the mesh alone"
# No real file has more values at one node or cell, and each takes memory on the whole mesh.
MOST_COMPONENTS = 4096


class Values(NamedTuple):
    """Some rows of a section, in the order of the file."""

    # The numbers of the nodes or elements, and the line or byte of each.
    keys: Array
    places: Array
    # float64 (rows, points, reals). Only values at the nodes of each cell have several points. A
    # complex value is two reals. There may be fewer reals than the section has columns.
    values: Array


class NoValuesError(Exception):
    """A section has ended within its header. It holds no values, so it is passed over."""


@dataclass(frozen=True)
class Section:
    """Where some values of one step stand, and how to read them."""

    start: Bookmark
    parse: Callable[[Stream], Iterator[Values]]
    # Which of the field's reals it holds; by default the first ones. Any more are passed over.
    columns: tuple[int, ...] | None = None
    # Whether a NaN stands for a component that a node or cell lacks.
    has_gaps: bool = False


class Found(NamedTuple):
    """A section, and what its header says. `info` has no steps."""

    result: str
    info: FieldInfo
    step: Step
    section: Section
    # Sections of one step that differ in this complete each other.
    part: int = 0
    # Sections that differ in this belong to different fields, even if those are alike.
    series: int = 0


@dataclass
class Catalogue:
    """What a file holds. The sections stay on rank 0; all else is the same on every rank."""

    binary: bool = False
    has_mesh: bool = False
    # Whether the reader of the mesh may have changed the order of some cells' nodes.
    turns_cells: bool = False
    entries: list[Entry] = field(default_factory=list)
    # By the name of the entry and the order number.
    sections: dict[tuple[bytes, int], list[Section]] = field(default_factory=dict)
    # Why a field cannot be loaded, by its name.
    skipped: dict[str, str] = field(default_factory=dict)
    # They do not name the file.
    alarms: list[str] = field(default_factory=list)
    # Those of the mesh's `unread_fields` that are listed here, and those that are not all listed.
    covers: set[str] = field(default_factory=set)
    unread: set[str] = field(default_factory=set)

    def add_all(self, found: Iterable[Found], variable: str | None) -> None:
        """Make fields of the sections. `variable` is as for `read_result`.

        Sections that agree in name, location and components are steps of one field. One that
        repeats a step starts another field, as it starts another view in Gmsh.
        """
        fields: dict[tuple[str, FieldInfo, int, int], dict[Step, list[Section]]] = {}
        seen: Counter[object] = Counter()
        for result, info, step, section, part, series in found:
            key = result, info, series, step, part, section.columns
            steps = fields.setdefault((result, info, series, seen[key]), {})
            steps.setdefault(step, []).append(section)
            seen[key] += 1
        names, stored = set[tuple[str, str]](), set[bytes]()
        for (result, info, _, _), steps in fields.items():
            sections = _numbered(steps)
            info = replace(info, steps=tuple(_as_variable(step, variable) for step in sections))
            for name in _names(info.name, len(names)):
                alarms: list[str] = []
                entry = new_entry(result, replace(info, name=name), alarms)
                if (result, name) not in names and entry.name not in stored:
                    break
            names.add((result, name))
            stored.add(entry.name)
            self.entries.append(entry)
            self.alarms += alarms
            self.sections |= {(entry.name, step.order): each for step, each in sections.items()}

    def skip(self, name: str, reason: str) -> None:
        """Note that some values cannot be loaded; `reason` goes on from "it"."""
        if name not in self.skipped:
            self.skipped[name] = f"it {reason}"
            self.alarms.append(f"field {name} {reason}; it is skipped")


def _names(name: str, taken: int) -> Iterator[str]:
    """The name, then others that stay distinct when MED cuts them. `taken` counts those in use."""
    numbers = chain(range(2, 10), count(max(10, taken)))
    return chain([name], (f"{fit(name, NAME // 2).decode()}_{number}" for number in numbers))


def _numbered(steps: dict[Step, list[Section]]) -> dict[Step, list[Section]]:
    """By ascending order number: the file's own if they can serve, or else a count from 1."""
    orders = {step.order for step in steps}
    if len(orders) == len(steps) and min(orders) >= -1 and max(orders) < 2**31:
        return dict(sorted(steps.items(), key=lambda item: item[0].order))
    return {replace(step, order=n): each for n, (step, each) in enumerate(steps.items(), 1)}


def _as_variable(step: Step, variable: str | None) -> Step:
    """The step with its value as another access variable, unless it has that one already."""
    values = [each for each in (step.time, step.frequency, step.angle) if each is not None]
    if variable is None or variable in step.variables or not values:
        return step
    known: dict[str, Any] = {variable: values[0]}
    if variable == "mode":
        known = {"frequency": values[0], "mode": step.order}
    return replace(replace(step, time=None, frequency=None, angle=None), **known)


def printable(text: str) -> str:
    """Text from a file as a name, which may be empty."""
    return "".join(each if each.isprintable() else "_" for each in text.strip()).strip()


def default_components(name: str, width: int) -> tuple[str, ...]:
    """Names for components that have none: those of `Field`, where MED can hold them."""
    if width == 1 and len(f"{name}.re".encode()) <= SHORT_NAME:
        return (name,)
    if width in (2, 3):
        return ("DX", "DY", "DZ")[:width]
    return tuple(f"X{number}" for number in range(1, width + 1))
