import csv
import functools
import json

import numpy as np
import pytest
from ruamel.yaml import YAML
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from epipipe.dynamics.bifurcation.behaviour import Behaviour, study_behaviour
from epipipe.dynamics.bifurcation.global_evidence import starting_states
from epipipe.dynamics.bifurcation.steady_states import Steady
from epipipe.spec.load import load_study
from tests.dynamics.small_models import model
from tests.support import CASES

LEAKY_VACCINE = YAML(typ="safe").load(CASES / "backward.yaml")["model"]
FOLD = 1.154679434  # of beta in that model

# Immunity that wanes in stages lets waves recur (Hethcote, Stech and van den Driessche 1981).
STAGED_WANING = {
    "compartments": ["S", "I", "R1", "R2", "R3"],
    "infected": ["I"],
    "parameters": {"beta": 1.1, "waning": 0.002},
    "flows": {
        "infection": {"from": "S", "to": "I", "rate": "beta * I"},
        "recovery": {"from": "I", "to": "R1", "rate": 1},
        "first": {"from": "R1", "to": "R2", "rate": "waning"},
        "second": {"from": "R2", "to": "R3", "rate": "waning"},
        "third": {"from": "R3", "to": "S", "rate": "waning"},
    },
    "initial": {"S": 0.999, "I": 0.001},
}


def sis(**flows):
    return {
        "compartments": ["S", "I"],
        "infected": ["I"],
        "parameters": {"beta": 0.5},
        "flows": {
            "infection": {"from": "S", "to": "I", "rate": "beta * I / N"},
            "recovery": {"from": "I", "to": "S", "rate": 0.1},
            **flows,
        },
        "initial": {"S": 999, "I": 1},
    }


def study_of(model, analysis, **rest):
    return load_study({"model": model, "time": {"end": 1}, "analysis": analysis, **rest})


def diagram(model, parameter, low, high, scale="linear", **rest):
    span = {"from": low, "to": high, "scale": scale}
    return study_behaviour(study_of(model, {"bifurcation": {parameter: span}}, **rest)).diagrams[0]


def evidence(model, **rest):
    return study_behaviour(study_of(model, {"equilibria": True}, **rest)).evidence


def assert_points(found, expected, rel=1e-7):
    assert [point.kind for point in found.points] == [kind for kind, _ in expected]
    assert [point.value for point in found.points] == pytest.approx([value for _, value in expected], rel=rel)
    assert not found.lost


def fates(found):
    return {ending.fate: ending.starts for ending in found.endings}


@pytest.mark.parametrize("case", ["backward", "darti-equilibria", "rohith-equilibria"])
def test_reference_points(case):
    study = load_study(CASES / f"{case}.yaml")
    ((parameter, span),) = study.analysis.bifurcation.items()
    found = diagram(
        study.document["model"], parameter, span.low, span.high, parameters=study.document.get("parameters")
    )
    with (CASES / f"{case}.bifurcation_points.csv").open() as file:
        for point, row in zip(found.points, csv.DictReader(file), strict=True):
            assert (parameter, point.kind) == (row["parameter"], row["kind"])
            assert point.value == pytest.approx(float(row["value"]), abs=float(row["allowed_error"]))


def test_branches_and_stability_follow_the_closed_form():
    free, endemic = diagram(sis(), "beta", 0.01, 2, scale="log").branches
    beta = np.array(endemic.values)
    np.testing.assert_allclose(endemic.infected, 1000 * (1 - 0.1 / beta), atol=1e-9)
    np.testing.assert_allclose(endemic.r0, beta / 0.1)
    assert (beta.min(), beta.max()) == pytest.approx((0.1, 2))
    assert all(endemic.stable)
    assert free.stable == [value < 0.1 - 1e-12 for value in free.values]


def leading_eigenvalue(beta, w=0.002):
    """Of STAGED_WANING at its endemic state, with S = 1 - I - R1 - R2 - R3 and the Jacobian derived by hand."""
    force = (beta - 1) / (1 + 3 / w)
    return max(np.linalg.eigvals([[-force] * 4, [1, -w, 0, 0], [0, w, -w, 0], [0, 0, w, -w]]), key=lambda z: z.real)


def test_hopf_points_are_where_a_complex_pair_crosses():
    crossings = [brentq(lambda beta: leading_eigenvalue(beta).real, *ends) for ends in ((1.001, 1.1), (1.1, 3))]
    found = diagram(STAGED_WANING, "beta", 0.5, 3)
    assert_points(found, [("forward", 1), *(("hopf", beta) for beta in crossings)])
    for point, beta in zip(found.points[1:], crossings, strict=True):
        assert point.period == pytest.approx(2 * np.pi / abs(leading_eigenvalue(beta).imag))
    endemic = found.branches[1]
    for beta, stable in zip(endemic.values, endemic.stable, strict=True):
        assert stable != (crossings[0] < beta < crossings[1]) or np.isclose(beta, crossings).any()


@pytest.mark.slow
def test_limited_treatment_has_a_fold_at_its_corner():
    found = diagram(sis(treatment={"from": "I", "to": "S", "total": "min(0.5 * I, 20)"}), "beta", 0.05, 1)
    smooth_fold = 0.14 + np.sqrt(0.14**2 - 0.01)  # where beta I (1 - I / 1000) = 0.1 I + 20 has a double root
    assert_points(found, [("fold", smooth_fold), ("forward", 0.6), ("fold", 0.6 / 0.96)], rel=1e-6)


@pytest.mark.slow
def test_an_unstable_branch_is_found_when_both_its_ends_are_outside_the_range():
    found = diagram(LEAKY_VACCINE, "beta", 2, 3)
    assert sorted(set(branch.stable) == {True} for branch in found.branches if branch.endemic) == [False, True]
    assert not found.points


@pytest.mark.slow
def test_a_closed_loop_is_followed_once_round():
    found = diagram(LEAKY_VACCINE, "x", 0, 2, parameters={"x": 1, "beta": "2 - (x - 1)**2"})
    assert_points(found, [("fold", 1 - np.sqrt(2 - FOLD)), ("fold", 1 + np.sqrt(2 - FOLD))])


@pytest.mark.slow
def test_identical_groups_have_the_same_points_as_one():
    flows = {
        name: {**flow, "rate": flow["rate"].replace("I / N", "mix(I / N)")}
        for name, flow in LEAKY_VACCINE["flows"].items()
    }
    groups = {"labels": ["a", "b"], "contacts": {"values": [[0.5, 0.5], [0.5, 0.5]], "rows": "participant"}}
    found = diagram({**LEAKY_VACCINE, "flows": flows}, "beta", 0.3, 6, groups=groups)
    assert_points(found, [("fold", FOLD), ("backward", 3.642857143)])


def test_no_bifurcation_is_claimed_where_nothing_renews_the_susceptible():
    found = diagram("sir", "beta", 0.01, 1, parameters={"gamma": 0.25})
    assert (found.points, found.barren) == ([], pytest.approx([0.25]))


def test_imported_cases_leave_no_disease_free_branch():
    found = diagram(sis(travel={"from": "S", "to": "I", "rate": 1e-3}), "beta", 0.01, 1)
    assert ([branch.endemic for branch in found.branches], found.points) == ([True], [])


@functools.cache
def bistable():
    return study_behaviour(study_of(LEAKY_VACCINE, {"equilibria": True, "bifurcation": {"beta": {"from": 1, "to": 4}}}))


@pytest.mark.slow
def test_bistability_shows_up():
    found = bistable().evidence
    assert found.r0 < 1
    assert [each.stable for each in found.equilibria] == [True, True, False]
    assert found.equilibria[1].infected == pytest.approx(6900.561745)
    assert fates(found).keys() == {"equilibrium", "dies out"}
    assert min(fates(found).values()) > 100
    assert {path.ending for path in found.paths} == {0, 1}


def test_behaviour_is_saved_as_plain_json(tmp_path):
    bistable().save(tmp_path)
    assert Behaviour.load(tmp_path) == bistable()
    assert json.loads((tmp_path / "behaviour.json").read_text())["evidence"]["starts"] == 1000


@pytest.mark.slow
@pytest.mark.parametrize(("sigma", "fate"), [(0.5, "equilibrium"), (2, "dies out")])
def test_the_theorems_of_darti_et_al(sigma, fate):
    found = evidence("seiqrd", parameters={"sigma": sigma})
    assert fates(found) == {fate: 1000}
    assert found.negative == 0
    assert found.largest_population == pytest.approx(35200, rel=1e-4)
    infection = np.roots([1, 0.0521 + sigma + 0.061, 0.0521 * (sigma + 0.061) - 1.7 * 0.052])
    expected = sorted([-1e-4, -1e-4, -0.061, *infection], reverse=True)
    assert [real for real, _ in found.equilibria[0].eigenvalues] == pytest.approx(expected)


@pytest.mark.slow
def test_a_cycle_shows_up_with_the_swing_that_scipy_finds():
    def change(_, y):
        s, i, *r = y[0], np.exp(y[1]), *y[2:]
        return [0.002 * r[2] - 1.1 * s * i, 1.1 * s - 1, i - 0.002 * r[0], *(-0.002 * np.diff(r))]

    days = np.linspace(2.9e5, 3e5, 20_000)
    run = solve_ivp(change, (0, 3e5), [0.999, np.log(0.001), 0, 0, 0], "LSODA", days, rtol=1e-10, atol=1e-13)
    (cycle,) = evidence(STAGED_WANING).endings
    assert (cycle.low, cycle.high) == pytest.approx(np.exp([run.y[1].min(), run.y[1].max()]), rel=0.02)


@pytest.mark.slow
def test_infection_returns_from_troughs_deeper_than_a_float():
    assert fates(evidence("seiq1q2hr")) == {"equilibrium": 1000}


@pytest.mark.slow
def test_two_strains_that_exclude_each_other_are_both_found():
    flows = {f"to_{x}": {"from": "S", "to": x, "rate": f"{b} * {x}"} for x, b in (("A", 0.5), ("B", 0.4))}
    flows |= {f"from_{x}": {"from": x, "to": "S", "rate": f"0.1 + {other}"} for x, other in ("AB", "BA")}
    model = {"compartments": ["S", "A", "B"], "infected": ["A", "B"], "flows": flows, "initial": {"S": 1}}
    found = evidence(model)
    assert [each.infected for each in found.equilibria if each.stable] == pytest.approx([0.8, 0.75])
    assert [ending.fate for ending in found.endings] == ["equilibrium", "equilibrium"]


def test_flows_that_drive_a_compartment_negative_are_counted():
    found = evidence(sis(treatment={"from": "I", "to": "S", "total": 5}))
    assert 0 < found.negative == fates(found)["failed"] < 1000


@pytest.mark.slow
def test_growth_without_bound_is_reported():
    assert "unbounded" in fates(evidence(sis(birth={"to": "S", "total": "0.01 * N"})))


def test_starts_fill_the_feasible_region():
    closed = starting_states(Steady(study_of(LEAKY_VACCINE, {}), []))
    np.testing.assert_allclose(closed.sum(axis=0), 1e4)
    assert closed.min() >= 0
    assert (closed.max(axis=1) > 9500).all()
    assert (closed[1] < 1).sum() > 50
    living = starting_states(Steady(study_of("seiqrd", {}), []))[:5].sum(axis=0)
    assert living.min() < 3000
    assert 35000 < living.max() <= 35200


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flows", "start"),
    [
        (["S>I: 1 - exp(-beta * I / N)", "I>S: gamma"], {"S": 8e9 - 1, "I": 1}),
        pytest.param(["S>I: 1 - 1 / exp(beta * I / N)", "I>S: gamma"], {"S": 8e9 - 1, "I": 1}, marks=pytest.mark.slow),
        (["!>I= (1 - exp(-beta * I / 8e9)) * (8e9 - I)", "I>: gamma"], {"I": 1}),
    ],
    ids=["a force that cancels", "another spelling", "implied susceptibles"],
)
def test_one_case_among_billions_leads_to_the_endemic_state(flows, start):
    analysis = {"equilibria": True, "bifurcation": {"beta": {"from": 0.1, "to": 1}}}
    behaviour = study_behaviour(study_of(model("I", flows, start), analysis))
    (diagram,), evidence = behaviour.diagrams, behaviour.evidence
    assert [(point.kind, point.value) for point in diagram.points] == [("forward", pytest.approx(0.2))]
    assert not diagram.lost and not diagram.barren
    share = brentq(lambda x: -np.expm1(-0.6 * x) * (1 - x) - 0.2 * x, 0.1, 1)
    assert [each.infected for each in evidence.equilibria] == [0, pytest.approx(8e9 * share)]
    assert [(ending.fate, ending.starts) for ending in evidence.endings] == [("equilibrium", 1000)]
