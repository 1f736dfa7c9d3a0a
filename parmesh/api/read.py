"""`read`: file, slab, partition, distribute, check."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from parmesh.api.options import OPTIONS, Options, Together, documented
from parmesh.api.settings import Settings, checked_settings, layout_of, steering_of
from parmesh.api.stages import (
    add_abscissa,
    give_alarms,
    make_mesh,
    partition_and_distribute,
    read_file,
    read_parts,
    run_checks,
    with_layout,
)
from parmesh.arrays import join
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
    ghosts: str | None = Options.ghosts,
    order: str | None = Options.order,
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
        if settings.is_folder:
            mesh = _from_parts(communicator, settings)
        else:
            mesh = make_mesh(
                communicator, partial(read_file, communicator, settings), settings.options
            )
        run_checks(mesh, settings.options)
        add_abscissa(mesh, settings.options)
        give_alarms(communicator, mesh.alarms)
    return mesh


def _from_parts(comm: Communicator, settings: Settings) -> Mesh:
    """The partitioned mesh, by the shortest way that the ranks and the options allow."""
    stored, options = read_parts(comm, settings), settings.options
    mesh, cell_parts, steering = None, None, steering_of(options)
    with comm.stages("distribute"):
        counts = stored.cell_counts()
        shape = stored.partition(counts[:, 0])
        layout = layout_of(options, shape)
        # code_aster's own parts have ghosts by no rule of ours.
        same_rule = options.ghosts in (None, stored.split and shape.ghosts)
        if stored.matches_ranks(options.ghost_layers) and same_rule and not steering:
            mesh = with_layout(stored.mesh(), layout)
            stored.recall_checks(mesh, options.flatness if options.check else None)
        else:
            slab, owners = stored.slab()
            if stored.count == comm.size > 1 and not steering:
                from parmesh.partition.distribute import distribute

                mesh = distribute(comm, slab, owners, layout.of(shape))
            elif comm.size == 1:
                cell_parts = join([np.zeros(0, np.int32), *owners.values()])
                if not steering:
                    mesh = with_layout(replicate(comm, slab), layout)
                    if stored.count == 1:
                        mesh.partition = replace(mesh.partition, pieces=shape.pieces)
            del owners
    del stored
    mesh = mesh or partition_and_distribute(comm, slab, layout, steering)
    if cell_parts is not None and layout.order != "file":
        cell_parts = cell_parts[mesh.cells.global_ids]
    mesh._stored = StoredParts(shape, counts, cell_parts)
    return mesh
