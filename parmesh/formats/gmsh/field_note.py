"""The section, unknown to Gmsh, that says of which fields our views are made. Not collective.

A view has only a name, a time for each step, and 1, 3 or 9 real components without names. What
else a field has goes into this section as JSON, so that parmesh reads back all that it wrote.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from parmesh.fields.info import FieldInfo, Step, checked_name
from parmesh.formats.gmsh.tables import FIELDS_SECTION, SECTION_OF
from parmesh.formats.text_fields.catalogue import MOST_COMPONENTS

# Gmsh keeps the section when it saves, but breaks longer lines.
_LINE = 200
# Stands last among a view's reals for the zero that makes a vector of two components.
PADDING = -1


@dataclass(frozen=True)
class Noted:
    """A field as views, whose steps count from 0 through `info.steps`."""

    result: str
    info: FieldInfo
    # Which of the field's reals each view holds, by its name. A complex component is two reals.
    views: dict[str, tuple[int, ...]]


def note_of(fields: Iterable[Noted]) -> bytes:
    """The whole section."""
    text = json.dumps(
        [
            {
                "result": each.result,
                "field": each.info.name,
                "location": each.info.location,
                "components": each.info.components,
                "complex": each.info.is_complex,
                "steps": [{"order": step.order, **step.variables} for step in each.info.steps],
                "views": each.views,
            }
            for each in fields
        ],
        separators=(",", ":"),
    )
    # No name may pass for the end of the section, or lose its blanks at the end of a line.
    text = text.replace("$", r"\u0024").replace("End", r"\u0045nd").replace(" ", r"\u0020")
    lines = "".join(text[at : at + _LINE] + "\n" for at in range(0, len(text), _LINE))
    return f"${FIELDS_SECTION}\n{lines}$End{FIELDS_SECTION}\n".encode()


def read_note(text: bytes) -> list[Noted] | None:
    """The fields in the section's text, or None if that is damaged."""
    try:
        return [_noted(each) for each in json.loads(b"".join(text.split()))]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError):
        return None


def _noted(note: dict[str, Any]) -> Noted:
    result = "" if note["result"] == "" else checked_name("a name", note["result"])
    name, *components = (checked_name("a name", n) for n in [note["field"], *note["components"]])
    steps = tuple(Step(**step) for step in note["steps"])
    info = FieldInfo(name, note["location"], tuple(components), bool(note["complex"]), steps)
    views = {view: tuple(map(int, columns)) for view, columns in note["views"].items()}
    bare = [columns[:2] if columns[2:] == (PADDING,) else columns for columns in views.values()]
    held = sorted(column for columns in bare for column in columns)
    if (
        info.location not in SECTION_OF
        or not 0 < len(set(components)) == len(components) <= MOST_COMPONENTS
        or held != list(range(len(components) * (1 + info.is_complex)))
        or len(set(info.orders)) < len(steps)
    ):
        raise ValueError(name)
    return Noted(result, info, views)
