"""What makes two fitted models comparable."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import InputError
from ..fit._fit import Fit
from ..spatial._structure import Channel
from ..spatial._weights import PanelWeights


def row_positions(model: Fit, other: Fit) -> Any:
    """Where the model's rows are among the other's, or ``None`` if they differ."""
    ours, theirs = model.layout.index, other.layout.index
    if len(ours) != len(theirs):
        return None
    y, other_y = (one.layout.restore(one.panel.y) for one in (model, other))
    if ours.nlevels == theirs.nlevels:
        positions = theirs.get_indexer(ours)
        if (positions >= 0).all() and _same_values(y, other_y[positions]):
            return positions
    # The labels can differ, as when only one of the two was told of the periods.
    return np.arange(len(ours)) if _same_values(y, other_y) else None


def refuse_other_data(model: Fit, other: Fit) -> None:
    if row_positions(model, other) is None:
        raise InputError(
            "The models were fitted to different data: the rows or the values of y "
            "differ. Fit both to the same rows, with the same dependent variable."
        )


def why_unrankable(models: dict[str, Fit]) -> str | None:
    """The reason why the likelihoods cannot be ranked, or ``None`` if they can."""
    predicting = [name for name, model in models.items() if predicts_absent(model)]
    if (reason := why_incomparable(models)) or len(predicting) < 2:
        return reason
    return (
        f"{predicting[0]} and {predicting[1]} each predict the unobserved rows in "
        "their own way; lr_test and wald_test still apply"
    )


def predicts_absent(fit: Fit) -> bool:
    """Whether the model's spatial lags use predictions of unobserved rows."""
    has_lags = fit.spatial.channels or fit.design.order or fit.panel.lagged_determinants
    return bool(has_lags and fit.panel.weights.has_gaps)


def with_predictions_of(large: Fit, small: Fit) -> Fit:
    """The smaller model, fitted with the larger one's absent neighbours and Jacobian.

    Weights that the larger model lacks stay as they are.
    """
    if not (predicts_absent(small) and predicts_absent(large)):
        return small
    own, theirs = small.panel, large.panel
    if not small.layout.units.equals(large.layout.units):
        raise InputError(
            "With unobserved rows, the two models need the same weights, with their "
            "units in the same order."
        )

    def matched(weights: PanelWeights, first: PanelWeights) -> PanelWeights:
        every = first, theirs.weights, *theirs.channel_weights.values()
        return next((one for one in every if one.whole.equals(weights.whole)), weights)

    lag = large.spatial.of_regressors
    panel = replace(
        own,
        weights=matched(own.weights, theirs.weights),
        slx_weights=matched(own.slx_weights, theirs.slx_weights),
        channel_weights={
            name: matched(weights, theirs.weights_of(name))
            for name, weights in own.channel_weights.items()
        },
    )
    if lag and panel.weights is theirs.weights:
        panel = replace(panel, lag_jacobian=lag.logdet)
    return small.refitted(panel)


def why_incomparable(models: dict[str, Fit]) -> str | None:
    """The reason why the likelihoods cannot be compared, or ``None`` if they can."""
    first_name, first = next(iter(models.items()))
    for name, model in models.items():
        if model.likelihood is None:
            return f"{name} is distribution-free and has no likelihood"
        if model.likelihood.is_composite:
            return f"{name} has a composite likelihood, not a full one"
        if model.layout.row_weights is not None:
            return (
                f"{name} has obs_weights, and so only a pseudo-likelihood; wald_test "
                "still applies"
            )
        if not model.converged:
            return f"{name} did not converge"
        if row_positions(first, model) is None:
            return f"{first_name} and {name} were fitted to different data"
        if not are_same_endogenous(first, model):
            return (
                f"{first_name} and {name} differ in yend, whose density is part of the "
                "likelihood; see endogeneity_test"
            )
        if model.has_fixed_effects != first.has_fixed_effects:
            return (
                f"of {first_name} and {name}, the fixed-effects likelihood is that of "
                "differenced data and the other that of levels"
            )
        if model.has_fixed_effects and not _have_same_units(first, model):
            return f"{first_name} and {name} group the rows into different units"
    return None


def in_row_order(values: pd.Series, model: Fit, first: Fit) -> pd.Series:
    """A per-row result of ``model``, under the labels of ``first`` where they match."""
    positions = row_positions(first, model)
    if positions is None:
        return values
    return pd.Series(values.to_numpy()[positions], index=first.layout.index)


def have_same_weights(
    model: Fit, other: Fit, pairs: list[tuple[Channel, Channel]]
) -> bool:
    """Whether each pair of channels has the same W, in two models of the same rows."""
    rows = row_positions(model, other)
    return all(
        np.allclose(_lagged_y(model, own), _lagged_y(other, theirs)[rows])
        for own, theirs in pairs
    )


def _lagged_y(fit: Fit, channel: Channel) -> Any:
    """Wy, with zero for an absent neighbour, whose prediction depends on the model."""
    weights = channel.weights
    y = weights.padded(fit.panel.y)
    return fit.layout.restore(weights.whole.lag(y)[weights.observed_rows])


def are_same_endogenous(model: Fit, other: Fit) -> bool:
    ours, theirs = model.panel.endogenous, other.panel.endogenous
    if not (ours and theirs):
        return not (ours or theirs)
    # Neither the order of the variables nor their centring changes a density.
    spreads = [np.sort(one.variables.values.std(axis=0)) for one in (ours, theirs)]
    return len(spreads[0]) == len(spreads[1]) and _same_values(*spreads)


def _have_same_units(model: Fit, other: Fit) -> bool:
    ours, theirs = (one.layout.restore(one.layout.unit_codes) for one in (model, other))
    theirs = theirs[row_positions(model, other)]
    return bool(np.array_equal(pd.factorize(ours)[0], pd.factorize(theirs)[0]))


def _same_values(one: Any, other: Any) -> bool:
    return bool(np.allclose(one, other, rtol=1e-12, atol=1e-12 * np.abs(one).max()))
