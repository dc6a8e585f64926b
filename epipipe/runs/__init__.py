"""From a study to its stored results. Each folder imports only from those above it.

executors/   run any function over batches: on this machine's threads, a dask cluster or SLURM
sweep/       number a study's scenarios, cut them into batches, and solve a batch
store/       write the batches to zarr, resume, verify, read and export

They share `run_error`, `atomic_files`, `lock`, `capacity` (of disk and memory) and `progress`.
"""
