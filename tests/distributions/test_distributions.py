"""The composed densities and the truncated normal, against SciPy."""

import brute
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from spfront.distributions._composed import Composed
from spfront.distributions._families import DISTRIBUTIONS
from spfront.distributions._truncated import Tail, TruncatedNormal

DISTS = ["halfnormal", "exponential"]
SCALES = [(1.0, 1.0), (0.05, 2.0), (1.5, 0.05), (None, 1.3), (0.7, None)]


@pytest.mark.parametrize("dist", DISTS)
@pytest.mark.parametrize("scales", SCALES)
def test_density_and_derivatives(dist, scales):
    e = np.linspace(-4, 1.5 if scales[0] else -0.1, 23)

    def terms(shift):
        moved = (s and s * np.exp(d) for s, d in zip(scales, shift[1:], strict=True))
        return Composed(DISTRIBUTIONS[dist], *moved).terms(e + shift[0])

    origin = np.zeros(3)
    at = terms(origin)
    expected = brute.log_density(e, *(s or 0.0 for s in scales), dist)
    assert_allclose(at.value, expected, rtol=1e-9, atol=1e-9)
    slopes = brute.jacobian(lambda s: terms(s).value, origin, 1e-6)
    for name, first in at.first.items():
        assert_allclose(first, slopes[:, "evu".index(name)], rtol=1e-5, atol=1e-6)
    for (one, other), second in at.second.items():
        bends = brute.jacobian(lambda s, one=one: terms(s).first[one], origin, 1e-5)
        assert_allclose(second, bends[:, "evu".index(other)], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("dist", DISTS)
def test_vanishing_inefficiency_gives_the_normal_density(dist):
    e = np.linspace(-6, 6, 9)
    terms = Composed(DISTRIBUTIONS[dist], 1.0, 1e-12).terms(e)
    assert_allclose(terms.value, stats.norm.logpdf(e), atol=1e-9)
    assert_allclose(terms.first["u"], 0, atol=1e-9)


@pytest.mark.parametrize("dist", DISTS)
def test_moments_and_quantiles_of_the_family(dist):
    family, truth = DISTRIBUTIONS[dist], brute.inefficiency(dist, 1.0)
    third = truth.stats("s") * truth.std() ** 3
    moments = [family.mean, family.variance, family.third_moment]
    assert_allclose(moments, [truth.mean(), truth.var(), third])
    assert_allclose(family.quantile(np.array([0.1, 0.9])), truth.ppf([0.1, 0.9]))


@pytest.mark.parametrize("location", [-12.0, -1.0, 0.0, 3.0, 30.0])
def test_truncated_normal(location):
    ours = TruncatedNormal(np.array([location]), 0.8)
    truth = stats.truncnorm(-location / 0.8, np.inf, location, 0.8)
    x = truth.ppf(0.3)
    assert_allclose(ours.mean(), truth.mean(), rtol=1e-8)
    assert_allclose(ours.variance(), truth.var(), rtol=1e-6)
    assert_allclose(ours.quantile(0.3), x, rtol=1e-8)
    assert_allclose(ours.survival_and_density(x), [[0.7], [truth.pdf(x)]], rtol=1e-8)
    expected = truth.expect(lambda u: np.exp(location - u), ub=truth.isf(1e-15))
    assert_allclose(ours.mean_of_exp() * np.exp(location), expected, rtol=1e-7)


@pytest.mark.parametrize("rate", [1e3, 1e5, 1e9])
def test_far_tail_is_exponential(rate):
    ours = TruncatedNormal(np.array([-rate]), 1.0)
    actual = [ours.mean(), np.sqrt(ours.variance()), ours.quantile(1 - np.exp(-1))]
    assert_allclose(actual, 1 / rate, rtol=1e-5)


def test_series_joins_the_direct_formula():
    tail = Tail(np.array([-30 - 1e-9, -30 + 1e-9]))
    assert_allclose(*tail.mean, rtol=1e-9)
    assert_allclose(*tail.variance, rtol=1e-8)
