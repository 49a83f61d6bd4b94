"""What the data say about each row's inefficiency: its conditional distribution."""

from typing import Any, Protocol

import numpy as np

from .._typing import Array
from ._truncated import TruncatedNormal

TOTAL, PERSISTENT, TRANSIENT = "total", "persistent", "transient"


class Inefficiency(Protocol):
    """Summaries for each row, in the units of y. ``parts`` add up to the total."""

    @property
    def parts(self) -> tuple[str, ...]: ...

    def mean(self, component: str) -> Array: ...

    def mode(self, component: str) -> Array: ...

    def mean_efficiency(self, component: str) -> Array: ...

    def quantile(self, probability: float, component: str) -> Array: ...


class Posterior(Inefficiency, Protocol):
    def draw(self, rng: np.random.Generator) -> Array:
        """One draw of every row's total."""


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

    def quantile(self, probability: float, component: str) -> Array:
        return self._of(component).quantile(probability)

    def draw(self, rng: np.random.Generator) -> Array:
        chances = rng.random(len(self._posterior.location))
        return self._posterior.quantile(
            chances if self._ties is None else chances[self._ties]
        )

    def _of(self, component: str) -> TruncatedNormal:
        if component == PERSISTENT:
            return TruncatedNormal(np.zeros_like(self._posterior.location), 0.0)
        return self._posterior
