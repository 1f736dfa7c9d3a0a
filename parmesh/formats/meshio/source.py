"""A meshio mesh, with what its file says and meshio has no place for."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parmesh.arrays import Array
from parmesh.mesh.cell_types import Corners


@dataclass(frozen=True)
class Sides:
    """The same side of some cells, which is in a group. It becomes a face or a line cell."""

    group: str
    cells: Array
    # The corners of the side, in any order.
    corners: Corners


@dataclass
class Source:
    """All that is known of a mesh on the rank that has it. Cells count through meshio's blocks."""

    mesh: Any
    # meshio's name for the format that it came from, if that is known.
    origin: str = ""
    # Groups besides meshio's sets and tags, as pieces that may repeat a name.
    node_groups: list[tuple[str, Array]] = field(default_factory=list)
    cell_groups: list[tuple[str, Array]] = field(default_factory=list)
    sides: list[Sides] = field(default_factory=list)
    # Names for the values of the cells' tags.
    tag_names: dict[int, str] = field(default_factory=dict)
    node_numbers: Array | None = None
    cell_numbers: Array | None = None
    alarms: list[str] = field(default_factory=list)
    # As in `Header`: what is no part of a mesh, and the fields, which are not read either.
    not_carried: list[str] = field(default_factory=list)
    unread_fields: list[str] = field(default_factory=list)


def source_of(mesh: Any, origin: str = "") -> Source:
    """A meshio mesh, with what it shows of the format that it came from. Not collective."""
    if isinstance(getattr(mesh, "cell_tags", None), dict):
        origin = "med"
    elif "cell_ids" in mesh.cell_data and all(re.match("zone:|face:", n) for n in mesh.cell_sets):
        origin = origin or "flac3d"
    source = Source(mesh, origin)
    if len(getattr(mesh, "points_id", ())) == len(mesh.points) and len(mesh.points):
        source.node_numbers = mesh.points_id
    numbers = getattr(mesh, "cells_id", None)
    if numbers and list(map(len, numbers)) == list(map(len, mesh.cells)):
        source.cell_numbers = np.concatenate(numbers)
    return source
