"""What the docs say about the dose recipe and the two example studies."""

import numpy as np
import pytest

import epipipe
from epipipe.engine.status import Status
from epipipe.spec.reading.yaml_file import read_yaml
from tests.spec.pages import blocks
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # that R0 leaves interventions out


def recipe(word):
    (block,) = [block for block in blocks("policies", "yaml") if word in block]
    return read_yaml(block.encode(), "policies.md").data


def left_after(days, people, doses):
    """Every dose is used until a tenth of a day's are left; from then on S decays at 10 a day."""
    turn = (people - doses / 10) / doses
    return np.where(days < turn, people - doses * days, doses / 10 * np.exp(-10 * np.maximum(days - turn, 0)))


def without_infection(**keys):
    study = {"time": {"end": 30}, "initial": {"S": 1e5, "I": 0}, "trajectories": {"of": ["S"], "every": 0.05}}
    return epipipe.sweep(study | keys, cores=1)


def test_a_limited_total_uses_every_dose_and_keeps_s_above_zero():
    model = recipe("min(doses, 10 * S)")
    run = without_infection(model=model)
    assert run.status == Status.SOLVED
    np.testing.assert_allclose(run.S, left_after(run.time.values, 1e5, 5000), rtol=0, atol=1)
    assert run.S.min() >= 0

    model["flows"]["vaccinate"]["total"] = "doses"
    assert without_infection(model=model).status == Status.NEGATIVE_COMPARTMENT


def test_the_same_as_a_rate_of_a_built_in_model():
    interventions = recipe("rollout.csv")["interventions"]
    run = without_infection(
        model="sveiqhrd", parameters={"mu": 0, "waning_v": 0}, interventions=interventions, sweep={"doses": [0, 5000]}
    )
    assert (run.S.sel(doses=0) == 1e5).all()
    np.testing.assert_allclose(run.S.sel(doses=5000), left_after(run.time.values, 1e5, 5000), rtol=0, atol=1)
    assert run.S.min() >= 0


def table(page):
    lines = (ROOT / f"docs/example-{page}.md").read_text(encoding="utf-8").splitlines()
    return [[cell.strip().replace(",", "") for cell in line.split("|")[1:-1]] for line in lines if line[:2] == "| "][1:]


def test_the_lockdown_page_has_the_study_s_numbers():
    run = epipipe.sweep(ROOT / "config/studies/lockdown.yaml", cores=1)
    for level, strength, *stated in table("lockdown"):
        point = {"scenario": "lockdown", "level": float(level), "strength": float(strength)} if strength else None
        row = run.sel(point or {"scenario": level, "level": 100, "strength": 0.4})
        found = [row.peak_beds, row.days_locked_down, row.deaths]
        np.testing.assert_allclose(found, list(map(float, stated)), rtol=0, atol=0.6)
    assert run.level.where((run.peak_beds < 1500).any(["scenario", "strength"])).max() == 900


def test_the_vaccination_page_has_the_study_s_numbers():
    run = epipipe.sweep(ROOT / "config/studies/vaccination.yaml", cores=1)
    for scenario, *stated in table("vaccination"):
        low, high = (run.sel(scenario=scenario, beta=beta) for beta in (0.022, 0.034))
        np.testing.assert_allclose([low.deaths, high.deaths, high.infections], list(map(float, stated)), 1e-5, 0.6)
    np.testing.assert_allclose(run.doses, 4000 * 365, rtol=1e-5)
    assert (run.infections.idxmax("scenario") == "elders first").all()
    elders_best, r0 = run.deaths.idxmin("scenario") == "elders first", run.R0.isel(scenario=0)
    assert elders_best[r0 > 1.6].all()
    assert not elders_best[r0 < 1.55].any()


def test_the_doses_example_has_the_study_s_numbers():
    run = epipipe.sweep(ROOT / "config/studies/doses.yaml", cores=1)
    np.testing.assert_allclose(run.R0, 2.2, atol=0.01)
    for uptake, *stated in table("strata")[:3]:
        found = run[["infections", "elder_infections"]].sel(uptake=float(uptake)).to_dataarray()
        np.testing.assert_allclose(found.values.ravel(), list(map(float, stated)), rtol=1e-5, atol=0.6)


@pytest.mark.slow
def test_the_regions_and_measles_examples_have_their_studies_numbers():
    regions = epipipe.sweep(ROOT / "config/studies/regions.yaml", cores=1).sel(level=0.01)
    for wait, *stated in table("strata")[4:7]:
        found = regions[["infections", "peak_cases", "days_locked_down"]].sel(wait=float(wait)).to_dataarray()
        np.testing.assert_allclose(found, list(map(float, stated)), rtol=1e-5, atol=0.6)
    measles = epipipe.sweep(ROOT / "config/studies/measles.yaml", cores=1).sel(gap=3)
    for coverage, *stated in table("strata")[8:11]:
        found = measles[["cases", "peak_cases"]].sel(coverage=float(coverage)).to_dataarray()
        np.testing.assert_allclose(found, list(map(float, stated)), rtol=1e-5, atol=0.6)
    np.testing.assert_allclose(measles.R_start, 1, atol=1e-6)  # as at any endemic state
