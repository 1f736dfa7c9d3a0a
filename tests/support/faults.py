"""Meshes with planted faults, and what plain geometry and brute force say of any mesh."""

from collections import defaultdict

import numpy as np

from parmesh.mesh.cell_types import CELL_TYPES
from parmesh.mesh.mesh import Layout, replicate
from parmesh.partition.distribute import distribute, figures_of
from support.models import CORNERS, Model, box
from support.slabs import slab_of

LAYOUTS = {
    "whole": None,
    "no ghosts": Layout(0),
    "locality": Layout(1, "facets", "locality"),
}
PLANTED = [("TETRA4", "no ghosts"), ("TETRA4", "whole"), ("HEXA8", "locality")]


def scattered(communicator, model, layout="no ghosts", **tags):
    """The model as a mesh whose cells have random owners, so that every fault straddles ranks."""
    return scattered_slab(communicator, slab_of(communicator, model, **tags), layout)


def scattered_slab(communicator, slab, layout="no ghosts"):
    if LAYOUTS[layout] is None:
        return replicate(communicator, slab)
    random = np.random.default_rng(communicator.rank)
    owners = {
        kind: random.integers(communicator.size, size=share.ranges.count, dtype=np.int32)
        for kind, share in slab.cells.items()
    }
    shape = LAYOUTS[layout].of(figures_of(communicator, owners, 0))
    return distribute(communicator, slab, owners, shape)


def ids_of(mesh, entities, indices):
    """The ascending global ids of all ranks' local indices, which must be owned."""
    assert entities.owned[indices].all()
    return sorted(np.concatenate(mesh.comm.allgather(entities.global_ids[indices])).tolist())


def reference_nodes(kind):
    cell = CELL_TYPES[kind]
    corners = np.array(CORNERS[cell.shape], float)
    return np.array([corners[list(support)].mean(axis=0) for support in cell.supports])


def mirrored(kind):
    """An order of a cell's nodes that reflects it: in the plane x = y, or a line end for end."""
    nodes = reference_nodes(kind)
    image = nodes * [-1, 1, 1] + [1, 0, 0] if kind.startswith("SEG") else nodes[:, [1, 0, 2]]
    return np.linalg.norm(image[:, None] - nodes, axis=2).argmin(axis=1)


def skinned_box(kind, counts=(4, 3, 3)):
    """A sound unit cube, with its whole skin facing outward in the group SKIN."""
    model = box(*counts, kind)
    solids = model.blocks[kind]
    sides = np.vstack([solids[:, list(face)] for face in CELL_TYPES[kind].faces])
    skin = sides[np.abs(model.coords[sides].mean(axis=1) - 0.5).max(axis=1) > 0.4999]
    groups = {"SKIN": np.arange(len(skin)), "SOLID": len(skin) + np.arange(len(solids))}
    blocks = {"TRIA3" if kind == "TETRA4" else "QUAD4": skin, kind: solids}
    return Model(model.coords, blocks, model.node_groups, groups)


def planted(kind):
    """A cube with inverted cells, inward faces, a loose face, twins, orphans and a second body."""
    model = skinned_box(kind)
    (face, skin), (_, solids) = model.blocks.items()
    coords, count = model.coords, len(model.coords)
    solids[::5] = solids[::5][:, mirrored(kind)]
    skin[::7] = skin[::7][:, mirrored(face)]
    loose = np.array([0, count - 4, count - 1, 3])[: skin.shape[1]]
    skin = np.vstack([skin, skin[[7, 8, 8], ::-1], loose])
    # The second body is one cell, a copy of another on nodes of its own, a hair away.
    copy = count + 1 + np.arange(solids.shape[1])
    coords = np.vstack([coords, [5, 5, 5], coords[solids[1]] + 1e-10, [6, 6, 6]])
    solids = np.vstack([solids, solids[[13, 10]], copy])
    cells = len(skin) + len(solids)
    return Model(
        coords,
        {face: skin, kind: solids},
        {"LEFT": np.append(model.node_groups["LEFT"], count), "COPY": copy},
        {
            "SKIN": np.arange(len(skin) - 4),
            "LOAD": len(skin) - np.array([4, 3]),
            "OTHER_LOAD": [len(skin) - 2],
            "SOLID": np.arange(len(skin), cells - 3),
            "TWINS": [cells - 3, cells - 2],
            "PIECE": [cells - 1],
        },
    )


def _normal(points):
    return np.cross(points - points[0], np.roll(points, -1, axis=0) - points[0]).sum(axis=0)


def by_brute_force(model, tolerance):
    """The counts and offenders' ids, for convex cells; orientation is judged by where cells lie."""
    coords, cells = model.coords, model.cells()
    around, inverted, in_volumes = defaultdict(list), [], set()
    for at, (kind, nodes) in enumerate(cells):
        cell = CELL_TYPES[kind]
        if cell.dimension == 3:
            points = coords[list(nodes[: cell.corners])]
            reference = np.array(CORNERS[cell.shape], float)
            gradient = np.linalg.lstsq(reference - reference.mean(axis=0), points, rcond=None)[0]
            inverted += [at] * bool(np.linalg.det(gradient) < 0)
            in_volumes.update(nodes)
            for face in cell.faces:
                around[frozenset(nodes[i] for i in face)].append(points.mean(axis=0))
    loose, inward = [], []
    for at, (kind, nodes) in enumerate(cells):
        if CELL_TYPES[kind].dimension == 2:
            corners = list(nodes[: CELL_TYPES[kind].corners])
            centres, points = around.get(frozenset(corners), []), coords[corners]
            loose += [at] * (not centres and in_volumes.issuperset(nodes))
            if len(centres) == 1 and _normal(points) @ (centres[0] - points.mean(axis=0)) > 0:
                inward.append(at)
    bodies = []
    for _, nodes in cells:
        touched = [body for body in bodies if not body.isdisjoint(nodes)]
        merged = max(touched, key=len, default=set())
        merged.update(nodes, *(body for body in touched if body is not merged))
        bodies = [body for body in bodies if body.isdisjoint(nodes)] + [merged]
    return {
        "inverted_cell": inverted,
        "coincident_node": coincident(coords, tolerance),
        "loose_face": loose,
        "inward_face": inward,
        "non_manifold_facets": sum(len(centres) > 2 for centres in around.values()),
        "bodies": len(bodies),
    }


def coincident(coords, tolerance):
    distances = (np.linalg.norm(coords[:at] - point, axis=1) for at, point in enumerate(coords))
    return [at for at, row in enumerate(distances) if (row <= tolerance).any()]


def findings(mesh, found):
    """An inspection in the form of `by_brute_force`."""
    result = {"non_manifold_facets": found.non_manifold_facets, "bodies": found.bodies}
    for name in ("inverted_cell", "coincident_node", "loose_face", "inward_face"):
        entities = mesh.nodes if name.endswith("node") else mesh.cells
        result[name] = ids_of(mesh, entities, getattr(found, f"{name}_indices"))
        assert getattr(found, f"{name}s") == len(result[name])
    return result
