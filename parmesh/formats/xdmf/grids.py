"""The grids of an XDMF file, and the integer tags that stand for groups in them."""

from dataclasses import dataclass, field

import numpy as np

from parmesh.arrays import Array
from parmesh.formats.xdmf.sides import match_sides
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.groups import Families
from parmesh.mesh.slab import Slab
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.ranges import Ranges


@dataclass(frozen=True)
class Cells:
    """This rank's range of a grid's cells of one type, with a tag for each."""

    kind: str
    ranges: Ranges
    nodes: Array
    tags: Array


@dataclass
class Grid:
    """Cells of one dimension. Only the first grid, which is the mesh, may have several types."""

    name: str
    cells: list[Cells] = field(default_factory=list)
    # For each group with members here, the tags that make it up.
    groups: dict[str, list[int]] = field(default_factory=dict)


class _Tags:
    """Gives a tag to each set of groups: 0 to none, n to group n alone, higher ones to overlaps."""

    def __init__(self, comm: Communicator, names: tuple[str, ...]) -> None:
        self._comm = comm
        self._known = {frozenset[str](): 0} | {frozenset([n]): at for at, n in enumerate(names, 1)}

    def add(
        self, grid: Grid, kind: str, nodes: Array, families: Families, family_of: Array
    ) -> None:
        """Put each rank's cells into a grid, given their families. Collective."""
        used = np.zeros(len(families.groups), np.int32)
        used[family_of] = 1
        tag_of = np.zeros(len(used), np.int32)
        present = np.flatnonzero(self._comm.max(used)).tolist()
        for family in sorted(present, key=families.groups.__getitem__):
            names = [families.names[group] for group in families.groups[family]]
            tag = tag_of[family] = self._known.setdefault(frozenset(names), len(self._known))
            for name in names:
                grid.groups.setdefault(name, []).append(tag)
        ranges = Ranges.of_counts(self._comm, len(nodes))
        grid.cells.append(Cells(kind, ranges, nodes, tag_of[family_of]))


def make_grids(comm: Communicator, slab: Slab) -> list[Grid]:
    """Collective: each rank passes its slab, which has cells, and gets its share of each grid.

    The first grid has the cells of the highest dimension. Those whose names start with "other_"
    have the cells that are no sides of these.
    """
    header, dimensions = slab.header, {kind: CELL_TYPES[kind].dimension for kind in slab.cells}
    top = max(dimensions.values())
    highest = [kind for kind in slab.cells if dimensions[kind] == top]
    tags, grids = _Tags(comm, header.cell_families.names), [Grid("cell_tags")]
    for kind in highest:
        share = slab.cells[kind]
        tags.add(grids[0], kind, share.values, header.cell_families, share.tags.families)

    for dimension in reversed(range(top)):
        sides = []
        for kind in (kind for kind in slab.cells if dimensions[kind] == dimension):
            on_side, families, family_of = match_sides(comm, slab, kind, highest)
            for name, rows in ((kind, on_side), (f"other_{kind}", ~on_side)):
                if comm.any(rows.any()):
                    grids.append(Grid(name))
                    sides += [grids[-1]] * (name == kind)
                    nodes = slab.cells[kind].values[rows]
                    tags.add(grids[-1], kind, nodes, families, family_of[rows])
        name = "facet_tags" if dimension == top - 1 else ("vertex_tags", "edge_tags")[dimension]
        for grid in sides:
            grid.name = name if len(sides) == 1 else f"{name}_{grid.name}"
    for name in header.cell_families.names:
        if not any(name in grid.groups for grid in grids):
            grids[0].groups[name] = []

    if names := header.node_families.names:
        grids.append(Grid("node_tags", groups={name: [] for name in names}))
        family_of = slab.nodes.tags.families
        grouped = np.array([bool(each) for each in header.node_families.groups])[family_of]
        nodes = slab.nodes.ranges.ids()[grouped, None]
        _Tags(comm, names).add(grids[-1], "POI1", nodes, header.node_families, family_of[grouped])
    return grids
