"""The prior as further residuals, so that the least sum of squares is the posterior's mode.

The mode is that of the density of the parameters themselves, and of the logarithms of a walk's values. Bounds,
`uniform` and `loguniform` only limit the search.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from epipipe.inference.fit.priors import parameter_prior
from epipipe.inference.fit.statistical_model import StatisticalModel
from epipipe.runs.sweep.draws import CutDistribution
from epipipe.spec.study import Array, Span
from epipipe.spec.target import Target

TAIL = 1e-12  # of a prior's weight, which the search leaves out at each end
CONTRASTS = Span(-12.0, 12.0)
BELOW, ABOVE = 1e-5, 1e2  # how far from a plausible value a walk is sought, where its bounds are 0 or infinite


class Penalty:
    """One prior as a residual, whose square is -2 log density but for a constant."""

    def __init__(self, prior: CutDistribution) -> None:
        self._prior = prior
        self.low, self.high = prior.ppf(np.array([TAIL, 1 - TAIL])).tolist()

    @cached_property
    def _peak(self) -> tuple[float, float]:
        """The mode, and the log density there, on ever finer grids."""
        low, high = TAIL, 1 - TAIL
        for _ in range(8):
            shares = np.linspace(low, high, 65)
            values = self._prior.ppf(shares)
            best = int(self._prior.logpdf(values).argmax())
            low, high = shares[max(best - 1, 0)], shares[min(best + 1, 64)]
        return float(values[best]), float(self._prior.logpdf(values[best]))

    def __call__(self, values: Array) -> Array:
        mode, top = self._peak
        return np.copysign(np.sqrt(2 * np.maximum(top - self._prior.logpdf(values), 0)), values - mode)


class Penalties:
    """All of a model's: each prior, then the weekday contrasts, then each walk's steps. Each residual is a *term*."""

    def __init__(self, model: StatisticalModel) -> None:
        study, self._walks = model.study, model.walks
        self._contrasts = slice(len(model.inputs), model.curve_size)
        spans = [*study.fitted.values(), *[CONTRASTS] * (model.curve_size - len(model.inputs))]
        self._priors: dict[int, Penalty] = {}
        later = {i for walk in model.walks for i in range(walk.positions.start + 1, walk.positions.stop)}
        for target, prior in model.fit.priors.items():
            if prior.kind in ("uniform", "loguniform"):
                continue
            penalty = Penalty(parameter_prior(study, target))
            for i, name in enumerate(model.inputs):
                if study.period_names.get(name, name) == target and i not in later:
                    self._priors[i], spans[i] = penalty, Span(penalty.low, penalty.high, spans[i].log)
        for walk in model.walks:
            middle = model.fit.parameters[walk.target].middle
            high = walk.high if np.isfinite(walk.high) else ABOVE * middle
            for i in range(walk.positions.start, walk.positions.stop):
                low, top = (spans[i].low, spans[i].high) if i in self._priors else (walk.low, high)
                spans[i] = Span(low if low > 0 else BELOW * middle, top, log=True)
        self.spans = {Target(name): span for name, span in zip(model.names, spans, strict=False)}

        self.guided = np.zeros(model.curve_size, dtype=bool)  # the unknowns that a prior holds, if the data do not
        self.guided[[*self._priors, *range(len(model.inputs), model.curve_size)]] = True
        self.size = int(self.guided.sum())
        self.steps: list[slice] = []  # the terms of each walk
        for walk in model.walks:
            self.guided[walk.positions] = True
            self.steps.append(slice(self.size, self.size + walk.positions.stop - walk.positions.start - 1))
            self.size = self.steps[-1].stop

    def __call__(self, values: Array, drifts: Array) -> Array:
        """From the shape (..., unknowns) to (..., terms), given the drift of each walk."""
        priors = [penalty(values[..., i : i + 1]) for i, penalty in self._priors.items()]
        steps = [walk.steps(values) / drift for walk, drift in zip(self._walks, drifts, strict=True)]
        return np.concatenate([*priors, values[..., self._contrasts], *steps], axis=-1)
