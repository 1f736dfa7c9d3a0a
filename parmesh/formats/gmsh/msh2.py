"""The nodes and elements of MSH 1 and 2. Nothing here is collective."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from parmesh.arrays import Array, first_of_runs
from parmesh.formats.gmsh.extras import PARAMETERS, Partitions
from parmesh.formats.gmsh.listings import Listed, Listings
from parmesh.formats.gmsh.source import MEND, BinarySource, Rows, Run, Source, TextSource
from parmesh.formats.gmsh.tables import COLUMNS, NODE_COUNTS, TYPES
from parmesh.formats.text.pieces import NodeRows, Piece

# By type number; 0 for a type that we do not read, as the first and last entries are.
_NODE_COUNTS = np.array([NODE_COUNTS.get(n, 0) for n in range(max(TYPES) + 2)])
_MOST_TAGS = 1 << 16


def node_rows(source: Source, rows: Rows) -> NodeRows:
    """The nodes in rows that start with a number and three coordinates."""
    window, offsets = rows.window, rows.offsets
    coords = source.columns(window, offsets + source.units["i"], "d", 3)
    return NodeRows(window.values(offsets, "i"), coords, window.places(offsets))


def _parametric_runs(source: Source, count: int) -> Iterator[Run]:
    """After its coordinates a node has its entity, and its place on a curve or a surface."""
    start = source.width("iddd")
    mark = slice(start, source.width("idddi"))
    while count:
        source.need(mark.stop)
        (dimension,) = source.window.scalars(source.at + start, "i")
        if not 0 <= dimension <= 3:
            source.at += mark.stop
            raise source.fault(f"a node lies on an entity of dimension {dimension}")
        width = source.width("idddii" + "d" * (dimension % 3))
        alike = min(count, source.alike(width, mark)) if isinstance(source, BinarySource) else 1
        yield alike, width, 0, 0
        count -= alike


def nodes(source: Source, count: int, parametric: bool, partitions: Partitions) -> Iterator[Piece]:
    """The rows of $NOD, $Nodes or $ParametricNodes."""
    runs = _parametric_runs(source, count) if parametric else [(count, source.width("iddd"), 0, 0)]
    for rows in source.rows(runs):
        found = node_rows(source, rows)
        partitions.add_nodes(found.keys)
        yield found
    if parametric and count:
        yield PARAMETERS


def _node_count(source: Source, number: int, tags: int) -> int:
    """How many nodes an element has whose type and count of tags have just been read."""
    count = source.node_count(number)
    if not 0 <= tags <= _MOST_TAGS:
        raise source.fault(f"an element cannot have {tags} tags")
    return count


def _binary_rows(source: BinarySource, count: int) -> Iterator[Rows]:
    """Elements, each from its number on, as forms (their types) and labels (counts of tags)."""
    head = source.width("iii")

    def runs(left: int) -> Iterator[Run]:
        while left:
            number, size, tags = source.scalars("iii")
            width = source.units["i"] * (1 + tags + _node_count(source, number, tags))
            if not 0 <= size <= left:
                raise source.fault(f"a block declares {size} elements, but {left} are left")
            if size == 1:
                # Gmsh gives each element a header of its own, and a row starts after it.
                source.at -= head
                more = min(left, source.alike(head + width, slice(0, head))) - 1
                source.at += head
                yield more, width + head, number, tags
                left -= more
            yield size, width, number, tags
            left -= size

    return source.rows(runs(count))


def _text_rows(source: TextSource, count: int, version: int) -> Iterator[Rows]:
    """Elements as `_binary_rows` gives them. In MSH 1 the count of nodes is a third tag."""
    head = 5 if version == 1 else 3
    while count:
        source.need(head)
        window, lines = source.window, source.window.tokens.line_starts
        lines = lines[first_of_runs(lines) & (lines >= source.at)][: count + 1]
        offsets, widths = lines[:-1], np.diff(lines)
        if lines[0] != source.at or widths.min() <= head:
            break
        numbers, last = window.values(offsets + 1, "i"), window.values(offsets + head - 1, "i")
        sizes = _NODE_COUNTS.take(numbers, mode="clip")
        tags = np.full(len(last), 3) if version == 1 else last
        whole = (
            (last == sizes) & (widths == 5 + sizes) if version == 1 else widths == 3 + tags + sizes
        )
        if not (whole & (sizes > 0) & (tags >= 0)).all():
            break
        yield Rows(window, offsets, numbers, tags)
        source.at, count = int(lines[-1]), count - len(offsets)
    yield from source.rows(_one_by_one(source, count, version))


def _one_by_one(source: TextSource, count: int, version: int) -> Iterator[Run]:
    """Elements that do not stand one to a line: they are wrapped, or faulty."""
    head = "iiiii" if version == 1 else "iii"
    for _ in range(count):
        _, number, *_, last = source.scalars(head)
        tags = 3 if version == 1 else last
        size = _node_count(source, number, tags)
        if version == 1 and last != size:
            raise source.fault(f"an element of type {number} has {size} nodes, not {last}")
        source.at -= len(head)
        yield 1, (2 if version == 1 else 3) + tags + size, number, tags


def elements(
    source: Source,
    count: int,
    version: int,
    listings: Listings,
    partitions: Partitions,
    types: Counter[int],
) -> Iterator[Piece]:
    """The rows of $ELM or $Elements. `types` counts them by type."""
    if isinstance(source, BinarySource):
        batches, lead = _binary_rows(source, count), 1
    else:
        assert isinstance(source, TextSource)
        batches, lead = _text_rows(source, count, version), 2 if version == 1 else 3
    unit = source.units["i"]
    for rows in batches:
        window = rows.window
        for number, offsets, tags in rows.by_form():
            cell, first_tag = TYPES[number], offsets + lead * unit
            columns: Array = np.array(COLUMNS[cell.name]) * unit
            further = version > 1 and tags.max() > 2
            physicals, entities, *others = (
                window.values(first_tag + np.minimum(tags, tag) * unit, "i") * (tags > tag)
                for tag in range(4 if further else 2)
            )
            if further:
                partitions.add(tags, *others)
            types[number] += len(offsets)
            places = window.places(offsets)
            for row in np.flatnonzero((physicals >= 2**31) | (physicals <= -(2**31)))[:1]:
                cause = f"the physical tag {physicals[row]} does not fit in 32 bits"
                raise source.stream.fault(cause, MEND, int(places[row]))
            keys = window.values(offsets, "i")
            node_keys = window.values((first_tag + tags * unit)[:, None] + columns, "i")
            yield from listings.add(cell, Listed(keys, physicals, entities, node_keys, places))
