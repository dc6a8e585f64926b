"""The loop, its events, its measures and its sampling serve a scheme that jumps, as a Markov chain does."""

import numpy as np

from epipipe.engine.loop import Program
from epipipe.engine.prepare.prepared_problem import Problem
from epipipe.engine.scheme import Attempt, Proposal
from epipipe.spec.expressions.expr import TIME
from epipipe.spec.load import load_study
from epipipe.spec.lowering import Lowering
from tests.engine.running import sir


class DailyJumps:
    """The difference equation y <- y + h f(y), with steps of a day."""

    def __init__(self, frame, lanes, settings):
        self.frame, self.lanes = frame, lanes

    def restart(self, changed, emit):
        pass

    def propose(self, to_stop, ceiling):
        frame, t, y, h = self.frame, self.lanes.t.value, self.lanes.y, to_stop.min(1)
        rates = frame.evaluate(frame.problem.derivatives, [frame.single(TIME, t), (frame.problem.symbols, y)])
        new_y, running = frame.array(), self.lanes.running.value
        for i in frame.positions():
            new_y[i] = y[i] + h * rates[i]
        return Proposal(Attempt(frame, t, h, frame.code.vector(1), y, new_y, []), running, running)

    def commit(self, accepted, attempt):
        for i in self.frame.positions():
            self.lanes.y[i] = accepted.choose(attempt.new_y[i], self.lanes.y[i])

    def plan_next(self, stepped, arrived):
        pass

    def noise(self):
        return self.frame.code.vector(0)

    def magnification(self):
        return self.frame.code.vector(0)


def by_hand(beta, end):
    """I on each day, the total infected, and the days of lockdown."""
    s, infected, locked, days = 1e6, [10.0], False, 0
    for day in range(end):
        i = infected[-1]
        locked = i > 2e4 or (locked and not i < 5e3)
        new = beta * (0.2 if locked else 1) * (0.5 if 10 <= day < 15 else 1) * s * i / (1e6 + 10)
        s, days = s - new, days + locked
        infected.append(i + new - 0.2 * i)
    return np.array(infected), 1e6 - s, days


def test_a_scheme_of_jumps_has_every_outcome_and_trajectory():
    interventions = {
        "lockdown": {"multiply": {"beta": 0.2}, "when": "I > 2e4", "release": "I < 5e3"},
        "holiday": {"multiply": {"beta": 0.5}, "from": 10, "until": 15},
    }
    outcomes = [
        "peak(I)",
        "peak_time(I)",
        "at(I, 30)",
        "total(infection)",
        "active(lockdown)",
        "first_time_above(I, 99)",
    ]
    study = load_study(
        {
            "model": sir(),
            "time": {"end": 120},
            "interventions": interventions,
            "outcomes": {f"x{i}": outcome for i, outcome in enumerate(outcomes)},
            "trajectories": {"of": ["I"], "every": 0.5},
        }
    )
    lowering, times, betas = Lowering(study, ["beta"]), study.trajectories.times, np.linspace(0.4, 0.9, 6)
    measures = [lowering.outcome(quantity.expr) for quantity in study.outcomes.values()]
    problem = Problem(lowering.system, 120, measures, [lowering.overall(study.trajectories.of["I"].expr)], times)
    paths = np.empty((len(betas), len(times)))
    result = Program(problem, DailyJumps, 1000, "double", None)(betas[None], [], [paths], np.arange(len(betas)))

    assert not result.status.any()
    for beta, path, values in zip(betas, paths, result.values.T, strict=True):
        infected, cases, days = by_hand(beta, 120)
        expected = [infected.max(), infected.argmax(), infected[30], cases, days, (infected > 99).argmax()]
        np.testing.assert_allclose(values, expected, rtol=1e-10)
        np.testing.assert_allclose(path, infected[times.astype(int)], rtol=1e-10)
