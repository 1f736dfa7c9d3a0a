# Shared by the set-up and test scripts, which source it. It changes to the top of the checkout.

set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
export PIP_DISABLE_PIP_VERSION_CHECK=1 OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
# With more ranks than cores, a rank that waits must not spin.
export MPIR_CVAR_CH4_PROGRESS_THROTTLE=1 MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT=8
# Without cached bytecode, every rank of every job would compile parmesh and the tests anew.
unset PYTHONDONTWRITEBYTECODE
TEST_SECONDS=${PARMESH_TEST_SECONDS:-900}

say() { printf '== %s\n' "$*"; }

fail() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

skip() {
    say "Skipped: $*"
    exit 0
}

# make_environment FOLDER: a virtual environment, made by $PYTHON or python3, unless it is there.
make_environment() {
    local python=${PYTHON:-python3}
    [ -x "$1/bin/pip" ] && return
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "parmesh needs Python 3.11 or later; name one, as in PYTHON=python3.11 $0"
    "$python" -m venv "$1" || fail "$python cannot make $1; on Debian, install python3-venv"
}

# install_debian PACKAGE...: install those that are missing. Fails if that is not possible.
install_debian() {
    local package missing=() apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
    command -v apt-get >/dev/null || return 1
    for package; do
        [[ $(dpkg-query -Wf '${Status}' "$package" 2>&1) == *"ok installed" ]] ||
            missing+=("$package")
    done
    [ ${#missing[@]} = 0 ] && return
    if [ "$(id -u)" != 0 ]; then
        sudo -n true 2>/dev/null || return 1
        apt=(sudo -n "${apt[@]}")
    fi
    say "Installing Debian's ${missing[*]}"
    # One script at a time: `apt-get update` fails where another holds its lock.
    {
        flock 9
        "${apt[@]}" update 9<&- || true
        "${apt[@]}" -o DPkg::Lock::Timeout=300 install -y --no-install-recommends \
            "${missing[@]}" >/dev/null 9<&-
    } 9<scripts/common.sh
}

# conda_forge COMMAND PREFIX ARGUMENT...: micromamba's `create` or `install`, from conda-forge alone.
# The script is skipped, with a notice, if there is no micromamba or it cannot get the packages.
conda_forge() {
    local log
    command -v micromamba >/dev/null || skip "there is no micromamba"
    log=$(timeout 300 micromamba "$1" --yes --prefix "$2" --override-channels \
        --channel conda-forge "${@:3}" 2>&1) && return
    tail -n 30 <<<"$log"
    skip "conda-forge did not give ${*:3}"
}

# python_version: that of the Python in .venv, such as 3.11, whose packages others may borrow.
python_version() { "${PYTHON:-python3}" -c 'import sys; print(*sys.version_info[:2], sep=".")'; }

# borrow_from_venv PYTHON: let it import the checkout, and from .venv whatever it lacks itself.
borrow_from_venv() {
    local where='import sysconfig; print(sysconfig.get_path("purelib"))'
    [ -x .venv/bin/pytest ] || bash scripts/test.sh --set-up
    printf '%s\n' "$PWD" "$(.venv/bin/python -c "$where")" >"$("$1" -c "$where")/checkout.pth"
}

# mpi_tests ENVIRONMENT RANKS [PYTEST ARGUMENT...]: the tests marked `mpi`; only rank 0 reports.
mpi_tests() {
    local bin ranks=$2
    bin=$(realpath "$1")/bin
    say "MPI tests in $1, ranks: $ranks"
    shift 2
    timeout --foreground -k 10 "$TEST_SECONDS" "$bin/mpiexec" -n "$ranks" sh -c \
        '[ "${OMPI_COMM_WORLD_RANK:-${PMI_RANK:-0}}" = 0 ] || exec >/dev/null; exec "$@"' \
        sh "$bin/python" -m pytest -q --color=no --only-mpi -m mpi "$@" </dev/null
}
