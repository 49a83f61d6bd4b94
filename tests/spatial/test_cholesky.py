"""The sparse factorisation and its selected inverse, against dense algebra."""

import brute
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

from spfront._threads import in_threads
from spfront.spatial._cholesky import Factor, Pattern
from spfront.spatial._convert import as_weights
from spfront.spatial._gram import Gram
from spfront.spatial._weights import PanelWeights


@given(st.integers(1, 200), st.floats(0, 0.2), st.integers(1, 40), st.integers(0, 99))
def test_any_pattern_and_any_order(n, density, n_groups, seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(n, n)) * (rng.random((n, n)) < density / 2)
    matrix = root.T @ root + np.eye(n)
    cells = np.nonzero(matrix)
    groups = np.split(rng.permutation(n), np.sort(rng.integers(n, size=n_groups - 1)))
    pattern = Pattern([group for group in groups if len(group)], [cells])
    places = pattern.places(*cells)
    factor = Factor(pattern, np.bincount(places, matrix[cells], pattern.size))
    inverse, values = np.linalg.inv(matrix), rng.normal(size=(n, 3))
    assert_allclose(factor.log_determinant, np.linalg.slogdet(matrix)[1], atol=1e-9)
    assert_allclose(factor.inverse[places], inverse[cells], atol=1e-10)
    assert_allclose(factor.solve(values), inverse @ values, atol=1e-10)
    assert_allclose(factor.solve(values[:, 0]), inverse @ values[:, 0], atol=1e-10)


def test_a_matrix_that_is_not_positive_definite_is_refused():
    cells = np.nonzero(np.ones((2, 2)))
    pattern = Pattern([np.arange(2)], [cells])
    with pytest.raises(np.linalg.LinAlgError):
        Factor(pattern, np.bincount(pattern.places(*cells), [1, 2, 2, 1.0]))


@pytest.mark.parametrize("kind", ["knn", "distance", "islands", "downstream"])
def test_the_form_of_a_filter(kind):
    w, rng = brute.weights(kind, 40), np.random.default_rng(0)
    gram = Gram(PanelWeights.by_period([as_weights(w)] * 2))
    assert bool(gram.blocks) == (kind == "distance")
    precisions, x = rng.random((2, 80))
    whole = np.kron(np.eye(2), w)
    f = np.eye(80) - 0.4 * whole
    products = x[gram.first] * x[gram.second]
    one = gram.filter(0.4)
    assert_allclose(one.coefficients(precisions) @ products, precisions @ (f @ x) ** 2)
    assert_allclose(one.variances(products), (f @ x) ** 2, atol=1e-12)
    assert_allclose(
        one.variance_derivatives(products), -2 * (f @ x) * (whole @ x), atol=1e-12
    )


@pytest.mark.parametrize("limit", [1, 2])
def test_threads_keep_the_order(limit):
    with threadpool_limits(limit):
        assert in_threads(abs, range(-5, 0)) == [5, 4, 3, 2, 1]
