"""Figures, for the report, the papers and users alike.

The six functions named here are public. Each draws on one Matplotlib Axes, and returns it. The modules are private:
one for each kind of figure, with `style` for their look, `wording` for numbers and labels, and `dimensions` for the
axes of a sweep.
"""

from epipipe.plot.single_panels import fit, flows, front, heatmap, tornado, trajectories

__all__ = ["fit", "flows", "front", "heatmap", "tornado", "trajectories"]
