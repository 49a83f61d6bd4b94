"""Conditional inefficiency where each row's is a truncated normal."""

from typing import Any

import numpy as np

from ..._typing import Array
from ...distributions._truncated import TruncatedNormal
from ...fit._inefficiency import PERSISTENT, TRANSIENT


class IndependentInefficiency:
    """Rows whose inefficiency is a truncated normal (Jondrow et al.).

    ``has_persistent`` marks a model whose persistent part was estimated as zero. Rows
    with the same one of ``ties`` are multiples of one variable.
    """

    def __init__(
        self,
        posterior: TruncatedNormal,
        unit: Any,
        has_persistent: bool = False,
        ties: Array | None = None,
    ) -> None:
        self._ties = ties
        self._posterior = TruncatedNormal(*(unit * part for part in posterior))
        self.parts = (PERSISTENT, TRANSIENT) if has_persistent else ()

    def mean(self, component: str) -> Array:
        return self._of(component).mean()

    def mode(self, component: str) -> Array:
        return self._of(component).mode()

    def mean_efficiency(self, component: str) -> Array:
        return self._of(component).mean_of_exp()

    def log_mean_efficiency(self, component: str) -> Array:
        return np.minimum(self._of(component).log_mean_of_exp(1.0), 0.0)

    def quantile(self, probability: float, component: str) -> Array:
        return self._of(component).quantile(probability)

    def draw(self, rng: np.random.Generator) -> Array:
        chances = rng.random(len(self._posterior.location))
        tied = chances if self._ties is None else chances[self._ties]
        return self._posterior.quantile(tied)

    def _of(self, component: str) -> TruncatedNormal:
        if component == PERSISTENT:
            return TruncatedNormal(np.zeros_like(self._posterior.location), 0.0)
        return self._posterior
