"""The figures of a split, in the shape that `summary` gives those of a partitioned mesh."""

from typing import Any

import numpy as np

from parmesh.arrays import Array, distinct
from parmesh.checks.summary import RANK_KEYS, peak_memory
from parmesh.formats.parts.cutting import Cut
from parmesh.mesh.mesh import Partition
from parmesh.parallel.exchange import gather


def partition_figures(cut: Cut, shape: Partition) -> dict[str, Any]:
    """The `partition` of the JSON object, whole on rank 0 only. Collective.

    It has a rank for each part, with the peak memory of the rank that wrote that part.
    """
    comm, slices, peak = cut.mesh._comm, cut.mesh.cells.slices, peak_memory()
    rows, pairs = [], [np.zeros((0, 2), np.int64)]
    for part in cut.parts:
        blocks = [cut.cell_parts[slices[kind]][each] for kind, each in part.cells.items()]
        counts, others = [], [np.zeros(0, np.int64)]
        for arrays in ([cut.node_parts[part.nodes]], blocks):
            ghosts = [owners[owners != part.number] for owners in arrays]
            counts += [sum(map(len, arrays)) - sum(map(len, ghosts)), sum(map(len, ghosts))]
            others += ghosts
        rows.append([*counts, peak])
        owners = distinct(np.concatenate(others))
        pairs.append(np.column_stack([np.full(len(owners), part.number), owners]))
    table = gather(comm, np.array(rows, np.int64).reshape(-1, len(RANK_KEYS)), [0])
    neighbours = _neighbours(gather(comm, np.concatenate(pairs), [0]), len(table))
    return {
        "parts": shape.parts,
        "edge_cut": shape.edge_cut,
        "imbalance": shape.imbalance,
        "pieces": shape.pieces,
        "ranks": [
            {"rank": at, **dict(zip(RANK_KEYS, row, strict=True)), "neighbours": neighbours[at]}
            for at, row in enumerate(table.tolist())
        ],
    }


def _neighbours(pairs: Array, parts: int) -> list[list[int]]:
    """For each part, those whose entries it holds and those that hold its own."""
    found: list[set[int]] = [set() for _ in range(parts)]
    for holder, owner in pairs.tolist():
        found[holder].add(owner)
        found[owner].add(holder)
    return [sorted(each) for each in found]
