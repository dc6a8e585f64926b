"""From a central row of unknowns and draws around it, which are refits or a posterior, to what a fit reports."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from epipipe.dynamics.reproduction.reproduction_numbers import Reproduction
from epipipe.inference.fit.estimates import ENDS, Estimate, FitResult, FittedColumn, interval
from epipipe.inference.fit.predictor import Predictor
from epipipe.inference.fit.statistical_model import StatisticalModel
from epipipe.inference.likelihood import LEAST_MEAN, Noise
from epipipe.spec.expressions.expr import find
from epipipe.spec.lowering import Lowering
from epipipe.spec.study import Array, Observation, Study

CURVE_POINTS = 300
BAND_CURVES = 600
NOISE_REPEATS = 8  # simulated data sets around each curve, for a predictive band


def fit_result(
    study: Study,
    model: StatisticalModel,
    centre: Array,
    draws: Array,
    warnings: Sequence[str] = (),
    convergence: Mapping[str, tuple[float, float]] | None = None,
    starts: int = 0,
    with_sds: bool = True,
) -> FitResult:
    """`convergence` gives R-hat and the effective sample size by name. `with_sds` is whether the fit used the sds."""
    rows = np.vstack([centre, draws])  # from here on, row 0 is the estimate
    inputs = rows[:, : len(model.inputs)]
    named, r0 = model.reported(rows), Reproduction(Lowering(study, model.inputs)).r0(np.ascontiguousarray(inputs.T))
    estimates = {name: Estimate.of(named.pop(name)) for name in model.inputs}
    for observation in model.fit.observations:
        named.pop(f"dispersion of {observation.column}", None)  # the column holds it
        if not with_sds:
            named.pop(f"sd of {observation.column}", None)
    return FitResult(
        estimates,
        inputs[1:],
        Estimate.of(r0),
        list(_columns(model, rows)),
        starts,
        list(warnings),
        method=model.fit.method,
        others={name: Estimate.of(values) for name, values in named.items()},
        other_rows=dict(zip(model.names[len(model.inputs) :], rows.T[len(model.inputs) :], strict=True)),
        convergence=dict(convergence or {}),
    )


def autocorrelation(residuals: Array) -> float:
    """Between each residual and the next. Not centred, since a run on one side of the fit is the fault sought."""
    total = float(np.sum(residuals**2))
    return float(np.sum(residuals[1:] * residuals[:-1])) / total if total else 0.0


def _curve_days(observation: Observation) -> Array:
    """Weekday factors exist only on whole days, and a delay is cheapest there."""
    if observation.weekday or find([observation.quantity.expr], "delayed"):
        return observation.days
    return np.linspace(observation.days[0], observation.days[-1], CURVE_POINTS)


def _columns(model: StatisticalModel, rows: Array) -> Iterator[FittedColumn]:
    observations, spreads = model.fit.observations, model.column_spreads(rows)
    expected = model.expected(rows[:1])
    in_own_units = np.where([each.loss == "least_squares" for each in observations], 1.0, spreads[:1])
    residuals = model.noise.residuals(model.observed, expected, in_own_units)[0]
    shown = np.arange(min(len(rows), BAND_CURVES))
    if model.fit.method == "bayes":  # whose draws may come chain by chain
        shown = np.linspace(0, len(rows) - 1, len(shown)).astype(int)
    days = [_curve_days(each) for each in observations]
    cells = Predictor(model.study, days, executor=model.executor)(rows[shown, : len(model.inputs)])
    random = np.random.default_rng([model.fit.seed, 2])
    for i, curves in enumerate(model.by_column(cells, days, rows[shown])):
        observation, own = observations[i], model.columns[i]
        solved = np.isfinite(curves[:, 0]) & (shown > 0)
        count_band: Array | None
        if model.fit.method == "bayes":
            count_band = _predictive_band(observation, curves[solved], spreads[shown[solved], i], random)
        else:
            count_band = _count_band(observation.loss, curves[0], spreads[0, i])
        yield FittedColumn(
            name=observation.column,
            days=observation.days,
            observed=observation.values,
            expected=expected[0, own],
            residuals=residuals[own],
            autocorrelation=autocorrelation(residuals[own]),
            dispersion=Estimate.of(spreads[:, i]) if observation.loss == "negative_binomial" else None,
            curve_days=days[i],
            curve=curves[0],
            band=interval(curves[solved]),
            count_band=count_band,
            posterior=model.fit.method == "bayes",
        )


def _predictive_band(observation: Observation, curves: Array, spreads: Array, random: np.random.Generator) -> Array:
    noise = Noise([observation.loss], [curves.shape[1]])
    return interval(noise.simulate(curves.repeat(NOISE_REPEATS, 0), spreads.repeat(NOISE_REPEATS)[:, None], random))


def _count_band(loss: str, curve: Array, dispersion: float) -> Array | None:
    if loss == "least_squares":
        return None
    from scipy import stats

    shares, means = np.array(ENDS)[:, None], np.maximum(curve, LEAST_MEAN)
    if loss == "poisson":
        return stats.poisson.ppf(shares, means)
    return stats.nbinom.ppf(shares, dispersion, dispersion / (dispersion + means))
