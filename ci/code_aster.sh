#!/usr/bin/env bash
# Real code_aster, from conda-forge, reads the files and parts that parmesh writes, and solves on
# them. It also reads its own stresses back after a split and a merge.
# Without micromamba it is skipped.
#
#   ci/code_aster.sh [PARTS...]   the counts of parts to try, 3 and 5 by default
#   ci/code_aster.sh --set-up     only install it
#
# CODE_ASTER names a folder in which code_aster is kept from one run to the next.
source "$(dirname "$0")/../scripts/common.sh"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
aster=$(realpath -m "${CODE_ASTER:-$work/aster}")
checkout=$PWD
[ $# -gt 0 ] || set -- 3 5

# package_url SPEC: installing a package by its address leaves out its dependencies.
package_url() {
    micromamba search --json --override-channels --channel conda-forge "$1" 2>/dev/null |
        grep -o -m 1 'https\?://[^"]*\.conda' || echo "$1"
}

# The MPI build of code_aster cannot be solved for where a mirror lacks the parallel MED library.
# So it goes on top of the libraries that it links, with the serial MED library, which is enough
# when each rank has a file of its own.
install_code_aster() {
    conda_forge create "$aster" python=3.11 'numpy<2.5' scipy mpi4py openmpi 'petsc=3.25.*=real*' \
        'hdf5=2.2.*=mpi_openmpi*' libmed=4.2 mumps-mpi=5.8.2 'libscotch=7.0.11=int32*' parmetis \
        libboost=1.90 libopenblas libxcrypt libxml2
    # That build of SLEPc is the one for Open MPI.
    local spec urls=()
    for spec in 'code-aster=18.1.8=py311_openmpi*' slepc=3.25.1=real_h679eb7d_0 mgis=3.1 \
        mfront=5.1.0; do
        urls+=("$(package_url "$spec")")
    done
    conda_forge install "$aster" "${urls[@]}"
    command -v gcc >/dev/null || install_debian gcc libc6-dev || skip "there is no C compiler"
    gcc -shared -fPIC -o "$aster/lib/serial_med.so" ci/code_aster/serial_med.c
}

# in_code_aster PROGRAM RANKS INPUT...: each rank runs in an empty folder, which code_aster fills.
in_code_aster() {
    local program=$checkout/ci/code_aster/$1 ranks=$2 run
    run=$(mktemp -d -p "$work")
    say "code_aster, ranks: $ranks"
    shift 2
    (
        set +u
        source "$aster/share/aster/profile.sh"
        export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
        timeout -k 10 "$TEST_SECONDS" mpiexec -n "$ranks" --oversubscribe --bind-to none \
            --mca pml ob1 --mca btl self,sm --mca mpi_yield_when_idle 1 \
            sh -c 'cd "$(mktemp -d -p "$0")" && exec env "$@"' "$run" \
            LD_PRELOAD="$aster/lib/serial_med.so" python "$program" "$@"
    ) >"$run.log" 2>&1 </dev/null || true
    # Its exit status does not tell whether it got to the end.
    if [ "$(grep -c '^solved ' "$run.log")" != $# ]; then
        tail -n 60 "$run.log"
        fail "code_aster did not solve on all of $*"
    fi
    grep '^solved ' "$run.log"
}

[ -f "$aster/lib/serial_med.so" ] || install_code_aster
[ "$1" != --set-up ] || exit 0
[ -x .venv/bin/pytest ] || bash scripts/test.sh --set-up
.venv/bin/python ci/code_aster/prepare.py "$work" "$@"

in_code_aster solve.py 1 "$work"/{linear,quadratic}{.med,-3.3.med,.mail}
for parts; do
    in_code_aster solve.py "$parts" "$work"/{linear,quadratic}-"$parts"
done

in_code_aster gauss_points.py 1 "$work/computed.med"
.venv/bin/parmesh split "$work/computed.med" -o "$work/computed" --parts 3 >/dev/null
.venv/bin/parmesh merge "$work/computed" -o "$work/merged.med" >/dev/null
in_code_aster gauss_points.py 1 "$work/merged.med"

.venv/bin/python ci/code_aster/prepare_repairs.py "$work" >/dev/null
in_code_aster solve_repaired.py 1 "$work"/*.repaired.med
