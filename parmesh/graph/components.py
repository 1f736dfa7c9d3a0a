"""Connected components: of a list of edges, and of the parts of a partitioned graph."""

from dataclasses import dataclass

import numpy as np

from parmesh.arrays import Array, chunks, index_type, pair_hashes, representatives, starts_of, take
from parmesh.graph.coarsening import Hierarchy
from parmesh.graph.graph import localize
from parmesh.parallel.communicator import Communicator
from parmesh.parallel.exchange import Lookup, Route
from parmesh.parallel.ranges import Ranges


def local_components(count: int, tails: Array, heads: Array) -> Array:
    """For each of `count` vertices, the lowest one that edges join it to. Not collective."""
    roots = np.arange(count)
    while len(tails):
        np.minimum.at(roots, np.maximum(tails, heads), np.minimum(tails, heads).astype(np.intp))
        while not np.array_equal(above := roots.take(roots), roots):
            roots = above
        tails, heads = roots.take(tails), roots.take(heads)
        apart = np.flatnonzero(tails != heads)
        tails, heads = tails.take(apart), heads.take(apart)
    return roots


def components(comm: Communicator, ranges: Ranges, tails: Array, heads: Array) -> Array:
    """For each vertex of this rank's range, the lowest global id that edges join it to.

    Collective. Each rank passes any edges, as global ids.
    """
    others, ends = localize(ranges, np.concatenate([tails, heads], dtype=np.int64))
    ids = np.concatenate([ranges.ids(), others])
    roots = local_components(len(ids), *np.split(ends, 2))
    # What is left to join: each other rank's vertex to the root that it has here.
    tails, heads = others, ids[roots[ranges.count :]]
    labels = ids[roots[: ranges.count]]
    roots = roots[: ranges.count]
    tops = np.flatnonzero(roots == np.arange(ranges.count))
    while comm.any(len(tails)):
        tails, heads = np.split(Lookup(comm, ranges, np.concatenate([tails, heads])).get(labels), 2)
        tails, heads = np.array([tails, heads])[:, tails != heads]
        kept = representatives(pair_hashes(tails, heads)) == np.arange(len(tails))
        tails, heads = np.maximum(tails, heads)[kept], np.minimum(tails, heads)[kept]
        route = Route.by_id(comm, ranges, tails)
        np.minimum.at(labels, route.send(tails) - ranges.start, route.send(heads))
        changed = True
        while changed:
            above = Lookup(comm, ranges, labels[tops]).get(labels)
            changed = comm.any((above != labels[tops]).any())
            labels[tops] = above
        labels = labels[roots]
    return labels


@dataclass
class Pieces:
    """The connected sets of vertices within the parts, in terms of *blocks*.

    A block is a cluster, of any level, that lies in one part. Each rank has a range of them.
    """

    ranges: Ranges
    # For each of this rank's blocks: the lowest block of its piece, its part and its weight.
    labels: Array
    parts: Array
    weights: Array
    # How many pieces there are on all ranks.
    total: int
    # The global id of the block of each of this rank's finest vertices.
    blocks: Array


def find_pieces(hierarchy: Hierarchy, parts: Array) -> Pieces:
    """The pieces of a partition, given the part of each of this rank's finest vertices.

    Collective. Clusters are connected, so only the edges near the boundary are looked at.
    """
    levels = hierarchy.levels
    graphs, comm = [hierarchy.finest, *(level.coarse for level in levels)], hierarchy.finest.comm
    # At each level, the part of each vertex that is a block or lies in one, and else -1.
    known, members = [parts.astype(np.promote_types(parts.dtype, np.int8))], []
    for level in levels:
        coarse = level.sampled(known[-1], mixed=-1)
        coarse[level.unconnected] = -1
        members.append(np.flatnonzero(level.projected(coarse) != known[-1]))
        known.append(coarse)
    members.append(np.flatnonzero(known[-1] >= 0))
    firsts = starts_of([len(each) for each in members])
    ranges = Ranges.of_counts(comm, int(firsts[-1]))

    blocks = np.zeros(graphs[-1].count, index_type(ranges.total))
    ends = [np.zeros((2, 0), blocks.dtype)]
    for at, graph in reversed(list(enumerate(graphs))):
        blocks = levels[at].projected(blocks) if at < len(levels) else blocks
        blocks[members[at]] = ranges.start + np.arange(firsts[at], firsts[at + 1])
        ids, part_of = graph.extended(blocks), graph.extended(known[at])
        for piece in chunks(len(members[at]), 1 << 13):
            tails, heads, _ = graph.edges(members[at][piece])
            heads = heads.astype(np.intp)
            own, other = ids.take(tails), ids.take(heads)
            # An edge between two blocks of this level is seen from both, and one sight will do.
            twice = (other >= own) & (other < ranges.start + firsts[at + 1])
            kept = np.flatnonzero((part_of.take(tails) == part_of.take(heads)) & ~twice)
            ends.append(np.array([own.take(kept), other.take(kept)]))
    labels = components(comm, ranges, *np.concatenate(ends, axis=1))
    return Pieces(
        ranges,
        labels,
        np.concatenate([take(*pair) for pair in zip(known, members, strict=True)]),
        np.concatenate([g.vertex_weights[m] for g, m in zip(graphs, members, strict=True)]),
        comm.sum(int(np.count_nonzero(labels == ranges.ids()))),
        blocks,
    )
