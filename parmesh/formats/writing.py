"""From slabs or a mesh to one file, through the table of formats."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from parmesh.arrays import Array
from parmesh.errors import OptionError
from parmesh.errors.arguments import PathLike, path_text, word
from parmesh.fields.field import Result
from parmesh.fields.rounding import as_reals
from parmesh.formats import losses
from parmesh.formats.med.field_stream import FieldStream
from parmesh.formats.output import checked_target
from parmesh.formats.table import FORMATS, WRITABLE, Format
from parmesh.mesh.frames import CARTESIAN, to_cartesian
from parmesh.mesh.mesh import Mesh
from parmesh.mesh.slab import Header, Slab
from parmesh.parallel.communicator import Communicator


@dataclass(frozen=True)
class Target:
    """A file to write, with its options checked."""

    path: str
    format: Format
    # Empty for a format that has no versions.
    version: str


def make_target(
    comm: Communicator, path: PathLike, format: str | None, version: object, inputs: Iterable[str]
) -> Target:
    """Check the options, and that the file may be written, before any long work. Collective."""
    path = path_text("the output", path)
    by_ending = {ending: name for name in WRITABLE for ending in FORMATS[name].endings}
    if format is None and (format := by_ending.get(os.path.splitext(path)[1].lower())) is None:
        raise OptionError(
            f"{path}: the format cannot be told from the ending; use one of "
            f"{', '.join(by_ending)}, or give the format (format=, --to)"
        )
    row = FORMATS[word("format", format, WRITABLE)]
    if version is not None and not row.versions:
        raise OptionError(
            f"{path}: only MED and Gmsh's format have a version to choose; leave it out"
        )
    version = checked_version(row, version) if row.versions else ""
    comm.require_same("the output and its options", (path, row.name, version))
    comm.on_root(lambda: checked_target(path, inputs))
    return Target(path, row, version)


def checked_version(format: Format, value: object) -> str:
    """One of a format's versions, from None, a number or a string such as "3.3.1"."""
    text = format.versions[-1] if value is None else str(value)
    short, _, release = text.rpartition(".")
    spelt = (short if release.isdecimal() else text, f"{text}.0")
    known = next((each for each in spelt if each in format.versions), text)
    return word("version", known, format.versions)


def write_slab(comm: Communicator, slab: Slab, target: Target, fields: FieldStream) -> list[str]:
    """Write a format that takes slabs. Collective: each rank passes its own, and gets alarms."""
    path, format, lost = target.path, target.format, []
    losses.require_cell_types(format, path, slab.cell_totals())
    if not format.holds_med_data:
        tags = {key: share.tags for key, share in {"": slab.nodes, **slab.cells}.items()}
        lost = losses.only_in_med(comm, slab.header, path, tags)
        coords = _cartesian(slab.header, slab.nodes.values, path, lost)
        slab = replace(slab, nodes=replace(slab.nodes, values=coords))
    extras: dict[str, Any] = {"version": target.version} if format.versions else {}
    if format.holds_fields:
        extras["fields"] = fields
    else:
        lost += fields.left_out(path)
    return [*format.load(format.writer).write_slab(comm, slab, path, **extras), *lost]


def write_mesh(mesh: Mesh, target: Target, results: list[Result]) -> list[str]:
    """Write a format that takes a mesh. Collective: every rank gets all alarms."""
    cells, path, format, rounded = mesh.cells, target.path, target.format, list[str]()
    losses.require_cell_types(format, path, cells.totals)
    tags = {"": mesh.nodes._tags} | {kind: cells._tags[rows] for kind, rows in cells.slices.items()}
    lost = losses.only_in_med(mesh._comm, mesh._header, path, tags)
    coords = _cartesian(mesh._header, mesh.nodes.coords, path, lost)
    if coords is not mesh.nodes.coords:
        mesh = replace(mesh, nodes=replace(mesh.nodes, coords=coords))
    results = [as_reals(result, rounded) for result in results]
    alarms = format.load(format.writer).write_mesh(mesh, path, results)
    return [*alarms, *lost, *(f"{path}: {alarm}" for alarm in rounded)]


def _cartesian(header: Header, coords: Array, path: str, alarms: list[str]) -> Array:
    """The coordinates for a format that knows only Cartesian ones."""
    if header.frame != CARTESIAN:
        alarms.append(
            f"{path}: this format has no {header.frame} coordinates, so they are converted to "
            "Cartesian ones; write MED to keep them"
        )
    return to_cartesian(coords, header.frame, header.axes)
