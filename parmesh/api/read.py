"""`read`: file, slab, partition, distribute, check."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from parmesh.api.options import OPTIONS, Options, Together, documented
from parmesh.api.settings import Settings, checked_settings, steering_of
from parmesh.api.stages import (
    give_alarms,
    partition_and_distribute,
    read_file,
    read_parts,
    run_checks,
)
from parmesh.arrays import join
from parmesh.errors import OptionError
from parmesh.errors.arguments import PathLike
from parmesh.mesh.mesh import Mesh, StoredParts, replicate
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.library import MPI


@documented
def read(
    path: PathLike,
    *,
    partitioner: str = Options.partitioner,
    comm: MPI.Intracomm | None = None,
    format: str | None = Options.format,
    name: str | None = Options.name,
    ghost_layers: int | None = Options.ghost_layers,
    io: str = Options.io,
    check: bool = Options.check,
    flatness: float = Options.flatness,
    rename: Mapping[str, str] | None = Options.rename,
    max_name_length: int | None = Options.max_name_length,
    unnamed_groups: bool = Options.unnamed_groups,
    color_groups: bool = Options.color_groups,
    abscissa: bool = Options.abscissa,
    weights: Mapping[str, float] | None = Options.weights,
    together: Together | None = Options.together,
    effort: str = Options.effort,
) -> Mesh:
    """Read a mesh. Collective: every rank of `comm` passes the same arguments, and gets its share.

    With `weights`, `together` or `effort`, a folder of parts is partitioned anew.

    Args:
        path: a mesh file, or a folder of parts.
        comm: the communicator, by default `MPI.COMM_WORLD`.
        {options}

    Raises:
        ParmeshError: on every rank, whichever rank found the fault.
    """
    given = {option: value for option, value in locals().items() if option in OPTIONS}
    communicator = Communicator(comm)
    with communicator.sharing_errors(str(path)):
        settings = checked_settings(communicator, path, given, OPTIONS)
        mesh = (_from_parts if settings.is_folder else _from_file)(communicator, settings)
        run_checks(mesh, settings.options)
        if abscissa:
            from parmesh.checks.abscissa import curvilinear_abscissa

            with communicator.stages("abscissa"):
                mesh.abscissa = curvilinear_abscissa(mesh)
        give_alarms(communicator, mesh.alarms)
    return mesh


def _from_file(comm: Communicator, settings: Settings) -> Mesh:
    options, steering = settings.options, steering_of(settings.options)
    if options.partitioner == "sans" and steering:
        raise OptionError(
            'weights, together and effort steer the partitioner; add partitioner="ptscotch" '
            "(--partitioner ptscotch), or leave them out"
        )
    slab = read_file(comm, settings)
    if options.partitioner != "sans":
        return partition_and_distribute(comm, slab, options.layers(), steering)
    with comm.stages("distribute"):
        return replicate(comm, slab)


def _from_parts(comm: Communicator, settings: Settings) -> Mesh:
    """The partitioned mesh, by the shortest way that the ranks and the options allow."""
    stored, options = read_parts(comm, settings), settings.options
    layers, steering = options.layers(stored.ghost_layers), steering_of(options)
    mesh = cell_parts = None
    with comm.stages("distribute"):
        counts = stored.cell_counts()
        shape = stored.partition(counts[:, 0])
        if stored.matches_ranks(options.ghost_layers) and not steering:
            mesh = stored.mesh()
            stored.recall_checks(mesh, options.flatness if options.check else None)
        else:
            slab, owners = stored.slab()
            if stored.count == comm.size > 1 and not steering:
                from parmesh.partition.distribute import distribute

                mesh = distribute(comm, slab, owners, replace(shape, ghost_layers=layers))
            elif comm.size == 1:
                cell_parts = join([np.zeros(0, np.int32), *owners.values()])
                mesh = None if steering else replicate(comm, slab)
            del owners
    del stored
    mesh = mesh or partition_and_distribute(comm, slab, layers, steering)
    mesh._stored = StoredParts(shape, counts, cell_parts)
    return mesh
