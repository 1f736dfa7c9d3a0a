"""Finding where records of varying length start, without walking them one by one."""

import numpy as np

from parmesh.arrays import Array


def chain(following: Array) -> Array:
    """Return the indices 0, `following[0]`, `following[following[0]]`, ... within the array.

    Each entry of `following` must be greater than its own index. The chain is followed by pointer
    doubling, in a logarithmic number of passes. It is not collective.
    """
    end = len(following)
    jumps, found = np.append(np.minimum(following, end), end), np.zeros(1, np.intp)
    while found[-1] != end:
        found = np.append(found, jumps[found])
        jumps = jumps[jumps]
    inside: Array = found[found != end]
    return inside
