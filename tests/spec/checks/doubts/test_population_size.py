import pytest

FLOWS = "infection: {from: S, to: I, rate: I / N}, recovery: {from: I, rate: 0.2}"


def model(initial, unit="", flows=""):
    return (
        f"model: {{unit: '{unit}', compartments: [S, I], infected: [I], flows: {{{FLOWS}{flows}}}, initial: {initial}}}"
    )


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ("parameters: {population: 80, seeded: 1}", "1: parameters.population: the population is only 80."),
        ("sweep: {population: [1e6, 300]}", "only 300 where population = 300."),
        ("sweep: {seeded: [1, 2]}\nparameters: {population: 50}", "only 50"),
        ("scenarios: {town: {}, ward: {parameters: {population: 120}}}", "in the scenario 'ward'"),
        ("uncertainty: {parameters: {population: {uniform: [50, 90]}}}", "only 50"),
        (model("{S: 99, I: 1}"), "state the model's `unit`"),
        (model("{S: 199, I: 1}", "cattle"), "only 200"),
    ],
)
def test_few_people_get_a_warning(load, study, words):
    (warning,) = load(study).warnings
    assert words in warning
    assert "chance" in warning


@pytest.mark.parametrize(
    "study",
    [
        "model: seiqr",
        "model: sepihr",
        "parameters: {population: 763, seeded: 1}",
        "parameters: {population: 1, seeded: 1e-6}",
        "parameters: {population: 400}\ngroups: {labels: [a, b], contacts: {rows: contact, values: [[1, 1], [1, 1]]}}",
        model("{S: 0.99, I: 0.01}"),
        model("{S: 99.9, I: 0.1}"),
        model("{S: 99, I: 1}", "percent"),
        model("{S: 99, I: 1}", "millions of people"),
        model("{S: 99, I: 1}", "people", ", recruitment: {to: S, total: 1000}"),
    ],
)
def test_fractions_and_larger_populations_get_none(load, study):
    assert load(study).warnings == ()


GROUPED = """
groups: {labels: [young, old], contacts: {rows: participant, values: [[8, 1], [4, 3]]}}
series: {doses: {file: doses.csv}}
parameters:
  population: {young: 8e5, old: 2e5}
"""
DOSES = "day,doses\n0,500\n10,2000\n20,100\n"
AS_RATE = "doses / max(S, doses / 10, 1e-9)"


def rollout(change):
    return GROUPED + f"interventions: {{rollout: {{from: 5, {change}}}}}"


@pytest.mark.parametrize(
    "study",
    [
        rollout(f"set: {{vaccination: '{AS_RATE}'}}"),
        rollout("set: {vaccination: 0.8 * doses / N}"),
        rollout("set: {vaccination: doses / population}"),
        GROUPED
        + model("{S: population, I: 9}", flows=", shot: {from: S, total: 'min(doses, 10 * S)'}").replace(
            "I / N", "mix(I / N)"
        ),
    ],
)
def test_one_series_of_doses_in_every_group_gets_a_warning(load, study):
    (warning,) = load(study, doses_csv=DOSES).warnings
    assert warning.startswith("study.yaml:2: series.doses: ")
    assert "2 times over" in warning


@pytest.mark.parametrize(
    "change",
    [
        "set: {vaccination: doses / 2 / N}",
        "set: {vaccination: {young: 0.3 * doses / N, old: 0.7 * doses / N}}",
        "set: {vaccination: doses / 1e6}",
        "set: {vaccination: doses}",
        f"set: {{'vaccination[old]': '{AS_RATE}'}}",
        "multiply: {beta: doses, gamma: doses}",
    ],
)
def test_a_series_that_is_shared_or_is_a_rate_gets_none(load, change):
    assert load(rollout(change), doses_csv=DOSES).warnings == ()
