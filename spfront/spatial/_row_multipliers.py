"""SWᵏ row by row, for effects that differ between rows."""

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import matrix_power

from .._typing import Array
from ._multiplier import Multiplier, can_step_up, stepped_up
from ._structure import SpatialStructure
from ._weights import PanelWeights, Weights

_STEP, _COLUMNS_AT_ONCE = 1e-4, 256


class RowMultipliers:
    """With the powers of the regressors' W up to ``order``, and slopes in any ρ."""

    def __init__(
        self, spatial: SpatialStructure, slx_weights: PanelWeights, order: int
    ) -> None:
        self._filled, self._rows = slx_weights.filled, slx_weights.observed_rows
        lag, weights = spatial.whole.of_regressors, spatial.weights.whole
        self._multiplier = lag.multiplier if lag else Multiplier(weights, 0.0)
        self._slx, self._order, self._has_lag = slx_weights.whole, order, bool(lag)

    def inward(self, values: Array, order: int) -> Array:
        """What each row gets in all, when every row's regressor moves by ``values``."""
        values = self._filled(values)
        for _ in range(order):
            values = self._slx.lag(values)
        return self._multiplier(values)[self._rows]

    def inward_slope(self, inward: Array) -> Array:
        lagged = self._multiplier.weights.lag(self._filled(inward))
        return self._multiplier(lagged)[self._rows]

    @cached_property
    def diagonals(self) -> Array:
        """By row and power."""
        if not self._has_lag:
            return self._slx.power_diagonals(self._order)[self._rows]
        return self._diagonals(self._multiplier)[self._rows]

    @cached_property
    def diagonal_slopes(self) -> Array:
        weights, rho = self._multiplier.weights, self._multiplier.rho
        step = _STEP * min(weights.rho_scale, weights.room(rho))
        up, down = (
            self._diagonals(Multiplier(weights, rho + s)) for s in (step, -step)
        )
        return (up - down)[self._rows] / (2 * step)

    def _diagonals(self, multiplier: Multiplier) -> Array:
        columns, weights, rho = (
            [multiplier.diagonal],
            multiplier.weights,
            multiplier.rho,
        )
        if (
            self._slx is weights
            and self._order > 1
            and can_step_up(weights, rho, self._order)
        ):
            powers = weights.power_diagonals(self._order - 1).T
            return np.column_stack([*columns, *stepped_up(columns[0], powers, rho)])
        for order in range(1, self._order + 1):
            is_known = order == 1 and self._slx is multiplier.weights
            columns.append(
                multiplier.feedback if is_known else self._solved(multiplier, order)
            )
        return np.column_stack(columns)

    def _solved(self, multiplier: Multiplier, order: int) -> Array:
        starts = multiplier.weights.starts
        pairs = [(multiplier.weights.of_row(k), self._slx.of_row(k)) for k in starts]

        def diagonal(lag: Weights, slx: Weights) -> Array:
            power, parts = matrix_power(slx.matrix, order).tocsc(), []
            for start in range(0, lag.n, _COLUMNS_AT_ONCE):
                columns = power[:, start : start + _COLUMNS_AT_ONCE].toarray()
                parts.append(multiplier.solvers[lag].solve(columns).diagonal(-start))
            return np.concatenate(parts)

        known = {pair: diagonal(*pair) for pair in set(pairs)}
        return np.concatenate([known[pair] for pair in pairs])
