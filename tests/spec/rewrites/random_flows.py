"""Seeded random models, and what it means for two studies to agree."""

import warnings

import numpy as np

import epipipe

FORCES = ["beta * (I + k * A) / N", "beta * I / (N + k * I)", "beta * (1 - exp(-(I + A) / N))", "force"]
OPTIONAL = {
    "birth": {"to": "S", "total": "(1 - p) * mu * 1000"},
    "vaccinated_birth": {"to": "V", "total": "p * mu * 1000"},
    "vaccinate": {"from": "S", "to": "V", "rate": "v"},
    "waning": {"from": ["R", "V"], "to": "S", "rate": "w"},
    "treatment": {"from": "I", "to": "R", "total": "v * I / (1 + k * I)"},
    "progress": {"from": "A", "to": "I", "rate": "sigma / 2"},
    "fatality": {"from": "I", "to": "D", "rate": "w * k"},
}


def random_study(seed):
    random = np.random.default_rng(seed)
    force = str(random.choice(FORCES))
    flows = {
        "infection": {"from": "S", "to": "E", "rate": force},
        "breakthrough": {"from": "V", "to": str(random.choice(["E", "A"])), "rate": f"(1 - p) * {force}"},
        "onset": {"from": "E", "to": "I", "rate": "p * sigma"},
        "silent": {"from": "E", "to": "A", "rate": "(1 - p) * sigma"},
        "recovery": {"from": ["I", "A"], "to": "R", "rate": "gamma"},
        **{name: flow for name, flow in OPTIONAL.items() if random.random() < 0.6},
    }
    if "birth" in flows or "vaccinated_birth" in flows:
        flows["death"] = {"from": ["S", "V", "E", "I", "A", "R"], "rate": "mu"}
    spans = {"beta": (0.4, 1), "sigma": (0.1, 1), "gamma": (0.1, 0.3), "k": (0.1, 1), "p": (0.1, 0.9)}
    spans |= dict.fromkeys(("mu", "v", "w"), (0.001, 0.02))
    model = {
        "compartments": [str(name) for name in random.permutation(list("SVEIARD"))],
        "infected": ["E", "I", "A"],
        "dead": ["D"],
        "parameters": {name: float(random.uniform(*span)) for name, span in spans.items()},
        "definitions": {"force": "beta * I / N"},
        "flows": {name: flows[name] for name in map(str, random.permutation(list(flows)))},
        "initial": {"S": 900, "V": 95, "E": 5, "D": 0},
    }
    outcomes = {"ill": "peak(I)", "immune": "final(R)", "spared": "final(S + V)"}
    return {"model": model, "time": {"end": 150}, "outcomes": outcomes}


def same_results(one, other):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        first, second = (epipipe.sweep(study, cores=1) for study in (one, other))
    assert not first["status"].any()
    for name in ("R0", "R_start"):
        np.testing.assert_allclose(second[name], first[name], rtol=1e-9, equal_nan=False)
    for name in one["outcomes"]:
        np.testing.assert_allclose(second[name], first[name], rtol=2e-5, equal_nan=False)
