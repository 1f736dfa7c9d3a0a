"""Nodes that lie within a tolerance of each other, on whichever ranks they are.

Space is cut into boxes, and each box belongs to a rank. A node goes to every box that comes within
half the tolerance of it, so two nodes that are close enough meet in at least one.
"""

from itertools import product

import numpy as np

from parmesh.arrays import Array, find, first_of_runs, scramble
from parmesh.checks.owned import used_here
from parmesh.errors import OptionError
from parmesh.mesh.mesh import Mesh
from parmesh.parallel.exchange import Route

# The default tolerance, over the diagonal of the box around the cells.
RELATIVE_TOLERANCE = 1e-8
# The side of a box, in tolerances. Wider boxes need fewer copies of nodes, but hold more pairs.
_SIDE = 6
# Shifts the boxes, so that planes at round coordinates do not run between them.
_SHIFT = 0.381966
# The pairs of nodes that may be compared: so many in all, and so many more for each node.
_PAIRS, _PAIRS_PER_NODE = 10**8, 300


def default_tolerance(mesh: Mesh, coords: Array) -> float:
    """A distance that rounding explains, and no cell's size. Collective."""
    comm, points = mesh._comm, coords[used_here(mesh)] if mesh.cells.total else coords
    low = comm.min(np.array([axis.min(initial=np.inf) for axis in points.T]))
    high = comm.max(np.array([axis.max(initial=-np.inf) for axis in points.T]))
    sides = (RELATIVE_TOLERANCE * high - RELATIVE_TOLERANCE * low).clip(0)
    return float(np.hypot.reduce(sides))


def lowest_near(mesh: Mesh, coords: Array, tolerance: float) -> tuple[Array, Array]:
    """The owned nodes that are within the tolerance of a node of lower global id.

    Collective: each rank passes the Cartesian coordinates of its local nodes. It gets the
    ascending local indices of those nodes, and for each the lowest such global id.
    """
    comm, owned = mesh._comm, np.flatnonzero(mesh.nodes.owned)
    rows, boxes = _boxes(coords[owned], tolerance)
    ranks = (boxes % np.uint64(comm.size)).astype(np.int32)
    route = Route.to(comm, ranks)
    # Most nodes are alone in their box, and only the others' coordinates travel.
    met = route.send(boxes)
    ordered = np.sort(met)
    accompanied = route.reply(find(ordered[~first_of_runs(ordered)], met)[1])
    nodes, route = owned[rows[accompanied]], Route.to(comm, ranks[accompanied])
    ids = mesh.nodes.global_ids
    met, points, their_ids = map(route.send, (boxes[accompanied], coords[nodes], ids[nodes]))
    answers = _lowest_in_boxes(mesh, met, points, their_ids, tolerance)
    lowest = np.array(ids)
    np.minimum.at(lowest, nodes, route.reply(answers))
    indices = np.flatnonzero(lowest < ids)
    return indices, lowest[indices]


def within(points: Array, others: Array, tolerance: float) -> Array:
    """Mask of the rows of two (points, axes) arrays that are at most the tolerance apart."""
    near: Array = np.hypot.reduce(np.abs(points - others), axis=1) <= tolerance
    return near


def _boxes(points: Array, tolerance: float) -> tuple[Array, Array]:
    """Pairs of a row and the hash of a box that its point is in or near."""
    side, reach = _SIDE * tolerance, 0.51 * tolerance
    low = high = points + 0.0
    if tolerance:
        with np.errstate(over="ignore"):
            low, high = (np.floor((points + step) / side + _SHIFT) for step in (-reach, reach))
        # Coordinates too large to count in boxes are equal, or else far apart.
        low, high = (np.where(np.isfinite(each), each, points) for each in (low, high))
    straddling, rows, hashes = (low != high).T, [], []
    for upper in product((False, True), repeat=points.shape[1]):
        at = np.flatnonzero(straddling[list(upper)].all(axis=0))
        mixed = np.zeros(len(at), np.uint64)
        for axis, is_upper in enumerate(upper):
            mixed = scramble(mixed ^ (high if is_upper else low)[at, axis].view(np.uint64))
        rows.append(at)
        hashes.append(mixed)
    return np.concatenate(rows), np.concatenate(hashes)


def _lowest_in_boxes(
    mesh: Mesh, boxes: Array, points: Array, ids: Array, tolerance: float
) -> Array:
    """For each point, the lowest id in its box within the tolerance. Collective."""
    order = np.lexsort([ids, *points.T[::-1], boxes])
    # Of the nodes at one very place, the first stands for all.
    first = np.logical_or.reduce([first_of_runs(each[order]) for each in (boxes, *points.T)])
    boxes, points, ids = (each[order[first]] for each in (boxes, points, ids))
    starts = np.flatnonzero(first_of_runs(boxes))
    sizes = np.diff(starts, append=len(boxes))
    # A cluster that lies within the tolerance of its lowest node needs no other comparison.
    leaders = np.repeat(np.lexsort([ids, boxes])[starts], sizes)
    reached = within(points, points[leaders], tolerance)
    lowest, unsettled = np.where(reached, ids[leaders], ids), np.zeros(len(ids), bool)
    unsettled[leaders[~reached]] = True
    at, sizes = np.flatnonzero(unsettled[leaders]), sizes[unsettled[leaders[starts]]]
    if mesh._comm.sum(int(sizes @ (sizes - 1)) // 2) > _PAIRS + _PAIRS_PER_NODE * mesh.nodes.total:
        raise OptionError(
            f"{mesh._header.source}: a tolerance of {tolerance:g} reaches across whole cells; give "
            "a distance well below the shortest edge, in the mesh's own unit (tolerance or "
            "merge_nodes; --tolerance or --merge-nodes)"
        )
    for gap in range(1, int(sizes.max(initial=0))):
        at = at[at + gap < len(ids)]
        at = at[(boxes[at] == boxes[at + gap]) & (points[at + gap, 0] - points[at, 0] <= tolerance)]
        near = at[within(points[at + gap], points[at], tolerance)]
        lowest[near] = np.minimum(lowest[near], ids[near + gap])
        lowest[near + gap] = np.minimum(lowest[near + gap], ids[near])
    answers = np.empty(len(order), np.int64)
    answers[order] = lowest[np.cumsum(first) - 1]
    return answers
