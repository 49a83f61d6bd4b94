"""The likelihood-ratio test between nested models."""

import numpy as np
import pandas as pd

from .._exceptions import InferenceWarning, InputError, warn
from .._typing import Array
from ._fitted import Fitted, fitted, row_positions, why_incomparable
from ._moran import column_space
from ._statistics import chi_bar_square

_BETWEEN_SCALES = ("sigma_effect", "sigma_persistent")
_CLEAR_LOSS = 0.01


def lr_test(restricted: Fitted, full: Fitted) -> pd.Series:
    """The likelihood-ratio test of a model against a larger one that nests it.

    Where the restriction sets a scale, or the ρ of spatial inefficiency, to its bound
    of zero, the p-value is from the matching mixture of chi-squares: half of
    χ²(df − 1) and half of χ²(df) for one such parameter. The approximate likelihood of
    spatial inefficiency with unit effects is first corrected by its error at ρ = 0.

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
    models = {
        "the restricted model": fitted(restricted),
        "the full model": fitted(full),
    }
    if reason := why_incomparable(models):
        raise InputError(f"The likelihoods cannot be compared: {reason}.")
    if "stepwise" in (restricted.estimator, full.estimator):
        raise InputError(
            "A stepwise fit does not maximise the likelihood. Refit with "
            "estimator='ml'."
        )
    df = full._n_parameters - restricted._n_parameters
    if df < 0 and not _why_not_nested(full, restricted):
        raise InputError("The order is lr_test(restricted, full): swap the two models.")
    if reason := _why_not_nested(restricted, full) or (
        "" if df else "they are the same size"
    ):
        raise InputError(
            f"The first model is not nested in the second: {reason}. For models that "
            "are not nested, use compare."
        )

    added = [
        s
        for s in _BETWEEN_SCALES
        if getattr(restricted, s) is None and getattr(full, s) is not None
    ]
    n_on_boundary = len(added) + (
        full._dependence == "inefficiency" != restricted._dependence
    )
    if "sigma_persistent" in added and "z_persistent" in full._panel.determinants:
        warn(unidentified_under_null("z_persistent"))
    low, high = (one.logll + one._likelihood_shortfall for one in (restricted, full))
    if high < low - _CLEAR_LOSS:
        warn(
            InferenceWarning(
                f"The full model's log likelihood is {low - high:.3g} below the "
                "restricted model's, so its fit is not the highest maximum. The "
                "statistic is shown as zero, but the test says nothing."
            )
        )
    return likelihood_ratio(high - low, df, n_on_boundary)


def likelihood_ratio(gain: float, df: int, n_on_boundary: int) -> pd.Series:
    test = chi_bar_square(2 * gain if gain > 1e-6 else 0.0, df, n_on_boundary)
    test["on_boundary"] = n_on_boundary
    return test


def unidentified_under_null(what: str) -> InferenceWarning:
    return InferenceWarning(
        f"The parameters of {what} have no meaning under the null, so the p-value, "
        "which counts them as ordinary degrees of freedom, is only approximate."
    )


def _why_not_nested(small: Fitted, large: Fitted) -> str:
    if small.frontier != large.frontier:
        return "one is a production frontier and the other a cost frontier"
    if small.dist != large.dist and (small.dist, large.dist) != (
        "halfnormal",
        "truncnormal",
    ):
        return f"dist={small.dist!r} is not a special case of dist={large.dist!r}"
    if small._options.time_decay != large._options.time_decay:
        return "only one has time_decay"
    if any(
        getattr(small, s) is not None and getattr(large, s) is None
        for s in _BETWEEN_SCALES
    ):
        return "it has unit effects that the second lacks"
    if small._dependence not in (None, large._dependence):
        return "they model different kinds of spatial dependence"

    rows = row_positions(small, large)
    layouts = small._panel.layout, large._panel.layout
    if small._dependence:
        lags = [
            lay.restore(m._panel.weights.lag(m._panel.y))
            for lay, m in zip(layouts, (small, large), strict=True)
        ]
        if not np.allclose(lags[0], lags[1][rows]):
            return "their weights differ"
    columns = {"regressors": (small._design.values, large._design.values)}
    for role, own in small._panel.determinants.items():
        if role not in large._panel.determinants:
            return f"the second has no {role}"
        columns[role] = own.values, large._panel.determinants[role].values
    for role, pair in columns.items():
        inner, outer = (
            lay.restore(one) for lay, one in zip(layouts, pair, strict=True)
        )
        if not _spans(outer[rows], inner):
            return f"its {role} are not among the second's"
    return ""


def _spans(outer: Array, inner: Array) -> bool:
    basis, inner = column_space(outer - outer.mean(axis=0)), inner - inner.mean(axis=0)
    left = np.linalg.norm(inner - basis @ (basis.T @ inner), axis=0)
    return bool(np.all(left <= 1e-6 * np.linalg.norm(inner, axis=0)))
