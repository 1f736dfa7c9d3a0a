"""The road from a file to a mesh: slab, partition, distribute, check."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from parmesh.api.settings import USUAL_LAYERS, Settings, checked_settings
from parmesh.arrays import Array, join
from parmesh.checks.basic import check_mesh
from parmesh.errors import MeshAlarm, OptionError
from parmesh.errors import arguments as options
from parmesh.errors.arguments import PathLike
from parmesh.formats.table import read_slab
from parmesh.mesh.mesh import Mesh, StoredParts
from parmesh.mesh.slab import Slab
from parmesh.mesh.whole import replicate
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.library import MPI
from parmesh.partition.steering import Steering, Together

if TYPE_CHECKING:
    from parmesh.formats.parts.stored import Stored


def read(
    path: PathLike,
    *,
    partitioner: str = "sans",
    comm: MPI.Intracomm | None = None,
    format: str | None = None,
    name: str | None = None,
    ghost_layers: int = USUAL_LAYERS,
    io: str = "auto",
    check: bool = True,
    flatness: float = 1e-3,
    rename: Mapping[str, str] | None = None,
    max_name_length: int | None = None,
    unnamed_groups: bool = False,
    color_groups: bool = False,
    abscissa: bool = False,
    weights: Mapping[str, float] | None = None,
    together: Together | None = None,
    effort: str = "normal",
) -> Mesh:
    """Read a mesh. Collective: every rank of `comm` passes the same arguments.

    Args:
        path: a mesh file, or a folder of parts.
        partitioner: "sans" gives every rank the whole mesh; "ptscotch", or "metis" by its other
            name, a subdomain each. A folder of parts always gives subdomains: the stored ones, if
            there is a rank for each.
        comm: the communicator, by default `MPI.COMM_WORLD`.
        format: "med", "aster", "gmsh", "ideas" or "gibi"; by default told from the content.
        name: the mesh to read from a MED file; by default the first.
        ghost_layers: layers of cells around a subdomain, each sharing a node with the last.
            If it is left out, a folder of parts gives as many as it was split with.
        io: "parallel" (each rank reads its slices of a MED file), "root" (only rank 0 touches
            the file) or "auto" (parallel if all ranks see the file).
        check: look for orphan nodes, duplicate cells and flat cells.
        flatness: a cell is flat if its shortest edge over its longest is below this.
        rename: new names for groups, by their names in the file.
        max_name_length: cut the names of groups to this many characters, after renaming.
        unnamed_groups: import Gmsh's unnamed physical groups as `GM<n>`.
        color_groups: make a group `COUL_<n>` of each I-DEAS colour.
        abscissa: work out `mesh.abscissa`; the mesh must be one open path of SEG2 cells.
        weights: the cost of a cell, by cell group or type. The largest that applies counts, and
            a cell to which none applies costs 1.
        together: cell groups, or tuples of them. All cells of one entry get the same owner.
        effort: "high" spends several times as long on a shorter cut. With any of these last
            three options, a folder of parts is partitioned anew.

    Raises:
        ParmeshError: on every rank, whichever rank found the fault.
    """
    communicator = Communicator(comm)
    with communicator.sharing_errors(str(path)):
        settings = checked_settings(
            communicator, path, format=format, name=name, ghost_layers=ghost_layers, io=io, check=check,
            flatness=flatness, rename=rename, max_name_length=max_name_length,
            unnamed_groups=unnamed_groups, color_groups=color_groups, weights=weights,
            together=together, effort=effort,
        )  # fmt: skip
        partitioner = options.word("partitioner", partitioner, options.PARTITIONERS)
        communicator.require_same("the options", (partitioner, bool(abscissa)))

        if settings.is_folder:
            mesh = _restore(communicator, read_parts(communicator, settings), settings)
        elif partitioner != "sans":
            mesh = partition_and_distribute(
                communicator,
                read_file(communicator, settings),
                settings.layers(1),
                settings.steering,
            )
        elif settings.steering:
            raise OptionError(
                'weights, together and effort steer the partitioner; add partitioner="ptscotch" '
                "(--partitioner ptscotch), or leave them out"
            )
        else:
            mesh = _replicated(communicator, read_file(communicator, settings))
        run_checks(mesh, settings)
        if abscissa:
            from parmesh.checks.abscissa import curvilinear_abscissa

            with communicator.stages("abscissa"):
                mesh.abscissa = curvilinear_abscissa(mesh)
        give_alarms(communicator, mesh._header.alarms)
    return mesh


def read_file(comm: Communicator, settings: Settings) -> Slab:
    """This rank's share of a mesh file. Collective."""
    with comm.stages("read"):
        slab = read_slab(comm, settings.request)
        settings.apply_to(slab.header)
    return slab


def read_parts(comm: Communicator, settings: Settings) -> "Stored":
    """This rank's share of a folder of parts. Collective."""
    from parmesh.formats.parts.stored import load

    with comm.stages("read"):
        stored = load(comm, settings.request)
        settings.apply_to(stored.header)
    return stored


def _restore(comm: Communicator, stored: "Stored", settings: Settings) -> Mesh:
    """The partitioned mesh, by the shortest way that the ranks and the options allow."""
    layers, mesh, cell_parts = settings.layers(stored.ghost_layers), None, None
    with comm.stages("distribute"):
        counts = _cell_counts(stored)
        shape = stored.partition(counts[:, 0])
        if stored.matches_ranks(settings.ghost_layers) and not settings.steering:
            mesh = stored.mesh()
            stored.recall_checks(mesh, settings.flatness)
        else:
            slab, owners = stored.slab()
            if stored.count == comm.size > 1 and not settings.steering:
                from parmesh.partition.distribute import distribute

                mesh = distribute(comm, slab, owners, replace(shape, ghost_layers=layers))
            elif comm.size == 1:
                cell_parts = join([np.zeros(0, np.int32), *owners.values()])
                mesh = None if settings.steering else replicate(comm, slab)
            del owners
    mesh = mesh or partition_and_distribute(comm, slab, layers, settings.steering)
    mesh.stored = StoredParts(shape, counts, cell_parts)
    return mesh


def _cell_counts(stored: "Stored") -> Array:
    """The owned cells and the ghost cells of each stored part. Collective."""
    counts = np.zeros((stored.count, 2), np.int64)
    for piece in stored.pieces:
        for kind in stored.cell_totals:
            owned = np.count_nonzero(piece.owners[kind] == piece.number)
            counts[piece.number] += owned, len(piece.owners[kind]) - owned
    return stored.comm.sum(counts)


def run_checks(mesh: Mesh, settings: Settings) -> None:
    """Check a mesh, if that is wanted and not yet done. Collective."""
    if settings.flatness is not None and mesh.checks is None:
        with mesh._comm.stages("check"):
            check_mesh(mesh, settings.flatness)


def _replicated(comm: Communicator, slab: Slab) -> Mesh:
    with comm.stages("distribute"):
        return replicate(comm, slab)


def partition_and_distribute(
    comm: Communicator, slab: Slab, ghost_layers: int, steering: Steering
) -> Mesh:
    """Turn slabs, which are used up, into a partitioned mesh. Collective."""
    from parmesh.partition.distribute import distribute
    from parmesh.partition.partitioner import partition

    with comm.stages("partition"):
        owners, shape = partition(comm, slab, comm.size, steering)
    with comm.stages("distribute"):
        mesh = distribute(comm, slab, owners, replace(shape, ghost_layers=ghost_layers))
    mesh.together = steering.together
    return mesh


def give_alarms(comm: Communicator, alarms: Iterable[str]) -> None:
    """Warn once, on rank 0, as from the line that called the public function. Not collective."""
    for alarm in alarms if comm.is_root else ():
        warnings.warn(alarm, MeshAlarm, stacklevel=3)
