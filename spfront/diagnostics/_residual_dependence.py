"""Tests for the spatial dependence that a model leaves in its residuals."""

from collections.abc import Mapping
from typing import NamedTuple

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
from ..fit._specification import corrects_periods
from ..spatial._forms import Form
from ..spatial._weights import Weights
from ._least_squares import LeastSquares, score_moments
from ._moran import column_space, residual_moran
from ._restrictions import common_factor


def spatial_tests(fit: Fit) -> pd.DataFrame:
    panel, errors = fit.panel, fit.errors
    if not panel.weights.has_links:
        raise InputError("spatial_tests needs spatial weights. Fit the model with w.")
    if not fit.spatial.channels:
        y = panel.y + fit.sign * errors.expected_inefficiency(panel)
        terms = *errors.unit_terms, corrects_periods(fit.design, fit.options)
        plain = LeastSquares(y, fit.design.values, panel.weights, *terms)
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
        centre, spread = score_moments(weights, fit.corrects_periods)
        with np.errstate(all="ignore"):
            lm = (u @ (weights.operator @ u) / variance - centre) ** 2 / spread
        moran = residual_moran(u, column_space(regressors[rows]), weights)
        tests.append([*moran, lm, chi_square_tail(lm, 1)])
    columns = [*table, "moran_z", "moran_p", "lm", "lm_p"]
    return pd.DataFrame(np.column_stack([table, tests]), table.index, columns)


class Correlation(NamedTuple):
    """A centred score, its variance, and how much of that estimating ρ absorbs."""

    score: float
    variance: float
    absorbed: float


def neighbour_form(weights: Weights, order: int, is_centred: bool) -> Form:
    """The symmetric links between neighbours, or between theirs."""
    links = weights.operator
    if order == 2:
        links = links @ links
        links = links - sparse.diags_array(links.diagonal())
    is_kept = order == 1 and not weights.is_dense
    form = Form.of(weights.symmetrised if is_kept else (links + links.T) / 2)
    return form.centred() if is_centred else form


def correlation(
    fit: Fit, innovations: Innovations, forms: Mapping[Weights, Form]
) -> Correlation:
    """For the LM test that the errors go together as ``forms`` say."""
    share = 1 - fit.errors.unit_terms[1] / fit.layout.n_rows
    estimated = fit.spatial.of_whole_error
    score, variance, sensitivity = 0.0, 0.0, np.zeros(len(estimated))
    for weights, rows in fit.panel.weights.blocks:
        e, noise, inefficiency = (part[rows] for part in innovations)
        variances = noise.mean(axis=1), inefficiency.mean(axis=1)
        form, periods = forms[weights], share * rows.shape[1]
        weighted = form.times(fit.spatial.filtered_covariance(weights, *variances))
        score += np.vdot(e, form(e)) - periods * weighted.diagonal().sum()
        variance += 2 * periods * weighted.inner(weighted.T)
        for k, multiplier in enumerate(estimated.values()):
            trace = multiplier.solvers[weights].feedback_trace(weighted.T)
            sensitivity[k] += 2 * periods * trace
    covariance = fit.covariance.loc[list(estimated), list(estimated)].to_numpy()
    return Correlation(score, variance, sensitivity @ covariance @ sensitivity)


def _test(fit: Fit, innovations: Innovations, order: int) -> pd.Series:
    is_centred = corrects_periods(fit.design, fit.options)
    forms = {
        w: neighbour_form(w, order, is_centred) for w in fit.panel.weights.distinct
    }
    score, variance, absorbed = correlation(fit, innovations, forms)
    # Estimating ρ absorbs part of the statistic (Anselin 1988), sometimes all of it.
    left = variance - absorbed
    return chi_square(score**2 / left, 1) if left > 0.02 * variance else undefined()
