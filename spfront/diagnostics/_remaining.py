"""Tests for the spatial dependence that a spatial model leaves in its residuals."""

from typing import NamedTuple

import pandas as pd
from scipy import sparse

from .._typing import Array
from ..spatial._multiplier import Multiplier, trace_of_product
from ._statistics import chi_square, undefined


class Innovations(NamedTuple):
    """A model's errors with its own spatial structure filtered out, and mean zero.

    Their covariance in a period is diag(``variances``), plus A·diag(``noise``)·A′
    where filtering by A = I − ρW has spread independent noise. ``share`` of them is
    left after removing unit terms. ``rho_variance`` is that of an efficient
    estimate of ρ, and zero where its effect on the tests is ignored.
    """

    values: Array
    variances: Array
    share: float
    rho_variance: float = 0.0
    noise: Array | None = None


def remaining_dependence(
    innovations: Innovations, multiplier: Multiplier
) -> dict[str, pd.Series]:
    """LM tests for correlation with neighbours, and with neighbours' neighbours."""
    names = ["lm_error", "lm_error_second_order"]
    return {n: _test(innovations, multiplier, k) for k, n in enumerate(names, start=1)}


def _test(innovations: Innovations, multiplier: Multiplier, order: int) -> pd.Series:
    score = variance = sensitivity = 0.0
    for weights, rows in multiplier.weights.blocks:
        w = weights.matrix
        links = (
            w if order == 1 else sparse.csr_array(weights.operator @ weights.operator)
        )
        links = (links + links.T) / 2 - sparse.diags_array(links.diagonal())
        covariance = sparse.diags_array(innovations.variances[rows].mean(axis=1))
        if innovations.noise is not None:
            a = weights.filter(multiplier.rho)
            covariance = covariance + a * innovations.noise[rows].mean(axis=1) @ a.T
        product, e = links @ covariance, innovations.values[rows]
        periods = innovations.share * rows.shape[1]
        score += (e * (links @ e)).sum() - periods * product.trace()
        variance += 2 * periods * (product * product.T).sum()
        if innovations.rho_variance:
            moved = sparse.csr_array(product.T @ w)
            sensitivity += (
                2 * periods * trace_of_product(weights, multiplier.rho, moved)
            )
    # Estimating ρ absorbs part of the statistic (Anselin 1988), sometimes all of it.
    left = variance - sensitivity**2 * innovations.rho_variance
    return chi_square(score**2 / left, 1) if left > 0.02 * variance else undefined()
