import numpy as np
import pytest
from scipy import stats

from epipipe.inference.decision.advice import Edge, advise
from tests.inference.synthetic import synthetic


def advice(values, draws=None, sweep=None, **decision):
    keys = {"sweep": sweep} if sweep else {"policies": len(next(iter(values.values())))}
    return advise(*synthetic(draws=draws, values=values, decision=decision, **keys))


def test_one_objective_has_a_best_among_the_feasible():
    found = advice({"a": [1, 5, 3, 4], "b": [9, 0, 0, 0]}, minimize="a", subject_to="b < 1").recommendation
    assert (found.rule, found.policy.number, found.policy.parameters, found.ties) == ("best", 2, {"gamma": 3}, 0)


def test_trade_offs_get_the_most_even_compromise():
    found = advice({"a": [0, 3, 6, 10], "b": [100, 40, 30, 0]}, minimise=["a", "b"]).recommendation
    assert (found.rule, found.policy.number, found.best_for) == ("compromise", 1, {"a": 0, "b": 3})


def test_a_win_by_the_solvers_error_is_no_trade_off():
    found = advice({"a": [1, 1 + 1e-9], "b": [9, 2]}, minimise=["a", "b"]).recommendation
    assert (found.rule, found.policy.number) == ("best", 1)


def test_the_nearest_stands_in_where_none_is_feasible():
    found = advice({"a": [1, 2, 3], "b": [30, 11, 20]}, minimise="a", subject_to="b < 10").recommendation
    assert (found.rule, found.policy.number, found.policy.limits[0].holds) == ("nearest", 1, False)


def test_nothing_is_recommended_where_all_failed():
    assert advice({"status": [1, 1]}, minimise="a").recommendation is None


def test_ranking_is_by_the_mean_and_not_the_median():
    found = advice({"a": [[1, 1, 100], [5, 5, 5]]}, draws=3, minimise="a").recommendation
    assert (found.policy.number, found.policy.mean("a")) == (1, 5)


def test_how_sure_each_limit_is():
    draw = np.arange(20)
    values = {"a": [draw], "b": [19 - draw]}
    policy = advice(values, draws=20, minimise="c", subject_to=["a < 18", "b < 19"]).recommendation.policy
    assert [(limit.met, limit.share, limit.holds) for limit in policy.limits] == [(18, 0.9, True), (19, 0.95, True)]
    assert policy.all_limits == 0.85
    exact = stats.binomtest(18, 20).proportion_ci()
    assert (policy.limits[0].low, policy.limits[0].high) == pytest.approx(exact)


@pytest.mark.parametrize(
    ("gamma", "a", "edges"),
    [
        ([1, 2, 3], [3, 2, 1], (Edge("gamma", "highest", 3),)),
        ([3, 1, 2], [3, 1, 2], (Edge("gamma", "lowest", 1),)),
        ([1, 2, 3], [2, 1, 2], ()),
        ([0, 1, 2], [1, 2, 3], ()),  # the rate can go no lower
        ([1, 2, 3], [1, 1, 1], ()),  # the axis changes nothing
        ([1, 2], [2, 1], ()),
    ],
)
def test_an_edge_is_named_only_where_more_may_lie_beyond(gamma, a, edges):
    assert advice({"a": a}, sweep={"gamma": gamma}, minimise="a").recommendation.edges == edges


def test_the_table_is_the_front():
    table = advice({"a": [[3, 5], [1, 1], [9, 9]], "b": [[0], [2], [1]]}, 2, minimise=["a", "b"], subject_to="c < 2")
    table = table.table()
    assert list(table) == ["gamma", "a", "b", "c", "d", "first", "P(c < 2)", "failed_draws"]
    assert table[["gamma", "a", "b"]].values.tolist() == [[2, 1, 2], [1, 4, 0]]
