"""The log-determinant of a model that has an effect for every period.

Each period's effect takes a degree of freedom from its cross-section, in the direction
that W amplifies most, which biases ρ downwards however long the panel (Lee and Yu
2010). With G = W(I − ρW)⁻¹, the score is recentred by tr G − 1′G1/N in place of tr G.

The filter of a spatial error changes the direction of the effect from 1 to b = (I −
λW)1, so there the score loses b′Gb/b′b. The two agree where W's rows have equal sums.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from .._typing import Array
from ._interpolant import Integral
from ._logdet import SERIES_TERMS, LogDeterminant
from ._multiplier import Solver
from ._weights import PanelWeights, Weights

# The likelihood need not fall towards the upper bound of ρ if it is corrected, or if
# rows are unobserved. So a smooth barrier is added over this last share of the range.
_BARRIER = 1e-3


class _ErrorCorrection:
    """−½ ln(b′b/N) for one W: −ln(1 − λ) if its rows sum to one."""

    def __init__(self, weights: Weights) -> None:
        self._mean, self._variance = weights.row_sums.mean(), weights.row_sums.var()

    def derivatives(self, rho: Any) -> Array:
        """The value and two derivatives, from b′b/N = (1 − λm)² + λ²s², where m and s²
        are the mean and variance of W's row sums.
        """
        level, variance = 1 - rho * self._mean, self._variance
        square = level**2 + rho**2 * variance
        first = (self._mean * level - rho * variance) / square
        second = 2 * first**2 - (self._mean**2 + variance) / square
        return np.array([-0.5 * np.log(square), first, second])

    def approximate(self, rhos: Array) -> Array:
        return self.derivatives(rhos)[0]


class _LagCorrection:
    """∫₀^ρ 1′W(I − rW)⁻¹1/N dr for one W."""

    def __init__(self, weights: Weights) -> None:
        self._weights = weights
        self.derivatives = Integral(self._integrand, weights.distance_to_bound)

    def approximate(self, rhos: Array) -> Array:
        """The series Σₖ ρᵏ·1′Wᵏ1/(Nk), cut off after ``SERIES_TERMS`` terms."""
        return polynomial.polyval(rhos / self._weights.rho_scale, self._series)

    def _integrand(self, rho: float) -> float:
        """1′G1/N."""
        return float(Solver(self._weights, rho).solve(self._weights.row_sums).mean())

    @cached_property
    def _series(self) -> Array:
        """1′Wᵏ1/(Nk) for W scaled to radius one."""
        weights, scale = self._weights, self._weights.rho_scale
        terms, lagged = np.zeros(SERIES_TERMS + 1), np.ones(weights.n)
        for power in range(1, SERIES_TERMS + 1):
            lagged = scale * (weights.operator @ lagged)
            terms[power] = lagged.mean() / power
        return terms


class BarrierLogDeterminant(LogDeterminant):
    """Σₜ ln|I − ρWₜ| with a barrier, so that it tends to −∞ at the upper bound of ρ."""

    def derivatives(self, rho: float) -> Array:
        return super().derivatives(rho) + self.correction(rho) + self.barrier(rho)

    def exact(self, rho: float) -> float:
        return super().exact(rho) + float(
            self.correction(rho)[0] + self.barrier(rho)[0]
        )

    def uncorrected(self, rho: float) -> Array:
        return super().derivatives(rho)

    def barrier(self, rho: float) -> Array:
        """−(cu/(u − ρ) − 1)³ and its two derivatives if u − ρ < cu, and else zero.

        u is the upper bound of ρ, and c is ``_BARRIER``.
        """
        upper = self.weights.upper_bound
        if not np.isfinite(upper) or (gap := upper - rho) >= _BARRIER * upper:
            return np.zeros(3)
        depth, first = _BARRIER * upper / gap - 1, _BARRIER * upper / gap**2
        second = 6 * depth * first * (first + depth / gap)
        return -np.array([depth**3, 3 * depth**2 * first, second])


class PeriodCorrected(BarrierLogDeterminant):
    """Σₜ ln|I − ρWₜ| with the correction for each period's effect. ``uncorrected``
    leaves the correction out.
    """

    def __init__(self, weights: PanelWeights, method: str, is_lag: bool) -> None:
        super().__init__(weights, method)
        self._corrections = {one: _correction(one, is_lag) for one in weights.distinct}

    def approximate(self, rhos: Array) -> Array:
        blocks = self.weights.blocks
        added = [
            b.periods * self._corrections[b.weights].approximate(rhos) for b in blocks
        ]
        return super().approximate(rhos) + np.sum(added, axis=0)

    def common_feedback(self, weights: Weights, rho: float) -> float:
        return float(self._corrections[weights].derivatives(rho)[1])

    def correction(self, rho: float) -> Array:
        """The sum over the periods, and its two derivatives."""
        blocks = self.weights.blocks
        each = [
            b.periods * self._corrections[b.weights].derivatives(rho) for b in blocks
        ]
        return np.sum(each, axis=0)


def _correction(weights: Weights, is_lag: bool) -> _LagCorrection | _ErrorCorrection:
    is_uneven = np.ptp(weights.row_sums) > 1e-12 * weights.row_sums.max()
    return (
        _LagCorrection(weights) if is_lag and is_uneven else _ErrorCorrection(weights)
    )
