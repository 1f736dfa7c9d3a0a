"""The corpus's unusual files: each one is read whole, or refused with its cause."""

import re
import warnings

import pytest

import parmesh
from support.corpus import CORPUS, needs_corpus

pytestmark = needs_corpus

# The counts of nodes, cells by type, node groups and cell groups, then patterns of the alarms.
READ = {
    "ahlv100r.msup": (155, {"SEG3": 4, "TRIA6": 60}, 0, 2, ["4 members of group impe"]),
    "comp001a.mail": (8, {"QUAD4": 1, "HEXA8": 1}, 2, 1, ["no FINSF"]),
    "sdnd100c.mail": (2, {"POI1": 2}, 0, 0, ["no FINSF"]),
    "ssnp14c.mail": (22, {"QUAD8": 4, "PENTA15": 2}, 0, 4, []),
    "zzzz118c.mail": (4, {"QUAD4": 51}, 0, 0, ["50 duplicate cells"]),
    "sdld102a.msup": (3, {"SEG2": 2}, 1, 1, []),
    "zzzz161a.msup": (18, {"SEG2": 12, "TRIA3": 8, "QUAD4": 4}, 7, 7, ["3 orphan nodes"]),
    "zzzz176a.msup": (53, {}, 0, 0, ["trace lines", "53 orphan nodes"]),
    "fdlv102b.mgib": (1583, {"POI1": 1, "SEG2": 240, "TRIA3": 2928}, 9, 15, []),
    "ssnv147b.mgib": (53, {"SEG3": 22, "QUAD8": 10}, 4, 5, []),
    "portico_3subs.sauv": (7, {"POI1": 7, "SEG2": 6}, 4, 6, []),
    "poly3D.med": (
        19, {"TRIA3": 6, "QUAD4": 8, "POLYGON": 3, "TETRA4": 1, "POLYHEDRON": 2}, 0, 1,
        ["2 families that the file does not declare"],
    ),
    "polygones.med": (579, {"QUAD4": 514, "POLYGON": 24}, 0, 0, []),
}  # fmt: skip
REFUSED = {
    "fdlv104a.mmed": "Git LFS pointer",
    "zzzz102b.mail": "'ANCIEN.* (unknown keyword|is not a)",
}


def check(name, partitioner):
    path = CORPUS / "unusual" / name
    if name in REFUSED:
        with pytest.raises(parmesh.InputError, match=f"^{re.escape(str(path))}: .*{REFUSED[name]}"):
            parmesh.read(path, partitioner=partitioner)
        return
    with warnings.catch_warnings(action="ignore", category=parmesh.MeshAlarm):
        mesh = parmesh.read(path, partitioner=partitioner)
    nodes, cells = mesh.nodes, mesh.cells
    *counts, alarms = READ[name]
    assert [nodes.total, cells.totals, len(nodes.groups), len(cells.groups)] == counts
    assert len(mesh.alarms) == len(alarms), mesh.alarms
    assert all(map(re.search, alarms, mesh.alarms)), mesh.alarms


def test_every_file_has_an_outcome():
    assert {path.name for path in (CORPUS / "unusual").iterdir()} == {*READ, *REFUSED}


@pytest.mark.parametrize("name", [*READ, *REFUSED])
def test_outcome(name):
    check(name, "sans")


@pytest.mark.mpi
@pytest.mark.parametrize("name", [*READ, *REFUSED])
def test_outcome_when_partitioned(name):
    check(name, "ptscotch")
