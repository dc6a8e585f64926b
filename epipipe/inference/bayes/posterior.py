"""A study's posterior: its draws, the medians and intervals that they give, and what makes them doubtful."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from epipipe.inference.bayes.convergence import Convergence
from epipipe.inference.bayes.sampler import sample
from epipipe.inference.bayes.standard_coordinates import standardise
from epipipe.inference.fit import diagnostics
from epipipe.inference.fit.estimates import FitResult
from epipipe.inference.fit.statistical_model import StatisticalModel
from epipipe.inference.fit.summary import fit_result
from epipipe.runs.executors.batch_map import Executor
from epipipe.spec.study import Array, Study

CHECKED_DRAWS = 400
MEDIANS_MARGIN = 3.0  # in the log likelihood, below nearly every draw's
PRIOR_TAIL = 0.001


def fit_posterior(study: Study, starts: Array, executor: Executor | None = None) -> FitResult:
    """`starts` are rows of unknowns at or near each mode."""
    model = StatisticalModel(study)
    chains, convergence = draw_posterior(model, starts, executor)
    draws = chains.reshape(-1, len(model.names))
    reported, centre = model.reported(draws), np.median(draws, axis=0)
    judged = dict(zip(reported, zip(convergence.r_hat.tolist(), convergence.ess.tolist(), strict=True), strict=True))
    result = fit_result(study, model, centre, draws, convergence=judged)

    warnings = [*convergence.warnings(list(reported)), *_prior_warnings(model, draws)]
    if _fit_together(model, centre, draws):
        for observation, column in zip(model.fit.observations, result.columns, strict=True):
            warnings += diagnostics.column_warnings(study, observation, column.expected, column.residuals)
    else:
        warnings.append(
            "The medians do not fit the data when taken together, since the posterior has several modes or lies along "
            "a curved ridge. Whatever uses the estimates alone is misleading: use `uncertainty: {from: fit}`, or give "
            "narrower priors."
        )
    # A weekday factor's median is not the factor at the median contrasts.
    others = {name: each._replace(value=float(np.median(reported[name]))) for name, each in result.others.items()}
    return dataclasses.replace(result, warnings=warnings, others=others, converged=convergence.is_reached())


def draw_posterior(
    model: StatisticalModel, starts: Array, executor: Executor | None = None
) -> tuple[Array, Convergence]:
    """Rows of unknowns, (chains, draws, unknowns), and the convergence of each that the model reports."""
    # The matrices are small, and a BLAS that splits a sum among threads would make the bits depend on their number.
    with threadpool_limits(1, "blas"):
        density, guess = standardise(model, starts)

        def reported(points: Array) -> Array:
            return np.column_stack(list(model.reported(density.rows(points)).values()))

        found = sample(density, guess, model.fit.seed, executor, reported)
        return np.array([density.rows(chain) for chain in found.points]), found.convergence


def _fit_together(model: StatisticalModel, centre: Array, draws: Array) -> bool:
    rows = np.vstack([centre, draws[:: max(1, len(draws) // CHECKED_DRAWS)]])
    values = model.log_likelihood(rows, model.expected(rows))
    return bool(values[0] > np.quantile(values[1:], 0.01) - MEDIANS_MARGIN)


def _prior_warnings(model: StatisticalModel, draws: Array) -> Iterator[str]:
    """One for each parameter whose prior holds it back from where the data would have it."""
    study, found = model.study, {}
    for position, name in enumerate(model.inputs):
        target, values = study.period_names.get(name) or study.target(name), draws[:, position]
        if target not in model.fit.priors:
            if (bound := _pressed_bound(model, position, values, model.fit.parameters[target].log)) is not None:
                found[target] = (
                    f"The posterior of {name} piles up at its bound, {bound:g}, which so decides the estimate. Widen "
                    "the bounds, unless this one is known to hold."
                )
        elif position in model.priors:
            low, high = model.priors[position].ppf(np.array([PRIOR_TAIL, 1 - PRIOR_TAIL]))
            if not low <= np.median(values) <= high:
                found[target] = (
                    f"The data put {name} at about {np.median(values):.3g}, far outside its prior ({low:.3g} to "
                    f"{high:.3g} holds {1 - 2 * PRIOR_TAIL:.1%} of it). Check the prior, its unit and the model."
                )
    return iter(found.values())


def _pressed_bound(model: StatisticalModel, position: int, values: Array, log: bool) -> float | None:
    """A density that still rises at a bound has its median within one sd of it. A bound of 0 is nature's own."""
    for bound in (model.low[position], model.high[position]):
        if bound != 0:
            distances = np.abs(np.log(values / bound) if log else values - bound)
            low, median, high = np.quantile(distances, [0.025, 0.5, 0.975])
            if median < distances.std() and low < median / 10 and high < 8 * median:
                return float(bound)
    return None
