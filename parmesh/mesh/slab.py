"""A rank's contiguous share of a file: what every format reads into and writes from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from parmesh.arrays import Array, join, starts_of
from parmesh.mesh.groups import Families
from parmesh.parallel.ranges import Ranges

if TYPE_CHECKING:
    from parmesh.mesh.structural import Structural

NO_NUMBER = -(2**63)


@dataclass
class Tags:
    """What nodes or cells carry besides their geometry, a row each.

    An optional array is None on all ranks and for all cell types, or on none. Each array has the
    same dtype on all ranks.
    """

    # int32 indices into `Families.groups`.
    families: Array
    # The file's own integers, int32 or int64.
    numbers: Array | None = None
    # The file's own names as UTF-8 in a bytes ("S") array, without padding blanks.
    names: Array | None = None
    # MED's global numbers, as int64; `NO_NUMBER` for the cell types that have none.
    global_numbers: Array | None = None

    def arrays(self) -> dict[str, Array]:
        """The arrays that are there, by the name of their attribute."""
        return {name: array for name, array in vars(self).items() if array is not None}

    def map(self, change: Callable[[Array], Array]) -> "Tags":
        """Apply `change` to each array. Collective if `change` is."""
        return Tags(**{name: change(array) for name, array in self.arrays().items()})

    def __getitem__(self, rows: Array | slice) -> "Tags":
        return self.map(lambda array: array[rows])

    @staticmethod
    def join(pieces: Sequence["Tags"]) -> "Tags":
        """The pieces' rows, one after the other."""
        found: dict[str, list[Array]] = {"families": [np.zeros(0, np.int32)]}
        for piece in pieces:
            for name, array in piece.arrays().items():
                found.setdefault(name, []).append(array)
        return Tags(**{name: join(arrays) for name, arrays in found.items()})


@dataclass
class Share:
    """This rank's range of the nodes, or of the cells of one type."""

    ranges: Ranges
    # Nodes: float64 coordinates, 1 to 3 columns. Cells: global node ids from 0, in code_aster's
    # order, of dtype `index_type(node count)`. Both are C-contiguous. Polygons and polyhedra have
    # a block of their own class in place of an array: see `parmesh.mesh.blocks`.
    values: Any
    tags: Tags


@dataclass(frozen=True, eq=False)
class Equivalence:
    """Named pairs of nodes or of cells that stand for each other, as on periodic boundaries."""

    name: str
    description: str
    # By cell type, or "" for the nodes: (pairs, 2) int64 rows of that type in the whole mesh.
    pairs: dict[str, Array]


@dataclass
class Header:
    """What is known of a mesh as a whole. The same on every rank."""

    source: str
    format: str
    name: str
    title: str = ""
    node_families: Families = field(default_factory=Families)
    cell_families: Families = field(default_factory=Families)
    alarms: list[str] = field(default_factory=list)
    # Lines on how the file was read, each with the INFO_MED level from which it is printed.
    log: list[tuple[int, str]] = field(default_factory=list)
    # The name and the unit of each axis, where the file has them.
    axes: tuple[tuple[str, str], ...] = ()
    # The absolute paths of what was read, which no output may replace.
    inputs: list[str] = field(default_factory=list)
    # What the file holds and the mesh does not, such as "the section $Periodic". Reading says
    # nothing of it; whatever writes the mesh names it in an alarm.
    not_carried: list[str] = field(default_factory=list)
    # Those of `not_carried` that are fields, which get no alarm where none are wanted.
    unread_fields: list[str] = field(default_factory=list)
    # What the coordinates are, one of `frames.FRAMES`.
    frame: str = "Cartesian"
    # The comment of a MED file.
    comment: str = ""
    equivalences: tuple[Equivalence, ...] = ()
    # Of these alone, each rank has its own share. Whatever changes the global ids of the nodes
    # must ask for them `renumbered`.
    structural: "Structural | None" = None


@dataclass
class Slab:
    """One rank's shares. Every rank lists the types that have cells, in `CELL_TYPES` order."""

    header: Header
    nodes: Share
    cells: dict[str, Share]

    def cell_totals(self) -> dict[str, int]:
        """How many cells of each type the whole mesh has."""
        return {kind: share.ranges.total for kind, share in self.cells.items()}


def first_ids(counts: dict[str, int]) -> dict[str, int]:
    """The id of each type's first cell, when types with these counts follow each other."""
    return dict(zip(counts, starts_of(list(counts.values())).tolist(), strict=False))
