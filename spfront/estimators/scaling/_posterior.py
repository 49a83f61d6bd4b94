"""Inefficiency that is a known multiple of its period's factor."""

import numpy as np

from ..._typing import Array
from ...distributions._truncated import TruncatedNormal


class FactorInefficiency:
    """``loadings`` are in the units of y, and a negative τ can make some negative."""

    parts: tuple[str, ...] = ()

    def __init__(
        self, loadings: Array, factor: TruncatedNormal, periods: Array
    ) -> None:
        self._loadings, self._factor, self._periods = loadings, factor, periods

    def mean(self, component: str) -> Array:
        return self._times(self._factor.mean())

    def mode(self, component: str) -> Array:
        return self._times(self._factor.mode())

    def mean_efficiency(self, component: str) -> Array:
        return np.exp(self.log_mean_efficiency(component))

    def log_mean_efficiency(self, component: str) -> Array:
        by_row = TruncatedNormal(*(part[self._periods] for part in self._factor))
        return by_row.log_mean_of_exp(self._loadings)

    def quantile(self, probability: float, component: str) -> Array:
        rising, falling = map(self._factor.quantile, (probability, 1 - probability))
        return np.where(self._loadings < 0, self._times(falling), self._times(rising))

    def draw(self, rng: np.random.Generator) -> Array:
        return self._times(
            self._factor.quantile(rng.random(len(self._factor.location)))
        )

    def _times(self, by_period: Array) -> Array:
        return self._loadings * by_period[self._periods]
