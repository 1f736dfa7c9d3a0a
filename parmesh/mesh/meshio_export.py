"""A rank's part of a mesh as a `meshio.Mesh`."""

from typing import TYPE_CHECKING

import numpy as np

from parmesh.arrays import Array
from parmesh.errors import OutputError, SetupError
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.entities import Cells, Nodes
from parmesh.mesh.frames import to_cartesian
from parmesh.mesh.slab import Header
from parmesh.mesh.vtk_cells import VTK_TYPES, vtk_columns

if TYPE_CHECKING:
    import meshio


def to_meshio(header: Header, nodes: Nodes, cells: Cells) -> "meshio.Mesh":
    """Copy the local nodes and cells, ghosts included, with groups as sets. Not collective.

    Points are Cartesian. Points and cells keep their local order. Blocks with no local cell
    are left out.
    """
    try:
        import meshio
    except ImportError as error:
        raise SetupError(
            "to_meshio needs meshio; install it with `pip install meshio`, "
            "or parmesh with its extra `meshio`"
        ) from error

    slices = {kind: rows for kind, rows in cells.slices.items() if rows.stop > rows.start}
    blocks = []
    for kind in cells.blocks:
        name = VTK_TYPES[kind][1]
        if name is None:
            raise OutputError(
                f"{header.source}: meshio has no type for {kind} cells; "
                "write a .vtkhdf file, which ParaView and PyVista open"
            )
        if kind in slices:
            # meshio 5.3 writes wedge15 and pyramid13, but makes no block under those names.
            linear = VTK_TYPES[f"{CELL_TYPES[kind].shape}{CELL_TYPES[kind].corners}"][1]
            blocks.append(meshio.CellBlock(linear, cells.blocks[kind].take(vtk_columns(kind), 1)))
            blocks[-1].type = name

    def by_block(members: Array) -> list[Array]:
        return [
            members[slice(*np.searchsorted(members, [rows.start, rows.stop]))] - rows.start
            for rows in slices.values()
        ]

    # Many of meshio's writers need two or three columns.
    points = np.zeros((len(nodes), max(nodes.coords.shape[1], 2)))
    points[:, : nodes.coords.shape[1]] = to_cartesian(nodes.coords, header.frame, header.axes)
    return meshio.Mesh(
        points,
        blocks,
        point_sets={name: members.copy() for name, members in nodes.groups.items()},
        cell_sets={name: by_block(members) for name, members in cells.groups.items()},
    )
