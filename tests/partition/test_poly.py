"""A grid whose cells are partly given as polygons and polyhedra is cut like the plain grid."""

from itertools import combinations

import numpy as np
import pytest

from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.mesh import Layout
from parmesh.mesh.poly import Polygons, Polyhedra, offsets_of
from parmesh.mesh.slab import Header, Share, Slab, Tags
from parmesh.parallel.ranges import Ranges
from parmesh.partition.distribute import distribute
from parmesh.partition.partitioner import partition
from parmesh.partition.steering import Steering
from support.graphs import pieces_of
from support.models import box

pytestmark = pytest.mark.mpi


def polygons(loops):
    counts = np.array([len(loop) for loop in loops], int)
    return Polygons(offsets_of(counts), np.array([n for loop in loops for n in loop], np.int32))


def block_of(kind, cells):
    if kind == "POLYHEDRON":
        faces = polygons([face for cell in cells for face in cell])
        return Polyhedra(offsets_of(np.array([len(c) for c in cells])), faces.offsets, faces.nodes)
    return polygons(cells) if kind == "POLYGON" else np.array(cells, np.int32)


def grid(share_of_poly):
    """The coordinates; by type, the cells; and the set of facets of each volume cell."""
    model, random = box(7, 6, 5), np.random.default_rng(1)
    cells = {"QUAD4": [], "POLYGON": [], "HEXA8": [], "POLYHEDRON": []}
    for nodes in model.blocks["QUAD4"].tolist():
        cells["POLYGON" if random.random() < 0.5 else "QUAD4"].append(nodes)
    faces = {"HEXA8": [], "POLYHEDRON": []}
    for nodes in model.blocks["HEXA8"].tolist():
        kind = "POLYHEDRON" if random.random() < share_of_poly else "HEXA8"
        faces[kind].append([[nodes[i] for i in face] for face in CELL_TYPES["HEXA8"].faces])
        cells[kind].append(nodes if kind == "HEXA8" else faces[kind][-1])
    facets = [set(map(frozenset, each)) for each in faces["HEXA8"] + faces["POLYHEDRON"]]
    return model.coords, {kind: rows for kind, rows in cells.items() if rows}, facets


@pytest.mark.parametrize(("share_of_poly", "ghosts"), [(0.5, "facets"), (1, "nodes")])
def test_cut_hosts_and_ghosts(communicator, comm, as_if_large, share_of_poly, ghosts):
    coords, cells, facets = grid(share_of_poly)

    def share(values):
        ranges = Ranges.even(communicator, len(values))
        tags = Tags(np.zeros(ranges.count, np.int32))
        return Share(ranges, values[ranges.start : ranges.stop], tags)

    shares = {kind: share(block_of(kind, rows)) for kind, rows in cells.items()}
    slab = Slab(Header("grid", "med", "GRID"), share(coords), shares)
    ranks, shape = partition(communicator, slab, comm.size, Steering())
    owners = np.concatenate([np.concatenate(comm.allgather(each)) for each in ranks.values()])
    mesh = distribute(communicator, slab, ranks, Layout(1, ghosts, "locality").of(shape))

    every = [cell for rows in cells.values() for cell in rows]
    skin = len(every) - len(facets)
    pairs = [(a, b) for a, b in combinations(range(len(facets)), 2) if facets[a] & facets[b]]
    pairs = np.array(pairs) + skin
    assert shape.edge_cut == np.count_nonzero(owners[pairs[:, 0]] != owners[pairs[:, 1]])
    # A stepped plane cuts 35 edges, and a cut by chance about 260.
    assert shape.edge_cut <= 50 * (comm.size - 1)
    assert shape.pieces == pieces_of(pairs - skin, owners[skin:])
    for at, loop in enumerate(every[:skin]):
        (host,) = (row for row, each in enumerate(facets) if frozenset(loop) in each)
        assert owners[at] == owners[skin + host]

    ids, held = mesh.nodes.global_ids, set(np.flatnonzero(owners == comm.rank).tolist())
    if ghosts == "facets":
        held |= set(pairs[(owners[pairs] == comm.rank).any(axis=1)].ravel().tolist())
    else:
        nodes = {node for at in held for node in np.ravel(every[at])}
        held = {at for at, cell in enumerate(every) if nodes.intersection(np.ravel(cell))}
    assert sorted(mesh.cells.global_ids) == sorted(held)
    local = [ids[np.array(cell)].tolist() for block in mesh.cells.blocks.values() for cell in block]
    assert local == [every[at] for at in mesh.cells.global_ids]
