"""Estimates of parameters from observed columns.

`calibration` is the entry. It poses the `objective`, a sum of squares over the `search_box` of what the `predictor`
misses. `multistart` minimises it, on each of the `scales` that it needs, and `bootstrap` refits it. The result is in
`estimates`, with the warnings of `diagnostics` and `identifiability`.
"""
