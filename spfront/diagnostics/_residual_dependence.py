"""Tests for the spatial dependence that a model leaves in its residuals."""

import numpy as np
import pandas as pd
from scipy import sparse

from .._exceptions import InputError
from ..distributions._statistics import (
    chi_square,
    chi_square_tail,
    tabulated,
    undefined,
)
from ..fit._fit import Fit
from ..fit._protocols import Innovations
from ..spatial._multiplier import trace_of_product
from ._least_squares import LeastSquares
from ._moran import column_space, residual_moran
from ._restrictions import common_factor


def spatial_tests(fit: Fit) -> pd.DataFrame:
    panel, errors = fit.panel, fit.errors
    if not panel.weights.has_links:
        raise InputError("spatial_tests needs spatial weights. Fit the model with w.")
    if not fit.spatial.channels:
        y = panel.y + fit.sign * errors.expected_inefficiency(panel)
        plain = LeastSquares(y, fit.design.values, panel.weights, *errors.unit_terms)
        return tabulated(plain.lag_and_error_tests())
    innovations, names = errors.innovations(fit), ["lm_error", "lm_error_second_order"]
    tests = {n: _test(fit, innovations, k) for k, n in enumerate(names, start=1)}
    if (test := common_factor(fit)) is not None:
        tests["common_factor"] = test
    return tabulated(tests)


def dependence_by_period(fit: Fit) -> pd.DataFrame:
    """Each period's own estimates and tests: Druska and Horrace's Table 2."""
    assert fit.period_noise is not None
    table, layout, tests = fit.period_noise.estimates(), fit.layout, []
    regressors = layout.within(fit.design.values)
    for rows, variance in zip(layout.period_rows, table["sig2"], strict=True):
        weights = fit.panel.weights.of_row(rows.start)
        u = fit.period_noise.residuals[rows]
        with np.errstate(all="ignore"):
            lm = (u @ (weights.operator @ u) / variance) ** 2 / weights.symmetric_trace
        moran = residual_moran(u, column_space(regressors[rows]), weights)
        tests.append([*moran, lm, chi_square_tail(lm, 1)])
    columns = [*table, "moran_z", "moran_p", "lm", "lm_p"]
    return pd.DataFrame(np.column_stack([table, tests]), table.index, columns)


def _test(fit: Fit, innovations: Innovations, order: int) -> pd.Series:
    """The LM test for correlation with the neighbours, or with theirs."""
    share = 1 - fit.errors.unit_terms[1] / fit.layout.n_rows
    estimated = fit.spatial.of_whole_error
    score, variance, sensitivity = 0.0, 0.0, np.zeros(len(estimated))
    for weights, rows in fit.panel.weights.blocks:
        w = weights.matrix
        links = w
        if order == 2:
            links = sparse.csr_array(weights.operator @ weights.operator)
        links = (links + links.T) / 2 - sparse.diags_array(links.diagonal())
        e, noise, inefficiency = (part[rows] for part in innovations)
        variances = noise.mean(axis=1), inefficiency.mean(axis=1)
        weighted = links @ fit.spatial.filtered_covariance(weights, *variances)
        periods = share * rows.shape[1]
        score += (e * (links @ e)).sum() - periods * weighted.trace()
        variance += 2 * periods * (weighted * weighted.T).sum()
        for k, multiplier in enumerate(estimated.values()):
            moved = sparse.csr_array(weighted.T @ w)
            trace = trace_of_product(weights, multiplier.rho, moved)
            sensitivity[k] += 2 * periods * trace
    # Estimating ρ absorbs part of the statistic (Anselin 1988), sometimes all of it.
    covariance = fit.covariance.loc[list(estimated), list(estimated)].to_numpy()
    left = variance - sensitivity @ covariance @ sensitivity
    return chi_square(score**2 / left, 1) if left > 0.02 * variance else undefined()
