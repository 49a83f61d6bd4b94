"""The multiplier of the whole panel, restricted to the observed rows."""

import numpy as np
from scipy import sparse

from ..._typing import Array
from .._chain import Chain
from .._multiplier import Multiplier
from .._weights import PanelWeights


class AtObserved:
    """A multiplier S in which unobserved rows contribute their expected values."""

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
        """tr(S·P·matrix·P′), where P places the observed rows among all the rows."""
        count = len(self._rows)
        cells = self._rows, np.arange(count)
        shape = self._whole.weights.n_rows, count
        place = sparse.csr_array((np.ones(count), cells), shape)
        return self._whole.trace_with(sparse.csr_array(place @ matrix @ place.T))
