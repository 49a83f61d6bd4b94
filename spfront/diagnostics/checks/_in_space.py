"""Dependence within a period: between neighbours, or from shocks common to all."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, fdtrc

from ..._exceptions import Cure
from ..._typing import Array
from ...fit._fit import Fit
from ...spatial._forms import Form
from ...spatial._structure import CHANNELS
from ...spatial._weights import Weights
from .._model_names import COMBO, WITH_LAG
from .._residual_dependence import CorrelationScore, neighbour_form
from ._check import (
    LEVEL,
    Check,
    Residuals,
    period_dummies,
    period_dummy_cures,
)

# Estimating ρ is taken to leave at least this share of the score's variance, and more
# in a small sample, where the share is poorly known.
_LEAST_VARIANCE_SHARE, _FEW_ROWS = 0.25, 15
# The corrections to the test make it reject less often than this level.
_SPATIAL_LEVEL = 0.01


def spatial_dependence(residuals: Residuals) -> Check | None:
    """The LM test for spatially correlated errors: score²/variance is χ²(1).

    The score is that of ``CorrelationScore``, within periods so that common shocks do
    not count. Its variance is corrected for the estimation of the spatial parameter,
    for heteroskedasticity and for serial correlation.
    """
    fit, layout = residuals.fit, residuals.layout
    if not fit.panel.weights.has_links:
        return None
    # An error model's parameter absorbs the correlation with the first neighbours.
    errors = [c.weights for c in fit.spatial.channels if not c.kind.of_regressors]
    order = 2 if fit.panel.weights in errors else 1
    forms = {w: neighbour_form(w, order, True) for w in fit.panel.weights.distinct}
    innovations = residuals.innovations
    if np.ndim(fit.control) and not fit.spatial.channels:
        # If an input is spatially correlated, so is the control term.
        whole = innovations.values + fit.sign * fit.control
        noise = np.maximum(
            innovations.noise + whole.var() - innovations.values.var(), 0
        )
        innovations = innovations._replace(values=whole, noise=noise)
    found = CorrelationScore(fit, innovations, forms)
    score, variance = found.score, found.variance
    if not variance > 1e-10 * np.mean(residuals.variances) ** 2:
        return None
    if found.is_two_stage or not fit.options.robust:
        least = min(_LEAST_VARIANCE_SHARE + _FEW_ROWS / layout.n_rows, 1.0) * variance
        variance = max(variance - found.absorbed_in_sample(), least)
    variance *= _heteroskedasticity_factor(residuals, forms)
    variance *= _serial_factor(residuals, layout.wide(residuals.period_demeaned))
    if score < -2 * np.sqrt(variance):
        score = min(score + max(_bias_from_regressors(residuals, forms), 0.0), 0.0)
    statistic = score**2 / variance
    p_value = float(chdtrc(1, statistic))
    cure, cures = _spatial_cure(fit)
    side = "positive" if score > 0 else "negative"
    message = (
        f"The residuals still show {side} spatial dependence (LM = {statistic:.1f}), "
        f"so the standard errors and any spillovers are unreliable: {cure}."
    )
    return Check(statistic, p_value, p_value < _SPATIAL_LEVEL, message, cures)


def omitted_lag(residuals: Residuals) -> Check | None:
    """Whether the neighbours' frontier explains the errors of a spatial error model.

    Such a model's parameter would hide a lag of y from ``spatial_dependence``. With z
    the part of WXβ that is orthogonal to the filtered Xβ, LM = (z′e)²/V is χ²(1). V is
    the larger of the classical and the clustered variance of z′e.
    """
    fit, layout, spatial = residuals.fit, residuals.layout, residuals.fit.spatial
    if not spatial.channels or spatial.of_regressors or fit.options.slx_lags:
        return None
    frontier = fit.exogenous_regressors @ fit.slopes
    own, z = (
        layout.within_periods(residuals.standardised(column))
        for column in (
            spatial.filtered(frontier),
            fit.panel.weights.lag_of_data(frontier),
        )
    )
    # The residuals are already almost uncorrelated with each unit's own frontier.
    z -= own * (own @ z) / max(own @ own, 1e-300)
    if z @ z <= 1e-16 * (frontier @ frontier) / np.mean(residuals.variances):
        return None
    scores = z * residuals.period_demeaned
    variance = (
        z
        @ z
        * np.mean(residuals.period_demeaned**2)
        * layout.n_periods
        / _free_periods(residuals)
    )
    groups = layout.clusters.sums(scores)
    variance = max(variance, np.sum((groups - groups.mean()) ** 2))
    statistic = float(scores.sum() ** 2 / variance)
    p_value = float(chdtrc(1, statistic))
    model, cure = _lag_model(fit)
    message = (
        f"The neighbours' regressors explain part of the residuals (LM = "
        f"{statistic:.1f}), as they would with a lag of y: fit {model}, or "
        "add slx_lags=1."
    )
    cures = [cure, {"slx_lags": 1}]
    return Check(statistic, p_value, p_value < LEVEL, message, cures)


def common_shocks(residuals: Residuals) -> Check | None:
    """Whether the periods' mean residuals are too large for independent units.

    For n units or clusters, with Sₜ = Σᵢeᵢₜ and c the ``sum_inflation``,

        F = ΣₜSₜ² / [c·n/(n − 1)·Σᵢₜ(eᵢₜ − Sₜ/n)²].
    """
    fit, layout = residuals.fit, residuals.layout
    if layout.n_periods < 2 or fit.design.spans_periods:
        return None
    if fit.is_clustered and layout.clusters.splits_units.any():
        return None
    sums = layout.wide(residuals.scaled)
    if fit.is_clustered:
        sums = layout.clusters.sums(sums, by_unit=True)
    if len(sums) < 3:
        return None
    totals = sums.sum(axis=0)
    own = sums - totals / len(sums)
    # The scale and the degrees of freedom come from the variation within periods.
    expected = np.sum(own**2) * len(sums) / (len(sums) - 1) * residuals.sum_inflation
    if not expected > 0:
        return None
    freedom = max(_free_periods(residuals) / _serial_factor(residuals, own), 1.0)
    ratio = float(totals @ totals / expected)
    p_value = float(fdtrc(freedom, freedom * (len(sums) - 1), ratio))
    if not p_value < LEVEL:
        # Skip the message, which takes longer to build than the test takes to run.
        return Check(ratio, p_value)
    message = (
        f"Shocks common to a period are left in the residuals (F = {ratio:.1f}), and "
        "can be mistaken for spatial dependence or inefficiency: "
        f"{period_dummies(fit)}."
    )
    return Check(ratio, p_value, True, message, period_dummy_cures(fit))


def _free_periods(residuals: Residuals) -> float:
    """T·(1 − number of unit terms / number of rows)."""
    layout = residuals.layout
    return layout.n_periods * (1 - residuals.fit.errors.unit_terms[1] / layout.n_rows)


def _serial_factor(residuals: Residuals, wide: Array) -> float:
    """The factor by which serial correlation raises the variance of eᵢ′eⱼ.

    It is T·Σ(eᵢ′eⱼ)² / Σ(eᵢ′eᵢ)(eⱼ′eⱼ) over i ≠ j, with T the free periods; at least 1.
    """
    if wide.shape[1] < 2:
        return 1.0
    products, own = wide.T @ wide, np.einsum("it,it->i", wide, wide)
    pairs = own.sum() ** 2 - own @ own
    if not pairs > 0:
        return 1.0
    factor = (
        (np.vdot(products, products) - own @ own) / pairs * _free_periods(residuals)
    )
    return max(float(factor), 1.0)


def _heteroskedasticity_factor(
    residuals: Residuals, forms: dict[Weights, Form]
) -> float:
    """The factor by which unmodelled heteroskedasticity raises the score's variance.

    It is ΣAᵢⱼ²sᵢ²sⱼ² / ΣAᵢⱼ²σᵢ²σⱼ², or at least 1. A holds the links, s² is a unit's
    mean squared residual and σ² is what the model expects of that.
    """
    observed = expected = 0.0
    e = residuals.layout.within_periods(residuals.values)
    share = _free_periods(residuals) / residuals.layout.n_periods
    for weights, rows in residuals.fit.panel.weights.blocks:
        squares, fitted = (
            np.mean(e[rows] ** 2, axis=1),
            residuals.variances[rows].mean(axis=1),
        )
        links = _squared(forms[weights].links)
        observed += rows.shape[1] * squares @ (links @ squares)
        expected += rows.shape[1] * share**2 * fitted @ (links @ fitted)
    return max(observed / expected, 1.0)


def _squared(links: Any) -> Any:
    """Square each entry. A sparse matrix's own power would sort its entries first."""
    if not sparse.issparse(links):
        return links**2
    links = links.tocsr()
    return sparse.csr_array((links.data**2, links.indices, links.indptr), links.shape)


def _bias_from_regressors(residuals: Residuals, forms: dict[Weights, Form]) -> float:
    """σ²·tr(PA): how much fitting the regressors lowers the mean of the score e′Ae.

    P is the projection on the regressors.
    """
    fit = residuals.fit
    basis = residuals.space_within_periods(fit.design.values)
    lagged = fit.panel.weights.apply(lambda w, values: forms[w](values), basis)
    return float(np.vdot(basis, lagged) * np.mean(residuals.variances))


def _spatial_cure(fit: Fit) -> tuple[str, list[Cure]]:
    """The cure for spatial dependence, in words and as changes to the call."""
    has_lag, is_distribution_free = (
        bool(fit.spatial.of_regressors),
        fit.likelihood is None,
    )
    lag, name = _lag_model(fit), "GM_ErrorFrontier"
    if not is_distribution_free:
        effects = fit.estimator.effects
        name = COMBO[effects] if effects else "ML_ErrorFrontier"
    error: tuple[str, Cure] = f"spfront.{name}", {"model": name}
    if not fit.spatial.channels:
        text = f"fit {lag[0]} or {error[0]}, as spfront.SpatialDiagnostics suggests"
        return text, [lag[1], error[1]]
    wx = "" if fit.options.slx_lags else "add slx_lags=1, or "
    cures: list[Cure] = [{"slx_lags": 1}] if wx else []
    if len(fit.spatial.channels) == len(CHANNELS):
        return f"{wx}try other weights", cures
    text, cure = (
        (error if has_lag else lag) if is_distribution_free else _all_channels(fit)
    )
    return f"{wx}fit {text}; other weights may help too", [*cures, cure]


def _lag_model(fit: Fit) -> tuple[str, Cure]:
    if fit.likelihood is None:
        return "spfront.SS_Frontier(..., lag=True)", {
            "model": "SS_Frontier",
            "lag": True,
        }
    if fit.spatial.channels:
        return _all_channels(fit)
    name = WITH_LAG[fit.estimator.effects]
    return f"spfront.{name}", {"model": name}


def _all_channels(fit: Fit) -> tuple[str, Cure]:
    # The scaling model offers all the channels itself.
    name = fit.options.model_name if fit.factor else COMBO[fit.estimator.effects]
    cure = {"model": name, "channels": tuple(CHANNELS)}
    return f"spfront.{name} with all three channels", cure
