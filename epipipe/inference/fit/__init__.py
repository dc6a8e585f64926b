"""Estimates of parameters from observed columns.

`run` poses a `problem`, has `search` solve it and `bootstrap` refit it, and returns a `result`, with the warnings of
`diagnostics` and `identifiability`.
"""
