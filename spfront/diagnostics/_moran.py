"""Moran's I in one period, through spreg and esda."""

import inspect
from importlib import import_module
from types import ModuleType, SimpleNamespace

import numpy as np
from libpysal.weights import W
from scipy import sparse
from spreg import MoranRes

from .._typing import Array
from ..spatial._convert import as_libpysal
from ..spatial._weights import Weights

_QUADRANTS = np.array(["high-high", "low-high", "low-low", "high-low"])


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


def global_moran(values: Array, w: W) -> tuple[float, float, float]:
    """esda's I, with its z-score and p-value under normality."""
    if w.n < 4 or not w.s0 or not np.ptp(values):
        return np.nan, np.nan, np.nan
    moran = _esda().Moran(values, w, transformation="O", permutations=0)
    return float(moran.I), float(moran.z_norm), float(moran.p_norm)


def local_moran(
    values: Array, weights: Weights, permutations: int, seed: int, level: float
) -> dict[str, Array]:
    # esda is changing its default p-value; this keeps the one that it has always had.
    can_choose = "alternative" in inspect.signature(_esda().Moran_Local).parameters
    with np.errstate(all="ignore"):
        local = _esda().Moran_Local(
            values,
            as_libpysal(weights.matrix),
            transformation="O",
            permutations=permutations,
            keep_simulations=False,
            seed=seed,
            **({"alternative": "directed"} if can_choose else {}),
        )
    is_island = weights.row_sums == 0
    quadrant = np.where(is_island, "island", _QUADRANTS[local.q - 1])
    p_value = np.where(is_island, np.nan, local.p_sim)
    return {
        "residual": values,
        "neighbours": weights.operator @ values,
        "local_i": local.Is,
        "p_value": p_value,
        "quadrant": quadrant,
        "cluster": np.where(p_value > 1 - level, "not significant", quadrant),
    }


def _esda() -> ModuleType:
    # Importing esda takes a second or more, which only its users should pay.
    return import_module("esda")
