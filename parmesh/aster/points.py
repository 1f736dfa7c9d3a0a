"""Gmsh's physical points as groups of nodes, which is how command files refer to them."""

from dataclasses import replace

import numpy as np

from parmesh.arrays import find, sort_with_order
from parmesh.formats.text.grouping import make_families
from parmesh.formats.text.pieces import GroupName
from parmesh.mesh.mesh import Mesh
from parmesh.parallel.exchange import gather


def with_point_groups(mesh: Mesh) -> Mesh:
    """Return the mesh with a group of nodes for each group of POI1 cells, under the same name.

    It is collective. Each rank passes its subdomain, and gets the same nodes and cells with the new
    groups, on ghost nodes too. Every rank receives the global node id and the family of each POI1
    cell that is in a group.
    """
    comm, nodes, cells = mesh._comm, mesh.nodes, mesh.cells
    if "POI1" not in cells.blocks:
        return mesh
    rows = cells._owned_rows("POI1")
    families = cells._tags.families[cells.slices["POI1"]][rows]
    ids = nodes.global_ids[cells.blocks["POI1"][rows, 0]]
    # A node may be a ghost where its POI1 cell is absent, so every rank is told of all points.
    ids, families = (gather(comm, each[families > 0], range(comm.size)) for each in (ids, families))
    if not len(ids):
        return mesh
    # A group id is a family of nodes or, after those, a family of cells.
    first = len(nodes._families.groups)
    declared = [
        GroupName("node", family, name)
        for name, own in nodes._families.of_group.items()
        # Family 0 of the cells is not used here, so its id keeps empty groups declared.
        for family in own or [first]
    ] + [
        GroupName("node", first + family, cells._families.names[group])
        for family in np.unique(families).tolist()
        for group in cells._families.groups[family]
    ]
    ordered, order = sort_with_order(nodes.global_ids)
    places, here = find(ordered, ids)
    joined, family_of = make_families(
        comm, declared, nodes._tags.families, order[places[here]], first + families[here]
    )
    nodes = replace(nodes, _tags=replace(nodes._tags, families=family_of), _families=joined)
    return replace(mesh, _header=replace(mesh._header, node_families=joined), nodes=nodes)
