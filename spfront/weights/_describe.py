"""What a W looks like, in a few numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from .._memory import within_memory
from ..spatial._convert import is_by_period, square_matrix


@within_memory
def describe(w: Any) -> pd.Series | pd.DataFrame:
    """Links, islands, components, symmetry and row sums.

    Parameters
    ----------
    w : weights
        Anything that the models take. A diagonal is counted here, not refused.

    Returns
    -------
    Series, or for weights by period a DataFrame with a column for each
        ``links`` counts each direction. ``symmetric_links`` is whether every link from
        i to j has a matching link from j to i, and ``symmetric`` whether the two also
        have the same weight. The row sums are those of units with neighbours.

    Examples
    --------
    >>> import spfront
    >>> facts = spfront.weights.describe(spfront.examples.load_rice_farms().w)
    >>> facts[["units", "islands", "components", "symmetric_links"]].tolist()
    [171, 0, 6, True]
    """
    if is_by_period(w):
        every = w.items() if isinstance(w, Mapping) else enumerate(w)
        return pd.DataFrame({period: describe(one) for period, one in every})
    matrix, ids = square_matrix(w)
    links, has_own = matrix != 0, matrix.diagonal() != 0
    counts = np.diff(matrix.indptr) - has_own
    sums = matrix.sum(axis=1)[counts > 0] if counts.any() else np.zeros(1)
    facts = {
        "units": len(ids),
        "links": int(counts.sum()),
        "density": float(counts.sum() / max(len(ids) * (len(ids) - 1), 1)),
        "min_neighbors": int(counts.min()),
        "mean_neighbors": float(counts.mean()),
        "max_neighbors": int(counts.max()),
        "islands": int((counts == 0).sum()),
        "island_ids": ids[counts == 0].tolist(),
        "components": int(csgraph.connected_components(links, directed=False)[0]),
        "symmetric_links": not (links != links.T).nnz,
        "symmetric": bool(abs(matrix - matrix.T).max() <= 1e-9 * abs(matrix).max()),
        "min_row_sum": float(sums.min()),
        "max_row_sum": float(sums.max()),
        "self_links": int(has_own.sum()),
    }
    return pd.Series(facts, dtype=object, name="weights")
