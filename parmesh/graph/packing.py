"""Dealing the connected components of a graph out to parts, cutting as few as can be.

This is bin packing, on weights alone. Nothing here is collective.
"""

import heapq

import numpy as np

from parmesh.arrays import Array, scramble

# An exact search is tried for at most so many components, and gives up after so many steps.
_SEARCHED, _SEARCH_STEPS = 100, 20_000
_SWAPS = 200

# For each fragment, by ascending source: the component or part that it is cut from, the part that
# it goes to, and its weight.
Fragments = tuple[Array, Array, Array]


def pack_whole(weights: Array, parts: int, limit: float) -> Array | None:
    """A part for each component so that none is empty or above `limit`; None if none is found."""
    if len(weights) < parts or weights.max() > limit:
        return None
    order = np.argsort(-weights, kind="stable")
    found, lightest = np.empty(len(weights), np.intp), [(0.0, 0, part) for part in range(parts)]
    for component, weight in zip(order.tolist(), weights[order].tolist(), strict=True):
        load, members, found[component] = lightest[0]
        heapq.heapreplace(lightest, (load + weight, members + 1, lightest[0][2]))
    if _even_out(weights, found, parts, limit):
        return found
    searched = _search(weights[order].tolist(), parts, limit) if len(order) <= _SEARCHED else None
    if searched is None or len(set(searched)) < parts:
        return None
    found[order] = searched
    return found


def repack(weights: Array, homes: Array, parts: int, limit: float) -> Array:
    """A part for each component: its home, but for a few moves and swaps toward the limit."""
    # To swap with a component of no weight is to move.
    found = np.append(homes, np.arange(parts))
    _even_out(np.append(weights, np.zeros(parts)), found, parts, limit)
    return found[: len(homes)]


def _even_out(weights: Array, found: Array, parts: int, limit: float) -> bool:
    """Swap components between the heaviest part and others, until it is within the limit."""
    for _ in range(_SWAPS):
        loads = np.bincount(found, weights, parts)
        source = int(loads.argmax())
        if loads[source] <= limit:
            return True
        mine = np.flatnonzero(found == source)[:64]
        shifts = weights[mine, None] - weights
        peaks = np.maximum(loads[source] - shifts, loads[found] + shifts)
        row, other = np.unravel_index(peaks.argmin(), peaks.shape)
        if peaks[row, other] >= loads[source]:
            break
        found[mine[row]], found[other] = found[other], source
    return False


def _search(weights: list[float], parts: int, limit: float) -> list[int] | None:
    """Depth-first search for a packing of descending weights."""
    loads, found, steps = [0.0] * parts, [0] * len(weights), iter(range(_SEARCH_STEPS // parts))

    def place(at: int, spare: float) -> bool:
        if at == len(weights):
            return True
        for load, part in sorted({load: part for part, load in enumerate(loads)}.items())[::-1]:
            gap = limit - load - weights[at]
            wasted = gap if gap < weights[-1] else 0
            if gap >= 0 and wasted <= spare and next(steps, None) is not None:
                loads[part], found[at] = load + weights[at], part
                if place(at + 1, spare - wasted):
                    return True
                loads[part] = load
        return False

    return found if place(0, parts * limit - sum(weights)) else None


def pack_fragments(weights: Array, parts: int, capacity: float, seed: int) -> Fragments:
    """Cut the components into few fragments that fill no part above `capacity`.

    A large component first fills parts of its own. What is left of each is placed whole where it
    fits, the heaviest first, and is otherwise spread over the widest gaps.
    """
    full = np.floor(weights / capacity).astype(np.intp)
    owners = np.repeat(np.arange(len(weights)), full)
    rows = [(component, part, capacity) for part, component in enumerate(owners.tolist())]
    gaps = [(-capacity, part) for part in range(len(rows), parts)]
    rests = weights - full * capacity
    shuffle = 1 + (seed > 2) * 0.5 * scramble(np.arange(len(rests)) + (seed << 32)) / 2.0**64
    # What is left of a component that is cut anyway goes last in every other trial.
    late = (full > 0) & bool(seed % 2 == 0)
    for component in np.lexsort([-rests * shuffle, late]).tolist():
        rest, placed = float(rests[component]), bool(full[component])
        while gaps and (rest > 0 or not placed):
            gap, part = heapq.heappop(gaps)
            share = min(rest, -gap) if gap < 0 else rest
            rows.append((component, part, share))
            rest, placed = rest - share, True
            heapq.heappush(gaps, (gap + share, part))
    for gap, part in gaps:
        if gap == -capacity:
            # An empty part relieves the component that has most in each of its parts.
            component = int((weights / (full + 1)).argmax())
            full[component] += 1
            rows.append((component, part, capacity / 2))
    owners, targets, shares = map(np.array, zip(*sorted(rows), strict=True))
    # Scaling by turns evens out the parts' loads, and gives each component its own weight.
    for _ in range(30):
        shares /= np.bincount(targets, shares, parts)[targets] + 1e-300
        shares *= (weights / (np.bincount(owners, shares) + 1e-300))[owners]
    return owners, targets, shares


def shed_excess(loads: Array, limit: float) -> Fragments:
    """Cut what is too much off each part, in few fragments that go to the parts with most slack."""
    capacity = max((loads.mean() + 2 * limit) / 3, loads.mean())
    rows = [(part, part, min(load, capacity)) for part, load in enumerate(loads.tolist())]
    gaps = sorted((load - capacity, part) for part, _, load in rows if load < capacity)
    for source in np.argsort(-loads, kind="stable").tolist():
        rest = float(loads[source] - capacity) * (loads[source] > limit)
        while rest > 0 and gaps:
            gap, part = heapq.heappop(gaps)
            rows.append((source, part, share := min(rest, -gap)))
            rest -= share
            if share < -gap:
                heapq.heappush(gaps, (gap + share, part))
    sources, targets, shares = map(np.array, zip(*sorted(rows), strict=True))
    return sources, targets, shares
