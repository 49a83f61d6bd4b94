"""Checks of the instruments and of the first stage."""

import numpy as np
from scipy.special import ndtr

from ..._typing import Array
from ...distributions._statistics import wald
from .._moran import column_space
from ._check import LEVEL, Check, Residuals

# With fewer units, a variance that is clustered by unit is poorly estimated.
_MANY_UNITS = 30
# A first stage whose variance is understated by less does little harm.
_MATERIAL_RATIO = 1.5


def overidentification(residuals: Residuals) -> Check | None:
    """Hansen's J test, as a score test of the over-identifying instruments."""
    fit = residuals.fit
    if fit.endogeneity is None or not fit.endogeneity.overidentifying.size:
        return None
    explained = fit.sign * fit.spatial.filtered(
        fit.control * np.ones(fit.layout.n_rows)
    )
    statistic, p_value = _score_test(
        residuals, fit.endogeneity.overidentifying, residuals.values + explained
    )
    cure, cures = "leave those that may be invalid out of q", []
    if fit.spatial.of_regressors and not fit.likelihood:
        cure = "the neighbours' regressors may belong in the frontier, by slx_lags=1"
        if fit.panel.endogenous:
            cure += ", or some of q may be invalid"
        cures = [] if fit.options.slx_lags else [{"slx_lags": 1}]
    message = (
        f"The instruments disagree with each other (J = {statistic:.1f}), so at least "
        f"one is correlated with the noise: {cure}."
    )
    return Check(statistic, p_value, p_value < LEVEL, message, cures)


def neighbours_controls(residuals: Residuals) -> Check | None:
    """Whether the noise is correlated with the neighbours' first-stage errors.

    It is if the endogenous variables respond to shocks that spread between units. This
    is a score test of those errors' spatial lags, orthogonal to the regressors.
    """
    fit, layout = residuals.fit, residuals.layout
    is_spatial = fit.spatial.channels or fit.options.slx_lags or fit.options.slx_z
    if (
        not (fit.endogeneity and fit.likelihood and is_spatial)
        or fit.options.slx_controls
    ):
        return None
    if not fit.panel.weights.has_links:
        return None
    own = fit.full_design.values
    if fit.spatial.of_regressors:
        own = np.column_stack(
            [
                own,
                fit.panel.weights.lag_of_data(
                    fit.reduced_form + fit.spatial.reduced_form(fit.control)
                ),
            ]
        )
    lagged = fit.panel.weights.lag(fit.endogeneity.residuals)
    own, lagged = (
        np.column_stack([fit.spatial.filtered(column) for column in part.T])
        for part in (own, lagged)
    )
    if fit.has_fixed_effects:
        own, lagged = layout.within(own), layout.within(lagged)
    basis = column_space(own)
    statistic, p_value = _score_test(
        residuals, lagged - basis @ (basis.T @ lagged), residuals.values
    )
    message = (
        "The noise is also correlated with the neighbours' first-stage errors (LM = "
        f"{statistic:.1f}), which can be mistaken for a spatial effect: add "
        "slx_controls=True."
    )
    cures = [{"slx_controls": True}]
    return Check(statistic, p_value, p_value < LEVEL, message, cures)


def first_stage_dependence(residuals: Residuals) -> Check | None:
    """The first stage's variance clustered by unit, over its unclustered variance.

    With r its residuals and p what the excluded instruments predict, the ratio is
    Σᵢ(Σₜrᵢₜpᵢₜ)²/Σ(rᵢₜpᵢₜ)². The most significant endogenous variable is reported, with
    a Bonferroni p-value.
    """
    fit, layout = residuals.fit, residuals.layout
    is_panel = layout.n_rows > layout.n_units >= _MANY_UNITS
    if not (fit.panel.endogenous and fit.endogeneity and is_panel) or fit.is_clustered:
        return None
    errors, predicted = fit.endogeneity.residuals, fit.endogeneity.predicted
    absorbed = fit.errors.unit_terms[1] * fit.has_fixed_effects / layout.n_rows
    independent = layout.unit_sums((errors * predicted) ** 2) / (1 - absorbed)
    excess = layout.unit_sums(errors * predicted) ** 2 - independent
    scores = excess.sum(axis=0) / np.maximum(np.linalg.norm(excess, axis=0), 1e-300)
    k = int(np.argmax(scores))
    ratio = float(1 + excess[:, k].sum() / independent[:, k].sum())
    p_value = min(float(ndtr(-scores[k])) * len(scores), 1.0)
    cure, cures = "add robust='cluster'", [{"robust": "cluster"}]
    if fit.likelihood and fit.likelihood.alternatives:
        cure = "this model cannot cluster, so also fit one with robust='cluster'"
        cures = []
    message = (
        "The first stage's errors are correlated within units, which makes its "
        f"variance {ratio:.1f} times what its F and the standard errors assume: {cure}."
    )
    has_failed = p_value < LEVEL and ratio > _MATERIAL_RATIO
    return Check(ratio, p_value, has_failed, message, cures)


def _score_test(
    residuals: Residuals, columns: Array, errors: Array
) -> tuple[float, float]:
    """g′(Σ gᵢgᵢ′)⁻¹g and its χ² p-value, where g = Σgᵢ sums columns × errors.

    gᵢ is a cluster's sum if the fit is clustered or has many units, and otherwise a
    row.
    """
    layout = residuals.layout
    parts = layout.weighted(columns * errors[:, None])
    if residuals.fit.is_clustered or layout.n_units >= _MANY_UNITS:
        parts = layout.clusters.sums(parts)
    statistic, _, p_value = wald(parts.sum(axis=0), parts.T @ parts)
    return float(statistic), float(p_value)
