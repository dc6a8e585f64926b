import pytest

from epipipe.report.sections import intervention_rules
from tests.report.synthetic import sir_study, synthetic


@pytest.mark.parametrize(
    ("day", "words"), [(31.96, "day 31.96 (2024-04-01)"), (31.999, "day 32 (2024-04-02)"), (-1, "day -1")]
)
def test_a_day_and_its_date_agree(day, words):
    assert intervention_rules.day_with_date(sir_study(time={"end": 100, "start": "2024-03-01"}), day) == words


def test_interventions_and_contacts_are_described(tmp_path):
    results = synthetic(
        tmp_path,
        interventions={"lockdown": {"multiply": {"beta": 0.5}, "from": 9, "when": "I > 100", "min_days": 14}},
        scenarios={"none": {"interventions": []}, "strict": {}},
        groups={"labels": ["a", "b"], "contacts": {"values": [[1, 2], [3, 4]], "rows": "contact"}},
    )
    rules, contacts = intervention_rules.section(results).tables
    when = "from day 9, starts when I > 100, lasts at least 14 days"
    assert rules.rows == [["lockdown", "multiplies beta by 0.5", when, "strict"]]
    assert contacts.rows == [["a", 1, 3], ["b", 2, 4]]
