# One SLURM job for each stage, through Snakemake's own executor:
#   pip install snakemake-executor-plugin-slurm
#   snakemake --profile workflow/profiles/slurm
# To spread one sweep over many nodes, use slurm-workers.yaml instead.
executor: slurm
jobs: 20
latency-wait: 60
# default-resources:
#   slurm_partition: short
#   slurm_account: my-project
# set-resources:
#   sweep: {runtime: 720, mem_mb: 8000}
