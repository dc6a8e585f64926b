"""Scenario indexing, batches, dask, the zarr store and resuming.

What to solve:    `grid` numbers the scenarios, with their `draws`; `layout` cuts them into batches by a `tiling`
Solving:          `solver` joins the engine's `simulation` and the dynamics
Where:            `execution` says, and `executor` opens `local`, `cluster` or `slurm`; workers run `remote`
Writing:          `sweep` has a `writer` run each `batch`, whose `chunks` go into the `ledger`; `memory` needs no store
Reading:          `store`, `blocks`, `export` and `verify`
"""
