"""Reading, checking and writing the structural elements of a MED file, and their models."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from h5py import h5a, h5d

from parmesh.arrays import Array, find
from parmesh.errors import InputError
from parmesh.formats.hdf5.sink import Sink, integer_type
from parmesh.formats.med.hdf import Column, Item, decode
from parmesh.formats.med.source import Source
from parmesh.mesh.groups import Families
from parmesh.mesh.structural import ELEMENTS, PROFILES, Member, Structural
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.ranges import Ranges

# The groups at the top of a file that hold the models, and their support meshes.
MODELS, SUPPORTS = b"STRUCT", b"ENS_SUP_MAA"
# No path that MED defines is as long as this, but one through a circle of links would be.
_DEEPEST = 10
_MOST_MEMBERS = 100_000


@dataclass(frozen=True)
class StoredMember:
    """A member whose values are not yet read; `column` is None for a group."""

    member: Member
    column: Column | None


def list_structural(top: Item, step: Item) -> list[StoredMember]:
    """The structural elements in a mesh's step, and the file's models. Not collective."""
    found: list[StoredMember] = []
    for parent, name in ((top, MODELS), (top, SUPPORTS), (step, ELEMENTS)):
        if (group := parent.get(name)) and group.names():
            list_tree(group, (name,), found)
    # Models name profiles and support meshes may have families, which stand among those of others.
    named = {each.member.attributes.get("PFL") for each in found}
    profiles = {name.rstrip() for name in named if isinstance(name, bytes)}
    supports = {each.member.path[1] for each in found if each.member.path[:-1] == (SUPPORTS,)}
    supports -= set(top["ENS_MAA"].names()) if supports else set()
    for name, wanted in ((PROFILES, profiles), (b"FAS", supports)):
        if wanted and (group := top.get(name)) and (held := sorted(wanted & set(group.names()))):
            found.append(StoredMember(Member((name,), {}), None))
            for each in held:
                list_tree(group[each], (name, each), found)
    return found


def list_tree(item: Item, path: tuple[bytes, ...], found: list[StoredMember]) -> None:
    """Add `item`, under this `path`, and all that it holds to `found`. Not collective."""
    if len(path) > _DEEPEST or len(found) > _MOST_MEMBERS:
        raise item.fault("its groups are nested without end; export the mesh again")
    names: list[bytes] = []
    h5a.iterate(item.id, names.append)
    member = Member(path, {})
    for name in map(decode, names):
        value = item.attribute(name)
        value = value.encode() if isinstance(value, str) else value
        if not isinstance(value, int | float | bytes):
            raise item.fault(f"attribute {name} is no number or text; export the mesh again")
        member.attributes[name] = item.integer(name) if isinstance(value, int) else value
    if not isinstance(item.id, h5d.DatasetID):
        found.append(StoredMember(member, None))
        names = item.names_as_made()
        if path == (MODELS,):
            # The MED library takes the n-th model for that of the type 600 + n.
            names.sort(key=lambda name: item[name].integer("NEO", 0))
        for each in names:
            list_tree(item[each], (*path, each), found)
    elif item.id.shape is None:
        dtype = item.id.dtype if item.id.dtype.kind in "fiu" else np.dtype(np.int32)
        found.append(StoredMember(replace(member, is_null=True), Column(item.path, 0, dtype)))
    else:
        found.append(StoredMember(member, item.column("fiuS")))


def read_structural(source: Source, stored: Sequence[StoredMember]) -> Structural:
    """Collective: each rank gets an even share of the values of each dataset."""
    members = (
        replace(each.member, values=_values(source, each.column)) if each.column else each.member
        for each in stored
    )
    return Structural(tuple(members))


def _values(source: Source, column: Column) -> Array:
    ranges, width = Ranges.even(source.comm, column.length), column.dtype.itemsize
    if column.dtype.kind in "fiu":
        values = np.empty(ranges.count, column.dtype.newbyteorder("="))
        for rows, piece in source.pieces(column, ranges):
            values[rows] = piece[:, 0]
        return values
    names = np.empty(ranges.count, f"S{width}")
    for rows, piece in source.text_pieces(column, ranges, width):
        names[rows] = piece.view(names.dtype)[:, 0]
    return names


def element_counts(members: Sequence[Member]) -> dict[bytes, int]:
    """How many elements each model has, as their connectivity declares. Not collective."""
    counts = {
        m.path[1]: m.attributes.get("NBR") for m in members if m.path[::2] == (ELEMENTS, b"NOD")
    }
    return {model: count for model, count in counts.items() if isinstance(count, int)}


def require_sound(comm: Communicator, path: str, structural: Structural, nodes: int) -> None:
    """Raise unless the elements' sizes agree, and they name some of the `nodes`. Collective."""
    counts = element_counts(structural.members)
    with comm.sharing_errors(path):
        for member in structural.members:
            if member.values is None or member.path[0] != ELEMENTS or len(member.path) < 3:
                continue
            ranges = Ranges.of_counts(comm, len(member.values))
            for cause in _faults(member, member.values, ranges, counts.get(member.path[1]), nodes):
                raise InputError(
                    f"{path}: the structural elements {decode(member.path[1])!r}: {cause}; export "
                    "the mesh again"
                )


def _faults(
    member: Member, values: Array, ranges: Ranges, count: int | None, nodes: int
) -> Iterator[str]:
    name, is_nodes = decode(member.path[-1]), member.is_of_elements(b"NOD")
    one_each = member.is_of_elements(b"FAM") or member.is_of_elements(b"NUM")
    if count is None or count < 0:
        yield "their number, the attribute NBR of NOD, is missing or negative"
    elif (is_nodes or one_each) and values.dtype.kind not in "iu":
        yield f"{name} holds values of the wrong type, {values.dtype}"
    elif member.is_null:
        if is_nodes and count > nodes:
            yield f"{count} of them lie on the first nodes, but the mesh has only {nodes}"
    elif ranges.total != count * (1 if one_each else max(ranges.total // max(count, 1), 1)):
        yield f"sizes disagree: {name} has {ranges.total} values for {count} elements"
    elif is_nodes:
        for at in np.flatnonzero((values < 1) | (values > nodes))[:1].tolist():
            yield (
                f"entry {ranges.start + at + 1} of NOD has node index {values[at]}, out of the "
                f"range 1 to {nodes}"
            )


def with_family_numbers(structural: Structural, families: Families, numbers: Array) -> Structural:
    """The elements with the `numbers` that the cell `families` get in a new file.

    Not collective.
    """
    pairs = sorted((label.number, int(numbers[at])) for at, label in families.labels.items())
    old, new = np.array([(0, 0), *pairs], np.int64).T
    members = list(structural.members)
    for member, values in structural.datasets(b"FAM"):
        places, known = find(old[1:], values)
        changed = new[(places + 1) * known].astype(integer_type(*new.tolist()))
        members[members.index(member)] = replace(member, values=changed)
    return Structural(tuple(members))


def write_structural(sink: Sink, structural: Structural, top: bytes, step: bytes) -> None:
    """Write the models under the group `top`, and the elements under `step`. Collective."""
    for member in structural.members:
        path = b"/".join([step if member.path[0] == ELEMENTS else top, *member.path])
        if member.values is None:
            # The MED library lists models, attributes and families in the order of their creation.
            sink.group(path, member.attributes, ordered=True)
        elif member.is_null:
            sink.dataset(path, member.values.dtype, None, member.attributes)
        else:
            ranges = Ranges.of_counts(sink.comm, len(member.values))
            sink.array(path, ranges, member.values, member.attributes, padding=0)
