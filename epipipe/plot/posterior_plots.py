"""Draws from a posterior: beside their prior, in pairs, and chain by chain."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from epipipe.plot.look import style
from epipipe.spec.study import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BINS = 30
MOST_POINTS = 1500
WIDEST_VIEW = 3  # how far the view may reach beyond the posterior to show the prior, in the posterior's widths


def wants_log(draws: Array) -> bool:
    low, high = np.quantile(draws, [0.005, 0.995])
    return bool(draws.min() > 0 and high > 20 * low)


def draw_prior_and_posterior(axes: Axes, prior: Array, posterior: Array) -> None:
    """As densities on one scale, so a prior that is far wider than its posterior lies flat along the axis."""
    is_skewed = bool(np.quantile(prior, 0.95) > 5 * np.median(prior))
    log = bool(min(prior.min(), posterior.min()) > 0) and (wants_log(posterior) or is_skewed)
    forward, back = (np.log, np.exp) if log else (np.asarray, np.asarray)
    (low, high), (prior_low, prior_high) = (np.quantile(forward(each), [0.002, 0.998]) for each in (posterior, prior))
    reach = WIDEST_VIEW * (high - low)
    view = np.clip([prior_low, prior_high], [low - reach, high], [low, high + reach])
    for draws, ends, label, colour, alpha in (
        (prior, view, "prior", style.MUTED, 0.3),
        (posterior, (low, high), "posterior", style.BLUE, 0.7),
    ):
        counts, edges = np.histogram(forward(draws), BINS, tuple(ends))
        heights = counts / len(draws) / np.diff(edges)
        axes.stairs(heights, back(edges), fill=True, linewidth=0, label=label, color=colour, alpha=alpha)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    _scale(axes, "x", log)


def draw_pair(axes: Axes, x: Array, y: Array) -> None:
    every = -(-len(x) // MOST_POINTS)
    axes.plot(x[::every], y[::every], ".", color=style.BLUE, alpha=0.25, markersize=3, mew=0, rasterized=True)
    _scale(axes, "x", wants_log(x))
    _scale(axes, "y", wants_log(y))


def draw_chains(axes: Axes, chains: Array) -> None:
    """From (chains, draws). Chains that agree make one even band."""
    every = -(-chains.size // (2 * MOST_POINTS))
    for number, chain in enumerate(chains):
        colour = style.COLOURS[number % len(style.COLOURS)]
        axes.plot(np.arange(0, len(chain), every), chain[::every], color=colour, lw=0.5, alpha=0.6, rasterized=True)
    axes.set_xlabel("draw")
    _scale(axes, "y", wants_log(chains.ravel()))


def _scale(axes: Axes, side: str, log: bool) -> None:
    if log:
        axes.set(**{f"{side}scale": "log"})
    else:
        axes.locator_params(side, nbins=3)  # type: ignore[arg-type]
