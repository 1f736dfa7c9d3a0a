"""From a serial parser's pieces to slabs: the part that every format but MED shares."""

import os
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from parmesh.arrays import Array, index_type, join
from parmesh.errors import InputError
from parmesh.formats.request import Request
from parmesh.formats.text.grouping import make_families
from parmesh.formats.text.keys import KeyIndex
from parmesh.formats.text.merging import first_listings, without_repeats
from parmesh.formats.text.pieces import Piece, Side
from parmesh.formats.text.scattering import Facts, Table, deal
from parmesh.formats.text.stream import decode, fault
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.groups import Families
from parmesh.mesh.slab import Header, Share, Slab, Tags
from parmesh.mesh.whole import to_ranges
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup, Route
from parmesh.parallel.ranges import Ranges

_NOWHERE = 2**63 - 1


def assemble(
    comm: Communicator, request: Request, format: str, parse: Callable[[], Iterable[Piece]]
) -> Slab:
    """This rank's share of the mesh whose pieces `parse` yields on rank 0. Collective."""
    path = request.path
    with comm.sharing_errors(path):
        assembly = _dealt(comm, path, parse)
        facts = assembly.facts
        header = Header(path, format, _mesh_name(request, facts), facts.about.title)
        header.node_families, nodes, index = assembly.nodes()
        header.cell_families, cells = assembly.cells(index, nodes.ranges.total)
        header.alarms += [f"{path}: {alarm}" for alarm in dict.fromkeys(facts.alarms)]
        header.not_carried += [each.what for each in facts.not_carried]
        header.unread_fields += [each.what for each in facts.not_carried if each.is_field]
        if unit := facts.about.length_unit:
            header.axes = tuple((axis, unit) for axis in "XYZ"[: nodes.values.shape[1]])
    return Slab(header, nodes, cells)


@dataclass(frozen=True)
class AliasTable:
    """This rank's share of the elements that are read as a cell of another number or node order."""

    keys: Array
    # The global id of each one's cell, and an index into `orders`.
    ids: Array
    order_indices: Array
    # Each `Aliases.order`, the empty one first. They are the same on every rank.
    orders: list[tuple[int, ...]]


def find_aliases(comm: Communicator, path: str, parse: Callable[[], Iterable[Piece]]) -> AliasTable:
    """Read a mesh again, only to learn what became of its elements. Collective.

    `parse` is as for `assemble`, and yields `Aliases` too. Each rank gets any share of the rows.
    """
    assembly = _dealt(comm, path, parse)
    _, nodes, index = assembly.nodes()
    return assembly.aliases(index, nodes.ranges.total)


def _dealt(comm: Communicator, path: str, parse: Callable[[], Iterable[Piece]]) -> "_Assembly":
    def pieces() -> Generator[Piece, None, None]:
        if comm.is_root:
            yield from parse()

    with closing(pieces()) as parsed:
        facts, tables = deal(comm, parsed)
    if "nodes" not in tables:
        raise InputError(f"{path}: the file defines no nodes, so it holds no mesh")
    return _Assembly(comm, path, facts, tables)


def _mesh_name(request: Request, facts: Facts) -> str:
    base = decode(os.fsencode(os.path.basename(request.path)))
    name = facts.about.name or os.path.splitext(base.removesuffix(".gz"))[0] or base
    if request.name not in (None, name):
        raise InputError(
            f"{request.path}: there is no mesh {request.name!r}; the file holds one mesh, "
            f"{name!r}, so leave the name out"
        )
    return name


def _label(key: Array) -> str:
    value = key.item()
    return decode(value) if isinstance(value, bytes) else str(value)


def _tags(comm: Communicator, families: list[Array], keys: list[Array]) -> list[Tags]:
    """Tags for each block, with keys of one dtype; `keys` is empty if the file has none."""
    if not keys:
        return [Tags(each) for each in families]
    pairs = zip(families, keys, strict=True)
    if keys[0].dtype.kind != "S":
        dtype = np.result_type(*keys)
        return [Tags(each, numbers=key.astype(dtype, copy=False)) for each, key in pairs]
    width = comm.max(max(int(np.strings.str_len(key).max(initial=1)) for key in keys))
    return [Tags(each, names=key.astype(f"S{width}", copy=False)) for each, key in pairs]


@dataclass
class _Block:
    """The nodes, or the cells of one type, as the file lists them."""

    listed: Ranges
    table: Table
    # The id of the block's first entry, and the shares of its entries once repeats are merged.
    first: int
    ranges: Ranges
    # If some are merged: each listing's id in the block, and whether it is the one that is kept.
    merged: tuple[Array, Array] | None = None

    def ids(self, dtype: type[np.signedinteger]) -> Array:
        """The global id of each listing."""
        if self.merged:
            return (self.merged[0] + self.first).astype(dtype)
        return np.arange(self.first + self.listed.start, self.first + self.listed.stop, dtype=dtype)


@dataclass
class _Assembly:
    """Turns the tables, which are used up, into shares. Every method is collective."""

    comm: Communicator
    path: str
    facts: Facts
    tables: dict[str, tuple[Ranges, Table]]

    def _refuse(self, places: Array, wrong: Array, words: Callable[[int], tuple[str, str]]) -> None:
        """If any rank has `wrong` rows, raise for the file's first; `words` is cause and advice."""
        row = int(wrong[places[wrong].argmin()]) if len(wrong) else None
        place = _NOWHERE if row is None else int(places[row])
        if self.comm.min(place) == place and row is not None:
            raise fault(self.path, place, *words(row), self.facts.about.place_unit)
        self.comm.check_errors()

    def _index(self, blocks: list[_Block]) -> KeyIndex:
        """The ids by key."""
        comm, total = self.comm, sum(block.ranges.total for block in blocks)
        keyed = [block for block in blocks if "keys" in block.table]
        if not keyed:
            return KeyIndex(comm, np.zeros(0, np.int64), np.zeros(0, np.int32))
        keys = join([block.table["keys"] for block in keyed])
        return KeyIndex(comm, keys, join([block.ids(index_type(total)) for block in keyed]))

    def _require_once(self, side: Side, keyed: list[_Block], index: KeyIndex) -> None:
        """Refuse a key that is defined twice."""
        comm = self.comm
        repeats = comm.sum(len(index.repeated))
        if not repeats:
            return
        keys = join([block.table["keys"] for block in keyed])
        key = min(
            min(some)
            for some in comm.allgather_objects(np.sort(index.repeated)[:1].tolist())
            if some
        )
        places = np.sort(join([block.table["places"] for block in keyed])[keys == key])
        first, second = sorted(
            p for some in comm.allgather_objects(places[:2].tolist()) for p in some
        )[:2]
        unit, sort = self.facts.about.place_unit, "name" if keys.dtype.kind == "S" else "number"
        cause = f"{side} {_label(np.array(key))} is defined twice, first at {unit} {first}"
        cause += f" ({repeats} definitions repeat a {sort})" * (repeats > 1)
        raise fault(self.path, second, cause, f"give each {side} its own {sort}", unit)

    def _members(self, side: Side, index: KeyIndex, total: int) -> list[tuple[Array, Array]]:
        """Global ids, and the groups that the file lists them in."""
        advice_by_table = {
            f"{side} members": self.facts.about.absent_cells * (side == "cell"),
            f"{side} members?": "if it is a remark, make it a comment",
        }
        return [
            self._look_up(side, self.tables.pop(name)[1], index, total, advice)
            for name, advice in advice_by_table.items()
            if name in self.tables
        ]

    def _look_up(
        self, side: Side, table: Table, index: KeyIndex, total: int, advice: str
    ) -> tuple[Array, Array]:
        """The same for one table. An undefined member is an error, or with `advice` an alarm."""
        ids = index.find(table["keys"], index_type(total))

        def words(row: int) -> tuple[str, str]:
            group = (side, table["groups"][row])
            names = [each.name for each in self.facts.names if (each.side, each.group) == group]
            which = f"the group {names[0]}" if names else "a group"
            cause = f"{which} holds {side} {_label(table['keys'][row])}, which is not defined"
            return cause, f"define the {side} or take it out of the group"

        absent = np.flatnonzero(ids < 0)
        if advice and self.comm.any(len(absent)):
            first = [(int(table["places"][row]), words(row)[0]) for row in absent[:1].tolist()]
            place, cause = next(some[0] for some in self.comm.allgather_objects(first) if some)
            self.facts.alarms.append(
                f"{self.facts.about.place_unit} {place}: {cause} (members left out for this "
                f"reason: {self.comm.sum(len(absent))}); {advice}"
            )
            return ids[ids >= 0], table["groups"][ids >= 0]
        self._refuse(table["places"], absent, words)
        return ids, table["groups"]

    def _families(
        self, side: Side, blocks: list[_Block], pairs: list[tuple[Array, Array]]
    ) -> tuple[Families, list[Tags]]:
        """The families and each block's tags, given (global ids, groups) besides its own."""
        comm, rows, groups = self.comm, [np.zeros(0, np.int32)], [np.zeros(0, np.int32)]
        start, own = 0, [np.zeros(0, np.int32)]
        for block in blocks:
            for ids, group in pairs:
                if len(blocks) > 1:
                    inside = (ids >= block.first) & (ids < block.first + block.ranges.total)
                    ids, group = ids[inside] - block.first, group[inside]
                if comm.size > 1:
                    route = Route.by_id(comm, block.ranges, ids)
                    ids, group = route.send(ids), route.send(group)
                rows.append(ids + (start - block.ranges.start))
                groups.append(group)
            none = np.broadcast_to(np.int32(-1), block.ranges.count)
            own.append(block.table.pop("groups", none))
            start += block.ranges.count
        pairs.clear()
        declared = (group for group in self.facts.names if group.side == side)
        families, family_of = make_families(comm, declared, join(own), join(rows), join(groups))
        by_block = np.split(
            family_of, np.cumsum([block.ranges.count for block in blocks], dtype=int)
        )
        keys = [block.table["keys"] for block in blocks if "keys" in block.table]
        return families, _tags(comm, by_block[:-1], keys)

    def nodes(self) -> tuple[Families, Share, KeyIndex]:
        """The nodes, and their ids by key."""
        ranges, table = self.tables.pop("nodes")
        coords = table["values"]

        def words(row: int) -> tuple[str, str]:
            cause = f"node {_label(table['keys'][row])} has a coordinate that is not finite"
            return f"{cause}, {tuple(coords[row].tolist())}", "mend it, or export again"

        self._refuse(table["places"], np.flatnonzero(~np.isfinite(coords)) // 3, words)
        blocks = [_Block(ranges, table, 0, ranges)]
        index = self._index(blocks)
        if "node" in self.facts.about.repeats and self.comm.any(len(index.repeated)):
            ranges, table = without_repeats(self.comm, ranges, table)
            blocks = [_Block(ranges, table, 0, ranges)]
            index = self._index(blocks)
        self._require_once("node", blocks, index)
        coords = table.pop("values")
        families, (tags,) = self._families(
            "node", blocks, self._members("node", index, ranges.total)
        )
        coords = np.ascontiguousarray(coords[:, : self.facts.about.dimension or self.facts.widest])
        return families, Share(ranges, coords, tags), index

    def _connect(self, kind: str, table: Table, index: KeyIndex, node_count: int) -> None:
        """Turn the keys of the cells' nodes into global ids."""
        keys = table["values"]
        table["values"] = ids = index.find(keys, index_type(node_count))

        def words(row: int) -> tuple[str, str]:
            cell = (
                f"{kind} cell {_label(table['keys'][row])}" if "keys" in table else f"a {kind} cell"
            )
            cause = f"{cell} uses node {_label(keys[row, ids[row].argmin()])}, which is not defined"
            return cause, "define the node or mend the cell"

        self._refuse(table["places"], np.flatnonzero(ids < 0) // ids.shape[1], words)

    def _merged(self, kind: str, listed: Ranges, table: Table, first: int) -> _Block:
        comm, about = self.comm, self.facts.about
        if "cell" in about.repeats:
            listed, table = without_repeats(comm, listed, table)
        named = [each.group for each in self.facts.names if each.side == "cell"]
        firsts = first_listings(comm, about.merge, CELL_TYPES[kind], listed, table, named)
        if firsts is None:
            return _Block(listed, table, first, listed)
        kept = firsts == listed.ids()
        left = Ranges.of_counts(comm, int(kept.sum()))
        ids = Lookup(comm, listed, firsts).get(np.cumsum(kept) + (left.start - 1))
        return _Block(listed, table, first, Ranges.even(comm, left.total), (ids, kept))

    def _cell_blocks(self, nodes: KeyIndex, node_count: int) -> dict[str, _Block]:
        by_kind: dict[str, _Block] = {}
        total = 0
        for kind in CELL_TYPES:
            if kind in self.tables:
                listed, table = self.tables.pop(kind)
                self._connect(kind, table, nodes, node_count)
                by_kind[kind] = self._merged(kind, listed, table, total)
                total += by_kind[kind].ranges.total
        return by_kind

    def aliases(self, nodes: KeyIndex, node_count: int) -> AliasTable:
        """The parser's aliases and the listings that are merged, given the nodes' ids by key."""
        blocks = list(self._cell_blocks(nodes, node_count).values())
        found = [np.zeros((3, 0), np.int64)]
        if "aliases" in self.tables:
            table = self.tables.pop("aliases")[1]
            ids = self._index(blocks).find(table["values"], np.int64)
            found.append(np.stack([table["keys"], ids, table["groups"]]))
        for block in blocks:
            if block.merged:
                merged = ~block.merged[1]
                ids = block.ids(np.int64)[merged]
                found.append(np.stack([block.table["keys"][merged], ids, np.zeros_like(ids)]))
        keys, ids, order_indices = np.concatenate(found, axis=1)
        return AliasTable(keys, ids, order_indices, list(self.facts.orders))

    def cells(self, nodes: KeyIndex, node_count: int) -> tuple[Families, dict[str, Share]]:
        """The cells by type, given the nodes' ids by key."""
        by_kind = self._cell_blocks(nodes, node_count)
        blocks = list(by_kind.values())
        total = sum(block.ranges.total for block in blocks)
        index = self._index(blocks)
        self._require_once("cell", blocks, index)
        pairs = self._members("cell", index, total)
        del index
        for block in blocks:
            del block.table["places"]
            if block.merged:
                ids, kept = block.merged
                pairs.append((ids[~kept] + block.first, block.table["groups"][~kept]))
                move = to_ranges(self.comm, ids[kept], block.ranges.total)
                block.table = {column: move(rows[kept]) for column, rows in block.table.items()}
        families, tags = self._families("cell", blocks, pairs)
        return families, {
            kind: Share(block.ranges, block.table["values"], each)
            for (kind, block), each in zip(by_kind.items(), tags, strict=True)
        }
