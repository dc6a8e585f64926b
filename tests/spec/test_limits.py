import math
import pickle
import tracemalloc

import numpy as np
import pytest

from epipipe.spec import limits
from epipipe.spec.errors import StudyError
from epipipe.spec.load import load_study
from tests.support import ROOT

SIR = {"model": "sir", "time": {"end": 100}}


def numbered(prefix, count):
    return [f"{prefix}{i}" for i in range(count)]


def chained(count, link, compartments=("S", "I")):
    """A model whose rate is the last of a chain of definitions."""
    definitions = {"d0": "I / N", **{f"d{i + 1}": link.format(f"d{i}") for i in range(count)}}
    flows = {"infection": {"from": "S", "to": "I", "rate": f"d{count}"}}
    model = {"compartments": list(compartments), "infected": ["I"], "definitions": definitions, "flows": flows}
    return {**SIR, "model": {**model, "initial": {"S": 9, "I": 1}}}


def axis(count):
    return {"from": 0.1, "to": 1, "count": count}


def circular():
    study = dict(SIR)
    study["parameters"] = study
    return study


TOO_MUCH = [
    (limits.NESTING, circular()),
    (limits.DICT_VALUES, {**SIR, "sweep": {"beta": range(10**30)}}),
    (limits.DICT_VALUES, {**SIR, "sweep": {"beta": np.broadcast_to(1.0, 10**10)}}),
    (limits.NAME_LENGTH, {**SIR, "outcomes": {"x" * 300: "final(I)"}}),
    (limits.EXPRESSION_LENGTH, {**SIR, "parameters": {"beta": "1 + " * 10**5 + "1"}}),
    (limits.EXPRESSION_DEPTH, {**SIR, "parameters": {"beta": "(" * 5000 + "1" + ")" * 5000}}),
    (limits.EXPRESSION_DEPTH, {**SIR, "parameters": {"beta": "-" * 5000 + "1"}}),
    (limits.EXPRESSION_DEPTH, {**SIR, "parameters": {"beta": "exp(" * 3000 + "1" + ")" * 3000}}),
    (limits.EXPRESSION_DEPTH, {**SIR, "parameters": {"beta": "gamma * " * 1000 + "1"}}),
    (limits.CHAIN_LENGTH, chained(200, "{}")),
    (limits.CHAIN_LENGTH, chained(5, "mix(" * 20 + "{}" + ")" * 20)),
    (limits.EXPANDED_DEPTH, chained(10, "sin(" * 50 + "{}" + ")" * 50)),
    (limits.EXPANDED_SIZE, chained(30, "{0} * {0}")),
    (limits.EQUATION_TERMS, {**SIR, "model": {"equations": {"S": " * ".join(f"(a{i} + S)" for i in range(40))}}}),
    (limits.STAGES, {**SIR, "stages": {"recovery": 10**9}}),
    (limits.COMPARTMENTS, chained(0, "", ["S", "I", *numbered("C", 1000)])),
    (limits.LABELS, {**SIR, "groups": {"labels": numbered("g", 501)}}),
    (limits.EQUATIONS, {**chained(0, "", ["S", "I", *numbered("C", 99)]), "groups": {"labels": numbered("g", 200)}}),
    (limits.TERMS, {**chained(30, "sin(" * 90 + "{}" + ")" * 90), "groups": {"labels": numbered("g", 500)}}),
    (limits.NAMED_SCENARIOS, {**SIR, "scenarios": dict.fromkeys(numbered("s", 1001))}),
    (limits.INTERVENTIONS, {**SIR, "interventions": {name: {} for name in numbered("i", 501)}}),
    (limits.AXES, {**SIR, "sweep": {name: [1] for name in numbered("a", 25)}}),
    (limits.AXIS_LENGTH, {**SIR, "sweep": {"beta": axis(1e12)}}),
    (limits.AXIS_LENGTH, {**SIR, "sweep": {"beta": {"from": 0, "to": 1, "step": 1e-320}}}),
    (limits.SCENARIOS, {**SIR, "sweep": dict.fromkeys(["beta", "gamma", "seeded"], axis(10**7))}),
    (limits.TRAJECTORY_POINTS, {**SIR, "trajectories": {"of": ["I"], "every": 1e-9}}),
    (limits.SAMPLES, {**SIR, "uncertainty": {"samples": 10**9, "parameters": {"beta": {"uniform": [0, 1]}}}}),
    (limits.DAYS, {**SIR, "time": {"end": 1e300}}),
    (limits.STEPS, {**SIR, "solver": {"method": "rk4", "step": 1e-12}}),
]


@pytest.mark.parametrize(("limit", "study"), TOO_MUCH, ids=[limit.name for limit, _ in TOO_MUCH])
def test_a_refusal_names_the_limit_before_much_is_allocated(limit, study):
    load_study(SIR)
    tracemalloc.start()
    try:
        with pytest.raises(StudyError, match=f"limit on {limit.name}, {limit.most:,}"):
            load_study(study)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


ALIAS_BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))


@pytest.mark.parametrize(
    ("limit", "text"),
    [
        (limits.FILE_SIZE, "#" * 1_000_001),
        (limits.NESTING, "sweep: " + "[" * 100_000),
        (limits.ALIASES, ALIAS_BOMB),
        pytest.param(limits.FILE_VALUES, "sweep: {beta: [" + "1," * 400_000, marks=pytest.mark.slow),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_limits_on_a_file(refusal, limit, text):
    assert f"limit on {limit.name}" in refusal(text)


def test_real_use_is_well_inside():
    sweep = {"beta": axis(10**4), "gamma": axis(10**4), "seeded": axis(10**3)}
    assert math.prod(len(each.coordinates) for each in load_study({**SIR, "sweep": sweep}).axes) == 10**11
    groups = {"labels": numbered("g", 200), "contacts": {"rows": "contact", "values": np.ones((200, 200))}}
    assert len(load_study({**SIR, "model": "sveiqhrd", "groups": groups}).groups.contacts) == 200


def test_the_deepest_legal_study_can_be_lowered_and_sent_to_a_worker():
    links = limits.CHAIN_LENGTH.most - 1
    flows = {"f0": {"to": "S", "total": "k"}, **{f"f{i + 1}": {"to": "S", "total": f"f{i}"} for i in range(links)}}
    flows |= {"g0": {"to": "I", "total": "m"}, **{f"g{i + 1}": {"to": "I", "total": f"g{i}"} for i in range(links)}}
    model = {
        "compartments": ["S", "I"],
        "infected": [],
        "parameters": {"k": 1, "m": 1},
        "flows": dict(reversed(flows.items())),
    }
    nested = "sin(" * (limits.EXPRESSION_DEPTH.most - 3) + "final(I)" + ")" * (limits.EXPRESSION_DEPTH.most - 3)
    study = load_study(
        {**SIR, "model": model, "outcomes": {"x": nested}, "interventions": {"i": {"set": {"m": f"f{links}"}}}}
    )
    assert pickle.loads(pickle.dumps(study)).outcomes == study.outcomes


def test_the_docs_state_every_limit():
    page = (ROOT / "docs/limits.md").read_text(encoding="utf-8")
    for limit in vars(limits).values():
        if isinstance(limit, limits.Limit):
            assert f"| {limit.name} | {limit.most:,} {limit.unit} |" in page
