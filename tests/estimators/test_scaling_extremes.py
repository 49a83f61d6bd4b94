"""Efficiency where inefficiency is too large for exp(−u) to be a float."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import spfront as sf

pytestmark = pytest.mark.filterwarnings("ignore::spfront.FrontierWarning")


def in_large_units(model_class, tau, factor):
    s = sf.dgp.simulate(
        16, 6, gammas=[0.5], scaling=True, rho_inefficiency=tau, sigma_v=0.05, seed=3
    )
    return model_class(s.y * factor, s.x, s.w, z=s.z, checks=False)


@pytest.fixture(scope="module")
def model():
    return in_large_units(sf.ML_ScalingFrontier, 0.3, 2000)


@pytest.mark.parametrize("estimator", ["jlms", "mode"])
def test_the_ratio_outlives_both_efficiencies(model, estimator):
    table = model.efficiency(estimator)
    expected = np.exp(table["intrinsic"] - table["inefficiency"])
    assert ((table["intrinsic_efficiency"] == 0) & (expected > 0)).any()
    assert_allclose(table["spillover_efficiency"], expected, rtol=1e-12)


def test_the_ratio_of_expected_efficiencies(model):
    def expected(posterior, row):
        rate = mpmath.mpf(posterior._loadings[row])
        location, spread = (mpmath.mpf(part[row]) for part in posterior._conditional)
        tail = mpmath.ncdf(location / spread - rate * spread)
        return mpmath.exp((rate * spread) ** 2 / 2 - rate * location) * tail

    fit, table = model._fit, model.efficiency("bc")
    ratios = [
        float(expected(fit.inefficiency, row) / expected(fit.intrinsic, row))
        for row in range(model.n)
    ]
    assert (table["intrinsic_efficiency"] == 0).any()
    assert_allclose(table["spillover_efficiency"], ratios, rtol=1e-8, atol=1e-300)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["jlms", "bc", "mode"])
@pytest.mark.parametrize(
    ("model_class", "tau"), [(sf.ML_ScalingFrontier, -0.7), (sf.ML_SIMFrontier, 0.3)]
)
def test_no_gaps_and_no_warning_from_numpy(model_class, tau, estimator):
    model = in_large_units(model_class, tau, 1e5)
    for table in (model.efficiency(estimator), model.spillovers()):
        assert not table.isna().any(axis=None)
