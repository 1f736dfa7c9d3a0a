"""A mesh as one rank sees it."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from parmesh.arrays import Array, even_starts, sort_with_order
from parmesh.errors import OptionError
from parmesh.errors.arguments import whole_number
from parmesh.mesh.edits import EDITABLE
from parmesh.mesh.entities import Cells, Entities, Nodes
from parmesh.mesh.slab import Header, Slab
from parmesh.mesh.whole import gather_slab, imbalance, slab_of, to_ranges, whole_entities
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import gather
from parmesh.parallel.library import MPI

if TYPE_CHECKING:
    import meshio
    from numpy.typing import ArrayLike

    from parmesh.mesh.facets import Facets


@dataclass(frozen=True, eq=False)
class Checks:
    """Counts over the whole mesh, and the local indices of the offenders that this rank owns."""

    orphan_nodes: int
    duplicate_cells: int
    flat_cells: int
    orphan_node_indices: Array = field(repr=False)
    duplicate_cell_indices: Array = field(repr=False)
    flat_cell_indices: Array = field(repr=False)
    # Shortest over longest edge, for each of `flat_cell_indices`.
    flat_cell_ratios: Array = field(repr=False)


@dataclass(frozen=True)
class Partition:
    """How the cells are shared out. The same on every rank."""

    parts: int
    # Pairs of adjacent cells with different owners; None where the graph was never built.
    edge_cut: int | None
    # The largest count of owned cells over the mean; by weight, if the cells were given weights.
    imbalance: float
    # Layers of ghost cells; None when every rank holds the whole mesh.
    ghost_layers: int | None
    # Connected sets of cells, over all parts; None where the graph was never built.
    pieces: int | None = None
    # The options `ghosts` and `order` that the ranks' nodes and cells follow.
    ghosts: str = "nodes"
    order: str = "file"


class Layout(NamedTuple):
    """The attributes of a `Partition` that say what a rank holds, and in which order."""

    ghost_layers: int
    ghosts: str = Partition.ghosts
    order: str = Partition.order

    def of(self, partition: Partition) -> Partition:
        """The partition with this layout."""
        return replace(partition, **self._asdict())


@dataclass(frozen=True, eq=False)
class StoredParts:
    """The parts in the folder that a mesh was read from, however it is shared out now."""

    partition: Partition
    # A row for each part: its owned cells, and its ghost cells.
    cell_counts: Array
    # The part of each cell, if one rank has read several parts; otherwise None.
    cell_parts: Array | None = None


@dataclass(eq=False, repr=False)
class Mesh:
    """One rank's nodes and cells, with what is known of the whole mesh."""

    _comm: Communicator
    _header: Header
    nodes: Nodes
    cells: Cells
    partition: Partition
    # None if the mesh was read with `check=False`.
    checks: Checks | None = None
    # With `abscissa=True`, the curvilinear abscissa at the two nodes of each local cell.
    abscissa: Array | None = None
    # None unless `read` was given a folder of parts.
    _stored: StoredParts | None = None
    # The entries of the option `together` that the cells were shared out with.
    _together: tuple[tuple[str, ...], ...] = ()

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("nodes", "cells") and name in vars(self):
            raise AttributeError(f"{name} cannot be replaced; {EDITABLE}")
        super().__setattr__(name, value)

    @property
    def comm(self) -> MPI.Intracomm:
        """The communicator that the mesh was read on; once that is freed, a duplicate of it."""
        return self._comm.mpi

    @property
    def name(self) -> str:
        return self._header.name

    @property
    def title(self) -> str:
        return self._header.title

    @property
    def format(self) -> str:
        """The format of the file that was read."""
        return self._header.format

    @property
    def alarms(self) -> tuple[str, ...]:
        """The alarms given while reading, on every rank."""
        return tuple(self._header.alarms)

    def add_group(
        self, name: str, *, nodes: "ArrayLike | None" = None, cells: "ArrayLike | None" = None
    ) -> None:
        """Add a group of nodes, of cells, or one of each. Collective.

        Every rank passes the same name and keywords, with local indices or a mask of its local
        entries. An entry that any rank names is a member on every rank that holds it.
        """
        from parmesh.mesh.new_groups import add_group

        sides = {"node": (self.nodes, nodes), "cell": (self.cells, cells)}
        self._header = add_group(self._comm, self._header, name, sides)

    def nodes_of(self, *groups: str) -> Array:
        """The ascending local indices of the nodes of these cell groups, with ghosts. Collective.

        A node counts even if its cell in the group is on another rank only.
        """
        from parmesh.mesh.new_groups import nodes_of

        return nodes_of(self._comm, self.nodes, self.cells, groups)

    def facets(self) -> "Facets":
        """The facets of the cells of the highest dimension, each once. Collective.

        Each rank gets those of its own cells, ghost cells included. They are found anew at each
        call, from the cells and groups as they then are.
        """
        from parmesh.mesh.facets import build_facets

        whole = self.partition.ghost_layers is None
        with self._comm.sharing_errors(self._header.source):
            return build_facets(self._comm, self.nodes, self.cells, whole=whole)

    def gather(self, root: int = 0) -> "Mesh | None":
        """The whole mesh on rank `root`, on a communicator of its own; None elsewhere.

        Collective.
        """
        return _gathered(self, root)

    def to_meshio(self) -> "meshio.Mesh":
        """This rank's nodes and cells as a `meshio.Mesh`. Not collective."""
        from parmesh.mesh.meshio_export import to_meshio

        return to_meshio(self._header, self.nodes, self.cells)

    def __repr__(self) -> str:
        return f"<Mesh {self.name!r}: {self.nodes.total} nodes, {self.cells.total} cells>"


def replicate(comm: Communicator, slab: Slab) -> Mesh:
    """Collective: each rank passes its slab, and gets the whole mesh, owned in even ranges."""
    return _whole(comm, gather_slab(comm, slab, range(comm.size)))


def _whole(comm: Communicator, slab: Slab) -> Mesh:
    nodes, cells = whole_entities(comm, slab)
    counts, cut = np.diff(even_starts(cells.total, comm.size)), 0 if comm.size == 1 else None
    return Mesh(comm, slab.header, nodes, cells, Partition(comm.size, cut, imbalance(counts), None))


def to_slab(mesh: Mesh) -> Slab:
    """Collective: each rank gets an even range of the nodes, and of each type, in global order."""
    return slab_of(mesh._comm, mesh._header, mesh.nodes, mesh.cells)


def _gathered(mesh: Mesh, root: int) -> Mesh | None:
    comm = mesh._comm
    with comm.sharing_errors(mesh._header.source):
        if whole_number("root", root, 0) >= comm.size:
            raise OptionError(f"root cannot be {root}; the ranks are 0 to {comm.size - 1}")
        comm.require_same("root", root)
        slab = gather_slab(comm, to_slab(mesh), [root])
        checks = mesh.checks and _gathered_checks(mesh, mesh.checks, root)
        abscissa, mine = mesh.abscissa, mesh.cells.owned
        if abscissa is not None:
            move = to_ranges(comm, mesh.cells.global_ids[mine], mesh.cells.total)
            abscissa = gather(comm, move(abscissa[mine]), [root])
        whole = None
        if comm.rank == root:
            whole = replace(_whole(Communicator.serial(), slab), checks=checks, abscissa=abscissa)
    return whole


def _gathered_checks(mesh: Mesh, checks: Checks, root: int) -> Checks:
    def ids(entities: Entities, indices: Array) -> tuple[Array, Array]:
        return sort_with_order(gather(mesh._comm, entities.global_ids[indices], [root]))

    flat, order = ids(mesh.cells, checks.flat_cell_indices)
    return replace(
        checks,
        orphan_node_indices=ids(mesh.nodes, checks.orphan_node_indices)[0],
        duplicate_cell_indices=ids(mesh.cells, checks.duplicate_cell_indices)[0],
        flat_cell_indices=flat,
        flat_cell_ratios=gather(mesh._comm, checks.flat_cell_ratios, [root])[order],
    )
