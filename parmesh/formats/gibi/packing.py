"""The run-length packing of lists, from level 20 on. Not collective.

A mark n above 0 is followed by one value, which stands n times. Any other mark is followed by -n
values, which stand as they are. In a list of reals, a mark's fraction means nothing.
"""

import numpy as np

from parmesh.arrays import Array, chunks
from parmesh.formats.chaining import chain
from parmesh.formats.text.fortran import Rows
from parmesh.formats.text.stream import Stream


def unpacked(stream: Stream, packed: Rows, total: int, what: str) -> Rows:
    """Yield the `total` values of a packed list, as flat arrays of bounded size."""
    # How many values are still to come of the last mark's, and how often each one stands.
    pending, times, left = 0, 1, total
    for rows, places in packed:
        values = rows.ravel()
        counts = np.ones(len(values), np.int64)
        counts[:pending] = times
        if pending < len(values):
            pending, times = _count_repeats(values[pending:], counts[pending:], total)
        else:
            pending -= len(values)
        ends = np.cumsum(counts)
        if (left := left - int(ends[-1])) < 0:
            break
        for part in chunks(int(ends[-1])):
            chosen = np.searchsorted(ends, np.arange(part.start, part.stop), side="right")
            yield values[chosen], places[chosen]
    if left or pending:
        cause = f"the packed list of {what} does not make the {total} values that are declared"
        raise stream.fault(cause, "save the mesh again")


def _count_repeats(values: Array, counts: Array, total: int) -> tuple[int, int]:
    """Set in `counts` how often each value stands, given values that start with a mark.

    Return how many values of the last mark are still to come, and how often each of them stands.
    """
    marks = np.nan_to_num(values).clip(-total - 1, total + 1).astype(np.int64)
    following = np.arange(1, len(marks) + 1) + np.where(marks > 0, 1, -marks)
    heads = chain(following)
    counts[heads] = 0
    repeats = heads[(marks[heads] > 0) & (heads + 1 < len(marks))]
    counts[repeats + 1] = marks[repeats]
    return int(following[heads[-1]]) - len(marks), max(int(marks[heads[-1]]), 1)
