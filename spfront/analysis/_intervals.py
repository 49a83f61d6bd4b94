"""Confidence intervals for the parameters."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._exceptions import InferenceWarning, InputError, warn
from .._options import confidence_level, one_of
from .._progress import fitting
from .._text import listing
from ..fit._fit import Fit
from ..fit._labels import MU
from ..fit._likelihood import Profile


def confidence_intervals(
    fit: Fit, level: float, method: str, parameters: Any
) -> pd.DataFrame:
    critical = float(ndtri((1 + confidence_level(level)) / 2))
    is_wald = one_of("method", method, ["wald", "profile"]) == "wald"
    profile = None if is_wald else _profile_of(fit)
    labels = _chosen(fit, parameters, is_wald)
    if profile is None:
        limits = [_wald(fit, label, critical) for label in labels]
    else:
        criticals = critical * _error_ratios(fit).reindex(labels)
        with fitting(fit.options.progress):
            found = [profile.limits(label, criticals[label]) for label in labels]
        _warn_unconverged(
            [k for k, one in zip(labels, found, strict=True) if not one.is_sure]
        )
        limits = [(one.lower, one.upper) for one in found]
    index = pd.Index(labels, name="parameter")
    return pd.DataFrame(limits, index, ["lower", "upper"], dtype=float)


def allowed_inefficiency(fit: Fit, scale: str) -> tuple[float, float] | None:
    """For a scale at zero: its upper 95% limit, and the mean efficiency there."""
    if fit.options.estimator == "stepwise":
        fit = fit.refitted(fit.panel, estimator="ml")
    if not (fit.likelihood and fit.likelihood.profile and fit.converged):
        return None
    critical = float(ndtri(0.975)) * _error_ratios(fit).get(scale, 1.0)
    return fit.likelihood.profile.efficiency_at_upper(scale, critical)


def _labels(fit: Fit) -> list[str]:
    """The parameters that have a profile. With z_mean, the δ replace ``mu``."""
    has_deltas = "z_mean" in fit.panel.determinants
    bounded = [name for name in fit.at_boundary if not (name == MU and has_deltas)]
    return list(dict.fromkeys([*fit.params.index, *bounded]))


def _chosen(fit: Fit, parameters: Any, is_wald: bool) -> list[str]:
    known = list(fit.params.index) if is_wald else _labels(fit)
    if parameters is None:
        return known
    given = list(parameters) if pd.api.types.is_list_like(parameters) else [parameters]
    labels = [k if k in known else fit.spatial.aliases.get(k, k) for k in given]
    if unknown := [label for label in labels if label not in known]:
        if set(unknown) <= set(fit.at_boundary):
            raise InputError(
                f"{listing(unknown)} is on its boundary, where there is no standard "
                "error. Use method='profile'."
            )
        raise InputError(
            f"parameters names {listing(unknown)}, which this model does not have. Its "
            f"parameters are {listing(known, 40)}."
        )
    return list(dict.fromkeys(labels))


def _wald(fit: Fit, label: str, critical: float) -> tuple[float, float]:
    """estimate ± critical·error, cut at zero and at the upper bound where they
    apply."""
    half_width = critical * np.sqrt(fit.cov_params.at[label, label])
    lower, upper = fit.params[label] - half_width, fit.params[label] + half_width
    if multiplier := fit.spatial.of_inefficiency_alone.get(label):
        upper = min(upper, multiplier.weights.upper_bound)
    is_bounded = label in fit.bounded_by_zero and label not in fit.design.names
    return (max(lower, 0.0) if is_bounded else lower), upper


def _profile_of(fit: Fit) -> Profile:
    if fit.likelihood is None:
        raise InputError(
            "A profile needs a likelihood, and the model is distribution-free. Use "
            "method='wald', or bootstrap()."
        )
    if fit.likelihood.profile is None:
        raise InputError(
            f"estimator={fit.options.estimator!r} does not maximise the full "
            "likelihood, so it has no profile. Refit with estimator='ml', or use "
            "bootstrap()."
        )
    if not fit.converged:
        raise InputError(
            "The fit did not converge, so there is no maximum to profile from. See its "
            "warning."
        )
    return fit.likelihood.profile


def _error_ratios(fit: Fit) -> pd.Series:
    """Each reported standard error over the one that the profile likelihood implies.

    A profile ignores the sandwich and the first stage, so its critical value is
    multiplied by this ratio.
    """
    ratios = pd.Series(1.0, _labels(fit))
    if fit.options.robust or fit.endogeneity:
        plain = fit.refitted(fit.panel, robust=None, known_first_stage=True)
        model = np.diag(plain.cov_params)
        free = pd.Series(np.sqrt(np.diag(fit.cov_params) / model), fit.params.index)
        # A parameter on a boundary has no error. It gets the mean ratio of the error's
        # other parameters.
        ratios[:] = max(free.iloc[len(fit.coefficients) :].mean(), 1.0)
        ratios[free.index] = free
    return ratios


def _warn_unconverged(labels: list[str]) -> None:
    if labels:
        warn(
            InferenceWarning(
                f"The profile of {listing(labels)} could not be followed to its end, "
                "so those intervals may be too narrow. Compare them with bootstrap(), "
                "or simplify the model.",
                code="unfinished_profile",
                subject=labels,
            )
        )
