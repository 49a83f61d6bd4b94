"""What the error in predicting absent neighbours does to the coefficients.

That error is r = W_om·η, where η is the unknown part of what each absent row passes on,
ρy + x′θ. The fit counts r as independent noise, but the rows that share an absent
neighbour share its η. With Z the regressors and v = Var η, their covariance lacks

    v·(Z′Z)⁻¹ Z′[W_om·W_om′/(1 − m) − diag(W_om·W_om′)]Z (Z′Z)⁻¹

where m is the share of absent neighbours, and 1/(1 − m) allows for the prediction's own
coefficients being estimated.
"""

from dataclasses import replace

import numpy as np

from .._typing import Array
from ..data._design import lagged_sources
from ..fit._fit import Fit
from ..spatial.unobserved._weights import ObservedWeights


def prediction_errors(fit: Fit) -> list[tuple[ObservedWeights, float]]:
    """For each W whose lags are predicted, the mean variance of r."""
    weights, slx, lag = (
        fit.panel.weights,
        fit.panel.slx_weights,
        fit.spatial.of_regressors,
    )
    if not (isinstance(weights, ObservedWeights) and isinstance(slx, ObservedWeights)):
        return []
    transmitted = {weights: fit.panel.y * (lag.multiplier.rho if lag else 0.0)}
    transmitted[slx] = (
        transmitted.get(slx, 0) + lagged_sources(fit.panel, fit.design) @ fit.slopes
    )
    return [
        (one, max(one.imputation.lag(values[:, None]).errors.item(), 0.0))
        for one, values in transmitted.items()
        if values.any()
    ]


def with_prediction_error(fit: Fit) -> Fit:
    """The fit, with the term above added to its covariance."""
    if fit.is_explosive or not (errors := prediction_errors(fit)):
        return fit
    labels, regressors = (
        fit.design.names + fit.mean_multipliers.labels,
        _regressors(fit),
    )
    sizes = np.maximum(np.linalg.norm(regressors, axis=0), np.finfo(float).tiny)
    basis, root = np.linalg.qr(regressors / sizes)
    added = sum(
        _added_covariance(weights, variance, basis) for weights, variance in errors
    )
    # Negative eigenvalues are dropped, so that no interval gets narrower.
    values, axes = np.linalg.eigh(added)
    root = (
        np.linalg.pinv(root) @ (axes * np.sqrt(np.maximum(values, 0))) / sizes[:, None]
    )
    covariance = fit.cov_params.copy()
    covariance.loc[labels, labels] += root @ root.T
    return replace(fit, cov_params=covariance)


def _regressors(fit: Fit) -> Array:
    """Z: the regressors and any Wy, at their first-stage fits, without unit terms."""
    columns = fit.exogenous_regressors
    if fit.spatial.of_regressors:
        is_two_stage = fit.endogeneity and not fit.likelihood
        y = fit.reduced_form if is_two_stage else fit.panel.y
        columns = np.column_stack([columns, fit.panel.weights.lag_of_data(y)])
    if (absorb := fit.errors.unit_terms[0]) is None:
        return columns
    demeaned = columns - absorb(columns)
    if fit.has_fixed_effects:
        return demeaned
    # As in GLS, the units' means keep the weight √(within/between variance).
    layout = fit.layout
    within = np.var(layout.within(fit.residuals)) * layout.n_rows
    within /= max(layout.n_rows - layout.n_units, 1)
    between = np.var(layout.between(fit.residuals)) * layout.n_rows / layout.n_units
    return demeaned + np.sqrt(min(within / (between or within), 1.0)) * absorb(columns)


def _added_covariance(weights: ObservedWeights, variance: float, basis: Array) -> Array:
    """v·Q′[W_om·W_om′/(1 − m) − diag(W_om·W_om′)]Q, for an orthonormal basis Q of Z.

    ``variance`` is the mean variance of r, which is v times the mean of that diagonal.
    """
    whole, rows = weights.whole, weights.observed_rows
    is_absent = 1 - weights.padded(np.ones(weights.n_rows))
    squares = whole.apply(lambda w, v: w.elementwise(2) @ v, is_absent)[rows]
    shared = whole.transposed_lag(weights.padded(basis))[is_absent > 0]
    observed_share = 1 - weights.imputation.of_deviations.absent_share
    matrix = shared.T @ shared / observed_share - (basis.T * squares) @ basis
    return matrix * variance / (squares.mean() or 1.0)
