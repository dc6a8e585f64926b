# What `snakemake --cores N` runs. README.md in this folder describes every key.
studies:
  - config/studies/policy.yaml
out: results

# To sweep on a cluster, give one of these.
# scheduler: tcp://127.0.0.1:8786
# slurm: workflow/profiles/slurm-workers.yaml
