"""Traffic between the owners of entries and their ghost copies."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from parmesh.arrays import Array, find, sort_with_order, starts_of
from parmesh.errors import InputError, OptionError
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Route
from parmesh.parallel.ranges import Ranges

# Local entries by the other rank concerned, in an order that both ranks agree on.
Lists = dict[int, Array | slice]


def _by_rank(entries: Array, counts: Array) -> Lists:
    starts = starts_of(counts)
    return {r: entries[starts[r] : starts[r + 1]] for r in np.flatnonzero(counts).tolist()}


class Halo:
    """Which local entries are ghosts of whose, and which owned ones have ghosts elsewhere."""

    def __init__(
        self, comm: Communicator, count: int, lent: Lists, ghosts: Lists, label: int
    ) -> None:
        """`label` tells this halo from the others on the communicator, alike on all ranks."""
        self.comm, self._count, self._label = comm, count, label
        self._lent, self._ghosts = lent, ghosts

    @staticmethod
    def connect(comm: Communicator, global_ids: Array, owners: Array) -> "Halo":
        """The halo of entries with these ids and owning ranks, in any order. Collective."""
        ghosts = np.flatnonzero(owners != comm.rank)
        ghosts = ghosts[sort_with_order(owners[ghosts])[1]]
        counts = np.bincount(owners[ghosts], minlength=comm.size)
        route = Route(comm, counts)
        asked = route.send(global_ids[ghosts])
        # A ghost repeats the owned id before it, so that the ids ascend with no index to keep.
        ladder = np.array(global_ids)
        ladder[ghosts] = -1
        lent, known = find(np.maximum.accumulate(ladder, out=ladder), asked)
        if not known.all():
            # The owned ids do not ascend.
            owned = np.flatnonzero(owners == comm.rank)
            ids, order = sort_with_order(global_ids[owned])
            places, known = find(ids, asked)
            lent = owned[order[places[known]]]
        if not known.all():
            raise InputError(
                f"rank {comm.rank} is named as owner of id {asked[~known][0]}, wrongly"
            )
        lists = _by_rank(lent, route.received_counts), _by_rank(ghosts, counts)
        return Halo(comm, len(owners), *lists, comm.new_label())

    @staticmethod
    def replicated(comm: Communicator, ranges: Ranges) -> "Halo":
        """The halo when every rank holds every entry and owns one range. Collective."""
        others = [rank for rank in range(comm.size) if rank != comm.rank]
        shares = {rank: slice(*ranges.bounds[rank : rank + 2].tolist()) for rank in others}
        lent: Lists = dict.fromkeys(
            others if ranges.count else [], slice(ranges.start, ranges.stop)
        )
        ghosts: Lists = {rank: share for rank, share in shares.items() if share.stop > share.start}
        return Halo(comm, ranges.total, lent, ghosts, comm.new_label())

    @property
    def neighbours(self) -> list[int]:
        """The ranks that this one exchanges with. Not collective."""
        return sorted({*self._lent, *self._ghosts})

    def shared(self) -> Array:
        """Mask of the local entries that some other rank holds too. Not collective."""
        mask = np.zeros(self._count, bool)
        for entries in (*self._lent.values(), *self._ghosts.values()):
            mask[entries] = True
        return mask

    def update(self, values: Array) -> None:
        """Copy owners' values to their ghosts, in place. Collective among neighbours only.

        `values` has a row per local entry, of any trailing shape.
        """
        with self._checked(values, adding=False) as halo:
            halo.push(values, check_errors=False)

    def accumulate(self, values: Array) -> None:
        """Add ghosts' values into their owners', in place. Collective among neighbours only.

        Ghost rows stay as they were; `update` then gives them the sums.
        """
        with self._checked(values, adding=True) as halo:
            halo.add_up(values, check_errors=False)

    def push(self, values: Array, *, check_errors: bool = True) -> None:
        """`update` for use inside `Communicator.sharing_errors`. Collective over all ranks."""
        for entries, rows in self._swap(values, self._lent, self._ghosts, check_errors):
            values[entries] = rows

    def add_up(self, values: Array, *, check_errors: bool = True) -> None:
        """`accumulate` for use inside `Communicator.sharing_errors`. Collective over all ranks."""
        for entries, rows in self._swap(values, self._ghosts, self._lent, check_errors):
            values[entries] += rows

    def _swap(
        self, values: Array, out: Lists, into: Lists, check_errors: bool
    ) -> list[tuple[Array | slice, Array]]:
        sends = [(rank, np.ascontiguousarray(values[entries])) for rank, entries in out.items()]
        receives = []
        for rank, entries in into.items():
            count = entries.stop - entries.start if isinstance(entries, slice) else len(entries)
            receives.append((rank, np.empty((count, *values.shape[1:]), values.dtype)))
        self.comm.sendrecv(sends, receives, check_errors=check_errors)
        return [(into[rank], rows) for rank, rows in receives]

    @contextmanager
    def _checked(self, values: Array, *, adding: bool) -> Iterator["Halo"]:
        """Compare calls with the neighbours; serve those that agree, then raise if any did not.

        A wrong array, or another exchange in the place of this one, thus leaves no neighbour
        waiting.
        """
        usable = (
            isinstance(values, np.ndarray)
            and values.shape[:1] == (self._count,)
            and values.flags.writeable
            and not values.dtype.hasobject
        )
        layout = zlib.crc32(f"{values.dtype.str}{values.shape[1:]}".encode()) if usable else -1
        call, ranks = [2 * self._label + adding, layout], self.neighbours
        mine, theirs = np.array(call, np.int64), np.empty((len(ranks), 2), np.int64)
        self.comm.sendrecv(
            [(rank, mine) for rank in ranks],
            list(zip(ranks, theirs, strict=True)),
            check_errors=False,
        )
        differing = {r: its for r, its in zip(ranks, theirs.tolist(), strict=True) if its != call}
        if not usable:
            raise OptionError(
                f"a halo exchange on rank {self.comm.rank} needs a writable NumPy array of "
                f"numbers with {self._count} rows, one per local entry"
            )
        lent, ghosts = (
            {rank: entries for rank, entries in lists.items() if rank not in differing}
            for lists in (self._lent, self._ghosts)
        )
        yield Halo(self.comm, self._count, lent, ghosts, self._label)
        for rank, (its_call, _) in differing.items():
            if its_call != call[0]:
                raise OptionError(
                    f"ranks {self.comm.rank} and {rank} are in different halo exchanges; call "
                    "update and accumulate, on each mesh's nodes and cells, in the same order on "
                    "all ranks"
                )
            raise OptionError(
                f"ranks {self.comm.rank} and {rank} passed unlike arrays to a halo "
                "exchange; give each local entry a row, of the same dtype and shape on all ranks"
            )
