"""Each stepper's order of convergence, on NumPy arrays and compiled."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from epipipe.engine.codegen.loop_frame import Frame
from epipipe.engine.ode import taylor_terms
from epipipe.engine.ode.rosenbrock import RODAS4
from epipipe.engine.ode.runge_kutta import DOPRI5, RK4, Tableau
from epipipe.engine.prepare.prepared_problem import Problem
from epipipe.engine.scheme import interpolate
from epipipe.jit.kernel import Kernel, aligned_empty
from epipipe.spec.expressions.expr import TIME
from epipipe.spec.load import load_study
from epipipe.spec.lowering import Lowering
from tests.engine.running import sir, sweep
from tests.reference import python_function

START = np.array([0.9, 0.1])


class ForcedSir:
    """S and I with a seasonal contact rate, as a stepper's Field."""

    def rhs(self, t, y):
        infection = (2 + np.sin(t)) * y[0] * y[1]
        return np.array([-infection, infection - y[1]])

    def keep(self, y):
        return y

    def time_derivative(self, t, y):
        return np.cos(t) * y[0] * y[1] * np.array([-1, 1])

    def solver(self, t, y, shift):
        jacobian = (2 + np.sin(t)) * np.outer([-1, 1], y[::-1]) - np.diag([0, 1])
        return lambda right: np.linalg.solve(shift * np.eye(2) - jacobian, right)


def truth(rhs, start, begin, end):
    return solve_ivp(rhs, (begin, end), start, method="DOP853", rtol=3e-14, atol=1e-18).y[:, -1]


def order(errors):
    return np.log2(errors[0] / errors[1])


@pytest.mark.parametrize("stepper", [DOPRI5, RODAS4, RK4])
def test_global_order(stepper):
    errors = []
    for steps in (160, 320):
        y = START
        for k in range(steps):
            y = stepper.step(ForcedSir(), 4 * k / steps, y, 4 / steps).y
        errors.append(np.abs(y - truth(ForcedSir().rhs, START, 0, 4)).max())
    assert order(errors) == pytest.approx(stepper.order, abs=0.3)


@pytest.mark.parametrize("stepper", [DOPRI5, RODAS4, RK4])
def test_order_of_the_dense_output_and_the_estimate(stepper):
    lengths = (0.02, 0.01)
    steps = [stepper.step(ForcedSir(), 1.0, START, h) for h in lengths]
    inside = [truth(ForcedSir().rhs, START, 1, 1 + 0.3 * h) for h in lengths]
    errors = [np.abs(interpolate(START, step.dense, 0.3) - y).max() for step, y in zip(steps, inside, strict=True)]
    assert order(errors) == pytest.approx(stepper.dense_terms + 1, abs=0.3)
    if stepper.error_order:
        assert order([np.abs(step.error).max() for step in steps]) == pytest.approx(stepper.error_order, abs=0.3)


def test_compiled_rk4_has_order_four():
    finals = [
        float(sweep("sir", 40, solver={"method": "rk4", "step": h}, outcomes={"x": "final(I)"}).x)
        for h in (0.4, 0.2, 0.1)
    ]
    assert order(np.abs(np.diff(finals))) == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize("largest_unrolled", [24, 0])
def test_order_of_the_taylor_series(largest_unrolled, monkeypatch):
    monkeypatch.setattr("epipipe.engine.codegen.loop_frame._LARGEST_UNROLLED", largest_unrolled)
    infection = {"from": "S", "to": "I", "rate": "(2 + sin(t + 1) + t / 9) * I / (N + I ** 2)"}
    model = sir({"infection": infection, "deaths": {"from": "I", "rate": 0.3}}, initial={"S": 0.8, "I": 0.2})
    problem = Problem(Lowering(load_study({"model": model, "time": {"end": 1}})).system, 1, [], [], np.empty(0))
    kernel = Kernel()
    code = kernel.function(pointers=2)
    frame, terms = Frame(code, problem, code.pointer_arguments[0]), code.pointer_arguments[1]
    series = taylor_terms.Taylor(frame)
    series.expand(code.vector(0), frame.evaluate(problem.initial, []))
    for k, row in enumerate(series.rows):
        for i in frame.positions():
            terms[k * frame.size + i] = row[i]
    found = aligned_empty(taylor_terms.ORDER * frame.size * code.lanes)
    kernel.compile(code)(aligned_empty(frame.workspace_vectors * code.lanes + 1), found)
    dense, start = (
        found.reshape(taylor_terms.ORDER, frame.size, -1)[..., 0],
        np.array([x.value for x in problem.initial]),
    )
    rhs = python_function(problem.derivatives, [TIME, *problem.symbols])
    errors = [
        np.abs(interpolate(start, dense, h) - truth(lambda t, y: rhs([t, *y]), start, 0, h)).max() for h in (0.3, 0.15)
    ]
    assert order(errors) == pytest.approx(taylor_terms.ORDER + 1, abs=0.7)


def test_a_tableau_checks_itself():
    with pytest.raises(ValueError, match="add up"):
        Tableau(c=(0.5,), a=((0.4,),), b=(0, 1))
