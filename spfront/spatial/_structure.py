"""How a model is spatial: its channels, each a parameter with its W."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from .._typing import Array
from ._logdet import LogDeterminant
from ._multiplier import Multiplier
from ._weights import PanelWeights, Weights


class Dependence(NamedTuple):
    """What a spatial parameter spreads between units, and what users call it."""

    attribute: str
    label: str
    title: str
    durbin_title: str
    of_regressors: bool = False
    of_noise: bool = True
    of_inefficiency: bool = True


SPATIAL_LAG = Dependence("rho", "W_{y}", "LAG", "DURBIN", of_regressors=True)
SPATIAL_ERROR = Dependence("lam", "lambda", "ERROR", "DURBIN ERROR")
SPATIAL_NOISE = Dependence("lam", "lambda", "ERROR", "ERROR", of_inefficiency=False)
SPATIAL_INEFFICIENCY = Dependence(
    "rho", "rho", "INEFFICIENCY", "INEFFICIENCY", of_noise=False
)


@dataclass(frozen=True)
class Channel:
    """``multipliers`` has one entry, by its parameter's label, or one for each group
    of periods; ``groups`` then gives each row's."""

    kind: Dependence
    multipliers: dict[str, Multiplier]
    logdet: LogDeterminant | None = None
    groups: Any = 0

    @property
    def multiplier(self) -> Multiplier:
        (only,) = self.multipliers.values()
        return only

    @property
    def weights(self) -> PanelWeights:
        return next(iter(self.multipliers.values())).weights

    def filter(self, values: Array) -> Array:
        rhos = np.array([one.rho for one in self.multipliers.values()])
        return values - rhos[self.groups] * self.weights.lag(values)

    def spread(self, values: Array) -> Array:
        each = np.array([one(values) for one in self.multipliers.values()])
        return each[self.groups, np.arange(len(values))]


@dataclass(frozen=True)
class SpatialStructure:
    """``channels`` are in the order of their parameters; a plain model has none."""

    weights: PanelWeights
    channels: tuple[Channel, ...] = ()

    @classmethod
    def of(
        cls,
        kind: Dependence | None,
        multiplier: Multiplier,
        name_y: str,
        logdet: LogDeterminant | None,
    ) -> Self:
        """With one channel, or none."""
        if kind is None:
            return cls(multiplier.weights)
        channel = Channel(kind, {kind.label.format(y=name_y): multiplier}, logdet)
        return cls(multiplier.weights, (channel,))

    def at(
        self, values: Mapping[str, float], weights: PanelWeights | None = None
    ) -> "SpatialStructure":
        """The same channels, with other values of some parameters or other weights."""

        def moved(label: str, old: Multiplier) -> Multiplier:
            new = weights or old.weights, values.get(label, old.rho)
            return old if new == (old.weights, old.rho) else Multiplier(*new)

        channels = tuple(
            replace(c, multipliers={k: moved(k, m) for k, m in c.multipliers.items()})
            for c in self.channels
        )
        return SpatialStructure(weights or self.weights, channels)

    @property
    def parameters(self) -> dict[str, float]:
        return {label: one.rho for label, one in _multipliers(self.channels).items()}

    @property
    def aliases(self) -> dict[str, str]:
        """The label of each parameter that is also an attribute, such as ``rho``."""
        single = [c for c in self.channels if len(c.multipliers) == 1]
        return {c.kind.attribute: label for c in single for label in c.multipliers}

    @property
    def of_inefficiency_alone(self) -> dict[str, Multiplier]:
        """These parameters are bounded by zero, and mean nothing without σᵤ."""
        return _multipliers(c for c in self.channels if not c.kind.of_noise)

    @property
    def of_whole_error(self) -> dict[str, Multiplier]:
        return _multipliers(
            c for c in self.channels if c.kind.of_noise and c.kind.of_inefficiency
        )

    @property
    def of_regressors(self) -> Channel | None:
        return next((c for c in self.channels if c.kind.of_regressors), None)

    @property
    def spillover_parameters(self) -> dict[str, float]:
        carriers = _multipliers(c for c in self.channels if c.kind.of_inefficiency)
        return {label: one.rho for label, one in carriers.items()}

    @cached_property
    def spillover(self) -> Multiplier:
        """What carries the inefficiency that arises in one unit to the others."""
        carriers = [c.multiplier for c in self.channels if c.kind.of_inefficiency]
        (only,) = carriers or [Multiplier(self.weights, 0.0)]
        return only

    @property
    def inadmissible(self) -> dict[str, float]:
        every = _multipliers(self.channels).items()
        return {k: one.rho for k, one in every if not one.weights.admits(one.rho)}

    def title(self, has_wx: bool) -> str:
        names = [c.kind.durbin_title if has_wx else c.kind.title for c in self.channels]
        return "SPATIAL " + " AND ".join(names) if names else "SLX" * has_wx

    def matched_in(self, other: "SpatialStructure") -> list[tuple[Channel, Channel]]:
        """Each channel of a kind that the other has too, with the other's."""
        pairs = product(self.channels, other.channels)
        return [(own, theirs) for own, theirs in pairs if own.kind == theirs.kind]

    def unlagged(self, y: Array) -> Array:
        """y − ρWy."""
        return self.of_regressors.filter(y) if self.of_regressors else y

    def reduced_form(self, values: Array) -> Array:
        """What ``values`` on the right side of the equation make of y."""
        return self.of_regressors.multiplier(values) if self.of_regressors else values

    def outcome(self, mean: Array, noise: Array, shortfall: Array) -> Array:
        """y, from independent noise and what each row's own inefficiency takes away."""
        for channel in self._of_errors:
            noise = channel.spread(noise) if channel.kind.of_noise else noise
            if channel.kind.of_inefficiency:
                shortfall = channel.spread(shortfall)
        return self.reduced_form(mean + (noise - shortfall))

    def filtered(self, residuals: Array) -> Array:
        """With the errors' own spatial structure taken out."""
        for channel in self._of_errors:
            residuals = channel.filter(residuals)
        return residuals

    def filtered_covariance(
        self, weights: Weights, noise: Array, inefficiency: Array
    ) -> sparse.sparray:
        """Of one period's ``filtered`` errors, from the variances of their parts."""
        covariance = sparse.diags_array(noise)
        for multiplier in self.of_inefficiency_alone.values():
            # The filter that makes inefficiency independent spreads the noise.
            a = weights.filter(multiplier.rho)
            covariance = a @ covariance @ a.T
        return covariance + sparse.diags_array(inefficiency)

    @property
    def _of_errors(self) -> list[Channel]:
        return [c for c in self.channels if not c.kind.of_regressors]


def _multipliers(channels: Iterable[Channel]) -> dict[str, Multiplier]:
    return {label: one for c in channels for label, one in c.multipliers.items()}
