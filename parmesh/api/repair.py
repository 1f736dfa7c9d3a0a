"""`repair`: mesh, slab, remove, distribute, turn, inspect."""

import os
import re
import weakref
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, fields, replace

import numpy as np

from parmesh.api.inspect import agreed_distance, agreed_kinds, require_valid
from parmesh.api.options import Options
from parmesh.api.repartition import in_slab_order
from parmesh.api.settings import agreed_options
from parmesh.api.stages import give_alarms
from parmesh.checks.basic import check_mesh
from parmesh.checks.findings import tally
from parmesh.checks.inspection import inspect_mesh
from parmesh.checks.inspection_report import counts_text
from parmesh.checks.mending import merge_targets, orient
from parmesh.checks.removal import Renumbering, remove
from parmesh.checks.repairs import ACTIONS, Correspondence, RepairedMesh, Repairs
from parmesh.checks.summary import group_sizes
from parmesh.fields.blocks import NODES, slab_blocks
from parmesh.fields.field import Field, Result, checked_mesh
from parmesh.formats.fitting import listed
from parmesh.formats.med.field_reader import field_on
from parmesh.mesh.mesh import Checks, Mesh, replicate, to_slab
from parmesh.mesh.slab import Slab
from parmesh.parallel.communicator import Communicator
from parmesh.partition.distribute import distribute, figures_of
from parmesh.partition.local_order import arranged

# The kinds of offender that are mended unless the caller keeps them.
MENDED = ("inverted_cells", "inward_faces", "duplicate_cells", "orphan_nodes", "tangled_cells")
# How the alarms of the checks start, after the name of the file.
_CHECK_ALARM = r": (\d+ (orphan node|(duplicate|flat|degenerate) cell)|the repair leaves)"

# By kind of offender: how many were mended, and how many of those each group had.
Tallies = dict[str, tuple[int, dict[str, int]]]


@dataclass(frozen=True)
class RepairOptions:
    """The checked arguments of `repair`."""

    # The kinds of offender that are mended, and those that the caller wants as they are.
    kinds: frozenset[str]
    kept: frozenset[str]
    merge_nodes: float | None
    flatness: float


def repair(
    mesh: Mesh,
    *,
    merge_nodes: float | None = None,
    keep: str | Iterable[str] = (),
    orient_edges: bool = False,
    flatness: float = Options.flatness,
) -> RepairedMesh:
    """Return a mended copy of the mesh. Collective; `mesh` stays as it is.

    Inverted cells are turned, skin faces are oriented outward, and duplicate cells and orphan nodes
    are removed. Each cell keeps its owner. The copy's `repairs` says what changed and what could
    not be mended, and `transfer(field, copy)` brings a field of `mesh` onto it.

    Args:
        mesh: a whole or partitioned mesh.
        merge_nodes: merge each node into an earlier one that is at most this far away, in the
            mesh's own unit. By default none are merged, since cracks and contact need them apart.
        keep: the kinds of offender to leave as they are, such as "duplicate_cells".
        orient_edges: also orient outward the line cells on the boundary of a plane mesh.
        flatness: as for `read`, for the checks of the copy.

    Raises:
        OptionError: on every rank, whichever rank's arguments are wrong.
    """
    comm = checked_mesh(mesh)._comm
    with comm.sharing_errors(mesh._header.source):
        require_valid(mesh)
        mended = repaired(mesh, repair_options(comm, merge_nodes, keep, orient_edges, flatness))
        give_alarms(comm, [alarm for alarm in mended.alarms if alarm not in mesh.alarms])
    return mended


def repair_options(
    comm: Communicator, merge_nodes: object, keep: object, orient_edges: object, flatness: object
) -> RepairOptions:
    """Check the arguments of `repair`. Collective: every rank must pass the same."""
    kept = agreed_kinds(comm, "keep", keep, MENDED)
    comm.require_same("orient_edges", bool(orient_edges))
    kinds = frozenset([*MENDED, *["inward_edges"] * bool(orient_edges)]) - kept
    distance = agreed_distance(comm, "merge_nodes (--merge-nodes)", merge_nodes)
    options = agreed_options(comm, {"flatness": flatness})
    return RepairOptions(kinds, kept, distance, options.flatness)


def repaired(mesh: Mesh, options: RepairOptions) -> RepairedMesh:
    """Collective: each rank passes its share of a mesh, and gets that of a mended copy."""
    comm, source = mesh._comm, mesh._header.source
    with comm.stages("remove"):
        slab, plans, tallies = _without_offenders(mesh, options)
    with comm.stages("distribute"):
        copy = _shared_out_like(mesh, slab, plans)
        mended = RepairedMesh(**{each.name: getattr(copy, each.name) for each in fields(Mesh)})
        del slab, copy
    with comm.stages("orient"):
        cells, (changed, turned) = mended.cells, orient(mended, options.kinds)
        for name, indices in changed.items():
            tallies[name] = tally(comm, cells._families, [cells._tags.families[indices]])
        masks = {
            k: mask for k, mask in in_slab_order(mended, turned).items() if comm.any(mask.any())
        }
    changes = {name: tallies.get(name, (0,))[0] for name in ACTIONS}

    header, outdated = mended._header, re.compile(re.escape(source) + _CHECK_ALARM)
    header.alarms = [alarm for alarm in header.alarms if not outdated.match(alarm)]
    if any(changes.values()):
        # The first input is the file that is taken to hold this very mesh, and none does now.
        header.inputs.insert(0, os.devnull)
    with comm.stages("check"):
        check_mesh(mended, options.flatness)
    assert isinstance(mended.checks, Checks)
    remaining = inspect_mesh(mended, mended.checks, options.merge_nodes, options.kept)
    groups = {name: tallies[name][1] for name, count in changes.items() if count}
    mended.repairs = Repairs(changes, groups, remaining)
    mended._correspondence = Correspondence(weakref.ref(mesh), plans, masks)
    header.alarms += _alarms(mended)
    if mesh.abscissa is not None:
        from parmesh.checks.abscissa import curvilinear_abscissa

        mended.abscissa = curvilinear_abscissa(mended)
    return mended


def _without_offenders(
    mesh: Mesh, options: RepairOptions
) -> tuple[Slab, dict[str, Renumbering], Tallies]:
    """The slab of the nodes and cells that remain, how they are numbered, and what went."""
    comm, distance = mesh._comm, options.merge_nodes
    near = None if distance is None else merge_targets(mesh, distance)
    before = replace(to_slab(mesh), header=deepcopy(mesh._header))
    # A mesh of nodes alone would be left empty.
    orphans = "orphan_nodes" in options.kinds and mesh.cells.total > 0
    duplicates = "duplicate_cells" in options.kinds
    slab, plans = remove(comm, before, near, duplicates=duplicates, orphans=orphans)
    nodes, of_node = plans[NODES], before.nodes.tags.families
    twins = [share.tags.families[plans[kind].replaced] for kind, share in before.cells.items()]
    families = mesh.nodes._families
    tallies = {
        "coincident_nodes": tally(comm, families, [of_node[nodes.replaced]]),
        "orphan_nodes": tally(comm, families, [of_node[~nodes.kept & ~nodes.replaced]]),
        "duplicate_cells": tally(comm, mesh.cells._families, twins),
    }
    return slab, plans, tallies


def _shared_out_like(mesh: Mesh, slab: Slab, plans: dict[str, Renumbering]) -> Mesh:
    """The slab as a mesh in which the cells have the owners that they have in `mesh`."""
    comm, old = mesh._comm, mesh.partition
    if old.ghost_layers is None:
        whole = arranged(replicate(comm, slab), old.ghosts, old.order)
        return replace(whole, _together=mesh._together)
    owners = {
        k: plans[k].remaining(ranks) for k, ranks in in_slab_order(mesh, mesh.cells.owners).items()
    }
    shape = old
    if any(plan.after.total < plan.before.total for plan in plans.values()):
        shape = replace(
            figures_of(comm, owners, old.ghost_layers), ghosts=old.ghosts, order=old.order
        )
    return replace(distribute(comm, slab, owners, shape), _together=mesh._together)


def _alarms(mended: RepairedMesh) -> list[str]:
    """The alarms on groups that lost nodes for good, and on failures that remain. Collective."""
    source, repairs, alarms = mended._header.source, mended.repairs, []
    sizes = group_sizes(mended._comm, mended.nodes)
    if emptied := [name for name in repairs.groups.get("orphan_nodes", ()) if not sizes[name]]:
        alarms.append(
            f"{source}: these node groups held only orphan nodes, and are now empty: "
            f'{listed(emptied)}; keep those nodes with keep="orphan_nodes" (--keep orphan_nodes)'
        )
    if failures := repairs.remaining.failures:
        alarms.append(f"{source}: the repair leaves {counts_text(failures)}; its report says where")
    return alarms


def followed_field(field: Field, mended: RepairedMesh) -> Field:
    """A field of the mesh that was repaired, on the mended copy. Collective."""
    # A result checks the field, whose owner may have replaced its arrays since it was made.
    (result := Result(field.mesh)).add(field)
    (info,) = result.fields.values()
    blocks = mended._correspondence.follow(slab_blocks(result.field(info.name)))
    return field_on(mended, info, {key: each.map(np.copy) for key, each in blocks.items()})
