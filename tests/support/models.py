"""Small meshes as plain arrays, and ways to compare a parmesh mesh with them."""

from dataclasses import dataclass, field
from itertools import permutations

import numpy as np

# Corners of the reference cells, right-handed.
CORNERS = {
    "POI": [(0, 0, 0)],
    "SEG": [(0, 0, 0), (1, 0, 0)],
    "TRIA": [(0, 0, 0), (1, 0, 0), (0, 1, 0)],
    "QUAD": [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)],
    "TETRA": [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)],
    "PENTA": [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (0, 1, 1)],
    "PYRAM": [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0.5, 0.5, 1)],
    "HEXA": [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))],
}


@dataclass
class Model:
    """A mesh in global order, in code_aster's node order; groups hold global ids."""

    coords: np.ndarray
    blocks: dict
    node_groups: dict = field(default_factory=dict)
    cell_groups: dict = field(default_factory=dict)

    def cells(self):
        """(type, node ids) of each cell."""
        return [(kind, tuple(row)) for kind, block in self.blocks.items() for row in block.tolist()]


def every_type():
    """Two cells of each of the 20 types, apart from each other, with overlapping groups."""
    from parmesh.mesh.cell_types import STANDARD_TYPES

    points, blocks = [], {}
    for at, (kind, cell) in enumerate(STANDARD_TYPES.items()):
        corners = np.array(CORNERS[cell.shape], float)
        shape = np.array([corners[list(support)].mean(axis=0) for support in cell.supports])
        blocks[kind] = len(points) + np.arange(2 * cell.nodes).reshape(2, -1)
        points += [*(shape + np.array([2 * at, 0, 0])), *(shape * 1.5 + np.array([2 * at, 2, 1]))]
    nodes, cells = np.arange(len(points)), np.arange(40)
    return Model(
        np.array(points),
        blocks,
        {"THIRDS": nodes[::3], "Start": nodes[:9]},
        {"EVEN": cells[::2], "Low": cells[:23], "LAST": cells[-1:]},
    )


def box(nx, ny, nz, kind="HEXA8"):
    """A unit cube of HEXA8 or TETRA4, with its face z = 0 as cells (BASE) and x = 0 as nodes."""
    axes = [np.linspace(0, 1, n + 1) for n in (nx, ny, nz)]
    coords = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    ids = np.arange(len(coords)).reshape(nx + 1, ny + 1, nz + 1)

    def cells(corners, layers=nz):
        return np.stack(
            [ids[x : x + nx, y : y + ny, z : z + layers].ravel() for x, y, z in corners], 1
        )

    if kind == "HEXA8":
        blocks = {"QUAD4": cells(CORNERS["QUAD"], 1), kind: cells(CORNERS["HEXA"])}
    else:
        steps = [np.eye(3, dtype=int)[list(order)] for order in permutations(range(3))]
        paths = [np.vstack([(0, 0, 0), step.cumsum(axis=0)]) for step in steps]
        paths = [p if np.linalg.det(p[1:]) > 0 else p[[0, 2, 1, 3]] for p in paths]
        halves = [np.array(CORNERS["QUAD"])[corners] for corners in ([0, 1, 2], [0, 2, 3])]
        blocks = {
            "TRIA3": np.vstack([cells(half, 1) for half in halves]),
            kind: np.vstack([cells(path) for path in paths]),
        }
    skin, solid = (len(block) for block in blocks.values())
    groups = {"BASE": np.arange(skin), "SOLID": skin + np.arange(solid)}
    return Model(coords, blocks, {"LEFT": ids[0].ravel()}, groups)


def in_global_order(mesh, entities, values):
    """The owners' rows of a local array, by global id, on every rank. Collective."""
    ids = np.concatenate(mesh.comm.allgather(entities.global_ids[entities.owned]))
    assert sorted(ids.tolist()) == list(range(entities.total))
    return np.concatenate(mesh.comm.allgather(np.asarray(values)[entities.owned]))[np.argsort(ids)]


def model_of(mesh):
    """The whole mesh, on every rank, put together without parmesh's help. Collective."""

    def groups(entities):
        found = {}
        for name, members in entities.groups.items():
            mask = np.isin(np.arange(len(entities)), members)
            found[name] = np.flatnonzero(in_global_order(mesh, entities, mask))
        return found

    blocks, cells = {}, mesh.cells
    for kind, rows in cells.slices.items():
        mine = cells.owned[rows]
        ids = np.concatenate(mesh.comm.allgather(cells.global_ids[rows][mine]))
        nodes = mesh.comm.allgather(mesh.nodes.global_ids[cells.blocks[kind][mine]])
        blocks[kind] = np.concatenate(nodes)[np.argsort(ids)]
    coords = in_global_order(mesh, mesh.nodes, mesh.nodes.coords)
    return Model(coords, blocks, groups(mesh.nodes), groups(cells))


def assert_same(found, expected):
    """Two models have the same coordinates, cells and groups."""
    np.testing.assert_array_equal(found.coords, expected.coords)
    assert found.cells() == expected.cells()
    for side in ("node_groups", "cell_groups"):
        mine, theirs = (
            {name: sorted(map(int, members)) for name, members in getattr(model, side).items()}
            for model in (found, expected)
        )
        assert mine == theirs
