"""R0 and its kin for groups with several dimensions and moves, against dense matrices."""

import numpy as np
import pytest

from epipipe.dynamics.equilibria.endemic import Endemic
from epipipe.dynamics.linalg import spectrum
from epipipe.dynamics.linalg.arnoldi import arnoldi_radius
from epipipe.dynamics.reproduction import next_generation
from epipipe.dynamics.reproduction.r0_threshold import Threshold
from epipipe.dynamics.reproduction.reproduction_numbers import Reproduction
from epipipe.dynamics.search_status import Found
from epipipe.spec.load import load_study
from epipipe.spec.lowering import Lowering
from tests.stratified import Strata, random_strata

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # advice on these odd studies

VALUES = np.array([[0.4, 0.9], [1, 0.3]])
FEW = [(2, "settings", "chain"), (2, "matrix", None)]
EIGHT = [*FEW, (2, "proportional", "matrix")]


def reproduction_of(strata):
    return Reproduction(Lowering(load_study(strata.document()), ["beta", "open"]))


def assert_as_dense(strata):
    found, free = reproduction_of(strata), strata.disease_free()
    later = np.random.default_rng(0).uniform(0, 1e4, (4, strata.size))
    state = dict(zip(found.lowering.system.symbols, later.T.ravel(), strict=True))
    sampled = np.array([[state[sample]] * 2 for sample in found.rt_samples])
    for numbers, y in (
        (found.r0(VALUES), free),
        (found.r_start(VALUES), strata.start),
        (found.rt(VALUES, sampled), later),
    ):
        expected = [strata.reproduction(y, beta=beta, weight=weight) for beta, weight in VALUES.T]
        np.testing.assert_allclose(numbers, expected, rtol=1e-7)
    return found


@pytest.mark.parametrize("formed", [True, False])
@pytest.mark.parametrize("seed", [*range(2), *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 8))])
def test_random_strata(seed, formed, monkeypatch):
    monkeypatch.setattr(next_generation, "_LARGEST_FORMED", 1000 if formed else 0)
    assert_as_dense(random_strata(seed))


@pytest.mark.parametrize("contacts", ["matrix", pytest.param("separate", marks=pytest.mark.slow)])
def test_groups_that_are_empty_at_the_start_or_in_the_end_infect_nobody(contacts):
    assert_as_dense(Strata(0, [(3, contacts, "chain"), (2, "matrix", None)], empty=0))


@pytest.mark.slow
def test_many_groups_with_births_need_no_dense_matrix_and_no_neighbour(monkeypatch):
    monkeypatch.delattr(spectrum, "_of_dense")
    strata = Strata(
        0, [(5, "matrix", "chain"), (2, "proportional", "chain"), (7, "matrix", "matrix")], mu=1e-3, empty=1
    )
    found = assert_as_dense(strata)
    many = np.array([np.linspace(0, 1, 9), np.linspace(1, 0, 9)])
    assert found.r0(many).tolist() == [found.r0(many[:, [i]])[0] for i in range(9)]


def test_the_matrix_is_formed_where_arnoldi_is_in_doubt(monkeypatch):
    monkeypatch.setattr(next_generation, "_LARGEST_FORMED", 0)
    monkeypatch.setattr(spectrum, "arnoldi_radius", lambda _, size, count: (np.zeros(count), np.zeros(count, bool)))
    assert_as_dense(Strata(0, [(2, "matrix", "chain"), (2, "matrix", None)], mu=1e-3))


def test_arnoldi_parts_close_eigenvalues_and_doubts_defective_ones():
    random, size = np.random.default_rng(0), 80
    hardly_meet = np.kron(np.diag(1 + 1e-4 * np.arange(20)) + 1e-6, random.random((4, 4)))
    periodic = np.kron([[0, 1], [3, 0]], random.random((40, 40)))
    defective = np.eye(size) + 1e-2 * np.eye(size, k=1)
    matrices = np.array([hardly_meet, periodic, np.ones((size, size)), np.zeros((size, size)), defective])
    radius, found = arnoldi_radius(lambda x: (matrices @ x[:, :, None])[:, :, 0], size, len(matrices))
    assert found.tolist() == [True] * 4 + [False]
    np.testing.assert_allclose(radius[:4], abs(np.linalg.eigvals(matrices[:4])).max(axis=1), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("dimensions", "mu"), [(EIGHT, 0), (FEW, 0), (FEW, 1e-3)])
def test_growth_rate_threshold_and_endemic_state(dimensions, mu):
    """Without births, the first age drains. Four groups are searched by their drivers, and eight by Newton's method."""
    strata = Strata(4, dimensions, mu=mu)
    study, free, values = load_study(strata.document()), strata.disease_free(), np.array([[3.0], [1.0]])
    lowering = Lowering(study, ["beta", "open"])
    new, transitions = strata.infection(free, beta=3)
    growth = np.linalg.eigvals(new - transitions).real.max()
    np.testing.assert_allclose(Reproduction(lowering).growth_rate(values), growth, rtol=1e-7)
    threshold, _ = Threshold(study, ("open",), "beta")(values[1:])
    np.testing.assert_allclose(threshold, 0.4 / strata.reproduction(free), rtol=1e-6)

    sizes, stable, status = Endemic(lowering.system)(values)
    y, linear = sizes.reshape(-1, 4).T.ravel(), strata.linear_part()
    assert (status[0], stable[0]) == (Found.FOUND, 1)
    assert y.reshape(4, -1)[2].sum() > 100
    np.testing.assert_allclose(y.sum(), strata.start.sum(), rtol=1e-6)
    np.testing.assert_allclose(strata.change(y, linear, beta=3), 0, atol=1e-9 * y.sum())
