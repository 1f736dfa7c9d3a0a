"""Writing a slab as an ASTER text mesh, in global order and within 80 columns."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from parmesh.arrays import Array, chunks
from parmesh.formats import fitting
from parmesh.formats.aster.naming import (
    COLUMNS,
    GROUP_RULE,
    fit_group_name,
    fit_names,
    title_lines,
)
from parmesh.formats.output import write_stream
from parmesh.formats.text.printing import joined, lines, words
from parmesh.formats.units import lost_units
from parmesh.mesh.groups import Families, Groups
from parmesh.mesh.slab import Slab
from parmesh.mesh.whole import to_ranges
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import stream_to_root

_NODES_PER_LINE = 8


@dataclass
class _NamedEntities:
    """This rank's nodes, or all of its cells, under the names that the file gives them."""

    ids: Array
    names: Array
    families: Families
    family_of: Array


def write_slab(comm: Communicator, slab: Slab, path: str) -> list[str]:
    """Write an ASTER text mesh. It is collective.

    Each rank passes its slab, and every rank gets the same alarms. Each rank prints its own lines,
    and rank 0 writes them to the file.
    """
    with comm.sharing_errors(path):
        fitting.require_finite(path, slab.nodes)
        header, alarms, sides = slab.header, lost_units(path, slab.header), []
        title = list(title_lines(header.title))
        if title != [line.strip() for line in header.title.splitlines() if line.strip()]:
            alarms.append(
                f"{path}: the title is changed to fit, since a line of it may not pass {COLUMNS} "
                "columns, start with a keyword or hold a % sign or a control character"
            )
        both = header.node_families, header.cell_families
        for (side, ids, tags), families in zip(fitting.sides(slab), both, strict=True):
            groups, renamed = fitting.fit_group_names(
                path, side, families.names, fit_group_name, GROUP_RULE
            )
            names, lost = fit_names(comm, path, side, ids, tags)
            alarms += renamed + lost
            sides.append(
                _NamedEntities(ids, names, replace(families, names=tuple(groups)), tags.families)
            )
        write_stream(comm, path, _file_text(comm, slab, title, *sides), inputs=header.inputs)
    return alarms


def _file_text(
    comm: Communicator, slab: Slab, title: list[str], nodes: _NamedEntities, cells: _NamedEntities
) -> Iterator[bytes]:
    """Yield the whole file on rank 0, piece by piece. Every rank must run it to its end."""

    def subfile(head: str, body: Iterable[bytes]) -> Iterator[bytes]:
        yield f"{head}\n".encode()
        yield from stream_to_root(comm, body)
        yield b"FINSF\n"

    if title:
        yield from subfile("\n".join(["TITRE", *title]), [])
    coords = slab.nodes.values
    yield from subfile(f"COOR_{coords.shape[1]}D", _node_lines(nodes.names, coords))
    for kind, names in fitting.by_type(slab, cells.names).items():
        parts = fitting.labelled_cells(comm, slab.nodes, nodes.names, slab.cells[kind].values)
        yield from subfile(kind, _cell_lines(names, parts))
    for keyword, side in (("GROUP_NO", nodes), ("GROUP_MA", cells)):
        if side.families.names:
            move = to_ranges(comm, side.ids, comm.sum(len(side.ids)))
            names = move(side.names)
            for group, members in Groups(side.families, move(side.family_of)).items():
                yield from subfile(f"{keyword} NOM = {group}", lines([names[members]]))
    yield b"FIN\n"


def _node_lines(names: Array, coords: Array) -> Iterator[bytes]:
    """Yield a line for each node, or two lines if its digits would pass the last column."""
    for rows in chunks(len(names)):
        parts = joined([names[rows], coords[rows, :-1]]), words(coords[rows, -1])
        width = sum(
            np.count_nonzero(part.view(np.uint8).reshape(len(part), -1), axis=1) for part in parts
        )
        gaps = np.where(width < COLUMNS, b" ", b"\n")
        yield from lines([parts[0], gaps, parts[1]], separator=b"")


def _cell_lines(names: Array, parts: Iterable[tuple[slice, Array]]) -> Iterator[bytes]:
    for rows, nodes in parts:
        first, *more = (nodes[:, some] for some in chunks(nodes.shape[1], _NODES_PER_LINE))
        texts = [joined([names[rows], first]), *(joined([each]) for each in more)]
        yield from lines(texts, separator=b"\n ")
