"""`repartition`: mesh, slab, partition, distribute."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parmesh.api.options import Options, Together
from parmesh.api.settings import agreed_options, layout_of, steering_of
from parmesh.api.stages import give_alarms
from parmesh.arrays import Array, as_array, join
from parmesh.errors import OptionError
from parmesh.fields.field import checked_mesh
from parmesh.fields.moving import Mover
from parmesh.mesh.mesh import Checks, Mesh, to_slab
from parmesh.mesh.slab import first_ids
from parmesh.mesh.whole import to_ranges
from parmesh.partition.distribute import distribute, figures_of
from parmesh.partition.partitioner import IMBALANCE_ALARM, partition


def repartition(
    mesh: Mesh,
    *,
    weights: ArrayLike | Mapping[str, float] | None = None,
    owners: ArrayLike | None = None,
    together: Together | None = None,
    effort: str = Options.effort,
    ghost_layers: int | None = None,
    ghosts: str | None = None,
    order: str | None = None,
) -> Mesh:
    """The same mesh, shared out anew over the same ranks. Collective; `mesh` stays as it is.

    Args:
        mesh: a partitioned mesh, of which few cells will move, or a whole one.
        weights: the cost of each local cell, or weights by cell group or type as for `read`.
            The values of ghosts are ignored. By default every cell costs the same.
        owners: the new owner of each local cell, in place of any partitioning. The values of
            ghosts are ignored.
        together: as for `read`; by default what the mesh was partitioned with.
        effort: as for `read`.
        ghost_layers: by default as many as the mesh has, or 1 if it is whole.
        ghosts, order: as for `read`; by default as the mesh has them.

    Raises:
        OptionError: on every rank, whichever rank's arguments are wrong.
    """
    comm = checked_mesh(mesh)._comm
    with comm.sharing_errors(mesh._header.source):
        by_name = weights if isinstance(weights, Mapping) else None
        given: dict[str, object] = {"weights": by_name, "together": together, "effort": effort}
        given |= {"ghost_layers": ghost_layers, "ghosts": ghosts, "order": order}
        options = agreed_options(comm, given)
        if owners is not None and (steering_of(options) or weights is not None):
            raise OptionError(
                "owners leave nothing to choose; leave out weights, together and effort"
            )
        steering = steering_of(options, mesh._together if owners is None else ())
        layout = layout_of(options, mesh.partition)
        by_cell = "weights" if weights is not None and by_name is None else None
        comm.require_same("what is given by cell", by_cell if owners is None else "owners")

        slab = replace(to_slab(mesh), header=deepcopy(mesh._header))
        # What was said of the old balance no longer holds.
        outdated = f"{mesh._header.source}: {IMBALANCE_ALARM}"
        slab.header.alarms = [alarm for alarm in mesh.alarms if not alarm.startswith(outdated)]
        known = len(slab.header.alarms)
        if owners is not None:
            ranks = in_slab_order(mesh, _checked_owners(mesh, owners))
            shape = figures_of(comm, ranks, layout.ghost_layers)
        else:
            costs = current = None
            if by_cell:
                costs = _joined(in_slab_order(mesh, _checked_costs(mesh, weights)))
            if mesh.partition.ghost_layers is not None:
                current = _joined(in_slab_order(mesh, mesh.cells.owners))
            ranks, shape = partition(
                comm, slab, comm.size, steering, weights=costs, current=current
            )
        moved = distribute(comm, slab, ranks, layout.of(shape))
        moved._together, moved.checks = steering.together, _moved_checks(mesh, moved)
        if mesh.abscissa is not None:
            moved.abscissa = Mover(comm, mesh.cells, moved.cells)(mesh.abscissa)
        give_alarms(comm, moved.alarms[known:])
    return moved


def _per_cell(mesh: Mesh, option: str, given: ArrayLike, kinds: str, what: str) -> Array:
    values = as_array(given)
    if values.shape != (len(mesh.cells),) or (len(values) and values.dtype.kind not in kinds):
        raise OptionError(
            f"{option} cannot be {values.dtype} of shape {values.shape} on rank {mesh._comm.rank}; "
            f"give {what} for each of its {len(mesh.cells)} local cells, ghosts included"
        )
    return values


def _refuse(mesh: Mesh, what: str, values: Array, allowed: Array, remedy: str) -> None:
    for cell in np.flatnonzero(mesh.cells.owned & ~allowed)[:1].tolist():
        raise OptionError(
            f"the {what} of local cell {cell} on rank {mesh._comm.rank} cannot be {values[cell]}; "
            f"use {remedy}"
        )


def _checked_costs(mesh: Mesh, weights: Any) -> Array:
    costs = _per_cell(mesh, "weights", weights, "biuf", "a number").astype(float)
    _refuse(mesh, "weight", costs, np.isfinite(costs) & (costs >= 0), "a finite number, 0 or more")
    return costs


def _checked_owners(mesh: Mesh, owners: ArrayLike) -> Array:
    ranks, size = _per_cell(mesh, "owners", owners, "iu", "a whole number"), mesh._comm.size
    _refuse(mesh, "owner", ranks, (ranks >= 0) & (ranks < size), f"a rank from 0 to {size - 1}")
    return ranks.astype(np.int32)


def in_slab_order(mesh: Mesh, values: Array) -> dict[str, Array]:
    """Given a value for each local cell, that of each cell of `to_slab`, by type. Collective."""
    cells, found = mesh.cells, {}
    for kind, first in first_ids(cells.totals).items():
        block, rows = cells.slices[kind], cells._owned_rows(kind)
        move = to_ranges(mesh._comm, cells.global_ids[block][rows] - first, cells.totals[kind])
        found[kind] = move(values[block][rows])
    return found


def _joined(by_type: dict[str, Array]) -> Array | None:
    return join(list(by_type.values())) if by_type else None


def _moved_checks(mesh: Mesh, moved: Mesh) -> Checks | None:
    """The findings of the checks, by the new local indices. Collective."""
    checks = mesh.checks
    if checks is None or not (checks.orphan_nodes or checks.duplicate_cells or checks.flat_cells):
        return checks

    def carried(side: str, indices: Array, values: Array | float) -> tuple[Array, Array]:
        source, target = getattr(mesh, side), getattr(moved, side)
        marks = np.full(len(source), -1.0)
        marks[indices] = values
        marks = Mover(mesh._comm, source, target)(marks)
        found = np.flatnonzero(target.owned & (marks >= 0))
        return found, marks[found]

    flat, ratios = carried("cells", checks.flat_cell_indices, checks.flat_cell_ratios)
    return replace(
        checks,
        orphan_node_indices=carried("nodes", checks.orphan_node_indices, 0)[0],
        duplicate_cell_indices=carried("cells", checks.duplicate_cell_indices, 0)[0],
        flat_cell_indices=flat,
        flat_cell_ratios=ratios,
    )
