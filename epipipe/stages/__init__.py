"""The work behind each command, and the results folder that the stages fill.

`launch` starts Snakemake, whose rules learn from `pipeline` what to run. Each rule calls one of the `jobs`, which does
a stage's `work` or the last step, `publish`. A `plan` holds a study's `keys`, one hash for each stage, and the results
`folder` knows which of them are done. `check`, `starter` and `repair` are the other commands.
"""
