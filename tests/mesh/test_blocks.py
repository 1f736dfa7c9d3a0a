"""Operations on blocks of polygons and polyhedra, against the same on Python lists."""

from functools import partial

import numpy as np
import pytest

from parmesh.mesh import blocks
from parmesh.mesh.poly import Polygons, Polyhedra, offsets_of
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup, Route, gather
from parmesh.parallel.ranges import Ranges

KINDS = pytest.mark.parametrize("kind", ["POLYGON", "POLYHEDRON"])


def random_cells(kind, count, seed=0):
    rng = np.random.default_rng(seed)

    def loop():
        return rng.permutation(50)[: rng.integers(3, 8)].tolist()

    if kind == "POLYGON":
        return [loop() for _ in range(count)]
    return [[loop() for _ in range(rng.integers(4, 7))] for _ in range(count)]


def block_of(kind, cells):
    def offsets(runs):
        return offsets_of(np.array([len(run) for run in runs], int))

    loops = cells if kind == "POLYGON" else [face for cell in cells for face in cell]
    nodes = np.array([node for loop in loops for node in loop], np.int32)
    if kind == "POLYGON":
        return Polygons(offsets(cells), nodes)
    return Polyhedra(offsets(cells), offsets(loops), nodes)


def listed(block):
    if isinstance(block, Polygons):
        return [cell.tolist() for cell in block]
    return [[face.tolist() for face in cell] for cell in block]


def flat(cell):
    return np.hstack(cell).tolist()


@KINDS
def test_rows_are_selected_and_joined(kind):
    cells = random_cells(kind, 4000)
    block = block_of(kind, cells)
    rows = np.random.default_rng(1).integers(-4000, 4000, 15000)
    assert listed(block[rows]) == [cells[row] for row in rows]
    assert listed(block[np.arange(4000) % 3 == 0]) == listed(block[::3]) == cells[::3]
    pieces = [block[7:20], block[5:2], blocks.empty_block(kind, np.int32), block[-3:]]
    assert listed(blocks.join_blocks(pieces)) == cells[7:20] + cells[-3:]
    assert len(block[rows[:0]]) == 0


@KINDS
def test_values_at_the_nodes(kind):
    cells = random_cells(kind, 4000)
    block, table = block_of(kind, cells), np.random.default_rng(2).random(50)
    lowest = blocks.reduce_rows(np.minimum, table, block)
    assert lowest.tolist() == [table[flat(cell)].min() for cell in cells]
    rows, nodes = blocks.marked_entries(table > 0.9, block)
    marked = [(i, n) for i, cell in enumerate(cells) for n in flat(cell) if table[n] > 0.9]
    assert list(zip(rows, nodes, strict=True)) == marked
    assert listed(blocks.distinct_nodes(block)) == [sorted(set(flat(cell))) for cell in cells]


def test_sides():
    quadratic = block_of("POLYGON", [[0, 1, 2, 7, 8, 9], [2, 1, 3, 4, 8, 10, 11, 12]])
    offsets, edges = blocks.sides("POLYGON2", quadratic)
    assert offsets.tolist() == [0, 3, 7]
    assert listed(edges) == [[0, 1], [1, 2], [2, 0], [2, 1], [1, 3], [3, 4], [4, 2]]
    cells = random_cells("POLYHEDRON", 30)
    offsets, faces = blocks.sides("POLYHEDRON", block_of("POLYHEDRON", cells))
    found = {}
    for rows, nodes in blocks.by_width(faces):
        found |= zip(rows.tolist(), nodes.tolist(), strict=True)
    assert [[found[f] for f in range(*offsets[i : i + 2])] for i in range(30)] == cells


@pytest.mark.mpi
@KINDS
def test_cells_move_between_ranks(kind):
    comm = Communicator()
    every = [random_cells(kind, 0 if rank == 1 else 20, rank) for rank in range(comm.size)]
    whole = [cell for cells in every for cell in cells]
    block, rng = block_of(kind, every[comm.rank]), np.random.default_rng(comm.rank)
    ranges = Ranges.of_counts(comm, len(block))
    route = Route.to(comm, rng.integers(0, comm.size + 1, len(block)))
    assert listed(blocks.send_rows(route, block)) == [whole[i] for i in route.send(ranges.ids())]
    lookup = Lookup(comm, ranges, rng.integers(0, len(whole), 30))
    for move in (route.send, lookup.get, partial(gather, comm, ranks=[0])):
        assert listed(blocks.move_rows(comm, block, move)) == [whole[i] for i in move(ranges.ids())]
