import pytest

from epipipe.spec.load import load_study
from epipipe.spec.lowering import Lowering
from epipipe.spec.reading.builtin_models import builtin_models
from tests.support import shared_file

MODELS = builtin_models()
PUBLISHED = ["seiq1q2hr", "seiqr", "seiqrd", "sepihr"]


def test_which_models_there_are():
    assert sorted(MODELS) == sorted([*PUBLISHED, "seir", "sir", "sveiqhrd"])


@pytest.mark.parametrize("name", MODELS)
def test_a_model_is_documented_and_runs_over_groups(name):
    model = MODELS[name]
    assert model.name == name
    assert model.unit
    assert list(model.labels) == list(model.compartments)
    assert all(parameter.description and parameter.source for parameter in model.parameters.values())
    assert model.citation if name in PUBLISHED else "illustrative" in model.description
    groups = {"labels": ["a", "b"], "contacts": {"rows": "participant", "values": [[1, 2], [2, 1]]}}
    assert load_study({"model": name, "time": {"end": 1}, "groups": groups}).warnings == ()


@pytest.mark.parametrize("name", [*PUBLISHED, "sveiqhrd"])
def test_a_model_has_the_equations_and_values_of_its_original(name):
    ours, original = (
        Lowering(load_study({"model": model, "time": {"end": 1}})).system
        for model in (name, shared_file(f"models/{name}.yaml"))
    )
    assert (ours.states, ours.transfers, ours.initial) == (original.states, original.transfers, original.initial)
