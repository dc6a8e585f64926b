"""Estimates of parameters from observed columns.

`calibration` is the entry. The `statistical_model` has the unknowns, their `priors` and `weekday_factors`, and the
likelihood of what the `predictor` gives.

`search/` finds the point fit, and `bootstrap` refits it. `diagnostics` and `identifiability` give the warnings.

`summary` turns either method's rows into `estimates`, which `forecasting` continues past the data.
"""
