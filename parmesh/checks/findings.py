"""The kinds of finding of an inspection, and the first offenders of each."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from parmesh.arrays import Array
from parmesh.mesh.blocks import corners, node_ids
from parmesh.mesh.entities import Entities
from parmesh.mesh.groups import Families
from parmesh.mesh.mesh import Mesh
from parmesh.parallel.communicator import Communicator

# How many offenders of each kind are named.
NAMED = 5


@dataclass(frozen=True)
class Kind:
    """One kind of finding."""

    # What is counted, in the singular.
    noun: str
    # Whether it is likely to stop a solve or to spoil its result; otherwise it is often meant.
    is_failure: bool
    # The attribute of an `Inspection` that has the offenders, and the group that marks them.
    indices: str
    group: str
    meaning: str
    advice: str
    # What is said of the offenders that are evidently meant.
    excuse: str = ""

    @property
    def of_nodes(self) -> bool:
        """Whether the offenders are nodes, rather than cells."""
        return self.indices.endswith("node_indices")

    def counted(self, count: int) -> str:
        """The count with its noun, such as "3 inverted cells"."""
        plural = "bodies" if self.noun == "body" else f"{self.noun}s"
        return f"{count} {self.noun if count == 1 else plural}"


# By the attribute of an `Inspection` that has the count; failures first.
KINDS = {
    "inverted_cells": Kind(
        "inverted cell", True, "inverted_cell_indices", "INVERTED_CELLS",
        "the volume is negative",
        "Turn them with `parmesh repair`.",
    ),
    "tangled_cells": Kind(
        "tangled cell", True, "tangled_cell_indices", "TANGLED_CELLS",
        "the Jacobian at a corner is zero, or differs in sign from the others",
        "Move their nodes or mesh that place again.",
        "joint cells of no thickness, between two coincident lips",
    ),
    "duplicate_cells": Kind(
        "duplicate cell", True, "duplicate_cell_indices", "DUPLICATE_CELLS",
        "same nodes as an earlier cell",
        "A stiffness or a load may count twice. Remove them with `parmesh repair`.",
        "points, or lines and faces in groups of their own, as for discrete elements or layers",
    ),
    "non_manifold_facets": Kind(
        "non-manifold facet", True, "non_manifold_cell_indices", "NON_MANIFOLD_CELLS",
        "more than two volume cells share it",
        "These cells overlap. Remove duplicates with `parmesh repair`, or mesh that place again.",
    ),
    "folded_facets": Kind(
        "folded facet", True, "folded_cell_indices", "FOLDED_CELLS",
        "its two cells lie on the same side of it",
        "These cells overlap, and turning them does not help. Move their nodes or mesh again.",
    ),
    "loose_faces": Kind(
        "loose face", True, "loose_face_indices", "LOOSE_FACES",
        "its nodes belong to volume cells, but it is a facet of none",
        "A load on them is refused or misplaced. Make the skin anew, or use "
        "`check --accept loose_faces` if they are shells.",
    ),
    "inward_faces": Kind(
        "inward face", True, "inward_face_indices", "INWARD_FACES",
        "it lies on the skin, and its normal points into the body",
        "A pressure on them is refused or reversed. Orient them with `parmesh repair`. If they "
        "carry none, or the solver orients them (ORIE_PEAU), use `check --accept inward_faces`.",
    ),
    "inward_edges": Kind(
        "inward edge", False, "inward_edge_indices", "INWARD_EDGES",
        "it bounds a plane mesh, and its normal points into the body",
        "If they carry a pressure, orient them with `parmesh repair --orient-edges`.",
    ),
    "flat_cells": Kind(
        "flat cell", False, "flat_cell_indices", "FLAT_CELLS",
        "the shortest edge is far shorter than the longest",
        "Unless they are meant to be thin, mesh that place again.",
    ),
    "orphan_nodes": Kind(
        "orphan node", False, "orphan_node_indices", "ORPHAN_NODES",
        "in no cell",
        "If your solver gives every node an unknown, remove them with `parmesh repair`.",
    ),
    "coincident_nodes": Kind(
        "coincident node", False, "coincident_node_indices", "COINCIDENT_NODES",
        "within the tolerance of an earlier node",
        "Cracks and contact need them. Otherwise use `parmesh repair --merge-nodes TOL`.",
    ),
    "bodies": Kind(
        "body", False, "detached_cell_indices", "DETACHED_CELLS",
        "sets of cells that share no node",
        "Each needs a support, a contact or a tie, or else the matrix is singular.",
    ),
}  # fmt: skip


@dataclass(frozen=True)
class Offender:
    """A node or a cell, as the file knows it. The same on every rank."""

    global_id: int
    # "node", or the type of a cell.
    type: str
    number: int
    name: str | None
    # The Cartesian coordinates of a node, or the mean of those of a cell's corners.
    place: tuple[float, ...]
    groups: tuple[str, ...]


def first_offenders(
    mesh: Mesh, coords: Array, entities: Entities, indices: Array
) -> tuple[Offender, ...]:
    """Collective: each rank passes local indices, and all get those of lowest global id."""
    comm, ids = mesh._comm, entities.global_ids[indices]
    lowest = np.full(NAMED, entities.total)
    lowest[: len(ids)] = np.sort(ids)[:NAMED]
    last = np.sort(comm.allgather(lowest), axis=None)[NAMED - 1]
    mine = [_described(mesh, coords, entities, at) for at in indices[ids <= last].tolist()]
    every = (offender for some in comm.allgather_objects(mine) for offender in some)
    return tuple(sorted(every, key=lambda offender: offender.global_id))


def _described(mesh: Mesh, coords: Array, entities: Entities, at: int) -> Offender:
    kind, nodes, tags, families = "node", np.array([at]), entities._tags, entities._families
    for name, rows in mesh.cells.slices.items() if entities is mesh.cells else ():
        if rows.start <= at < rows.stop:
            cell = mesh.cells.blocks[name][at - rows.start : at - rows.start + 1]
            kind, nodes = name, np.unique(node_ids(corners(name, cell)))
    global_id = int(entities.global_ids[at])
    # The points are sorted, so that their sum does not follow the local order of the nodes.
    place = (np.sort(coords[nodes], axis=0) / len(nodes)).sum(axis=0)
    return Offender(
        global_id,
        kind,
        global_id + 1 if tags.numbers is None else int(tags.numbers[at]),
        None if tags.names is None else tags.names[at].decode() or None,
        tuple(place.tolist()),
        tuple(families.names[group] for group in families.groups[tags.families[at]]),
    )


def tally(
    comm: Communicator, families: Families, pieces: Iterable[Array]
) -> tuple[int, dict[str, int]]:
    """Collective: each rank passes the families of some entries, and all get their count.

    They also get how many of the entries each group has, if it has any.
    """
    counts = np.zeros(len(families.groups), np.int64)
    for piece in pieces:
        counts += np.bincount(piece, minlength=len(counts))
    counts = comm.sum(counts)
    sizes = {name: int(counts[members].sum()) for name, members in families.of_group.items()}
    return int(counts.sum()), {name: size for name, size in sizes.items() if size}
