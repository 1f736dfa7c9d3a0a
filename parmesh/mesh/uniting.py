"""Giving the pieces of one mesh, read from several files, the same families and tags."""

from collections.abc import Sequence

import numpy as np

from parmesh.arrays import Array
from parmesh.mesh.groups import Families, Label
from parmesh.mesh.slab import NO_NUMBER, Tags
from parmesh.parallel.communicator import Communicator

# A family's groups, and its label or nothing.
_Key = tuple[tuple[int, ...], tuple[Label, ...]]


def unite_families(
    every: Sequence[Families], mine: Sequence[Families]
) -> tuple[Families, list[Array]]:
    """The union of `every`, and for each of `mine` its families' indices in that. Not collective.

    Labels are kept if they mean the same in all files.
    """
    names = sorted({name for families in every for name in families.names})
    index = {name: at for at, name in enumerate(names)}

    def keys(families: Families, labelled: bool) -> list[_Key]:
        labels = families.labels if labelled else {}
        return [
            (
                tuple(sorted(index[families.names[g]] for g in groups)),
                (labels[at],) if at in labels else (),
            )
            for at, groups in enumerate(families.groups)
        ]

    labels = [key[1][0] for key in {k for each in every for k in keys(each, True)} if key[1]]
    agree = (
        len(labels) == len({each.number for each in labels}) == len({each.name for each in labels})
    )
    united = sorted({key for families in every for key in keys(families, agree)})
    place = {key: at for at, key in enumerate(united)}
    kept = {at: label[0] for at, (_, label) in enumerate(united) if label}
    families = Families(tuple(names), tuple(groups for groups, _ in united), kept)
    return families, [
        np.array([place[key] for key in keys(each, agree)], np.int32) for each in mine
    ]


def unite_tags(comm: Communicator, tagged: Sequence[tuple[Tags, Array]]) -> None:
    """Give each optional array, with one dtype, to all tags or to none. Collective.

    Each rank passes its tags, with the global ids of their rows.
    """

    def widest(arrays: list[Array | None]) -> int:
        return comm.max(max((each.itemsize for each in arrays if each is not None), default=0))

    number_bytes = widest([tags.numbers for tags, _ in tagged])
    name_bytes = widest([tags.names for tags, _ in tagged])
    with_global_numbers = widest([tags.global_numbers for tags, _ in tagged])
    for tags, ids in tagged:
        if number_bytes:
            numbers = ids + 1 if tags.numbers is None else tags.numbers
            tags.numbers = numbers.astype(f"i{number_bytes}", copy=False)
        if name_bytes:
            names = np.zeros(len(ids), "S1") if tags.names is None else tags.names
            tags.names = names.astype(f"S{name_bytes}", copy=False)
        if with_global_numbers and tags.global_numbers is None:
            tags.global_numbers = np.full(len(ids), NO_NUMBER, np.int64)
