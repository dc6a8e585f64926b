"""Which edits of a study make it fit again."""

import copy

import pandas
import pytest

from epipipe import load_study
from epipipe.spec.fit_scope import as_fitted
from epipipe.stages.plan import stage_keys

STUDY = {
    "model": "sir",
    "time": {"end": 60},
    "parameters": {"cut": 0.3, "begin": 30, "early": "2 * half", "half": 0.1},
    "fit": {
        "data": pandas.DataFrame({"day": [10, 20, 30, 40], "ill": [5, 9, 7, 4]}),
        "until": 30,
        "observe": {"ill": "I"},
        "parameters": {"beta": {"from": 0.1, "to": 1}},
    },
    "interventions": {
        "past": {"multiply": {"beta": "1 - early"}, "from": 15},
        "future": {"multiply": {"beta": "1 - cut"}, "from": "begin"},
    },
    "scenarios": {"first": {"parameters": {"cut": 0.2}}, "second": {"parameters": {"half": 0.2}}},
}


def fit_key(*path, value=None):
    study = section = copy.deepcopy(STUDY)
    for key in path[:-1]:
        section = section[key]
    if path:
        section[path[-1]] = value
    return stage_keys(load_study(study))["fit"]


@pytest.mark.parametrize(
    ("path", "value", "again"),
    [
        (("parameters", "cut"), 0.5, False),
        (("parameters", "begin"), 45, False),
        (("interventions", "future", "until"), 50, False),
        (("interventions", "new"), {"set": {"gamma": 1}, "from": 31, "when": "I > 5"}, False),
        (("scenarios", "first", "parameters", "cut"), 0.9, False),
        (("scenarios", "third"), {"interventions": []}, False),
        (("forecast",), {"days": 20}, False),
        (("parameters", "begin"), 29, True),
        (("parameters", "half"), 0.3, True),
        (("parameters", "gamma"), 0.3, True),
        (("interventions", "past", "from"), 16, True),
        (("interventions", "new"), {"set": {"gamma": 1}, "when": "I > 5"}, True),
        (("interventions", "new"), {"add": {"I": 1}, "at": 30}, True),
        (("scenarios", "first", "interventions"), ["future"], True),
        (("scenarios", "first", "parameters", "half"), 0.3, True),
        (("fit", "until"), 40, True),
    ],
)
def test_only_what_acts_before_the_data_end_counts(path, value, again):
    assert (fit_key(*path, value=value) != fit_key()) == again


@pytest.mark.parametrize(("south", "kept"), [(20, ["local"]), (40, [])])
def test_a_trigger_for_each_label_counts_if_any_may_begin_before_the_data_end(south, kept):
    local = {"multiply": {"beta": 0.5}, "when": "I > 5", "each": "group", "from": "begin"}
    study = {key: STUDY[key] for key in ("model", "time", "fit")} | {
        "groups": {"labels": ["north", "south"], "contacts": "separate"},
        "parameters": {"begin": {"north": 50, "south": south}},
        "interventions": {"local": local},
    }
    assert list(as_fitted(load_study(study)).interventions) == kept
