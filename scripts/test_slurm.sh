#!/usr/bin/env bash
# Start a one-node Slurm on loopback, run the tests in tests/parallel/test_slurm.py against it
# (they submit scripts/job.slurm), and stop it. Run as root, after `scripts/test.sh --set-up`.
# Arguments go to pytest. Another Slurm on the machine is left alone.
source "$(dirname "$0")/common.sh"

SLURM_PACKAGES=(slurmctld slurmd slurm-client munge)
[ "$(id -u)" = 0 ] || fail "Slurm's daemons need root"
install_debian "${SLURM_PACKAGES[@]}" || fail "install Debian's ${SLURM_PACKAGES[*]}"

folder=$(mktemp -d)
daemons=()
export SLURM_CONF=$folder/slurm.conf

stop() {
    local status=$? pid
    trap - EXIT
    timeout 10 scancel --me 2>/dev/null || true
    for pid in "${daemons[@]}"; do
        kill "$pid" 2>/dev/null && wait "$pid" || true
    done
    [ "$status" = 0 ] || tail -n 15 "$folder"/*.log >&2
    rm -rf "$folder"
}
trap stop EXIT

# start COMMAND...: a daemon in the foreground of its own process. The last started stops first.
start() {
    "$@" >"$folder/$1.log" 2>&1 </dev/null &
    daemons=($! "${daemons[@]}")
}

# await COMMAND...: until it succeeds, for half a minute at most.
await() {
    local deadline=$((SECONDS + 30))
    until "$@"; do
        ((SECONDS < deadline)) || fail "Slurm did not come up"
        sleep 0.2
    done
}

node_is_idle() { [ "$(timeout 5 sinfo --noheader --format=%t 2>/dev/null)" = idle ]; }

read -r controller_port node_port < <(.venv/bin/python -c 'import socket
print(*(each.getsockname()[1] for each in [socket.create_server(("127.0.0.1", 0)) for _ in "ab"]))')

mkdir "$folder/state" "$folder/spool"
cat >"$SLURM_CONF" <<END
ClusterName=parmesh
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$folder/munge.socket

# Loopback only
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port

# All state in the scratch folder, and no control groups
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
SlurmdSpoolDir=$folder/spool
StateSaveLocation=$folder/state
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none

# MPICH names its shared memory after the job, and fails on what a killed job of that number left
FirstJobId=$((RANDOM * 1000 + 1))

# Jobs start at once, on a node that claims four cores however many it has
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=only NodeHostname=localhost NodeAddr=127.0.0.1 CPUs=4
PartitionName=all Nodes=only Default=YES State=UP
END

say "Starting a one-node Slurm"
mungekey --create --keyfile "$folder/munge.key"
start munged --foreground --force --socket "$folder/munge.socket" --key-file "$folder/munge.key" \
    --pid-file "$folder/munged.pid" --seed-file "$folder/munged.seed"
await test -S "$folder/munge.socket"
start slurmctld -D
start slurmd -D -N only
await node_is_idle

PARMESH_TEST_SLURM=1 timeout --foreground -k 10 "$TEST_SECONDS" \
    .venv/bin/python -m pytest -q tests/parallel/test_slurm.py "$@"
