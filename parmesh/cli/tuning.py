"""Settings that NumPy reads once, as it loads. A library must leave them to its caller."""

import os
import sys
import warnings
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec

_DISABLED = "NPY_DISABLE_CPU_FEATURES"


def load_numpy() -> None:
    """Import NumPy, tuned for the commands unless the user has said otherwise. Not collective."""
    if "numpy" in sys.modules:
        return
    # No stage uses threads, and starting a pool of them on every rank takes time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if not {_DISABLED, "NPY_ENABLE_CPU_FEATURES"} & os.environ.keys() and _sorts_slowly():
        # The names since NumPy 2.4 and before; each release warns of the one that it lacks.
        os.environ[_DISABLED] = "X86_V4 AVX512_SKX"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ImportWarning)
        import_module("numpy")


def _sorts_slowly() -> bool:
    """Tell whether NumPy's AVX-512 code should be turned off, and can be.

    On AMD's Zen 4, its AVX-512 sort takes five times as long as its AVX2 sort. Only a wheel is
    known to load without AVX-512, whereas a site's own build may require it.
    """
    with suppress(OSError), open("/proc/cpuinfo") as file:
        first = file.read(4096).partition("\n\n")[0].split()
        is_zen_4 = {"AuthenticAMD", "avx512f"} <= set(first) and "family : 25 " in " ".join(first)
        spec = find_spec("numpy") if is_zen_4 else None
        return bool(spec and spec.origin and os.path.isdir(os.path.dirname(spec.origin) + ".libs"))
    return False
