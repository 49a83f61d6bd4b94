"""The means of SMᵏ, which turn the coefficients of X, MX, ... into impacts.

S = (I − ρW)⁻¹, and M is the weights matrix of the lagged regressors. Over n rows, the
direct multiplier of power k is tr(SMᵏ)/n and the total one is 1′SMᵏ1/n. The indirect
multiplier is their difference.
"""

from bisect import bisect_left
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from .._typing import Array
from ._interpolant import Interpolant
from ._lagged_diagonals import LaggedDiagonals
from ._multiplier import Multiplier
from ._structure import SpatialStructure
from ._weights import PanelWeights

# From (direct, total) to (direct, indirect, total).
_TO_KINDS = np.array([[1.0, 0.0], [-1.0, 1.0], [0.0, 1.0]])
_STEP, _MOST_EXACT, _NODES = 1e-5, 5_000, 150


class MeanMultipliers:
    """Arrays with the rows (direct, indirect, total) and a column for each power of M
    up to ``order``.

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
        self._lagged = LaggedDiagonals(self._weights, slx_weights, order, as_means=True)

    @cached_property
    def with_derivatives(self) -> tuple[Array, list[Array]]:
        """The multipliers at the estimates, and their derivative in each spatial
        parameter.

        The derivative of the total multiplier is 1′SWSMᵏ1/n, since dS/dρ = SWS.
        """
        if self._lag is None:
            directs = self._slx.power_diagonals(self.orders[-1])
            return _TO_KINDS @ [directs.mean(axis=0), self._row_sums.mean(axis=0)], []
        multiplier = self._lag.multiplier
        totals, directs = (
            multiplier(self._row_sums),
            self._directs(multiplier.rho, True),
        )
        derivatives = multiplier(self._weights.lag(totals)).mean(axis=0)
        means = _TO_KINDS @ [directs[0], totals.mean(axis=0)]
        return means, [_TO_KINDS @ [directs[1], derivatives]]

    def admit(self, values: Array) -> Array:
        """Whether each row of spatial parameters lies in the admissible range."""
        if not values.size:
            return np.ones(len(values), dtype=bool)
        rhos = np.sort(values[:, 0])
        middle, admits = int(np.searchsorted(rhos, 0)), self._weights.admits
        low = bisect_left(rhos, True, hi=middle, key=admits)
        high = bisect_left(rhos, True, lo=middle, key=lambda rho: not admits(rho))
        ends = np.r_[rhos, np.inf]
        return (values[:, 0] >= ends[low]) & (values[:, 0] < ends[high])

    def at_each(self, values: Array) -> Array:
        """The multipliers for each row of spatial parameters. If there are very many
        rows, a cubic spline interpolates between some of them.
        """
        if self._lag is None:
            return self.with_derivatives[0][None]
        rhos, rows = np.unique(values[:, 0], return_inverse=True)
        if len(rhos) <= _MOST_EXACT:
            return np.array([self._at(rho) for rho in rhos])[rows]
        # The nodes are closer together near both ends, where the multiplier may be
        # steep.
        steps = np.geomspace(1, len(rhos) / 2, _NODES).astype(int)
        nodes = rhos[np.unique([steps - 1, len(rhos) - steps])]
        return CubicSpline(nodes, [self._at(rho) for rho in nodes])(rhos)[rows]

    def _at(self, rho: float) -> Array:
        return _TO_KINDS @ [self._directs(rho)[0], self._totals(rho)[0]]

    @cached_property
    def _row_sums(self) -> Array:
        """Mᵏ1, with a column for each power."""
        sums = [np.ones(self._slx.n_rows)]
        for _ in self.orders[1:]:
            sums.append(self._slx.lag(sums[-1]))
        return np.column_stack(sums)

    @cached_property
    def _totals(self) -> Interpolant:
        return Interpolant(self._totals_at, self._weights.distance_to_bound)

    def _totals_at(self, rho: float) -> Array:
        """1′SMᵏ1/n for each power."""
        return Multiplier(self._weights, rho)(self._row_sums).mean(axis=0)

    def _directs(self, rho: float, is_once: bool = False) -> Array:
        """tr(SMᵏ)/n for each power in the first row, and its derivative in ρ in the
        second.

        The higher powers come from an interpolant. If only one ρ is needed
        (``is_once``), a central difference is cheaper.
        """
        logdet = self._lag.logdet if self._lag else None
        assert logdet is not None
        # tr(SW) = −d ln|I − ρW|/dρ, and S = I + ρSW.
        _, trace, derivative = -logdet.uncorrected(rho) / self._weights.n_rows
        known = np.array(
            [[1 + rho * trace, trace], [trace + rho * derivative, derivative]]
        )
        if len(self.orders) <= self._lagged.first:
            return known[:, : len(self.orders)]
        known = known[:, : self._lagged.first]
        if not is_once:
            return np.hstack([known, self._other_directs(rho)[:2]])
        step = _STEP * self._weights.distance_to_bound(rho)
        up, down = (self._other_directs_at(rho + s) for s in (step, -step))
        return np.hstack([known, [(up + down) / 2, (up - down) / (2 * step)]])

    @cached_property
    def _other_directs(self) -> Interpolant:
        return Interpolant(self._other_directs_at, self._weights.distance_to_bound)

    def _other_directs_at(self, rho: float) -> Array:
        return np.array(self._lagged(Multiplier(self._weights, rho)))
