"""SMᵏ for each row, for effects that differ between rows.

S = (I − ρW)⁻¹, and M is the weights matrix of the lagged regressors.
"""

from functools import cached_property

import numpy as np

from .._typing import Array
from ._lagged_diagonals import LaggedDiagonals
from ._multiplier import Multiplier
from ._structure import SpatialStructure
from ._weights import PanelWeights

_STEP = 1e-4


class RowMultipliers:
    """For the powers of M up to ``order``, with derivatives in ρ. Without a lag of y, S
    is the identity.
    """

    def __init__(
        self, spatial: SpatialStructure, slx_weights: PanelWeights, order: int
    ) -> None:
        self._filled, self._rows = slx_weights.filled, slx_weights.observed_rows
        lag, weights = spatial.whole.of_regressors, spatial.weights.whole
        self._multiplier = lag.multiplier if lag else Multiplier(weights, 0.0)
        self._slx, self._order, self._has_lag = slx_weights.whole, order, bool(lag)
        self._lagged = LaggedDiagonals(
            self._multiplier.weights, self._slx, order, as_means=False
        )

    def totals(self, values: Array, order: int) -> Array:
        """SMᵏd: the total effect on each row when each row's regressor changes by d.

        d is ``values``, and k is ``order``.
        """
        values = self._filled(values)
        for _ in range(order):
            values = self._slx.lag(values)
        return self._multiplier(values)[self._rows]

    def total_derivative(self, totals: Array) -> Array:
        """The derivative of ``totals`` in ρ, which is SW times them."""
        lagged = self._multiplier.weights.lag(self._filled(totals))
        return self._multiplier(lagged)[self._rows]

    @cached_property
    def diagonals(self) -> Array:
        """diag(SMᵏ), with a column for each power."""
        if not self._has_lag:
            return self._slx.power_diagonals(self._order)[self._rows]
        return self._diagonals(self._multiplier)[self._rows]

    @cached_property
    def diagonal_derivatives(self) -> Array:
        """The derivative of ``diagonals`` in ρ, by a central difference."""
        weights, rho = self._multiplier.weights, self._multiplier.rho
        step = _STEP * min(weights.rho_scale, weights.distance_to_bound(rho))
        up, down = (
            self._diagonals(Multiplier(weights, rho + s)) for s in (step, -step)
        )
        return (up - down)[self._rows] / (2 * step)

    def _diagonals(self, multiplier: Multiplier) -> Array:
        columns = [multiplier.diagonal]
        if self._order and self._slx is multiplier.weights:
            columns.append(multiplier.feedback)
        return np.column_stack([*columns, *self._lagged(multiplier)])
