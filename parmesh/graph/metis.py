"""Calling METIS so that the rest of the process does not notice. Nothing here is collective.

Left to itself, METIS reseeds the C library's `rand`, and takes over SIGTERM and SIGABRT, which it
raises to report its own errors. A SIGTERM from outside then passes for such an error, or crashes
the process if another thread receives it. Blocking the signal does not help with those threads,
so METIS's calls of `signal` and `raise` are redirected instead.
"""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import ModuleType

import numpy as np

from parmesh.arrays import Array
from parmesh.errors import SetupError
from parmesh.parallel.linking import Redirection, import_apart, process

# The size of `rand`'s usual state. With another size, a seed gives other numbers.
_RANDOM_STATE_BYTES = 128
# The names that C compilers give to `signal`.
_SIGNAL_SETTERS = ("signal", "__sysv_signal", "bsd_signal")

_one_at_a_time = threading.Lock()


@cache
def load_pymetis() -> ModuleType:
    """The pymetis module, bound to its own build of METIS."""
    try:
        return import_apart("pymetis", "METIS_PartGraphKway")
    except ImportError as error:
        raise SetupError(
            f"pymetis cannot be loaded ({error}); run `pip install --force-reinstall pymetis`"
        ) from None


@cache
def _without_signals() -> Redirection:
    library = ctypes.CDLL(load_pymetis()._internal.__file__)
    if not hasattr(library, "gk_sigthrow"):
        return Redirection(process.abs, {})
    # `gk_sigthrow` is the handler that METIS would set, and `abs` a function with no effect.
    targets = {"raise": library.gk_sigthrow} | dict.fromkeys(_SIGNAL_SETTERS, process.abs)
    return Redirection(library.gk_sigthrow, targets)


@contextmanager
def _own_random_numbers() -> Iterator[None]:
    """Give `rand` a state of its own during the block, and then the program's again."""
    state = ctypes.create_string_buffer(_RANDOM_STATE_BYTES)
    start, resume = process["initstate"], process["setstate"]
    start.restype = resume.restype = ctypes.c_void_p
    before = ctypes.c_void_p(start(1, state, ctypes.c_size_t(len(state))))
    try:
        yield
    finally:
        resume(before)


def part_graph(
    parts: int,
    offsets: Array,
    neighbours: Array,
    vertex_weights: Array | None,
    edge_weights: Array | None,
    *,
    seed: int,
    imbalance: float,
    shares: Array | None = None,
    recursive: bool = False,
    **metis_options: int,
) -> Array:
    """The part of each vertex of a graph, as int32. The same arguments give the same parts.

    Args:
        parts: how many parts to make.
        offsets: vertex v's neighbours are `neighbours[offsets[v] : offsets[v + 1]]`.
        neighbours: each edge from both its ends, with no loops and no parallel edges.
        vertex_weights: an integer for each vertex, or None for ones.
        edge_weights: a positive integer for each entry of `neighbours`, or None for ones.
        seed: METIS's seed. The seeds 0 and 1 give the same parts.
        imbalance: the most that a part should weigh over the mean, as a ratio such as 1.03.
        shares: the weight wanted of each part, in any unit; by default the same for all.
        recursive: bisect recursively, instead of refining all parts at once.
        metis_options: further options under METIS's names, such as `ncuts` or `niter`.

    Raises:
        MemoryError: if METIS fails. It gives no cause, and a sound graph leaves no other.
    """
    if not imbalance >= 1:
        raise ValueError(f"imbalance cannot be {imbalance}; give a ratio of 1 or more")
    if len(offsets) < 2:
        return np.zeros(0, np.int32)
    pymetis = load_pymetis()
    index = pymetis.zero_copy_dtype()
    starts, adjacent, vertex_weights, edge_weights = (
        None if each is None else np.require(each, index, ["C", "W"])
        for each in (offsets, neighbours, vertex_weights, edge_weights)
    )
    chosen = {"seed": seed, "ufactor": max(1, round(1000 * (imbalance - 1)))} | metis_options
    options = pymetis.Options(**{name: int(value) for name, value in chosen.items()})
    with _one_at_a_time, _own_random_numbers(), _without_signals().applied():
        try:
            found = pymetis.part_graph(
                int(parts),
                pymetis.CSRAdjacency(starts, adjacent),
                vweights=vertex_weights,
                eweights=edge_weights,
                tpwgts=None if shares is None else (shares / shares.sum()).tolist(),
                recursive=recursive,
                options=options,
            )
        except RuntimeError as error:
            raise MemoryError from error
    return np.array(found.vertex_part, np.int32)
