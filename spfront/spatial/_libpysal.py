"""From a sparse matrix to libpysal's W."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from libpysal.weights import W
from scipy import sparse

# Above this, a Python float for each link would cost more than the fit.
_MANY_LINKS = 500_000


class UnlabelledW(W):
    """The W of a matrix that came without ids, so that 0..N−1 are only positions."""


def as_libpysal(
    matrix: sparse.csr_array, ids: pd.Index | None = None, by_row: bool = False
) -> W:
    """``by_row`` sets the transform "r", which leaves the original weights at hand."""
    labels = list(range(matrix.shape[0])) if ids is None else ids.tolist()
    spans = dict(zip(labels, pairwise(matrix.indptr.tolist()), strict=True))
    is_large, named = matrix.nnz > _MANY_LINKS, np.fromiter(labels, object, len(labels))

    def by_unit(one: sparse.csr_array) -> dict[Any, Any]:
        values = one.data if is_large else one.data.tolist()
        return {unit: values[a:b] for unit, (a, b) in spans.items()}

    neighbours = {k: named[matrix.indices[a:b]].tolist() for k, (a, b) in spans.items()}
    kind = UnlabelledW if ids is None else W
    w = kind(neighbours, by_unit(matrix), id_order=labels, silence_warnings=True)
    if by_row:
        if is_large:
            sums = np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
            entries = matrix.data / sums, matrix.indices, matrix.indptr
            matrix = sparse.csr_array(entries, shape=matrix.shape)
            w.transformations["R"] = by_unit(matrix)
        w.transform = "r"
    if is_large:
        # As libpysal's own WSP.to_W does; W would rebuild it from lists of numbers.
        w._sparse = w._cache["sparse"] = sparse.csr_matrix(matrix)
    return w
