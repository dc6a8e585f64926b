"""Disease-free state, R0, equilibria, stability, thresholds and continuation.

For every scenario of a sweep:
    reproduction    R0, R_start and Rt: `next_generation` gives the matrix, `spectrum` and `perron` its eigenvalue
    disease_free    of the `demography`: in closed form, else by `proportions`, else by `settling`
    analysis        what the key `analysis` stores: `thresholds`, and `endemic` equilibria
    endemic         by `descent` on the `drivers` (with `levels`), else by `newton` (with `branch`);
                    `equations` and `decay` judge their stability

Once for a study, at the values that `base` gives:
    caveats         why R0 could mislead
    formula         the equations and R0 for reading, from `symbolic/`
    behaviour       bifurcations and global behaviour, from `long_run/`

The rest are tools: `roles`, `graphs`, `network` and `matrix` work on expressions, and `lanes`, `elimination` and
`roots` on arrays with one column a scenario.
"""
