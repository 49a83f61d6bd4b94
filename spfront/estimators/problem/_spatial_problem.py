"""The error e = α + B⁻¹ṽ − A⁻¹ũ, with B = I − λW and A = I − τW, and its parameters.

During the search the constant is that of the mean of y, not of the frontier. The
two differ by the mean of A⁻¹ũ, which moves steeply with τ and σᵤ; keeping that out of
the constant straightens a long curved ridge in the likelihood.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..._typing import Array
from ...data._columns import Columns
from ...fit._labels import CARRIED, LAM, SIGMA_EFFECT, SIGMA_U, TAU
from ...spatial._logdet import LogDeterminant
from ...spatial._multiplier import Multiplier
from ...spatial._recentred import Recentred
from ...spatial._weights import PanelWeights
from ._problem import COEFFICIENTS, WITHIN, Index, Point, Problem, Report

# Determinants can drive some rows' scale to zero, where a precision would swamp all the
# others in rounding. So a scale that varies levels off here, in residual deviations.
LEAST_SCALE = 1e-4


class ErrorChannel(NamedTuple):
    """``logdet`` is ``Recentred`` where the period effects are corrected for."""

    label: str
    logdet: LogDeterminant

    @property
    def is_recentred(self) -> bool:
        return isinstance(self.logdet, Recentred)


@dataclass(frozen=True)
class SpatialProblem(Problem):
    """A problem with the block λ, τ or both, each held as −ln(1 − value·r_max)."""

    channels: Mapping[str, ErrorChannel] = field(kw_only=True)
    has_negative_tau: ClassVar[bool] = False

    @classmethod
    def of(cls, plain: Problem, channels: Mapping[str, ErrorChannel]) -> Self:
        indexes = dict.fromkeys(channels, Index.of(Columns.empty(1))) | plain.indexes
        reports = plain.reports | {
            block: partial(_report, label, logdet.weights.rho_scale)
            for block, (label, logdet) in channels.items()
        }
        parts = replace(plain, indexes=indexes, reports=reports)
        return cls(**vars(parts), channels=channels)

    @property
    def plain(self) -> Problem:
        """The model with independent errors."""
        parts = {one.name: getattr(self, one.name) for one in fields(Problem)}
        parts["indexes"] = {k: v for k, v in self.indexes.items() if k not in CARRIED}
        return Problem(**parts)

    def having(self, blocks: Iterable[str]) -> Self:
        """With only these of λ and τ."""
        absent = CARRIED.keys() - set(blocks)
        kept = {k: index for k, index in self.indexes.items() if k not in absent}
        return replace(self, indexes=kept)

    def weights_of(self, block: str) -> PanelWeights:
        return self.channels[block].logdet.weights

    @property
    def weights(self) -> PanelWeights:
        """Those of any lag of y."""
        lag = self.frontier.logdet
        return self.weights_of(TAU) if lag is None else lag.weights

    def is_bounded(self, block: str) -> bool:
        """Whether the block's parameter cannot be negative."""
        return block == TAU and not self.has_negative_tau

    def label(self, block: str) -> str:
        return self.channels[block].label if block in self.channels else block

    def value(self, point: Point, block: str) -> float:
        """λ or τ."""
        if block not in point:
            return 0.0
        top = self.weights_of(block).rho_scale
        return float(-top * np.expm1(-point[block][0]))

    def boost(self, point: Point, block: str) -> float:
        """About the most that the multiplier of λ or τ enlarges anything by."""
        if (value := self.value(point, block)) >= 0 or self.is_bounded(block):
            return float(np.exp(max(point.get(block, [0.0])[0], 0.0)))
        weights = self.weights_of(block)
        is_near = value < -0.9 * weights.rho_scale
        return 1 / (1 - value / weights.lower_bound) if is_near else 1.0

    def scale(self, point: Point, name: str) -> Any:
        scale = super().scale(point, name)
        return np.sqrt(np.hypot(scale**2, LEAST_SCALE**2)) if np.ndim(scale) else scale

    def spatial_values(self, point: Point) -> list[float]:
        blocks = [block for block in CARRIED if block in point]
        return super().spatial_values(point) + [self.value(point, k) for k in blocks]

    def jacobian_error(self, point: Point) -> float:
        return super().jacobian_error(point) + sum(
            logdet.plain_error(self.value(point, block))
            for block, (_, logdet) in self.channels.items()
            if block in point
        )

    def mean_moved(self, point: Point, rise: float) -> Array:
        return point[COEFFICIENTS].copy()


def _report(label: str, upper: float, internal: Array) -> Report:
    return Report([label], -upper * np.expm1(-internal), upper * np.exp(-internal))


class State:
    """The model at one point of its parameters."""

    def __init__(self, problem: SpatialProblem, point: Point) -> None:
        self.problem, self.point = problem, point
        self.lam, self.tau = problem.value(point, LAM), problem.value(point, TAU)
        self.within = problem.composed(point, WITHIN)
        ones = np.ones(problem.layout.n_rows)
        noise = 0 if self.within.noise is None else self.within.noise
        self.noise_variances = ones * noise**2
        self.prior_means = ones * self.within.mean_inefficiency()
        self.shift = self.prior_means @ self._reach if self._has_shift else 0.0
        self.errors = problem.frontier.residuals(point[COEFFICIENTS]) - self.shift
        self.has_absent = TAU in point and problem.weights_of(TAU).has_gaps
        if self.has_absent:
            self.errors += self._from_absent * self._absent_reach
        # The effects' precision: infinite without effects, zero for fixed ones.
        scale = problem.scale(point, SIGMA_EFFECT)
        self.effect_precision = np.inf if scale is None else scale**-2
        if problem.effects == "fixed":
            self.effect_precision = 0.0

    @cached_property
    def multiplier(self) -> Multiplier:
        """A⁻¹."""
        return Multiplier(self.problem.weights_of(TAU), self.tau)

    @cached_property
    def mean_shortfall(self) -> Array:
        return self.multiplier(self.prior_means)

    def shift_slopes(self) -> dict[str, Any]:
        """The derivatives of ``shift``, in each row's indexes and in τ."""
        if not self._has_shift:
            return {}
        slopes: dict[str, Any] = {
            self.problem.block_of(WITHIN, argument): self._reach * slope
            for argument, slope in self.within.mean_slopes().items()
        }
        weights = self.multiplier.weights
        if (total := weights.common_row_sum) is not None:
            slopes[TAU] = self.shift * total / (1 - self.tau * total)
        elif TAU in self.point:
            slopes[TAU] = self._reach @ weights.lag(self.mean_shortfall)
        return slopes

    def absent_slopes(self) -> list[tuple[Array, dict[str, Any]]]:
        """The derivatives of what absent neighbours add to the ``errors``, as a sum of
        products: a column, times derivatives like ``shift_slopes``.

        They add τū·A⁻¹k, where k is each row's weight on the mean of u, and
        ū = mean(Eũ)/(1 − τ·r_max) is that mean.
        """
        weights, reach = self.multiplier.weights, self._absent_reach
        gain, mean = 1 / (1 - self.tau / weights.rho_scale), self.prior_means.mean()
        share = np.full(len(reach), self.tau * gain / len(reach))
        slopes: dict[str, Any] = {
            self.problem.block_of(WITHIN, argument): share * slope
            for argument, slope in self.within.mean_slopes().items()
        }
        return [
            (reach, slopes | {TAU: mean * gain**2}),
            (self.multiplier(weights.lag(reach)), {TAU: self._from_absent}),
        ]

    @property
    def _from_absent(self) -> float:
        """τū."""
        scale = self.multiplier.weights.rho_scale
        return self.tau * self.prior_means.mean() / (1 - self.tau / scale)

    @cached_property
    def _absent_reach(self) -> Array:
        """A⁻¹k."""
        return self.multiplier(self.multiplier.weights.mean_weight)

    @property
    def _has_shift(self) -> bool:
        return SIGMA_U in self.point and self.problem.frontier.has_constant

    @cached_property
    def _reach(self) -> Array:
        """Each row's weight in the shift. Equal row sums spare a factorisation."""
        n_rows, total = len(self.prior_means), self.multiplier.weights.common_row_sum
        if total is None and self.tau:
            return self.multiplier.column_sums / n_rows
        return np.full(n_rows, 1 / (n_rows * (1 - self.tau * (total or 0.0))))
