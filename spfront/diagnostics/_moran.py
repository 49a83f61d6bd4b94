"""Moran's I of regression residuals in one period."""

from types import SimpleNamespace

import numpy as np
from scipy import sparse
from spreg import MoranRes

from .._typing import Array
from ..spatial._weights import Weights


def column_space(regressors: Array) -> Array:
    """An orthonormal basis. Within one period, trends and dummies may coincide."""
    sizes = np.linalg.norm(regressors, axis=0)
    scaled = regressors[:, sizes > 0] / sizes[sizes > 0]
    basis, values, _ = np.linalg.svd(scaled, full_matrices=False)
    return basis[:, values > 1e-9]


def residual_moran(
    residuals: Array, regressors: Array, weights: Weights
) -> tuple[float, float]:
    """The z-score and p-value, with Cliff and Ord's moments for residuals."""
    basis = column_space(regressors)
    if basis.shape[1] >= weights.n - 1 or not weights.matrix.nnz or not residuals.any():
        return np.nan, np.nan
    fit = SimpleNamespace(
        u=residuals[:, None],
        utu=residuals @ residuals,
        x=basis,
        xtxi=np.eye(basis.shape[1]),
        k=basis.shape[1],
    )
    # spreg reads only these parts of a W, and building a real one is slow.
    w = SimpleNamespace(
        sparse=sparse.csr_matrix(weights.matrix),
        n=weights.n,
        s0=weights.matrix.sum(),
        s1=weights.symmetric_trace,
    )
    moran = MoranRes(fit, w, z=True)
    return float(moran.zI), float(moran.p_norm)
