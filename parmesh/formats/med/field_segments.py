"""Where the values of one step of a field lie in a MED file. Nothing here is collective."""

from dataclasses import dataclass

import numpy as np

from parmesh.fields.blocks import NODES
from parmesh.formats.med import tables
from parmesh.formats.med.entities import SIDES, Rows
from parmesh.formats.med.field_entry import NO_PROFILE, Rule
from parmesh.formats.med.hdf import Column, Item, decode
from parmesh.mesh.cell_types import CELL_TYPES

GAUSS_POINTS = "at Gauss points"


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
    # Where each of our nodes is among the points stored for a cell.
    points: tuple[int, ...]
    # A component has the first point of all cells, then the second: meshio's way, not MED's.
    by_point: bool = False
    # Where the faces or edges of its type are stored apart, the rows that it counts in.
    rows: Rows | None = None
    rule: Rule | None = None


def read_segment(
    top: Item, entity: bytes, group: Item, profile: bytes, width: int, apart: dict[str, Rows | None]
) -> Segment | str:
    """The values in `group` with `width` components, or else where they lie that we cannot use.

    `entity` is a name such as NOE or MAI.TE4, and `profile` that of a profile, or blank.
    `apart` has the rows of the entities that are not simply all cells of their type, or None for
    those that the mesh is read without.
    """
    side, _, shape = decode(entity).partition(".")
    cells = f"MAI.{shape}" if side == "NOE" else decode(entity)
    readable = apart.get(cells, side in ("NOE", "MAI")) and shape in tables.KINDS
    if (side, shape) != ("NOE", "") and not readable:
        return f"on entities of the unsupported type {decode(entity)}"
    key, stored_points = tables.KINDS.get(shape, NODES), group.integer("NGA", 1)
    rule = group.raw_text("GAU").split(b"\0")[0].rstrip()
    gauss = None
    if key == NODES or (side in SIDES and not rule and stored_points == 1):
        location, points = "cells" if key else "nodes", [0]
    else:
        nodes = CELL_TYPES[key].nodes
        # Layered shells have a localisation with several points for each node.
        layered = rule and stored_points > nodes
        at_nodes = (side == "NOE" and not layered) or rule == b"MED_GAUSS_ELNO"
        if not at_nodes and (gauss := _rule_on_nodes(top, rule, key)) is None:
            return GAUSS_POINTS
        location, points = "cell_nodes", list(gauss.places) if gauss else tables.columns(key)

    item, members = group["CO"], _profile(top, group, profile)
    values, row = item.column("fiu"), len(points) * width
    count = members.length if members else values.length // row
    if values.length != count * row or stored_points not in (1, len(points)):
        raise item.fault(
            f"sizes disagree: {values.length} values are stored for {count} entries with "
            f"{stored_points} points and {width} components; export the result again"
        )
    return Segment(
        location, key, count, values, members, tuple(points), False, apart.get(cells), gauss
    )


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


def _rule_on_nodes(top: Item, name: bytes, kind: str) -> Rule | None:
    """A localisation, if it has one point on each node and no other."""
    rule, count = _member(top, "GAUSS", name), CELL_TYPES[kind].nodes
    if rule is None or rule.integer("NBR", 0) != count:
        return None
    nodes, points, weights = (rule[each].read("f") for each in ("COO", "GAU", "VAL"))
    if not len(nodes) or len(nodes) != len(points) or len(nodes) % count or len(weights) != count:
        return None
    close = np.isclose(nodes.reshape(-1, count, 1), points.reshape(-1, 1, count), atol=1e-6)
    meets = close.all(axis=0)
    if not ((meets.sum(axis=0) == 1).all() and (meets.sum(axis=1) == 1).all()):
        return None
    places = meets.argmax(axis=1)[tables.columns(kind)]
    return Rule(name, *(tuple(each.tolist()) for each in (nodes, points, weights, places)))
