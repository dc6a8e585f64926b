"""Disease-free state, R0, equilibria, stability, thresholds and continuation."""
