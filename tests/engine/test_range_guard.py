"""A parameter that interventions take out of its range during a run ends that scenario, and no other."""

import dataclasses

import numpy as np
import pytest

from epipipe.engine.integrator import Integrator
from epipipe.engine.prepare.prepared_problem import Problem
from epipipe.engine.status import Status
from epipipe.inference.fit.calibration import fit
from epipipe.spec.load import load_study
from epipipe.spec.lowering import Lowering
from tests.engine.running import sir, sweep

OUT = Status.OUT_OF_RANGE
CASES = {"cases": "total(infection)"}


def statuses(factor, values, end=150, model="seir", **keys):
    interventions = {"change": {"multiply": {"beta": factor}, **keys.pop("timing", {})}}
    return sweep(
        model, end, sweep={"k": values}, interventions=interventions, outcomes=CASES, **keys
    ).status.values.tolist()


@pytest.mark.parametrize("solver", [{}, {"method": "rodas"}, {"method": "rk4", "step": 0.5}], ids=str)
def test_a_factor_that_falls_below_zero(solver):
    assert statuses("1 - t / k", [100, 149.9, 150, 200], solver=solver) == [OUT, OUT, 0, 0]


@pytest.mark.parametrize(
    ("factor", "sound", "unsound"),
    [
        ("1 + k * sin(t / 7)", 1, 1.0001),
        ("1 - k * exp(-((t - 60.3) / 0.01) ** 2)", 1, 1.001),
        ("(t - 40) * (t - 40.5) / 1e3 + k", 0.0625e-3, 0.05e-3),
        ("1 - k if t > 70 and t < 70.001 else 1", 1, 1.01),
    ],
)
def test_a_factor_that_is_negative_only_for_a_moment(factor, sound, unsound):
    assert statuses(factor, [sound, unsound]) == [0, OUT]


def test_a_share_that_passes_one_only_at_the_top_of_a_wave():
    model = sir({"tally": {"to": "X", "total": "seen * I"}}, {"seen": {"value": 0, "range": [0, 1]}}, more=["X"])
    peak = 1e6 + 10 - 0.4 * (1e6 + 10) * (1 + np.log(1e6 / (0.4 * (1e6 + 10))))  # of I, in closed form
    keys = {"sweep": {"k": [peak * 1.0001, peak * 0.9999]}, "interventions": {"look": {"set": {"seen": "I / k"}}}}
    assert sweep(model | {"dead": ["X"]}, 200, **keys).status.values.tolist() == [0, OUT]


def test_only_the_time_in_force_counts():
    assert statuses("1 - t / 100", [100, 101], timing={"until": "k"}) == [0, OUT]
    assert statuses("-t / 100", [2, 0.001], timing={"when": "I / N > k"}) == [0, OUT]


def test_two_settings_that_are_in_range_alone_but_not_together():
    model = sir({"recovery": {"from": "I", "to": "R", "rate": "share"}}, {"share": {"value": 0.5, "range": [0, 1]}})
    both = {"a": {"multiply": {"share": 1.5}, "until": 20}, "b": {"multiply": {"share": 1.5}, "from": "k"}}
    assert sweep(model, 50, sweep={"k": [20, 19.99]}, interventions=both).status.values.tolist() == [0, OUT]


def test_a_series(tmp_path):
    (tmp_path / "mobility.csv").write_text("day,mobility\n0,0\n30,-0.6\n31,0\n200,-9\n")
    series = {"mobility": {"file": str(tmp_path / "mobility.csv"), "column": "mobility"}}
    assert statuses("1 + k * mobility", [1, 2], series=series) == [0, OUT]


def test_one_group_of_many():
    labels = [f"g{i}" for i in range(14)]
    keys = {
        "groups": {"labels": labels, "contacts": {"values": (np.eye(14) / 2 + 1 / 28).tolist(), "rows": "participant"}},
        "sweep": {"k": [1, 1.001]},
        "interventions": {"season": {"multiply": {"beta[g9]": "1 + k * sin(t / 7)"}}},
    }
    assert sweep("seir", 100, **keys).status.values.tolist() == [0, OUT]


def lowered(factor):
    interventions = {"change": {"multiply": {"beta": factor}}}
    outcomes = CASES | {"k_again": "k"}
    study = load_study(
        {
            "model": "seir",
            "time": {"end": 300},
            "sweep": {"k": [1]},
            "interventions": interventions,
            "outcomes": outcomes,
        }
    )
    lowering = Lowering(study, ["k"])
    return lowering.system, [lowering.outcome(study.outcomes["cases"].expr)]


@pytest.mark.parametrize("factor", ["1 + k * sin(t / 9)", "1 - k * I / 3e5", "(1 - k * I / 1e4) if I < 1e4 / k else 0"])
def test_the_guard_changes_no_bit(factor):
    system, measures = lowered(factor)
    values = [np.linspace(0.1, 1, 9)]
    guarded = Integrator(system, 300, measures)(values)
    bare = Integrator(dataclasses.replace(system, changing_bounds=()), 300, measures)(values)
    assert not guarded.status.any()
    np.testing.assert_array_equal(guarded.measures, bare.measures)


@pytest.mark.parametrize(
    "factor",
    ["max(0, 1 - k * t)", "1 - t / 300", "1 - 0.9 * I / N", "1 / (1 + (I / 50) ** 2)", "exp(-k * I)", "1 + cos(k * t)"],
)
def test_a_range_that_provably_holds_is_not_checked(factor):
    ranges = Problem(lowered(factor)[0], 300, [], [], np.empty(0)).ranges
    assert not ranges.moving and not ranges.held


def test_a_fit_keeps_to_values_that_stay_in_range(tmp_path):
    """The data come from a factor that is held at 0, which one that goes on falling would fit with a steeper slope."""
    keys = {"model": "sir", "time": {"end": 60}, "parameters": {"beta": 0.6}}
    held = {"fear": {"multiply": {"beta": "max(0, 1 - t / 40)"}}}
    course = sweep("sir", 60, parameters=keys["parameters"], interventions=held, trajectories={"of": ["I"]})["I"]
    (tmp_path / "data.csv").write_text("day,ill\n" + "".join(f"{day},{ill}\n" for day, ill in enumerate(course.values)))
    fitting = {"data": str(tmp_path / "data.csv"), "observe": {"ill": "I"}, "parameters": {"k": {"from": 20, "to": 90}}}
    falling = {"fear": {"multiply": {"beta": "1 - t / k"}}}
    fitted = fit(load_study(keys | {"interventions": falling, "fit": fitting}))
    assert fitted.values["k"] == pytest.approx(60, rel=1e-5)  # the factor reaches 0 on the last day
    assert any("out_of_range" in warning for warning in fitted.warnings)
