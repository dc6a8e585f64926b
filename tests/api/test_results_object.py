"""`epipipe.run` and `epipipe.open_results`, and that the functions in memory give the workflow's tables."""

import numpy as np
import pandas
import pytest
import xarray

import epipipe

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.slow
def test_the_functions_give_what_the_workflow_writes(tmp_path):
    ill = epipipe.load_model("sveiqhrd").simulate(60, {"beta": 0.55}, every=5)["I"]
    data = pandas.DataFrame({"day": ill["time"], "ill": np.random.default_rng(0).poisson(ill)})
    fit = {"data": data, "observe": {"ill": "I"}, "parameters": {"beta": {"from": 0.1, "to": 1}}, "bootstrap": 50}
    study = {
        "model": "sveiqhrd",
        "time": {"end": 200},
        "fit": fit,
        "scenarios": {"NA": {"parameters": {"vaccination": 0}}, "jabs": {"parameters": {"vaccination": 0.01}}},
        "sweep": {"quarantine": [0, 0.1, 0.2]},
        "outcomes": {"deaths": "final(D)", "effort": "quarantine + vaccination"},
        "decision": {"minimise": ["deaths", "effort"]},
        "sensitivity": {"samples": 64, "parameters": {"hospitalization": {"uniform": [0.01, 0.04]}}},
        "analysis": {"bifurcation": {"quarantine": {"from": 0, "to": 1}}},
    }
    results, loaded = epipipe.run(study, out=tmp_path, quiet=True), epipipe.load_study(study)
    diagrams = epipipe.bifurcation(loaded)
    in_memory = {
        "fit": epipipe.fit(loaded).estimates,
        "pareto": epipipe.decide(loaded),
        "sensitivity": epipipe.sensitivity(loaded),
        "bifurcation_points": diagrams.points,
        "bifurcation": diagrams.branches,
    }
    for name, table in in_memory.items():
        assert len(table)
        pandas.testing.assert_frame_equal(results.tables[name], table, check_dtype=False, rtol=1e-14, atol=0)
    xarray.testing.assert_equal(epipipe.open_results(tmp_path / "study").dataset, epipipe.sweep(loaded))
    assert results.report.is_file() and "pareto" in repr(results)
    with pytest.raises(KeyError, match="Did you mean 'pareto'"):
        results.tables["paretto"]


def test_a_folder_without_results_is_refused(tmp_path):
    with pytest.raises(epipipe.RunError, match="no finished sweep"):
        epipipe.open_results(tmp_path)
    with pytest.raises(epipipe.StudyError, match="not a folder"):
        epipipe.open_results(tmp_path / "absent")
