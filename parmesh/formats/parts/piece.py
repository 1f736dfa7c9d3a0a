"""Reading the file of one part, ours or code_aster's."""

from dataclasses import dataclass, field, replace

import numpy as np

from parmesh.arrays import Array
from parmesh.errors import InputError
from parmesh.formats.med import tables
from parmesh.formats.med.entities import Rows, Stack
from parmesh.formats.med.equivalences import list_equivalences
from parmesh.formats.med.hdf import Column, Item, decode
from parmesh.formats.med.layout import JOINTS, PART_RECORD, Layout, read_layout
from parmesh.formats.med.reader import integers, slab_from
from parmesh.formats.med.source import open_source
from parmesh.formats.med.steps import find_mesh
from parmesh.formats.parts.joints import Joints, read_joints
from parmesh.formats.parts.record import (
    EQUIVALENCES,
    STRUCTURAL,
    TOP,
    Record,
    global_numbers_name,
    read_findings,
    read_record,
)
from parmesh.mesh.blocks import node_ids
from parmesh.mesh.slab import Header, Share
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.ranges import Ranges


@dataclass
class Piece:
    """A rank's rows of one part. The dicts have the key "" for nodes, then the cell types."""

    number: int
    header: Header
    # Cells hold indices of the part's nodes.
    shares: dict[str, Share]
    # code_aster's parts have these for their nodes only.
    ids: dict[str, Array]
    owners: dict[str, Array]
    # Ours have a record and findings; of code_aster's the joints are read.
    record: Record | None
    findings: dict[str, Array]
    joints: Joints
    has_fields: bool

    @property
    def path(self) -> str:
        return self.header.source

    def drop_extra_nodes(self) -> None:
        """Leave out the nodes that only serve the joints, from a piece that is a whole part."""
        if not self.record or not self.record.extra_nodes:
            return
        nodes, extra = self.shares[""], self.record.extra_nodes
        count = nodes.ranges.total - extra
        cells = (node_ids(share.values) for key, share in self.shares.items() if key)
        used = max((int(ids.max(initial=-1)) for ids in cells), default=-1)
        if extra < 0 or used >= count or self.number in self.owners[""][count:]:
            raise InputError(
                f"{self.path}: its last {extra} nodes are not the extra ghosts that it declares, "
                "so it has been changed; split the mesh again"
            )
        ranges = Ranges.even(Communicator.serial(), count)
        self.shares[""] = Share(ranges, nodes.values[:count], nodes.tags[:count])
        self.ids[""], self.owners[""] = self.ids[""][:count], self.owners[""][:count]


@dataclass
class _Contents:
    layout: Layout
    record: Record | None
    has_fields: bool
    ids: dict[str, Column] = field(default_factory=dict)
    owners: dict[str, Column] = field(default_factory=dict)
    findings: dict[str, Array] = field(default_factory=dict)
    joints: Joints = field(default_factory=dict)


def read_piece(readers: Communicator, number: int, path: str, name: str | None, io: str) -> Piece:
    """An even share of a part for each of `readers`. Collective over those."""
    with open_source(readers, path, io) as source:
        contents = source.inspect(lambda top: _describe(top, number, name))
        slab = slab_from(source, contents.layout)
        shares = {"": slab.nodes, **slab.cells}
        ids, owners = (
            {key: integers(source, column, shares[key].ranges) for key, column in columns.items()}
            for columns in (contents.ids, contents.owners)
        )
    if contents.record is None:
        ranges = slab.nodes.ranges
        owners[""] = np.full(ranges.count, number, np.int32)
        for (holder, owner), pairs in contents.joints.items():
            ghosts = pairs[(pairs[:, 0] >= ranges.start) & (pairs[:, 0] < ranges.stop), 0]
            if holder == number:
                owners[""][ghosts - ranges.start] = owner
    return Piece(
        number, slab.header, shares, ids, owners, contents.record, contents.findings,
        contents.joints, contents.has_fields,
    )  # fmt: skip


def _describe(top: Item, number: int, name: str | None) -> _Contents:
    record = read_record(top)
    if record and name == record.split.name:
        name = None
    layout = read_layout(top, name)
    layout.leave_out_structural()
    contents = _Contents(layout, record, top.get("CHA") is not None)
    ids = layout.nodes.tables[0].global_numbers
    if ids is None:
        raise InputError(
            f"{top.source}: no part of a split mesh, for its nodes have no global numbers, or too "
            "few; read the file itself, not its folder"
        )
    contents.ids[""] = ids
    lost = [each for each in layout.not_carried if each not in (JOINTS, PART_RECORD)]
    lost += [f"the equivalence {each.name} within a part" for each in layout.equivalences]
    if name is None:
        lost += [f"the mesh {decode(other)!r}" for other in top["ENS_MAA"].names()[1:]]
    layout.not_carried, layout.equivalences = lost, []
    stacks = {"": layout.nodes, **layout.cells}
    if record is None:
        contents.joints = read_joints(top, find_mesh(top, name)[0], number, layout.nodes.count)
        if any(table.global_numbers for s in layout.cells.values() for table in s.tables):
            lost.append("the global numbers of the cells")
        stacks = {key: _with_global_numbers(stack, None) for key, stack in stacks.items()}
    else:
        ours = top[TOP]
        contents.findings, owners = read_findings(top), ours["owners"]
        for key, stack in stacks.items():
            if (ids := stack.tables[0].global_numbers) is None or len(stack.tables) > 1:
                raise InputError(
                    f"{top.source}: the global ids of its {key} cells are missing or damaged; "
                    "split the mesh again"
                )
            contents.ids[key] = ids
            contents.owners[key] = _column(owners[key or "nodes"], stack.count)
            own = ours.get(global_numbers_name(key))
            stacks[key] = _with_global_numbers(stack, _column(own, stack.count) if own else None)
        totals = {"": record.split.nodes, **record.split.cells}
        rows = {tables.entity_name(key): Rows(key, 0, total) for key, total in totals.items()}
        layout.equivalences = list_equivalences(ours.get(EQUIVALENCES), rows, lost)
        if share := ours.get(STRUCTURAL):
            from parmesh.formats.med.structural import list_tree

            for each in share.names():
                list_tree(share[each], (each,), layout.structural)
    layout.nodes, layout.cells = stacks.pop(""), stacks
    return contents


def _with_global_numbers(stack: Stack, column: Column | None) -> Stack:
    """In a part, MED's global numbers are the global ids, and not the mesh's own."""
    return Stack(tuple(replace(table, global_numbers=column) for table in stack.tables))


def _column(item: Item, count: int) -> Column:
    column = item.column("iu")
    if column.length != count:
        raise item.fault(
            f"sizes disagree: {column.length} values for {count} entries; split the mesh again"
        )
    return column
