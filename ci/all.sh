#!/usr/bin/env bash
# Every check, most of them two at a time. A step's output is shown whole when it ends. Run as root.
# Each lane keeps to its own share of the cores: ranks that shared a core with a busy stranger
# would wait a whole time slice in every collective.
source "$(dirname "$0")/../scripts/common.sh"

export LOGS LANES=2
LOGS=$(mktemp -d)
trap 'rm -rf "$LOGS"' EXIT

cores_of_lane() {
    "${PYTHON:-python3}" -c 'import os
cores = sorted(os.sched_getaffinity(0))
print(*cores[int(os.environ["LANE"]) :: int(os.environ["LANES"])] or cores, sep=",")'
}

step() {
    local log status=0 outcome=passed
    log=$(mktemp -p "$LOGS")
    SECONDS=0
    taskset -c "$(cores_of_lane)" bash -c "$1" >"$log" 2>&1 </dev/null || status=1 outcome=FAILED
    if [ "$status" = 0 ] && grep -q '^== Skipped: ' "$log"; then outcome=skipped; fi
    printf '%s in %3d s: %s\n' "$outcome" "$SECONDS" "$1" | tee -a "$LOGS/summary" >>"$log"
    flock "$LOGS" cat "$log"
    return "$status"
}
export -f cores_of_lane step

in_lanes() {
    printf '%s\0' "$@" | xargs -0 -n 1 -P "$LANES" --process-slot-var=LANE bash -c 'step "$0"'
}

status=0
# Nothing may run from .venv while it is being filled. The quick start finds it empty.
in_lanes "ci/openmpi.sh build" "scripts/quickstart.sh && scripts/test.sh --set-up" \
    "ci/install.sh" || status=1
# The longest first. Each MPI test runs on 1 rank, and most on just one of 2, 3 and 4 ranks.
spread='PYTEST_ADDOPTS="--spread-cases ${PYTEST_ADDOPTS:-}"'
in_lanes "$spread scripts/test.sh 4" "scripts/test.sh plain" "$spread scripts/test.sh 3" \
    "$spread ci/openmpi.sh 3" "scripts/test.sh 1" "$spread scripts/test.sh 2" \
    "ci/code_aster.sh" "ci/oldest.sh" \
    "scripts/test_slurm.sh" "ci/lint.sh" || status=1
# Alone, on all cores: it has an MPICH before version 5, where a rank that waits spins.
LANES=1 in_lanes "ci/mpich.sh" || status=1
say "Summary, after $SECONDS s"
cat "$LOGS/summary"
exit "$status"
