"""Estimates, against known parameters and against SciPy's optima of the textbook likelihoods."""

import contextlib
import csv

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.integrate import solve_ivp

from epipipe.inference.fit import bootstrap
from epipipe.inference.fit.calibration import fit, point_estimate
from epipipe.runs.executors.threads import LocalExecutor
from epipipe.spec.errors import StudyError
from epipipe.spec.load import load_study
from tests.inference.fit.synthetic import BOUNDS, DAYS, TRUTH, curves, noisy, study
from tests.support import shared_file

WEIGHTS = np.array([[1], [9]])


def textbook_loss(loss, data, beta, gamma, *dispersions):
    means = curves(beta, gamma)
    if loss == "least_squares":
        return np.sum(WEIGHTS * (data - means) ** 2) / 1e4
    if loss == "poisson":
        return -np.sum(WEIGHTS * stats.poisson.logpmf(data, means))
    k = np.array(dispersions)[:, None]
    return -np.sum(WEIGHTS * stats.nbinom.logpmf(data, k, k / (k + means)))


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["least_squares", "poisson", "negative_binomial"])
def test_each_loss_recovers_the_truth_at_the_optimum_that_scipy_finds(tmp_path, loss):
    data = noisy(curves(), loss, seed=1)
    result = fit(study(tmp_path, data, loss=loss, weights={"new": 9}))
    assert result.values == pytest.approx(TRUTH, rel=0.05)
    assert result.r0.value == pytest.approx(result.values["beta"] / result.values["gamma"], rel=1e-7)
    assert result.warnings == []

    ours = np.array([*result.values.values(), *(each.dispersion.value for each in result.columns if each.dispersion)])
    theirs = optimize.minimize(
        lambda x: textbook_loss(loss, data, *ours * np.exp(x)), ours * 0 + 0.003, jac="3-point", options={"maxiter": 15}
    )
    assert np.abs(theirs.x).max() < 2e-4


def test_an_initial_value_and_an_interventions_day_and_strength(tmp_path):
    truth = {"seeded": 7, "day": 23.4, "strength": 0.45, "beta": 0.5}
    bounds = {
        "seeded": {"from": 1, "to": 1e4, "scale": "log"},
        "day": {"from": 0, "to": 60},
        "strength": {"from": 0, "to": 1},
        "beta": BOUNDS["beta"],
    }
    sections = {
        "parameters": {"gamma": 0.2},
        "interventions": {"measures": {"multiply": {"beta": "1 - strength"}, "from": "day"}},
    }
    found = point_estimate(study(tmp_path, curves(**truth), sections, parameters=bounds))
    assert found == pytest.approx(truth, rel=1e-4)


def test_arithmetic_on_a_daily_count_with_a_name_that_only_the_observation_uses(tmp_path):
    data = curves() * [[1], [0.3]] + [[0], [5]]
    observe = {"ill": "I", "new": "reported * daily(infection) + 5"}
    found = point_estimate(
        study(tmp_path, data, observe=observe, parameters=BOUNDS | {"reported": {"from": 0, "to": 1}})
    )
    assert found == pytest.approx(TRUTH | {"reported": 0.3}, rel=1e-5)


def test_by_group(tmp_path):
    contacts, gamma = np.array([[2, 1], [0.5, 1]]), np.array([0.3, 0.1])

    def change(t, y):
        infection = 0.15 * y[:2] * (contacts @ y[2:]) / 1e5
        return [*-infection, *(infection - gamma * y[2:])]

    ill = solve_ivp(change, (0, 60), [99980, 99980, 20, 20], t_eval=DAYS[1:], rtol=1e-10, atol=1e-10).y[2:]
    groups = {"labels": ["young", "old"], "contacts": {"rows": "participant", "values": contacts.tolist()}}
    bounds = {"beta": BOUNDS["beta"], "gamma[young]": BOUNDS["gamma"], "gamma[old]": BOUNDS["gamma"]}
    observe = {"all": "I", "old": "I[old]"}
    found = point_estimate(study(tmp_path, [ill.sum(axis=0), ill[1]], {"groups": groups}, observe, parameters=bounds))
    assert found == pytest.approx({"beta": 0.15, "gamma[young]": 0.3, "gamma[old]": 0.1}, rel=1e-5)


def test_a_model_that_cannot_be_solved_within_the_bounds_is_refused(tmp_path):
    with pytest.raises(StudyError, match=r"could not be solved anywhere within these bounds \(out_of_range\)"):
        fit(study(tmp_path, curves(), parameters={"seeded": {"from": 2e5, "to": 3e5}}))


@pytest.mark.parametrize("case", ["boarding-school", "central-java"])
def test_reference_case(case):
    found = point_estimate(load_study(shared_file(f"cases/6-{case}.yaml")))
    rows = list(csv.DictReader(shared_file(f"cases/6-{case}.fit.csv").read_text().splitlines()))
    assert found == {
        row["parameter"]: pytest.approx(float(row["estimate"]), abs=float(row["allowed_error"]), rel=0) for row in rows
    }


def test_an_executor_changes_no_bit_and_the_bar_counts_every_refit(tmp_path, monkeypatch):
    finished = []

    @contextlib.contextmanager
    def counting(total, **words):
        yield finished.append

    counts = study(tmp_path, noisy(curves(), "negative_binomial", seed=1), loss="negative_binomial", bootstrap=20)
    alone = fit(counts)
    monkeypatch.setattr(bootstrap, "progress", counting)
    assert fit(counts, LocalExecutor(2)).table().equals(alone.table())
    assert sum(finished) == 20
