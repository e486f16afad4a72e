#!/usr/bin/env bash
# Run the example and a study on a SLURM of two nodes, cancel a job, and compare with a local run.
# Needs root, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2. Use `make slurm-check`.
#
# SLURM's daemons listen on every address, so all of this runs in namespaces of its own: with
# loopback as the only network, private mounts for the config, and nothing left running after.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
plain=${PLAIN_ENVIRONMENT:-$root/.venv}/bin
with_plugin=${SLURM_ENVIRONMENT:-$root/.venv/slurm}/bin

if [ "${1:-}" != --inside ]; then
    for tool in slurmctld slurmd sbatch munged ip; do
        command -v $tool >/dev/null || { echo "$tool is missing; see the top of $0" >&2; exit 1; }
    done
    exec unshare --net --mount --uts --pid --fork --kill-child --mount-proc bash "$0" --inside
fi

ip link set lo up
hostname localhost
work=$(mktemp -d)
chmod 755 "$work"
echo "Working in $work"
for folder in /etc/slurm /etc/munge /run; do mount -t tmpfs -o mode=755 tmpfs $folder; done
mkdir -p /run/munge "$work"/{state,spool-one,spool-two}

# Job steps drop SLURM_CONF, so the file must be at its default place.
cat > /etc/slurm/slurm.conf <<CONF
ClusterName=check
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool-%n
SlurmdPidFile=$work/slurmd-%n.pid
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd-%n.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
MpiDefault=none
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
MinJobAge=3600
ReturnToService=2
NodeName=DEFAULT CPUs=8 RealMemory=16000 State=UNKNOWN
NodeName=one NodeHostname=localhost NodeAddr=127.0.0.1 Port=6821
NodeName=two NodeHostname=localhost NodeAddr=127.0.0.1 Port=6822
PartitionName=main Nodes=ALL Default=YES State=UP LLN=YES
CONF
# The resolver gives no IPv4 address on a host that has only 127.0.0.1.
ip address add 127.0.0.2/8 dev lo
(umask 077; head -c 1024 /dev/urandom > /etc/munge/munge.key)
munged --force --log-file "$work/munge.log" --seed-file "$work/munge.seed"
slurmctld
slurmd -N one
slurmd -N two
for _ in $(seq 30); do [ "$(sinfo --noheader --format %T)" = idle ] && break; sleep 1; done
sinfo

for place in local cluster; do
    "$plain/gofcore" init "$work/$place" > /dev/null
    cat >> "$work/$place/config/config.yaml" <<'STUDY'

  wide: # 40 jobs that could all run at once
    path: data/aircondit.csv
    columns: {time: hours}
    kernels: [cvm, ad, gaussian, laplace, adaptive]
    families:
      [exponential, weibull, lognormal, gamma, loglogistic, gompertz, normal, logistic]

studies:
  power:
    design: {follow_up: {family: exponential, params: {rate: 0.5}}}
    truths: {gamma: {family: gamma, params: {shape: 1.5, rate: 1}}}
    null_family: exponential
    sizes: [50, 100]
    trials: 200
    chunk: 50
STUDY
done
(cd "$work/local" && "$plain/gofcore" run --cores 2 &> run.log)
on_cluster() {
    timeout 1200 "$with_plugin/$1" "${@:2}" --slurm-status-command squeue \
        --slurm-init-seconds-before-status-checks 5 --seconds-between-status-checks 3 \
        &> run.log || { tail -40 run.log; exit 1; }
}
# Cancel the wide dataset's job once it has written a fit, so that it leaves half its work behind.
cancel_in_mid_run() {
    until compgen -G "$work/cluster/results/wide/*/fit.nc" > /dev/null; do sleep 0.2; done
    scancel "$(squeue --states running --noheader --sort -C --format %i | head -1)"
}
cancel_in_mid_run &
# A profile from the environment must keep its own cores.
(cd "$work/cluster" && SNAKEMAKE_PROFILE=profiles/slurm on_cluster gofcore run)

echo "SLURM jobs by state:"
squeue --states all --noheader --format %T | sort | uniq -c
count() { squeue --noheader --states "$@" | wc -l; }
[ "$(count cancelled)" = 1 ]
[ "$(count failed,out_of_memory,timeout)" = 0 ]
for node in one two; do
    echo "Node $node completed $(count completed --nodelist $node) jobs."
    [ "$(count completed --nodelist $node)" -gt 0 ]
done
# The cancelled job's second try asks for twice the memory, so the bound is on all but the largest.
largest() { squeue --states all --noheader --format "$1" | tr -d M | sort -rn | sed -n "$2p"; }
echo "First tries asked for up to $(largest %C 1) cores and $(largest %m 2) MB."
[ "$(largest %C 1)" = 8 ]
[ "$(largest %m 2)" -le 7000 ]
[ "$(largest %m 1)" -le 14000 ]
for table in summary.csv studies/power/table.csv; do
    cmp "$work"/{local,cluster}/results/$table
    echo "$table: $(wc -l < "$work/cluster/results/$table") lines, identical to the local run"
done

# The manual's Snakefile, in which one cluster job makes the data that the next ones read.
"$plain/gofcore" init "$work/module" > /dev/null
cd "$work/module"
block() { sed -n "/^\`\`\`$1\$/,/^\`\`\`\$/p" "$root/docs/module.md" | sed '1d;$d'; }
block snakemake > Snakefile
on_cluster snakemake --profile profiles/slurm
block text | cmp - aic.csv
on_cluster snakemake --profile profiles/slurm
grep "Nothing to be done" run.log
echo "As a module, it gives the manual's table."
rm -rf "$work"
