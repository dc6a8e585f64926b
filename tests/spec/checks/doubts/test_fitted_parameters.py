import pytest

STUDY = """
fit: {data: cases.csv, observe: {cases: share * I}, parameters: {beta: {from: 0.1, to: 1}}}
parameters: {share: 0.5, price: 20, strength: 0.5, vaccination: 0, begin: 50}
interventions:
  early: {multiply: {beta: 1 - strength}, from: 4}
  campaign: {set: {vaccination: 0.01}, from: begin}
outcomes: {cost: price * total(vaccinate), seen: share * peak(I)}
uncertainty: {%s parameters: {%s: {uniform: %s}}}
"""
CASES = "day,cases\n0,5\n5,9\n9,30\n12,22\n"


@pytest.mark.parametrize("origin", ["from: fit,", ""])
@pytest.mark.parametrize("name", ["gamma", "sigma", "seeded", "share", "strength"])
def test_drawing_what_the_fit_held_fixed_gets_a_warning(load, origin, name):
    (warning,) = load(STUDY % (origin, name, [0.1, 0.3]), cases_csv=CASES).warnings
    assert warning.startswith(f"study.yaml:7: uncertainty.parameters.{name}: ")
    assert "undoes the calibration" in warning


@pytest.mark.parametrize(("name", "ends"), [("price", [10, 30]), ("efficacy", [0.5, 0.9]), ("begin", [40, 60])])
def test_what_acts_only_after_the_data_may_be_drawn(load, name, ends):
    assert load(STUDY % ("from: fit,", name, ends), cases_csv=CASES).warnings == ()


@pytest.mark.parametrize(
    ("intervention", "name", "warnings"),
    [
        ("{move: {from: S, to: V, share: x}, at: 3}", "x", 1),
        ("{move: {from: S, to: V, share: x}, at: 3}", "efficacy", 1),
        ("{move: {from: S, to: V, share: x}, at: 30}", "x", 0),
        ("{move: {from: S, to: V, share: x}, at: 30}", "efficacy", 0),
        ("{add: {I: 10 * x}, at: 3}", "x", 1),
        ("{multiply: {beta: 0.5}, when: I > 20, delay: 10 * x}", "x", 1),
    ],
)
def test_instant_changes_and_delays_count_too(load, intervention, name, warnings):
    study = f"""
fit: {{data: cases.csv, observe: {{cases: I}}, parameters: {{beta: {{from: 0.1, to: 1}}}}}}
parameters: {{x: 0.2, vaccination: 0}}
interventions: {{step: {intervention}}}
uncertainty: {{from: fit, parameters: {{{name}: {{uniform: [0.1, 0.3]}}}}}}
"""
    assert sum("undoes the calibration" in each for each in load(study, cases_csv=CASES).warnings) == warnings
