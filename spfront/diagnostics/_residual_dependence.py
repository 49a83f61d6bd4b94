"""Tests for the spatial dependence that a model leaves in its residuals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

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
from ..spatial._multiplier import Multiplier
from ..spatial._weights import Weights
from ._least_squares import LeastSquares, score_moments
from ._moran import column_space, residual_moran
from ._restrictions import common_factor


def spatial_tests(fit: Fit) -> pd.DataFrame:
    """The LM tests for a non-spatial model; ``_test`` at two orders for others."""
    panel, errors = fit.panel, fit.errors
    if not panel.weights.has_links:
        raise InputError("spatial_tests needs spatial weights. Fit the model with w.")
    if not fit.spatial.channels:
        y = panel.y + fit.sign * errors.expected_inefficiency(panel)
        terms = *errors.unit_terms, corrects_periods(fit.design, fit.options)
        x = fit.exogenous_regressors
        unexplained = (fit.design.values - x) @ fit.slopes
        plain = LeastSquares(y - unexplained, x, panel.weights, *terms)
        response = 1 + plain.residuals @ unexplained / max(
            plain.residuals @ plain.residuals, 1e-300
        )
        return tabulated(plain.lag_and_error_tests(response))
    innovations, names = errors.innovations(fit), ["lm_error", "lm_error_second_order"]
    tests = {n: _test(fit, innovations, k) for k, n in enumerate(names, start=1)}
    if (test := common_factor(fit)) is not None:
        tests["common_factor"] = test
    return tabulated(tests)


def dependence_by_period(fit: Fit) -> pd.DataFrame:
    """Each period's own estimates and tests: Druska and Horrace's Table 2.

    LM = (u′Wu/σ² − m)²/v, with the mean m and the variance v of ``score_moments``.
    """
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


def neighbour_form(weights: Weights, order: int, is_centred: bool) -> Form:
    """The symmetric links between neighbours, or between theirs."""
    if order == 2:
        form = Form.of(_second_order_links(weights))
    elif weights.is_dense:
        form = Form.of((weights.operator + weights.operator.T) / 2)
    else:
        form = Form.of(weights.symmetrised)
    return form.centred() if is_centred else form


def _second_order_links(weights: Weights) -> Any:
    """The symmetric part of W², without its diagonal."""
    links = weights.operator @ weights.operator
    if weights.is_dense:
        np.fill_diagonal(links, 0.0)
    else:
        rows = np.repeat(np.arange(weights.n), np.diff(links.indptr))
        links.data[links.indices == rows] = 0.0
    links = links + links.T
    links *= 0.5
    return links


class CorrelationScore:
    """The score of the LM test that the errors are correlated along some links.

    ``forms`` give a symmetric matrix A of links for each W. For errors e with the
    covariance Σ, each period adds e′Ae − tr(AΣ) to ``score`` and 2·tr(AΣAΣ) to
    ``variance``.
    """

    def __init__(
        self, fit: Fit, innovations: Innovations, forms: Mapping[Weights, Form]
    ) -> None:
        share = 1 - fit.errors.unit_terms[1] / fit.layout.n_rows
        self._fit, self.score, self.variance = fit, 0.0, 0.0
        # For each W: the periods that count, and the form times the errors' covariance.
        self._weighted: dict[Weights, tuple[float, Form]] = {}
        # Ae, which is half the gradient of the score in the errors.
        self._half_gradient = np.empty(fit.layout.n_rows)
        for weights, rows in fit.panel.weights.blocks:
            e, noise, inefficiency = (part[rows] for part in innovations)
            variances = noise.mean(axis=1), inefficiency.mean(axis=1)
            form, periods = forms[weights], share * rows.shape[1]
            covariance = fit.spatial.filtered_covariance(rows[0, 0], *variances)
            level = covariance.diagonal()
            # A multiple of the identity leaves the form symmetric, which is quicker.
            is_scalar = covariance.nnz == weights.n and not np.ptp(level)
            if is_scalar:
                weighted = Form(form.links * level[0], form.left, form.right * level[0])
            else:
                weighted = form.times(covariance)
            self._half_gradient[rows] = half_gradient = form(e)
            self.score += (
                np.vdot(e, half_gradient) - periods * weighted.diagonal().sum()
            )
            self.variance += (
                2 * periods * weighted.inner(weighted if is_scalar else weighted.T)
            )
            self._weighted[weights] = periods, weighted

    def absorbed(self) -> float:
        """The part of the variance that estimating ρ removes (Anselin 1988).

        It is g′·Var(ρ̂)·g, where g is the expected derivative of the score in ρ.
        """
        if self.is_two_stage:
            return self.absorbed_in_sample()
        return self._variance_through(
            {
                label: sum(
                    2 * periods * multiplier.solvers[weights].feedback_trace(form.T)
                    for weights, (periods, form) in self._weighted.items()
                )
                for label, multiplier in self._absorbing.items()
            }
        )

    def absorbed_in_sample(self) -> float:
        """The same with this sample's derivative, which needs no factorisation.

        Up to its sign that is 2e′A·Wy for a lag of y, and 2e′A·Wu for an error model
        with the residuals u.
        """
        fit, derivatives = self._fit, {}
        for label, multiplier in self._absorbing.items():
            is_lag = label in fit.mean_multipliers.labels
            weights = multiplier.weights
            if is_lag:
                lagged = weights.lag_of_data(fit.panel.y)
            else:
                lagged = weights.lag_of_errors(fit.residuals)
            derivatives[label] = 2 * float(self._half_gradient @ lagged)
        return self._variance_through(derivatives) * (-1 if self.is_two_stage else 1)

    @property
    def is_two_stage(self) -> bool:
        """A ρ from instruments adds to the variance (Anselin and Kelejian 1997)."""
        fit = self._fit
        return bool(
            fit.endogeneity and fit.spatial.of_regressors and not fit.likelihood
        )

    @property
    def _absorbing(self) -> dict[str, Multiplier]:
        """The parameters to correct for. With several channels there is no correction.

        That makes the test conservative.
        """
        spatial = self._fit.spatial
        return spatial.of_whole_error if len(spatial.channels) == 1 else {}

    def _variance_through(self, derivatives: dict[str, float]) -> float:
        """g′Vg, for the derivatives g and the estimates' covariance V."""
        if not derivatives:
            return 0.0
        labels, values = list(derivatives), np.array(list(derivatives.values()))
        return values @ self._fit.covariance.loc[labels, labels].to_numpy() @ values


def _test(fit: Fit, innovations: Innovations, order: int) -> pd.Series:
    """score²/(variance − absorbed), for the neighbours of this order."""
    is_centred, distinct = (
        corrects_periods(fit.design, fit.options),
        fit.panel.weights.distinct,
    )
    forms = {
        weights: neighbour_form(weights, order, is_centred) for weights in distinct
    }
    found = CorrelationScore(fit, innovations, forms)
    # Estimating ρ can remove almost all of the variance, and then there is no test.
    left = found.variance - found.absorbed()
    is_defined = left > 0.02 * found.variance
    return chi_square(found.score**2 / left, 1) if is_defined else undefined()
