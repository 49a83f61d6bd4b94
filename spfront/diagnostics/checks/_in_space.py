"""Dependence between the rows of one period: by neighbours, or common to all."""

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
from .._residual_dependence import Correlation, neighbour_form
from ._check import (
    LEVEL,
    Check,
    Residuals,
    period_dummies,
    period_dummy_cures,
)

# Estimating ρ is taken to leave at least this share of the score's variance, and more
# in a small sample, where the share is poorly known.
_LEAST_LEFT, _FEW_ROWS = 0.25, 15
# The test's safeguards make it reject less often than this.
_SPATIAL_LEVEL = 0.01


def spatial_dependence(residuals: Residuals) -> Check | None:
    """The LM test for correlated errors, within periods so that common shocks do not
    count, and robust to heteroskedasticity and serial correlation."""
    fit, layout = residuals.fit, residuals.layout
    if not fit.panel.weights.has_links:
        return None
    # An error model's parameter absorbs the correlation with the first neighbours.
    errors = [c.weights for c in fit.spatial.channels if not c.kind.of_regressors]
    order = 2 if fit.panel.weights in errors else 1
    forms = {w: neighbour_form(w, order, True) for w in fit.panel.weights.distinct}
    innovations = residuals.innovations
    if np.ndim(fit.control) and not fit.spatial.channels:
        # An input that is alike among neighbours makes the control term so too.
        whole = innovations.values + fit.sign * fit.control
        noise = np.maximum(
            innovations.noise + whole.var() - innovations.values.var(), 0
        )
        innovations = innovations._replace(values=whole, noise=noise)
    found = Correlation(fit, innovations, forms)
    score, variance = found.score, found.variance
    if not variance > 1e-10 * np.mean(residuals.variances) ** 2:
        return None
    if found.is_two_stage or not fit.options.robust:
        least = min(_LEAST_LEFT + _FEW_ROWS / layout.n_rows, 1.0) * variance
        variance = max(variance - found.absorbed_here(), least)
    variance *= _uneven_factor(residuals, forms)
    variance *= _serial_factor(residuals, layout.wide(residuals.by_period))
    if score < -2 * np.sqrt(variance):
        score = min(score + max(_taken_by_regressors(residuals, forms), 0.0), 0.0)
    statistic = score**2 / variance
    p_value = float(chdtrc(1, statistic))
    cure, cures = _spatial_cure(fit)
    side = "positive" if score > 0 else "negative"
    message = (
        f"The residuals still show {side} spatial dependence (LM = {statistic:.1f}), "
        f"so the standard errors and any spillovers are in doubt: {cure}."
    )
    return Check(statistic, p_value, p_value < _SPATIAL_LEVEL, message, cures)


def omitted_lag(residuals: Residuals) -> Check | None:
    """Whether the neighbours' frontier explains the errors of a spatial error model.

    Its parameter would hide a lag of y from the test for correlated errors.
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
    # The fit has left the errors all but uncorrelated with each unit's own frontier.
    z -= own * (own @ z) / max(own @ own, 1e-300)
    if z @ z <= 1e-16 * (frontier @ frontier) / np.mean(residuals.variances):
        return None
    scores = z * residuals.by_period
    variance = (
        z
        @ z
        * np.mean(residuals.by_period**2)
        * layout.n_periods
        / _dimensions(residuals)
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
    """Whether the periods' mean residuals are larger than independent units explain."""
    fit, layout = residuals.fit, residuals.layout
    if layout.n_periods < 2 or fit.design.spans_periods:
        return None
    if fit.is_clustered and layout.clusters.splits_units.any():
        return None
    sums = layout.wide(residuals.standard)
    if fit.is_clustered:
        sums = layout.clusters.sums(sums, by_unit=True)
    if len(sums) < 3:
        return None
    totals = sums.sum(axis=0)
    own = sums - totals / len(sums)
    # The scale of a chi-square, and its freedom, from what varies within periods.
    expected = np.sum(own**2) * len(sums) / (len(sums) - 1) * residuals.common
    if not expected > 0:
        return None
    freedom = max(_dimensions(residuals) / _serial_factor(residuals, own), 1.0)
    ratio = float(totals @ totals / expected)
    p_value = float(fdtrc(freedom, freedom * (len(sums) - 1), ratio))
    if not p_value < LEVEL:
        # The cure takes longer to word than the test to run.
        return Check(ratio, p_value)
    message = (
        f"Shocks common to a period are left in the residuals (F = {ratio:.1f}), and "
        f"can pass for spatial dependence or inefficiency: {period_dummies(fit)}."
    )
    return Check(ratio, p_value, True, message, period_dummy_cures(fit))


def _dimensions(residuals: Residuals) -> float:
    """How many of the periods the unit terms leave free."""
    layout = residuals.layout
    return layout.n_periods * (1 - residuals.fit.errors.unit_terms[1] / layout.n_rows)


def _serial_factor(residuals: Residuals, wide: Array) -> float:
    """What correlation over time multiplies the variance of a product of units by."""
    if wide.shape[1] < 2:
        return 1.0
    products, own = wide.T @ wide, np.einsum("it,it->i", wide, wide)
    pairs = own.sum() ** 2 - own @ own
    if not pairs > 0:
        return 1.0
    factor = (np.vdot(products, products) - own @ own) / pairs * _dimensions(residuals)
    return max(float(factor), 1.0)


def _uneven_factor(residuals: Residuals, forms: dict[Weights, Form]) -> float:
    """The same for variances that neighbours share, beyond the model's."""
    seen = expected = 0.0
    e = residuals.layout.within_periods(residuals.values)
    share = _dimensions(residuals) / residuals.layout.n_periods
    for weights, rows in residuals.fit.panel.weights.blocks:
        squares, fitted = (
            np.mean(e[rows] ** 2, axis=1),
            residuals.variances[rows].mean(axis=1),
        )
        links = _squared(forms[weights].links)
        seen += rows.shape[1] * squares @ (links @ squares)
        expected += rows.shape[1] * share**2 * fitted @ (links @ fitted)
    return max(seen / expected, 1.0)


def _squared(links: Any) -> Any:
    """Entry by entry. A sparse matrix's own power would sort its entries first."""
    if not sparse.issparse(links):
        return links**2
    links = links.tocsr()
    return sparse.csr_array((links.data**2, links.indices, links.indptr), links.shape)


def _taken_by_regressors(residuals: Residuals, forms: dict[Weights, Form]) -> float:
    """Fitting regressors that neighbours share lowers the score by about this much."""
    fit = residuals.fit
    basis = residuals.space_within_periods(fit.design.values)
    lagged = fit.panel.weights.apply(lambda w, values: forms[w](values), basis)
    return float(np.vdot(basis, lagged) * np.mean(residuals.variances))


def _spatial_cure(fit: Fit) -> tuple[str, list[Cure]]:
    """In words, and as changes to the call."""
    has_lag, is_free = bool(fit.spatial.of_regressors), fit.likelihood is None
    lag, name = _lag_model(fit), "GM_ErrorFrontier"
    if not is_free:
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
    text, cure = (error if has_lag else lag) if is_free else _all_channels(fit)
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
