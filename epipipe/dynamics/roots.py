"""Roots and minima of one variable, for many scenarios at once.

`scipy.optimize.elementwise` does the same, but takes longer to import than these take on a large sweep.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from epipipe.dynamics.linalg.scenario_columns import keep
from epipipe.spec.study import Array

_WIDTH = 1e-12  # of a final bracket, relative
_MOST_STEPS = 150
_GOLDEN = 0.3819660112501051
_GOLDEN_STEPS = 32


def root_between(
    function: Callable[[Array, Array], Array], values: Array, one: tuple[Array, Array], other: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Where `function(values, x)` changes sign between two ends, each (x, its value), and the value there.

    This is Chandrupatla's method (1997): inverse quadratic interpolation where that is safe, and otherwise bisection.
    """
    (a, fa), (b, fb) = one, other
    root, value = a.copy(), fa.copy()
    lanes, share = np.arange(len(a)), np.full(len(a), 0.5)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            x = a + share * (b - a)
            fx = function(values, x)
            same = (fx > 0) == (fa > 0)
            c, fc = np.where(same, a, b), np.where(same, fa, fb)
            a, fa, b, fb = x, fx, np.where(same, b, a), np.where(same, fb, fa)
            nearer = abs(fb) < abs(fa)
            root[lanes], value[lanes] = np.where(nearer, b, a), np.where(nearer, fb, fa)
            least = _WIDTH * np.maximum(abs(a), abs(b)) / abs(b - a)
            share = np.minimum(np.maximum(_interpolated(a, b, c, fa, fb, fc), least), 1 - least)
            going = np.flatnonzero((least < 0.5) & (abs(fa) > 0))
            if not going.size:
                break
            if going.size < lanes.size:
                lanes, values, a, b, fa, fb, share = keep(going, lanes, values, a, b, fa, fb, share)
    return root, value


def _interpolated(a: Array, b: Array, c: Array, fa: Array, fb: Array, fc: Array) -> Array:
    """The next point, as a share of the way from a to b."""
    xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
    share = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
    return np.where((phi * phi < xi) & ((1 - phi) * (1 - phi) < 1 - xi), share, 0.5)


def lowest_point(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """By golden-section search."""
    best = low + _GOLDEN * (high - low)
    record, near, far = function(best), low, high
    for _ in range(_GOLDEN_STEPS):
        trial = best + _GOLDEN * (far - best)
        value = function(trial)
        better = value < record
        near, far = np.where(better, best, trial), np.where(better, far, near)
        best, record = np.where(better, trial, best), np.where(better, value, record)
    return best
