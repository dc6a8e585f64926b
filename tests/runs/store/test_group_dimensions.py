"""A study with several dimensions of groups, from the store to its exports, its figures and its report."""

import numpy as np
import pandas
import pytest
import xarray
from matplotlib.figure import Figure

import epipipe
from epipipe.runs.store.export import export

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PEOPLE = "age,north,south,east\nyoung,1000,2000,3000\nold,4000,5000,6000\n"
SIZES = xarray.DataArray([[1000, 2000, 3000], [4000, 5000, 6000]], dims=("age", "region"))
STUDY = """
model:
  compartments: [S, I]
  infected: [I]
  parameters: {beta: {north: 0.3, south: 0.4, east: 0.5}, people: 0}
  flows: {infection: {from: S, to: I, rate: beta * mix(I / N)}, recovery: {from: I, to: S, rate: gamma}}
  initial: {S: 0.99 * people, I: 0.01 * people}
groups:
  age: {labels: [young, old], contacts: proportional}
  region: {labels: [north, south, east], contacts: separate}
parameters: {people: {file: people.csv}, gamma: 0.1}
time: {end: 20}
sweep: {gamma: [0.1, 0.2]}
outcomes: {cases: total(infection)}
trajectories: {of: {I: I, by_region: "sum(I, age)", share: I / N}, every: 10}
analysis: {equilibria: true}
"""


def prevalence(gamma, time):
    """In each region an SIS epidemic is logistic, whatever the ages."""
    beta = xarray.DataArray([0.3, 0.4, 0.5], dims="region")
    level = 1 - gamma / beta
    return level / (1 + (level / 0.01 - 1) * np.exp(-(beta - gamma) * time))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("strata")
    (folder / "people.csv").write_text(PEOPLE)
    (folder / "study.yaml").write_text(STUDY)
    return folder / "study.yaml"


@pytest.fixture(scope="module")
def dataset(study):
    return epipipe.sweep(study, cores=1)


def test_trajectories_and_equilibria_lie_along_each_dimension(dataset):
    assert dataset["I"].dims == ("gamma", "age", "region", "time")
    for name, time in (("I", dataset["time"]), ("endemic_I", np.inf)):
        expected = (SIZES * prevalence(dataset["gamma"], time)).transpose(*dataset[name].dims)
        np.testing.assert_allclose(dataset[name], expected, rtol=2e-5)


@pytest.mark.parametrize(("name", "by"), [("I", "region"), ("I", None), ("share", "region"), ("by_region", None)])
def test_a_plot_sums_people_over_the_other_dimensions_and_holds_a_share(dataset, name, by):
    one = dataset.sel(gamma=0.1)
    axes = epipipe.plot.trajectories(one, name, Figure().add_subplot(), by=by)
    shares = prevalence(0.1, one["time"])
    expected = shares if name == "share" else (SIZES * shares).sum("region" if (name, by) == ("I", None) else "age")
    np.testing.assert_allclose([line.get_ydata() for line in axes.lines], expected.transpose(..., "time"), rtol=2e-5)
    assert ("age = young" in axes.get_title()) == (name == "share")


def test_a_fit_finds_the_value_of_some_groups(study):
    days = np.arange(1, 21)
    counts = (SIZES * prevalence(0.1, xarray.DataArray(days, dims="day")))[1, 1]
    (study.parent / "cases.csv").write_text(pandas.DataFrame({"day": days, "ill": counts}).to_csv(index=False))
    fit = "data: cases.csv, observe: {ill: 'I[south, old]'}, parameters: {'beta[south]': {from: 0.1, to: 1}}"
    path = study.with_name("fit.yaml")
    path.write_text(STUDY.replace("south: 0.4", "south: 0.9") + f"fit: {{{fit}, bootstrap: 0}}\n")
    assert epipipe.fit(path, cores=1).estimates["estimate"].iloc[0] == pytest.approx(0.4, rel=1e-4)


@pytest.mark.slow
def test_a_whole_run_and_its_exports(study, dataset, tmp_path):
    results = epipipe.run(study, out=tmp_path, cores=1)
    xarray.testing.assert_equal(results.dataset["I"].compute(), dataset["I"])
    figures = {path.stem for path in (tmp_path / "study/figures").glob("trajectory_*.png")}
    by = {"I": ["", "_by_age", "_by_region"], "by_region": ["", "_by_region"], "share": ["_by_age", "_by_region"]}
    assert figures == {f"trajectory_{name}{ending}" for name, endings in by.items() for ending in endings}
    assert (tmp_path / "study/inputs/people.csv").read_text() == PEOPLE

    export(tmp_path / "study", tmp_path / "all.csv")
    table = pandas.read_csv(tmp_path / "all.csv").set_index(["gamma", "age", "region", "time"])
    np.testing.assert_allclose(table["I"], dataset["I"].values.ravel(), rtol=1e-6)
    assert table.loc[(0.2, "old", "south", 10), "by_region"] == pytest.approx(
        7000 * prevalence(0.2, 10).values[1], rel=2e-5
    )
    export(tmp_path / "study", tmp_path / "all.nc")
    with xarray.open_dataset(tmp_path / "all.nc", engine="h5netcdf") as exported:
        np.testing.assert_array_equal(exported["endemic_I"], dataset["endemic_I"])
