"""Naming what an HDF5 group holds beyond what its reader knows. Nothing here is collective."""

from collections.abc import Collection

from h5py import h5a, h5g

from parmesh.formats.med.hdf import Item, decode


def unread(
    item: Item, attributes: Collection[str] = (), members: Collection[str] = ()
) -> list[str]:
    """A phrase for each attribute and each member of `item` that is not among those given."""
    found = unread_attributes(item, attributes)
    if isinstance(item.id, h5g.GroupID):
        found += [place(item, name) for name in item.names() if decode(name) not in members]
    return found


def unread_attributes(item: Item, known: Collection[str] = ()) -> list[str]:
    """A phrase for each attribute of `item` that is not `known`."""
    names: list[bytes] = []
    h5a.iterate(item.id, names.append)
    others = (name for name in map(decode, names) if name not in known)
    return [f"the attribute {name} of {decode(item.path) or '/'}" for name in others]


def place(group: Item, name: bytes) -> str:
    """A phrase for a member of a group, which is not opened."""
    return f"the HDF5 object {decode(group.path)}/{decode(name)}"
