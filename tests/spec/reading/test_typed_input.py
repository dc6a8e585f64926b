"""Dates, numbers and labels as people type and paste them: read as they were meant, or refused with the remedy."""

import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epipipe.spec.errors import StudyError
from epipipe.spec.expressions.expr import num
from epipipe.spec.expressions.parser import parse
from epipipe.spec.load import load_study
from epipipe.spec.reading.yaml_file import read_yaml

DATED = "time: {start: 2021-04-02, end: 200}\n"
START = datetime.date(2021, 4, 2)


def window(until):
    return f"interventions: {{lockdown: {{multiply: {{beta: 0.4}}, from: 3, until: {until}}}}}\n"


@pytest.mark.parametrize("dash", "-‐‑‒–—―−﹣－\u00ad")
def test_a_date_is_read_with_any_dash(load, dash):
    text = """
        time: {start: 2021_04_02, end: 2021_10_05}
        interventions: {lockdown: {multiply: {beta: 0.4}, from: begin, until: 2021-06_14 + 1}}
        sweep: {begin: [2021_05_03]}
        trajectories: {of: [I], times: [2021_4_3]}
    """
    study = load(text.replace("_", dash))
    assert (study.start, study.end) == (START, 186)
    assert study.interventions["lockdown"].until is num(74)
    assert (list(study.axes[0].coordinates), list(study.trajectories.times)) == ([31], [1])


@pytest.mark.parametrize(
    "text",
    [
        *("14–06–2021", "2021 – 11 – 14", "2021 - 06 - 14", "2021 - 11 - 05", "2021-06", "2021–06", "14/06/21"),
        *("06/14/21", "2021-11/14", "2021 -06-14"),
    ],
)
def test_other_dates_are_never_arithmetic(text):
    with pytest.raises(StudyError, match="looks like a date"):
        parse(f"t > {text}", START)


@pytest.mark.parametrize("text", ["2021–11", "14–11–21"])
def test_part_of_a_date_is_no_time(refusal, text):
    assert "looks like a date" in refusal(DATED + window(text))


@pytest.mark.parametrize(
    ("text", "value"),
    [("2021 - 6 - 14", 2001), ("1-0.5", 0.5), ("1/365", 1 / 365), ("1e-05", 1e-5), ("1e–3", 1e-3), ("7 – 2", 5)],
)
def test_arithmetic_stays_arithmetic(text, value):
    assert parse(text, START) is num(value)


@pytest.mark.parametrize(
    "study",
    [
        "time: {start: 2021-04-02, end: 20210614}",
        "time: {end: 20210614}",
        window(20210614),
        *(DATED + window(text) for text in ("20210614", "'20210614'", "14062021", "06142021", "210614", "44361")),
        DATED + window("stop") + "parameters: {stop: 20210614}",
        DATED + window("stop") + "sweep: {stop: [60, 20210614]}",
        DATED + window("stop") + "scenarios: {a: {parameters: {stop: 9}}, b: {parameters: {stop: 20210614}}}",
        DATED + window("stop") + "uncertainty: {parameters: {stop: {uniform: [20210614, 20210630]}}}",
        DATED + "interventions: {late: {multiply: {beta: 0.4}, from: 20210614}}",
        DATED + "interventions: {late: {multiply: {beta: 0.4}, when: t >= 20210614}}",
        DATED + "interventions: {late: {multiply: {beta: 1 / (1 + exp(t - 20210614))}}}",
        DATED + "outcomes: {cases: 'at(I, 20210614)'}",
        DATED + "trajectories: {of: [I], times: [7, 20210614]}",
    ],
)
def test_a_date_without_dashes_is_refused_as_a_time(refusal, study):
    assert "Write it as 2021-06-14" in refusal(study)


@pytest.mark.parametrize("never", ["1000", "9999", "99999", "100000", "999999", "1e7", "99999999", "1e9", "36500"])
def test_a_far_day_may_mean_never(load, never):
    assert load(DATED + window(never) + "parameters: {population: 20210614}").warnings == ()


@pytest.mark.parametrize(
    ("study", "meant"),
    [
        ("sweep: {seeded: [10, 100, 1,000]}", "1000"),
        ("sweep: {seeded: [10,100,1,000]}", None),
        ("sweep: {seeded: [1,000]}", "1000"),
        ("sweep: {seeded: [700, 1,500]}", "1500"),
        ("sweep: {population: [1,250,000, 2,500,000]}", "1250000"),
        ("sweep: {population: [1,00,000]}", "100000"),
        ("sweep: {beta: [0,05, 0,1]}", "0.05"),
        ("sweep:\n  seeded: [\n    700,  # few\n    1,500,\n  ]", "1500"),
        ("sweep: {seeded: {from: 10, to: 1,500, count: 3}}", "1500"),
        ("parameters: {population: 1,000,000}", "1000000"),
        ("parameters:\n  population: 1,000,000", "1000000"),
        ("parameters: {seeded: {range: [1,000]}}", "1000"),
        (
            "uncertainty: {parameters: {seeded: {triangular: [0, 1,200]}}}\ntrajectories: {of: [I], times: [1,050]}",
            "1050",
        ),
        ("uncertainty: {parameters: {seeded: {triangular: [1,200, 1,500]}}}", "1200"),
        ("outcomes: {beds: peak(H)}\ndecision: {minimise: [beds], subject_to: [beds < 3,500, beds > 1]}", "3500"),
        ("outcomes:\n  beds: min(peak(H), 1,000)", "1000"),
        ("outcomes:\n  beds: min(peak(H),1,500)", "1500"),
        ("outcomes:\n  beds: max(1,500 * beta, peak(H))", "1500"),
        ("outcomes:\n  beds: max(peak(H), 0,5)", "0.5"),
    ],
)
def test_a_comma_in_a_number_is_refused(refusal, study, meant):
    assert (f"Write {meant}, with no comma" if meant else "no comma") in refusal(study)


@pytest.mark.parametrize(("values", "meant"), [("[0, 1,500]", "1500"), ("[0,5, 7]", "0.5"), ("[1,5, 2,7]", "1.5")])
def test_a_comma_that_may_be_either_gets_a_warning(load, values, meant):
    (warning,) = load(f"sweep: {{seeded: {values}}}").warnings
    assert warning.startswith("study.yaml:1: sweep.seeded: ")
    assert f"Write {meant}," in warning


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.integers(-9, 2000) | st.floats(0, 2000), min_size=1, max_size=5), st.sampled_from([",", ", "]))
def test_evenly_spaced_commas_always_separate(values, comma):
    document = read_yaml(f"a: [{comma.join(map(str, values))}]".encode(), "a.yaml")
    assert (document.data, document.warnings) == ({"a": values}, [])


@pytest.mark.parametrize("text", ["at(I/2,100)", "min(2,500*x)", "max(x,0,2*y)", "max(x, y/10,100)", "min(x, 1, 500)"])
def test_commas_between_arguments_are_kept(text):
    assert parse(text) is parse(text.replace(",", ", "))


@pytest.mark.parametrize(
    "labels",
    [
        "groups: {labels: [[0,20), [20,Inf)]}",
        "groups:\n  labels: [young, [20,Inf)]",
        "groups:\n  labels: [(0,20], (20,Inf)]",
        "groups:\n  labels: [(0,20), (20,Inf)]",
        "groups:\n  labels:\n    - [0,20)\n    - [20,Inf)",
        "parameters:\n  population: {[0,20): 5, [20,Inf): 6}",
        "parameters:\n  population:\n    [0, 20): 5\n    [20, Inf): 6",
        "parameters:\n  population: {(0,20]: 5}",
    ],
)
def test_an_age_band_needs_quotes(refusal, labels):
    assert "Put each such label in quotes" in refusal(labels)


BANDS = {"labels": ["[0,20)", "[20,Inf)"], "contacts": {"rows": "participant", "values": [[1, 1], [1, 1]]}}


def with_bands(**keys):
    return load_study({"model": "sir", "time": {"end": 9}, "groups": BANDS, **keys})


def test_the_message_for_a_band_in_an_expression_shows_a_form_that_works():
    with pytest.raises(StudyError, match=r"as in H\['\[20,Inf\)'\]"):
        with_bands(outcomes={"worst": "peak(I[[20,Inf)])"})
    study = with_bands(outcomes={"worst": "peak(I['[20,Inf)'])"}, sweep={"beta['[20,Inf)']": [1]})
    assert [target.labels for target in study.axes[0].values] == [("[20,Inf)",)]
    with pytest.raises(StudyError, match=r"Write it as beta\['\[0,20\)'\]"):
        with_bands(outcomes={"rate": "beta"}, sweep={"beta[[20,Inf)]": [1]})
