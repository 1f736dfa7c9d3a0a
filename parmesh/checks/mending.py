"""The steps of a repair that work on a mesh."""

from collections.abc import Collection

import numpy as np

from parmesh.arrays import Array
from parmesh.checks.coincidence import lowest_near
from parmesh.checks.facet_faults import facet_faults, inward_edges
from parmesh.checks.quality import cartesian_coords, judge_cells
from parmesh.checks.turning import align_faces, turn
from parmesh.mesh.mesh import Mesh
from parmesh.mesh.whole import to_ranges


def merge_targets(mesh: Mesh, tolerance: float) -> Array:
    """For each node of this rank's even range, the lowest id within the tolerance. Collective."""
    nodes = mesh.nodes
    indices, lowest = lowest_near(mesh, cartesian_coords(mesh), tolerance)
    targets = np.array(nodes.global_ids)
    targets[indices] = lowest
    return to_ranges(mesh._comm, nodes.global_ids[nodes.owned], nodes.total)(targets[nodes.owned])


def orient(mesh: Mesh, wanted: Collection[str]) -> tuple[dict[str, Array], Array]:
    """Turn the offenders of the wanted kinds, ghosts too, in place. Collective.

    Each rank gets the local indices of the owned cells that changed, by kind, and a mask of the
    local cells that were turned as a whole.
    """
    cells, coords = mesh.cells, cartesian_coords(mesh)
    quality, found = judge_cells(mesh, coords), {}
    if "POLYHEDRON" in cells.blocks and "tangled_cells" in wanted:
        rows, tangled = cells.slices["POLYHEDRON"], quality.tangled.copy()
        cells.halo.push(tangled)
        points = np.pad(coords, [(0, 0), (0, 3 - coords.shape[1])])
        aligned = align_faces(cells.blocks["POLYHEDRON"], np.flatnonzero(tangled[rows]), points)
        aligned += rows.start
        found["tangled_cells"] = aligned[cells.owned[aligned]]
        if mesh._comm.any(len(aligned)):
            quality = judge_cells(mesh, coords)
    if "inverted_cells" in wanted:
        found["inverted_cells"] = np.flatnonzero(quality.inverted)
    if "inward_faces" in wanted:
        faults = facet_faults(mesh, coords, quality, np.zeros(0, np.intp))
        found["inward_faces"] = faults.inward_faces
    if "inward_edges" in wanted:
        found["inward_edges"] = inward_edges(mesh, coords, quality)
    turned = np.zeros(len(cells), bool)
    for name in found.keys() - {"tangled_cells"}:
        turned[found[name]] = True
    cells.halo.push(turned)
    for kind, rows in cells.slices.items():
        if turned[rows].any():
            turn(kind, cells.blocks[kind], np.flatnonzero(turned[rows]))
    return found, turned
