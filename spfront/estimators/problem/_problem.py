"""What is to be estimated: a frontier, a distribution and the error's components."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ...data._collinearity import CONSTANT
from ...data._columns import Columns
from ...data._layout import Layout
from ...distributions._composed import Composed
from ...distributions._families import INEFFICIENCY, LOCATION, NOISE, Distribution
from ...fit._labels import (
    DECAY,
    MU,
    SHAPES,
    SIGMA_EFFECT,
    SIGMA_PERSISTENT,
    SIGMA_U,
    SIGMA_V,
)
from ._frontier import Frontier, Orthonormal

# Parameters by block. A scale that is absent from a point is exactly zero.
Point = dict[str, Array]
COEFFICIENTS = "coefficients"
# Scales further than this from the residuals', in logs, are zero or infinite.
_LOG_RANGE = 40.0
# Below this μ/σᵤ, a truncated normal's moments are within 2% of an exponential's.
_RIDGE = -8.0
# With μ this many residual deviations, the truncation has long stopped mattering.
UNTRUNCATED = 150.0
# Beyond this location, a common factor is an exponential or is never near zero.
FAR_LOCATION = 30.0


def bounded_exp(logarithm: Any) -> Any:
    return np.exp(np.minimum(np.maximum(logarithm, -_LOG_RANGE), _LOG_RANGE))


class Pair(NamedTuple):
    """The scales of the noise and the inefficiency in one composed error."""

    noise: str
    inefficiency: str


WITHIN = Pair(SIGMA_V, SIGMA_U)
BETWEEN = Pair(SIGMA_EFFECT, SIGMA_PERSISTENT)


class Index(NamedTuple):
    """A linear index in a constant and any determinants, such as ln σ = γ₀ + z′γ."""

    columns: Array
    back: Array
    names: list[str]

    @classmethod
    def of(cls, determinants: Columns) -> "Index":
        ones = np.ones((len(determinants.values), 1))
        if not determinants.names:
            return cls(ones, np.ones((1, 1)), [CONSTANT])
        columns, back = Orthonormal.of(np.hstack([ones, determinants.values]))
        return cls(columns, back, [CONSTANT, *determinants.names])

    @property
    def varies(self) -> bool:
        return len(self.names) > 1

    def values(self, internal: Array) -> Any:
        """One value for each row, or a single number where it does not vary."""
        return (
            self.columns @ internal if self.varies else self.columns[0, 0] * internal[0]
        )

    def constant(self, level: float) -> Array:
        internal = np.zeros(len(self.names))
        internal[:1] = level
        return internal


class Report(NamedTuple):
    """A block of parameters as users see it, and its derivative in the internal one."""

    labels: list[str]
    values: Array
    jacobian: Array


@dataclass(frozen=True)
class Problem:
    """``effects`` is ``None``, "random" or "fixed"; ``indexes`` lists the blocks.

    ``reports`` convert the blocks that are not scales, and ``pins`` hold the
    constants of some blocks at given values.
    """

    frontier: Frontier
    distribution: Distribution
    indexes: dict[str, Index]
    layout: Layout
    effects: str | None
    reports: dict[str, Callable[[Array], Report]] = field(default_factory=dict)
    pins: dict[str, float] = field(default_factory=dict)
    stops_on_ridge: bool = True
    # Where a μ that rises without end is held.
    highest_location: float = 2 * UNTRUNCATED

    @property
    def pairs(self) -> list[Pair]:
        return [WITHIN, BETWEEN] if self.effects == "random" else [WITHIN]

    @property
    def shares_draws(self) -> bool:
        """Whether rows share draws of inefficiency, which are then all but known."""
        return DECAY in self.indexes

    @property
    def n_parameters(self) -> int:
        return self.frontier.size + sum(len(i.names) for i in self.indexes.values())

    @property
    def n_observations(self) -> float:
        """How many numbers the likelihood is the density of."""
        return (
            self.layout.n_rows - (self.effects == "fixed") * self.layout.weighted_units
        )

    def scale(self, point: Point, name: str) -> Any:
        if name not in point:
            return None
        return bounded_exp(self.indexes[name].values(point[name]))

    def growth(self, point: Point, name: str, shift: Any) -> Any:
        """By what factor a shift of its index multiplies a scale, within its range."""
        logarithm = self.indexes[name].values(point[name])
        after, before = (
            np.clip(logarithm + k, -_LOG_RANGE, _LOG_RANGE) for k in (shift, 0)
        )
        return np.exp(after - before)

    def composed(self, point: Point, pair: Pair) -> Composed:
        has_location = pair == WITHIN and MU in point
        location = self.indexes[MU].values(point[MU]) if has_location else None
        scales = (self.scale(point, name) for name in pair)
        return Composed(self.distribution, next(scales), next(scales), location)

    def rho(self, point: Point) -> float:
        """The frontier's own spatial parameter."""
        return self.frontier.rho(point[COEFFICIENTS])

    def spatial_values(self, point: Point) -> list[float]:
        """The spatial parameters that are free: of a lag, of noise, of inefficiency."""
        return self.frontier.rhos(point[COEFFICIENTS])

    def jacobian_error(self, point: Point) -> float:
        """What makes the log-determinants exact, where an interpolant stood in."""
        return self.frontier.jacobian_error(point[COEFFICIENTS])

    def label(self, block: str) -> str:
        """What users call a block."""
        return block

    def spread_over_rows(self, point: Point, values: Any, pair: Pair = WITHIN) -> Array:
        """From an amount of the pair's inefficiency to what it is in each row."""
        layout, is_decaying = self.layout, DECAY in self.indexes
        if (pair == BETWEEN or is_decaying) and np.ndim(values):
            values = values[layout.unit_codes]
        if DECAY in point:
            values = values * np.exp(self.indexes[DECAY].columns @ point[DECAY])
        return values * np.ones(layout.n_rows)

    def mean_slopes(self, point: Point) -> dict[str, Array]:
        """The derivative of each row's expected inefficiency in each block's index."""
        return {
            self.block_of(pair, argument): self.spread_over_rows(point, slope, pair)
            for pair in self.pairs
            if pair.inefficiency in point
            for argument, slope in self.composed(point, pair).mean_slopes().items()
        }

    def drawn(self, point: Point, rng: np.random.Generator) -> tuple[Array, ...]:
        """Each row's random effect, its noise and its own inefficiency."""
        layout, within = self.layout, self.composed(point, WITHIN)
        noise = within._replace(scale=None, location=None).draw(layout.n_rows, rng)[0]
        count = layout.n_units if DECAY in self.indexes else layout.n_rows
        transient = within._replace(noise=None).draw(count, rng)[1]
        between = self.composed(point, BETWEEN).draw(layout.n_units, rng)
        effect, persistent = (part[layout.unit_codes] for part in between)
        return effect, noise, self.spread_over_rows(point, transient) + persistent

    def block_of(self, pair: Pair, argument: str) -> str:
        """The block of parameters behind one argument of the pair's density."""
        location = MU if pair == WITHIN else ""
        return {NOISE: pair[0], INEFFICIENCY: pair[1], LOCATION: location}[argument]

    def resplit(
        self, point: Point, pair: Pair, share: float, variance: float | None = None
    ) -> Point:
        """Give inefficiency this share of the pair's variance; keep the mean of y."""
        before = self.composed(point, pair)
        variance = sum(before.variances()) if variance is None else variance
        wanted = (1 - share) * variance, share * variance
        shapes = [name for name in SHAPES if name in self.indexes and pair == WITHIN]
        moved = {name: point[name] for name in point.keys() - {*pair, *shapes}}
        for name, part in zip(pair, wanted, strict=True):
            if part > 0:
                moved[name] = self.indexes[name].constant(0.0)
        at_unit_scale = self.composed(moved, pair).variances()
        for name, part, unit in zip(pair, wanted, at_unit_scale, strict=True):
            if part > 0:
                moved[name][0] = 0.5 * np.log(part / unit)
        if pair.inefficiency in moved:
            moved |= {name: self.indexes[name].constant(0.0) for name in shapes}
        after = self.composed(moved, pair)
        rise = np.mean(after.mean_inefficiency()) - np.mean(before.mean_inefficiency())
        return moved | {COEFFICIENTS: self.mean_moved(point, rise)}

    def mean_moved(self, point: Point, rise: float) -> Array:
        """The coefficients that keep the mean of y when E[u] rises."""
        return self.frontier.with_mean_moved(point[COEFFICIENTS], rise)

    def is_on_ridge(self, point: Point) -> bool:
        """Whether a truncated normal has become an exponential in all but name."""
        if MU not in point or point[MU][0] > 0 or not self.stops_on_ridge:
            return False
        within = self.composed(point, WITHIN)
        return bool(np.max(within.location / within.scale) < _RIDGE)

    def is_untruncated(self, point: Point) -> bool:
        """Whether μ has run off upwards, taking the frontier's constant with it."""
        if MU not in point or MU in self.pins or point[MU][0] < UNTRUNCATED:
            return False
        return bool(np.min(self.indexes[MU].values(point[MU])) > UNTRUNCATED / 2)

    def has_left(self, point: Point) -> bool:
        """Whether a climb is on its way to one of the truncated normal's limits."""
        return self.is_on_ridge(point) or self.is_untruncated(point)


class Blocks:
    """The vector θ of the model that has just these blocks of parameters."""

    def __init__(self, problem: Problem, blocks: Iterable[str]) -> None:
        self.problem = problem
        self.slices = {COEFFICIENTS: slice(0, problem.frontier.size)}
        self.size = problem.frontier.size
        present = set(blocks)
        for name, index in problem.indexes.items():
            if name in present:
                self.slices[name] = slice(self.size, self.size + len(index.names))
                self.size += len(index.names)

    def pack(self, point: Point) -> Array:
        return np.concatenate([point[name] for name in self.slices])

    def unpack(self, theta: Array) -> Point:
        return {name: theta[part].copy() for name, part in self.slices.items()}
