"""Where the values of one step of a field lie in a MED file. Nothing here is collective."""

from dataclasses import dataclass

import numpy as np

from parmesh.errors import InputError
from parmesh.fields.blocks import NODES
from parmesh.fields.quadrature import Quadrature
from parmesh.formats.med import tables
from parmesh.formats.med.entities import SIDES, Rows
from parmesh.formats.med.field_entry import NO_PROFILE
from parmesh.formats.med.field_rules import points_on_nodes, read_rule
from parmesh.formats.med.hdf import Column, Item, decode
from parmesh.mesh.cell_types import CELL_TYPES

NO_RULE = "at Gauss points that the file does not describe"
# The rules that have been read from one file, by name, cell type and entity.
KnownRules = dict[tuple[bytes, str, str], Quadrature]


@dataclass(frozen=True)
class Segment:
    """One dataset of values, on nodes or on cells of one type."""

    location: str
    # `NODES` or a cell type.
    key: str
    count: int
    values: Column
    # The nodes or cells, from 1; None for all of them in order.
    profile: Column | None
    # Where each of our nodes, or each Gauss point, is among the points stored for a cell.
    points: tuple[int, ...]
    # A component has the first point of all cells, then the second: meshio's way, not MED's.
    by_point: bool = False
    # Where the faces or edges of its type are stored apart, the rows that it counts in.
    rows: Rows | None = None
    rule: Quadrature | None = None
    # Why values at Gauss points are damaged. It is raised when they are asked for, so that the
    # file's other fields can be read.
    fault: str = ""


def read_segment(
    top: Item,
    entity: bytes,
    group: Item,
    profile: bytes,
    width: int,
    apart: dict[str, Rows | None],
    known: KnownRules,
) -> Segment | str:
    """The values in `group` with `width` components, or else where they lie that we cannot use.

    `entity` is a name such as NOE or MAI.TE4, and `profile` that of a profile, or blank.
    `apart` has the rows of the entities that are not simply all cells of their type, or None for
    those that the mesh is read without. Rules that are read join the `known` ones.
    """
    side, _, shape = decode(entity).partition(".")
    if side == "STR":
        return f"on the structural elements {shape}"
    cells = f"MAI.{shape}" if side == "NOE" else decode(entity)
    readable = apart.get(cells, side in ("NOE", "MAI")) and shape in tables.KINDS
    if (side, shape) != ("NOE", "") and not readable:
        return f"on entities of the unsupported type {decode(entity)}"
    key, stored_points = tables.KINDS.get(shape, NODES), group.integer("NGA", 1)
    name, rows = group.raw_text("GAU").split(b"\0")[0].rstrip(), apart.get(cells)

    def segment(location: str, points: list[int], rule: Quadrature | None = None) -> Segment:
        item, members = group["CO"], _profile(top, group, profile)
        values, row = item.column("fiu"), len(points) * width
        count = members.length if members else values.length // row
        if rule and group.integer("NGA", len(points)) != len(points):
            raise group.fault(
                f"declares {stored_points} Gauss points in a cell, but its rule {rule.name} has "
                f"{len(points)}; export the result again"
            )
        if values.length != count * row or stored_points not in (1, len(points)):
            raise item.fault(
                f"sizes disagree: {values.length} values are stored for {count} entries with "
                f"{len(points) if rule else stored_points} points and {width} components; export "
                "the result again"
            )
        return Segment(location, key, count, values, members, tuple(points), False, rows, rule)

    if key == NODES or (side in SIDES and not name and stored_points == 1):
        return segment("cells" if key else "nodes", [0])
    # Layered shells have a localisation with several points for each node.
    layered = name and stored_points > CELL_TYPES[key].nodes
    at_nodes = name == b"MED_GAUSS_ELNO" or (side == "NOE" and not layered)
    if CELL_TYPES[key].is_poly and (at_nodes or shape != tables.GROUP_NAMES[key]):
        return f"within each cell of {decode(entity)}"
    if at_nodes:
        return segment("cell_nodes", tables.columns(key))
    if not name:
        return NO_RULE
    try:
        if (name, key, side) not in known:
            if (stored := _member(top, "GAUSS", name)) is None:
                raise group.fault(f"its rule {decode(name)} is missing; export the result again")
            if stored.text("NOM"):
                return "at Gauss points in the section of a structural element"
            known[name, key, side] = read_rule(stored, key, side == "NOE")
        rule = known[name, key, side]
        if places := points_on_nodes(rule):
            return segment("cell_nodes", places, rule)
        return segment("gauss", list(range(len(rule.weights))), rule)
    except InputError as error:
        nothing = Column(group.path, 0, np.dtype(float))
        return Segment("gauss", key, 0, nothing, None, (), fault=str(error))


def is_empty(group: Item) -> bool:
    """Whether a group of values declares none and holds none, as a rank with no share writes it."""
    if group.integer("NBR", 1):
        return False
    values = group.get("CO")
    return values is None or getattr(values.id, "shape", ()) in (None, (0,))


def is_meshios(top: Item, field: Item) -> bool:
    """Whether meshio wrote a field's group; the MED library would have made it ordered."""
    mesh = _member(top, "ENS_MAA", field.raw_text("MAI"))
    signed = mesh is not None and mesh.text("DES") == "Mesh created with meshio"
    return signed and not field.id.get_create_plist().get_link_creation_order()


def _member(top: Item, folder: str, name: bytes) -> Item | None:
    """A profile, localisation or mesh; MED 2 may keep blanks at the end of its name."""
    group = top.get(folder)
    if group is None or not name or b"/" in name or name == b".":
        return None
    return group.get(name) or next((group[n] for n in group.names() if n.rstrip() == name), None)


def _profile(top: Item, group: Item, name: bytes) -> Column | None:
    name = name.split(b"\0")[0].rstrip()
    if name in (b"", NO_PROFILE):
        return None
    profile = _member(top, "PROFILS", name)
    if profile is None:
        raise group.fault(f"its profile {decode(name)} is missing; export the result again")
    return profile["PFL"].column("iu")
