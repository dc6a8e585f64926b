#!/usr/bin/env bash
# Run the tests marked `cluster`, or the command given, against a one-node SLURM.
#
# Debian's slurm-wlm and munge are unpacked into a temporary folder, not installed, so no service, user or file under
# /etc is made or changed. The daemons listen on loopback only, and are stopped on exit. Needs root, as slurmd does.
set -euo pipefail

cd "$(dirname "$0")/../.."
(($#)) || set -- "${PYTHON:-python3}" -m pytest -m cluster tests/cluster

if ((EUID != 0)) || ! command -v apt-get >/dev/null; then
    echo "The SLURM tests need root, on Debian or a system derived from it." >&2
    exit 1
fi

work=$(mktemp -d)
chmod 711 "$work" # munge wants its socket reachable by all
daemons=()

stop() {
    if ((${#daemons[@]} == 3)); then
        scancel --partition=test || true
        wait_for queue_is_empty || true
    fi
    for pid in "${daemons[@]}"; do
        kill "$pid" 2>/dev/null && wait "$pid" || true
    done
    rm -rf "$work"
}
trap stop EXIT
trap 'exit 130' INT TERM

wait_for() {
    local deadline=$((SECONDS + 30))
    while ((SECONDS < deadline)); do
        "$@" 2>/dev/null && return
        sleep 0.2
    done
    echo "Gave up waiting for: $*" >&2
    tail -n 20 "$work"/*.log >&2
    return 1
}
queue_is_empty() { [[ -z $(squeue --noheader) ]]; }
node_is_idle() { [[ $(sinfo --noheader --format=%T) == idle ]]; }

unpack() {
    local apt=(apt-get -qq -o "Dir::State::Lists=$work/lists" -o "Dir::Cache=$work/cache" -o Debug::NoLocking=1
        -o APT::Sandbox::User=root)
    mkdir -p "$work/lists/partial" "$work/cache/archives/partial"
    "${apt[@]}" update
    "${apt[@]}" install --download-only --reinstall --no-install-recommends \
        slurm-wlm slurmctld slurmd slurm-client slurm-wlm-basic-plugins munge libmunge2
    for package in "$work"/cache/archives/*.deb; do
        dpkg-deb --extract "$package" "$work/root"
    done
    plugins=$(dirname "$(find "$work/root" -name auth_munge.so)")
    export PATH="$work/root/usr/bin:$work/root/usr/sbin:$PATH"
    export LD_LIBRARY_PATH="$plugins:$(dirname "$plugins")${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}"
}

free_port() {
    "${PYTHON:-python3}" -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'
}

configure() {
    export SLURM_CONF="$work/slurm.conf"
    mkdir "$work/state" "$work/spool"
    cat >"$SLURM_CONF" <<CONF
ClusterName=epipipe
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$(free_port)
SlurmdPort=$(free_port)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$work/munge.socket
PluginDir=$plugins
PlugStackConfig=$work/plugstack.conf
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
KillWait=5
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=test Nodes=localhost Default=YES MaxTime=60 State=UP
CONF
}

start() {
    # The daemons bind to the address of the host's name, so they get a name of their own, which no one else sees.
    local as_localhost=(unshare --uts sh -c 'hostname localhost && exec "$@"' sh)
    mungekey --create --keyfile="$work/munge.key"
    munged --foreground --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
        --pid-file="$work/munge.pid" --seed-file="$work/munge.seed" --origin=127.0.0.1 &>"$work/munge.log" &
    daemons=($!)
    wait_for test -S "$work/munge.socket"
    "${as_localhost[@]}" slurmctld-wlm -D &>"$work/slurmctld.log" &
    daemons=($! "${daemons[@]}")
    "${as_localhost[@]}" slurmd-wlm -D -d "$work/root/usr/sbin/slurmstepd-wlm" &>"$work/slurmd.log" &
    daemons=($! "${daemons[@]}")
    wait_for node_is_idle
}

unpack
configure
start
EPIPIPE_TEST_SLURM=1 "$@"
