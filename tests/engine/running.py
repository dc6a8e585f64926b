"""Small studies, run straight on the solver."""

import warnings

import numpy as np

import epipipe
from epipipe.engine.integrator import Integrator
from epipipe.spec.load import load_study
from epipipe.spec.lowering import Lowering
from tests.reference import worst_errors

INFECTION = {"from": "S", "to": "I", "rate": "beta * I / N"}
RECOVERY = {"from": "I", "to": "R", "rate": "gamma"}


def sir(flows=None, parameters=None, initial=None, more=()):
    """SIR as a model written in place, with further or other flows."""
    return {
        "compartments": ["S", "I", "R", *more],
        "infected": ["I"],
        "parameters": {"beta": 0.5, "gamma": 0.2, **(parameters or {})},
        "flows": {"infection": INFECTION, "recovery": RECOVERY, **(flows or {})},
        "initial": initial or {"S": 1e6, "I": 10},
    }


def sweep(model, end, **keys):
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # advice on these odd studies
        return epipipe.sweep({"model": model, "time": {"end": end}, **keys}, cores=1)


def assert_promise_kept(model, end, breaks=(), reference=None, **keys):
    document = {"model": model, "time": {"end": end}, **keys}
    dataset = sweep(model, end, **keys)
    assert not dataset["status"].values.any()
    shares = worst_errors(load_study(document), dataset, breaks=breaks, **(reference or {}))
    assert shares and max(shares.values()) <= 1, shares
    return dataset


def integrator(study, inputs=(), settings=None, cpu=None):
    """For the study's outcomes and trajectories, in double precision."""
    lowering, trajectories = Lowering(study, inputs), study.trajectories
    measures = [lowering.outcome(quantity.expr) for quantity in study.outcomes.values()]
    samples = [lowering.overall(quantity.expr) for quantity in trajectories.of.values()] if trajectories else []
    times = trajectories.times if trajectories else ()
    return Integrator(lowering.system, study.end, measures, samples, times, settings or study.solver, np.float64, cpu)
