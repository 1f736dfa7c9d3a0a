"""From the arrays that the ranks hold to the slabs that a file of that mesh would give."""

import pickle
from collections.abc import Iterable

import numpy as np

from parmesh.arrays import Array, index_type
from parmesh.errors import OptionError
from parmesh.formats.memory.checking import Arrays, require_known_nodes
from parmesh.formats.text.grouping import make_families
from parmesh.formats.text.pieces import GroupName, Side
from parmesh.mesh.blocks import Block, empty_block, map_nodes, send_rows
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.groups import Families
from parmesh.mesh.slab import Header, Share, Slab, Tags, first_ids
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Route, stream_to_root
from parmesh.parallel.ranges import Ranges


def slab_of_arrays(comm: Communicator, header: Header, arrays: Arrays, where: str = "") -> Slab:
    """Collective: each rank passes any share of a mesh, and gets even shares in new arrays.

    Nodes, and the cells of each type, keep the order of the ranks. The header gets the families.
    `where` names this rank in messages.
    """
    coords, total = arrays.coords, comm.sum(len(arrays.coords))
    if not total:
        raise OptionError("no rank has passed any node, so there is no mesh; give coordinates")
    coords = coords.reshape(len(coords), _agreed_dimension(comm, coords))
    for kind, block in arrays.blocks.items():
        require_known_nodes(kind, block, total, where)

    header.node_families, tags = _tags(
        comm, "node", len(coords), arrays.node_groups, arrays.node_numbers
    )
    nodes = _even_share(comm, coords, tags)

    counts = {kind: len(block) for kind, block in arrays.blocks.items()}
    header.cell_families, tags = _tags(
        comm, "cell", sum(counts.values()), arrays.cell_groups, arrays.cell_numbers
    )
    totals = comm.sum(np.array([counts.get(kind, 0) for kind in CELL_TYPES], np.int64))
    firsts, integer, cells = first_ids(counts), index_type(total), {}
    for kind in (kind for kind, count in zip(CELL_TYPES, totals, strict=True) if count):
        block = arrays.blocks.get(kind, empty_block(kind, integer))
        block = map_nodes(block, lambda ids: np.ascontiguousarray(ids, integer))
        first = firsts.get(kind, 0)
        cells[kind] = _even_share(comm, block, tags[first : first + len(block)])
    return Slab(header, nodes, cells)


def _agreed_dimension(comm: Communicator, coords: Array) -> int:
    """The columns of the coordinates, on the ranks that have any. Collective."""
    columns = comm.allgather([coords.shape[1] * bool(len(coords))])[:, 0]
    first, *others = np.flatnonzero(columns).tolist()
    for rank in (rank for rank in others if columns[rank] != columns[first]):
        raise OptionError(
            f"coords has {columns[first]} columns on rank {first}, but {columns[rank]} on rank "
            f"{rank}; give the same number on every rank"
        )
    return int(columns[first])


def all_names(comm: Communicator, mine: Iterable[str]) -> list[str]:
    """The names that any rank passes, sorted. Collective."""
    every: set[str] = set()
    for message in stream_to_root(comm, [pickle.dumps(set(mine))]):
        every |= pickle.loads(message)
    return comm.broadcast(sorted(every))


def _tags(
    comm: Communicator, side: Side, count: int, groups: dict[str, Array], numbers: Array | None
) -> tuple[Families, Tags]:
    """The families, and the tags of this rank's `count` nodes or cells. Collective."""
    index = {name: at for at, name in enumerate(all_names(comm, groups))}
    rows = np.concatenate([np.zeros(0, np.int64), *groups.values()])
    ids = np.array([index[name] for name in groups], np.int32)
    families, family_of = make_families(
        comm,
        [GroupName(side, at, name) for name, at in index.items()],
        np.full(count, -1, np.int32),
        rows,
        np.repeat(ids, [len(members) for members in groups.values()]),
    )
    if not comm.any(numbers is not None):
        return families, Tags(family_of)
    return families, Tags(family_of, np.array(() if numbers is None else numbers, np.int64))


def _even_share(comm: Communicator, rows: Block, tags: Tags) -> Share:
    """Collective: each rank passes any number of rows with their tags, and gets an even share."""
    held = Ranges.of_counts(comm, len(rows))
    even = Ranges.even(comm, held.total)
    route = Route(comm, np.diff(np.clip(even.bounds, held.start, held.stop)))
    return Share(even, send_rows(route, rows), tags.map(route.send))
