"""What makes two fitted models comparable."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import InputError

# A fitted spfront model. The models are built on this layer, so it cannot name them.
Fitted = Any


def fitted(model: Any) -> Fitted:
    if isinstance(model, type) or not hasattr(model, "_inefficiency"):
        raise InputError(
            f"Expected a fitted spfront model, not a {type(model).__name__}."
        )
    return model


def named_models(models: Any) -> dict[str, Fitted]:
    named = {}
    if isinstance(models, Mapping):
        named = {str(name): fitted(model) for name, model in models.items()}
    elif isinstance(models, Iterable) and not isinstance(models, str):
        named = {
            f"({k}) {type(m).__name__}": fitted(m) for k, m in enumerate(models, 1)
        }
    if not named:
        raise InputError("Expected a list or a dict of fitted models.")
    return named


def row_positions(model: Fitted, other: Fitted) -> Any:
    """Where the model's rows are among the other's, or ``None`` if they differ."""
    ours, theirs = model._panel.layout.index, other._panel.layout.index
    if len(ours) != len(theirs):
        return None
    if ours.nlevels == theirs.nlevels:
        positions = theirs.get_indexer(ours)
        if (positions >= 0).all() and _same_values(model.y, other.y[positions]):
            return positions
    # The labels can differ, as when only one of the two was told of the periods.
    return np.arange(len(ours)) if _same_values(model.y, other.y) else None


def refuse_other_data(model: Fitted, other: Fitted) -> None:
    if row_positions(model, other) is None:
        raise InputError(
            "The models were fitted to different data: the rows or the values of y "
            "differ. Fit both to the same rows, with the same dependent variable."
        )


def why_incomparable(models: dict[str, Fitted]) -> str | None:
    """Why these models' likelihoods cannot be ranked, if they cannot."""
    first_name, first = next(iter(models.items()))
    for name, model in models.items():
        if model.logll is None:
            return f"{name} is distribution-free and has no likelihood"
        if model.is_composite:
            return f"{name} has a composite likelihood, not a full one"
        if not model.converged:
            return f"{name} did not converge"
        if row_positions(first, model) is None:
            return f"{first_name} and {name} were fitted to different data"
        if _is_differenced(model) != _is_differenced(first):
            return (
                f"of {first_name} and {name}, the fixed-effects likelihood is that of "
                "differenced data and the other that of levels"
            )
        if _is_differenced(model) and not _have_same_units(first, model):
            return f"{first_name} and {name} group the rows into different units"
    return None


def in_row_order(values: pd.Series, model: Fitted, first: Fitted) -> pd.Series:
    """A per-row result of ``model``, under the labels of ``first`` where they match."""
    positions = row_positions(first, model)
    if positions is None:
        return values
    return pd.Series(values.to_numpy()[positions], index=first._panel.layout.index)


def _is_differenced(model: Fitted) -> bool:
    return bool(model._effects == "fixed")


def _have_same_units(model: Fitted, other: Fitted) -> bool:
    ours, theirs = (
        one._panel.layout.restore(one._panel.layout.unit_codes)
        for one in (model, other)
    )
    theirs = theirs[row_positions(model, other)]
    return bool(np.array_equal(pd.factorize(ours)[0], pd.factorize(theirs)[0]))


def _same_values(one: Any, other: Any) -> bool:
    return bool(np.allclose(one, other, rtol=1e-12, atol=1e-12 * np.abs(one).max()))
