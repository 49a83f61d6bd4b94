"""A truncated normal whose μ is far above zero is a second normal error."""

from itertools import combinations

import numpy as np
import pytest
from reference import read_reference
from scipy import optimize, stats

import spfront as sf

pytestmark = pytest.mark.filterwarnings("ignore::spfront.FrontierWarning")


def two_variances(n, seed):
    """Errors whose variance is flat in z and then rises steeply, with a right skew."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=n), rng.uniform(-1.7, 1.7, n)
    noise = np.sqrt(0.04 + 0.01 * np.exp(-3 * z)) * rng.normal(size=n)
    return 1 + x + noise + rng.exponential(0.5, n) * (z < -1), x, z


def untruncated_maximum(y, x, z):
    def loss(p):
        deviations = np.hypot(np.exp(p[2]), np.exp(p[3] + p[4] * z))
        return -stats.norm.logpdf(y, p[0] + p[1] * x, deviations).sum()

    return -min(optimize.minimize(loss, [1, 1, -1.5, -2, k]).fun for k in (-1, 1))


@pytest.mark.parametrize(("n", "seed"), [(500, 0), (500, 1), (3500, 2), (3500, 3)])
@pytest.mark.parametrize("frontier", ["production", "cost"])
def test_a_fit_is_not_below_that_limit(n, seed, frontier):
    y, x, z = two_variances(n, seed)
    model = sf.ML_Frontier(y, x, z=z, dist="truncnormal", frontier=frontier)
    assert model.logll > untruncated_maximum(y, x, z) - 0.01


@pytest.mark.slow
def test_us_manufacturing_is_never_below_a_nested_model():
    data = read_reference("panels/usmanuf.csv")
    data["t"] = data["year"] - data["year"].mean()
    roles = [k for n in range(4) for k in combinations(["z", "z_noise", "z_mean"], n)]
    fits = {
        frozenset(chosen): sf.ML_Frontier.from_formula(
            "np.log(Y) ~ translog(K, L, M) + t",
            data,
            dist="truncnormal",
            checks=False,
            **dict.fromkeys(chosen, "t"),
        )
        for chosen in roles
    }
    for chosen, model in fits.items():
        assert model.logll > max(m.logll for k, m in fits.items() if k <= chosen) - 1e-3
    assert fits[frozenset(roles[-1])].logll > 1828.08
    limit = fits[frozenset(["z"])]
    assert limit.logll > 1774.1
    assert "unidentified_level" in [warning.code for warning in limit.warnings]
