"""From the numbers by which results name nodes and elements to the rows of a mesh."""

from collections.abc import Callable, Collection

import numpy as np

from parmesh.arrays import Array
from parmesh.errors import InputError
from parmesh.fields.blocks import NODES
from parmesh.formats import fitting
from parmesh.formats.text.assemble import AliasTable
from parmesh.formats.text.keys import KeyIndex
from parmesh.mesh.slab import Slab
from parmesh.parallel.communicator import Communicator


class Numbering:
    """The global ids of a mesh by number, spread over the ranks. Every method is collective."""

    def __init__(
        self,
        comm: Communicator,
        slab: Slab,
        sides: Collection[str],
        read_aliases: Callable[[], AliasTable] | None,
    ) -> None:
        """Each rank passes its slab, which is not kept. `sides` holds "node", "cell" or both."""
        self.totals = {NODES: slab.nodes.ranges.total, **slab.cell_totals()}
        # Each `Aliases.order`, the empty one first.
        self.orders: list[tuple[int, ...]] = [()]
        self._comm, self._read_aliases = comm, read_aliases
        self._aliases: KeyIndex | None = None
        self._indices: dict[str, KeyIndex] = {}
        for side, ids, tags in fitting.sides(slab):
            if side in sides:
                numbers = ids + 1 if tags.numbers is None else tags.numbers
                if tags.numbers is None and tags.names is not None:
                    numbers = fitting.fit_numbers(
                        comm, ids, fitting.numbers_in(side, tags.names), 2**63 - 1
                    )[0]
                self._indices[side] = index = KeyIndex(comm, numbers, ids)
                for number in index.repeated[:1].tolist():
                    raise InputError(
                        f"{slab.header.source}: several {side}s have the number {number}, so "
                        "results cannot refer to them; read the mesh that they were made on"
                    )

    def include_aliases(self) -> None:
        """Read the file's mesh again, if not yet done, to learn its further element numbers."""
        if self._read_aliases:
            table, self._read_aliases = self._read_aliases(), None
            self.orders = table.orders
            packed = table.ids * len(self.orders) + table.order_indices
            self._aliases = KeyIndex(self._comm, table.keys, packed)

    def find(self, side: str, keys: Array) -> tuple[Array, Array]:
        """Each rank passes (n,) numbers, and gets their ids or -1, and indices into `orders`."""
        ids = self._indices[side].find(keys, np.int64)
        order_indices = np.zeros(len(ids), np.int64)
        if side == "cell":
            if self._read_aliases and self._comm.any((ids < 0).any()):
                self.include_aliases()
            if self._aliases:
                packed = self._aliases.find(keys, np.int64)
                found = packed >= 0
                ids[found], order_indices[found] = np.divmod(packed[found], len(self.orders))
        return ids, order_indices
