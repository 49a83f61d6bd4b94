"""What a fit by likelihood has beyond the others."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from .._typing import Array


class InefficiencyResponse(NamedTuple):
    """Each role's determinants act through an index with these ``coefficients``.

    ``slopes`` are the derivatives of each row's own E[u] in the indexes, and ``mean``
    gives that E[u] once the indexes are shifted.
    """

    spatial: dict[str, float]
    coefficients: dict[str, Array]
    slopes: dict[str, Array]
    mean: Callable[[Mapping[str, Array]], Array]


class DeterminantSlopes(NamedTuple):
    """``at`` takes parameters like ``estimate``."""

    estimate: Array
    covariance: Array
    at: Callable[[Array], InefficiencyResponse]


class Limits(NamedTuple):
    lower: float
    upper: float
    # Whether the constrained fits at both ends converged.
    is_sure: bool


class Profile(Protocol):
    """``critical`` is the root of the likelihood ratio at which an interval ends."""

    def limits(self, label: str, critical: float) -> Limits: ...

    def efficiency_at_upper(self, scale: str, critical: float) -> tuple[float, float]:
        """A scale's upper limit, and the mean efficiency there."""


class Alternative(NamedTuple):
    """``loss`` is of likelihood, allowing for the error of any approximation."""

    logll: float
    loss: float
    mean_efficiency: float
    converged: bool


class Alternatives(ABC):
    """The models that differ from a fit in their channels."""

    @abstractmethod
    def with_channels(self, channels: Iterable[str], depth: float = ...) -> Alternative:
        """One that loses far more than ``depth`` may be left short of its maximum."""

    def gain_from_noise(self, least: float) -> float | None:
        """What adding the channel of noise gains; only roughly, if below ``least``."""
        return None

    def with_period_effects(
        self, least: Callable[[int], float]
    ) -> tuple[Alternative, int] | None:
        """With independent errors and period dummies, and how many those add.

        ``None`` if it cannot gain the ``least`` that matters with so many.
        """
        return None

    def release(self) -> None:  # noqa: B027
        """Free the memory that the searches took."""


@dataclass(frozen=True)
class Likelihood:
    """``labels`` name the free parameters of each block, such as ``sigma_u``."""

    logll: float
    n_parameters: int
    n_observations: float
    labels: dict[str, list[str]]
    scale_errors: dict[str, float]
    gammas: dict[str, pd.Series]
    # A truncated normal's mean location, and the coefficients of its index.
    mu: float | None
    deltas: pd.Series | None
    determinant_slopes: DeterminantSlopes
    # The Gaussian model's log likelihood, and its number of parameters.
    without_inefficiency: Callable[[], tuple[float, int]]
    # The distinct maxima found, best first, down to this far below it.
    maxima: Callable[[float], pd.DataFrame]
    n_maxima: Callable[[float], int]
    # Only where the estimates maximise the full likelihood.
    profile: Profile | None
    # How far an approximate ``logll`` is thought to lie below the exact one.
    find_approximation_error: Callable[[], float] | None = None
    is_composite: bool = False
    alternatives: Alternatives | None = None
    # Whether the user chose the channels, so that the summary tests each.
    tests_channels: bool = False
    # How many of the parameters belong to a first stage.
    n_first_stage: int = 0
    # The labels of the noise's and the pattern's own parameters, each with whether it
    # drops out on a boundary of its range.
    shapes: Mapping[str, bool] = field(default_factory=dict)

    @cached_property
    def approximation_error(self) -> float:
        find = self.find_approximation_error
        return find() if find else 0.0

    @property
    def aic(self) -> float:
        return self._criterion(2.0)

    @property
    def schwarz(self) -> float:
        return self._criterion(float(np.log(self.n_observations)))

    def _criterion(self, penalty: float) -> float:
        """Unlike spreg's criteria, these count the scales: models differ in them."""
        value = penalty * self.n_parameters - 2 * self.logll
        return np.nan if self.is_composite else value
