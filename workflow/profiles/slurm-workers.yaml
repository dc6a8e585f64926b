# The SLURM jobs that hold dask workers. Copy this file, and name the copy after `epipipe run --slurm`, or under
# `slurm:` in config/config.yaml. These are the defaults.

# partition: short
# account: my-project
walltime: "01:00:00" # a worker that reaches it is replaced
memory: 4GB # for each job
jobs: 4
cores: 4 # for each job

# interface: ib0 # the network to use; or `host`, the address at which jobs reach this machine
# prologue: [module load python] # shell lines before the worker starts
# directives: [--qos=long] # further options for sbatch
