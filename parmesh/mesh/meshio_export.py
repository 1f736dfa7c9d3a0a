"""A rank's part of a mesh as a `meshio.Mesh`."""

from typing import TYPE_CHECKING

import numpy as np

from parmesh.arrays import Array, find
from parmesh.errors import OutputError, SetupError
from parmesh.mesh.blocks import by_width, distinct_nodes, map_nodes
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.entities import Cells, Nodes
from parmesh.mesh.frames import to_cartesian
from parmesh.mesh.slab import Header
from parmesh.mesh.vtk_cells import VTK_TYPES, vtk_columns

if TYPE_CHECKING:
    import meshio


def to_meshio(header: Header, nodes: Nodes, cells: Cells) -> "meshio.Mesh":
    """Copy the local nodes and cells, ghosts included, with groups as sets. Not collective.

    Points are Cartesian, and keep their local order. So do cells, but for polygons and polyhedra:
    meshio has a block for each number of nodes. Blocks with no local cell are left out.
    """
    try:
        import meshio
    except ImportError as error:
        raise SetupError(
            "to_meshio needs meshio; install it with `pip install meshio`, "
            "or parmesh with its extra `meshio`"
        ) from error

    # For each of meshio's blocks, the ascending local indices of its cells.
    indices: list[Array] = []
    blocks = []
    for kind, block in cells.blocks.items():
        name = VTK_TYPES[kind][1]
        if name is None:
            raise OutputError(
                f"{header.source}: meshio has no type for {kind} cells; "
                "write a .vtkhdf file, which ParaView and PyVista open"
            )
        local = np.arange(cells.slices[kind].start, cells.slices[kind].stop)
        if kind == "POLYGON":
            for rows, corners in by_width(block):
                blocks.append(meshio.CellBlock(name, corners.copy()))
                indices.append(local[rows])
        elif kind == "POLYHEDRON":
            for rows, corners in by_width(distinct_nodes(block)):
                faces = list(map_nodes(block[rows], np.copy))
                blocks.append(meshio.CellBlock(f"{name}{corners.shape[1]}", faces))
                indices.append(local[rows])
        elif len(block):
            indices.append(local)
            # meshio 5.3 writes wedge15 and pyramid13, but makes no block under those names.
            linear = VTK_TYPES[f"{CELL_TYPES[kind].shape}{CELL_TYPES[kind].corners}"][1]
            blocks.append(meshio.CellBlock(linear, block.take(vtk_columns(kind), 1)))
            blocks[-1].type = name

    def by_block(members: Array) -> list[Array]:
        found = (find(each, members) for each in indices)
        return [places[inside] for places, inside in found]

    # Many of meshio's writers need two or three columns.
    points = np.zeros((len(nodes), max(nodes.coords.shape[1], 2)))
    points[:, : nodes.coords.shape[1]] = to_cartesian(nodes.coords, header.frame, header.axes)
    return meshio.Mesh(
        points,
        blocks,
        point_sets={name: members.copy() for name, members in nodes.groups.items()},
        cell_sets={name: by_block(members) for name, members in cells.groups.items()},
    )
