"""How a model is spatial: its channels, each a parameter with its W."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from .._typing import Array
from ._chain import Chain
from ._logdet import LogDeterminant
from ._multiplier import Multiplier
from ._weights import PanelWeights
from .unobserved._spillover import AtObserved
from .unobserved._weights import ObservedWeights

LAG, NOISE, INEFFICIENCY, ERROR = "lag", "noise", "inefficiency", "error"
# Entries below this are left out of a product of filters that do not commute.
_SLIGHT = 1e-3


class Dependence(NamedTuple):
    """What a spatial parameter spreads between units, and what users call it."""

    attribute: str
    label: str
    title: str
    durbin_title: str
    of_regressors: bool = False
    of_noise: bool = True
    of_inefficiency: bool = True
    # Whether the parameter cannot be negative.
    is_bounded: bool = False

    @property
    def name(self) -> str:
        if self.of_noise and self.of_inefficiency:
            return LAG if self.of_regressors else ERROR
        return NOISE if self.of_noise else INEFFICIENCY


SPATIAL_LAG = Dependence("rho", "W_{y}", "LAG", "DURBIN", of_regressors=True)
SPATIAL_ERROR = Dependence("lam", "lambda", "ERROR", "DURBIN ERROR")
SPATIAL_NOISE = Dependence("lam", "lambda", "ERROR", "ERROR", of_inefficiency=False)
SPATIAL_INEFFICIENCY = Dependence(
    "rho", "rho", "INEFFICIENCY", "INEFFICIENCY", of_noise=False, is_bounded=True
)
# The channels that one model can combine, in the order of their parameters.
CHANNELS = {
    LAG: SPATIAL_LAG,
    NOISE: SPATIAL_NOISE._replace(title="NOISE", durbin_title="NOISE"),
    INEFFICIENCY: SPATIAL_INEFFICIENCY._replace(attribute="tau", label="tau"),
}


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
        weights = self.weights
        lag = weights.lag_of_data if self.kind.of_regressors else weights.lag_of_errors
        return values - rhos[self.groups] * lag(values)

    def spread(self, values: Array) -> Array:
        each = np.array([one(values) for one in self.multipliers.values()])
        return each[self.groups, np.arange(len(values))]

    @property
    def whole(self) -> "Channel":
        """Among all the rows, where some were not observed."""
        multipliers = {label: one.whole for label, one in self.multipliers.items()}
        groups, weights = self.groups, self.weights
        if np.ndim(groups):
            sizes = np.diff([*weights.whole.starts, weights.whole.n_rows])
            groups = groups[weights.starts].repeat(sizes)
        logdet = self.logdet.whole if self.logdet and self.kind.of_regressors else None
        return Channel(self.kind, multipliers, logdet, groups)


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
        self,
        values: Mapping[str, float],
        weights_of: Callable[[str], PanelWeights] | None = None,
    ) -> "SpatialStructure":
        """The same channels, with other values of some parameters, or with other
        weights by the channel's name."""

        def moved(channel: Channel, label: str) -> Multiplier:
            old = channel.multipliers[label]
            weights = weights_of(channel.kind.name) if weights_of else old.weights
            new = weights, values.get(label, old.rho)
            return old if new == (old.weights, old.rho) else Multiplier(*new)

        channels = tuple(
            replace(c, multipliers={k: moved(c, k) for k in c.multipliers})
            for c in self.channels
        )
        return SpatialStructure(
            weights_of(LAG) if weights_of else self.weights, channels
        )

    @property
    def whole(self) -> "SpatialStructure":
        """Among all the rows, where some were not observed."""
        return self._whole if self.weights.has_gaps else self

    @cached_property
    def _whole(self) -> "SpatialStructure":
        channels = tuple(channel.whole for channel in self.channels)
        return SpatialStructure(self.weights.whole, channels)

    @property
    def names(self) -> list[str]:
        return [channel.kind.name for channel in self.channels]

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
        """These parameters mean nothing without σᵤ."""
        return _multipliers(c for c in self.channels if not c.kind.of_noise)

    @property
    def bounded(self) -> dict[str, Multiplier]:
        """These cannot be below zero."""
        return _multipliers(c for c in self.channels if c.kind.is_bounded)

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
    def spillover(self) -> Multiplier | Chain | AtObserved:
        """What carries the inefficiency that arises in one unit to the others."""
        if self.weights.has_gaps:
            return AtObserved(self.whole.carrier, self.weights)
        return self.carrier

    @cached_property
    def carrier(self) -> Multiplier | Chain:
        """The same, among this structure's own rows alone."""
        carriers = [c.multiplier for c in self.channels if c.kind.of_inefficiency]
        if len(carriers) == 2:
            return Chain(first=carriers[1], then=carriers[0])
        return carriers[0] if carriers else Multiplier(self.weights, 0.0)

    @property
    def inadmissible(self) -> dict[str, float]:
        every = _multipliers(self.channels).items()
        return {k: one.rho for k, one in every if not one.weights.admits(one.rho)}

    def title(self, has_wx: bool) -> str:
        names = [c.kind.durbin_title if has_wx else c.kind.title for c in self.channels]
        listed = " AND ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
        if names:
            return f"SPATIAL {listed}"
        return "SLX" if has_wx else ""

    def matched_in(self, other: "SpatialStructure") -> list[tuple[Channel, Channel]]:
        """Each channel of a kind that the other has too, with the other's."""
        pairs = product(self.channels, other.channels)
        return [(a, b) for a, b in pairs if a.kind.name == b.kind.name]

    def unlagged(self, y: Array) -> Array:
        """y − ρWy."""
        return self.of_regressors.filter(y) if self.of_regressors else y

    def reduced_form(self, values: Array) -> Array:
        """What ``values`` on the right side of the equation make of y."""
        lag = self.of_regressors
        return lag.multiplier.through_whole(values) if lag else values

    def outcome(
        self, mean: Array, noise: Array, inefficiency: Array, rng: np.random.Generator
    ) -> Array:
        """y, from independent noise and what each row's own inefficiency takes away.

        Those of any absent rows are drawn.
        """
        if isinstance(weights := self.weights, ObservedWeights):
            drawn = [
                weights.imputation.drawn(v, rng) for v in (mean, noise, inefficiency)
            ]
            mean, noise, inefficiency = drawn
            return self.whole.outcome(mean, noise, inefficiency, rng)[
                weights.observed_rows
            ]
        for channel in self._of_errors:
            noise = channel.spread(noise) if channel.kind.of_noise else noise
            if channel.kind.of_inefficiency:
                inefficiency = channel.spread(inefficiency)
        return self.reduced_form(mean + (noise - inefficiency))

    def filtered(self, residuals: Array) -> Array:
        """With the errors' own spatial structure taken out."""
        for channel in self._of_errors:
            residuals = channel.filter(residuals)
        return residuals

    def filtered_inefficiency(self, own: Array) -> Array:
        """What ``filtered`` leaves of each row's own inefficiency."""
        if NOISE not in self.names or not own.any():
            return own
        for multiplier in self.of_inefficiency_alone.values():
            own = multiplier.through_whole(own)
        return self.filtered(own)

    def filtered_covariance(
        self, row: int, noise: Array, inefficiency: Array
    ) -> sparse.sparray:
        """Of the ``filtered`` errors of the period that starts at this row, from the
        variances of their parts. The filter that unties one spreads the other.
        """
        parts = [sparse.diags_array(noise), sparse.diags_array(inefficiency)]
        by_name = dict(zip(self.names, self.channels, strict=True))
        of_inefficiency = by_name.get(INEFFICIENCY)
        if of_inefficiency:
            a = of_inefficiency.weights.of_row(row).filter(
                of_inefficiency.multiplier.rho
            )
            parts[0] = a @ parts[0] @ a.T
        if NOISE in by_name and inefficiency.any():
            weights = by_name[NOISE].weights.of_row(row)
            b = weights.filter(by_name[NOISE].multiplier.rho)
            if of_inefficiency and of_inefficiency.weights.of_row(row) is not weights:
                b = _times_multiplier(a @ b, of_inefficiency.multiplier, row)
            parts[1] = b @ parts[1] @ b.T
        return parts[0] + parts[1]

    @property
    def _of_errors(self) -> list[Channel]:
        return [c for c in self.channels if not c.kind.of_regressors]


def _times_multiplier(matrix: Any, multiplier: Multiplier, row: int) -> sparse.sparray:
    weights = multiplier.weights.of_row(row)
    solver, rows, step = multiplier.solvers[weights], sparse.csr_array(matrix), 256
    parts = []
    for start in range(0, weights.n, step):
        part = solver.solve(rows[start : start + step].toarray().T, transposed=True).T
        parts.append(sparse.csr_array(part * (np.abs(part) > _SLIGHT)))
    return sparse.vstack(parts)


def _multipliers(channels: Iterable[Channel]) -> dict[str, Multiplier]:
    return {label: one for c in channels for label, one in c.multipliers.items()}
