"""Where the nodes and cells of a mesh's step lie, and whether their sizes agree.

Nothing here is collective.
"""

from dataclasses import dataclass, field, replace
from math import prod

from parmesh.formats.med import tables
from parmesh.formats.med.grids import AXES, Grid, read_grid
from parmesh.formats.med.hdf import Column, Item, decode
from parmesh.formats.med.unread import place, unread, unread_attributes
from parmesh.mesh.cell_types import CELL_TYPES

_CONVERT = "convert them to standard cells in the mesher and export again"
# The groups of cells, faces and edges. Those of one type follow each other in this order.
SIDES = ("MAI", "FAC", "ARE")
_TAGS = ("FAM", "NUM", "NOM", "GLB")
# These attributes repeat sizes and types, or say what has changed since the step before.
_OF_GROUP = ("CGS", "CGT", "GEO", "PFL", *AXES)
_OF_DATASET = ("CGT", "NBR", "TAI", "TTI", "NOM", "UNI", "REP")


@dataclass(frozen=True)
class Table:
    """The datasets of the nodes, or of some cells of one type."""

    # As fields and equivalences call it, such as NOE or FAC.TR3.
    entity: str
    count: int
    components: int
    # None where a grid gives them.
    values: Column | None
    families: Column | None
    numbers: Column | None
    names: Column | None
    global_numbers: Column | None
    # For polygons, the offsets of the cells into `values`. For polyhedra, those of the cells into
    # the faces, and of the faces into `values`.
    offsets: tuple[Column, ...] = ()


@dataclass(frozen=True)
class Stack:
    """The tables of the nodes or of one cell type, whose rows follow each other."""

    tables: tuple[Table, ...]

    @property
    def count(self) -> int:
        return sum(table.count for table in self.tables)

    def starts(self) -> list[tuple[int, Table]]:
        """Each table after its first row."""
        counts = [table.count for table in self.tables]
        return [(sum(counts[:at]), table) for at, table in enumerate(self.tables)]


@dataclass(frozen=True)
class Rows:
    """The place of a table among the nodes (key "") or the cells of one type."""

    key: str
    first: int
    count: int


@dataclass
class Entities:
    """The nodes and cells of one step."""

    nodes: Stack
    cells: dict[str, Stack]
    grid: Grid | None
    alarms: list[str] = field(default_factory=list)

    def rows(self) -> dict[str, Rows]:
        """The place of each table, by its entity."""
        return {
            table.entity: Rows(key, first, table.count)
            for key, stack in {"": self.nodes, **self.cells}.items()
            for first, table in stack.starts()
        }


def space_of(mesh: Item) -> int:
    """How many coordinates a mesh's nodes have."""
    space = mesh.integer("ESP", 0) or mesh.integer("DIM")
    if not 1 <= space <= 3:
        raise mesh.fault(f"the space has {space} dimensions; only 1 to 3 are supported")
    return space


def read_entities(mesh: Item, step: Item, not_carried: list[str]) -> Entities:
    """Describe one step of a mesh. What else its entities hold adds to `not_carried`."""
    space = space_of(mesh)
    grid = read_grid(mesh, step["NOE"], space) if mesh.integer("TYP", 0) else None
    found: dict[str, list[Table]] = {}
    alarms = []
    for side in SIDES:
        if (groups := step.get(side)) is None:
            continue
        not_carried += unread_attributes(groups, ["CGT"])
        for raw in groups.names():
            name, group = decode(raw), groups[raw]
            if name not in tables.KINDS:
                raise group.fault(f"cells of type {name} are not supported; {_CONVERT}")
            kind, entity, held = tables.KINDS[name], f"{side}.{name}", group.names()
            size = 12 if name == "O12" else CELL_TYPES[kind].nodes
            if not held:
                continue
            if grid and (side, kind) == ("MAI", grid.kind):
                found[kind] = [_table(group, entity, None, grid.cell_count, size, not_carried)]
            elif grid:
                not_carried.append(f"the data on the grid's {kind} sides ({place(groups, raw)})")
            elif b"NOD" in held or b"DES" not in held:
                if size:
                    table = _stored(group, entity, "NOD", size, not_carried)
                else:
                    table = _poly(group, entity, kind, not_carried)
                if name == "O12" and table.count:
                    alarms.append(f"{table.count} hexagonal prisms (OCTA12) are read as polyhedra")
                found.setdefault(kind, []).extend([table] * bool(table.count))
            elif side == "MAI":
                raise group.fault(
                    "descending connectivity is not supported; export nodal connectivity"
                )
            else:
                alarms.append(f"the {kind} faces in descending connectivity are not read")
                not_carried.append(place(groups, raw))
    if grid and grid.kind and grid.kind not in found:
        entity, size = f"MAI.{tables.GROUP_NAMES[grid.kind]}", CELL_TYPES[grid.kind].nodes
        found[grid.kind] = [Table(entity, grid.cell_count, size, None, None, None, None, None)]
    cells = {kind: Stack(tuple(found[kind])) for kind in CELL_TYPES if found.get(kind)}
    return Entities(Stack((_nodes(step["NOE"], space, grid, not_carried),)), cells, grid, alarms)


def _nodes(group: Item, space: int, grid: Grid | None, not_carried: list[str]) -> Table:
    if grid is None:
        return _stored(group, "NOE", "COO", space, not_carried)
    if grid.ticks:
        return _table(group, "NOE", None, prod(grid.shape), space, not_carried, AXES)
    table = _stored(group, "NOE", "COO", space, not_carried, AXES)
    if table.count != prod(grid.shape):
        raise group.fault(
            f"sizes disagree: {table.count} nodes for a grid of {grid.shape}; export the mesh again"
        )
    return table


def _stored(
    group: Item,
    entity: str,
    name: str,
    components: int,
    not_carried: list[str],
    known: tuple[str, ...] = (),
) -> Table:
    """The table whose coordinates or connectivity are the dataset `name`."""
    item = group[name]
    values = item.column("fiu" if name == "COO" else "iu")
    count = item.integer("NBR", values.length // components)
    if values.length != count * components:
        raise item.fault(
            f"sizes disagree: {count} entries of {components} values are declared, but "
            f"{values.length} values are stored; export the mesh again"
        )
    not_carried += unread_attributes(item, _OF_DATASET)
    return _table(group, entity, values, count, components, not_carried, (name, *known))


def _poly(group: Item, entity: str, kind: str, not_carried: list[str]) -> Table:
    """The table of polygons or of polyhedra."""
    names = ("NOD", "IFN", "INN") if kind == "POLYHEDRON" else ("NOD", "INN")
    values, *offsets = (group[name].column("iu") for name in names)
    if group["NOD"].attribute("TTI") is not None:
        # MED 2 has the two names the other way round.
        offsets.reverse()
    for name in names:
        not_carried += unread_attributes(group[name], _OF_DATASET)
    if not all(column.length for column in offsets) or (offsets[0].length == 1 and values.length):
        if values.length:
            raise group.fault(
                f"bad offsets: there are none for the {values.length} nodes that are listed; "
                "export the mesh again"
            )
        return Table(entity, 0, 0, None, None, None, None, None)
    table = _table(group, entity, values, offsets[0].length - 1, 0, not_carried, names)
    return replace(table, offsets=tuple(offsets))


def _table(
    group: Item,
    entity: str,
    values: Column | None,
    count: int,
    components: int,
    not_carried: list[str],
    known: tuple[str, ...] = (),
) -> Table:
    def beside(name: str, kinds: str, width: int | None = None) -> Column | None:
        item = group.get(name)
        if item is None:
            return None
        column = item.column(kinds)
        # MED 2 ends its run of names with one more byte.
        held = column.length * column.dtype.itemsize // width if width else column.length
        if held != count and name == "GLB":
            not_carried.append(f"{held} global numbers for {count} entries ({decode(item.path)})")
            return None
        if held != count or (width and width % column.dtype.itemsize):
            raise item.fault(
                f"sizes disagree: {held} values for {count} entries; export the mesh again"
            )
        not_carried.extend(unread_attributes(item, _OF_DATASET))
        return column

    not_carried += unread(group, _OF_GROUP, (*_TAGS, *known))
    return Table(
        entity,
        count,
        components,
        values,
        beside("FAM", "iu"),
        beside("NUM", "iu"),
        beside("NOM", "Siu", tables.SHORT_NAME),
        beside("GLB", "iu"),
    )
