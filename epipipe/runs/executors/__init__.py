"""Run any function over batches. Nothing here knows of epidemics.

resources      where to run: the cores, a scheduler's address or a SLURM profile
batch_map      the interface, `Executor`
executor       `open_executor`, which starts one of the next three
threads        dask's threaded scheduler, on this machine
dask_cluster   a dask.distributed cluster, whose workers run `worker`
slurm          such a cluster, with its workers in SLURM jobs
"""
