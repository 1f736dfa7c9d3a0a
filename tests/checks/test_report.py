import json
import re

import numpy as np
import pytest

import parmesh
from parmesh.checks.report import print_report
from parmesh.cli import main
from support.med_files import write_med
from support.models import Model, box
from support.running import messages, run_parmesh


def plate():
    coords = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [2, 0.5]])
    blocks = {"SEG2": np.array([[0, 1]]), "TRIA3": np.array([[0, 1, 2], [0, 2, 3], [1, 4, 2]])}
    return Model(coords, blocks, {"TIP": [4]}, {"EDGE": [0], "ALL": [0, 1, 2, 3]})


LISTING = """\
Title: A plate
Nodes: 5
Cells: 4
SEG2 1
TRIA3 3
Node groups: 1
TIP 1
Cell groups: 2
ALL 4
EDGE 1
Checks: 0 orphan nodes, 0 duplicate cells, 0 flat cells
List of nodes: number, name, coordinates
1 N1 0.0 0.0
2 N2 1.0 0.0
3 N3 1.0 1.0
4 N4 0.0 1.0
5 N5 2.0 0.5
List of cells: number, name, type, nodes
1 M1 SEG2 N1 N2
2 M2 TRIA3 N1 N2 N3
3 M3 TRIA3 N1 N3 N4
4 M4 TRIA3 N2 N5 N3
Node group TIP: 1
N5
Cell group ALL: 4
M1 M2 M3 M4
Cell group EDGE: 1
M1""".splitlines()


def lines(text):
    return [" ".join(line.split()) for line in text.splitlines()]


@pytest.mark.mpi
@pytest.mark.parametrize("partitioner", ["sans", "ptscotch"])
def test_the_listing_is_printed_once_in_global_order(
    comm, on_root, shared_tmp, capsys, partitioner
):
    path = on_root(write_med, shared_tmp / "a.med", plate(), "PLATE", "A plate")
    print_report(parmesh.read(path, partitioner=partitioner), 2)
    found = lines(capsys.readouterr().out)
    if comm.rank == 0 and partitioner == "ptscotch" and comm.size > 1:
        assert found[12].startswith(f"Partition: {comm.size} parts, edge cut ")
        assert sum(int(row.split()[1]) for row in found[14 : 14 + comm.size]) == 4
        del found[12 : 14 + comm.size]
    assert found == ([f"Mesh PLATE: {path} (med, 2D)", *LISTING] if comm.rank == 0 else [])


def test_info_med_adds_families_and_then_what_was_read(tmp_path, capsys):
    path, texts = write_med(tmp_path / "a.med", plate()), []
    for level in "123":
        assert main(["read", str(path), "--info-med", level]) == 0
        texts.append(capsys.readouterr().out)
    assert [": ALL, EDGE" in text for text in texts] == [False, True, True]
    assert ["TRIA3 read: 3" in text for text in texts] == [False, False, True]


def test_json_is_one_object_and_nothing_else(tmp_path):
    path = write_med(tmp_path / "a.med", box(6, 2, 2), "BOX", "Boîte")
    result = run_parmesh("read", path, "--partitioner", "ptscotch", "--json", "--strict", ranks=3)
    assert (result.returncode, messages(result)) == (0, [])
    facts = json.loads(result.stdout)
    partition, timings = facts.pop("partition"), facts.pop("timings")
    assert facts == {
        "name": "BOX",
        "title": "Boîte",
        "format": "med",
        "dimension": 3,
        "nodes": 63,
        "cells": {"QUAD4": 12, "HEXA8": 24},
        "node_groups": {"LEFT": 9},
        "cell_groups": {"BASE": 12, "SOLID": 24},
        "checks": {"orphan_nodes": 0, "duplicate_cells": 0, "flat_cells": 0},
        "alarms": [],
    }
    assert list(timings) == ["read", "partition", "distribute", "check"]
    ranks = partition.pop("ranks")
    assert partition == {"parts": 3, "edge_cut": 8, "imbalance": 1.0, "pieces": 3}
    assert sum(rank["owned_nodes"] for rank in ranks) == 63
    counts = [
        (r["owned_cells"], r["ghost_cells"], r["owned_nodes"] + r["ghost_nodes"]) for r in ranks
    ]
    assert sorted(counts) == [(12, 6, 36), (12, 6, 36), (12, 12, 45)]
    assert all(rank["neighbours"] and rank["peak_memory_bytes"] > 1e7 for rank in ranks)


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ([], 0, "alarm: .*1 orphan node"),
        (["--strict"], 3, "alarm: .*1 orphan node"),
        (["--name", "OTHER"], 1, "error: .*no mesh is named 'OTHER'; the file holds 'MESH'"),
        (["--ghost-layers", "-1"], 2, "error: ghost_layers"),
        (["--flatness", "nan"], 2, "error: flatness"),
        (["--partitioner", "zoltan"], 2, "error: .*sans.*ptscotch"),
    ],
)
def test_exit_status_and_one_message(tmp_path, capsys, flags, status, words):
    model = plate()
    model.coords = np.vstack([model.coords, [9, 9]])
    assert main(["read", str(write_med(tmp_path / "a.med", model)), *flags]) == status
    assert re.fullmatch(f"parmesh: {words}.*\n", capsys.readouterr().err)
