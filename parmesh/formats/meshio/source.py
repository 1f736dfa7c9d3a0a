"""A meshio mesh, with what its file says and meshio has no place for."""

from dataclasses import dataclass, field
from typing import Any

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
