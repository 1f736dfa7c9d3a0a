"""What a parser yields: bounded pieces of a file, in file order.

A parser is a plain serial generator that runs on rank 0 and knows nothing of MPI. `assemble`
deals its pieces out over the ranks as they come, and there turns keys into global ids.

A *key* is how the file refers to a node or cell: a number (an int64 array, which becomes
`numbers`) or a name (a bytes array of UTF-8, which becomes `names`). A file uses one sort.
`places` says where each row stands, for error messages: a line from 1, or in a binary file a
byte offset. A single int stands for all rows.
"""

from dataclasses import dataclass
from typing import Literal

from parmesh.arrays import Array

Side = Literal["node", "cell"]


@dataclass(frozen=True)
class About:
    """Facts on the whole file. It may come at any point; the last one counts."""

    title: str = ""
    # The mesh's name; by default the file's, without its endings.
    name: str | None = None
    # Columns of coordinates to keep; by default those of the widest `NodeRows`.
    dimension: int | None = None
    place_unit: Literal["line", "byte"] = "line"
    # Which cells of one type are one cell, with the first one's key and the groups of all:
    # "groups": the same nodes in the same order, listed under different `CellRows.groups`
    #     (listed twice under one group, they stay two cells);
    # "nodes": the same nodes in any order, except that a line or a face which named groups list in
    #     both directions is two cells. A named group's direction wins over that of other listings.
    merge: Literal["never", "groups", "nodes"] = "never"
    # If given, a group's undefined cells are no error, but an alarm that ends with this advice.
    absent_cells: str = ""
    # The sides on which a row that equals an earlier one, key and all, is left out.
    repeats: tuple[Side, ...] = ()
    # The unit of the coordinates, such as "mm", if the file names one.
    length_unit: str = ""


@dataclass(frozen=True)
class NodeRows:
    """Nodes: keys (n,) and float64 coordinates (n, 1 to 3)."""

    keys: Array
    coords: Array
    places: Array | int


@dataclass(frozen=True)
class CellRows:
    """Cells of one type: keys (n,) and node keys (n, nodes) in code_aster's order.

    Keys are None, in all pieces, if the file does not number its cells.
    """

    kind: str
    keys: Array | None
    nodes: Array
    places: Array | int
    # A group id for each cell, or for all; -1 for none.
    groups: Array | int = -1


@dataclass(frozen=True)
class Members:
    """Nodes or cells, by key, that are in a group: one id for each, or for all."""

    side: Side
    groups: Array | int
    keys: Array
    places: Array | int
    # The words may be a remark instead: one that is no key is left out, with an alarm.
    doubtful: bool = False


@dataclass(frozen=True)
class Aliases:
    """Elements of the file that are not cells as they stand, though results may refer to them.

    The element `keys[i]` is the cell `cells[i]`. A parser yields these only if it is asked to.
    """

    keys: Array
    cells: Array
    places: Array | int
    # The cell's nodes are `element_nodes[order]`. It is empty if they are in the same order.
    order: tuple[int, ...] = ()


@dataclass(frozen=True)
class GroupName:
    """Puts all that has a group id, 0 or more and of the parser's choice, into a named group.

    It may come before or after the id's use. An id may have several names and a name several
    ids. A name whose ids are never used is an empty group; an id with no name makes no group.
    """

    side: Side
    group: int
    name: str


@dataclass(frozen=True)
class Alarm:
    """A `MeshAlarm` to give; the file's path is put before the text."""

    text: str


@dataclass(frozen=True)
class NotCarried:
    """Something in the file that the mesh does not hold, as a short noun phrase."""

    what: str
    is_field: bool = False


Piece = About | NodeRows | CellRows | Members | Aliases | GroupName | Alarm | NotCarried
