#!/usr/bin/env bash
# The oldest version of each dependency that pyproject.toml allows, under a choice of tests that
# reach all of them. PyPI has no wheel of so old an mpi4py, so that comes from conda-forge, in a
# patch release of the declared version. Without micromamba it is skipped.
source "$(dirname "$0")/../scripts/common.sh"

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
bin=$scratch/oldest/bin

"${PYTHON:-python3}" - >"$scratch/pins" <<'END'
import tomllib

with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
extras = project["optional-dependencies"]
for each in (*project["dependencies"], *extras["plot"], *extras["meshio"]):
    print(each.replace(">=", "=="))
END
say "Installing $(xargs <"$scratch/pins")"
conda_forge create "$scratch/oldest" "python=$(python_version)" pip mpich \
    "$(sed -n 's/^mpi4py==/mpi4py=/p' "$scratch/pins")"
# That mpi4py comes with MPICH 4, whose ranks spin while they wait. MPICH 5 has the same binary
# interface, and takes its place.
"$bin/pip" install -q --no-compile --root-user-action ignore 'mpich>=5' \
    -r <(grep -v ^mpi4py "$scratch/pins")
borrow_from_venv "$bin/python"

"$bin/python" -m parmesh doctor
mpi_tests "$scratch/oldest" 2 tests/{parallel/test_guest,formats/test_output}.py tests/mesh/test_edits.py \
    tests/mesh/test_gather.py tests/fields/test_writing.py tests/test_docs.py
