import pickle

import numpy as np
import pytest

from epipipe.dynamics.reproduction.reproduction_numbers import Reproduction
from epipipe.engine.status import Status
from epipipe.inference.evaluator import Evaluator
from epipipe.runs.executors.threads import LocalExecutor
from epipipe.spec.expressions.expr import leaf
from epipipe.spec.load import load_study
from epipipe.spec.lowering import Lowering

DECAY = {
    "compartments": ["S", "I", "R"],
    "infected": ["I"],
    "parameters": {"beta": 0.5, "gamma": 0.2},
    "flows": {
        "infection": {"from": "S", "to": "I", "rate": "beta * I / N"},
        "recovery": {"from": "I", "to": "R", "rate": "gamma"},
    },
    "initial": {"I": 100},
}
GAMMAS = np.linspace(0.1, 0.5, 200)[None]


class Pickling(LocalExecutor):
    def for_each(self, function, batches, finished):
        super().for_each(pickle.loads(pickle.dumps(function)), batches, finished)


def evaluator(results=("left",), **options):
    lowering = Lowering(load_study({"model": DECAY, "time": {"end": 10}, "outcomes": {"left": "final(I)"}}), ["gamma"])
    return Evaluator(lowering, results, samples=[lowering.overall(leaf("name", "I"))], times=[1, 2], **options)


def test_outcomes_and_samples_cost_no_r0(monkeypatch):
    monkeypatch.setattr(Reproduction, "r0", None)
    found = evaluator(end=5)(GAMMAS)
    np.testing.assert_allclose(found.results["left"], 100 * np.exp(-5 * GAMMAS[0]), rtol=1e-5)
    np.testing.assert_allclose(found.samples[0], 100 * np.exp(-GAMMAS.T * [1, 2]), rtol=1e-5)


def test_r0_on_request_and_nothing_out_of_range():
    found = evaluator(["R0", "left"])(np.array([[0.25, -1]]))
    assert found.status.tolist() == [Status.SOLVED, Status.OUT_OF_RANGE]
    assert found.results["R0"] == pytest.approx([2, np.nan], nan_ok=True)


def test_the_executor_changes_no_bit_and_progress_counts_every_point():
    finished = []
    here, there = evaluator()(GAMMAS), evaluator(executor=Pickling(2))(GAMMAS, finished.append)
    assert np.array_equal(here.samples, there.samples)
    assert np.array_equal(here.results["left"], there.results["left"])
    assert sorted(finished) == [8, 64, 64, 64]


@pytest.mark.parametrize("count", [0, 1, 200])
def test_points_come_back_in_order(count):
    found = evaluator(["R0"], executor=LocalExecutor(2))(GAMMAS[:, :count])
    np.testing.assert_allclose(found.results["R0"], 0.5 / GAMMAS[0, :count], rtol=1e-12)
