"""The likelihood-ratio test between nested models."""

import numpy as np
import pandas as pd

from .._exceptions import InferenceWarning, InputError, warn
from .._typing import Array
from ..data._layout import Layout
from ..distributions._statistics import chi_bar_square
from ..fit._fit import Fit, Fitted, fit_of, likelihood_of
from ..fit._labels import SIGMA_PERSISTENT
from ..fit._options import PATTERN_OPTIONS
from ..spatial._structure import ERROR, INEFFICIENCY, NOISE
from ._comparability import (
    have_same_weights,
    row_positions,
    why_incomparable,
    with_predictions_of,
)
from ._moran import column_space

# A smaller difference between log likelihoods may be the optimiser's error.
CLEAR_LOSS = 0.01


def lr_test(restricted: Fitted, full: Fitted) -> pd.Series:
    """The likelihood-ratio test of a model against a larger one that nests it.

    Where the restriction sets a scale, or the parameter of spatial inefficiency, to its
    bound of zero, the p-value is from the matching mixture of chi-squares: half of
    χ²(df − 1) and half of χ²(df) for one such parameter. Against an exact likelihood,
    an approximate one with unit effects is first corrected by its error at λ = τ = 0.
    If only one of two spatial models has the period correction, as in a test of the
    period dummies, both likelihoods are taken without it. A spatial error model is the
    combined one with λ = τ. With unobserved rows, the restricted model is fitted again
    with the full one's predictions of them.

    Parameters
    ----------
    restricted, full : fitted models
        Fitted to the same data with ``estimator="ml"``.

    Returns
    -------
    Series
        ``statistic``, ``df``, ``p_value``, and the number of restrictions that are
        ``on_boundary``.

    Examples
    --------
    >>> import spfront
    >>> rice = spfront.examples.load_rice_farms()
    >>> plain = spfront.ML_Frontier.from_formula(**rice.arguments, z=rice.z)
    >>> lagged = spfront.ML_LagFrontier.from_formula(**rice.arguments, z=rice.z)
    >>> round(float(spfront.lr_test(plain, lagged)["statistic"]), 1)
    48.1
    """
    small, large = fit_of(restricted), fit_of(full)
    models = {"the restricted model": small, "the full model": large}
    if reason := why_incomparable(models):
        raise InputError(f"The likelihoods cannot be compared: {reason}.")
    if "stepwise" in (small.options.estimator, large.options.estimator):
        raise InputError(
            "A stepwise fit does not maximise the likelihood. Refit with "
            "estimator='ml'."
        )
    if small.spatial.channels and small.corrects_periods != large.corrects_periods:
        # The correction changes the likelihood but not the fit, so both models or
        # neither must have it.
        small, large = (
            _without_period_correction(small),
            _without_period_correction(large),
        )
    small = with_predictions_of(large, small)
    inner, outer = likelihood_of(small), likelihood_of(large)
    df = outer.n_parameters - inner.n_parameters
    if df < 0 and not _why_not_nested(large, small):
        raise InputError("The order is lr_test(restricted, full): swap the two models.")
    if reason := _why_not_nested(small, large) or (
        "" if df else "they are the same size"
    ):
        raise InputError(
            f"The first model is not nested in the second: {reason}. For models that "
            "are not nested, use compare."
        )

    added = large.scales.keys() - small.scales.keys()
    added |= {k for k in outer.shapes.keys() - inner.shapes.keys() if outer.shapes[k]}
    if large.spatial.bounded and not {INEFFICIENCY, ERROR} & {*small.spatial.names}:
        added.add(INEFFICIENCY)
    if SIGMA_PERSISTENT in added and "z_persistent" in large.panel.determinants:
        warn(unidentified_under_null("z_persistent"))
    if inner.n_first_stage != outer.n_first_stage:
        warn(
            InferenceWarning(
                "The models' first stages differ too, so this also tests that what the "
                "restricted model lacks has no effect on yend. To test the frontier "
                "alone, add those variables to its q, or use wald_test.",
                code="different_first_stages",
            )
        )
    low, high = inner.logll, outer.logll
    # The errors of two approximate likelihoods are similar, and cancel.
    if not (inner.approximation_error and outer.approximation_error):
        low, high = low + inner.approximation_error, high + outer.approximation_error
    if high < low - CLEAR_LOSS:
        warn(
            InferenceWarning(
                f"The full model's log likelihood is {low - high:.3g} below the "
                "restricted model's, so its fit is not the highest maximum. The "
                "statistic is shown as zero, but the test is not valid.",
                code="below_restricted_model",
            )
        )
    return likelihood_ratio(high - low, df, len(added))


def _without_period_correction(fit: Fit) -> Fit:
    if fit.corrects_periods:
        return fit.refitted(fit.panel, period_correction=False)
    return fit


def inefficiency_test(fit: Fit) -> pd.Series:
    """The likelihood-ratio test against the same model with normal errors alone."""
    is_sim = fit.spatial.of_inefficiency_alone and not likelihood_of(fit).tests_channels
    if fit.options.estimator != "ml" or is_sim:
        raise InputError(
            "This test needs estimator='ml', and a model whose spatial part exists "
            "without inefficiency."
        )
    if fit.layout.row_weights is not None:
        raise InputError(
            "With obs_weights, the likelihood ratio is not chi-square. See "
            "conf_int(method='profile'), which allows for the weights."
        )
    likelihood = likelihood_of(fit)
    logll, size = likelihood.without_inefficiency()
    n_scales, df = 1 + (SIGMA_PERSISTENT in fit.scales), likelihood.n_parameters - size
    if df > n_scales:
        warn(unidentified_under_null("inefficiency's determinants, shape and spread"))
    return likelihood_ratio(
        likelihood.logll + likelihood.approximation_error - logll, df, n_scales
    )


def likelihood_ratio(gain: float, df: int, n_on_boundary: int) -> pd.Series:
    """LR = 2·gain, with the p-value of a binomial mixture of chi-squares.

    With q restrictions on a boundary, χ²(df − k) has the weight C(q, k)/2^q.
    """
    test = chi_bar_square(2 * gain if gain > 1e-6 else 0.0, df, n_on_boundary)
    test["on_boundary"] = n_on_boundary
    return test


def unidentified_under_null(what: str) -> InferenceWarning:
    return InferenceWarning(
        f"The parameters of {what} have no meaning under the null, so the p-value, "
        "which counts them as ordinary degrees of freedom, is only approximate.",
        code="unidentified_under_null",
    )


def _why_not_nested(small: Fit, large: Fit) -> str:
    """The reason why ``large`` does not nest ``small``; empty if it does."""
    if small.sign != large.sign:
        return "one is a production frontier and the other a cost frontier"
    if (small.factor is None) != (large.factor is None):
        return (
            "one has a draw of inefficiency for each period and the other for each "
            "row, even without spatial parameters"
        )
    dists = small.options.dist, large.options.dist
    if dists[0] != dists[1] and dists != ("halfnormal", "truncnormal"):
        return f"dist={dists[0]!r} is not a special case of dist={dists[1]!r}"
    if small.options.noise not in ("normal", large.options.noise):
        return f"only the first has noise={small.options.noise!r}"
    if bool(small.options.patterns) != bool(large.options.patterns):
        return f"only one has {' or '.join(PATTERN_OPTIONS)}"
    if likelihood_of(small).shapes.keys() - likelihood_of(large).shapes.keys():
        return f"only the first has {small.options.patterns[0]}"
    if small.scales.keys() - large.scales.keys():
        return "it has unit effects that the second lacks"
    if small.options.slx_controls and not large.options.slx_controls:
        return "only the first has slx_controls"
    shared = []
    for own in small.spatial.channels:
        # A spatial error is noise and inefficiency with one W and λ = τ.
        name = own.kind.name
        is_split = name == ERROR and ERROR not in large.spatial.names
        wanted = {NOISE, INEFFICIENCY} if is_split else {name}
        if not wanted <= {*large.spatial.names}:
            return "they model different kinds of spatial dependence"
        if is_split and own.multiplier.rho < 0:
            return "its lambda is negative, which tau cannot be"
        shared += [
            (own, one) for one in large.spatial.channels if one.kind.name in wanted
        ]

    rows, layouts = row_positions(small, large), (small.layout, large.layout)
    if not have_same_weights(small, large, shared):
        return "their weights differ"
    columns: dict[str, tuple[Array, ...]] = {
        "regressors": (small.design.values, large.design.values)
    }
    for role in small.panel.determinants:
        if role not in large.panel.determinants:
            return f"the second has no {role}"
        columns[role] = tuple(
            m.panel.index_columns(role).values for m in (small, large)
        )
    if small.panel.endogenous and large.panel.endogenous:
        columns["instruments"] = tuple(map(_with_instruments, (small, large)))
    for role, pair in columns.items():
        inner, outer = map(Layout.restore, layouts, pair)
        if not _spans(outer[rows], inner):
            return f"its {role} are not among the second's"
    return ""


def _with_instruments(fit: Fit) -> Array:
    panel = fit.panel
    assert panel.endogenous is not None
    determinants = [panel.index_columns(role).values for role in panel.determinants]
    return np.hstack(
        [fit.design.values, panel.endogenous.instruments.values, *determinants]
    )


def _spans(outer: Array, inner: Array) -> bool:
    """Whether each inner column is a constant plus a combination of the outer ones."""
    basis, inner = column_space(outer - outer.mean(axis=0)), inner - inner.mean(axis=0)
    left = np.linalg.norm(inner - basis @ (basis.T @ inner), axis=0)
    return bool(np.all(left <= 1e-6 * np.linalg.norm(inner, axis=0)))
