"""Synthetic SIR data from SciPy, and studies that fit them."""

import functools

import numpy as np
from scipy.integrate import solve_ivp

from epipipe.spec.load import load_study

DAYS = np.arange(61.0)
TRUTH = {"beta": 0.45, "gamma": 0.2}
BOUNDS = {"beta": {"from": 0.05, "to": 5}, "gamma": {"from": 0.01, "to": 2}}
OBSERVE = {"ill": "I", "new": "daily(infection)"}
DISPERSION = 10
MODEL = {
    "name": "sir",
    "compartments": ["S", "I", "R"],
    "infected": ["I"],
    "parameters": {"beta": 1, "gamma": 1, "population": 1e5, "seeded": 20},
    "flows": {
        "infection": {"from": "S", "to": "I", "rate": "beta * mix(I / N)"},
        "recovery": {"from": "I", "to": "R", "rate": "gamma"},
    },
    "initial": {"S": "population - seeded", "I": "seeded"},
}


@functools.cache
def curves(beta=0.45, gamma=0.2, seeded=20, day=np.inf, strength=0):
    """The infectious and the daily infections, from day 1."""

    def change(t, y):
        infection = beta * (1 - strength * (t >= day)) * y[0] * y[1] / 1e5
        return -infection, infection - gamma * y[1]

    S, I = solve_ivp(change, (0, 60), [1e5 - seeded, seeded], "DOP853", DAYS, rtol=1e-12, atol=1e-10).y
    return np.array([I[1:], -np.diff(S)])


def noisy(means, loss, seed):
    random = np.random.default_rng(seed)
    if loss == "least_squares":
        return means + random.normal(size=means.shape) * 3 * np.sqrt(means)
    if loss == "poisson":
        return random.poisson(means)
    return random.negative_binomial(DISPERSION, DISPERSION / (DISPERSION + means))


def study(folder, data, sections=None, observe=OBSERVE, **fit):
    path = folder / "data.csv"
    np.savetxt(path, np.c_[DAYS[1:], np.transpose(data)], "%.12g", ",", header=",".join(["day", *observe]), comments="")
    fit = {"data": str(path), "observe": observe, "parameters": BOUNDS, "bootstrap": 0, **fit}
    return load_study({"model": MODEL, "time": {"end": 60}, "fit": fit, **(sections or {})})
