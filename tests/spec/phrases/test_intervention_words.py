import pytest

from epipipe.spec.load import load_study
from epipipe.spec.phrases.intervention_words import effect, timing

CASES = [
    (
        {"move": {"from": ["S[old]", "R[old]"], "to": "V", "share": 0.8}, "at": 30, "every": 20, "until": 90},
        "moves 80% of S[old] and R[old] to V: at day 30, again every 20 days, until day 90",
    ),
    (
        {"add": {"I[young]": 3}, "when": "H < 1", "delay": 1},
        "adds 3 to I[young]: 1 day after H < 1 turns true, each time",
    ),
    (
        {"multiply": {"beta": 0.7}, "from": 5, "until": 7, "every": 7},
        "multiplies beta by 0.7: from day 5, until day 7, again every 7 days",
    ),
    (
        {"set": {"quarantine": 0.5}, "when": "H > 9", "release": "H < 3", "each": "group", "delay": 7},
        "sets quarantine to 0.5: for each group on its own, starts 7 days after H > 9, ends 7 days after H < 3",
    ),
    (
        {"supply": {"vaccinate": 2000}, "order": ["old", "young"]},
        "supplies vaccinate with 2000 a day, to old first, then young: throughout",
    ),
]


@pytest.mark.parametrize(("written", "words"), CASES)
def test_each_kind_is_put_into_words(written, words):
    groups = {"labels": ["young", "old"], "contacts": "proportional"}
    study = load_study({"model": "sveiqhrd", "time": {"end": 100}, "groups": groups, "interventions": {"x": written}})
    assert f"{effect(study, study.interventions['x'])}: {timing(study, study.interventions['x'])}" == words
