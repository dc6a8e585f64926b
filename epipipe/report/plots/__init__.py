"""The charts of a sweep: heatmaps, lines, bars and trajectories."""
