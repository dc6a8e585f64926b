"""Models in one line each, and their numbers for a few scenarios."""

import numpy as np

from epipipe.dynamics.reproduction.reproduction_numbers import Reproduction
from epipipe.dynamics.scenario_analysis import ScenarioAnalysis
from epipipe.spec.load import load_study
from epipipe.spec.lowering import Lowering

INFECT = "S>I: beta * I / N"
RECOVER = "I>R: gamma"


def model(infected, flows, initial, parameters=(), **more):
    """A flow is `S>I: rate`, or `S>I= total`. Ends may be empty, `!` marks a new infection and `?` denies one."""
    written, compartments = {}, dict.fromkeys(initial)
    for number, flow in enumerate(flows):
        kind = "rate" if ":" in flow else "total"
        ends, amount = flow.split(":" if kind == "rate" else "=", 1)
        sources, target = ends.strip("!?").split(">")
        compartments |= dict.fromkeys(name for name in [*sources.split(","), target] if name)
        written[f"flow{number}"] = {
            kind: amount.strip(),
            **({"from": sources.split(",") if "," in sources else sources} if sources else {}),
            **({"to": target} if target else {}),
            **({"infection": "!" in ends} if ends[0] in "!?" else {}),
        }
    return {
        "name": "small",
        "compartments": list(compartments),
        "infected": infected.split(),
        "parameters": {"beta": 0.6, "gamma": 0.2, **dict(parameters)},
        "flows": written,
        "initial": initial,
        **more,
    }


def study_of(written, **more):
    return load_study({"model": written, "time": {"end": 100}, **more})


def columns(inputs):
    return (
        np.array(np.broadcast_arrays(*inputs.values()), float).reshape(len(inputs), -1) if inputs else np.empty((0, 1))
    )


def numbers(written, inputs=None, **more):
    """The Reproduction of a study, and the values to call it with."""
    return Reproduction(Lowering(study_of(written, **more), list(inputs or {}))), columns(inputs)


def r0(written, inputs=None, **more):
    reproduction, values = numbers(written, inputs, **more)
    return reproduction.r0(values)


def analysed(written, inputs=None, thresholds=(), **more):
    analysis = {"thresholds": list(thresholds)} if thresholds else {"equilibria": True}
    return ScenarioAnalysis(study_of(written, analysis=analysis, **more), list(inputs or {}))(columns(inputs))


def groups(contacts):
    labels = [f"g{number}" for number in range(len(contacts))]
    return {"labels": labels, "contacts": {"rows": "participant", "values": np.asarray(contacts, float).tolist()}}


def by_group(values):
    return {f"g{number}": float(value) for number, value in enumerate(values)}


def assert_close(found, expected, rtol=1e-9, atol=0):
    np.testing.assert_allclose(found, np.broadcast_to(expected, np.shape(found)), rtol=rtol, atol=atol)
