"""Dependence between the rows of one unit: unit effects and serial correlation."""

import numpy as np
from scipy.special import chdtrc, stdtr

from ...data.periods._time import time_values
from ...fit._labels import SIGMA_U
from .._model_names import COMBO, WITH_LAG, family_of
from ._check import LEVEL, Check, Residuals

# Less serial correlation than this does little to a standard error.
_MATERIAL = 0.1
# With fewer units, the variance across units of their statistics is poorly estimated.
_MANY_UNITS = 30


def unit_effects(residuals: Residuals) -> Check | None:
    """In a pooled model, an analysis of variance for unit effects.

    The ratio r = Σᵢ(Σₜeᵢₜ)²/Σe² is about 1 without them. ν·r is taken as χ²(ν), with ν
    = 2/Var r (Satterthwaite).
    """
    fit, layout = residuals.fit, residuals.layout
    if fit.ties_periods or layout.n_rows == layout.n_units:
        return None
    e = layout.wide(residuals.period_demeaned)
    squares = e * e
    own = squares.sum(axis=1)
    # The variance of the products of a unit's rows, whatever each row's variance is.
    variance = (
        2 * (own @ own - np.vdot(squares, squares)) * residuals.variance_inflation
    )
    if not variance > 0:
        return None
    total, sums = own.sum(), e.sum(axis=1)
    ratio, freedom = float(sums @ sums / total), 2 * total**2 / variance
    p_value = float(chdtrc(freedom, freedom * ratio))
    family = family_of(fit.options.model_name)
    models = [family["random"], family["fixed"]]
    if fit.spatial.of_whole_error and not fit.spatial.of_regressors:
        models = [COMBO["random"], "GM_ErrorFrontier"]
    message = (
        f"There are unit effects (units' means vary {ratio:.1f} times as much as by "
        "chance), which this pooled model counts as noise or inefficiency: fit "
        f"{' or '.join(f'spfront.{name}' for name in models)}."
    )
    cures = [{"model": name} for name in models]
    return Check(ratio, p_value, p_value < LEVEL, message, cures)


def serial_correlation(residuals: Residuals) -> Check | None:
    """The test for first-order autocorrelation within units.

    Unit i contributes aᵢ = Σₜeᵢₜeᵢ,ₜ₋₁ − bᵢΣₜeᵢₜ², where bᵢ is the autocorrelation that
    removing its unit terms causes. (Σaᵢ)²/Σaᵢ² is χ²(1). With few units, the
    denominator sums the squares of the single products instead.
    """
    fit, layout = residuals.fit, residuals.layout
    is_robust = fit.is_clustered and not layout.clusters.splits_units.any()
    if is_robust or layout.n_periods < 3:
        return None
    basis = layout.mean_basis if residuals.basis is None else residuals.basis
    values = residuals.period_demeaned
    e, b = layout.wide(values - layout.projected(values, basis)), layout.wide(basis)
    freedom = layout.unit_sizes - np.einsum("itd,itd->i", b, b)
    bias = -np.einsum("itd,itd->i", b[:, 1:], b[:, :-1]) / np.maximum(freedom, 0.5)
    is_informative = freedom > 1.5
    e, bias = e[is_informative], bias[is_informative]
    products, squares = e[:, 1:] * e[:, :-1], np.einsum("it,it->i", e, e)
    by_unit = products.sum(axis=1) - bias * squares
    spread = by_unit if len(by_unit) >= _MANY_UNITS else products
    variance = np.vdot(spread, spread) * residuals.variance_inflation
    if not variance > 1e-12 * np.mean(values**2) ** 2:
        return None
    statistic = float(by_unit.sum() ** 2 / variance)
    p_value = float(chdtrc(1, statistic))
    # Correct for the part of the correlation that demeaning removes in a short panel.
    correlation = (
        by_unit.sum()
        / squares.sum()
        / np.mean(1 - 2 / (freedom[is_informative] + 1)) ** 1.5
    )
    cure, cures = "add robust='cluster'", [{"robust": "cluster"}]
    if fit.is_clustered:
        cure = "give cluster= groups that contain whole units"
        cures = []
    elif fit.spatial.of_inefficiency_alone or (
        fit.likelihood and fit.likelihood.alternatives
    ):
        name = WITH_LAG[fit.estimator.effects]
        cure = (
            f"this model cannot cluster, so also fit spfront.{name}(..., "
            "robust='cluster')"
        )
        cures = [{"model": name, "robust": "cluster"}]
    message = (
        f"The residuals show {'positive' if correlation > 0 else 'negative'} serial "
        f"correlation (chi-square = {statistic:.1f}), which the standard errors and "
        f"intervals ignore: {cure}."
    )
    has_failed = p_value < LEVEL and abs(correlation) > _MATERIAL
    return Check(statistic, p_value, has_failed, message, cures)


def factor_trend(residuals: Residuals) -> Check | None:
    """Whether the periods' draws of inefficiency have a trend.

    With r their correlation with time, t = r·√((T − 2)/(1 − r²)).
    """
    fit, layout = residuals.fit, residuals.layout
    if fit.factor is None or not fit.scales[SIGMA_U] or layout.n_periods < 5:
        return None
    factors, freedom = fit.factor.mean(), layout.n_periods - 2
    if np.ptp(factors) < 1e-6 * factors.max():
        return None
    correlation = float(np.corrcoef(factors, time_values(layout.periods))[0, 1])
    statistic = correlation * np.sqrt(freedom / max(1 - correlation**2, 1e-12))
    p_value = float(2 * stdtr(freedom, -abs(statistic)))
    message = (
        f"The common factor has a trend (t = {statistic:.1f}), from {factors[0]:.2f} "
        f"to {factors[-1]:.2f}, so technical change and the change in efficiency can "
        "be confused with each other: see factors, and compare the frontier's trend "
        "with that of spfront.ML_ComboFrontier."
    )
    return Check(statistic, p_value, p_value < LEVEL, message)
