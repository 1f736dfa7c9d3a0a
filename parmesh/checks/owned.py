"""The cells that a rank owns, and the nodes that they use."""

from collections.abc import Collection
from typing import Any

import numpy as np

from parmesh.arrays import Array, chunks
from parmesh.mesh.blocks import node_ids
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.mesh import Mesh


def owned_blocks(mesh: Mesh, dimensions: Collection[int] = range(4)) -> list[tuple[str, int, Any]]:
    """For each type of these dimensions: the first owned cell's local index, and the owned cells.

    Not collective. Every rank gets the same types.
    """
    cells, found = mesh.cells, []
    for kind, block in cells.blocks.items():
        if CELL_TYPES[kind].dimension in dimensions:
            rows = cells._owned_rows(kind)
            found.append((kind, cells.slices[kind].start + rows.start, block[rows]))
    return found


def used_here(mesh: Mesh, dimensions: Collection[int] = range(4)) -> Array:
    """Mask of the local nodes of the owned cells of these dimensions. Not collective."""
    used = np.zeros(len(mesh.nodes), bool)
    for _, _, block in owned_blocks(mesh, dimensions):
        ids = node_ids(block)
        for rows in chunks(len(ids)):
            used[ids[rows].astype(np.intp)] = True
    return used


def rank_counts(mesh: Mesh, mask: Array) -> Array:
    """Collective: each rank passes a mask of its local nodes, and gets how many ranks mark each."""
    counts = mask.astype(np.int32)
    mesh.nodes.halo.add_up(counts)
    mesh.nodes.halo.push(counts)
    return counts
