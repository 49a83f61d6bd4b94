"""The whole panel's multiplier, as the observed rows see it."""

import numpy as np
from scipy import sparse

from ..._typing import Array
from .._chain import Chain
from .._multiplier import Multiplier
from .._weights import PanelWeights


class AtObserved:
    """Absent rows pass on the values that they are expected to have."""

    def __init__(self, whole: Multiplier | Chain, weights: PanelWeights) -> None:
        self._whole, self._weights, self._rows = whole, weights, weights.observed_rows

    def __call__(self, values: Array) -> Array:
        return self._whole(self._weights.filled(values))[self._rows]

    @property
    def diagonal(self) -> Array:
        return self._whole.diagonal[self._rows]

    @property
    def column_sums(self) -> Array:
        return self._whole.column_sums[self._rows]

    def trace_with(self, matrix: sparse.csr_array) -> float:
        count = len(self._rows)
        cells, shape = (
            (self._rows, np.arange(count)),
            (self._whole.weights.n_rows, count),
        )
        place = sparse.csr_array((np.ones(count), cells), shape)
        return self._whole.trace_with(sparse.csr_array(place @ matrix @ place.T))
