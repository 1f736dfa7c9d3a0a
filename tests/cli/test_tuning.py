import io
import sys

import pytest

from parmesh.cli import tuning
from support.running import run

CPU = "vendor_id\t: {}\ncpu family\t: {}\nflags\t\t: fpu avx2 {}\n\nprocessor\t: 1\n"
SHOW = """
import os
from parmesh.cli import tuning
tuning._sorts_slowly = lambda: True
tuning.load_numpy()
print(os.environ["NPY_DISABLE_CPU_FEATURES"])
"""


@pytest.mark.parametrize(
    ("cpu", "wheel", "slow"),
    [
        (("AuthenticAMD", 25, "avx512f"), True, True),
        (("AuthenticAMD", 25, "avx512f"), False, False),
        (("AuthenticAMD", 25, ""), True, False),
        (("AuthenticAMD", 26, "avx512f"), True, False),
        (("GenuineIntel", 6, "avx512f"), True, False),
    ],
)
def test_only_a_wheel_on_zen_4_is_tuned(monkeypatch, cpu, wheel, slow):
    with monkeypatch.context() as patch:
        patch.setattr(tuning, "open", lambda _: io.StringIO(CPU.format(*cpu)), raising=False)
        patch.setattr(tuning.os.path, "isdir", lambda path: wheel and path.endswith("numpy.libs"))
        found = tuning._sorts_slowly()
    assert found == slow


@pytest.mark.parametrize(
    ("env", "disabled"), [({}, "X86_V4 AVX512_SKX"), ({"NPY_DISABLE_CPU_FEATURES": ""}, "")]
)
def test_numpy_loads_quietly_and_the_users_setting_wins(env, disabled):
    result = run(sys.executable, "-W", "error", "-c", SHOW, env=env)
    assert (result.stdout, result.stderr) == (disabled + "\n", "")
