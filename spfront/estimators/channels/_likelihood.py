"""The error e = α + B⁻¹ṽ − A⁻¹ũ, with B = I − λW and A = I − τW, at one point.

During the search the constant is *centred*: it is that of the mean of y, not of the
frontier. The two differ by the mean of A⁻¹ũ, which moves steeply with τ and σᵤ; keeping
that out of the constant straightens a long curved ridge in the likelihood.
"""

from abc import abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ...spatial._multiplier import Multiplier
from ..components._blocks import Point
from ..components._problem import Problem
from ..search._likelihood import LogLikelihood

# Derivatives by block: in each row's index, or in λ, τ or the effects' scale.
ByBlock = dict[str, Any]


class State:
    """``shift`` is the mean of A⁻¹E[ũ], which a centred constant leaves out."""

    def __init__(self, problem: Problem, point: Point) -> None:
        self.problem, self.point, self.within = problem, point, problem.composed(point)
        self.of_noise, self.of_inefficiency = problem.filters
        self.lam, self.tau = (one.value(point) for one in problem.filters)
        self._weights = self.of_inefficiency.weights
        ones, frontier = np.ones(problem.layout.n_rows), problem.frontier
        self.noise_variances = ones * self.within.noise_variance()
        self.prior_means = ones * self.within.mean_inefficiency()
        self._has_shift = problem.inefficiency.is_in(point) and frontier.has_constant
        self.shift = self.prior_means @ self._shares if self._has_shift else 0.0
        self.errors = problem.residuals(point) - self.shift
        self.has_absent = self.of_inefficiency.is_in(point) and self._weights.has_gaps
        if self.has_absent:
            self.errors += self._from_absent * self._absent_spread
        # The effects' precision: infinite without effects, zero for fixed ones.
        scale = problem.scale(point, problem.between.noise)
        self.effect_precision = np.inf if scale is None else scale**-2
        if problem.effects.kind == "fixed":
            self.effect_precision = 0.0

    @cached_property
    def multiplier(self) -> Multiplier:
        """A⁻¹."""
        return Multiplier(self._weights, self.tau)

    @cached_property
    def mean_inefficiency(self) -> Array:
        """A⁻¹E[ũ]."""
        return self.multiplier(self.prior_means)

    def shift_derivatives(self) -> ByBlock:
        """In τ, that is the mean of A⁻¹WA⁻¹E[ũ]."""
        if not self._has_shift:
            return {}
        found, tau = self._mean_derivatives(self._shares), self.of_inefficiency.name
        if (total := self._weights.common_row_sum) is not None:
            found[tau] = self.shift * total / (1 - self.tau * total)
        elif tau in self.point:
            found[tau] = self._shares @ self._weights.lag(self.mean_inefficiency)
        return found

    def absent_derivatives(self) -> list[tuple[Array, ByBlock]]:
        """Of what absent neighbours add to the ``errors``, as a sum of products: a
        column, times derivatives by block.

        They add τū·A⁻¹k, where k is each row's weight on the mean of u, and
        ū = mean(Eũ)/(1 − τ·r_max) is that mean.
        """
        if not self.has_absent:
            return []
        spread, tau = self._absent_spread, self.of_inefficiency.name
        gain = 1 / (1 - self.tau / self._weights.rho_scale)
        in_mean = self._mean_derivatives(0 * spread + self.tau * gain / len(spread))
        return [
            (spread, in_mean | {tau: self.prior_means.mean() * gain**2}),
            (self.multiplier(self._weights.lag(spread)), {tau: self._from_absent}),
        ]

    def _mean_derivatives(self, weights: Array) -> ByBlock:
        """Of ``weights @ prior_means``."""
        blocks = self.problem.arguments(self.problem.within)
        found = self.within.mean_derivatives().items()
        return {blocks[argument]: weights * values for argument, values in found}

    @property
    def _from_absent(self) -> float:
        """τū."""
        mean = self.prior_means.mean() / (1 - self.tau / self._weights.rho_scale)
        return self.tau * mean

    @cached_property
    def _absent_spread(self) -> Array:
        """A⁻¹k."""
        return self.multiplier(self._weights.mean_weight)

    @cached_property
    def _shares(self) -> Array:
        """A⁻¹′1/n, each row's weight in the shift. Equal row sums spare a solve."""
        n_rows, total = len(self.prior_means), self._weights.common_row_sum
        if total is None and self.tau:
            return self.multiplier.column_sums / n_rows
        return np.full(n_rows, 1 / (n_rows * (1 - self.tau * (total or 0.0))))


def shifted(problem: Problem, point: Point, direction: int) -> Point:
    """With the constant moved from the mean of y to the frontier (+1), or back (−1)."""
    rise = direction * State(problem, point).shift
    return problem.raised(point, rise)


class Predictions(NamedTuple):
    """Conditional moments for each row, on the internal scale."""

    intrinsic_mean: Array
    intrinsic_variance: Array
    global_variance: Array
    effect: Array


class ChannelLikelihood(LogLikelihood):
    """It has a gradient but no Hessian, and its constant is centred."""

    has_hessian = False

    @abstractmethod
    def predictions(self, state: State) -> Predictions: ...

    def chained(self, point: Point, by_block: ByBlock) -> Array:
        """From derivatives by block to a gradient in θ.

        A scale that varies is s = (σ⁴ + c⁴)^¼, with c the family's least scale, so
        ∂ln s/∂ln σ = 1 − (c/s)⁴.
        """
        problem, gradient = self.problem, np.zeros(self.size)
        rates = {one.name: one.derivative(point) for one in problem.filters_in(point)}
        for name, values in by_block.items():
            if name not in point:
                continue
            block = problem.blocks[name]
            if block.varies and name in problem.scales:
                floor = problem.family.least_scale / problem.scale(point, name)
                values = values * (1 - floor**4)
            summed = values @ block.columns if np.ndim(values) else values
            gradient[self.slices[name]] = rates.get(name, 1.0) * summed
        return gradient
