"""Means of SWᵏ, which turn the coefficients of X, WX, ... into impacts."""

from collections import Counter
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import matrix_power

from .._typing import Array
from ._interpolant import Interpolant
from ._multiplier import Multiplier, trace_of_product
from ._structure import SpatialStructure
from ._weights import PanelWeights

# From (direct, total) to (direct, indirect, total).
_TO_KINDS = np.array([[1.0, 0.0], [-1.0, 1.0], [0.0, 1.0]])


class MeanMultipliers:
    """By (direct, indirect, total) and power of the regressors' W, up to ``order``.

    They depend on the spatial parameters that ``labels`` names.
    """

    def __init__(
        self, spatial: SpatialStructure, slx_weights: PanelWeights, order: int
    ) -> None:
        self._lag = spatial.of_regressors
        self._slx = slx_weights
        self.orders = range(order + 1)
        self._weights = self._lag.weights if self._lag else spatial.weights
        self.labels = list(self._lag.multipliers) if self._lag else []

    @cached_property
    def with_slopes(self) -> tuple[Array, list[Array]]:
        """At the estimates, and their derivative in each of the parameters."""
        if self._lag is None:
            directs = self._slx.power_diagonals(self.orders[-1])
            return _TO_KINDS @ [directs.mean(axis=0), self._row_sums.mean(axis=0)], []
        multiplier = self._lag.multiplier
        inward, directs = multiplier(self._row_sums), self._directs(multiplier.rho)
        slopes = multiplier(self._weights.lag(inward)).mean(axis=0)
        means = _TO_KINDS @ [directs[0], inward.mean(axis=0)]
        return means, [_TO_KINDS @ [directs[1], slopes]]

    def admits(self, values: Array) -> bool:
        return all(self._weights.admits(value) for value in values)

    def at(self, values: Array) -> Array:
        if self._lag is None:
            return self.with_slopes[0]
        (rho,) = values
        return _TO_KINDS @ [self._directs(rho)[0], self._totals(rho)[0]]

    @cached_property
    def _row_sums(self) -> Array:
        """Wᵏ1 for each power of the regressors' W."""
        sums = [np.ones(self._slx.n_rows)]
        for _ in self.orders[1:]:
            sums.append(self._slx.lag(sums[-1]))
        return np.column_stack(sums)

    @cached_property
    def _totals(self) -> Interpolant:
        return Interpolant(self._totals_at, self._weights.room)

    def _totals_at(self, rho: float) -> Array:
        return Multiplier(self._weights, rho)(self._row_sums).mean(axis=0)

    def _directs(self, rho: float) -> Array:
        """The mean diagonal of SWᵏ for each k (first row), and its slope in ρ."""
        logdet = self._lag.logdet if self._lag else None
        assert logdet is not None
        # tr(SW) = −d ln|I − ρW|/dρ, and S = I + ρSW.
        _, trace, slope = -logdet.plain(rho) / self._weights.n_rows
        known = np.array([[1 + rho * trace, trace], [trace + rho * slope, slope]])
        known = known[:, : self._orders_from_logdet]
        if known.shape[1] == len(self.orders):
            return known
        return np.hstack([known, self._other_directs(rho)[:2]])

    @property
    def _orders_from_logdet(self) -> int:
        return min(1 + (self._slx is self._weights), len(self.orders))

    @cached_property
    def _other_directs(self) -> Interpolant:
        return Interpolant(self._other_directs_at, self._weights.room)

    def _other_directs_at(self, rho: float) -> Array:
        pairs = Counter(
            (weights, self._slx.of_row(start))
            for weights, rows in self._weights.blocks
            for start in rows[0]
        )
        traces = np.zeros(len(self.orders))
        for (lag, slx), periods in pairs.items():
            for k in self.orders[self._orders_from_logdet :]:
                power = sparse.csr_array(matrix_power(slx.matrix, k))
                traces[k] += periods * trace_of_product(lag, rho, power)
        return traces[self._orders_from_logdet :] / self._weights.n_rows
