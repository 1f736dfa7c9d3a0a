"""Installing DOLFINx and code_aster from conda-forge, and the commands that start them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
# Its profile sets the paths, and each rank runs in an empty folder, which code_aster fills.
IN_CODE_ASTER = """
prefix=$1 ranks=$2 && shift 2
source "$prefix/share/aster/profile.sh"
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
[ ! -f "$prefix/lib/serial_med.so" ] || preload=LD_PRELOAD=$prefix/lib/serial_med.so
run=$(mktemp -d) && trap 'rm -rf "$run"' EXIT
mpiexec -n "$ranks" --oversubscribe --mca pml ob1 --mca btl self,sm \
    sh -c 'cd "$(mktemp -d -p "$0")" && exec env "$@"' "$run" ${preload:+"$preload"} python "$@"
"""


def _install(name, prefix, proof, command, env=None):
    """Run `command` unless the prefix holds the file `proof`, which it must afterwards."""
    if (prefix / proof).exists():
        return
    if not shutil.which("micromamba"):
        sys.exit(f"{prefix} has no {name}: install micromamba, or leave it out with --peers")
    if prefix.is_dir() and any(prefix.iterdir()):
        sys.exit(f"{prefix} has no {name}, and is not empty: remove it, or name another prefix")
    print(f"Installing {name} in {prefix}", file=sys.stderr)
    subprocess.run(command, env=os.environ | (env or {}), stdout=sys.stderr)
    if not (prefix / proof).exists():
        sys.exit(f"{name} could not be installed; leave it out with --peers")


def dolfinx(prefix, ranks):
    """The words that run a Python script on some ranks with DOLFINx, installed if need be."""
    create = ["micromamba", "create", "--quiet", "--yes", "--prefix", prefix, "--override-channels"]
    packages = ["--channel", "conda-forge", "fenics-dolfinx=0.11.0", "mpich"]
    _install("DOLFINx", prefix, "lib/libdolfinx.so", create + packages)
    return [prefix / "bin" / "mpiexec", "-n", ranks, prefix / "bin" / "python"]


def code_aster(prefix, ranks):
    """The same for the MPI build of code_aster."""
    command = ["bash", ROOT / "ci" / "code_aster.sh", "--set-up"]
    _install("code_aster", prefix, "share/aster/profile.sh", command, {"CODE_ASTER": str(prefix)})
    return ["bash", "-c", IN_CODE_ASTER, "bash", prefix, ranks]
