"""The cell types, in code_aster's node order. Faces and node permutations derive from here."""

from collections.abc import Sequence
from dataclasses import dataclass

Corners = tuple[int, ...]


def corner_sets(text: str) -> tuple[Corners, ...]:
    """`"01 12"` as `((0, 1), (1, 2))`: the short way in which tables of corners are written."""
    return tuple(tuple(map(int, word)) for word in text.split())


@dataclass(frozen=True)
class CellType:
    """A reference cell. Polygons and polyhedra have none: no corners, edges, faces or nodes."""

    name: str
    shape: str
    dimension: int
    corners: int
    edges: tuple[Corners, ...]
    # A volume's faces, turning counter-clockwise as seen from outside.
    faces: tuple[Corners, ...]
    # For each node, the corners at whose mean it stands.
    supports: tuple[Corners, ...]

    @property
    def nodes(self) -> int:
        return len(self.supports)

    @property
    def is_poly(self) -> bool:
        """Whether cells differ in their nodes' number, so that a block is no plain array."""
        return not self.supports

    def sides(self, dimension: int) -> tuple[Corners, ...]:
        """The corners of each face (2), edge (1) or end (0) below the cell's own dimension."""
        if not 0 <= dimension < self.dimension:
            return ()
        return (self.supports[: self.corners], self.edges, self.faces)[dimension]

    def columns_in(self, higher: Sequence[Corners], corners: Corners | None = None) -> list[int]:
        """Where another convention keeps each of our nodes: `ours = theirs[:, columns]`.

        `higher` lists its higher-order nodes by their supports, in its own corner numbers; any
        beyond this type's nodes are ignored. Its corner `corners[i]` is our corner i.
        """
        corners = corners or tuple(range(self.corners))
        theirs = [sorted(support) for support in (*self.supports[: self.corners], *higher)]
        return [theirs.index(sorted(corners[i] for i in support)) for support in self.supports]

    def reversed_columns(self) -> list[int]:
        """The order of a line's or a face's nodes that makes it run the other way."""
        corners = (1, 0) if self.dimension == 1 else (0, *range(self.corners - 1, 0, -1))
        return self.columns_in(self.supports[self.corners :], corners)


# shape: dimension, corners, node counts, edges, faces, supports of the nodes after the edges'
_SHAPES = {
    "POI": (0, 1, (1,), "", "", ""),
    "SEG": (1, 2, (2, 3, 4), "01", "", ""),
    "TRIA": (2, 3, (3, 6, 7), "01 12 20", "", "012"),
    "QUAD": (2, 4, (4, 8, 9), "01 12 23 30", "", "0123"),
    "TETRA": (3, 4, (4, 10), "01 12 20 03 13 23", "021 013 123 203", ""),
    "PENTA": (
        3, 6, (6, 15, 18), "01 12 20 03 14 25 34 45 53", "021 345 0143 1254 2035",
        "0143 1254 2035",
    ),
    "PYRAM": (3, 5, (5, 13), "01 12 23 30 04 14 24 34", "0321 014 124 234 304", ""),
    "HEXA": (
        3, 8, (8, 20, 27), "01 12 23 30 04 15 26 37 45 56 67 74", "0321 0154 1265 2376 3047 4567",
        "0123 0154 1265 2376 3047 4567 01234567",
    ),
}  # fmt: skip


def _table() -> dict[str, CellType]:
    table = {}
    for shape, (dimension, corners, counts, edges, faces, centres) in _SHAPES.items():
        for count in counts:
            name = f"{shape}{count}"
            higher = corner_sets("001 011" if name == "SEG4" else f"{edges} {centres}")
            supports = (*((i,) for i in range(corners)), *higher)[:count]
            table[name] = CellType(
                name, shape, dimension, corners, corner_sets(edges), corner_sets(faces), supports
            )
    return table


# The 20 types that have a fixed number of nodes, which are those of code_aster.
STANDARD_TYPES = _table()
POLY_TYPES = {
    name: CellType(name, name.removesuffix("2"), dimension, 0, (), (), ())
    for name, dimension in (("POLYGON", 2), ("POLYGON2", 2), ("POLYHEDRON", 3))
}
# The order here is the order of a mesh's blocks, and so of its global cell ids.
CELL_TYPES = dict(sorted((STANDARD_TYPES | POLY_TYPES).items(), key=lambda item: item[1].dimension))
