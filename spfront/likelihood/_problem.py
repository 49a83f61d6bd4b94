"""What is to be estimated: a frontier, a distribution and the error's components."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._exceptions import InputError
from .._typing import Array
from ..data._collinearity import CONSTANT, refuse_collinear
from ..data._columns import Columns
from ..data._design import Design, too_few_rows, with_lagged_y
from ..data._layout import Layout
from ..data._panel import Panel
from ..data._time import time_values
from ..spatial._logdet import LogDeterminant
from ._composed import Composed
from ._distributions import INEFFICIENCY, LOCATION, NOISE, Distribution
from ._frontier import Frontier, Orthonormal

# Parameters by block. A scale that is absent from a point is exactly zero.
Point = dict[str, Array]
COEFFICIENTS = "coefficients"
SIGMA_V, SIGMA_U = "sigma_v", "sigma_u"
SIGMA_EFFECT, SIGMA_PERSISTENT = "sigma_effect", "sigma_persistent"
SCALES = (SIGMA_V, SIGMA_U, SIGMA_EFFECT, SIGMA_PERSISTENT)
# The truncated normal's location and Battese and Coelli's rate of decay, which mean
# nothing without σᵤ.
MU, DECAY = SHAPES = "mu", "decay"
# The argument that holds each block's determinants.
DETERMINANTS = {
    SIGMA_V: "z_noise",
    SIGMA_U: "z",
    SIGMA_PERSISTENT: "z_persistent",
    MU: "z_mean",
}
# Scales further than this from the residuals', in logs, are zero or infinite.
_LOG_RANGE = 40.0
# Below this μ/σᵤ, a truncated normal's moments are within 2% of an exponential's.
_RIDGE = -8.0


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
        return self.columns @ internal if self.varies else self.columns[0] @ internal

    def constant(self, level: float) -> Array:
        return np.r_[level, np.zeros(len(self.names) - 1)]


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

    @property
    def pairs(self) -> list[Pair]:
        return [WITHIN, BETWEEN] if self.effects == "random" else [WITHIN]

    @property
    def n_parameters(self) -> int:
        return self.frontier.size + sum(len(i.names) for i in self.indexes.values())

    @property
    def n_observations(self) -> int:
        """How many numbers the likelihood is the density of."""
        return self.layout.n_rows - (self.effects == "fixed") * self.layout.n_units

    def scale(self, point: Point, name: str) -> Any:
        if name not in point:
            return None
        logarithm = self.indexes[name].values(point[name])
        return np.exp(np.clip(logarithm, -_LOG_RANGE, _LOG_RANGE))

    def composed(self, point: Point, pair: Pair) -> Composed:
        has_location = pair == WITHIN and MU in point
        location = self.indexes[MU].values(point[MU]) if has_location else None
        scales = (self.scale(point, name) for name in pair)
        return Composed(self.distribution, next(scales), next(scales), location)

    def rho(self, point: Point) -> float:
        """The spatial parameter whose multiplier spreads inefficiency."""
        return self.frontier.rho(point[COEFFICIENTS])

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

    def drawn(self, point: Point, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each row's noise, with any random effect, and its own inefficiency."""
        layout, within = self.layout, self.composed(point, WITHIN)
        noise = Composed(self.distribution, within.noise, None).draw(
            layout.n_rows, rng
        )[0]
        count = layout.n_units if DECAY in self.indexes else layout.n_rows
        transient = within._replace(noise=None).draw(count, rng)[1]
        between = self.composed(point, BETWEEN).draw(layout.n_units, rng)
        effect, persistent = (part[layout.unit_codes] for part in between)
        return noise + effect, self.spread_over_rows(point, transient) + persistent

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
        if MU not in point or not self.stops_on_ridge:
            return False
        within = self.composed(point, WITHIN)
        return bool(np.max(within.location / within.scale) < _RIDGE)


def build_problem(
    panel: Panel,
    design: Design,
    make_frontier: Callable[[], Frontier],
    distribution: Distribution,
    effects: str | None = None,
    persistent: bool = False,
    decay: bool = False,
    n_spatial: int = 0,
) -> Problem:
    layout = panel.layout
    blocks = [SIGMA_V, SIGMA_U]
    if effects == "random":
        blocks += list(BETWEEN) if persistent else [SIGMA_EFFECT]
    blocks += [MU] * distribution.has_location + [DECAY] * decay
    by_unit = {*BETWEEN, *((SIGMA_U, MU) if decay else ())}
    determinants = {
        name: _determinants(panel, name, name in by_unit) for name in blocks
    }
    needed = design.values.shape[1] + n_spatial
    needed += sum(1 + len(columns.names) for columns in determinants.values())
    available = layout.n_rows - (effects == "fixed") * layout.n_units
    if available <= needed:
        what = "within-unit difference" if effects == "fixed" else "observation"
        raise too_few_rows(available, needed, what)
    for name, columns in determinants.items():
        refuse_collinear(columns, DETERMINANTS.get(name, name))
    indexes = {name: Index.of(columns) for name, columns in determinants.items()}
    frontier, reports = make_frontier(), {}
    if distribution.has_location:
        reports[MU] = location_report(indexes[MU], frontier.unit)
    if decay:
        # The index is η·(T − t), with time measured in spans of the whole panel.
        times = time_values(layout.periods)
        remaining = (times[-1] - times[layout.period_codes]) / np.ptp(times)
        indexes[DECAY] = Index(remaining[:, None], np.eye(1) / np.ptp(times), [DECAY])
        reports[DECAY] = partial(_linear_report, [DECAY], indexes[DECAY].back)
    return Problem(frontier, distribution, indexes, layout, effects, reports)


def location_report(index: Index, unit: float) -> Callable[[Array], Report]:
    labels = [f"delta_{name}" for name in index.names] if index.varies else [MU]
    return partial(_linear_report, labels, unit * index.back)


def _linear_report(labels: list[str], matrix: Array, internal: Array) -> Report:
    return Report(labels, matrix @ internal, matrix)


def build_frontier(
    panel: Panel, design: Design, sign: int, logdet: LogDeterminant | None
) -> Frontier:
    """The frontier in levels, or in deviations from unit means for fixed effects."""
    layout, y, regressors = panel.layout, panel.y, design.values
    shares: Array | float = 1.0
    if logdet is not None:
        absorb = None if design.has_constant else layout.between
        regressors = with_lagged_y(panel, design, absorb)
    if not design.has_constant:
        y, regressors = layout.within(y), layout.within(regressors)
        shares = 1 - 1 / layout.unit_sizes[layout.unit_codes]
    return Frontier(y, regressors, sign, design.has_constant, logdet, shares)


def _determinants(panel: Panel, block: str, by_unit: bool) -> Columns:
    layout, role = panel.layout, DETERMINANTS.get(block, "")
    columns = panel.determinants.get(role, Columns.empty(layout.n_rows))
    if not by_unit:
        return columns
    for name, column in zip(columns.names, columns.values.T, strict=True):
        if not layout.is_constant_within_units(column):
            raise InputError(
                f"Here {role} describes a unit's lasting inefficiency, but {name!r} "
                "varies within units. Use its unit mean"
                + (", or move it to z." if block in BETWEEN else ".")
            )
    return Columns(layout.unit_means(columns.values), columns.names)
