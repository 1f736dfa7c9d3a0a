"""MSH 1 and 2 list an element once for each of its physical groups. Nothing is collective.

Gmsh puts these listings one after the other, under the same elementary entity, and they are
folded into one cell here. Two entities' elements stay two cells, even on the same nodes.
Where the entities tell nothing, or one comes back under another group, the assembly is asked
to look for repeats over the whole file.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parmesh.arrays import Array, distinct, first_of_runs
from parmesh.formats.gmsh.physicals import Physical
from parmesh.formats.text.pieces import Alarm, Aliases, CellRows, Members, Piece
from parmesh.mesh.cell_types import CellType


class Listed(NamedTuple):
    """Listings of one type, a row each. Physical tags fit in 32 bits, and 0 is mostly for none."""

    keys: Array
    physicals: Array
    entities: Array
    nodes: Array
    places: Array

    def rows(self, which: slice | Array) -> "Listed":
        return Listed(*(column[which] for column in self))


def _last_true(mask: Array) -> Array:
    """For each entry, the index of the last true one up to it."""
    return np.maximum.accumulate(np.arange(len(mask)) * mask)


def _repeats(listed: Listed) -> Array:
    """Mask of the listings that are of the same cell as the one before."""
    again = ~first_of_runs(listed.entities) & first_of_runs(listed.physicals)
    rows = np.flatnonzero(again)
    if len(rows):
        these, before = listed.nodes[rows], listed.nodes[rows - 1]
        turned = (listed.entities[rows] > 0) & (np.sort(these) == np.sort(before)).all(axis=1)
        again[rows] = turned | (these == before).all(axis=1)
        # When the first group comes round again, so does a true duplicate of the cell.
        again &= listed.physicals != listed.physicals[_last_true(~again)]
    return again


def _aliases(firsts: Listed, others: Listed) -> Iterator[Aliases]:
    """The listings that have another number than the first of their cell, by their nodes' order."""
    renumbered = firsts.keys != others.keys
    firsts, others = firsts.rows(renumbered), others.rows(renumbered)
    same = (firsts.nodes == others.nodes).all(axis=1)
    yield Aliases(others.keys[same], firsts.keys[same], others.places[same])
    firsts, others = firsts.rows(~same), others.rows(~same)
    orders = (firsts.nodes[:, :, None] == others.nodes[:, None]).argmax(axis=2)
    for order in np.unique(orders, axis=0):
        rows = (orders == order).all(axis=1)
        yield Aliases(
            others.keys[rows], firsts.keys[rows], others.places[rows], tuple(order.tolist())
        )


class Listings:
    """Turns listings into cells, whose group ids stand for a dimension and a physical tag."""

    def __init__(self, aliases: bool) -> None:
        """With `aliases`, the pieces also tell which cell each further listing is."""
        self._aliases = aliases
        self.used: dict[int, list[Physical]] = {}
        # The listings of each type's last cell, of which more may come.
        self._held: dict[CellType, Listed] = {}
        # By dimension, each cell's entity and first physical tag, packed into one integer.
        self._pairs: dict[int, list[Array]] = {}
        self._turned = 0

    def add(self, cell: CellType, listed: Listed) -> Iterator[Piece]:
        """The cells that these listings complete."""
        if cell in self._held:
            listed = Listed(*map(np.concatenate, zip(self._held[cell], listed, strict=True)))
        again = _repeats(listed)
        last = int(np.flatnonzero(~again)[-1])
        self._held[cell] = listed.rows(np.arange(last, len(again)))
        yield from self._cells(cell, listed.rows(slice(last)), again[:last])

    def finish(self) -> Iterator[Piece]:
        """The last cells."""
        for cell, listed in self._held.items():
            yield from self._cells(cell, listed, _repeats(listed))
        if self._turned:
            yield Alarm(
                f"{self._turned} times, a cell is listed again for another group with its nodes "
                "in another order; it is one cell, which faces as first listed: check the "
                "direction of loads on groups that Gmsh was given with a minus sign"
            )

    def _cells(self, cell: CellType, listed: Listed, again: Array) -> Iterator[Piece]:
        if again.any():
            firsts, others = listed.rows(_last_true(~again)[again]), listed.rows(again)
            self._turned += int((firsts.nodes != others.nodes).any(axis=1).sum())
            yield Members("cell", self._groups(cell, others), firsts.keys, others.places)
            if self._aliases:
                yield from _aliases(firsts, others)
            listed = listed.rows(~again)
        pairs = listed.entities << 32 | np.abs(listed.physicals)
        self._pairs.setdefault(cell.dimension, []).append(distinct(pairs[first_of_runs(pairs)]))
        groups = self._groups(cell, listed)
        yield CellRows(cell.name, listed.keys, listed.nodes, listed.places, groups)

    def _groups(self, cell: CellType, listed: Listed) -> Array:
        tags = listed.physicals
        groups: Array = 8 * abs(tags) + 4 * (tags < 0) + cell.dimension
        for group in distinct(groups[first_of_runs(tags)]).tolist():
            self.used[group] = [(cell.dimension, group // 8 * (-1 if group & 4 else 1))]
        return groups

    def may_repeat(self) -> bool:
        """Whether cells may still be listed twice, far apart."""
        telling = False
        for pairs in self._pairs.values():
            entities, physicals = np.divmod(distinct(np.concatenate(pairs)), 1 << 32)
            if not first_of_runs(entities).all():
                return True
            telling |= bool(((entities != physicals) & (entities != 0)).any())
        return not telling
