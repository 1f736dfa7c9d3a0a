"""The members of a caller's groups: masks, indices into a rank's share, or global ids.

Cells name their nodes by global ids, so a caller may well list a group's members in the same way,
or else by rows of the share. Unless the caller says which, the lists of all ranks decide together,
and an alarm says what was chosen wherever the other meaning is plausible too.
"""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from parmesh.arrays import Array, starts_of
from parmesh.errors import OptionError
from parmesh.errors.arguments import word
from parmesh.formats.memory.checking import Arrays, checked_mapping
from parmesh.formats.memory.slab import all_names
from parmesh.mesh.blocks import node_ids
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.new_groups import as_members, checked_members, checked_name
from parmesh.mesh.slab import first_ids
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Route


@dataclass(frozen=True)
class _Numbering:
    """Global ids, as consecutive ranges that each lie in the share of one rank."""

    # What a message calls the entries.
    entries: str
    # The first id of each range, followed by the total.
    bounds: Array
    # For each range, its rank, and the index of its first entry in that rank's share.
    ranks: Array
    firsts: Array

    def locate(self, ids: Array) -> tuple[Array, Array]:
        """The rank that has passed each of these entries, and its index in that rank's share."""
        at = np.searchsorted(self.bounds, ids, "right") - 1
        return self.ranks[at], ids - self.bounds[at] + self.firsts[at]


@dataclass(frozen=True)
class _List:
    """Members of a group as one rank lists them, and what each meaning would make of them."""

    name: str
    ids: Array
    # As indices, they are among `count` entries, which begin at `first` in the share.
    first: int
    count: int
    numbering: _Numbering


def _numberings(comm: Communicator, side: str, counts: dict[str, int]) -> dict[str, _Numbering]:
    """The global ids of each type of cells, and under "" those of all entries. Collective."""
    kinds, starts = list(CELL_TYPES) if side == "cell" else [""], first_ids(counts)
    table = comm.allgather([each.get(kind, 0) for each in (counts, starts) for kind in kinds])
    (sizes, firsts), ranks = np.split(table.T, 2), np.arange(comm.size)
    found = {
        kind: _Numbering(f"{kind} cells", starts_of(size), ranks, first)
        for kind, size, first in zip(kinds, sizes, firsts, strict=True)
    }
    if np.count_nonzero(sizes.sum(axis=0)) > 1:
        by_type = starts_of(sizes.ravel()), np.tile(ranks, len(kinds)), firsts.ravel()
        return found | {"": _Numbering(f"{side}s", *by_type)}
    return found | {"": _Numbering(f"{side}s", starts_of(sizes.sum(axis=0)), ranks, 0 * ranks)}


def groups_of_share(
    comm: Communicator, side: str, given: object, arrays: Arrays, meaning: str | None, where: str
) -> tuple[dict[str, Array], list[str]]:
    """Collective: each rank passes its "node" or "cell" groups as the caller gave them.

    It gets (members,) indices into its own share by name, and the alarms. `meaning` is "local" or
    "global" if the caller has said what the lists hold.
    """
    counts = {kind: len(block) for kind, block in arrays.blocks.items()}
    counts = counts if side == "cell" else {"": len(arrays.coords)}
    numberings, firsts = _numberings(comm, side, counts), first_ids(counts)
    found: dict[str, list[Array]] = {}
    lists: list[_List] = []

    def checked(each: _List, meaning: str) -> Array:
        count, among = each.count, f"{each.numbering.entries} passed{where}"
        if meaning == "global":
            count, among = each.numbering.bounds[-1], f"{each.numbering.entries} of the mesh"
        return checked_members(f"the {side} group {each.name!r}", each.ids, count, among)

    for name, members in checked_mapping(f"{side}_groups", given, "names", where).items():
        found[name := checked_name(name)] = [np.zeros(0, np.int64)]
        for kind, ids in _by_type(name, members, side, where).items():
            count = counts.get(kind, 0) if kind else sum(counts.values())
            each = _List(name, as_members(ids), firsts.get(kind, 0), count, numberings[kind])
            if each.ids.dtype.kind in "iu" and each.ids.ndim == 1 and len(each.ids):
                lists.append(each)
            else:
                found[name].append(checked(each, "local") + each.first)
    alarms: list[str] = []
    meaning = meaning or _likely_meaning(comm, side, lists, arrays, alarms)
    if meaning == "local":
        for each in lists:
            found[each.name].append(checked(each, meaning) + each.first)
    else:
        names, rows = all_names(comm, found), [np.zeros((0, 3), np.int64)]
        index = {name: at for at, name in enumerate(names)}
        for each in lists:
            ranks, indices = each.numbering.locate(checked(each, meaning))
            rows.append(np.column_stack([ranks, np.full(len(ranks), index[each.name]), indices]))
        sent = np.concatenate(rows)
        groups, indices = Route.to(comm, sent[:, 0].astype(np.int32)).send(sent[:, 1:].copy()).T
        cuts = np.cumsum(np.bincount(groups, minlength=len(names)))
        for name, piece in zip(names, np.split(indices[np.argsort(groups)], cuts), strict=False):
            found.setdefault(name, []).append(piece)
    return {name: np.concatenate(pieces) for name, pieces in found.items()}, alarms


def _by_type(name: str, members: Any, side: str, where: str) -> dict[str, Any]:
    if side != "cell" or not isinstance(members, Mapping):
        return {"": members}
    what = f"a type of cells in the cell group {name!r}{where}"
    by_type = {word(what, key, tuple(CELL_TYPES)): rows for key, rows in members.items()}
    if len(by_type) < len(members):
        raise OptionError(f"{what} comes twice; join the two lists")
    return by_type


def _likely_meaning(
    comm: Communicator, side: str, lists: list[_List], arrays: Arrays, alarms: list[str]
) -> str:
    """Whether the lists hold "local" indices or "global" ids. Collective."""
    # How far the lists reach past the share, whether they can be global ids, whether these would be
    # of entries that this rank knows, and whether they would be other entries than the indices.
    excess, valid, known, differ, checksum = 0, True, True, False, 0
    for each in sorted(lists, key=lambda each: (each.name, each.numbering.entries)):
        if not (valid := 0 <= each.ids.min() <= each.ids.max() < each.numbering.bounds[-1]):
            break
        ids = each.ids.astype(np.int64)
        ranks, indices = each.numbering.locate(ids)
        excess = max(excess, int(ids.max()) + 1 - each.count if each.count else 2)
        differ |= bool(((ranks != comm.rank) | (indices != ids + each.first)).any())
        others = ids[ranks != comm.rank]
        for block in arrays.blocks.values() if side == "node" and known else ():
            others = others[~np.isin(others, node_ids(block))] if len(others) else others
        known &= not len(others)
        checksum = zlib.crc32(ascii(each.name).encode() + ids.tobytes(), checksum)
    table = comm.allgather([len(lists), excess, valid, known, differ, checksum])
    _, excesses, valids, knowns, differs, checksums = table[table[:, 0] > 0].T
    if not differs.any() and valids.all():
        return "local"
    plausible = knowns.all() or (len(checksums) > 1 and len(set(checksums.tolist())) == 1)
    remedy = 'say which with group_ids="local" or "global", or give masks'
    if not valids.all():
        return "global" if excesses.max() > 1 else "local"
    # Indices that count from 1 by mistake reach just past a share.
    for each in lists if excesses.max() == 1 else ():
        if each.ids.max() == each.count:
            raise OptionError(
                f"the {side} group {each.name!r} cannot hold index {each.count} on rank "
                f'{comm.rank}; count from 0, or give group_ids="global" if these are global ids'
            )
    if not excesses.max():
        alarms += [
            f"the lists in {side}_groups are taken as indices into each rank's share, but could "
            f"be global ids; {remedy}"
        ] * bool(plausible)
        return "local"
    # Ids that go through several types could follow the caller's order of them, or the mesh's.
    reordered = list(arrays.blocks) != [kind for kind in CELL_TYPES if kind in arrays.blocks]
    if comm.any(any(len(e.numbering.ranks) > comm.size for e in lists)) and comm.any(reordered):
        raise OptionError(
            "the lists in cell_groups are no indices into each rank's cells, and global ids could "
            "go through the types in several orders; give them by type, or give masks"
        )
    alarms += [
        f"the lists in {side}_groups are no indices into each rank's share, so they are taken as "
        f"the mesh's global ids; {remedy}"
    ] * (not plausible)
    return "global"
