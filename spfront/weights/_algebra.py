"""Normalise or combine existing weights."""

from collections.abc import Mapping
from typing import Any

from libpysal.weights import W
from scipy import sparse

from .._exceptions import InputError, WeightsWarning, warn
from .._memory import within_memory
from .._options import one_of, positive_number
from .._text import listing
from ..data.files._ids import match_ids
from ..spatial._convert import as_weights, is_by_period, sums_by_column
from ..spatial._weights import Weights
from ._finish import build_w, labels_or_none, normalised, scaling


@within_memory
def normalize(w: Any, how: str | None = "row") -> Any:
    """A scaled copy of any form of weights, with the same labels.

    Parameters
    ----------
    w : weights
        Anything that the models take, including a list or a dict by period.
    how : {"row", "eigenvalue", "symmetric", None}, default "row"

    Returns
    -------
    libpysal.weights.W, or a list or dict of them

    Examples
    --------
    >>> import pandas as pd, spfront
    >>> ids = list("abc")
    >>> trade = pd.DataFrame([[0, 1, 3], [1, 0, 1], [3, 1, 0]], ids, ids)
    >>> spfront.weights.normalize(trade)["a"]
    {'b': 0.25, 'c': 0.75}
    """
    how = scaling(how, "how")
    if isinstance(w, Mapping):
        return {period: normalize(one, how) for period, one in w.items()}
    if is_by_period(w):
        return [normalize(one, how) for one in w]
    given = as_weights(w)
    warn_of_column_sums(given.matrix, how)
    return build_w(given.matrix, labels_or_none(given.ids), how)


def warn_of_column_sums(matrix: sparse.csr_array, how: str | None) -> None:
    """Warn now: after scaling, a fit could no longer detect this mistake."""
    if how is not None and sums_by_column(matrix):
        warn(
            WeightsWarning(
                "The columns of this matrix sum to one, and its rows do not. If it is "
                "transposed, or came from W / W.sum(axis=1), scaling it again does not "
                "undo that. Start from the original matrix.",
                code="column_standardised",
            )
        )


@within_memory
def combine(
    first: Any,
    second: Any,
    how: str = "product",
    *,
    share: float | None = None,
    normalize: str | None = "row",
) -> W:
    """The product of two weights, entry by entry, or their weighted sum.

    Parameters
    ----------
    first, second : weights
        Of the same units, which are matched by id.
    how : {"product", "sum"}, default "product"
        A product keeps the links that are in both.
    share : float, default 0.5
        The s in the sum s·first + (1 − s)·second. Both are scaled by ``normalize``
        beforehand, so that their units of measurement play no part.
    normalize : {"row", "eigenvalue", "symmetric", None}, default "row"

    Returns
    -------
    libpysal.weights.W

    Examples
    --------
    >>> import spfront
    >>> states = spfront.examples.load_us_states()
    >>> nearest = spfront.weights.knn(states.data, "state", k=2)
    >>> spfront.weights.combine(states.w, nearest, "sum", share=0.5)["Maine"]
    {'Vermont': 0.25, 'New Hampshire': 0.75}
    """
    how, normalize = one_of("how", how, ["product", "sum"]), scaling(normalize)
    one = as_weights(first, "first")
    other = _in_order_of(one, as_weights(second, "second"))
    if how == "product":
        if share is not None:
            raise InputError('share is for a weighted sum. Pass how="sum".')
        links = one.matrix.multiply(other)
    else:
        share = 0.5 if share is None else positive_number("share", share, True)
        if share > 1:
            raise InputError(f"share must lie between 0 and 1, not {share:g}.")
        a, b = (normalised(matrix, normalize) for matrix in (one.matrix, other))
        links = share * a + (1 - share) * b
    if not links.nnz:
        raise InputError('The two weights have no link in common. Try how="sum".')
    return build_w(links, labels_or_none(one.ids), normalize)


def _in_order_of(first: Weights, second: Weights) -> sparse.csr_array:
    is_mixed = (labels_or_none(first.ids) is None) != (
        labels_or_none(second.ids) is None
    )
    if is_mixed and not first.ids.equals(second.ids):
        raise InputError(
            "Only one of the weights has ids, so their rows cannot be matched. Label "
            "the other, as in pd.DataFrame(matrix, ids, ids)."
        )
    matches = match_ids(first.ids, second.ids)
    unused = second.ids[~second.ids.isin(list(matches.values()))]
    unmatched = [unit for unit in first.ids if unit not in matches]
    if unmatched or len(unused) or first.n != second.n:
        raise InputError(
            "The weights must be of the same units. Only in the first: "
            f"{listing(unmatched) or 'none'}. Only in the second: "
            f"{listing(unused) or 'none'}."
        )
    places = second.ids.get_indexer(list(matches.values()))
    return second.matrix[places][:, places]
