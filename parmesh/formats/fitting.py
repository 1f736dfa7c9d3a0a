"""Fitting a slab's names and numbers to what a text format can hold."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from parmesh.arrays import Array, chunks, compact, first_of_runs, join, scramble, take
from parmesh.errors import OutputError
from parmesh.mesh.groups import Families
from parmesh.mesh.slab import Share, Slab, Tags, first_ids
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup, Route

# code_aster names nodes and cells that have only numbers so: N7, M7.
PREFIXES = {"node": b"N", "cell": b"M"}
_MOST_DIGITS = 18
_MOST_LISTED = 10


def listed(items: Sequence[str], most: int = _MOST_LISTED) -> str:
    """The first few items, for a message. Not collective."""
    rest = len(items) - most
    return ", ".join(items[:most]) + f" and {rest} more" * (rest > 0)


def fit_group_names(
    path: str, side: str, names: Sequence[str], fit: Callable[[str], str], rule: str
) -> tuple[list[str], list[str]]:
    """Each name as `fit` changes it, and the alarm if any changes. Not collective."""
    advice = "with `rename` (--rename) when reading, or write MED"
    origins: dict[str, str] = {}
    for old in names:
        new = fit(old)
        if origins.setdefault(new, old) != old:
            raise OutputError(
                f"{path}: {rule}, so the {side} groups {origins[new]!r} and {old!r} would both be "
                f"named {new!r}; give one of them another name {advice}"
            )
    changes = [f"{old!r} as {new!r}" for new, old in origins.items() if new != old]
    alarm = f"{path}: {rule}, so these {side} groups are renamed: {listed(changes)}"
    return list(origins), [f"{alarm}; choose other names {advice}"] * bool(changes)


def require_finite(path: str, nodes: Share) -> None:
    """Refuse coordinates that no reader would take. Not collective."""
    for row in np.flatnonzero(~np.isfinite(nodes.values).all(axis=1))[:1]:
        raise OutputError(
            f"{path}: the node with global id {nodes.ranges.start + row} lies at "
            f"{nodes.values[row].tolist()}; give it finite coordinates"
        )


def used_families(
    comm: Communicator, families: Families, tagged: Sequence[tuple[int, Tags]]
) -> Array:
    """A (4, families) mask of those with members of each dimension, on any rank. Collective.

    Each rank passes the tags of its nodes, or of each cell type, after their dimension.
    """
    used = np.zeros((4, len(families.groups)), np.int32)
    for dimension, tags in tagged:
        used[dimension, tags.families] = 1
    mask: Array = comm.max(used) > 0
    return mask


def sides(slab: Slab) -> Iterator[tuple[str, Array, Tags]]:
    """Global ids and tags of this rank's "node"s, then of all its "cell"s. Not collective."""
    yield "node", slab.nodes.ranges.ids(), slab.nodes.tags
    ids = [slab.cells[kind].ranges.ids() + at for kind, at in first_ids(slab.cell_totals()).items()]
    tags = Tags.join([share.tags for share in slab.cells.values()])
    yield "cell", join([np.zeros(0, np.int64), *ids]), tags


def by_type(slab: Slab, rows: Array) -> dict[str, Array]:
    """Rows for all of this rank's cells, split by type. Not collective."""
    counts = {kind: share.ranges.count for kind, share in slab.cells.items()}
    return {kind: rows[at : at + counts[kind]] for kind, at in first_ids(counts).items()}


def all_differ(comm: Communicator, keys: Array) -> bool:
    """Whether no integer stands twice, over all ranks. Collective."""
    if comm.size > 1:
        keys = Route.to(comm, (scramble(keys) % comm.size).astype(np.int32)).send(keys)
    return not comm.any(not first_of_runs(np.sort(keys)).all())


def numbers_in(side: str, names: Array) -> Array:
    """The 7 of each node named N7, or cell named M7; 0 for any other name. Not collective."""
    text = np.ascontiguousarray(names).view(np.uint8).reshape(len(names), names.itemsize)
    numbers, usual = np.zeros(len(names), np.int64), text[:, 0] == ord(PREFIXES[side])
    for place, column in enumerate(text.T[1:]):
        digits, filled = column - ord("0"), column > 0
        usual &= ~filled | ((digits <= 9) & (place < _MOST_DIGITS))
        numbers = np.where(filled, 10 * numbers + digits, numbers)
        usual &= numbers > 0
    return np.where(usual, numbers, 0)


def fit_numbers(
    comm: Communicator, ids: Array, numbers: Array | None, largest: int
) -> tuple[Array, str]:
    """The numbers if they can stand; else the ids plus one, and why. Collective."""
    if numbers is None:
        return ids + 1, ""
    numbers = numbers.astype(np.int64, copy=False)
    if comm.any((numbers < 1).any()):
        return ids + 1, "some of their numbers are not positive"
    if comm.any((numbers > largest).any()):
        return ids + 1, f"some of their numbers pass {largest}"
    if not all_differ(comm, numbers):
        return ids + 1, "some of their numbers stand twice"
    return numbers, ""


def renumbered(path: str, side: str, why: str) -> str:
    """The alarm for numbers that `fit_numbers` has replaced. Not collective."""
    return (
        f"{path}: the {side}s are numbered anew from 1, because {why}; write MED to keep their "
        "numbers"
    )


def labelled_cells(
    comm: Communicator, nodes: Share, labels: Array, cells: Array
) -> Iterator[tuple[slice, Array]]:
    """Some rows of `cells` at a time, with each node id replaced by that node's label.

    `labels` has an entry for each of this rank's nodes. The call is collective; the loop is not.
    """
    if comm.size > 1:
        ids, (cells,) = compact([cells])
        labels = Lookup(comm, nodes.ranges, ids).get(labels)
    return ((rows, take(labels, cells[rows])) for rows in chunks(len(cells)))
