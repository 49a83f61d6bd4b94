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
_NEGLIGIBLE = 1e-3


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
    """One kind of spatial dependence with its estimates.

    ``multipliers`` are keyed by the label of their parameter. There is one, or one for
    each group of periods; ``groups`` then gives each row's group.
    """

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
        """(I − ρW) times ``values``, with the ρ of each row's group."""
        rhos = np.array([one.rho for one in self.multipliers.values()])
        weights = self.weights
        lag = weights.lag_of_data if self.kind.of_regressors else weights.lag_of_errors
        return values - rhos[self.groups] * lag(values)

    def spread(self, values: Array) -> Array:
        """(I − ρW)⁻¹ times ``values``, with the ρ of each row's group."""
        each = np.array([one(values) for one in self.multipliers.values()])
        return each[self.groups, np.arange(len(values))]

    @property
    def whole(self) -> "Channel":
        """The channel among all the rows, including any that were not observed."""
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
        """A structure with one channel, or with none if ``kind`` is ``None``."""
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
        """The structure among all the rows, including any that were not observed."""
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
        """The parameters that spread only inefficiency. They are not identified if σᵤ =
        0.
        """
        return _multipliers(c for c in self.channels if not c.kind.of_noise)

    @property
    def bounded(self) -> dict[str, Multiplier]:
        """The parameters that cannot be negative."""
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
        """The multiplier that carries one unit's inefficiency to the others: (I − ρW)⁻¹
        for one channel, and the product for two.
        """
        if self.weights.has_gaps:
            return AtObserved(self.whole.carrier, self.weights)
        return self.carrier

    @cached_property
    def carrier(self) -> Multiplier | Chain:
        """As ``spillover``, but ignoring any unobserved rows."""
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
        """The pairs of channels, from this structure and the other, that are of one
        kind.
        """
        pairs = product(self.channels, other.channels)
        return [(a, b) for a, b in pairs if a.kind.name == b.kind.name]

    def unlagged(self, y: Array) -> Array:
        """y − ρWy."""
        return self.of_regressors.filter(y) if self.of_regressors else y

    def reduced_form(self, values: Array) -> Array:
        """(I − ρW)⁻¹ times ``values``, which turns the right side of the equation into
        y.
        """
        lag = self.of_regressors
        return lag.multiplier.through_whole(values) if lag else values

    def outcome(
        self, mean: Array, noise: Array, inefficiency: Array, rng: np.random.Generator
    ) -> Array:
        """y = (I − ρW)⁻¹(mean + Sᵥv − Sᵤu), from independent noise v and inefficiency
        u.

        Sᵥ and Sᵤ are the multipliers of the channels that spread each. u has the sign
        that lowers y. The values of any unobserved rows are drawn.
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
        """The residuals after the filter I − λW of each channel of the errors."""
        for channel in self._of_errors:
            residuals = channel.filter(residuals)
        return residuals

    def filtered_inefficiency(self, own: Array) -> Array:
        """``filtered`` applied to Sᵤu, where u is each row's own inefficiency.

        Without a channel for noise alone, the filter cancels Sᵤ and this is u.
        """
        if NOISE not in self.names or not own.any():
            return own
        for multiplier in self.of_inefficiency_alone.values():
            own = multiplier.through_whole(own)
        return self.filtered(own)

    def filtered_covariance(
        self, row: int, noise: Array, inefficiency: Array
    ) -> sparse.sparray:
        """The covariance of the ``filtered`` errors in the period that starts at this
        row.

        With A the filter of inefficiency alone and B that of noise alone, it is

            A·diag(noise)·A′ + C·diag(inefficiency)·C′,   C = ABA⁻¹,

        where ``noise`` and ``inefficiency`` are variances. If the filters share their W
        they commute, and C = B.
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
    """``matrix`` times one period's S, without the entries that are negligible."""
    weights = multiplier.weights.of_row(row)
    solver, rows, step = multiplier.solvers[weights], sparse.csr_array(matrix), 256
    parts = []
    for start in range(0, weights.n, step):
        part = solver.solve(rows[start : start + step].toarray().T, transposed=True).T
        parts.append(sparse.csr_array(part * (np.abs(part) > _NEGLIGIBLE)))
    return sparse.vstack(parts)


def _multipliers(channels: Iterable[Channel]) -> dict[str, Multiplier]:
    return {label: one for c in channels for label, one in c.multipliers.items()}
