"""The entities, nodes and elements of MSH 4.0 and 4.1. Nothing here is collective."""

from collections import Counter, deque
from collections.abc import Iterator

import numpy as np

from parmesh.arrays import Array
from parmesh.formats.fitting import listed
from parmesh.formats.gmsh.extras import PARAMETERS, PARTITION, one_partition
from parmesh.formats.gmsh.msh2 import node_rows
from parmesh.formats.gmsh.physicals import Physical, Physicals
from parmesh.formats.gmsh.source import Run, Source
from parmesh.formats.gmsh.tables import COLUMNS, TYPES
from parmesh.formats.text.pieces import Alarm, Aliases, CellRows, NodeRows, Piece

# A dimension and a tag.
Entity = tuple[int, int]

_TAGS, _COORDINATES = range(2)
_LEFT_OUT = 0


class _Queue:
    """Node tags that wait for their coordinates. Consecutive ones take no memory."""

    def __init__(self) -> None:
        self._parts: deque[Array | range] = deque()

    def put(self, tags: Array) -> None:
        whole = range(int(tags[0]), int(tags[-1]) + 1)
        consecutive = whole.stop - whole.start == len(tags) and (np.diff(tags) == 1).all()
        self._parts.append(whole if consecutive else tags)

    def take(self, count: int) -> Array:
        taken = []
        while count:
            part = self._parts.popleft()
            if len(part) > count:
                self._parts.appendleft(part[count:])
                part = part[:count]
            taken.append(part.start + np.arange(len(part)) if isinstance(part, range) else part)
            count -= len(part)
        return np.concatenate(taken)


class Model:
    """Reads the sections of one file. A cell's group id stands for its entity."""

    def __init__(self, old: bool, names: Physicals, types: Counter[int], aliases: bool) -> None:
        """`old` is for MSH 4.0. `types` counts the elements by type.

        With `aliases`, the pieces also tell which cells are turned round.
        """
        self._old, self._names, self._types, self._aliases = old, names, types, aliases
        self._parametric = False
        # The group ids of the entities whose cells are turned round.
        self._reversed: set[int] = set()
        # The entities that groups hold in both directions.
        self._two_ways: set[Entity] = set()
        self._physicals: dict[Entity, list[Physical]] = {}
        self._ids: dict[Entity, int] = {}
        # What partitioning adds to a mesh: the tags of ghost entities, and the interfaces.
        self._ghosts: set[int] = set()
        self._interfaces: set[Entity] = set()
        self._left_out = 0
        self._part_count = 0
        self._parts: dict[Entity, list[int]] = {}

    def entities(self, source: Source, partitioned: bool) -> None:
        """Read $Entities or $PartitionedEntities."""
        if partitioned:
            self._part_count, ghosts = source.scalars("ss")
            self._ghosts.update(source.integers(2 * ghosts, "ghost tags")[::2])
        for dimension, count in enumerate(source.scalars("ssss")):
            for _ in range(source.checked(count, "entities")):
                if partitioned:
                    tag, parent_dimension, _, parts = source.scalars("iiis")
                    self._parts[dimension, tag] = source.integers(parts, "partitions")
                    if parent_dimension > dimension:
                        self._interfaces.add((dimension, tag))
                else:
                    (tag,) = source.scalars("i")
                source.skip("dddddd" if dimension or self._old else "ddd")
                tags = source.integers(source.scalars("s")[0], "physical tags")
                self._physicals[dimension, tag] = [(dimension, number) for number in tags]
                if dimension:
                    source.integers(source.scalars("s")[0], "bounding entities")

    def _blocks(self, source: Source, what: str) -> Iterator[tuple[int, int, int, int]]:
        """Each block's dimension, entity tag, third integer and count of rows."""
        blocks, total, *_ = source.scalars("ss" if self._old else "ssss")
        left = source.checked(total, what)
        for _ in range(source.checked(blocks, "blocks")):
            dimension, tag, third, count = source.scalars("iiis")
            if self._old:
                dimension, tag = tag, dimension
            if not 0 <= dimension <= 3:
                raise source.fault(f"a block lies on an entity of dimension {dimension}")
            if not 0 <= count <= left:
                raise source.fault(f"a block declares {count} {what}, but {left} are left")
            left -= count
            yield dimension, tag, third, count
        if left:
            raise source.fault(f"{total} {what} are declared, but the blocks hold {total - left}")

    def _node_runs(self, source: Source) -> Iterator[Run]:
        for dimension, _, parametric, count in self._blocks(source, "nodes"):
            self._parametric |= bool(parametric and dimension and count)
            reals = "d" * (3 + dimension * bool(parametric))
            if not self._old:
                yield count, source.units["s"], _TAGS, 0
            yield count, source.width("i" * self._old + reals), _COORDINATES, 0

    def nodes(self, source: Source) -> Iterator[Piece]:
        """Read $Nodes."""
        waiting = _Queue()
        for rows in source.rows(self._node_runs(source)):
            if self._old:
                yield node_rows(source, rows)
                continue
            for form, offsets, _ in rows.by_form():
                if form == _TAGS:
                    waiting.put(rows.window.values(offsets, "s"))
                else:
                    coords = source.columns(rows.window, offsets, "d", 3)
                    yield NodeRows(waiting.take(len(offsets)), coords, rows.window.places(offsets))

    def _element_runs(self, source: Source, unit: int) -> Iterator[Run]:
        for dimension, tag, number, count in self._blocks(source, "elements"):
            if not count:
                continue
            entity, width = (dimension, tag), unit * (1 + source.node_count(number))
            if entity in self._interfaces or (
                tag in self._ghosts and entity not in self._physicals
            ):
                self._left_out += count
                yield count, width, _LEFT_OUT, 0
            else:
                self._types[number] += count
                yield count, width, number, self._group(entity)

    def _group(self, entity: Entity) -> int:
        """An entity's id. As in Gmsh's MSH 2, a minus sign in its groups turns its cells round."""
        if entity not in self._ids:
            self._ids[entity] = len(self._ids)
            ways = [self._names.reverses(each) for each in self._physicals.get(entity, [])]
            if entity[0] in (1, 2) and any(ways):
                if all(ways):
                    self._reversed.add(self._ids[entity])
                else:
                    self._two_ways.add(entity)
        return self._ids[entity]

    def elements(self, source: Source) -> Iterator[Piece]:
        """Read $Elements."""
        letter = "i" if self._old else "s"
        for rows in source.rows(self._element_runs(source, source.units[letter])):
            for number, offsets, groups in rows.by_form():
                if number != _LEFT_OUT:
                    cell = TYPES[number]
                    table = source.columns(rows.window, offsets, letter, 1 + cell.nodes)
                    nodes = table[:, 1:][:, COLUMNS[cell.name]]
                    keys, places = table[:, 0], rows.window.places(offsets)
                    if self._reversed and cell.dimension in (1, 2):
                        turned = np.isin(groups, list(self._reversed))
                        order = cell.reversed_columns()
                        nodes[turned] = nodes[turned][:, order]
                        if self._aliases:
                            yield Aliases(keys[turned], keys[turned], places[turned], tuple(order))
                    yield CellRows(cell.name, keys, nodes, places, groups)

    def has_minus_signs(self) -> bool:
        """Whether some entity is in a group with a minus sign, so that its cells may be turned."""
        return any(tag < 0 for groups in self._physicals.values() for _, tag in groups)

    def used(self) -> dict[int, list[Physical]]:
        """The physical groups of each group id."""
        return {group: self._physicals.get(entity, []) for entity, group in self._ids.items()}

    def alarms(self) -> Iterator[Piece]:
        """What deserves a look and what is not carried, once all is read."""
        if self._left_out:
            yield Alarm(
                f"{self._left_out} elements that Gmsh's partitioning added, on interfaces or as "
                "ghosts, are left out; save the mesh unpartitioned, since parmesh partitions it"
            )
        parts = {part for entity in self._ids for part in self._parts.get(entity, [])}
        if len(parts) == 1 < self._part_count:
            yield one_partition(f"{parts.pop()} of {self._part_count}")
        if parts:
            yield PARTITION
        if self._parametric:
            yield PARAMETERS
        if self._two_ways:
            which = listed([f"{tag} of dimension {shape}" for shape, tag in sorted(self._two_ways)])
            yield Alarm(
                "some entities are in one group with a minus sign and in another without "
                f"({which}); their cells face as they do without it: check the direction of loads"
            )
        unknown = [entity for entity in self._ids if entity not in self._physicals]
        if unknown and self._physicals:
            which = listed([f"{tag} of dimension {dimension}" for dimension, tag in unknown])
            yield Alarm(
                f"some elements are in no group, because $Entities lacks their entity ({which}); "
                "add it, or export the mesh again"
            )
