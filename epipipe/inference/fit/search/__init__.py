"""The point fit's search.

It minimises an `objective`: a sum of squares over the `search_box`, with the priors as `penalties` and its parts
weighed by `spreads`. `multistart` does so on each of the `scales` that it needs, and `stagewise` with schedules.
"""
