"""A row of cubes as polyhedra, with faults."""

import numpy as np

from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.poly import Polygons, Polyhedra, offsets_of
from parmesh.mesh.slab import Header, Share, Slab, Tags
from parmesh.parallel.ranges import Ranges
from support.models import box


def faulty_row(communicator):
    """The slab of four cubes of volume 1/4 along x, and of their faces at z = 0 as polygons.

    Cube 1 is inverted, cube 2 has one face reversed, and a fifth cube repeats cube 3. The faces of
    cubes 0 and 1 point inward. Node 0 is an orphan. A curved square of area 7/6 lies apart, and
    has its twin.
    """
    model = box(4, 1, 1)
    cubes = [
        [row[list(face)] for face in CELL_TYPES["HEXA8"].faces] for row in model.blocks["HEXA8"]
    ]
    cubes[1] = [face[::-1] for face in cubes[1]]
    cubes[2][3] = cubes[2][3][::-1]
    nodes = np.ravel([*cubes, cubes[3][::-1]]).astype(np.int32) + 1
    bases = model.blocks["QUAD4"].astype(np.int32) + 1
    bases[2:] = bases[2:, ::-1]
    square = [(0, 0), (1, 0), (1, 1), (0, 1), (0.5, -0.25), (1, 0.5), (0.5, 1), (0, 0.5)]
    coords = np.vstack([[9, 9, 9], model.coords, np.column_stack([square, np.full(8, 3)])])
    curved = np.tile(np.arange(21, 29, dtype=np.int32), 2)

    def share(values):
        ranges = Ranges.even(communicator, len(values))
        tags = Tags(np.zeros(ranges.count, np.int32))
        return Share(ranges, values[ranges.start : ranges.stop], tags)

    blocks = {
        "POLYGON": Polygons(offsets_of(np.full(4, 4)), bases.ravel()),
        "POLYGON2": Polygons(offsets_of(np.full(2, 8)), curved),
        "POLYHEDRON": Polyhedra(offsets_of(np.full(5, 6)), offsets_of(np.full(30, 4)), nodes),
    }
    cells = {kind: share(block) for kind, block in blocks.items()}
    return Slab(Header("row", "med", "ROW"), share(coords), cells)
