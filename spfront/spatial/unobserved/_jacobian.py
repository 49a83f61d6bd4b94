"""The Jacobian term of a lag of y whose absent neighbours are predicted.

The score of ρ is ŵ′e/σ̂² + J′(ρ), where ŵ is the predicted Wy. It has mean zero if
−J′ is the mean of its first term. With G = W(I − ρW)⁻¹ for the whole W, that is κ·tr G:

    κ(ρ) = (n/NT) · q · σ²/σ̂²

- n/NT is the share of the rows that were observed.
- q = 1 − m(1 − γ)(1 − π) is how much of a row's own error comes back in its ŵ. m is the
  share of absent neighbours, γ is the slope of one on the observed ones, and π is what
  comes back through the units' levels.
- σ̂² = σ²(1 + 2ρm(1 − γ)·tr G/NT) + V, since e also holds the error in predicting what
  absent neighbours pass on, whose variance is V.

That error is also somewhat correlated with ŵ, above all in a Durbin model, where the
prediction of WX cannot use y. That covariance is subtracted from J′ too.

So one log-determinant serves all the periods, whichever rows they lack.
"""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from ..._typing import Array
from .._logdet import LogDeterminant
from .._multiplier import Multiplier
from .._period_correction import PeriodCorrected
from .._weights import PanelWeights, Weights
from ._weights import ObservedWeights

# Neither q nor σ²/σ̂² is taken to be below this.
_LEAST_SHARE = 0.2
# Values of ρ, as shares of its range, that lie closer together near both ends.
_GRID = np.sin(np.linspace(-1.4, 1.4, 141))


class Durbin(NamedTuple):
    """The weights of WX and, for each regressor, the x that it lags, or zeros."""

    weights: ObservedWeights
    sources: Array


class ObservedLag(LogDeterminant):
    """−∫ κ·tr G dρ, from the ``whole`` panel's term, for y and its ``regressors``.

    κ is evaluated at a Gaussian estimate of ρ, and a spline adds the effect of its
    change away from that estimate.
    """

    def __init__(
        self,
        weights: ObservedWeights,
        whole: LogDeterminant,
        y: Array,
        regressors: Array,
        durbin: Durbin | None,
    ) -> None:
        self.weights, self._whole, self.method = weights, whole, whole.method
        observed = weights.n_rows / whole.weights.n_rows
        self._rhos = weights.rho_scale * _GRID
        # Leave out the correction for period effects: with it, the likelihood need not
        # fall towards the upper bound of ρ.
        logdets = CubicSpline(self._rhos, LogDeterminant.approximate(whole, self._rhos))
        pilot = _Pilot(weights, logdets, y, regressors, durbin)
        shares, best = pilot.feedback_shares(), pilot.best
        self._factor, self._common = observed * shares[best], 0.0
        derivatives = observed * (shares - shares[best]) * logdets(self._rhos, 1)
        self._change = CubicSpline(
            self._rhos, derivatives - pilot.score_bias
        ).antiderivative()
        if isinstance(whole, PeriodCorrected):
            # A period's effect uses one degree of freedom, however few rows it has.
            sums = whole.weights.row_sums.mean()
            self._common = (1 - observed) * shares[best] * sums * weights.n_periods

    @property
    def whole(self) -> LogDeterminant:
        return self._whole

    def derivatives(self, rho: float) -> Array:
        return self._factor * self._whole.derivatives(rho) + self._added(rho)

    def exact(self, rho: float) -> float:
        return self._factor * self._whole.exact(rho) + float(self._added(rho)[0])

    def approximate(self, rhos: Array) -> Array:
        return self._factor * self._whole.approximate(rhos) + self._added(rhos)[0]

    def common_feedback(self, weights: Weights, rho: float) -> float:
        total = self._factor * self._whole.correction(rho)[1] + self._common
        return float(total / self.weights.n_periods)

    def feedback(self, multiplier: Multiplier) -> Array:
        own = multiplier.whole.feedback[self.weights.observed_rows]
        return own * self._factor * self._whole.weights.n_rows / len(own)

    def uneven_part(self, deviations: Array) -> None:
        """There is none: whether a row is missing is assumed to be unrelated to its
        place in W.
        """

    def _added(self, rho: Any) -> Array:
        """The spline's term and the correction for period effects, with two
        derivatives. Beyond the grid it is linear in ρ.
        """
        near = np.clip(rho, *self._rhos[[0, -1]])
        level, first, second = (self._change(near, order) for order in range(3))
        level += first * (rho - near) - self._change(0.0) + self._common * rho
        return np.array([level, first + self._common, second * (rho == near)])


class _Pilot:
    """The Gaussian regression of y − ρŵ on the regressors, for each ρ of the grid."""

    def __init__(
        self,
        weights: ObservedWeights,
        logdets: CubicSpline,
        y: Array,
        regressors: Array,
        durbin: Durbin | None,
    ) -> None:
        self._imputation, self._y, self._rhos = weights.imputation, y, logdets.x
        gaps, among = self._imputation.gaps, self._imputation.of_deviations
        lag, freedom = self._imputation.lag(y[:, None]), len(y)
        self._absent = among.absent_share
        # m(1 − γ), and tr G/NT.
        self._unknown = self._absent * (1 - max(lag.slope.item(), -1))
        self._feedback = -logdets(self._rhos, 1) / weights.whole.n_rows

        both = np.column_stack([y, lag.values])
        if self._imputation.effects:
            both, regressors = gaps.within(both), gaps.within(regressors)
            freedom = max(freedom - int(gaps.is_seen.sum()), 1)
        slopes = np.linalg.lstsq(regressors, both, rcond=None)[0]
        both -= regressors @ slopes
        contrasts = np.array([np.ones(len(self._rhos)), -self._rhos])
        squares = np.sum(contrasts * (both.T @ both @ contrasts), axis=0)
        self._variances = np.maximum(squares, 1e-300) / freedom
        jacobian = max(1 - self._unknown, _LEAST_SHARE) * logdets(self._rhos)
        fits = jacobian / weights.whole.n_rows - np.log(self._variances) / 2
        self.best = int(np.argmax(fits))
        self._residuals = both @ contrasts[:, self.best]

        # A neighbour's contribution is ρy + x′θ, and θ is linear in ρ.
        error_variance, score_bias = (
            self._rhos**2 * lag.errors.item(),
            self._rhos * lag.error_products.item(),
        )
        if durbin is not None:
            columns = np.column_stack([y, durbin.sources @ slopes])
            _, _, errors, error_products = durbin.weights.imputation.lag(columns)
            overlap = _overlap(weights.whole, durbin.weights.whole)
            error_variance += np.sum(contrasts * (errors[1:, 1:] @ contrasts), axis=0)
            error_variance += 2 * overlap * self._rhos * (errors[0, 1:] @ contrasts)
            score_bias += overlap * error_products[0, 1:] @ contrasts
        self._error_variance = np.maximum(error_variance, 0)
        self.score_bias = score_bias / (self._variances * freedom / len(y))

    def feedback_shares(self) -> Array:
        """q·σ²/σ̂² for each ρ of the grid, as the module's docstring defines them."""
        returned = max(1 - self._unknown * (1 - self._through_levels()), _LEAST_SHARE)
        growth = 1 + 2 * self._rhos * self._unknown * self._feedback
        growth, best = np.maximum(growth, _LEAST_SHARE), self.best
        variance = self._variances[best]
        own = (
            max(variance - self._error_variance[best], _LEAST_SHARE * variance)
            / growth[best]
        )
        return returned / (growth + self._error_variance / own)

    def _through_levels(self) -> float:
        """π, the share of a row's error that comes back through the units' levels.

        With fixed effects it is −(1 − m)/(T̄ − 1), for T̄ observed rows per unit. With
        random effects it is zero. In a pooled model it is the mean reliability of y's
        levels times the persistent share of the residuals' variance.
        """
        gaps, effects = self._imputation.gaps, self._imputation.effects
        if effects == "fixed":
            return -(1 - self._absent) / max(gaps.mean_size - 1, 1)
        if effects == "random":
            return 0.0
        levels = gaps.levels(np.column_stack([self._y, self._residuals]), shrink=True)
        return levels.reliability[gaps.is_seen, 0].mean() * levels.persistent_share[1]


def _overlap(weights: PanelWeights, other: PanelWeights) -> float:
    """Σ aᵢⱼbᵢⱼ / Σ bᵢⱼ², for the entries a of ``weights`` and b of ``other``. This is
    also the slope of ŵ on the other lag.
    """
    if weights is other:
        return 1.0
    pairs = Counter((weights.of_row(k), other.of_row(k)) for k in weights.starts)
    products, squares = np.sum(
        [
            [count * (a.matrix * b.matrix).sum(), count * (b.matrix**2).sum()]
            for (a, b), count in pairs.items()
        ],
        axis=0,
    )
    return float(products / squares)
