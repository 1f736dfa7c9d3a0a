"""The figures of a mesh as a whole: what `--json` prints and the report starts with."""

import resource
import sys
from dataclasses import asdict
from typing import Any

import numpy as np

from parmesh.arrays import Array
from parmesh.mesh.entities import Entities
from parmesh.mesh.mesh import Mesh
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import gather

RANK_KEYS = ("owned_nodes", "ghost_nodes", "owned_cells", "ghost_cells", "peak_memory_bytes")


def peak_memory() -> int:
    """The most bytes that this process has had in memory. Not collective."""
    try:
        # Unlike `getrusage`, this does not count the process that started this one.
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) << 10 for line in status if line.startswith("VmHWM"))
    except (OSError, StopIteration):
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return peak if sys.platform == "darwin" else peak << 10


def group_sizes(comm: Communicator, entities: Entities) -> dict[str, int]:
    """How many members each group has in the whole mesh. Collective."""
    families = entities._families
    mine = np.bincount(entities._tags.families[entities.owned], minlength=len(families.groups))
    sizes: Array = comm.sum(mine)
    return {name: int(sizes[members].sum()) for name, members in families.of_group.items()}


def summary(mesh: Mesh) -> dict[str, Any]:
    """The JSON object of `parmesh read`, whole on rank 0 only. Collective."""
    comm, checks, partition = mesh._comm, mesh.checks, mesh.partition
    node_groups, cell_groups = group_sizes(comm, mesh.nodes), group_sizes(comm, mesh.cells)
    stages = comm.broadcast(list(comm.stages.seconds))
    seconds = comm.max(np.array([comm.stages.seconds.get(stage, 0.0) for stage in stages]))
    stored = {"stored_parts": asdict(mesh._stored.partition)} if mesh._stored else {}
    return {
        "name": mesh.name,
        "title": mesh.title,
        "format": mesh.format,
        "dimension": mesh.nodes.coords.shape[1],
        "nodes": mesh.nodes.total,
        "cells": dict(mesh.cells.totals),
        "node_groups": node_groups,
        "cell_groups": cell_groups,
        "checks": checks
        and {
            "orphan_nodes": checks.orphan_nodes,
            "duplicate_cells": checks.duplicate_cells,
            "flat_cells": checks.flat_cells,
        },
        "alarms": list(mesh.alarms),
        "timings": dict(zip(stages, seconds.round(6).tolist(), strict=True)),
        "partition": {
            "parts": partition.parts,
            "edge_cut": partition.edge_cut,
            "imbalance": partition.imbalance,
            "pieces": partition.pieces,
            "ranks": _ranks(mesh),
        },
        **stored,
    }


def _ranks(mesh: Mesh) -> list[dict[str, Any]]:
    counts = []
    for entities in (mesh.nodes, mesh.cells):
        owned = int(np.count_nonzero(entities.owned))
        counts += [owned, len(entities) - owned]
    neighbours = sorted({*mesh.nodes.halo.neighbours, *mesh.cells.halo.neighbours})
    rows = gather(mesh._comm, np.array([[*counts, peak_memory(), len(neighbours)]], np.int64), [0])
    lists = np.split(gather(mesh._comm, np.array(neighbours, np.int32), [0]), rows[:, -1].cumsum())
    return [
        {"rank": rank, **dict(zip(RANK_KEYS, row, strict=False)), "neighbours": others.tolist()}
        for rank, (row, others) in enumerate(zip(rows.tolist(), lists, strict=False))
    ]
