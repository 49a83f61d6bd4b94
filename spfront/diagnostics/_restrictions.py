"""Wald tests on a fitted model's parameters."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._exceptions import InferenceWarning, InputError, warn
from ..data._design import Term
from ..distributions._statistics import wald
from ..fit._fit import Fit, Fitted, fit_of
from ._comparability import are_same_endogenous, have_same_weights, refuse_other_data
from ._restriction_parser import parse_restrictions


def wald_test(model: Fitted, restrictions: str | Sequence[str]) -> pd.Series:
    """Test linear restrictions on the parameters, written as text.

    Parameters
    ----------
    model : fitted model
    restrictions : str or list of str
        Equations in the labels of ``model.params``, separated by commas or chained,
        as in ``"a = b = 0"``. An expression without ``=`` is set to zero. Put
        backticks around a label that looks like a number or like arithmetic.

    Returns
    -------
    Series
        ``statistic``, ``df`` and ``p_value``.

    Notes
    -----
    For the restrictions Rθ = q, the statistic is (Rθ − q)′(RVR′)⁻¹(Rθ − q).

    Zero is on the boundary for a scale, or for the ρ of spatial inefficiency, and a
    Wald test does not apply there; use ``lr_test``.

    Examples
    --------
    Constant returns to scale:

    >>> import spfront
    >>> rice = spfront.examples.load_rice_farms()
    >>> model = spfront.ML_Frontier.from_formula(**rice.arguments, z=rice.z)
    >>> test = spfront.wald_test(model, "np.log(seed) + np.log(urea)"
    ...     " + np.log1p(phosphate) + np.log(labor) + np.log(land) = 1")
    >>> bool(test["p_value"] > 0.05)
    True
    """
    fit = fit_of(model)
    params, bounded = fit.params, fit.bounded_by_zero - set(fit.design.names)
    matrix, values = parse_restrictions(
        restrictions, list(params.index), fit.spatial.aliases
    )
    rank = np.linalg.matrix_rank(matrix)
    if not rank or np.linalg.matrix_rank(np.column_stack([matrix, values])) > rank:
        raise InputError("The restrictions contradict each other, or restrict nothing.")
    for row, value in zip(matrix, values, strict=True):
        (used,) = np.nonzero(row)
        if len(used) == 1 and value == 0 and params.index[used[0]] in bounded:
            raise InputError(
                f"Zero is the boundary of {params.index[used[0]]}, where a Wald test "
                "does not apply. Use lr_test or the model's inefficiency_test."
            )
    keep = matrix.any(axis=1)
    matrix, covariance = matrix[keep], fit.cov_params.to_numpy()
    discrepancies = matrix @ params.to_numpy() - values[keep]
    return wald(discrepancies, matrix @ covariance @ matrix.T)


def common_factor_test(model: Fitted) -> pd.Series:
    """Test whether a spatial Durbin model is a spatial error model: θ = −ρβ.

    Parameters
    ----------
    model : fitted model
        With a lag of y and ``slx_lags=1``.

    Returns
    -------
    Series
        ``statistic``, ``df`` and ``p_value``, for the regressors that have a lag.

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(400, periods=3, rho=0.5)
    >>> model = spfront.ML_LagFrontier(sample.y, sample.x, sample.w, slx_lags=1)
    >>> bool(spfront.common_factor_test(model)["p_value"] < 0.01)
    True
    """
    test = common_factor(fit_of(model))
    if test is None:
        raise InputError(
            "The common-factor test needs a spatial Durbin model: a lag of y, and "
            "slx_lags=1 with the same weights."
        )
    return test


def common_factor(fit: Fit) -> pd.Series | None:
    """The Wald test of θ + ρβ = 0, or ``None`` if this is no spatial Durbin model.

    By the delta method, each restriction has the gradient (ρ, 1, β) in (β, θ, ρ).
    """
    labels, positions = fit.mean_multipliers.labels, fit.design.positions
    has_one_w = fit.panel.slx_weights is fit.panel.weights
    if not (labels and fit.design.order == 1 and has_one_w):
        return None
    betas, rho = fit.coefficients.to_numpy(), fit.coefficients.index.get_loc(*labels)
    lags = [term for term in positions if term.order == 1]
    pairs = [(positions[Term(term.source)], positions[term]) for term in lags]
    gradient = np.zeros((len(pairs), len(betas)))
    for row, (own, lagged) in zip(gradient, pairs, strict=True):
        row[[own, lagged, rho]] = betas[rho], 1.0, betas[own]
    discrepancies = np.array(
        [betas[lagged] + betas[rho] * betas[own] for own, lagged in pairs]
    )
    return wald(discrepancies, gradient @ fit.covariance.to_numpy() @ gradient.T)


def hausman_test(fixed: Fitted, random: Fitted) -> pd.Series:
    """Test random against fixed effects.

    A small p-value says that the effects are correlated with the regressors, so that
    only the fixed-effects estimates can be trusted.

    Parameters
    ----------
    fixed, random : fitted models
        The same model and data, with each kind of effects.

    Returns
    -------
    Series
        ``statistic``, ``df`` and ``p_value``.

    Notes
    -----
    The textbook statistic divides by the difference of the two covariance matrices.
    For frontiers that is nearly singular, and the test rejects far too often. This is
    Mundlak's form of the test: the random-effects model is fitted again with the
    regressors' unit means, and those are tested.

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(200, 4, sigma_effect=0.2, effect_in_x=1)
    >>> fixed = spfront.ML_FrontierFE(sample.y, sample.x, periods=4)
    >>> random = spfront.ML_FrontierRE(sample.y, sample.x, periods=4, persistent=False)
    >>> bool(spfront.hausman_test(fixed, random)["p_value"] < 0.01)
    True
    """
    fits = {fit.estimator.effects: fit for fit in map(fit_of, (fixed, random))}
    if fits.keys() != {"fixed", "random"}:
        raise InputError(
            "hausman_test needs one fixed-effects and one random-effects fit."
        )
    within, fit = fits["fixed"], fits["random"]
    refuse_other_data(within, fit)
    shared = within.spatial.matched_in(fit.spatial)
    is_alike = all(len(one.spatial.channels) == len(shared) for one in fits.values())
    is_among = within.coefficients.index.isin(fit.coefficients.index).all()
    if within.sign != fit.sign or not (is_alike and is_among):
        raise InputError(
            "The two fits differ in their frontier, regressors or spatial part. Fit "
            "the same model with each kind of effects."
        )
    if not are_same_endogenous(within, fit):
        raise InputError("The two fits differ in yend. Give both the same yend and q.")
    if not have_same_weights(within, fit, shared):
        warn(
            InferenceWarning(
                "The two fits have different weights, and the test uses those of the "
                "random-effects one. Fit the same model with each kind of effects.",
                code="different_weights",
            )
        )
    if not fit.options.mundlak:
        fit = fit.refitted(fit.panel, mundlak=True)
    if not fit.design.unit_means:
        raise InputError(
            "No regressor varies both within and between units, so there is nothing "
            "to test."
        )
    if not fit.converged:
        warn(
            InferenceWarning(
                "The test is unreliable: its fit did not converge.",
                code="test_not_converged",
            )
        )
    return unit_means_test(fit)


def unit_means_test(fit: Fit) -> pd.Series:
    """Mundlak's test: b′V⁻¹b, for the coefficients b on the regressors' unit means."""
    means = fit.design.unit_means
    return wald(fit.slopes[means], fit.covariance.to_numpy()[np.ix_(means, means)])
