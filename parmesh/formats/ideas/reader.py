"""Reading a universal file."""

from collections.abc import Generator, Iterator
from functools import partial

import numpy as np

from parmesh.formats.ideas import datasets, tables
from parmesh.formats.ideas.elements import Losses, parse_elements
from parmesh.formats.ideas.groups import GroupIds
from parmesh.formats.ideas.systems import Systems
from parmesh.formats.ideas.units import length_unit
from parmesh.formats.request import Request
from parmesh.formats.text.assemble import assemble
from parmesh.formats.text.fortran import real_fields
from parmesh.formats.text.pieces import About, Alarm, Members, NodeRows, NotCarried, Piece
from parmesh.formats.text.stream import Block, Stream, decode, open_stream
from parmesh.mesh.slab import Slab
from parmesh.parallel.communicator import Communicator

_NODE_NUMBERS = 7
_LEFT_OUT = "it may be among the elements that are no cells"
_ABSENT_CELLS = (
    "Gmsh and Salome leave points, pyramids and polyhedra out of a universal file; "
    "to keep them, export as MED"
)


def read_slab(comm: Communicator, request: Request) -> Slab:
    """This rank's share of a universal file. Collective."""

    def parse() -> Iterator[Piece]:
        with open_stream(request.path) as stream:
            yield from _parse(stream, GroupIds(request.color_groups))

    return assemble(comm, request, "ideas", parse)


def _parse(stream: Stream, groups: GroupIds) -> Iterator[Piece]:
    systems, losses, title, unit = Systems(stream), Losses(), "", ""
    alarms: list[str] = []
    seen: set[int] = set()
    unread: set[int] = set()
    for number, binary in datasets.dataset_numbers(stream, alarms):
        seen.add(number)
        if binary:
            unread.add(number)
        elif number in tables.NODES:
            nodes = partial(_parse_nodes, number, groups, systems)
            yield from datasets.dataset_records(stream, number, nodes)
        elif number in tables.ELEMENTS:
            elements = partial(parse_elements, number, groups, losses)
            yield from datasets.dataset_records(stream, number, elements)
        elif number in tables.GROUPS:
            yield from groups.read(stream, number)
        elif number in tables.SYSTEMS:
            systems.read(number)
        elif number == tables.HEADER:
            lines = [text for _, text in datasets.dataset_lines(stream, number)]
            title = title or decode(b"".join(lines[:1]))
        elif number in tables.UNITS:
            if isinstance(found := length_unit(stream, number), NotCarried):
                yield found
            elif (unit := unit or found) != found:
                alarms.append("the file has several units of length; coordinates are not scaled")
        elif datasets.skip_dataset(stream, number):
            unread.add(number)
    yield from map(Alarm, alarms)
    yield from _unread(unread)
    yield from losses.alarms()
    yield from systems.pieces()
    yield from groups.names()
    loose = seen.intersection(tables.LOOSE_GROUPS) and seen.intersection(tables.ELEMENTS)
    absent = _LEFT_OUT if losses.left_out else _ABSENT_CELLS if loose else ""
    yield About(title, dimension=3, absent_cells=absent, length_unit=unit)


def unread_results(number: int) -> NotCarried:
    """The note for a dataset of results, which the reader of the mesh passes over."""
    return NotCarried(f"the results of dataset {number}", is_field=True)


def _unread(numbers: set[int]) -> Iterator[Piece]:
    """What to say of the datasets that hold something and are not read."""
    if numbers.intersection(tables.TRACE_LINES):
        yield Alarm("trace lines (datasets 82 and 2431) are not elements, and make no cells")
    if tables.GEOMETRY_GROUPS in numbers:
        yield Alarm(
            "dataset 735 makes no groups, whereas code_aster makes one of each curve, area and "
            "volume; if a study needs them, export them as permanent groups"
        )
    yield from map(unread_results, sorted(numbers.intersection(tables.RESULTS)))
    if others := sorted(numbers.difference(tables.RESULTS, tables.BOOKKEEPING)):
        yield NotCarried(f"the dataset{'s' * (len(others) > 1)} {', '.join(map(str, others))}")


def _parse_nodes(
    number: int, groups: GroupIds, systems: Systems, block: Block
) -> Generator[Piece, None, Block]:
    """The nodes of a block's whole records; returns the lines that are left."""
    pattern, width = tables.NODES[number]
    tokens = real_fields(block, width)
    starts, lines = datasets.filled_lines(tokens)
    found, expected = np.diff(starts), np.tile(pattern, len(lines))[: len(lines)]
    for row in np.flatnonzero(found != expected)[:1].tolist():
        cause = f"this line of a node in dataset {number} has {found[row]} numbers"
        raise tokens.fault(starts[row], f"{cause}, not {expected[row]}", "mend it, or export again")
    count = len(lines) // len(pattern)
    words = np.arange(count) * _NODE_NUMBERS
    keys, places = tokens.integers(words), lines[:: len(pattern)][:count]
    systems.use(tokens.integers(words + 1))
    yield NodeRows(keys, tokens.reals(words[:, None] + np.arange(4, _NODE_NUMBERS)), places)
    colors = groups.of_colors("node", tokens, words + 3)
    if np.ndim(colors):
        yield Members("node", colors, keys, places)
    return datasets.rest_from(tokens, count * _NODE_NUMBERS)
