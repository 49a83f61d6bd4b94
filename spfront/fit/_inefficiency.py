"""What the data say about each row's inefficiency."""

from typing import Protocol, runtime_checkable

import numpy as np

from .._typing import Array

TOTAL, PERSISTENT, TRANSIENT = "total", "persistent", "transient"
# Mean efficiencies further apart than this tell different stories.
MATERIAL = 0.05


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


@runtime_checkable
class FromBenchmark(Inefficiency, Protocol):
    """Measured from the best unit; its quantiles allow for the estimation error."""

    # Each row's effect as it is benchmarked, signed so that more is better.
    performance: Array

    def ranks(self) -> Array: ...

    def place(self, n_units: int) -> int:
        """The rank of the benchmark: one, or the first after those trimmed."""


def efficiency_of(inefficiency: Array) -> Array:
    """exp(−u). A negative τ can make u negative, and so this as large as inf."""
    with np.errstate(over="ignore"):
        return np.exp(-inefficiency)


def mean_efficiency(inefficiency: Inefficiency, weights: Array | None = None) -> float:
    """Of exp(−E[u|ε]), over the rows."""
    return float(np.average(efficiency_of(inefficiency.mean(TOTAL)), weights=weights))
