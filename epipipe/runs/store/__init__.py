"""The zarr store of a sweep.

The format:   `zarr_metadata` and `chunks` are the files, and the `ledger` has their checksums
Writing:      `store_writer` runs and resumes a sweep, `sweep_summary` says how it went, and `verify` checks and mends
Reading:      `store_reader` opens it, as a `checked_store`; `blocks` reads it in parts; `export` writes other formats
"""
