"""What is to be estimated: a frontier, a distribution and the error's components."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._exceptions import InputError
from .._typing import Array
from ..data._collinearity import CONSTANT, refuse_collinear
from ..data._columns import Columns
from ..data._design import Design, too_few_rows, with_lagged_y
from ..data._layout import Layout
from ..data._panel import Panel
from ..spatial._logdet import LogDeterminant
from ._distributions import Composed, Distribution
from ._frontier import Frontier, Orthonormal

# Parameters by block. A scale that is absent from a point is exactly zero.
Point = dict[str, Array]
COEFFICIENTS = "coefficients"
SIGMA_V, SIGMA_U = "sigma_v", "sigma_u"
SIGMA_EFFECT, SIGMA_PERSISTENT = "sigma_effect", "sigma_persistent"
# The argument that holds each scale's determinants.
DETERMINANTS = {SIGMA_V: "z_noise", SIGMA_U: "z", SIGMA_PERSISTENT: "z_persistent"}
# Scales further than this from the residuals', in logs, are zero or infinite.
_LOG_RANGE = 40.0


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
        return self.columns @ internal if self.varies else internal[0]

    def constant(self, level: float) -> Array:
        return np.r_[level, np.zeros(len(self.names) - 1)]


@dataclass(frozen=True)
class Problem:
    """``effects`` is ``None``, "random" or "fixed"; ``indexes`` lists the blocks."""

    frontier: Frontier
    distribution: Distribution
    indexes: dict[str, Index]
    layout: Layout
    effects: str | None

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
        return Composed(self.distribution, *(self.scale(point, name) for name in pair))

    def resplit(
        self, point: Point, pair: Pair, share: float, variance: float | None = None
    ) -> Point:
        """Give inefficiency this share of the pair's variance; keep the mean of y."""
        before = self.composed(point, pair)
        variance = sum(before.variances()) if variance is None else variance
        wanted = (1 - share) * variance, share * variance
        moved = {name: block for name, block in point.items() if name not in pair}
        for name, part in zip(pair, wanted, strict=True):
            if part > 0:
                moved[name] = self.indexes[name].constant(0.0)
        at_unit_scale = self.composed(moved, pair).variances()
        for name, part, unit in zip(pair, wanted, at_unit_scale, strict=True):
            if part > 0:
                moved[name][0] = 0.5 * np.log(part / unit)
        after = self.composed(moved, pair)
        rise = np.mean(after.mean_inefficiency()) - np.mean(before.mean_inefficiency())
        moved[COEFFICIENTS] = self.frontier.with_mean_moved(point[COEFFICIENTS], rise)
        return moved


def build_problem(
    panel: Panel,
    design: Design,
    sign: int,
    distribution: Distribution,
    logdet: LogDeterminant | None,
    effects: str | None = None,
    persistent: bool = False,
) -> Problem:
    layout = panel.layout
    scales = [SIGMA_V, SIGMA_U]
    if effects == "random":
        scales += list(BETWEEN) if persistent else [SIGMA_EFFECT]
    determinants = {name: _determinants(panel, name) for name in scales}
    needed = design.values.shape[1] + (logdet is not None)
    needed += sum(1 + len(columns.names) for columns in determinants.values())
    available = layout.n_rows - (effects == "fixed") * layout.n_units
    if available <= needed:
        what = "within-unit difference" if effects == "fixed" else "observation"
        raise too_few_rows(available, needed, what)
    for name, columns in determinants.items():
        refuse_collinear(columns, DETERMINANTS.get(name, name))
    indexes = {name: Index.of(columns) for name, columns in determinants.items()}
    frontier = build_frontier(panel, design, sign, logdet)
    return Problem(frontier, distribution, indexes, layout, effects)


def build_frontier(
    panel: Panel, design: Design, sign: int, logdet: LogDeterminant | None
) -> Frontier:
    """The frontier in levels, or in deviations from unit means for fixed effects."""
    layout, y, regressors, share = panel.layout, panel.y, design.values, 1.0
    if logdet is not None:
        absorb = None if design.has_constant else layout.between
        regressors = with_lagged_y(panel, design, absorb)
    if not design.has_constant:
        y, regressors = layout.within(y), layout.within(regressors)
        share = 1 - layout.n_units / layout.n_rows
    return Frontier(y, regressors, sign, design.has_constant, logdet, share)


def _determinants(panel: Panel, scale: str) -> Columns:
    layout, role = panel.layout, DETERMINANTS.get(scale, "")
    columns = panel.determinants.get(role, Columns.empty(layout.n_rows))
    if scale not in BETWEEN:
        return columns
    for name, column in zip(columns.names, columns.values.T, strict=True):
        if not layout.is_constant_within_units(column):
            raise InputError(
                f"{role} must not change over time, but {name!r} varies within units. "
                "Use its unit mean, or move it to z."
            )
    return Columns(layout.unit_means(columns.values), columns.names)
