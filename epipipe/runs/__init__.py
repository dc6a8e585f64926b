"""Scenario indexing, batches, dask, the zarr store and resuming."""
