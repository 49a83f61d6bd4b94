"""Moran's I in one period."""

import numpy as np
from scipy import linalg
from scipy.special import ndtr

from .._typing import Array
from ..spatial._weights import Weights


def column_space(regressors: Array) -> Array:
    """An orthonormal basis for the columns, which may be collinear.

    Within one period, trends and dummies often are.
    """
    products = regressors.T @ regressors
    sizes = np.sqrt(np.where(products.diagonal(), products.diagonal(), 1.0))
    squares, axes = np.linalg.eigh(products / np.outer(sizes, sizes))
    # The products are quicker, and lose few digits if no columns nearly coincide.
    if np.all(squares > 1e-4):
        return regressors @ (axes / np.outer(sizes, np.sqrt(squares)))
    scaled = np.divide(regressors, sizes, order="F")
    basis, values, _ = linalg.svd(
        scaled, full_matrices=False, overwrite_a=True, check_finite=False
    )
    return basis[:, : np.count_nonzero(values > 1e-9)]


def residual_moran(
    residuals: Array, basis: Array, weights: Weights
) -> tuple[float, float]:
    """The z-score and p-value, with Cliff and Ord's moments for residuals.

    ``basis`` is the ``column_space`` of the k regressors. With their residual maker M,
    U = (W + W′)/2 and d = N − k, the ratio e′We/e′e has the mean m = tr(MU)/d and the
    variance 2[tr((MU)²) − dm²]/(d(d + 2)).
    """
    freedom = weights.n - basis.shape[1]
    if freedom < 2 or not weights.matrix.nnz or not residuals.any():
        return np.nan, np.nan
    lagged = weights.symmetrised @ basis
    inner = basis.T @ lagged
    mean = -inner.trace() / freedom
    # Twice tr((MU)²), for the residual maker M and the symmetric part U of W.
    squares = weights.symmetric_trace + 2 * np.vdot(inner, inner)
    squares -= 4 * np.vdot(lagged, lagged) + 2 * freedom * mean**2
    if squares <= 1e-12 * weights.symmetric_trace:
        return np.nan, np.nan
    ratio = residuals @ (weights.operator @ residuals) / (residuals @ residuals)
    return _with_p_value((ratio - mean) / np.sqrt(squares / (freedom * (freedom + 2))))


def global_moran(values: Array, weights: Weights) -> tuple[float, float, float]:
    """I = (N/Σwᵢⱼ)·z′Wz/z′z for the centred values z, its z-score and its p-value.

    As in esda, these assume normality.
    """
    if weights.n < 4 or not weights.matrix.nnz or not np.ptp(values):
        return np.nan, np.nan, np.nan
    centred, constant = values - values.mean(), np.full((weights.n, 1), weights.n**-0.5)
    ratio = centred @ (weights.operator @ centred) / (centred @ centred)
    moran = float(ratio / weights.row_sums.mean())
    return moran, *residual_moran(centred, constant, weights)


def _with_p_value(z: float) -> tuple[float, float]:
    return float(z), float(2 * ndtr(-abs(z)))
