"""What BIP's estimators share: e = α + v − Sũ, and its parameters.

During the search the constant is that of the mean of y, not of the frontier. The
two differ by the mean of Sũ, which moves steeply with ρ and σᵤ; keeping that out of
the constant straightens a long curved ridge in the likelihood.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ...data._columns import Columns
from ...spatial._logdet import LogDeterminant
from ...spatial._multiplier import Multiplier
from .._objective import Blocks
from .._problem import (
    COEFFICIENTS,
    SIGMA_EFFECT,
    SIGMA_U,
    WITHIN,
    Index,
    Point,
    Problem,
    Report,
)

RHO = "rho"
# The search may look a little below zero, to learn that zero is the maximum.
_LOWEST, HIGHEST = -0.4, 9.0


@dataclass(frozen=True)
class SpatialProblem(Problem):
    """A problem with the block ρ, held as −ln(1 − ρ·r_max)."""

    logdet: LogDeterminant = field(kw_only=True)

    @classmethod
    def of(cls, plain: Problem, logdet: LogDeterminant) -> "SpatialProblem":
        indexes = {RHO: Index.of(Columns.empty(1)), **plain.indexes}
        reports = dict(plain.reports)
        reports[RHO] = partial(_report_rho, logdet.weights.rho_scale)
        parts = replace(plain, indexes=indexes, reports=reports)
        return cls(**vars(parts), logdet=logdet)

    @property
    def plain(self) -> Problem:
        """The model with ρ = 0."""
        parts = {one.name: getattr(self, one.name) for one in fields(Problem)}
        parts["indexes"] = {k: index for k, index in self.indexes.items() if k != RHO}
        return Problem(**parts)

    def rho(self, point: Point) -> float:
        return float(self.reports[RHO](point[RHO]).values[0]) if RHO in point else 0.0

    def mean_moved(self, point: Point, rise: float) -> Array:
        return point[COEFFICIENTS].copy()


def _report_rho(upper: float, internal: Array) -> Report:
    return Report([RHO], -upper * np.expm1(-internal), upper * np.exp(-internal))


class Predictions(NamedTuple):
    """Conditional moments for each row, on the internal scale."""

    intrinsic_mean: Array
    intrinsic_variance: Array
    global_variance: Array
    effect: Array


class State:
    """The model at one point of its parameters."""

    def __init__(self, problem: SpatialProblem, point: Point) -> None:
        self.problem, self.point = problem, point
        self.rho = problem.rho(point)
        self.multiplier = Multiplier(problem.logdet.weights, self.rho)
        self.within = problem.composed(point, WITHIN)
        ones = np.ones(problem.layout.n_rows)
        self.noise_variances = (
            ones * (0 if self.within.noise is None else self.within.noise) ** 2
        )
        self._prior_means = ones * self.within.mean_inefficiency()
        self.mean_shortfall = self.multiplier(self._prior_means)
        self.shift = self.mean_shortfall.mean() * problem.frontier.has_constant
        self.errors = problem.frontier.residuals(point[COEFFICIENTS]) - self.shift
        # The effects' precision: infinite without effects, zero for fixed ones.
        tau = problem.scale(point, SIGMA_EFFECT)
        is_fixed = problem.effects == "fixed"
        self.effect_precision = 0.0 if is_fixed else np.inf if tau is None else tau**-2

    def shift_slopes(self) -> dict[str, Any]:
        """The derivatives of ``shift``, in each row's indexes and in ρ."""
        problem = self.problem
        if SIGMA_U not in self.point or not problem.frontier.has_constant:
            return {}
        reach = self.multiplier.column_sums / problem.layout.n_rows
        slopes: dict[str, Any] = {
            problem.block_of(WITHIN, argument): reach * slope
            for argument, slope in self.within.mean_slopes().items()
        }
        slopes[RHO] = reach @ problem.logdet.weights.lag(self.mean_shortfall)
        return slopes


class SpatialObjective(Blocks, ABC):
    """A likelihood of the model with these blocks, with its gradient."""

    problem: SpatialProblem
    # Whether the gradient is exact to rounding, not the end of an iteration.
    is_exact = False

    def __init__(
        self, problem: SpatialProblem, blocks: Iterable[str], tick: Callable[[], object]
    ) -> None:
        super().__init__(problem, blocks)
        self._tick = tick

    def __call__(self, theta: Array) -> tuple[float, Array] | None:
        point = self.unpack(theta)
        if RHO in point and not _LOWEST < point[RHO][0] < HIGHEST + 3:
            return None
        self._tick()
        at, pin = self._gradient(State(self.problem, point)), self.pin_penalty(theta)
        return at and (at[0] + pin.value, at[1] + pin.gradient)

    def first_hessian(self, point: Point) -> Array | None:
        """A cheap approximation to start from, if there is one."""
        return None

    def chained(self, point: Point, by_block: dict[str, Any]) -> Array:
        """From derivatives in the blocks' indexes to a gradient in θ."""
        gradient = np.zeros(self.size)
        for name, slope in by_block.items():
            if name in point:
                is_rho = name == RHO
                factor = self.problem.reports[RHO](point[RHO]).jacobian if is_rho else 1
                columns = self.problem.indexes[name].columns
                gradient[self.slices[name]] = factor * (
                    slope @ columns if np.ndim(slope) else slope
                )
        return gradient

    @abstractmethod
    def _gradient(self, state: State) -> tuple[float, Array] | None: ...

    @abstractmethod
    def predictions(self, state: State) -> Predictions: ...
