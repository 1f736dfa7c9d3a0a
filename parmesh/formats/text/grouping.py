"""From a parser's groups to families."""

import pickle
from collections.abc import Iterable

import numpy as np

from parmesh.arrays import Array, chunks, find, first_of_runs, scramble, spans, take
from parmesh.formats.text.keys import HashTable
from parmesh.formats.text.pieces import GroupName
from parmesh.mesh.groups import Families
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import stream_to_root


def _codes(named: Array, groups: Array) -> Array:
    """Each group id's place among the named ones, from 1; 0 if it has no name."""
    codes = np.empty(len(groups), np.int32)
    for rows in chunks(len(groups)):
        first = np.flatnonzero(first_of_runs(groups[rows]))
        places, found = find(named, groups[rows][first])
        codes[rows] = np.repeat((places + 1) * found, np.diff(first, append=len(codes[rows])))
    return codes


def _same_lists(codes: Array, starts: Array) -> Array:
    """For each of the lists that begin at `starts`, the first one that is equal to it."""
    counts = np.diff(starts, append=len(codes))
    salt = 0
    while True:
        weights = scramble(np.arange(int(codes.max()) + 1) + (salt << 32))
        sums = np.add.reduceat(take(weights, codes), starts)
        firsts = HashTable(sums.view(np.int64)).firsts
        if (counts[firsts] == counts).all() and (
            codes[spans(starts[firsts], counts)] == codes
        ).all():
            return firsts
        salt += 1


def _sets(own: Array, rows: Array, codes: Array, count: int) -> list[list[int]]:
    """The different sets of codes; `own`, a code below `count` for each row, becomes its set.

    Row `rows[i]` also has `codes[i]`. The first `count` sets hold one code each.
    """
    sets = [[code] for code in range(count)]
    rows, codes = rows[codes > 0], codes[codes > 0]
    # A row with no code yet takes one of its own, which for most rows is the only one.
    free = own[rows] == 0
    own[rows[free]] = codes[free]
    more = own[rows] != codes
    rows, codes = rows[more].astype(np.int64), codes[more]
    if not len(rows):
        return sets
    pairs = np.concatenate([rows * count + codes, rows * count + own[rows]])
    pairs.sort()
    rows, codes = np.divmod(pairs[first_of_runs(pairs)], count)
    starts = np.flatnonzero(first_of_runs(rows))
    firsts = _same_lists(codes, starts)
    is_first = firsts == np.arange(len(firsts))
    own[rows[starts]] = (count - 1 + np.cumsum(is_first))[firsts]
    ends = np.append(starts[1:], len(codes))
    bounds = zip(starts[is_first].tolist(), ends[is_first].tolist(), strict=True)
    return sets + [codes[start:end].tolist() for start, end in bounds]


def make_families(
    comm: Communicator, declared: Iterable[GroupName], own: Array, rows: Array, groups: Array
) -> tuple[Families, Array]:
    """The families, and that of each of this rank's nodes or cells. Collective.

    `own` has a group id, or -1, for each of them; number `rows[i]` is also in `groups[i]`.
    Families are sorted, so they do not depend on the rank count.
    """
    names_of: dict[int, set[str]] = {}
    for group in declared:
        names_of.setdefault(group.group, set()).add(group.name)
    names = sorted(set().union(*names_of.values()))
    index = {name: at for at, name in enumerate(names)}
    named = np.array(sorted(names_of), np.int64)
    groups_of = [[], *([index[name] for name in names_of[group]] for group in named.tolist())]

    set_of = _codes(named, own)
    sets = _sets(set_of, rows, _codes(named, groups), len(groups_of))
    used = np.zeros(len(sets), bool)
    for part in chunks(len(set_of)):
        used[set_of[part]] = True
    mine = [
        tuple(sorted({group for code in codes for group in groups_of[code]})) if wanted else ()
        for codes, wanted in zip(sets, used.tolist(), strict=True)
    ]
    every: set[tuple[int, ...]] = {()}
    for message in stream_to_root(comm, [pickle.dumps(set(mine))]):
        every |= pickle.loads(message)
    families = comm.broadcast(tuple(sorted(every)))
    family_of = {family: at for at, family in enumerate(families)}
    table = np.array([family_of[family] for family in mine], np.int32)
    return Families(tuple(names), families), take(table, set_of)
