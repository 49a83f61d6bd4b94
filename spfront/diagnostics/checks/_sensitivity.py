"""Spatial parameters that depend on the units of y, or that the regressors bias."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._exceptions import Cure, InferenceWarning, InputError, WeightsWarning
from ...data._panel import Panel
from ...fit._fit import Fit
from ...fit._inefficiency import TOTAL
from ...fit._specification import design_for
from ...spatial._multiplier import Multiplier
from ...spatial._structure import INEFFICIENCY, NOISE, Channel
from ._check import Residuals, period_dummies, period_dummy_cures

# In standard errors. A shift above _LARGE always matters. One above _MATERIAL matters
# if an added coefficient is more than _SIGNIFICANT standard errors from zero.
_LARGE, _MATERIAL, _SIGNIFICANT = 2.0, 0.5, 3.0
_LARGE_EFFICIENCY, _MATERIAL_EFFICIENCY = 0.1, 0.02


def row_sums_warning(fit: Fit) -> WeightsWarning | None:
    """Warn if unequal row sums of W make the estimates depend on the units of data.

    W(y + c) = Wy + c·W1, and the constant absorbs W1 only if all row sums are equal.
    """
    panel, options, design = fit.panel, fit.options, fit.design
    labels = fit.mean_multipliers.labels + lagged_slopes(fit)
    is_even = panel.weights.has_equal_row_sums and panel.slx_weights.has_equal_row_sums
    if options.lag_constant or is_even or not labels:
        return None
    try:
        absorb = fit.errors.unit_terms[0] if fit.has_fixed_effects else None
        extended = design_for(
            panel, replace(options, lag_constant=True), absorb, drop_absorbed=True
        )
        if len(extended.names) == len(design.names):
            return _benchmark_warning(fit) if extended.absorbed_sums.size else None
        nearby = refit_from_estimates(fit, panel, lag_constant=True)
        if nearby and not _first_shifted(fit, nearby, labels):
            return None
        other = fit.refitted(panel, lag_constant=True)
    except (InputError, FloatingPointError):
        return None
    if not (label := _first_shifted(fit, other, labels)):
        return None
    name = {own: alias for alias, own in fit.spatial.aliases.items()}.get(label, label)
    now, free = fit.coefficients[label], other.coefficients[label]
    shift = abs(free - now) / standard_error(fit, label)
    return WeightsWarning(
        "The rows of the weights have different sums, so the estimates depend on the "
        f"units of measurement: {name} is {now:.3g} here, and {free:.3g} in any units "
        f"with lag_constant=True, a shift of {shift:.1f} standard errors. Pass "
        "lag_constant=True.",
        code="uneven_row_sums",
        subject=[label],
        cures=[{"lag_constant": True}],
    )


def lagged_slopes(fit: Fit) -> list[str]:
    design = fit.design
    return [design.names[k] for term, k in design.positions.items() if term.order]


def refit_from_estimates(fit: Fit, panel: Panel, **changes: Any) -> Fit | None:
    """One optimiser run from the estimates: a quick way to see if they change."""
    if not fit.likelihood or fit.options.estimator == "stepwise":
        return None
    start = dict(fit.likelihood.maxima(0.0).iloc[0].dropna())
    try:
        nearby = fit.refitted(panel, start=start, search="local", **changes)
    except InputError:
        # The other model lacks one of these parameters.
        return None
    return nearby if nearby.converged else None


def _benchmark_warning(fit: Fit) -> WeightsWarning | None:
    """Fixed effects absorb the row sums, which matters if they give efficiencies."""
    if fit.likelihood:
        return None
    other = fit.refitted(fit.panel, lag_constant=True)
    now, free = (one.inefficiency.mean(TOTAL) for one in (fit, other))
    moved = np.abs(np.exp(-now) - np.exp(-free)).mean()
    explained = fit.layout.n_units * (now.var() - free.var())
    is_needed = explained > _SIGNIFICANT**2 * free.var()
    if moved < (_MATERIAL_EFFICIENCY if is_needed else _LARGE_EFFICIENCY):
        return None
    return WeightsWarning(
        "The rows of the weights have different sums, so the efficiencies depend on "
        f"the units of measurement: their mean is {np.exp(-now).mean():.3f} here, and "
        f"{np.exp(-free).mean():.3f} in any units with lag_constant=True, which moves "
        f"each by {moved:.2f} on average. Pass lag_constant=True, or row-standardise.",
        code="uneven_row_sums",
        cures=[{"lag_constant": True}],
    )


def regressor_bias_warning(fit: Fit) -> InferenceWarning | None:
    """Warn if trends or dummies that neighbours share bias ρ, as period effects do.

    With P the projection on the regressors and G = W(I − ρW)⁻¹, fitting them lowers the
    mean of ρ's score by tr(PG). So the bias is about −Var(ρ̂)·tr(PG).
    """
    layout, design = fit.layout, fit.design
    free = [
        c for c in fit.liable_channels if c.multipliers.keys() <= set(fit.params.index)
    ]
    is_textbook = design.spans_periods and not fit.corrects_periods
    is_composite = fit.likelihood and fit.likelihood.is_composite
    if layout.n_periods < 2 or is_textbook or is_composite:
        return None
    free = [one for one in free if len(one.multipliers) == 1]
    labels = [label for channel in free for label in channel.multipliers]
    errors = np.array([standard_error(fit, label) for label in labels])
    to_bound = np.array([c.weights.upper_bound - c.multiplier.rho for c in free])
    # The multiplier is at most about 1/(distance to the bound). If a standard error
    # exceeds that distance, or half the range, the score is too far from linear for
    # this approximation.
    linear_range = np.minimum(to_bound, [c.weights.rho_scale / 2 for c in free])
    if (errors >= linear_range).any() or not (
        to_bound < len(design.names) * errors / _MATERIAL
    ).any():
        return None
    score_biases = [
        _variance_share(fit, c) * np.array(_projection_traces(fit, c.multiplier))
        for c in free
    ]
    biases = fit.covariance.loc[labels, labels].to_numpy() @ score_biases
    for channel, error, (over_time, others) in zip(free, errors, biases, strict=True):
        cures: list[Cure] = []
        if over_time > _MATERIAL * error and design.spans_periods:
            cause = (
                "With so few units in each period, even the corrected period effects"
            )
            cure = "Use more units, or sparser weights"
        elif over_time > _MATERIAL * error:
            cause = "Regressors that vary only over time, such as trends and seasons,"
            cure = f"To have it corrected, {period_dummies(fit)}"
            cures = period_dummy_cures(fit)
        elif others > _MATERIAL * error:
            cause = "Regressors that neighbours share, such as regions' own dummies,"
            cure = "Use fewer of them, or groups that are wider than the neighbourhoods"
        else:
            continue
        bias = over_time + others
        return InferenceWarning(
            f"{cause} bias {channel.kind.attribute} downwards: by about {bias:.2g}, or "
            f"{bias / error:.1f} standard errors. {cure}.",
            code="regressors_bias_spatial",
            subject=channel.multipliers,
            cures=cures,
        )
    return None


def _variance_share(fit: Fit, channel: Channel) -> float:
    """The channel's share of the variance of a period's mean error.

    A channel with the parameter ρ multiplies its part's variance by 1/(1 − ρ/ρ_max)².
    """
    if channel.kind.name not in (NOISE, INEFFICIENCY) or not fit.likelihood:
        return 1.0
    _, *variances = map(np.mean, fit.errors.innovations(fit))
    parts = dict(zip((NOISE, INEFFICIENCY), variances, strict=True))
    for one in [one for one in fit.spatial.channels if one.kind.name in parts]:
        parts[one.kind.name] /= (1 - one.multiplier.rho / one.weights.upper_bound) ** 2
    return float(parts[channel.kind.name] / sum(parts.values()))


def _projection_traces(fit: Fit, multiplier: Multiplier) -> tuple[float, float]:
    """tr(PG) from the regressors that vary only over time, and from the others."""
    layout, x = fit.layout, fit.design.values
    over_time = sum(map(layout.varies_only_over_time, x.T))
    if over_time == fit.design.has_constant:
        over_time = 0
    space = Residuals(fit).space_within_periods(x)
    weights, ones = multiplier.weights, np.ones(layout.n_rows)
    # Each regressor also lowers the estimated variance, which offsets a part of the
    # trace.
    offset = multiplier.feedback.mean()
    others = np.vdot(space, weights.lag(multiplier(space))) - space.shape[1] * offset
    common = weights.lag(multiplier(ones)).mean()
    if not fit.design.spans_periods:
        return over_time * (common - offset), float(others)
    # The corrected likelihood still counts N errors in a period, where N − 1 are left.
    size = layout.n_rows / layout.n_periods
    left = over_time * (common - size * offset) / max(size - 1, 1)
    return 0.0 if fit.period_noise else left, float(others)


def _first_shifted(fit: Fit, other: Fit, labels: list[str]) -> str | None:
    """The first of the labels whose estimate differs materially in the other fit."""
    added = [name for name in other.design.names if name not in fit.design.names]
    is_needed = any(
        abs(other.params[name]) > _SIGNIFICANT * standard_error(other, name)
        for name in added
    )
    shifts = {
        label: abs(other.coefficients[label] - fit.coefficients[label])
        / standard_error(fit, label)
        for label in labels
        if label in other.coefficients
    }
    moved = [k for k in shifts if shifts[k] > (_MATERIAL if is_needed else _LARGE)]
    # ρ comes first, and is the one that users know.
    return moved[0] if moved else None


def standard_error(fit: Fit, label: str) -> float:
    """Zero for a parameter that is not free."""
    is_free = label in fit.cov_params
    return float(np.sqrt(fit.cov_params.at[label, label])) if is_free else 0.0
