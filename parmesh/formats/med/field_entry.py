"""How a field is named and declared in a MED file. Nothing here is collective.

MED knows no results, no complex numbers and one access variable. What it lacks goes, as JSON, into
an attribute of the field and of each step that MED tools pass over.
"""

import json
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parmesh.fields.info import LOCATIONS, FieldInfo, Step, checked_name
from parmesh.fields.quadrature import Rules
from parmesh.formats.med.hdf import Item
from parmesh.formats.med.tables import NAME, SHORT_NAME

NOTE = "PARMESH"
NO_PROFILE = b"MED_NO_PROFILE_INTERNAL"
# The step number and iteration of a field that does not depend on time.
NO_STEP = -1
# The bits of the NaN that stands for a component which a node or cell lacks.
ABSENT = 0x7FF8_504D_4553_4800
# MED's codes for the types of values.
TYPE_CODES = {np.dtype("f4"): 4, np.dtype("f8"): 6, np.dtype("i4"): 24, np.dtype("i8"): 26}

# code_aster pads a result's name with underscores to this length.
_RESULT_LENGTH = 8
_ASTER_FIELD = re.compile(
    r"DEPL|VITE|ACCE|TEMP|PRES|IRRA|HYDR|SECH|NEUT|GEOM|THETA|COMPORTEMENT|COMPORTHER"
    r"|DIVU|PTOT|CORR|EPSA|COEF_H|T_EXT|VITE_VENT|MODE_(FLAMB|STAB|MECA)|HHO_[A-Z]{4}"
    r"|(DEPL|VITE|ACCE|FORC)_(ABSOLU|VIBR|ENTR)|(FORC|REAC)_NODA|(FORC|FVOL|FSUR)_[A-Z0-9]+"
    r"|([A-Z0-9]{4}|RESI_RELA)_(NOEU|ELNO|ELGA|ELEM)(_[A-Z0-9]+)?"
)


@dataclass(frozen=True)
class Stamp:
    """A step as MED tells it."""

    number: int
    iteration: int
    value: float


@dataclass(frozen=True)
class Entry:
    """A field as a file declares it. The same on every rank."""

    result: str
    info: FieldInfo
    # The names in the file. A complex component is two there: real part, imaginary part.
    name: bytes
    components: tuple[bytes, ...]
    units: tuple[bytes, ...]
    time_unit: bytes
    # One of `TYPE_CODES`.
    dtype: np.dtype[Any]
    # By order number.
    stamps: dict[int, Stamp]
    # By order number and cell type, the rules of the Gauss points. Values at the nodes of cells
    # have one too, if the file gives them as Gauss points that lie on the nodes.
    rules: dict[tuple[int, str], Rules] = field(default_factory=dict)
    # If these are the Gauss points of a field that lies at other locations too: that field's name.
    # They are written into it again, after its own steps.
    part_of: bytes = b""


def split_name(stored: str, results: Collection[str] = ()) -> tuple[str, str]:
    """The names of the result and of the field; the first is empty unless code_aster's.

    After the name of one of `results`, any name in capitals is taken for a symbolic name.
    """
    padded, field = stored[:_RESULT_LENGTH], stored[_RESULT_LENGTH:].rstrip("_")
    if re.fullmatch(r"[A-Za-z0-9]\w*", padded, re.ASCII) and field[:1].isalnum():
        # A derivative has its parameter's name after the field's, which is padded to 16.
        derivative = re.fullmatch(r"([A-Z0-9_]{14}__)([A-Za-z]\w{0,7})", field)
        plain = derivative[1].rstrip("_") if derivative else field
        known = padded.rstrip("_") in results and re.fullmatch(r"[A-Z][A-Z0-9_]*", plain)
        if known or padded.endswith("__") or _ASTER_FIELD.fullmatch(plain):
            return padded.rstrip("_"), f"{derivative[2]}_{plain}" if derivative else field
    return "", stored


def fit(name: str, size: int) -> bytes:
    """`name` cut to `size` bytes between two characters."""
    return name.encode()[:size].decode(errors="ignore").rstrip().encode()


def new_entry(result: str, info: FieldInfo, alarms: list[str]) -> Entry:
    """How to declare a field of a result. Names that MED cannot hold add to `alarms`."""
    prefix = f"{result}_" if len(result) > _RESULT_LENGTH else result.ljust(_RESULT_LENGTH, "_")
    wanted = prefix * bool(result) + info.name
    name = fit(re.sub(r"/|^\.$", "_", wanted), NAME)
    if name != wanted.encode():
        alarms.append(
            f"field {wanted} is named {name.decode()} for other programs, as MED allows "
            f"{NAME} bytes and no slash"
        )
    endings = (b".re", b".im") if info.is_complex else (b"",)
    size = SHORT_NAME - len(endings[0])
    if long := [each for each in info.components if len(each.encode()) > size]:
        alarms.append(
            f"the components {', '.join(long)} of field {wanted} are cut to {size} bytes for "
            "other programs, as MED allows no more"
        )
    components = tuple(fit(each, size) + end for each in info.components for end in endings)
    stamps = {step.order: _stamp(step) for step in info.steps}
    by_frequency = all(step.time is None and step.frequency is not None for step in info.steps)
    units, time_unit = (b"",) * len(components), b"Hz" * by_frequency
    return Entry(result, info, name, components, units, time_unit, np.dtype("f8"), stamps)


def _stamp(step: Step) -> Stamp:
    """Viewers tell steps apart by their value, so a step with none gets its order number."""
    values = step.time, step.frequency, step.angle, 0 if step.order == NO_STEP else step.order
    return Stamp(step.order, step.order, next(float(v) for v in values if v is not None))


def field_note(entry: Entry) -> bytes:
    """The attribute that `noted_field` reads."""
    info = entry.info
    values = entry.result, info.name, info.location, info.components, info.is_complex
    keys = "result", "field", "location", "components", "complex"
    return json.dumps(dict(zip(keys, values, strict=True))).encode()


def step_note(step: Step) -> bytes:
    """The attribute that `noted_step` reads."""
    return json.dumps({"order": step.order, **step.variables}).encode()


def noted_field(group: Item, width: int) -> tuple[str, FieldInfo] | None:
    """The result and the field, without steps, if parmesh wrote this group of `width` columns."""
    text = group.raw_text(NOTE)
    if not text:
        return None
    try:
        note = json.loads(text)
        result = "" if note["result"] == "" else checked_name("a name", note["result"])
        name, *components = (
            checked_name("a name", n) for n in [note["field"], *note["components"]]
        )
        info = FieldInfo(name, note["location"], tuple(components), bool(note["complex"]), ())
    except (ValueError, TypeError, KeyError):
        raise _bad_note(group) from None
    if info.location not in LOCATIONS or len(components) * (1 + info.is_complex) != width:
        raise _bad_note(group)
    return result, info


def noted_step(group: Item) -> Step | None:
    """The step, if parmesh wrote this group."""
    text = group.raw_text(NOTE)
    try:
        return Step(**json.loads(text)) if text else None
    except (ValueError, TypeError):
        raise _bad_note(group) from None


def _bad_note(group: Item) -> Exception:
    return group.fault(f"attribute {NOTE} is damaged; write the file again")
