"""Traffic between the owners of entries and their ghost copies."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from parmesh.arrays import Array, find, sort_with_order, starts_of
from parmesh.errors import InputError, OptionError
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Route
from parmesh.parallel.persistent import Exchange, Lists, length
from parmesh.parallel.ranges import Ranges

# In each direction, a halo keeps the buffers of so many kinds of array, if they are no larger.
_MOST_KEPT, _MOST_KEPT_BYTES = 8, 1 << 26
# What only parmesh itself calls, which `dir` and `help` leave out.
_INTERNAL = {"add_up", "comm", "connect", "push", "replicated", "shared"}
# Up to this many runs of owned entries are searched one by one.
_FEW_RUNS = 32


def _owned_places(ids: Array, owned: Array, wanted: Array) -> tuple[Array, Array]:
    """The local index of the owned entry with each wanted id, and whether there is one."""
    places, known = np.zeros(len(wanted), np.intp), np.zeros(len(wanted), bool)
    # As a rule, the owned entries stand in a few runs whose ids ascend.
    runs = np.flatnonzero(np.diff(owned, prepend=False, append=False)).reshape(-1, 2)
    for start, stop in runs.tolist() if len(runs) <= _FEW_RUNS else ():
        at, found = find(ids[start:stop], wanted)
        places[found], known[found] = start + at[found], True
    if not known.all():
        asked = np.flatnonzero(owned & np.isin(ids, wanted))
        ordered, order = sort_with_order(ids[asked])
        at, known = find(ordered, wanted)
        places[known] = asked[order[at[known]]]
    return places, known


def _by_rank(entries: Array, counts: Array) -> Lists:
    starts = starts_of(counts)
    return {r: entries[starts[r] : starts[r + 1]] for r in np.flatnonzero(counts).tolist()}


class _PublicNames(type):
    def __dir__(cls) -> list[str]:
        return [name for name in super().__dir__() if name not in _INTERNAL]


class Halo(metaclass=_PublicNames):
    """The exchanges between the owners of nodes, cells or facets and their ghost copies.

    Each takes a writable NumPy array with a row for each local entry, of the same dtype and
    trailing shape on all ranks. Only neighbours take part, and all must make their exchanges in the
    same order. Two that do not, or whose arrays differ, pass no values to each other and both
    raise `OptionError`.
    """

    def __init__(
        self, comm: Communicator, count: int, lent: Lists, ghosts: Lists, label: int
    ) -> None:
        # The label tells this halo from the others on the communicator, alike on all ranks.
        self.comm, self._count, self._label = comm, count, label
        # The owned entries that have ghosts on each rank, and the ghosts of each rank's entries.
        self._lent, self._ghosts = lent, ghosts
        # The idle exchanges by kind of array, the latest last.
        self._updates: dict[Any, Exchange] = {}
        self._accumulations: dict[Any, Exchange] = {}

    @staticmethod
    def connect(comm: Communicator, global_ids: Array, owners: Array) -> "Halo":
        """The halo of entries with these ids and owning ranks, in any order. Collective."""
        mine = owners == comm.rank
        ghosts = np.flatnonzero(~mine)
        ghosts = ghosts[sort_with_order(owners[ghosts])[1]]
        counts = np.bincount(owners[ghosts], minlength=comm.size)
        route = Route(comm, counts)
        asked = route.send(global_ids[ghosts])
        lent, known = _owned_places(global_ids, mine, asked)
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

        Each rank passes an array of shape (local entries, ...), whose ghost rows are replaced.
        """
        try:
            kind = values.dtype, values.shape, values.flags.num
            exchange = self._updates.pop(kind)
        except (AttributeError, KeyError):
            kind, exchange = self._exchange(values, adding=False)
        exchange.start(values)
        exchange.finish(values)
        if exchange.size <= _MOST_KEPT_BYTES:
            self._updates[kind] = exchange

    def accumulate(self, values: Array) -> None:
        """Add ghosts' values into their owners', in place. Collective among neighbours only.

        Each rank passes an array of shape (local entries, ...). Its ghost rows stay as they were;
        `update` then gives them the sums.
        """
        try:
            kind = values.dtype, values.shape, values.flags.num
            exchange = self._accumulations.pop(kind)
        except (AttributeError, KeyError):
            kind, exchange = self._exchange(values, adding=True)
        exchange.start(values)
        exchange.finish(values)
        if exchange.size <= _MOST_KEPT_BYTES:
            self._accumulations[kind] = exchange

    @contextmanager
    def updating(self, values: Array) -> Iterator[None]:
        """Do `update` while the body of a `with` runs. Collective among neighbours only.

        The owned rows are sent as they are when the body starts, and it may change them. The ghost
        rows keep their old values until it ends, even if it ends by raising. The body may hold
        other exchanges. An error of the exchange is raised after the body, on both ranks concerned.
        """
        kind, exchange = self._exchange(values, adding=False)
        exchange.start(values)
        try:
            yield
        finally:
            exchange.finish(values)
            if exchange.size <= _MOST_KEPT_BYTES:
                self._updates[kind] = exchange

    def _exchange(self, values: object, *, adding: bool) -> tuple[Any, Exchange]:
        """The kind of an array, and an exchange for it that no other call is using."""
        kept = self._accumulations if adding else self._updates
        like: Array | OptionError
        if (
            isinstance(values, np.ndarray)
            and values.shape[:1] == (self._count,)
            and values.flags.writeable
            and not values.dtype.hasobject
        ):
            like, kind = values, (values.dtype, values.shape, values.flags.num)
            if kind in kept:
                return kind, kept.pop(kind)
            while len(kept) >= _MOST_KEPT:
                del kept[next(iter(kept))]
        else:
            kind = None
            like = OptionError(
                f"a halo exchange on rank {self.comm.rank} needs a writable NumPy array of "
                f"numbers with {self._count} rows, one per local entry"
            )
        lists = (self._ghosts, self._lent) if adding else (self._lent, self._ghosts)
        return kind, Exchange(self.comm, 2 * self._label + adding, lists, like, adding=adding)

    def push(self, values: Array) -> None:
        """`update` for use inside `Communicator.sharing_errors`. Collective over all ranks."""
        for entries, rows in self._swap(values, self._lent, self._ghosts):
            values[entries] = rows

    def add_up(self, values: Array) -> None:
        """`accumulate` for use inside `Communicator.sharing_errors`. Collective over all ranks."""
        for entries, rows in self._swap(values, self._ghosts, self._lent):
            values[entries] += rows

    def _swap(self, values: Array, out: Lists, into: Lists) -> list[tuple[Array | slice, Array]]:
        """Exchange rows once, after an error check, and keep no buffer."""
        sends = [(rank, np.ascontiguousarray(values[entries])) for rank, entries in out.items()]
        receives = [
            (rank, np.empty((length(entries), *values.shape[1:]), values.dtype))
            for rank, entries in into.items()
        ]
        self.comm.sendrecv(sends, receives)
        return [(into[rank], rows) for rank, rows in receives]

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in _INTERNAL]

    def __repr__(self) -> str:
        ghosts, sent = (sum(map(length, each.values())) for each in (self._ghosts, self._lent))
        return (
            f"<Halo on rank {self.comm.rank}: an update receives {ghosts} of {self._count} rows "
            f"and sends {sent}, {len(self.neighbours)} neighbours>"
        )
