"""Orphan nodes, and cells that are duplicate, flat or repeat a node.

Each rank judges what it owns.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from parmesh.arrays import (
    Array,
    across,
    chunks,
    distinct,
    find,
    first_of_runs,
    join,
    scramble,
    sort_with_order,
)
from parmesh.checks.owned import owned_blocks, used_here
from parmesh.mesh.blocks import (
    by_width,
    corners,
    distinct_nodes,
    following,
    node_offsets,
    rows_of,
    sides,
)
from parmesh.mesh.cell_types import CELL_TYPES, Corners
from parmesh.mesh.entities import Entities
from parmesh.mesh.mesh import Checks, Mesh
from parmesh.mesh.poly import PolyBlock, Polygons, Polyhedra, batches
from parmesh.parallel.exchange import Route, gather

# How many offenders an alarm names.
NAMED = 5
# The low bits of a cell's hash count its nodes that no other rank has.
_COUNT_BITS = np.uint64(5)
# The nodes of a cell are compared in pairs up to this number, and sorted beyond it.
_MOST_COMPARED = 27


def check_mesh(mesh: Mesh, flatness: float) -> None:
    """Set `mesh.checks`, and add an alarm for each check that fails. Collective."""
    orphans, duplicates = _orphans(mesh), _duplicates(mesh)
    flat, ratios = _flat_cells(mesh, flatness)
    repeating = np.setdiff1d(_repeating_cells(mesh, flatness), flat, assume_unique=True)
    found = orphans, duplicates, flat, repeating
    counts = mesh._comm.sum(np.array([len(indices) for indices in found])).tolist()
    mesh.checks = Checks(counts[0], counts[1], counts[2], orphans, duplicates, flat, ratios)
    flat_cause = f"shortest edge over longest below {flatness:g}"
    findings = [
        ("orphan node", "in no cell", mesh.nodes, orphans, None),
        ("duplicate cell", "same nodes as an earlier cell", mesh.cells, duplicates, None),
        ("flat cell", flat_cause, mesh.cells, flat, ratios),
        ("degenerate cell", "repeats a node", mesh.cells, repeating, None),
    ]
    for count, (what, cause, entities, indices, values) in zip(counts, findings, strict=True):
        if count:
            named = _first_offenders(mesh, entities, indices, values) + ["..."] * (count > NAMED)
            mesh._header.alarms.append(
                f"{mesh._header.source}: {count} {what}{'s' * (count > 1)} ({cause}): "
                + ", ".join(named)
            )


def _first_offenders(
    mesh: Mesh, entities: Entities, indices: Array, ratios: Array | None
) -> list[str]:
    """The offenders with the lowest global ids, as the file calls them."""
    comm, first = mesh._comm, np.argsort(entities.global_ids[indices])[:NAMED]
    ids, tags = entities.global_ids[indices[first]], entities._tags[indices[first]]
    numbers = ids + 1 if tags.numbers is None else tags.numbers
    names = [b""] * len(ids) if tags.names is None else tags.names.tolist()
    labels = [name.decode() or str(number) for name, number in zip(names, numbers, strict=True)]
    if ratios is not None:
        labels = [
            f"{label} (ratio {r:.3g})" for label, r in zip(labels, ratios[first], strict=True)
        ]
    text = np.array([label.encode() for label in labels], f"S{comm.max(_widest(labels))}")
    order = sort_with_order(gather(comm, ids, [0]))[1][:NAMED]
    return comm.broadcast([label.decode() for label in gather(comm, text, [0])[order].tolist()])


def _widest(labels: list[str]) -> int:
    return max((len(label.encode()) for label in labels), default=1)


def _orphans(mesh: Mesh) -> Array:
    used = used_here(mesh)
    mesh.nodes.halo.add_up(used)
    orphans = np.flatnonzero(mesh.nodes.owned & ~used)
    if structural := mesh._header.structural:
        ids = mesh.nodes.global_ids[orphans]
        return orphans[~structural.used_nodes(mesh._comm, ids, mesh.nodes.total)]
    return orphans


def _repeated(values: Array) -> Array:
    """Mask of the values that stand more than once."""
    ordered = np.sort(values)
    return find(ordered[1:][ordered[1:] == ordered[:-1]], values)[1]


def _duplicates(mesh: Mesh) -> Array:
    """Owned cells with the nodes of a cell of lower global id.

    A hash that ignores node order finds suspects, which are then compared exactly. Only a cell
    whose every node is shared can have its twin on another rank, so few hashes travel.
    """
    comm, nodes = mesh._comm, mesh.nodes
    node_hashes = scramble(nodes.global_ids) << _COUNT_BITS | ~nodes.halo.shared()
    found = [np.zeros(0, np.intp)]
    for alike in _by_node_count(mesh):
        hashes = join([across(np.add, node_hashes, block) for _, block in alike])
        suspect = _repeated(hashes)
        border = np.flatnonzero(hashes.astype(np.uint8) & np.uint8(2 ** int(_COUNT_BITS) - 1) == 0)
        route = Route.to(comm, _judge(hashes[border], comm.size))
        suspect[border] = route.reply(_repeated(route.send(hashes[border])))
        if not comm.any(suspect.any()):
            continue
        masks = np.split(suspect, np.cumsum([len(block) for _, block in alike])[:-1])
        pairs = list(zip(alike, masks, strict=True))
        indices = np.concatenate([_indices(cells, mask) for (cells, _), mask in pairs])
        members = nodes.global_ids[np.concatenate([block[mask] for (_, block), mask in pairs])]
        route = Route.to(comm, _judge(hashes[suspect], comm.size))
        members = route.send(np.sort(members, axis=1))
        order = np.lexsort([route.send(mesh.cells.global_ids[indices]), *members.T])
        later = np.zeros(len(order), bool)
        later[order] = ~np.logical_or.reduce([first_of_runs(c[order]) for c in members.T])
        found.append(indices[route.reply(later)])
    return np.sort(np.concatenate(found))


def _by_node_count(mesh: Mesh) -> Iterator[list[tuple[int | Array, Array]]]:
    """For each number of nodes that a cell has on some rank, the owned cells that have it.

    They come as pairs: the local index of each cell, or of the first of consecutive ones, and
    their nodes. Collective.
    """
    found: dict[int, list[tuple[int | Array, Array]]] = {}
    for _, start, block in owned_blocks(mesh):
        members = distinct_nodes(block) if isinstance(block, Polyhedra) else block
        for rows, nodes in by_width(members):
            cells = start if isinstance(rows, slice) else start + rows
            found.setdefault(nodes.shape[1], []).append((cells, nodes))
    widths = set(found)
    if any(CELL_TYPES[kind].is_poly for kind in mesh.cells.blocks):
        widths = widths.union(*mesh._comm.allgather_objects(widths))
    return (found.get(width, [(0, np.zeros((0, width), np.int32))]) for width in sorted(widths))


def _indices(cells: int | Array, mask: Array) -> Array:
    return cells[mask] if isinstance(cells, np.ndarray) else cells + np.flatnonzero(mask)


def _judge(hashes: Array, ranks: int) -> Array:
    return ((hashes >> _COUNT_BITS) % np.uint64(ranks)).astype(np.int32)


def _repeating_cells(mesh: Mesh, flatness: float) -> Array:
    """Owned cells that list a node twice; a polyhedron must do so in one face.

    Those that are flat for it may be left out.
    """
    found = [np.zeros(0, np.intp)]
    for kind, start, block in owned_blocks(mesh):
        cell = CELL_TYPES[kind]
        # In a linear simplex every two nodes make an edge, so one that repeats a node is flat.
        if cell.nodes == cell.dimension + 1 and flatness > 0:
            continue
        if not cell.is_poly:
            found.append(start + np.flatnonzero(_repeats(block)))
            continue
        for rows in batches(node_offsets(block), 1 << 18):
            part = block[rows]
            loops = sides(kind, part)[1] if cell.dimension == 3 else part
            repeats = np.empty(len(loops), bool)
            for alike, nodes in by_width(loops):
                repeats[alike] = _repeats(nodes)
            if cell.dimension == 3:
                repeats = np.logical_or.reduceat(repeats, part.offsets[:-1])
            found.append(start + rows.start + np.flatnonzero(repeats))
    return np.concatenate(found)


def _repeats(nodes: Array) -> Array:
    """Mask of the rows that have a value twice."""
    repeats = np.zeros(len(nodes), bool)
    if nodes.shape[1] > _MOST_COMPARED:
        repeats |= (np.diff(np.sort(nodes)) == 0).any(axis=1)
        return repeats
    for rows in chunks(len(nodes), 1 << 13):
        columns = np.ascontiguousarray(nodes[rows].T)
        for at in range(1, len(columns)):
            repeats[rows] |= (columns[:at] == columns[at]).any(axis=0)
    return repeats


def _flat_cells(mesh: Mesh, flatness: float) -> tuple[Array, Array]:
    """Owned cells whose shortest edge over their longest is below `flatness`, and those ratios."""
    coords = mesh.nodes.coords
    # Scaling by a power of two is exact, and keeps squares of any mesh's lengths in range.
    largest = mesh._comm.max(float(max(coords.max(initial=0), -coords.min(initial=0))))
    exponent = -np.frexp(largest)[1]
    rounded = _rounded(coords, exponent)
    indices, ratios = [np.zeros(0, np.intp)], [np.zeros(0)]
    for kind, start, block in owned_blocks(mesh):
        cell = CELL_TYPES[kind]
        for rows in batches(node_offsets(block)) if cell.is_poly else ():
            part = corners(kind, block[rows])
            suspects = _maybe_flat_poly(rounded, part, flatness)
            if len(suspects):
                ratio = _poly_ratios(coords, exponent, part[suspects])
                indices.append(start + rows.start + suspects[ratio < flatness])
                ratios.append(ratio[ratio < flatness])
        for rows in chunks(len(block) if cell.edges else 0, 1 << 13):
            ends = block[rows, : cell.corners].T.astype(np.intp, order="C")
            suspects = _maybe_flat(rounded.take(ends, mode="clip"), cell.edges, flatness)
            if not len(suspects):
                continue
            points = np.ldexp(coords.take(ends[:, suspects], axis=0), exponent)
            squares = np.empty((len(cell.edges), len(suspects)))
            for square, (a, b) in zip(squares, cell.edges, strict=True):
                edge = points[a] - points[b]
                np.einsum("ij,ij->i", edge, edge, out=square)
            longest = np.maximum(squares.max(axis=0), np.finfo(float).tiny)
            ratio = np.sqrt(squares.min(axis=0) / longest)
            flat = np.flatnonzero(ratio < flatness)
            indices.append(start + rows.start + suspects[flat])
            ratios.append(ratio[flat])
    return np.concatenate(indices), np.concatenate(ratios)


def _loop_offsets(block: PolyBlock) -> Array:
    return block.offsets if isinstance(block, Polygons) else block.face_offsets


def _poly_ratios(coords: Array, exponent: int, block: PolyBlock) -> Array:
    """The shortest edge over the longest, of polygons or polyhedra that have only corners."""
    points = np.ldexp(coords.take(block.nodes, axis=0), exponent)
    edges, starts = points[following(_loop_offsets(block))] - points, node_offsets(block)[:-1]
    squares = np.einsum("ij,ij->i", edges, edges)
    longest = np.maximum(np.maximum.reduceat(squares, starts), np.finfo(float).tiny)
    ratios: Array = np.sqrt(np.minimum.reduceat(squares, starts) / longest)
    return ratios


def _maybe_flat_poly(rounded: Array, block: PolyBlock, flatness: float) -> Array:
    """The polygons or polyhedra that the `_rounded` points cannot clear of being flat."""
    offsets, points = _loop_offsets(block), rounded.take(block.nodes, mode="clip")
    onward = np.roll(points, -1)
    onward[offsets[1:] - 1] = points[offsets[:-1]]
    short = _maybe_flat(np.array([points, onward]), [(0, 1)], flatness)
    return distinct(rows_of(block, short))


def _rounded(coords: Array, exponent: int) -> Array:
    """Each point on a grid of 32,767 steps over this rank's box, as four int16 in one word."""
    packed = np.zeros((len(coords), 4), np.int16)
    axes = [np.ldexp(axis, exponent) for axis in coords.T] if len(coords) else []
    size = max((float(np.ptp(axis)) for axis in axes), default=0)
    for column, axis in zip(packed.T, axes, strict=False):
        axis -= axis.min()
        axis /= size or 1
        np.multiply(axis, 2**15 - 1, out=column, casting="unsafe")
    return packed.view(np.uint64).ravel()


def _maybe_flat(points: Array, edges: Sequence[Corners], flatness: float) -> Array:
    """The cells that `_rounded` points, (corners, cells), cannot clear of being flat.

    An edge is long enough if, along some axis, it outruns `flatness` times the longest of any cell.
    """
    lanes, steps = points.view(np.int16), np.empty((len(edges), 4 * points.shape[1]), np.int16)
    for step, (a, b) in zip(steps, edges, strict=True):
        np.subtract(lanes[a], lanes[b], out=step)
    np.abs(steps, out=steps)
    # Rounding changes a difference by less than one step.
    enough = int(min(flatness, 1) * 1.74 * (int(steps.max()) + 1)) + 2
    words = steps.view(np.uint64)
    words &= np.uint64((-1 << (enough - 1).bit_length() & 0xFFFF) * 0x0001_0001_0001_0001)
    return np.flatnonzero((words == 0).any(axis=0))
