from epipipe.inference.fit.estimates import Estimate, FitResult
from epipipe.report.sections import fit_to_data
from tests.report.synthetic import sir_study


def test_a_fitted_day_comes_with_its_date():
    study = sir_study(
        time={"end": 100, "start": "2024-03-01"},
        parameters={"begin": 20},
        interventions={"measures": {"multiply": {"beta": 0.5}, "from": "begin"}},
    )
    estimates = {"beta": Estimate(0.5, 0.4, 0.6), "begin": Estimate(24.2, 23.3, 24.8)}
    finding, _ = fit_to_data._findings(study, FitResult(estimates, None, Estimate(2, 1, 3), [], 0, []))
    assert finding == (
        "The fit to the data gives beta = 0.5 per day (95% interval 0.4 to 0.6) and "
        "begin = day 24.2 (2024-03-25), with a 95% interval of 23.3 to 24.8."
    )
