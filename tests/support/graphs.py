"""What brute force says of a partition, given the pairs of adjacent vertices."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components


def _ends(pairs):
    return np.array(list(pairs), int).reshape(-1, 2).T


def cut_of(pairs, parts):
    tails, heads = _ends(pairs)
    return int(np.count_nonzero(parts[tails] != parts[heads]))


def pieces_of(pairs, parts):
    ends = _ends(pairs)
    inside = ends[:, parts[ends[0]] == parts[ends[1]]]
    matrix = coo_matrix((np.ones(inside.shape[1]), tuple(inside)), (len(parts), len(parts)))
    return connected_components(matrix, directed=False)[0]


def imbalance_of(parts, weights, count):
    loads = np.bincount(parts, weights, count)
    return loads.max() / loads.mean()
