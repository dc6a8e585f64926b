"""Which policy to choose. `pareto` finds those that meet the constraints and that no other beats."""
