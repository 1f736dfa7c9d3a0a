"""Offenders that are evidently meant: they are counted and told, but are no failure."""

import numpy as np

from parmesh.arrays import Array, chunks, scramble
from parmesh.checks.coincidence import within
from parmesh.checks.owned import owned_blocks, rank_counts
from parmesh.mesh.blocks import by_width, node_ids, reduce_rows
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.facet_matching import equal_columns
from parmesh.mesh.mesh import Mesh
from parmesh.parallel.exchange import Route


def joint_cells(mesh: Mesh, coords: Array, tangled: Array, tolerance: float) -> Array:
    """Those of the `tangled` cells that join two coincident lips. Not collective.

    In such a quadrangle, prism or hexahedron, the corners of two opposite sides are different
    nodes, and each lies within the tolerance of the one across from it, but of no other.
    """
    found = [np.zeros(0, np.intp)]
    for kind, start, block in owned_blocks(mesh, [2, 3]):
        cell = CELL_TYPES[kind]
        rows = tangled[(tangled >= start) & (tangled < start + len(block))] - start
        for batch in chunks(len(rows) * (cell.shape in ("QUAD", "PENTA", "HEXA")), 1 << 14):
            nodes = block[rows[batch]]
            partners = np.zeros((cell.corners, len(nodes)), np.int8)
            for a, b in cell.edges:
                near = within(coords[nodes[:, a]], coords[nodes[:, b]], tolerance)
                partners[[a, b]] += near & (nodes[:, a] != nodes[:, b])
            found.append(start + rows[batch][(partners == 1).all(axis=0)])
    return np.concatenate(found)


def superposed_cells(mesh: Mesh, duplicates: Array) -> Array:
    """Those of the `duplicates` that can carry an element of their own, as a shell's layers do.

    These are the points, and the lines and faces whose groups differ from those of every earlier
    twin. Collective: each rank passes and gets local indices of cells that it owns.
    """
    comm, cells = mesh._comm, mesh.cells
    found = [np.zeros(0, np.intp)]
    if not comm.any(len(duplicates)):
        return found[0]
    is_duplicate = np.zeros(len(cells), bool)
    is_duplicate[duplicates] = True
    # Several families may have the same groups.
    numbers = {groups: at for at, groups in enumerate(cells._families.groups)}
    group_sets = np.array([numbers[groups] for groups in cells._families.groups])
    for kind, start, block in owned_blocks(mesh, [0, 1, 2]):
        later = np.flatnonzero(is_duplicate[start : start + len(block)])
        if not CELL_TYPES[kind].dimension:
            found.append(start + later)
            continue
        marked = np.zeros(len(mesh.nodes), bool)
        marked[node_ids(block[later])] = True
        rows = np.flatnonzero(reduce_rows(np.logical_and, rank_counts(mesh, marked) > 0, block))
        alike = {each.shape[1]: (start + rows[at], each) for at, each in by_width(block[rows])}
        for width in sorted(set().union(*comm.allgather_objects(set(alike)))):
            indices, nodes = alike.get(width, (rows[:0], np.zeros((0, width), np.intp)))
            members = np.sort(mesh.nodes.global_ids[nodes], axis=1)
            keys = np.column_stack([members, group_sets[cells._tags.families[indices]]])
            route = Route.to(comm, (scramble(keys[:, 0]) % np.uint64(comm.size)).astype(np.int32))
            ids = route.send(cells.global_ids[indices])
            by_id = np.argsort(ids)
            order, first = equal_columns(route.send(keys)[by_id].T)
            earliest = np.zeros(len(ids), bool)
            earliest[by_id[order[first]]] = True
            found.append(indices[route.reply(earliest) & is_duplicate[indices]])
    return np.concatenate(found)
