"""A fast approximation of Σₜ ln|I − λW̃ₜ|, where different rows are missing in each
period.

ln|I − λW| = −Σₖ λᵏ tr(Wᵏ)/k, and a path of k steps survives the gaps with a chance that
falls about geometrically. So tr W̃ᵏ ≈ a·qᵏ·tr Wᵏ, and the sum is a·ln|I − qλW| for the
whole W, which is factorised once. a and q match the powers 2 and 4, and the third gets
a term of its own. The approximation only locates the maximum: the likelihood reported
there is exact.

It suits a filter on all of the error's variance. A filter on a latent part of the error
needs the exact term throughout, since that must cancel as the part's scale goes to
zero.
"""

import numpy as np

from ..._typing import Array
from .._logdet import LogDeterminant
from .._period_correction import BarrierLogDeterminant
from .._weights import PanelWeights, Weights


class ApproximateLogDeterminant(LogDeterminant):
    """Approximates the ``exact`` term of the observed rows, and shares its correction
    and barrier.
    """

    def __init__(self, exact: BarrierLogDeterminant) -> None:
        self.weights, self.method, self._exact = exact.weights, exact.method, exact
        self._whole = LogDeterminant(self.weights.whole, exact.method)
        own, whole = _traces(self.weights), _traces(self.weights.whole)
        ratios = own / np.where(whole > 0, whole, np.inf)
        self._rate = 1.0
        if ratios[0] and ratios[2]:
            self._rate = min(np.sqrt(ratios[2] / ratios[0]), 1.0)
        self._factor = ratios[0] / self._rate**2
        self._third = own[1] - self._factor * self._rate**3 * whole[1]

    def derivatives(self, rho: float) -> Array:
        """a·ln|I − qλW| − cλ³/3 plus the correction and barrier, with two derivatives.

        c = tr W̃³ − a·q³·tr W³ is the error of the approximation in the third power.
        """
        scaled = self._rate ** np.arange(3) * self._whole.derivatives(self._rate * rho)
        cubic = self._third * np.array([rho**3 / 3, rho**2, 2 * rho])
        added = self.correction(rho) + self._exact.barrier(rho)
        return self._factor * scaled - cubic + added

    def exact(self, rho: float) -> float:
        return self._exact.exact(rho)

    def approximate(self, rhos: Array) -> Array:
        return self._factor * self._whole.approximate(self._rate * rhos)

    def correction(self, rho: float) -> Array:
        return self._exact.correction(rho)

    def common_feedback(self, weights: Weights, rho: float) -> float:
        return self._exact.common_feedback(weights, rho)


def _traces(weights: PanelWeights) -> Array:
    """Σₜ tr Wₜᵏ for k = 2, 3 and 4."""
    total = np.zeros(3)
    for block in weights.blocks:
        w = block.weights.operator
        square = w @ w
        pairs = (w, w), (square, w), (square, square)
        total += block.periods * np.array([(a * b.T).sum() for a, b in pairs])
    return total
