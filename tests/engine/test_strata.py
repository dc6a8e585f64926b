"""Groups with several dimensions and moves, against the same equations with dense matrices."""

import numpy as np
import pytest

from epipipe.engine.codegen import loop_frame
from epipipe.engine.integrator import Integrator
from epipipe.engine.ode import compiled_field
from epipipe.engine.prepare.move_matrices import with_move_matrices
from epipipe.spec.expressions.expr import find
from epipipe.spec.expressions.numeric import evaluate
from epipipe.spec.expressions.parser import parse
from epipipe.spec.load import load_study
from epipipe.spec.lowering import Lowering
from epipipe.spec.study import SolverSettings
from tests.stratified import END, Strata, random_strata

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # advice on these odd studies

TIMES = np.linspace(0, END, 7)
NESTED = [(2, "settings", "chain"), (2, "proportional", "chain"), (2, "matrix", "matrix")]
MANY_ROUTES = [(2, "matrix", None), (7, "matrix", "matrix")]


def solved(strata, values, method="auto", outcomes=(), **keys):
    lowering = Lowering(load_study(strata.document(**keys)), ["beta", "sigma", "open"])
    system, measures = lowering.system, [lowering.outcome(parse(text)) for text in outcomes]
    solution = Integrator(system, END, measures, system.symbols, TIMES, SolverSettings(method), np.float64)(values)
    assert not solution.status.any()
    return solution


def assert_as_dense(strata, values, method="auto"):
    solution = solved(strata, values, method)
    for lane, (beta, sigma, weight) in enumerate(np.transpose(values)):
        expected = strata.run(TIMES, sigma, beta=beta, weight=weight).reshape(4, strata.size, -1)
        found = solution.samples[:, lane].reshape(strata.size, 4, -1).transpose(1, 0, 2)
        assert (abs(found - expected) <= 1e-5 * expected.max(axis=2, keepdims=True) + 1e-7).all()
    return solution


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 5))])
def test_random_strata(seed):
    assert_as_dense(random_strata(seed), [[0.3, 0.6], [0.3, 0.5], [1, 0.2]])


@pytest.mark.slow
def test_stiff_strata_with_nested_matrices_take_implicit_steps():
    solution = assert_as_dense(Strata(0, NESTED, mu=1e-3, empty=1), [[0.4], [1e4], [0.5]])
    assert solution.steps[0] < 2000  # explicit ones would number 70,000, and so would those with a wrong Jacobian


@pytest.mark.slow
def test_the_jacobian_covers_a_matrix_of_moves():
    strata = Strata(1, MANY_ROUTES)
    assert assert_as_dense(strata, [[0.4], [1e4], [1]], "rodas").steps[0] < 2000


@pytest.mark.slow
@pytest.mark.parametrize("limit", ["_WIDEST_BORDER", "_MOST_UPDATES"])
def test_a_system_too_large_to_factor_takes_explicit_steps(limit, monkeypatch):
    monkeypatch.setattr(compiled_field, limit, 3)
    solution = assert_as_dense(Strata(0, [(2, "matrix", "chain"), (2, "matrix", None)]), [[0.4], [1e3], [1]])
    assert solution.steps[0] > 1e3 * END / 17


@pytest.mark.slow
@pytest.mark.parametrize(("contacts", "method"), [("matrix", "auto"), ("separate", "dopri5")])
def test_groups_that_start_empty_and_are_not_pooled(contacts, method):
    """There, I / N jumps from 0 / 0 to the share among the first arrivals."""
    assert_as_dense(Strata(2, [(3, contacts, "chain"), (2, "matrix", None)], empty=0), [[0.4], [0.3], [1]], method)


def test_many_routes_become_a_matrix_with_the_same_derivatives():
    system = Lowering(load_study(Strata(0, MANY_ROUTES).document())).system
    factored = with_move_matrices(system)
    assert len(find(factored, "contacts")) == len(find(system.derivatives, "contacts")) + 2 * 4
    state = dict(zip(system.symbols, np.random.default_rng(0).random(len(system.states)), strict=True))
    np.testing.assert_allclose(evaluate(factored, state), evaluate(system.derivatives, state), atol=1e-15)


@pytest.mark.slow
def test_totals_and_triggers_in_loops_agree_with_written_out_code(monkeypatch):
    strata, values = Strata(3, [(4, "settings", "chain"), (4, "matrix", None)]), [[0.3, 0.5], [0.3, 0.3], [1, 1]]
    outcomes = ["peak(I)", "peak_time(infection)", "at(R, 50)", "total(infection)", "active(closure)"]
    keys = {
        "interventions": {"closure": {"multiply": {"open": 0.1}, "when": "I / N > 0.02", "release": "I / N < 0.015"}}
    }
    looped = solved(strata, values, outcomes=outcomes, **keys)
    monkeypatch.setattr(loop_frame, "_LARGEST_WRITTEN_OUT", 1000)
    written = solved(strata, values, outcomes=outcomes, **keys)
    assert (looped.measures > 1).all()
    np.testing.assert_allclose(looped.measures, written.measures, rtol=1e-7)
    np.testing.assert_allclose(looped.samples, written.samples, rtol=1e-7)
