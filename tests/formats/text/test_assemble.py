"""Pieces to slabs, against a plain serial model of what the pieces mean."""

from collections import Counter

import numpy as np
import pytest

from parmesh.errors import InputError
from parmesh.formats.request import Request
from parmesh.formats.text import grouping, keys
from parmesh.formats.text import scattering as dealing
from parmesh.formats.text.assemble import assemble
from parmesh.formats.text.pieces import About, Alarm, CellRows, GroupName, Members, NodeRows
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.mesh import replicate
from parmesh.parallel.communicator import Communicator

pytestmark = pytest.mark.mpi

KEYS = {
    "counted": lambda count, rng: np.arange(count) + 7,
    "shuffled": lambda count, rng: rng.permutation(2 * count)[:count] - 5,
    "sparse": lambda count, rng: (rng.permutation(count) - 3) * (2**55 + 1),
    "names": lambda count, rng: np.array([b"N%d" % n * (1 + n % 4) for n in range(count)]),
}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(dealing, "BATCH_BYTES", 3000)
    monkeypatch.setattr(keys, "ROUND", 100)


def build(communicator, pieces, path="dir/part.v2.msh.gz", name=None):
    return replicate(
        communicator, assemble(communicator, Request(path, name=name), "gmsh", lambda: pieces)
    )


def random_pieces(sort, merge):
    rng = np.random.default_rng(1)
    nodes, cells = KEYS[sort](40, rng), KEYS[sort](240, rng)
    pieces = [NodeRows(part, rng.random((8, 2)), 1) for part in np.split(nodes, 5)]
    for at, part in enumerate(np.split(cells, 12)):
        kind = ("TRIA3", "POI1", "SEG2")[at % 3]
        corners = rng.choice(nodes[::10], (20, CELL_TYPES[kind].nodes))
        pieces.append(CellRows(kind, part, corners, 2, rng.integers(-1, 4, 20)))
    for side, known in (("node", nodes), ("cell", cells)):
        pieces += [Members(side, group, rng.choice(known, 15), 3) for group in range(2, 9)]
        pieces += [GroupName(side, group, f"G{group % 6}") for group in (0, 1, 2, 4, 5, 6, 7, 8)]
        pieces += [GroupName(side, 1, "also"), GroupName(side, 2**40, "empty")]
    return [*pieces, About(merge=merge)]


def model(pieces, merge):
    """Node keys, cells as (key, node keys), and the groups by side."""
    nodes = [k for p in pieces if isinstance(p, NodeRows) for k in p.keys.tolist()]
    ids = {"node": {key: at for at, key in enumerate(nodes)}, "cell": {}}
    cells, seen, turns, pairs = [], {}, Counter(), []
    listed = [p for kind in CELL_TYPES for p in pieces if getattr(p, "kind", "") == kind]
    named = {p.group for p in pieces if isinstance(p, GroupName) and p.side == "cell"}

    def directed(row):
        """A line as it is; a triangle from wherever it starts."""
        return min((*row[at:], *row[:at]) for at in range(3)) if len(row) == 3 else (*row,)

    rows = [
        (row, group) for p in listed for row, group in zip(p.nodes.tolist(), p.groups, strict=True)
    ]
    ways = {}
    for row, _ in rows:
        wanted = [directed(r) for r, group in rows if group in named and sorted(r) == sorted(row)]
        first = next(directed(r) for r, _ in rows if sorted(r) == sorted(row))
        ways[*row,] = directed(row) if directed(row) in wanted else [*wanted, first][0]
    for p in listed:
        for key, row, group in zip(p.keys.tolist(), p.nodes.tolist(), p.groups, strict=True):
            turns[*row, group] += 1
            same = {"never": key, "nodes": ways[*row,], "groups": (*row, turns[*row, group])}
            ids["cell"][key] = same[merge]
            if same[merge] not in seen and (merge != "nodes" or ways[*row,] == directed(row)):
                seen[same[merge]] = len(cells)
                cells.append((key, row))
            pairs.append(("cell", group, key))
    ids["cell"] = {key: seen[same] for key, same in ids["cell"].items()}
    pairs += [(p.side, p.groups, k) for p in pieces if isinstance(p, Members) for k in p.keys]
    groups = {"node": {}, "cell": {}}
    for p in pieces:
        if isinstance(p, GroupName):
            members = {ids[s][key] for s, group, key in pairs if (s, group) == (p.side, p.group)}
            groups[p.side].setdefault(p.name, set()).update(members)
    return nodes, cells, groups


@pytest.mark.parametrize("merge", ["never", "groups", "nodes"])
@pytest.mark.parametrize("sort", KEYS)
def test_pieces_mean_what_the_model_says(communicator, sort, merge):
    pieces = random_pieces(sort, merge)
    nodes, cells, groups = model(pieces, merge)
    mesh = build(communicator, pieces)
    column = "names" if sort == "names" else "numbers"
    assert getattr(mesh.nodes._tags, column).tolist() == nodes
    assert getattr(mesh.cells._tags, column).tolist() == [key for key, _ in cells]
    rows = [[nodes[n] for n in row] for block in mesh.cells.blocks.values() for row in block]
    assert rows == [row for _, row in cells]
    assert (mesh.nodes.coords == np.concatenate([p.coords for p in pieces[:5]])).all()
    for side, entities in (("node", mesh.nodes), ("cell", mesh.cells)):
        assert {name: set(ids.tolist()) for name, ids in entities.groups.items()} == groups[side]
    alone = build(Communicator.serial(), pieces)
    assert alone._header == mesh._header
    assert (alone.cells._tags.families == mesh.cells._tags.families).all()


def test_equal_hashes_do_not_make_equal_keys_or_families(communicator, monkeypatch):
    pieces = random_pieces("names", "nodes")
    expected = build(communicator, pieces)
    scramble = grouping.scramble
    monkeypatch.setattr(keys, "_hashes", lambda words: np.zeros(len(words), np.uint64))
    monkeypatch.setattr(grouping, "scramble", lambda v: scramble(v) * np.uint64(v[0] > 0))
    mesh = build(communicator, pieces)
    assert mesh._header == expected._header
    assert (mesh.cells._tags.families == expected.cells._tags.families).all()
    assert (mesh.cells.blocks["TRIA3"] == expected.cells.blocks["TRIA3"]).all()


def points(*numbers):
    return NodeRows(np.array(numbers), np.ones((len(numbers), 3)), np.arange(len(numbers)) + 10)


def segments(numbers, *rows, groups=-1):
    keys = None if numbers is None else np.array(numbers)
    return CellRows("SEG2", keys, np.array(rows), np.arange(len(rows)) + 20, groups)


def test_header_and_cells_without_keys(communicator):
    pieces = [points(1, 2), segments(None, (2, 1)), Alarm("odd"), About("T", dimension=2)]
    mesh = build(communicator, pieces, name="part.v2")
    assert (mesh._header.name, mesh._header.title) == ("part.v2", "T")
    assert mesh._header.alarms == ["dir/part.v2.msh.gz: odd"]
    assert mesh.nodes.coords.shape == (2, 2)
    assert mesh.cells._tags.numbers is None
    with pytest.raises(InputError, match=r"no mesh 'other'.*'part\.v2'"):
        build(communicator, pieces, name="other")


def test_a_merged_cell_may_repeat_its_number(communicator):
    cells = segments([5, 5], (1, 2), (1, 2), groups=np.array([0, 1]))
    assert build(communicator, [points(1, 2), cells, About(merge="groups")]).cells.total == 1


@pytest.mark.parametrize(
    ("pieces", "message"),
    [
        ([], "no nodes"),
        (
            [points(1, 2, 3), segments([7, 8, 9], (1, 2), (1, 4), (0, 1))],
            "line 21: .*8 uses node 4",
        ),
        ([points(1, 5), segments(None, (1, -(2**63)))], "line 20: a SEG2 cell uses node -92"),
        ([points(b"ABCDEFGH"), segments([b"M"], (b"ABCDEFGH", b"ABCDEFGHI"))], "node ABCDEFGHI,"),
        ([points(1, 2, 3, 2)], "line 13: node 2 is defined twice, first at line 11"),
        ([points(1, 2), segments([4, 4], (1, 2), (2, 1)), About(place_unit="byte")], "byte 21"),
        (
            [points(b"A"), GroupName("cell", 0, "G"), Members("cell", 0, np.array([b"M"]), 9)],
            "line 9: the group G holds cell M, which is not defined",
        ),
        ([points(1), NodeRows(np.array([2]), np.array([[np.nan]]), 4)], "line 4: node 2 .* finite"),
    ],
)
def test_faults_name_their_place_on_every_rank(communicator, pieces, message):
    with pytest.raises(InputError, match=message):
        build(communicator, pieces)
