"""The parts that a master file lists, as one mesh.

All parts' nodes, and all their cells of a type, are first put one after the other; a row of that
is a *copy*. Of the copies of one node or cell the first is kept.
"""

import os
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from parmesh.arrays import Array, first_of_runs, index_type, join, scramble, since_first, starts_of
from parmesh.errors import InputError
from parmesh.formats.med.hdf import Item, decode
from parmesh.formats.med.layout import JOINTS, read_layout
from parmesh.formats.med.master import Master, read_master
from parmesh.formats.med.reader import slab_from
from parmesh.formats.med.source import open_source
from parmesh.formats.med.steps import find_mesh, of_mesh, steps_in
from parmesh.formats.request import Request
from parmesh.mesh.blocks import (
    empty_block,
    join_blocks,
    map_nodes,
    move_rows,
    node_ids,
    node_set_keys,
    with_nodes,
)
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.slab import Header, Share, Slab, Tags
from parmesh.mesh.uniting import unite_families, unite_tags
from parmesh.mesh.whole import to_ranges
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup, Route
from parmesh.parallel.ranges import Ranges


@dataclass
class _Part:
    """This rank's share of one file."""

    slab: Slab
    # On rank 0: for each joint between nodes, the other part and the pairs as they are stored.
    joints: list[tuple[int, Array]]


def read_slab(comm: Communicator, request: Request) -> Slab:
    """This rank's share of the whole mesh. Collective."""
    master = comm.on_root(lambda: read_master(request.path, request.name))
    parts = [_read_part(comm, path, name, request.io) for path, name in master.parts]
    slabs = [part.slab for part in parts]
    header = _header(request.path, master, slabs)
    numbered = all(slab.nodes.tags.global_numbers is not None for slab in slabs)
    nodes, starts = _copies(comm, [slab.nodes for slab in slabs])
    if numbered and nodes.tags.global_numbers is not None:
        firsts = _first_alike(comm, nodes.ranges, starts, nodes.tags.global_numbers[:, None])[0]
        way = "their global numbers"
    elif (joined := _first_by_joints(comm, parts, nodes, starts)) is not None:
        firsts, way = joined, "the joints"
    else:
        # Adding zero makes -0.0 the same as 0.0.
        firsts, doubtful = _first_alike(comm, nodes.ranges, starts, (nodes.values + 0.0).view("i8"))
        way = "their coordinates"
        if doubtful:
            header.alarms.append(
                f"{request.path}: the parts have no usable joints, and several nodes lie at one "
                "place where parts meet, so those may be joined wrongly; cut the mesh with joints"
            )
    header.log.append((3, f"Nodes of {len(parts)} parts joined by {way}"))
    whole_nodes, new_ids = _kept(comm, nodes, firsts)
    whole_ids = Lookup(comm, nodes.ranges, firsts).get(new_ids)
    whole_ids = whole_ids.astype(index_type(whole_nodes.ranges.total))

    cells = {}
    for kind in (kind for kind in CELL_TYPES if any(kind in slab.cells for slab in slabs)):
        cells[kind] = [_cells_of(comm, s, kind, at) for s, at in zip(slabs, starts, strict=False)]
    unite_tags(comm, [(s.tags, s.ranges.ids()) for shares in cells.values() for s in shares])
    whole_cells = {}
    for kind, shares in cells.items():
        copies, bounds = _copies(comm, shares)
        held = node_ids(copies.values)
        ids = Lookup(comm, nodes.ranges, held.ravel()).get(whole_ids)
        copies.values = with_nodes(copies.values, ids.reshape(held.shape))
        # Faces made for a joint have another family on either side, and both stay.
        keys = np.column_stack([node_set_keys(copies.values), copies.tags.families])
        firsts = _first_alike(comm, copies.ranges, bounds, keys)[0]
        whole_cells[kind] = _kept(comm, copies, firsts)[0]
    return Slab(header, whole_nodes, whole_cells)


def _read_part(comm: Communicator, path: str, name: str | None, io: str) -> _Part:
    joints: list[tuple[int, Array]] = []

    def list_rest(top: Item, name: str) -> list[str]:
        stored = of_mesh(top, find_mesh(top, name)[0], "JNT")
        for joint in (stored[each] for each in stored.names()) if stored else ():
            nodes = next(iter(steps_in(joint)), joint).get("NOE.NOE")
            if nodes and len(pairs := nodes["COR"].read("iu")):
                joints.append((joint.integer("DOM"), pairs.astype(np.int64).reshape(-1, 2)))
        fields = top.get("CHA")
        return [f"the field {decode(each)}" for each in fields.names()] if fields else []

    with open_source(comm, path, io) as source:
        layout = source.inspect(partial(read_layout, name=name))
        layout.leave_out_structural()
        lost = [each for each in layout.not_carried if each != JOINTS]
        lost += [f"the equivalence {each.name} within a part" for each in layout.equivalences]
        fields = source.inspect(partial(list_rest, name=layout.name))
        slab = slab_from(source, replace(layout, not_carried=lost + fields, equivalences=[]))
        slab.header.unread_fields = fields
        return _Part(slab, joints)


def _header(path: str, master: Master, slabs: list[Slab]) -> Header:
    """The header of the whole mesh, to whose families the slabs' tags are changed."""
    first, headers = slabs[0], [slab.header for slab in slabs]
    for slab in slabs:
        if (slab.nodes.values.shape[1], slab.header.frame) != (
            first.nodes.values.shape[1],
            first.header.frame,
        ):
            raise InputError(
                f"{slab.header.source} and {first.header.source} have different kinds of "
                "coordinates, so they are not parts of one mesh; cut the mesh again"
            )
    header = replace(first.header, source=path, name=master.name or first.header.name)
    header.alarms = [alarm for each in headers for alarm in each.alarms]
    header.not_carried = list(dict.fromkeys(lost for each in headers for lost in each.not_carried))
    header.not_carried += [f"the mesh {other!r}" for other in master.others]
    header.unread_fields = [name for each in headers for name in each.unread_fields]
    header.inputs = [os.path.realpath(each.source) for each in headers]
    every = [each.node_families for each in headers]
    header.node_families, node_tables = unite_families(every, every)
    every = [each.cell_families for each in headers]
    header.cell_families, cell_tables = unite_families(every, every)
    for slab, of_nodes, of_cells in zip(slabs, node_tables, cell_tables, strict=True):
        slab.nodes.tags.families = of_nodes[slab.nodes.tags.families]
        for share in slab.cells.values():
            share.tags.families = of_cells[share.tags.families]
    return header


def _cells_of(comm: Communicator, slab: Slab, kind: str, first_node: int) -> Share:
    """A part's cells of one type, if only none, with the copies of their nodes."""
    none = empty_block(kind, np.int64)
    share = slab.cells.pop(kind, Share(Ranges.even(comm, 0), none, Tags(np.zeros(0, np.int32))))
    return replace(share, values=map_nodes(share.values, lambda ids: ids + np.int64(first_node)))


def _copies(comm: Communicator, shares: list[Share]) -> tuple[Share, Array]:
    """The parts' rows one after the other, in even ranges, and where each part's start."""
    starts = starts_of([share.ranges.total for share in shares])
    ids = [share.ranges.ids() + at for share, at in zip(shares, starts, strict=False)]
    unite_tags(comm, [(share.tags, each) for share, each in zip(shares, ids, strict=True)])
    move = to_ranges(comm, join(ids), int(starts[-1]))
    values = move_rows(comm, join_blocks([share.values for share in shares]), move)
    tags = Tags.join([share.tags for share in shares]).map(move)
    return Share(Ranges.even(comm, int(starts[-1])), values, tags), starts


def _first_alike(
    comm: Communicator, ranges: Ranges, starts: Array, keys: Array
) -> tuple[Array, bool]:
    """For each copy, the first whose row of `keys` is the same; and whether that is in doubt.

    Copies in one part are never the same: the n-th of a part goes with the n-th of another.
    """
    mixed = np.zeros(len(keys), np.uint64)
    for column in keys.T:
        mixed = scramble(mixed ^ column.astype(np.uint64))
    route = Route.to(comm, (mixed % np.uint64(comm.size)).astype(np.int32))
    keys, copies = route.send(keys), route.send(ranges.ids())
    order = np.lexsort([copies, *keys.T])
    copies = copies[order]
    new_key = np.logical_or.reduce([first_of_runs(column[order]) for column in keys.T])
    new_part = new_key | first_of_runs(np.searchsorted(starts, copies, side="right"))
    key, repeat = np.cumsum(new_key), since_first(np.arange(len(copies)), new_part)
    again = np.lexsort([copies, repeat, key])
    first = first_of_runs(key[again]) | first_of_runs(repeat[again])
    found = np.empty(len(copies), np.int64)
    found[order[again]] = copies[again[first]][np.cumsum(first) - 1]
    doubtful = np.isin(key[~new_part], key[new_part & ~new_key]).any()
    return route.reply(found), comm.any(doubtful)


def _first_by_joints(
    comm: Communicator, parts: list[_Part], nodes: Share, starts: Array
) -> Array | None:
    """For each copy of a node, the first that joints tie it to; None if they cannot be used.

    Writers differ in which column is this part's, in whether nodes count from 0 or from 1, and in
    how parts count. A reading holds if it pairs nodes that lie at the same place.
    """
    sizes, readings = np.diff(starts), []
    for number, part in enumerate(parts):
        for other, pairs in part.joints:
            tries = [
                (columns - base, [number, remote])
                for remote in (other, other - 1)
                for columns in (pairs, pairs[:, ::-1])
                for base in (1, 0)
                if 0 <= remote < len(parts) and remote != number
            ]
            inside = ((r, two) for r, two in tries if (r >= 0).all() and (r < sizes[two]).all())
            readings.append([rows + starts[two] for rows, two in inside])
    none = np.zeros((0, 2), np.int64)
    every = [pairs for each in readings for pairs in each]
    ends = Lookup(comm, nodes.ranges, np.concatenate([none, *every]).ravel()).get(nodes.values)
    meet = np.isclose(ends[::2], ends[1::2], rtol=1e-9, atol=1e-12).all(axis=1)
    holds = iter(np.split(meet, starts_of([len(pairs) for pairs in every])[1:]))
    sound = [[pairs for pairs in each if next(holds).all()] for each in readings]
    if not comm.broadcast(bool(sound) and all(sound)):
        return None
    tied, ties = np.unique(
        np.concatenate([none, *(each[0] for each in sound)]), return_inverse=True
    )
    ties, lowest = ties.reshape(-1, 2), tied.copy()
    while (lowest[ties[:, 0]] != lowest[ties[:, 1]]).any():
        np.minimum.at(lowest, ties, lowest[ties[:, ::-1]])
    route, firsts = Route.by_id(comm, nodes.ranges, tied), nodes.ranges.ids()
    rows = route.send(tied) - nodes.ranges.start
    firsts[rows] = route.send(lowest)
    return firsts


def _kept(comm: Communicator, copies: Share, firsts: Array) -> tuple[Share, Array]:
    """The first copies in even ranges, and for this rank's copies the new ids of those."""
    keep = firsts == copies.ranges.ids()
    kept = Ranges.of_counts(comm, int(np.count_nonzero(keep)))
    move = to_ranges(comm, kept.ids(), kept.total)
    values = move_rows(comm, copies.values[keep], move)
    share = Share(Ranges.even(comm, kept.total), values, copies.tags[keep].map(move))
    return share, kept.start + np.cumsum(keep) - 1
