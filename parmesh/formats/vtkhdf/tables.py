"""Datasets with a row for each node or cell, in global order."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np

from parmesh.arrays import Array
from parmesh.formats.hdf5.sink import Sink
from parmesh.mesh.blocks import B, move_rows
from parmesh.mesh.entities import Entities
from parmesh.mesh.mesh import Mesh
from parmesh.mesh.slab import first_ids
from parmesh.mesh.whole import to_ranges
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.ranges import Ranges

Convert = Callable[[Array], Array]


class Run:
    """The nodes, or the cells of one type: consecutive global ids. Making one is collective."""

    def __init__(
        self, comm: Communicator, entities: Entities, local: slice, first: int, total: int
    ) -> None:
        # The local indices of its entries, and the global id of its first.
        self.local, self.first, self.ranges = local, first, Ranges.even(comm, total)
        self._comm = comm
        self._move: Convert | None = None
        if comm.size > 1 or (np.diff(entities.global_ids[local]) < 0).any():
            self._owned = entities.owned[local]
            self._move = to_ranges(comm, entities.global_ids[local][self._owned] - first, total)

    def share(self, rows: B) -> B:
        """Collective: each rank passes a row per local entry, and gets its `ranges` of rows.

        The rows are those of an array or of a block, and their owners' values count.
        """
        if self._move is None:
            return rows
        return move_rows(self._comm, cast(B, rows[self._owned]), self._move)


def node_run(mesh: Mesh) -> Run:
    """All nodes. Collective."""
    return Run(mesh._comm, mesh.nodes, slice(None), 0, mesh.nodes.total)


def cell_runs(mesh: Mesh) -> dict[str, Run]:
    """The cells by type. Collective."""
    cells = mesh.cells
    return {
        kind: Run(mesh._comm, cells, cells.slices[kind], first, cells.totals[kind])
        for kind, first in first_ids(cells.totals).items()
    }


class Table:
    """A dataset, stored row by row. Making one, and every method, is collective."""

    def __init__(self, sink: Sink, path: str, dtype: Any, *shape: int) -> None:
        self._sink, self._dtype, self._row = sink, np.dtype(dtype), shape[1:]
        self._dataset = sink.dataset(f"/VTKHDF/{path}".encode(), self._dtype, shape)

    def put(self, at: int, ranges: Ranges, rows: Array, convert: Convert = np.asarray) -> None:
        """Write each rank's `ranges` of rows from row `at` on, converted piece by piece.

        A table of one dimension takes each row's values one after the other.
        """
        self._sink.fill(
            ranges,
            rows,
            lambda piece: np.ascontiguousarray(convert(piece), self._dtype),
            partial(self._store, at),
        )

    def put_small(self, at: int, rows: Array) -> None:
        """Write rows that every rank has."""
        comm = self._sink.comm
        ranges = Ranges.of_counts(comm, len(rows) * comm.is_root)
        self.put(at, ranges, rows[: ranges.count])

    def _store(self, at: int, values: Array, start: int, transfer: Any) -> None:
        stride = 1 if self._row else math.prod(values.shape[1:])
        values = values.reshape(len(values) * stride, *self._row)
        self._sink.write_rows(self._dataset, at + start * stride, values, transfer)


def write_small(sink: Sink, path: str, values: Any) -> None:
    """Write a dataset of a few values that every rank has. Collective."""
    rows = np.asarray(values)
    Table(sink, path, rows.dtype, *rows.shape).put_small(0, rows)
