"""Merging nodes, and removing duplicate cells and orphan nodes, on slabs.

All slabs and arrays here are in global order and in even ranges, as `to_slab` gives them. What
remains keeps its order, its numbers and its names.
"""

from dataclasses import replace

import numpy as np

from parmesh.arrays import (
    Array,
    distinct,
    first_of_runs,
    index_type,
    relabel,
    scramble,
    since_first,
    take,
)
from parmesh.fields.blocks import NODES
from parmesh.mesh.blocks import Block, by_width, distinct_nodes, move_rows, node_ids, with_nodes
from parmesh.mesh.facet_matching import equal_columns
from parmesh.mesh.groups import Families
from parmesh.mesh.poly import Polyhedra
from parmesh.mesh.slab import Equivalence, Share, Slab
from parmesh.mesh.whole import to_ranges
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup, Route, gather
from parmesh.parallel.ranges import Ranges


class Renumbering:
    """What becomes of the nodes, or of the cells of one type. Every call is collective."""

    def __init__(self, comm: Communicator, ranges: Ranges, survivors: Array) -> None:
        """Each rank passes, for each id of its range, the id that takes its place, or else -1."""
        self._comm, self.before = comm, ranges
        # Masks of this rank's range: what remains, and what gives way to another entry.
        self.kept = survivors == ranges.ids()
        self.replaced = ~self.kept & (survivors >= 0)
        counted = Ranges.of_counts(comm, int(np.count_nonzero(self.kept)))
        self.after = Ranges.even(comm, counted.total)
        self._move = None
        if counted.total < ranges.total:
            self._move = to_ranges(comm, counted.ids(), counted.total)
        self._new_ids = np.full(ranges.count, -1, index_type(ranges.total))
        self._new_ids[self.kept] = counted.ids()
        self._new_ids[self.replaced] = self.new_ids(survivors[self.replaced])
        self._route = Route.by_id(comm, self.after, self._new_ids[self.replaced])
        # For each row that `to_survivors` gives, the survivor's row in this rank's new range.
        self.heirs = self.to_survivors(self._new_ids) - self.after.start

    def new_ids(self, ids: Array) -> Array:
        """Given any old ids, those that stand for them now, or -1."""
        return Lookup(self._comm, self.before, ids).get(self._new_ids)

    def remaining(self, rows: Array) -> Array:
        """Given a row for each entry of the old range, one for each of the new range."""
        return rows if self._move is None else self._move(rows[self.kept])

    def to_survivors(self, rows: Array) -> Array:
        """Given a row for each entry of the old range, those that this rank's survivors inherit."""
        return self._route.send(rows[self.replaced])


def remove(
    comm: Communicator, slab: Slab, near: Array | None, *, duplicates: bool, orphans: bool
) -> tuple[Slab, dict[str, Renumbering]]:
    """Collective: each rank passes its slab, and gets that of what remains.

    If nodes are to be merged, `near` has for each node of the slab a lower id to merge it into, or
    its own. The renumberings are by cell type, and under `NODES`. The two slabs share arrays.
    """
    ranges, plans = slab.nodes.ranges, dict[str, Renumbering]()
    structural = slab.header.structural
    blocks = {kind: share.values for kind, share in slab.cells.items()}
    survivors = ranges.ids() if near is None else _ends_of_chains(comm, ranges, near)
    if near is not None:
        blocks = _relabelled(comm, ranges, blocks, survivors)
    for kind, share in slab.cells.items():
        firsts = (
            _first_twins(comm, share.ranges, blocks[kind]) if duplicates else share.ranges.ids()
        )
        plans[kind] = Renumbering(comm, share.ranges, firsts)
        blocks[kind] = move_rows(comm, blocks[kind], plans[kind].remaining)
    if orphans:
        used = np.zeros(ranges.count, bool)
        for block in blocks.values():
            used[Lookup(comm, ranges, distinct(node_ids(block))).asked] = True
        if structural:
            named = structural.used_nodes(comm, ranges.ids(), ranges.total)
            used[Lookup(comm, ranges, survivors[named]).asked] = True
        survivors = np.where(Lookup(comm, ranges, survivors).get(used), survivors, -1)
    nodes = plans[NODES] = Renumbering(comm, ranges, survivors)
    if nodes.after.total < ranges.total:
        blocks = _relabelled(comm, ranges, blocks, nodes.new_ids(ranges.ids()))
        structural = structural and structural.renumbered(comm, nodes.new_ids)

    header = replace(slab.header, structural=structural, equivalences=_equivalences(slab, plans))
    shares = {}
    for key, share in {NODES: slab.nodes, **slab.cells}.items():
        plan, side = plans[key], "node_families" if key == NODES else "cell_families"
        tags, inherited = share.tags.map(plan.remaining), plan.to_survivors(share.tags.families)
        families, tags.families = _united(
            comm, getattr(header, side), tags.families, plan.heirs, inherited
        )
        setattr(header, side, families)
        values = plan.remaining(share.values) if key == NODES else blocks[key]
        shares[key] = Share(plan.after, values, tags)
    return Slab(header, shares.pop(NODES), shares), plans


def _ends_of_chains(comm: Communicator, ranges: Ranges, pointers: Array) -> Array:
    """For each id of this rank's range, the id at which following `pointers` ends. Collective."""
    while True:
        further = Lookup(comm, ranges, pointers).get(pointers)
        if not comm.any((further != pointers).any()):
            return pointers
        pointers = further


def _relabelled(
    comm: Communicator, ranges: Ranges, blocks: dict[str, Block], labels: Array
) -> dict[str, Block]:
    """The blocks with other node ids, given those of this rank's range of nodes. Collective."""
    if not blocks:
        return blocks
    narrow = labels.astype(index_type(ranges.total), copy=False)
    arrays = [node_ids(block) for block in blocks.values()]
    arrays = relabel(arrays, lambda ids: Lookup(comm, ranges, ids).get(narrow))
    return {kind: with_nodes(blocks[kind], ids) for kind, ids in zip(blocks, arrays, strict=True)}


def _first_twins(comm: Communicator, ranges: Ranges, block: Block) -> Array:
    """For each cell of a slab's block, the lowest id of those with the same nodes. Collective."""
    members = distinct_nodes(block) if isinstance(block, Polyhedra) else block
    alike, firsts = (
        {nodes.shape[1]: (rows, nodes) for rows, nodes in by_width(members)},
        ranges.ids(),
    )
    for width in sorted(set().union(*comm.allgather_objects(set(alike)))):
        rows, nodes = alike.pop(width, (slice(0), np.zeros((0, width), node_ids(block).dtype)))
        nodes = np.sort(nodes, axis=1)
        route = Route.to(comm, (scramble(nodes[:, 0]) % np.uint64(comm.size)).astype(np.int32))
        # Cells arrive by ascending id, and the order that puts twins together is stable.
        order, first = equal_columns(route.send(nodes).T)
        ids = route.send(firsts[rows])
        ids[order] = take(ids, order[first])[np.cumsum(first) - 1]
        firsts[rows] = route.reply(ids)
    return firsts


def _united(
    comm: Communicator, families: Families, of_entry: Array, heirs: Array, inherited: Array
) -> tuple[Families, Array]:
    """Give the rows `heirs` the groups of the families `inherited` too. Collective."""
    groups, span, of_entry = list(families.groups), len(families.groups), of_entry.copy()
    numbers = {each: at for at, each in reversed(list(enumerate(groups)))}
    heirs, inherited = np.divmod(distinct(heirs.astype(np.int64) * span + inherited), span)
    # In each round an entry takes one more family, so few pairs of families are met.
    rounds = since_first(np.arange(len(heirs)), first_of_runs(heirs))
    for turn in range(comm.max(int(rounds.max(initial=-1))) + 1):
        rows = heirs[rounds == turn]
        keys = of_entry[rows].astype(np.int64) * span + inherited[rounds == turn]
        pairs, results = distinct(gather(comm, distinct(keys), range(comm.size))), []
        for own, other in (divmod(key, span) for key in pairs.tolist()):
            union = tuple(sorted({*groups[own], *groups[other]}))
            if numbers.setdefault(union, len(groups)) == len(groups):
                groups.append(union)
            results.append(own if union == groups[own] else numbers[union])
        of_entry[rows] = np.array(results, np.int32)[np.searchsorted(pairs, keys)]
    return replace(families, groups=tuple(groups)), of_entry


def _equivalences(slab: Slab, plans: dict[str, Renumbering]) -> tuple[Equivalence, ...]:
    """The equivalences by the new ids, less the pairs that are gone or merged. Collective."""
    found = []
    for each in slab.header.equivalences:
        pairs = {}
        for key, old in each.pairs.items():
            new = plans[key].new_ids(old.ravel()).astype(np.int64).reshape(-1, 2)
            merged = (new[:, 0] == new[:, 1]) & (old[:, 0] != old[:, 1])
            if len(new := new[(new >= 0).all(axis=1) & ~merged]):
                pairs[key] = new
        found.append(replace(each, pairs=pairs))
    return tuple(found)
