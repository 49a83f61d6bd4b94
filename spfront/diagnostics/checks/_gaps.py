"""What the absent rows of a panel do to its estimates."""

import numpy as np

from ..._exceptions import DataWarning, InferenceWarning, InputError
from ..._text import counted, listing
from ...analysis._prediction_error import prediction_errors
from ...data._unobserved import with_unobserved
from ...fit._fit import Fit
from ...fit._labels import DETERMINANTS
from ...spatial.unobserved._weights import ObservedWeights
from ._sensitivity import lagged_slopes, refit_from_estimates, standard_error

# In standard errors, the least shift that is worth a warning.
_MATERIAL = 0.5
# Above this share of the residuals' variance, sigma_v is a quarter too large, or more.
_MOST_ERROR_SHARE = 0.2


def unbalanced_warning(fit: Fit) -> DataWarning | None:
    """Warn if a spatial coefficient changes materially with unbalanced="unobserved"."""
    options = fit.options
    labels = [*fit.spatial.parameters, *lagged_slopes(fit)]
    labels += lagged_determinant_labels(fit)
    if options.unbalanced not in ("restandardize", "subset") or not labels:
        return None
    try:
        panel = with_unobserved(fit.panel, fit.estimator.outline(options))
        if panel is fit.panel:
            return None
        other = refit_from_estimates(fit, panel, unbalanced="unobserved")
        if other is None or _shifts(fit, other, labels):
            other = fit.refitted(panel, unbalanced="unobserved")
    except (InputError, FloatingPointError):
        return None
    if not (shifts := _shifts(fit, other, labels)):
        return None
    label, shift = next(iter(shifts.items()))
    name = {own: alias for alias, own in fit.spatial.aliases.items()}.get(label, label)
    return DataWarning(
        f'unbalanced="{options.unbalanced}" assumes that the absent units did not '
        f"exist, and that matters: {name} is {_value(fit, label):.3g} here, and "
        f'{_value(other, label):.3g} with unbalanced="unobserved", a shift of '
        f"{shift:.1f} standard errors. If only their data are missing, pass "
        'unbalanced="unobserved". If they did not exist, give each period weights of '
        "its own units, as a dict.",
        code="absent_units_matter",
        subject=shifts,
        cures=[{"unbalanced": "unobserved"}],
    )


def prediction_warning(fit: Fit) -> InferenceWarning | None:
    """Warn if errors in predicting absent neighbours are much of Var(residual)."""
    if not (error_variance := sum(variance for _, variance in prediction_errors(fit))):
        return None
    absorb, n_absorbed = fit.errors.unit_terms
    left = fit.residuals - (absorb(fit.residuals) if absorb else fit.residuals.mean())
    share = error_variance * (len(left) - n_absorbed) / (left @ left)
    if share <= _MOST_ERROR_SHARE:
        return None
    return InferenceWarning(
        f"About {min(share, 1):.0%} of the residuals' variance is error in predicting "
        "absent neighbours. It counts as noise, so sigma_v is too large, and the "
        "scores of those rows' neighbours are less certain than their limits say. "
        "The "
        "standard errors allow for it only roughly, and likelihood-ratio tests, "
        "profile intervals and the bootstrap less. Fill in more rows, if you can.",
        code="absent_neighbours_uncertain",
    )


def unseen_units_warning(fit: Fit) -> InferenceWarning | None:
    """Warn if a neighbour that is never observed biases efficiencies from effects."""
    weights = fit.panel.weights if fit.spatial.of_regressors else fit.panel.slx_weights
    has_lags = fit.spatial.of_regressors or lagged_slopes(fit)
    if fit.likelihood or not (has_lags and isinstance(weights, ObservedWeights)):
        return None
    gaps, layout = weights.imputation.gaps, fit.layout
    unseen_weight = weights.whole.lag(1.0 * ~gaps.is_seen[gaps.units])[gaps.rows]
    if not len(units := layout.units[np.unique(layout.unit_codes[unseen_weight > 0])]):
        return None
    return InferenceWarning(
        f"The data never observe {counted((~gaps.is_seen).sum(), 'unit')} of the "
        "weights. Such a unit's level is predicted from its neighbours', and the error "
        f"is counted as efficiency in {counted(len(units), 'unit')}: "
        f"{listing(units)}. Do not rank those, or add a row for each unit that is "
        "missing.",
        code="never_observed_units",
        subject=units,
    )


def lagged_determinant_labels(fit: Fit) -> list[str]:
    """The coefficients on the neighbours' determinants, which end each block."""
    found = []
    for block, labels in fit.likelihood.labels.items() if fit.likelihood else ():
        if lagged := fit.panel.lagged_determinants.get(DETERMINANTS.get(block, "")):
            found += labels[-len(lagged) :]
    return found


def _shifts(fit: Fit, other: Fit, labels: list[str]) -> dict[str, float]:
    """|other − own| / standard error, where that exceeds ``_MATERIAL``.

    A parameter on its boundary has no standard error, so the other fit's is used.
    """
    shifts = {}
    for label in labels:
        error = standard_error(fit, label) or standard_error(other, label)
        if error and label in {*other.coefficients.index, *other.params.index}:
            shifts[label] = abs(_value(other, label) - _value(fit, label)) / error
    return {label: shift for label, shift in shifts.items() if shift > _MATERIAL}


def _value(fit: Fit, label: str) -> float:
    return float(fit.params.get(label, fit.coefficients.get(label)))
