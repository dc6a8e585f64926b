import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from tests.dynamics.small_models import INFECT, RECOVER, assert_close, model, numbers, r0

START = {"S": 900, "I": 10, "R": 90}
VACCINE = ["S>V: v", "V>S: w"]


def test_the_infected_and_the_immune_return_to_the_infectable_in_proportion():
    flows = [INFECT, "T>I: 2 * beta * I / N", RECOVER, "I>D: 0.1"]
    start = {"S": 300, "T": 100, "V": 50, "I": 40, "R": 160, "D": 7}
    reproduction, values = numbers(model("I", flows, start, dead=["D"]))
    assert_close(reproduction.disease_free(values)[:, 0], [450, 150, 50, 0, 0, 7])


def test_a_start_without_susceptibles_does_not_give_an_r0_of_0():
    assert_close(r0(model("I", [INFECT, RECOVER], {"I": 10, "R": 90})), 3)


def test_those_who_can_be_reinfected_are_not_emptied():
    assert_close(r0(model("I", [INFECT, RECOVER, "R>I: 0.5 * beta * I / N"], START)), 3 * (900 + 45) / 990)


def test_waning_does_not_make_the_vaccinated_immune_by_infection():
    written = model("I", [INFECT, RECOVER, "R>S: 0.01", "S>V: v"], {**START, "V": 1000}, {"v": 0})
    assert_close(r0(written, {"v": [0, 1e-9]}), [1.5, 0])


def test_rates_of_every_size_and_of_0_in_a_closed_population():
    v, w = np.array([0, 0, 0.1, 1e-14, 1e5, 1e-12]), np.array([0, 0.1, 0, 3e-14, 1e-9, 1e3])
    written = model("I", [INFECT, RECOVER, *VACCINE], {**START, "V": 1000}, {"v": 0, "w": 0})
    assert_close(r0(written, {"v": v, "w": w}), [1.5, *(3 * w[1:] / (v[1:] + w[1:]))], rtol=1e-12)


def test_absorbing_compartments_share_what_leaves():
    flows = ["S>I: beta * I", "A>I: 0.5 * beta * I", RECOVER, "S>A: 1e-9", "S>B: 3e-9"]
    assert_close(r0(model("I", flows, START)), 3 * 0.5 * 250)


@pytest.mark.parametrize("births", ["mu * N", "N / (1 / mu)", "mu * S + mu * (V + I) + R * mu"])
def test_births_that_replace_deaths_keep_the_total(births):
    flows = ["S>I: beta * I / 1000", RECOVER, *VACCINE, f">S= {births}", "S,V,I,R>: mu"]
    mu = np.array([1e-12, 1 / 70 / 365, 0.3])
    written = model("I", flows, START, {"v": 0.01, "w": 0.002, "mu": 0.1})
    assert_close(r0(written, {"mu": mu}), 0.6 / (0.2 + mu) * (0.002 + mu) / (0.012 + mu))


def test_growth_and_decline_give_proportions_at_the_initial_size():
    flows = ["S>I: beta * I / 1000", RECOVER, *VACCINE, ">S= b * N", "S,V,I,R>: 0.001"]
    b = np.array([0, 5e-4, 0.001, 0.0010001, 0.05])
    reproduction, values = numbers(model("I", flows, START, {"v": 0.01, "w": 0.002, "b": 0}), {"b": b})
    assert_close(reproduction.r0(values), 0.6 / 0.201 * (0.002 + b) / (0.012 + b))
    assert reproduction.trend(values)[0].tolist() == [-1, -1, 0, 1, 1]


def test_constant_births_without_deaths_give_proportions():
    written = model("I", [INFECT, RECOVER, *VACCINE, ">S= 5"], START, {"v": 0.03, "w": 0.01})
    assert_close(r0(written), 0.75)


def test_an_empty_compartment_has_no_say_in_a_decline():
    flows = [INFECT, "T>I: 3 * beta * I / N", "V>I: 0.1 * beta * I / N", RECOVER, "S,T>: 0.01", "S>V: v"]
    written = model("I", flows, {"S": 750, "T": 250}, {"v": 0})
    assert_close(r0(written, {"v": [0, 1e-3]}), [3 * 1.5, 0.3])


def test_growth_with_ages_agrees_with_the_matrix_exponential():
    flows = [INFECT, "A>I: 2 * beta * I / N", RECOVER, ">S= 0.05 * A", "S>A: 0.02", "A>O: 0.01", "O>: 0.03"]
    reproduction, values = numbers(model("I", flows, {"S": 100, "A": 0, "O": 0}))
    far = expm(3000 * np.array([[-0.02, 0.05, 0], [0.02, -0.01, 0], [0, 0.01, -0.03]])) @ [1, 0, 0]
    assert_close(reproduction.disease_free(values)[:3, 0], 100 * far / far.sum())


def test_a_compartment_that_fills_for_ever_and_counts_nowhere_leaves_the_others_their_size():
    reproduction, values = numbers(model("I", ["S>I: beta * I", RECOVER, ">S= 2", "S>R: 0.1"], START))
    assert_close(reproduction.r0(values), 60)
    assert_close(reproduction.disease_free(values)[:, 0], [20, 0, np.inf])


def test_a_stated_state_is_used_as_it_stands():
    written = model("I", [INFECT, RECOVER], START, {"share": 0.5}, disease_free={"S": "share", "R": "1 - share"})
    assert_close(r0(written, {"share": [0.2, 1]}), [0.6, 3])


def test_logistic_births_settle_at_their_capacity():
    flows = ["S>I: beta * I / 1000", RECOVER, ">S= r * N * (1 - N / 5000)", "S,I,R>: mu"]
    r, mu = np.array([0.1, 2e-4, 2e-8]), np.array([1e-4, 1e-4, 1e-8])
    written = model("I", flows, START, {"r": 0.1, "mu": 0})
    assert_close(r0(written, {"r": r, "mu": mu}), 0.6 / (0.2 + mu) * 5 * (1 - mu / r), rtol=1e-8)


def test_a_limited_number_of_doses():
    flows = [INFECT, RECOVER, "S>V= min(doses, 10 * S)", "V>S: 0.01"]
    found = r0(model("I", flows, START, {"doses": 1}), {"doses": [0, 4, 50, 4]})
    assert_close(found, [3, 1.8, 3 * 0.01 / 10.01, 1.8], rtol=1e-8)


def test_a_fixed_total_that_empties_its_source_leaves_r0_undefined():
    written = model("I", [INFECT, RECOVER, "S>V= doses", "V>S: 0.01"], START, {"doses": 1})
    assert_close(r0(written, {"doses": [0, 4, 50]}), [3, 1.8, np.nan], rtol=1e-8)


def test_where_nonlinear_demography_ends_can_depend_on_its_path():
    flows = [INFECT, "V>I: 0.2 * beta * I / N", RECOVER, "S>V: 0.1 * V / N", "S>W: 0.01"]
    run = solve_ivp(
        lambda t, y: [-y[0] * (y[1] / 1e4 + 0.01), y[0] * y[1] / 1e4], (0, 4000), [990, 10], rtol=1e-12, atol=1e-12
    )
    assert_close(r0(model("I", flows, {"S": 990, "V": 10})), 0.6 * run.y[1, -1] / 1000, rtol=1e-7)


@pytest.mark.parametrize("births", [0.02, 0.004])
def test_nonlinear_demography_that_grows_or_declines_gives_proportions(births):
    flows = [INFECT, RECOVER, f">S= {births} * N", "S>V: 0.05 * S / N", "S,V,I,R>: 0.01"]
    share = (np.sqrt(births**2 + 0.2 * births) - births) / 0.1
    assert_close(r0(model("I", flows, START)), 0.6 / 0.21 * share, rtol=1e-7)


@pytest.mark.parametrize("waning", [[], ["R>: 0.01"]])
def test_the_immune_are_emptied_where_the_susceptibles_are_implied(waning):
    flows = ["!>I= beta * I * (N - I - R) / N", RECOVER, *waning]
    assert_close(r0(model("I", flows, {"I": 10, "R": 300}, {"N": 1000})), 3)


def test_a_cohort_that_was_vaccinated_before_the_start_dies_out_among_the_newborn():
    flows = [INFECT, RECOVER, ">S= births", "S,V,I,R>: 0.01"]
    written = model("I", flows, {"S": 390, "V": 600, "I": 10}, {"births": 10})
    assert_close(r0(written, {"births": [10, 0]}), 0.6 / 0.21 * np.array([1, 0.4]))


def test_a_level_that_decays_reaches_0():
    flows = ["S>I: beta * I / 1000 / (1 + C)", RECOVER, "C>: decay"]
    assert_close(r0(model("I", flows, {**START, "C": 5}, {"decay": 0}), {"decay": [0, 1e-6, 1]}), [0.5, 3, 3])


def test_vectors_that_die_out_among_lasting_hosts_give_an_r0_of_0():
    flows = ["S>I: beta * Y / (S + I)", "I>S: gamma", "X>Y: beta * I / (S + I)"]
    flows += [">X= 0.5 * (X + Y) * (1 - (X + Y) / 1e4)", "X,Y>: death"]
    written = model("I Y", flows, {"S": 990, "I": 10, "X": 5000}, {"death": 0.1})
    assert_close(r0(written, {"death": [0.1, 0.6]}), [0.6 * np.sqrt(8 / (0.2 * 0.1)), 0], rtol=1e-7)


@pytest.mark.parametrize("start", [{"I": 5000, "R": 0}, {"I": 10, "R": 2000}])
def test_reinfection_beside_implied_susceptibles_leaves_r0_alone(start):
    flows = ["!>I= beta * I * (1e4 - I - R) / 1e4", "R>I: 5 * beta * I / 1e4", RECOVER, "I,R>: 0.01"]
    assert_close(r0(model("I", flows, start)), 0.6 / 0.21)


def test_infected_births_do_not_make_the_susceptibles_implied():
    births = [">S= 0.01 * (S + R)", "!>I= 0.01 * I * (S + I + R) / N", "S,I,R>: 0.01"]
    reproduction, values = numbers(model("I", [INFECT, RECOVER, *births], START))
    assert_close(reproduction.disease_free(values)[:, 0], [1000, 0, 0])
