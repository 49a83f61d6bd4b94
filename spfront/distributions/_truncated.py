"""The normal distribution truncated to positive values, accurate in its far tail."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtri_exp

from .._typing import Array

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
# Above this, Φ is one to rounding, and erfcx would go on to overflow.
_SATURATED = 20.0
# Below this, a + φ/Φ loses its digits to cancellation and a series takes over.
_FAR_TAIL = -30.0
# Below this, the truncated normal is an exponential to eight digits.
_EXPONENTIAL_TAIL = -1e4


class Tail:
    """Functions of a, for N(a, 1) truncated to positive values.

    ``mills`` is φ(a)/Φ(a), and ``mean`` is a plus that.
    """

    def __init__(self, a: Any) -> None:
        self.a = a = np.asarray(a, dtype=float)
        self._capped = np.minimum(a, _SATURATED)
        self.mills = np.sqrt(2 / np.pi) / erfcx(-np.sqrt(0.5) * self._capped)
        self.mean = np.asarray(a + self.mills)
        self._is_far = a < _FAR_TAIL
        if self._is_far.any():
            far = a[self._is_far]
            x = 1 / far**2
            series = 1 + x * (-2 + x * (10 + x * (-74 + x * 706)))
            self.mean[self._is_far] = -series / far

    @property
    def log_cdf(self) -> Array:
        """ln Φ(a)."""
        return -0.5 * self._capped**2 - LOG_ROOT_2PI - np.log(self.mills)

    @property
    def log_ratio(self) -> Array:
        """ln(Φ(a)/φ(a)), whose derivatives are ``mean`` and ``variance``."""
        return 0.5 * (self.a**2 - self._capped**2) - np.log(self.mills)

    @property
    def variance(self) -> Array:
        variance = np.asarray(1 - self.mills * self.mean)
        if self._is_far.any():
            x = 1 / self.a[self._is_far] ** 2
            series = 1 + x * (-6 + x * (50 + x * (-518 + x * 6354)))
            variance[self._is_far] = x * series
        return variance

    @property
    def higher_cumulants(self) -> tuple[Array, Array]:
        """The third and the fourth; far out, the exponential's."""
        mean, variance, is_far = self.mean, self.variance, self.a < 10 * _FAR_TAIL
        third = self.mills * (mean**2 - variance)
        fourth = self.mills * (2 * mean * variance - third) - mean * third
        return np.where(is_far, 2 * mean**3, third), np.where(
            is_far, 6 * mean**4, fourth
        )


class TruncatedNormal(NamedTuple):
    """N(location, spread²) on [0, ∞). A spread of zero gives a point mass."""

    location: Any
    spread: Any

    @classmethod
    def with_moments(cls, mean: Array, variance: Array) -> "TruncatedNormal":
        """The one with this mean and, unless it exceeds an exponential's, variance."""
        target = np.log(np.maximum(mean, 1e-100) ** 2 / np.maximum(variance, 1e-200))
        # mean²/variance rises with a, from one for an exponential to a² for a normal.
        low, high = np.full(len(mean), -9.0), np.full(len(mean), 25.0)
        for _ in range(50):
            middle = (low + high) / 2
            tail = Tail(np.sinh(middle))
            is_short = np.log(tail.mean**2 / tail.variance) < target
            low = np.where(is_short, middle, low)
            high = np.where(is_short, high, middle)
        spread = np.maximum(mean, 0.0) / tail.mean
        return cls(tail.a * spread, spread)

    @property
    def _scale(self) -> Array:
        return np.maximum(self.spread, 1e-100)

    @property
    def _a(self) -> Array:
        return self.location / self._scale

    def mean(self) -> Array:
        """s·(a + φ(a)/Φ(a)), with s the spread and a = location/s."""
        return self.spread * Tail(self._a).mean + (self.spread == 0) * self.mode()

    def variance(self) -> Array:
        """s²·[1 − m(a + m)], with m = φ(a)/Φ(a)."""
        return self.spread**2 * Tail(self._a).variance

    def moments(self) -> tuple[Array, Array]:
        """The mean and the variance, for a positive spread."""
        tail = Tail(self.location / self.spread)
        return self.spread * tail.mean, self.spread**2 * tail.variance

    def mode(self) -> Array:
        return np.maximum(self.location, 0.0)

    def mean_of_exp(self) -> Array:
        """E[exp(−u)]."""
        return np.exp(np.minimum(self.log_mean_of_exp(1.0), 0.0))

    def log_mean_of_exp(self, rate: Any) -> Array:
        """ln E[exp(−rate·u)], for a rate r of either sign.

        That is r²s²/2 − r·location + ln Φ(a − rs) − ln Φ(a).
        """
        step = rate * self.spread
        here, there = Tail(self._a), Tail(self._a - step)
        near = 0.5 * step**2 - rate * self.location + there.log_cdf - here.log_cdf
        return np.where(self._a < 0, there.log_ratio - here.log_ratio, near)

    def density(self, x: Array) -> Array:
        """The density at x ≥ 0."""
        a, step, tail = self._a, x / self._scale, Tail(self._a)
        constant = np.where(a < 0, tail.log_ratio, tail.log_cdf + LOG_ROOT_2PI)
        exponent = step * np.minimum(a, 0) - 0.5 * (step - np.maximum(a, 0)) ** 2
        return np.exp(exponent - constant) / self._scale

    def survival_and_density(self, x: Array) -> tuple[Array, Array]:
        """P(u > x) and the density, at x ≥ 0."""
        # Far below the location both have reached their limits, one and zero.
        x = np.maximum(x, self.location - 9 * self._scale)
        density = self.density(x)
        ratio = erfcx((x - self.location) * (np.sqrt(0.5) / self._scale))
        return np.sqrt(np.pi / 2) * self._scale * density * ratio, density

    def quantile(self, probability: Any) -> Array:
        """location − s·Φ⁻¹((1 − p)Φ(a)); far out, the exponential's."""
        log_survival = np.log1p(-probability)
        a = np.maximum(self._a, _EXPONENTIAL_TAIL)
        usual = self.location - self.spread * ndtri_exp(log_survival + log_ndtr(a))
        far = self.spread * log_survival / np.minimum(self._a, _EXPONENTIAL_TAIL)
        return np.maximum(np.where(self._a < _EXPONENTIAL_TAIL, far, usual), 0.0)
