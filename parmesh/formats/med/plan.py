"""How a mesh's names, families and numbers go into MED, settled before any file is opened."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from parmesh.arrays import Array
from parmesh.formats.fitting import used_families
from parmesh.formats.hdf5.sink import integer_type
from parmesh.formats.med import tables
from parmesh.formats.med.hdf import decode
from parmesh.formats.med.numbering import Declared, Numbering
from parmesh.formats.med.tables import encode, link_name
from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.slab import Slab, Tags
from parmesh.parallel.communicator import Communicator

if TYPE_CHECKING:
    from parmesh.mesh.structural import Structural


@dataclass
class Side:
    """The plan for the nodes, or for the cells."""

    # The file's family number for each dimension of cell (nodes: 0) and each of our families.
    family_numbers: Array
    number_type: type[np.signedinteger[Any]]
    with_names: bool


@dataclass
class Plan:
    """The same for every part of a split mesh, and but for `structural` on every rank."""

    # As stored: the last piece of the mesh's HDF5 path, and what its fields refer to.
    name: bytes
    title: bytes
    dimension: int
    # The names of the axes side by side, and their units.
    axes: tuple[bytes, bytes]
    nodes: Side
    cells: Side
    families: list[Declared]
    # MED's major and minor version.
    version: tuple[int, int]
    alarms: list[str] = field(default_factory=list)
    # This rank's share of the structural elements, with the numbers that their families get.
    structural: "Structural | None" = None


def make_plan(comm: Communicator, slab: Slab, path: str, version: str) -> Plan:
    """Raise or note what MED cannot hold of a mesh that is to go to `path`. Collective."""
    header, alarms = slab.header, []
    name, title = link_name(header.name, "MESH"), encode(header.title, tables.COMMENT)
    if decode(name) != header.name and header.name:
        alarms.append(
            f"{path}: the mesh {header.name!r} is written as {decode(name)!r}: in MED its name "
            f"has at most {tables.NAME} bytes and no slash"
        )
    if decode(title) != header.title.rstrip():
        alarms.append(f"{path}: the title is cut to the {tables.COMMENT} bytes that MED holds")
    if decode(encode(header.comment, tables.COMMENT)) != header.comment:
        alarms.append(f"{path}: the comment is cut to the {tables.COMMENT} bytes that MED holds")
    cells = [(CELL_TYPES[kind].dimension, share.tags) for kind, share in slab.cells.items()]
    nodes = [(0, slab.nodes.tags)]
    numbering = Numbering(path, header.node_families, header.cell_families)
    node_numbers = numbering.add("node", used_families(comm, header.node_families, nodes))
    cell_numbers = numbering.add("cell", used_families(comm, header.cell_families, cells))
    alarms += numbering.alarms()
    space, structural = slab.nodes.values.shape[1], header.structural
    if structural:
        from parmesh.formats.med.structural import with_family_numbers

        structural = with_family_numbers(structural, header.cell_families, cell_numbers[0])
    major, minor = map(int, version.split("."))
    return Plan(
        name,
        title,
        max((dimension for dimension, _ in cells), default=space if structural else 0),
        _axes(header.axes, space),
        _side(comm, path, "node", node_numbers, nodes, alarms),
        _side(comm, path, "cell", cell_numbers, cells, alarms),
        numbering.declared,
        (major, minor),
        alarms,
        structural,
    )


def _axes(known: tuple[tuple[str, str], ...], space: int) -> tuple[bytes, bytes]:
    axes = [*known, *((name, "") for name in "XYZ"[len(known) :])][:space]
    names, units = (
        b"".join(encode(word, tables.SHORT_NAME).ljust(tables.SHORT_NAME) for word in words)
        for words in zip(*axes, strict=True)
    )
    return names, units


def _side(
    comm: Communicator,
    path: str,
    side: str,
    family_numbers: Array,
    tagged: list[tuple[int, Tags]],
    alarms: list[str],
) -> Side:
    low = high = longest = 0
    for _, tags in tagged:
        if tags.numbers is not None and tags.numbers.dtype != np.int32:
            low, high = int(tags.numbers.min(initial=low)), int(tags.numbers.max(initial=high))
        if tags.names is not None and tags.names.itemsize > tables.SHORT_NAME:
            longest = int(np.strings.str_len(tags.names).max(initial=longest))
    if longest := comm.max(longest * (longest > tables.SHORT_NAME)):
        alarms.append(
            f"{path}: the names of the {side}s are left out: the longest has {longest} bytes, "
            f"and MED holds {tables.SHORT_NAME}"
        )
    return Side(family_numbers, integer_type(comm.min(low), comm.max(high)), not longest)
