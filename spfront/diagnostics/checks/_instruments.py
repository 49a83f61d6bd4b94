"""Whether the instruments and the first stage are what the model takes them for."""

import numpy as np
from scipy.special import ndtr

from ..._typing import Array
from ...distributions._statistics import wald
from .._moran import column_space
from ._check import LEVEL, Check, Residuals

# With fewer units, their own sums estimate a variance too poorly.
_MANY_UNITS = 30
# A first stage whose variance is understated by less does little harm.
_MATERIAL_RATIO = 1.5


def overidentification(residuals: Residuals) -> Check | None:
    """Hansen's test, in the form of a score that is robust to dependence in units."""
    fit = residuals.fit
    if fit.endogeneity is None or not fit.endogeneity.spare.size:
        return None
    explained = fit.sign * fit.spatial.filtered(
        fit.control * np.ones(fit.layout.n_rows)
    )
    statistic, p_value = _score_test(
        residuals, fit.endogeneity.spare, residuals.values + explained
    )
    cure, cures = "leave the doubtful ones out of q", []
    if fit.spatial.of_regressors and not fit.likelihood:
        cure = "the neighbours' regressors may belong in the frontier, by slx_lags=1"
        cure += ", or some of q may be invalid" * bool(fit.panel.endogenous)
        cures = [] if fit.options.slx_lags else [{"slx_lags": 1}]
    message = (
        f"The instruments disagree with each other (J = {statistic:.1f}), so at least "
        f"one goes with the noise: {cure}."
    )
    return Check(statistic, p_value, p_value < LEVEL, message, cures)


def neighbours_controls(residuals: Residuals) -> Check | None:
    """Whether the neighbours' first-stage errors go with the noise, as they do if the
    endogenous variables respond to shocks that spread."""
    fit, layout = residuals.fit, residuals.layout
    is_liable = fit.spatial.channels or fit.options.slx_lags or fit.options.slx_z
    if (
        not (fit.endogeneity and fit.likelihood and is_liable)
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
        f"The noise goes with the neighbours' first-stage errors too (LM = "
        f"{statistic:.1f}), which can pass for a spatial effect: add slx_controls=True."
    )
    cures = [{"slx_controls": True}]
    return Check(statistic, p_value, p_value < LEVEL, message, cures)


def first_stage_dependence(residuals: Residuals) -> Check | None:
    """How much dependence within units adds to the variance of the first stage."""
    fit, layout = residuals.fit, residuals.layout
    is_panel = layout.n_rows > layout.n_units >= _MANY_UNITS
    if not (fit.panel.endogenous and fit.endogeneity and is_panel) or fit.is_clustered:
        return None
    errors, predicted = fit.endogeneity.residuals, fit.endogeneity.predicted
    absorbed = fit.errors.unit_terms[1] * fit.has_fixed_effects / layout.n_rows
    alone = layout.unit_sums((errors * predicted) ** 2) / (1 - absorbed)
    excess = layout.unit_sums(errors * predicted) ** 2 - alone
    scores = excess.sum(axis=0) / np.maximum(np.linalg.norm(excess, axis=0), 1e-300)
    k = int(np.argmax(scores))
    ratio = float(1 + excess[:, k].sum() / alone[:, k].sum())
    p_value = min(float(ndtr(-scores[k])) * len(scores), 1.0)
    cure, cures = "add robust='cluster'", [{"robust": "cluster"}]
    if fit.likelihood and fit.likelihood.alternatives:
        cure = "this model cannot cluster, so also fit one with robust='cluster'"
        cures = []
    message = (
        f"The first stage's errors are alike within units, which makes its variance "
        f"{ratio:.1f} times what its F and the standard errors assume: {cure}."
    )
    has_failed = p_value < LEVEL and ratio > _MATERIAL_RATIO
    return Check(ratio, p_value, has_failed, message, cures)


def _score_test(
    residuals: Residuals, columns: Array, errors: Array
) -> tuple[float, float]:
    layout = residuals.layout
    parts = layout.weighted(columns * errors[:, None])
    if residuals.fit.is_clustered or layout.n_units >= _MANY_UNITS:
        parts = layout.clusters.sums(parts)
    statistic, _, p_value = wald(parts.sum(axis=0), parts.T @ parts)
    return float(statistic), float(p_value)
