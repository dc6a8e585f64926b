"""Estimates of parameters from observed columns.

`calibration` is the entry. The `statistical_model` has the unknowns, their `priors` and `weekday_factors`, and the
likelihood of what the `predictor` gives.

The point fit makes an `objective` of it: a sum of squares over the `search_box`, with the priors as `penalties`.
`multistart` minimises it, on each of the `scales` that it needs, or `stagewise` where there are schedules. `spreads`
weighs its parts, and `bootstrap` refits it. `diagnostics` and `identifiability` give the warnings.

`summary` turns either method's rows into `estimates`, which `forecasting` continues past the data.
"""
