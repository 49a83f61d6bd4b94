"""What the data say about inefficiency, once the parameters are known."""

from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ...distributions._composed import Conditional
from ...distributions._truncated import TruncatedNormal
from ...fit._inefficiency import PERSISTENT, TRANSIENT, Posterior


class Posteriors(NamedTuple):
    """In the units of y. These become the fields of a ``Fit`` with the same names."""

    inefficiency: Posterior
    # Each row's unit effect, beyond any unit mean that was removed beforehand.
    effect: Array | None = None
    intrinsic: Posterior | None = None
    factor: TruncatedNormal | None = None


class RowInefficiency:
    """uᵢ = loadingᵢ·qᵢ, where each row's q has a known ``conditional`` distribution.

    Rows with the same one of ``ties`` share their q. A negative τ can make a loading
    negative. ``has_persistent`` marks a persistent part that was estimated as zero.
    """

    def __init__(
        self,
        conditional: Conditional,
        loadings: Any,
        ties: Array | None = None,
        has_persistent: bool = False,
    ) -> None:
        self._conditional, self._loadings, self._ties = conditional, loadings, ties
        self.parts: tuple[str, ...] = (PERSISTENT, TRANSIENT) if has_persistent else ()

    def mean(self, component: str) -> Array:
        return self._of(component) * self._conditional.mean()

    def mode(self, component: str) -> Array:
        return self._of(component) * self._conditional.mode()

    def mean_efficiency(self, component: str) -> Array:
        return np.exp(self.log_mean_efficiency(component))

    def log_mean_efficiency(self, component: str) -> Array:
        """ln E exp(−u), which rounding must not take above zero for u ≥ 0."""
        loadings = self._of(component)
        values = self._conditional.log_mean_of_exp(loadings)
        return np.where(loadings < 0, values, np.minimum(values, 0.0))

    def quantile(self, probability: float, component: str) -> Array:
        loadings = self._of(component)
        of_q = np.where(loadings < 0, 1 - probability, probability)
        return loadings * self._conditional.quantile(of_q)

    def draw(self, rng: np.random.Generator) -> Array:
        chances = rng.random(len(self._conditional.mean()))
        tied = chances if self._ties is None else chances[self._ties]
        return self._loadings * self._conditional.quantile(tied)

    def _of(self, component: str) -> Any:
        return 0.0 if component == PERSISTENT else self._loadings
