"""Bounds, log-determinants and the multiplier, against dense linear algebra."""

import tracemalloc

import brute
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import spfront
from spfront.spatial import _logdet
from spfront.spatial._convert import as_weights
from spfront.spatial._inverse_diagonal import inverse_diagonal
from spfront.spatial._logdet import LogDeterminant
from spfront.spatial._multiplier import Multiplier
from spfront.spatial._weights import PanelWeights

KINDS = ["knn", "contiguity", "distance", "blocks", "spectral", "binary", "islands"]


def panel_of(matrix, periods=1):
    return PanelWeights.by_period([as_weights(matrix)] * periods)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [60, 260])
def test_bounds_are_the_extreme_real_eigenvalues(kind, n):
    w = brute.weights(kind, n)
    values = np.linalg.eigvals(w)
    real = values.real[np.abs(values.imag) < 1e-6]
    weights = panel_of(w)
    bounds = [weights.lower_bound, weights.upper_bound]
    assert_allclose(bounds, [1 / real.min(), 1 / real.max()], rtol=1e-6)
    assert all(
        weights.admits(0.999 * b) and not weights.admits(1.001 * b) for b in bounds
    )


def test_lower_bound_of_a_large_lattice():
    assert_allclose(panel_of(spfront.dgp.simulate(2500).w).lower_bound, -1, rtol=1e-6)


def test_weights_without_cycles_leave_rho_unbounded():
    weights = panel_of(brute.weights("downstream", 300))
    assert (weights.lower_bound, weights.upper_bound) == (-np.inf, np.inf)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["ord", "full", "LU"])
def test_log_determinant_and_its_derivatives(kind, method):
    w = brute.weights(kind, 80)
    weights = panel_of(w, periods=3)
    logdet = LogDeterminant(weights, method)
    upper, lower = weights.upper_bound, weights.lower_bound
    for rho in [0, 0.3 * upper, 0.42 * upper, 0.99 * upper, -0.5 * upper, 0.97 * lower]:
        g = w @ brute.multiplier(w, rho)
        value = 3 * np.linalg.slogdet(np.eye(80) - rho * w)[1]
        assert_allclose(logdet.exact(rho), value, atol=1e-10)
        actual = logdet.derivatives(rho)
        assert_allclose(actual[:2], [value, -3 * np.trace(g)], rtol=1e-6, atol=1e-6)
        assert_allclose(actual[2], -3 * np.trace(g @ g), rtol=1e-4)


@pytest.mark.parametrize("kind", [*KINDS, "downstream"])
@pytest.mark.parametrize("share", [0.0, -0.7, 0.95])
def test_multiplier(kind, share):
    w = brute.weights(kind, 700 if kind != "distance" else 100)
    weights = panel_of(w, periods=2)
    rho = share * weights.rho_scale
    multiplier, s = Multiplier(weights, rho), brute.multiplier(w, rho)
    values = np.random.default_rng(0).random(2 * len(w))
    assert_allclose(multiplier(values), brute.lag(s, values), atol=1e-10)
    assert_allclose(multiplier.diagonal, np.tile(s.diagonal(), 2), rtol=1e-10)
    assert_allclose(multiplier.column_sums, np.tile(s.sum(axis=0), 2), atol=1e-10)


@pytest.mark.parametrize("shape", ["star", "clique", "random", "no links"])
def test_inverse_diagonal_on_graphs_unlike_maps(shape):
    links = np.zeros((400, 400))
    if shape == "star":
        links[0, 1:] = links[1:, 0] = 1
    elif shape == "clique":
        links[:200, :200] = 1 - np.eye(200)
    elif shape == "random":
        links = (np.random.default_rng(0).random((400, 400)) < 0.01) * (1 - np.eye(400))
    matrix = np.eye(400) - 0.8 * brute.standardised(links)
    expected = np.linalg.inv(matrix).diagonal()
    assert_allclose(inverse_diagonal(sparse.csr_array(matrix)), expected, rtol=1e-10)


@pytest.mark.parametrize("rho", [-0.6, 0.5, 0.95])
def test_large_fit_needs_few_factorisations(monkeypatch, rho):
    calls, original = [], _logdet.splogdet
    monkeypatch.setattr(_logdet, "splogdet", lambda a: calls.append(1) or original(a))
    sample = spfront.dgp.simulate(3600, 2, rho=rho)
    model = spfront.ML_LagFrontier(sample.y, sample.x, sample.w)
    brute.assert_recovers(model, {"W_dep_var": rho})
    assert 0 < len(calls) <= 19


def test_nothing_dense_with_sparse_weights():
    n = 6400
    sample = spfront.dgp.simulate(n, 2, rho=0.5)
    tracemalloc.start()
    model = spfront.ML_LagFrontier(
        sample.y, sample.x, sample.w, slx_lags=2, robust="white"
    )
    assert "SPILLOVERS" in model.summary
    model.spillovers_by_order()
    model.spillover_pairs(time=0, units=[5])
    model.impacts("simulation", draws=50)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n * n, "a dense matrix of even one byte an entry would be larger"


@pytest.mark.parametrize("method", ["full", "ord"])
def test_dense_methods_refuse_large_sparse_weights(method):
    sample = spfront.dgp.simulate(5100)
    with pytest.raises(spfront.InputError, match=r"limited to 5,000 units.*'LU'"):
        spfront.ML_LagFrontier(sample.y, sample.x, sample.w, method=method)
