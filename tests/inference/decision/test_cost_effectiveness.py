import numpy as np
import pytest

from epipipe.inference.decision.advice import advise
from epipipe.inference.decision.cost_effectiveness import FRONTIER, STATUSES, cost_effectiveness, frontier
from tests.inference.synthetic import synthetic

COMPARED = {"cost_effectiveness": {"cost": "a", "averted": "b"}}


def advice(values, draws=None, **decision):
    keys = {"decision": COMPARED | decision, "report": {"baseline": {"gamma": 1}}}
    return advise(*synthetic(len(values["a"]), draws, values, **keys))


def test_an_analysis_worked_out_by_hand():
    table = advice({"a": [10, 110, 310, 410, 500, 1010], "b": [100, 80, 75, 50, 60, 40]}).cost_effectiveness
    assert table["gamma"].tolist() == [1, 2, 4, 6, 3, 5]
    assert table["status"].tolist() == [*["frontier"] * 4, "extendedly dominated", "dominated"]
    assert table["baseline"].tolist() == [True, *[False] * 5]
    assert table["extra_cost"].tolist() == [0, 100, 400, 1000, 300, 490]
    assert table["averted"].tolist() == [0, 20, 50, 60, 25, 40]
    np.testing.assert_allclose(table["incremental_ratio"], [np.nan, 5, 10, 60, np.nan, np.nan])
    np.testing.assert_allclose(table["ratio_to_baseline"], [np.nan, 5, 8, 1000 / 60, 12, 12.25])


def test_only_feasible_policies_compete():
    values = {"a": [0, 1, 50, 70, 0], "b": [100, 10, 40, 30, 0], "c": [9, 9, 0, 0, 0], "status": [0, 0, 0, 0, 1]}
    table = advice(values, subject_to="c < 1").cost_effectiveness
    assert table["status"].tolist() == ["frontier", "frontier", "infeasible", "infeasible", "failed"]
    np.testing.assert_allclose(table["incremental_ratio"][:2], [np.nan, 2])


def test_the_solvers_error_gives_no_ratio_and_ties_share_theirs():
    status, ratios = frontier(np.array([0, 10, 10, 20, 30, 30 + 1e-9]), np.array([9, 4, 4, 4 - 1e-9, 3, 2]))
    assert [STATUSES[each] for each in status] == [*["frontier"] * 3, "dominated", "dominated", "frontier"]
    np.testing.assert_allclose(ratios, [np.nan, 2, 2, np.nan, np.nan, 10])


@pytest.mark.parametrize("seed", range(20))
def test_the_frontier_holds_what_is_best_at_some_price(seed):
    cost, harm = np.random.default_rng(seed).random((2, 30))
    status, ratios = frontier(cost, harm)
    prices = np.geomspace(1e-5, 1e5, 20_000)
    best = (cost + prices[:, None] * harm).argmin(axis=1)
    assert set(np.flatnonzero(status == FRONTIER)) == set(best)
    for row in set(best) - {best[0]}:
        assert ratios[row] == pytest.approx(prices[best == row][0], rel=2e-3)


def test_blocks_change_nothing():
    a, b = np.random.default_rng(1).random((2, 40, 4))
    found = advice({"a": a, "b": b}, draws=4)
    assert cost_effectiveness(found.study, found.dataset, found.baseline, 256).equals(found.cost_effectiveness)
