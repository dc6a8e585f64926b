import numpy as np
import pytest
from scipy import stats

from epipipe.runs.sweep.draws import CutDistribution

WHOLE = [
    stats.uniform(0.1, 5),
    stats.loguniform(0.01, 10),
    stats.norm(1, 2),
    stats.norm(),
    stats.lognorm(0.4, scale=1.5),
    stats.gamma(0.5, scale=2),
    stats.gamma(1, scale=2),
    stats.gamma(400, scale=0.001),
    stats.levy(),
    stats.beta(2, 3),
]


@pytest.mark.parametrize("whole", WHOLE, ids=lambda whole: whole.dist.name)
def test_the_density_is_scipys_within_the_cut(whole):
    values = np.array([-1, 0, 1e-3, 0.2, 0.4, 0.9, 2.5, 4])
    expected = np.where(values <= 3, whole.logpdf(values) - np.log(whole.cdf(3) - whole.cdf(-2)), -np.inf)
    np.testing.assert_allclose(CutDistribution(whole, -2, 3).logpdf(values), expected, atol=1e-10)
