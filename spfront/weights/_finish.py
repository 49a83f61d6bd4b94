"""Normalise a matrix of links, and turn it into the libpysal W that users get."""

from typing import Any

import numpy as np
import pandas as pd
from libpysal.weights import W
from scipy import sparse

from .._exceptions import InputError, WeightsWarning, warn
from .._memory import within_memory
from .._options import one_of
from .._text import listing
from ..spatial._libpysal import as_libpysal
from ..spatial._spectrum import Spectrum
from ..spatial._weights import row_standardised

_MOST_LINKS = 25_000_000


def refuse_too_many(n_links: int, cure: str) -> None:
    if n_links > _MOST_LINKS:
        raise InputError(
            f"That would make {n_links:,} links; the limit is {_MOST_LINKS:,}. {cure}"
        )


def scaling(how: Any, argument: str = "normalize") -> str | None:
    return one_of(argument, how, ["row", "eigenvalue", "symmetric", None])


def normalised(matrix: sparse.csr_array, how: str | None) -> sparse.csr_array:
    """With row sums D: D⁻¹W for "row", W/r_max for "eigenvalue", and D^(−½)WD^(−½) for
    "symmetric". Empty rows stay empty.
    """
    if how == "row":
        return row_standardised(matrix)
    if how == "eigenvalue":
        return matrix / (Spectrum(matrix).radius or 1.0)
    if how == "symmetric":
        sums = matrix.sum(axis=1)
        root = sparse.diags_array(np.where(sums, sums, 1) ** -0.5)
        return sparse.csr_array(root @ matrix @ root)
    return matrix


@within_memory
def build_w(links: Any, ids: pd.Index | None, normalize: str | None) -> W:
    """The normalised libpysal W, with a warning of any islands. Without ``ids``, the
    rows have only their positions.
    """
    how, matrix = scaling(normalize), sparse.csr_array(links, dtype=float)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    if (islands := np.flatnonzero(np.diff(matrix.indptr) == 0)).size:
        shown = listing(islands if ids is None else ids[islands], 10)
        warn(
            WeightsWarning(
                f"These units have no neighbours (islands): {shown}.", code="islands"
            )
        )
    is_by_row = how == "row"
    return as_libpysal(matrix if is_by_row else normalised(matrix, how), ids, is_by_row)


def labels_or_none(ids: pd.Index) -> pd.Index | None:
    """Checked weights have a RangeIndex only if they came without labels."""
    is_plain = isinstance(ids, pd.RangeIndex) and ids.equals(pd.RangeIndex(len(ids)))
    return None if is_plain else ids
