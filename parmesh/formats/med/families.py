"""MED's families, and the groups that they make."""

from dataclasses import dataclass

import numpy as np
from h5py import h5a, h5g

from parmesh.arrays import Array, chunks, distinct, first_of_runs
from parmesh.formats.med import tables
from parmesh.formats.med.hdf import Item, decode
from parmesh.formats.med.unread import place, unread, unread_attributes
from parmesh.mesh.groups import Families, Label
from parmesh.parallel.communicator import Communicator

_HALVES = {b"NOEUD": "node", b"ELEME": "cell"}


@dataclass(frozen=True)
class FileFamily:
    """A family as the file declares it; `side` is "node", "cell", or empty for family zero."""

    side: str
    name: str
    number: int
    groups: tuple[str, ...]


def read_families(top: Item | None, not_carried: list[str]) -> list[FileFamily]:
    """The families under a mesh's FAS group; the rest adds to `not_carried`. Not collective."""
    if top is None:
        return []
    found = []
    not_carried += unread_attributes(top)
    for name in top.names():
        parent, side, members = top, "", [name]
        if name in _HALVES:
            parent, side, members = top[name], _HALVES[name], top[name].names()
            not_carried += unread_attributes(parent)
        for member in members:
            if isinstance((item := parent[member]).id, h5g.GroupID):
                found.append(_family(side, member, item, not_carried))
            else:
                not_carried.append(place(parent, member))
    return found


def _family(side: str, name: bytes, item: Item, not_carried: list[str]) -> FileFamily:
    groups, names = item.get("GRO"), []
    stored = groups and groups.get("NOM")
    if groups and stored:
        raw, width = stored.read("Siu").tobytes(), tables.LONG_NAME
        count = groups.integer("NBR", len(raw) // width)
        if count != len(raw) // width:
            raise stored.fault(
                f"sizes disagree: {count} groups are declared, but {len(raw) // width} names are "
                "stored; export the mesh again"
            )
        not_carried += unread_attributes(stored) if h5a.get_num_attrs(stored.id) else []
        names = [decode(raw[at : at + width]) for at in range(0, count * width, width)]
    # There may be thousands of families, and counting is quicker than listing.
    if (h5a.get_num_attrs(item.id), len(item.id)) != (1, groups is not None):
        not_carried += unread(item, ["NUM"], ["GRO", "ATT"])
        not_carried += ["the attributes of the families (ATT)"] * _has_attributes(item)
    if groups and (h5a.get_num_attrs(groups.id), len(groups.id)) != (1, stored is not None):
        not_carried += unread(groups, ["NBR"], ["NOM"])
    return FileFamily(side, decode(name), item.integer("NUM", None if side else 0), tuple(names))


def _has_attributes(family: Item) -> bool:
    """Writers of MED 2 give each family one attribute with no description, which means nothing."""
    attributes = family.get("ATT")
    if attributes is None:
        return False
    descriptions = attributes.get("DES")
    described = descriptions and decode(descriptions.read("Siu").tobytes())
    return attributes.integer("NBR", 0) > 1 or bool(described)


def _strays(comm: Communicator, arrays: list[Array], known: set[int]) -> list[int]:
    """The numbers that some rank uses and `known` lacks."""
    mine = {n for array in arrays for n in distinct(array[first_of_runs(array)]).tolist()} - known
    used: set[int] = set()
    # Ranks add only what the others have not named, so no message grows with the rank count.
    while (speaker := comm.min(comm.rank if mine - used else comm.size)) < comm.size:
        used |= comm.broadcast(mine - used, speaker)
    return sorted(used)


def resolve(
    comm: Communicator, side: str, declared: list[FileFamily], numbers: list[Array]
) -> tuple[Families, list[Array], list[int]]:
    """Groups, family indices for arrays of family numbers, and the undeclared numbers in use.

    Collective. Writers disagree on signs and on the half that a family goes in, so a number that
    its own half lacks is looked for among the other families.
    """
    groups_of: dict[int, list[str]] = {}
    label_of: dict[int, Label] = {}
    for family in declared:
        if family.side == side:
            groups_of.setdefault(family.number, []).extend(family.groups)
            label_of.setdefault(family.number, Label(family.number, family.name, side))
    strays = _strays(comm, numbers, set(groups_of))
    others = {family.number: family for family in declared if family.side != side}
    for number in strays:
        other = others.get(number) or FileFamily(side, f"FAM_{number}", number, ())
        groups_of[number] = list(other.groups)
        label_of[number] = Label(number, other.name, other.side or side)

    names = sorted({name for groups in groups_of.values() for name in groups if name})
    index = {name: at for at, name in enumerate(names)}
    families: list[tuple[int, ...]] = [()]
    labels = {}
    known = np.array(sorted(groups_of), np.int64)
    family_of = np.zeros(len(known), np.int32)
    for at, number in enumerate(known.tolist()):
        groups = tuple(sorted({index[name] for name in groups_of[number] if name}))
        if number:
            labels[len(families)] = label_of[number]
        if number or groups:
            family_of[at] = len(families)
            families.append(groups)
    indices = []
    for array in numbers:
        result = np.empty(len(array), np.int32)
        for rows in chunks(len(array)):
            first = np.flatnonzero(first_of_runs(array[rows]))
            lengths = np.diff(first, append=rows.stop - rows.start)
            result[rows] = np.repeat(family_of[np.searchsorted(known, array[rows][first])], lengths)
        indices.append(result)
    undeclared = [number for number in strays if number and number not in others]
    return Families(tuple(names), tuple(families), labels), indices, undeclared
