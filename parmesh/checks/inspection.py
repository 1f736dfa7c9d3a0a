"""Every check of a mesh, in one object."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from parmesh.arrays import Array
from parmesh.checks.basic import check_mesh
from parmesh.checks.bodies import Body, find_bodies
from parmesh.checks.coincidence import default_tolerance, lowest_near
from parmesh.checks.facet_faults import facet_faults, inward_edges
from parmesh.checks.findings import KINDS, Offender, first_offenders, tally
from parmesh.checks.inspection_report import report_lines
from parmesh.checks.intent import joint_cells, superposed_cells
from parmesh.checks.quality import Histogram, cartesian_coords, judge_cells
from parmesh.mesh.mesh import Checks, Mesh


@dataclass(frozen=True, eq=False, repr=False)
class Inspection(Checks):
    """What `parmesh.inspect` found. Nothing here is collective.

    The attributes that end in `_indices` are the ascending local indices of the offenders that
    this rank owns. All others are of the whole mesh, and the same on every rank. `str()` gives the
    report.
    """

    inverted_cells: int
    inverted_cell_indices: Array
    tangled_cells: int
    tangled_cell_indices: Array
    coincident_nodes: int
    coincident_node_indices: Array
    # The distance within which nodes coincide.
    tolerance: float
    bodies: int
    # The largest, by descending count of cells; and the cells outside the first of them.
    largest_bodies: tuple[Body, ...]
    detached_cell_indices: Array
    # Facets are counted, and the cells around them are listed.
    non_manifold_facets: int
    non_manifold_cell_indices: Array
    folded_facets: int
    folded_cell_indices: Array
    loose_faces: int
    loose_face_indices: Array
    inward_faces: int
    inward_face_indices: Array
    inward_edges: int
    inward_edge_indices: Array
    # By cell type: the total length, area or volume, and the spread of two figures of quality.
    measures: dict[str, float]
    aspect_ratio: dict[str, Histogram]
    scaled_jacobian: dict[str, Histogram]
    # By the name of each count that has offenders, the first that are not evidently meant, if any.
    offenders: dict[str, tuple[Offender, ...]]
    # By the same names, how many of the offenders each group has.
    offending_groups: dict[str, dict[str, int]]
    # By name, how many offenders are evidently meant, such as joint cells, and so are no failure.
    meant: dict[str, int]
    # By name, how many are likely to stop a solve or to spoil it; empty if the mesh passes.
    failures: dict[str, int]

    def __repr__(self) -> str:
        found = ", ".join(KINDS[name].counted(getattr(self, name)) for name in self.offenders)
        return f"<Inspection: {found or 'nothing found'}>"

    def __str__(self) -> str:
        return "\n".join(report_lines(self))


def fresh_checks(mesh: Mesh, flatness: float) -> Checks:
    """The checks of `read` on the mesh as it is now, which is left unchanged. Collective."""
    copy = replace(mesh, _header=replace(mesh._header, alarms=[]))
    with mesh._comm.stages("check"):
        check_mesh(copy, flatness)
    assert copy.checks is not None
    return copy.checks


def inspect_mesh(
    mesh: Mesh, checks: Checks, tolerance: float | None, accepted: Collection[str]
) -> Inspection:
    """Add all other checks to those of `read`; the `accepted` kinds do not fail. Collective."""
    comm = mesh._comm
    with comm.stages("cell shapes"):
        coords = cartesian_coords(mesh)
        quality = judge_cells(mesh, coords)
    with comm.stages("facets"):
        facets = facet_faults(mesh, coords, quality, checks.duplicate_cell_indices)
        edges = inward_edges(mesh, coords, quality)
    with comm.stages("coincident nodes"):
        tolerance = default_tolerance(mesh, coords) if tolerance is None else tolerance
        coincident, _ = lowest_near(mesh, coords, tolerance)
    with comm.stages("bodies"):
        bodies, largest, detached = find_bodies(mesh, coords)

    inverted, tangled = np.flatnonzero(quality.inverted), np.flatnonzero(quality.tangled)
    found = Inspection(
        **vars(checks),
        inverted_cells=comm.sum(len(inverted)),
        inverted_cell_indices=inverted,
        tangled_cells=comm.sum(len(tangled)),
        tangled_cell_indices=tangled,
        coincident_nodes=comm.sum(len(coincident)),
        coincident_node_indices=coincident,
        tolerance=tolerance,
        bodies=bodies,
        largest_bodies=largest,
        detached_cell_indices=detached,
        non_manifold_facets=facets.non_manifold_facets,
        non_manifold_cell_indices=facets.non_manifold_cells,
        folded_facets=facets.folded_facets,
        folded_cell_indices=facets.folded_cells,
        loose_faces=comm.sum(len(facets.loose_faces)),
        loose_face_indices=facets.loose_faces,
        inward_faces=comm.sum(len(facets.inward_faces)),
        inward_face_indices=facets.inward_faces,
        inward_edges=comm.sum(len(edges)),
        inward_edge_indices=edges,
        measures=quality.measures,
        aspect_ratio=quality.aspect_ratio,
        scaled_jacobian=quality.scaled_jacobian,
        offenders={},
        offending_groups={},
        meant={},
        failures={},
    )
    _judge(mesh, coords, found, accepted)
    return found


def _judge(mesh: Mesh, coords: Array, found: Inspection, accepted: Collection[str]) -> None:
    """Fill in where the offenders are, and which of them are failures. Collective."""
    comm = mesh._comm
    excused = {
        "tangled_cells": joint_cells(mesh, coords, found.tangled_cell_indices, found.tolerance),
        "duplicate_cells": superposed_cells(mesh, found.duplicate_cell_indices),
    }
    for name, kind in KINDS.items():
        entities = mesh.nodes if kind.of_nodes else mesh.cells
        count, indices = getattr(found, name), getattr(found, kind.indices)
        if not comm.any(len(indices)):
            continue
        families = [entities._tags.families[indices]]
        found.offending_groups[name] = tally(comm, entities._families, families)[1]
        if meant := comm.sum(len(excused.get(name, ()))):
            found.meant[name] = meant
            if meant < count:
                indices = np.setdiff1d(indices, excused[name], assume_unique=True)
        found.offenders[name] = first_offenders(mesh, coords, entities, indices)
        if kind.is_failure and name not in accepted and meant < count:
            found.failures[name] = count - meant
