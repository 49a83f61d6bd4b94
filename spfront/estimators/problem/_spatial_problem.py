"""What BIP's estimators share: e = α + v − Sũ, and its parameters.

During the search the constant is that of the mean of y, not of the frontier. The
two differ by the mean of Sũ, which moves steeply with ρ and σᵤ; keeping that out of
the constant straightens a long curved ridge in the likelihood.
"""

from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from ..._typing import Array
from ...data._columns import Columns
from ...fit._labels import SIGMA_EFFECT, SIGMA_U
from ...spatial._logdet import LogDeterminant
from ...spatial._multiplier import Multiplier
from ...spatial._recentred import Recentred
from ._problem import COEFFICIENTS, WITHIN, Index, Point, Problem, Report

RHO = "rho"


@dataclass(frozen=True)
class SpatialProblem(Problem):
    """A problem with the block ρ, held as −ln(1 − ρ·r_max)."""

    logdet: LogDeterminant = field(kw_only=True)
    # Where the regressors span the period effects, and those are corrected for.
    recentred: Recentred | None = field(kw_only=True)

    @classmethod
    def of(cls, plain: Problem, logdet: LogDeterminant) -> "SpatialProblem":
        indexes = {RHO: Index.of(Columns.empty(1)), **plain.indexes}
        reports = dict(plain.reports)
        reports[RHO] = partial(_report_rho, logdet.weights.rho_scale)
        parts = replace(plain, indexes=indexes, reports=reports)
        if not isinstance(logdet, Recentred):
            return cls(**vars(parts), logdet=logdet, recentred=None)
        own = LogDeterminant(logdet.weights, logdet.method)
        return cls(**vars(parts), logdet=own, recentred=logdet)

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


class State:
    """The model at one point of its parameters."""

    def __init__(self, problem: SpatialProblem, point: Point) -> None:
        self.problem, self.point = problem, point
        self.rho = problem.rho(point)
        self.multiplier = Multiplier(problem.logdet.weights, self.rho)
        self.within = problem.composed(point, WITHIN)
        ones = np.ones(problem.layout.n_rows)
        noise = 0 if self.within.noise is None else self.within.noise
        self.noise_variances = ones * noise**2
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
