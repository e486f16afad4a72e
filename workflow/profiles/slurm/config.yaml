# Needs snakemake-executor-plugin-slurm, and a file system that the nodes share.
# The rules ask for threads, memory and time themselves, from the size of each input.
executor: slurm
jobs: 100

# The most that one submitted job may ask for. Without it, a group asks for a core and
# 600 MB for each of its families and kernels at once.
cores: 8

latency-wait: 60
keep-going: true
rerun-incomplete: true
scheduler: greedy
scheduler-subsample: 100

# A job that runs out of memory or time is tried once more, with twice as much.
retries: 1

# A small dataset's jobs go in as one. Short chunks of trials go in four at a time.
group-components:
  short_trials: 4

# Most clusters need these two:
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition

# On a cluster without accounting, sacct never answers:
# slurm-status-command: squeue
