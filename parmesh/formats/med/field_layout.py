"""The fields that a MED file holds, listed without reading values. Nothing here is collective.

MED 2 nests field, entity, step, mesh. Later versions nest field, step, entity, profile.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, count
from typing import Any

import numpy as np
from h5py import h5g

from parmesh.fields.info import LOCATIONS, FieldInfo
from parmesh.formats.med.field_entry import (
    NO_STEP,
    NOTE,
    Entry,
    Stamp,
    fit,
    noted_field,
    noted_step,
    split_name,
)
from parmesh.formats.med.field_segments import (
    NO_RULE,
    KnownRules,
    Segment,
    is_empty,
    is_meshios,
    read_segment,
)
from parmesh.formats.med.field_steps import (
    StoredStep,
    order_numbers,
    rules_by_step,
    shown_step,
    unite_gauss_points,
    unite_point_cells,
)
from parmesh.formats.med.field_support import Support, named_step, read_support
from parmesh.formats.med.hdf import Item, decode
from parmesh.formats.med.tables import NAME, SHORT_NAME
from parmesh.formats.med.unread import place, unread, unread_attributes

_LATER = "on a later time step of the mesh"
# code_aster puts the sub-points of shells, pipes and beams on models whose names start with SP_.
_SUB_POINTS = "; to keep sub-points, have code_aster write them with VISU_SP='NON', not CARA_ELEM"
# From MED 4.1, attributes in L say which entities and cell types a field or a step lies on.
_SUMMARY = ("LEN", "LAA", *(name for x in "CFENTS" for name in (f"LG{x}", f"L{x}A")))
_OF_FIELD = ("MAI", "NCO", "NOM", "TYP", "UNI", "UNT", NOTE, *_SUMMARY)
_OF_STEP = ("NDT", "NOR", "PDT", "RDT", "ROR", "MAI", "UNI", NOTE, *_SUMMARY)
_OF_VALUES = ("GAU", "NBR", "NGA", "PFL")


@dataclass(frozen=True)
class StoredField:
    """A field that can be loaded."""

    entry: Entry
    # By order number.
    segments: dict[int, list[Segment]]


@dataclass
class Catalogue:
    """The fields of one mesh. Both dicts have the names of the result and the field as key."""

    fields: dict[tuple[str, str], StoredField] = field(default_factory=dict)
    # Why a field, or a part of one, cannot be loaded.
    skipped: dict[tuple[str, str], str] = field(default_factory=dict)
    # By result. They do not name the file.
    alarms: list[tuple[str, str]] = field(default_factory=list)
    # As in `Header`.
    not_carried: list[str] = field(default_factory=list)
    # The names that the fields have when they are written.
    stored_names: set[bytes] = field(default_factory=set)


def mesh_names(top: Item) -> tuple[list[str], list[str]]:
    """The meshes that the file holds, and those that its fields lie on."""
    meshes, used = top.get("ENS_MAA"), set()
    for _, group in _members(top.get("CHA")):
        if not isinstance(group.id, h5g.GroupID):
            continue
        if _is_old(group):
            used |= {decode(name) for _, step in _old_steps(group) for name in step.names()}
        else:
            used.add(group.text("MAI"))
    return [decode(name) for name in meshes.names()] if meshes else [], sorted(used)


def list_fields(
    top: Item, mesh: str, variable: str | None = None, gauss: Collection[bytes] = ()
) -> Catalogue:
    """The fields that lie on the mesh of this name.

    `variable` is the access variable that the steps' values stand for. By default that is the
    frequency if their unit is Hz, and otherwise the time. With "mode" they are frequencies, and
    the order numbers are those of the modes. `gauss` has the stored names of fields that are known
    to lie at Gauss points, because other parts of the mesh say so.
    """
    catalogue, fields = Catalogue(), top.get("CHA")
    if fields is None:
        return catalogue
    support, known = read_support(top, mesh), KnownRules()
    catalogue.not_carried += unread_attributes(fields)
    results = {split_name(_printable(decode(name)))[0] for name in fields.names()}
    for name, group in _members(fields):
        if not isinstance(group.id, h5g.GroupID):
            catalogue.not_carried.append(place(fields, name))
        elif _is_old(group) or group.text("MAI") == mesh:
            steps = _steps(top, group, mesh, support, known, catalogue.not_carried)
            if steps or not _is_old(group):
                names = split_name(_printable(decode(name)), results)
                if fit(decode(name), NAME) in gauss:
                    unite_gauss_points(steps, "gauss")
                _add_field(catalogue, name, names, group, steps, variable, support)
    # Fields at Gauss points come last, so that the others have the same places with or without.
    catalogue.fields = dict(
        sorted(catalogue.fields.items(), key=lambda item: item[1].entry.info.location == "gauss")
    )
    return catalogue


def _members(group: Item | None) -> Iterator[tuple[bytes, Item]]:
    return ((name, group[name]) for name in group.names()) if group else iter(())


def _is_old(group: Item) -> bool:
    return group.attribute("MAI") is None and not any(
        name[:1] in b"-0123456789" for name in group.names()
    )


def _old_steps(group: Item) -> Iterator[tuple[bytes, Item]]:
    for entity, steps in _members(group):
        yield from ((entity, step) for _, step in _members(steps))


def _width(group: Item) -> int:
    width = group.integer("NCO")
    if not 1 <= width <= group.file_size:
        raise group.fault(f"declares {width} components; export the result again")
    return width


def _steps(
    top: Item, group: Item, mesh: str, support: Support, known: KnownRules, not_carried: list[str]
) -> list[StoredStep]:
    """The steps on `mesh`, by number and iteration."""
    not_carried += unread_attributes(group, _OF_FIELD)

    def groups_in(parent: Item) -> Iterator[tuple[bytes, Item]]:
        for name, member in _members(parent):
            if isinstance(member.id, h5g.GroupID):
                yield name, member
            else:
                not_carried.append(place(parent, name))

    width, by_point, steps = _width(group), is_meshios(top, group), {}

    def enter(step: Item, time_unit: bytes) -> StoredStep:
        value = step.attribute("PDT")
        if not isinstance(value, int | float):
            raise step.fault("attribute PDT is missing or no number; export the result again")
        key = step.integer("NDT"), step.integer("NOR")
        if key not in steps:
            stamp = Stamp(*key, float(value))
            steps[key] = StoredStep(stamp, noted_step(step), time_unit, named_step(step))
        not_carried.extend(unread_attributes(step, _OF_STEP))
        return steps[key]

    def add(step: StoredStep, entity: bytes, values: Item, profile: bytes) -> None:
        if is_empty(values):
            return
        not_carried.extend(unread(values, _OF_VALUES, ["CO"]))
        segment = read_segment(top, entity, values, profile, width, support.apart, known)
        if isinstance(segment, str):
            step.unusable.add(segment)
        else:
            if not segment.fault:
                not_carried.extend(unread_attributes(values["CO"], _OF_VALUES))
            step.segments.append(replace(segment, by_point=by_point))

    if _is_old(group):
        for entity, step in _old_steps(group):
            for name, values in _members(step):
                if decode(name) == mesh:
                    add(enter(step, step.raw_text("UNI")), entity, values, values.raw_text("PFL"))
    else:
        for _, step in groups_in(group):
            stored = enter(step, group.raw_text("UNT"))
            if support.is_later(step):
                stored.unusable.add(_LATER)
                continue
            for entity, profiles in groups_in(step):
                not_carried += unread_attributes(profiles, _OF_VALUES)
                for profile, values in groups_in(profiles):
                    add(stored, entity, values, profile)
    return [steps[key] for key in sorted(steps)]


def _add_field(
    catalogue: Catalogue,
    name: bytes,
    names: tuple[str, str],
    group: Item,
    steps: list[StoredStep],
    variable: str | None,
    support: Support,
) -> None:
    noted = noted_field(group, _width(group))
    result, label = (noted[0], noted[1].name) if noted else names
    while (result, label) in catalogue.fields or (result, label) in catalogue.skipped:
        label += "_"

    def alarm(text: str) -> None:
        catalogue.alarms.append((result, f"field {decode(name)} {text}"))

    unusable = sorted({place for step in steps for place in step.unusable})
    for step in steps if NO_RULE in unusable else ():
        # Cells with a single Gauss point may come with no localisation.
        step.segments = [segment for segment in step.segments if segment.location != "cells"]
    declared = noted[1].location if noted else None
    unite_gauss_points(steps, declared)
    unite_point_cells(steps)
    found = {segment.location for step in steps for segment in step.segments}
    # A part may hold only the Gauss points of a field that lies at two locations.
    found |= {declared} if declared and "gauss" in found else set()
    locations = [each for each in LOCATIONS if each in found]
    usable = any(_LATER not in step.unusable for step in steps)
    locations = locations or ([noted[1].location] if noted and usable else [])
    if unusable or not locations:
        lies = f"{'partly ' * bool(locations)}{' and '.join(unusable)}"
        reason = f"lies {lies}" if unusable else "holds no values"
        catalogue.skipped[result, label] = f"it {reason}"
        advice = _SUB_POINTS * ("structural elements SP_" in reason)
        alarm(f"{reason}; {'that part' if locations else 'it'} is skipped{advice}")
    if not locations:
        return

    numbered = dict(zip(order_numbers(steps), steps, strict=True))
    if any(
        not s.noted and n not in (s.stamp.number, s.stamp.iteration) for n, s in numbered.items()
    ):
        alarm("has several iterations of a step; its steps are numbered in order from 1")
    numbered = {order: step for order, step in numbered.items() if _LATER not in step.unusable}
    if not support.steps and any(step.mesh_step != (NO_STEP, NO_STEP) for step in steps):
        alarm("lies on time steps of a mesh that is not in the file; it is put on the given mesh")
    first_name = _free_name(catalogue, decode(name), "")
    if first_name != fit(decode(name), NAME):
        alarm(f"has a name that is blank or taken, so it is written as {first_name.decode()}")
    for location in locations:
        ending = "" if location == locations[0] else f"_{location}"
        while ending and (result, label + ending) in catalogue.fields:
            ending += "_"
        if ending:
            alarm(f"lies at several locations; its values at {location} are named {label}{ending}")
        segments = {
            order: mine
            for order, step in sorted(numbered.items())
            if (mine := [segment for segment in step.segments if segment.location == location])
            or not (ending or (step.segments and "gauss" not in found))
        }
        rules = rules_by_step(segments)
        shown = tuple(shown_step(order, numbered[order], variable) for order in segments)
        stored_components = _texts(group, "NOM")
        components = noted[1].components if noted else _component_names(label, stored_components)
        entry = Entry(
            result,
            FieldInfo(
                label + ending, location, components, bool(noted and noted[1].is_complex), shown
            ),
            _free_name(catalogue, decode(name), ending),
            stored_components,
            _texts(group, "UNI"),
            steps[0].time_unit.split(b"\0")[0].rstrip()[:SHORT_NAME],
            _value_type([segment for each in segments.values() for segment in each]),
            {order: numbered[order].stamp for order in segments},
            rules if location == "gauss" else {key: each[:1] for key, each in rules.items()},
            first_name if ending and location == "gauss" else b"",
        )
        if location != "gauss" and any(
            (p.rule,) != entry.rules.get((order, p.key), (None,))
            for order, each in segments.items()
            for p in each
        ):
            catalogue.not_carried.append(f"all but one Gauss rule for each type in {decode(name)}")
        catalogue.fields[result, entry.info.name] = StoredField(entry, segments)
        catalogue.stored_names.add(entry.name)


def _free_name(catalogue: Catalogue, name: str, ending: str) -> bytes:
    """A name under which a field can be written, and which no listed field has."""
    endings = chain([ending], (f"{ending}_{number}" for number in count(2)))
    tries = (fit(name, NAME - len(each)) + each.encode() for each in endings)
    return next(n for n in tries if n not in (b"", b".") and n not in catalogue.stored_names)


def _texts(group: Item, attribute: str) -> tuple[bytes, ...]:
    """The name or unit of each component."""
    raw = group.raw_text(attribute)
    starts = range(0, _width(group) * SHORT_NAME, SHORT_NAME)
    return tuple(raw[at : at + SHORT_NAME].split(b"\0")[0].rstrip() for at in starts)


def _printable(name: str) -> str:
    return "".join(each if each.isprintable() else "_" for each in name).strip() or "_"


def _component_names(label: str, stored: tuple[bytes, ...]) -> tuple[str, ...]:
    """Distinct names, none of them blank."""
    names: dict[str, None] = {}
    for number, raw in enumerate(stored, 1):
        name = _printable(decode(raw)) if raw else label if len(stored) == 1 else f"X{number}"
        while name in names:
            name += f"_{number}"
        names[name] = None
    return tuple(names)


def _value_type(segments: list[Segment]) -> np.dtype[Any]:
    """The first of MED's types that holds what is stored, and is of its kind."""
    stored = {segment.values.dtype for segment in segments}
    if stored and all(each.kind in "iu" for each in stored) and np.dtype("u8") in stored:
        return np.dtype("i8")
    for choice in map(np.dtype, ("i4", "i8", "f4")):
        if stored and all(np.can_cast(each, choice) for each in stored):
            return choice
    return np.dtype("f8")
