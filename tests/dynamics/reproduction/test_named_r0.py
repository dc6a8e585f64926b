import pytest

from epipipe.dynamics.reproduction.caveats import caveats
from tests.dynamics.small_models import INFECT, RECOVER, groups, model, study_of

START = {"S": 990, "I": 10}
MIXED = "S>I: beta * mix(I / N)"
CONTACTS = {"groups": groups([[9.75, 4], [4, 9.75]])}  # its spectral radius is 13.75
VECTORS = ["S>I: beta * Y / 1000", RECOVER, "X>Y: 0.1 * I / 1000", "Y>X: 0.1"]


def warnings(flows, parameters, infected="I", start=START, **more):
    said = caveats(study_of(model(infected, flows, start, parameters), **more))
    return [each for each in said if "the model's own R0" in each]


@pytest.mark.parametrize("name", ["R0", "r0", "R_0", "R0_target", "basic_reproduction_number", "R_naught"])
def test_a_contact_matrix_multiplies_the_named_r0(name):
    (only,) = warnings([MIXED, RECOVER], {name: 0.8, "beta": f"{name} * gamma"}, **CONTACTS)
    assert f"'{name}' is 0.8, but the model's own R0 there is 11," in only and "13.75, its spectral radius" in only


@pytest.mark.parametrize(
    ("flows", "parameters", "more"),
    [
        ([MIXED, RECOVER], {}, {"groups": groups([[0.1, 0.05], [0.05, 0.1]])}),
        ([MIXED, RECOVER], {}, {**CONTACTS, "sweep": {"R0": [0.8, 2]}}),
        ([MIXED, RECOVER, "I>R: q"], {"q": 0}, {**CONTACTS, "sweep": {"q": [0, 1, 2.5]}}),
        ([MIXED, RECOVER], {}, {**CONTACTS, "scenarios": {"a": {}, "b": {"parameters": {"R0": 3}}}}),
        ([MIXED, RECOVER], {"beta": 0.4, "R0": "beta / gamma"}, CONTACTS),
        ([MIXED, RECOVER], {"beta": 0.4, "gamma": "beta / R0"}, CONTACTS),
        (["S>I: beta * I", RECOVER], {}, {}),
        ([INFECT, RECOVER], {"beta": "R0 * gamma / 1000"}, {}),
    ],
    ids=["few contacts", "swept", "beside a policy", "scenarios", "worked out", "through gamma", "no N", "N twice"],
)
def test_other_slips(flows, parameters, more):
    assert len(warnings(flows, {"R0": 2, "beta": "R0 * gamma", **parameters}, **more)) == 1


@pytest.mark.parametrize(
    ("flows", "parameters", "more"),
    [
        ([INFECT, RECOVER], {}, {"sweep": {"R0": [0, 0.5, 18]}}),
        ([MIXED, RECOVER], {"beta": "R0 * gamma / 13.75"}, CONTACTS),
        ([MIXED, RECOVER], {"beta": "R0 * gamma / radius", "radius": 13.75}, CONTACTS),
        ([MIXED, RECOVER], {"beta": "R0 * gamma / 50"}, CONTACTS),
        ([INFECT, RECOVER, "I>R: q"], {"q": 10}, {}),
        ([INFECT, RECOVER, "I>R: 0.6"], {}, {}),
        ([INFECT, RECOVER, "S>V: v", "V>S: w"], {"v": 0, "w": 1e-4}, {"sweep": {"v": [0.01, 0.02]}}),
        ([INFECT, RECOVER], {"beta": "R0 * gamma * (1 - cut)", "cut": 0}, {"sweep": {"cut": [0, 0.99, 1]}}),
        ([INFECT, RECOVER], {"beta": "R0 * gamma * contact", "contact": 0.01}, {}),
        ([INFECT, RECOVER], {"beta": "R0 * gamma * advantage", "advantage": 1}, {"sweep": {"advantage": [1, 4]}}),
        ([INFECT, RECOVER], {"beta": "R0 * gamma * (1 + more)", "more": 2}, {}),
        ([INFECT, RECOVER], {}, {"scenarios": {"a": {}, "b": {"parameters": {"beta": 0.001}}}}),
        ([INFECT, RECOVER], {}, {"interventions": {"shut": {"multiply": {"beta": 0.01}, "from": 0}}}),
        ([INFECT, RECOVER], {"beta": 0.6, "R0": 500}, {"initial": {"R": "R0"}}),
        ([INFECT, RECOVER, ">S= R0 * N * (1 - N / 1000)"], {"beta": 0.6, "R0": 0.01}, {}),
    ],
    ids=[
        *("plain", "scaled matrix", "named radius", "lockdown matrix", "quarantine", "fixed quarantine", "vaccines"),
        *("distancing", "multiplier", "variant", "added advantage", "scenario", "intervention", "people", "growth"),
    ],
)
def test_sound_studies_get_no_warning(flows, parameters, more):
    assert warnings(flows, {"R0": 2, "beta": "R0 * gamma", **parameters}, **more) == []


def test_with_vectors_the_named_r0_may_be_from_host_to_host():
    start = {**START, "X": 1000}
    assert warnings(VECTORS, {"R0": 900, "beta": "R0 * gamma"}, "I Y", start) == []
    assert warnings(VECTORS, {"R0": 2, "beta": "100 * R0 * gamma"}, "I Y", start)
