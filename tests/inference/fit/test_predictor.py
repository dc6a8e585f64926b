"""Observed integrals, against the closed form of exponential decay."""

import numpy as np
import pandas as pd

from epipipe.inference.fit.predictor import Predictor
from epipipe.spec.load import load_study

DECAY = {
    "compartments": ["I", "R"],
    "infected": ["I"],
    "parameters": {"gamma": 0.1},
    "flows": {"recovery": {"from": "I", "to": "R", "rate": "gamma"}},
    "initial": {"I": 1000},
}
OBSERVE = {
    "weekly": "0.5 * since_last(recovery) + 1",
    "sparse": "since_last(recovery[b]) / total(recovery)",
    "mixed": "total(I) + daily(recovery) + I",
}


def recovered(day):
    return 1000 * (1 - np.exp(-0.2 * np.asarray(day)))


def test_each_column_has_its_own_intervals_and_totals_are_over_groups():
    data = pd.DataFrame({"day": [3, 10, 17, 24], "weekly": 1, "sparse": [1, None, 1, 1], "mixed": 1})
    fit = {"data": data, "observe": OBSERVE, "parameters": {"gamma": {"from": 0.01, "to": 1}}}
    study = load_study({"model": DECAY, "groups": {"labels": ["a", "b"]}, "time": {"end": 30}, "fit": fit})
    days = [np.array([3, 10, 13.5, 24]), np.array([3.0, 17]), np.array([10.0])]
    expected = [
        *(recovered(days[0]) - recovered([0, 3, 6.5, 17]) + 1),
        *((recovered(days[1]) - recovered([0, 10])) / (2 * recovered(days[1]))),
        2 * (recovered(10) / 0.2 + recovered(10) - recovered(9) + 1000 - recovered(10)),
    ]
    np.testing.assert_allclose(Predictor(study, days, 1e-9)(np.array([[0.2]]))[0], expected, rtol=1e-7)
