"""The scaling model's likelihood, with its gradient and Hessian.

With a = Be/σ and b = BC⁻¹h/σ, a period's standardised noise is a + qb. So q given the
data is a truncated normal, and the derivatives are its moments of those given q
(Louis's identity). Nothing needs more than one sparse factorisation of C.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ..._typing import Array
from ...distributions._truncated import LOG_ROOT_2PI, Tail, TruncatedNormal
from ...spatial._multiplier import Multiplier
from ..components._blocks import COEFFICIENTS, Point, bounded_exp
from ..components._problem import Problem
from ..search._likelihood import Evaluation, LogLikelihood, Scores
from ._components import location_of


class Periods:
    """The model at one point: ``factor`` is each period's q, given the data."""

    def __init__(self, problem: Problem, point: Point) -> None:
        layout, (lam, tau), own = problem.layout, problem.filters, problem.inefficiency
        self._starts = [rows.start for rows in layout.period_rows]
        self.lam, self.of_noise = lam.value(point), lam.weights
        # Inefficiency spreads among all the rows, of which these were observed.
        self.rows = tau.weights.observed_rows
        self.whole_own = np.zeros(tau.weights.whole.n_rows)
        self.multiplier = Multiplier(tau.weights.whole, tau.value(point))
        self.errors = problem.residuals(point)
        self.noise = np.ones(layout.n_rows) * problem.scale(point, problem.noise.name)
        if own.is_in(point):
            # The columns of ln h, and h, for the absent rows too.
            self.whole_columns = tau.weights.filled(problem.blocks[own.name].columns)
            self.whole_own = bounded_exp(self.whole_columns @ point[own.name])
        self.whole_spread = self.multiplier(self.whole_own)
        self.own, self.spread = self.whole_own[self.rows], self.whole_spread[self.rows]
        self.location = location_of(point)
        self.a, self.b = self.whitened(self.errors), self.whitened(self.spread)
        variance = 1 / (1 + self.sums(self.b**2))
        centre = variance * (self.location - self.sums(self.a * self.b))
        self.factor = TruncatedNormal(centre, np.sqrt(variance))
        self.tail, self._codes = Tail(centre / self.factor.spread), layout.period_codes
        self.mean, self.variance = (part[self._codes] for part in self.factor.moments())
        self.left = self.a + self.mean * self.b

    def whitened(self, values: Array) -> Array:
        """B·values/σ."""
        filtered = values - self.lam * self.of_noise.lag(values) if self.lam else values
        return (filtered.T / self.noise).T

    def transposed(self, values: Array) -> Array:
        """The transpose of ``whitened``."""
        values = values / self.noise
        return values - self.lam * self.of_noise.transposed_lag(values)

    def sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self._starts)

    @cached_property
    def log_densities(self) -> Array:
        """By period, but for the log-determinants, in a form that does not cancel.

        With q ~ N(M, ω²) given the data, it is ln φ(a + Mb) − Σ ln σ − (M − m)²/2
        + ln ω + ln Φ(M/ω) − ln Φ(m).
        """
        centre, spread = self.factor
        squares = (self.a + centre[self._codes] * self.b) ** 2
        of_rows = self.sums(-0.5 * squares - np.log(self.noise) - LOG_ROOT_2PI)
        of_factor = -0.5 * (centre - self.location) ** 2 + np.log(spread)
        return of_rows + of_factor + self.tail.log_cdf - Tail(self.location).log_cdf


class Scaling(LogLikelihood):
    """Σₜ [ln|B| + ln ∫ φ(a + qb)/Πσ · p(q) dq], with p the density of the factor."""

    def __init__(self, problem: Problem, blocks: Iterable[str]) -> None:
        super().__init__(problem, blocks)
        names = *problem.within, *problem.filter_names
        # The parts of θ; ``None`` for one that the model lacks.
        self._noise = self.slices[problem.noise.name]
        _, self._own, self._lam, self._tau = map(self.slices.get, names)
        self._of_noise = problem.blocks[problem.noise.name].columns

    def scores(self, point: Point) -> Scores:
        """Only ``in_error``: the few periods are no basis for a sandwich."""
        at = Periods(self.problem, point)
        return Scores(np.empty((0, self.size)), False, at.transposed(-at.left))

    def density(self, point: Point) -> Evaluation:
        at = Periods(self.problem, point)
        of_spread = self._spread_derivatives(at)
        of_a, of_b = self._derivatives(point, at, of_spread[at.rows])
        gradient, hessian = self._linear_part(at, of_a, of_b)
        hessian += self._curvature(point, at, of_a, of_b, of_spread)
        value = float(at.log_densities.sum())
        # So far the derivatives are in λ and τ, not in their internal parameters.
        for one in self.problem.filters_in(point):
            k, rate = self.slices[one.name].start, one.derivative(point)
            if one.needs == self.problem.noise.name:
                logdet, first, second = one.logdet.derivatives(one.value(point))
                value, gradient[k] = value + logdet, gradient[k] + first
                hessian[k, k] += second
            gradient[k] *= rate
            hessian[k] *= rate
            hessian[:, k] *= rate
            hessian[k, k] -= gradient[k]
        return Evaluation(value, gradient, hessian)

    def _spread_derivatives(self, at: Periods) -> Array:
        """Of C⁻¹h, in all the rows: C⁻¹(h∘z) in γ, and C⁻¹WC⁻¹h in τ."""
        derivatives = np.zeros((len(at.whole_own), self.size), order="F")
        if self._own:
            columns = at.whole_own[:, None] * at.whole_columns
            derivatives[:, self._own] = at.multiplier(columns)
        if self._tau:
            lagged = at.multiplier.weights.lag(at.whole_spread)
            derivatives[:, self._tau.start] = at.multiplier(lagged)
        return derivatives

    def _derivatives(
        self, point: Point, at: Periods, of_spread: Array
    ) -> tuple[Array, Array]:
        """The derivatives of a and of b."""
        of_a, of_b = np.zeros_like(of_spread), np.zeros_like(of_spread)
        design = self.problem.frontier.design(point[COEFFICIENTS])
        of_a[:, self.slices[COEFFICIENTS]] = -at.whitened(design)
        for part in filter(None, (self._own, self._tau)):
            of_b[:, part] = at.whitened(of_spread[:, part])
        both = (of_a, at.a, at.errors), (of_b, at.b, at.spread)
        for derivatives, white, raw in both:
            derivatives[:, self._noise] = -white[:, None] * self._of_noise
            if self._lam:
                derivatives[:, self._lam.start] = -at.of_noise.lag(raw) / at.noise
        return of_a, of_b

    def _linear_part(
        self, at: Periods, of_a: Array, of_b: Array
    ) -> tuple[Array, Array]:
        """The gradient, and the Hessian as if a and b were linear.

        Given q, a period's score is a quadratic in q's distance from its mean.
        """
        of_left = of_a + at.mean[:, None] * of_b
        linear = -at.sums(of_left * at.b[:, None] + of_b * at.left[:, None])
        square = -at.sums(of_b * at.b[:, None])
        cumulants = enumerate((at.tail.variance, *at.tail.higher_cumulants), 2)
        second, third, fourth = (np.c_[at.factor.spread**k * c] for k, c in cumulants)
        gradient = np.sum(second * square, axis=0) - at.left @ of_left
        gradient[self._noise] -= self._of_noise.sum(axis=0)
        hessian = -of_left.T @ of_left - (of_b.T * at.variance) @ of_b
        if location := self.slices.get(self.problem.inefficiency.location):
            k, prior = location.start, Tail(at.location)
            linear[:, k], gradient[k] = 1.0, np.sum(at.factor.mean() - prior.mean)
            hessian[k, k] -= len(linear) * prior.variance
        hessian += linear.T @ (second * linear + third * square)
        hessian += square.T @ (third * linear + (fourth + 2 * second**2) * square)
        return gradient, hessian

    def _curvature(
        self, point: Point, at: Periods, of_a: Array, of_b: Array, of_spread: Array
    ) -> Array:
        """What the second derivatives of a and b add, built as one of two halves."""
        half, noise = np.zeros((self.size, self.size)), self._noise
        in_a, in_b = -at.left, -(at.mean * at.left + at.variance * at.b)
        columns = self._of_noise.T
        half[noise] = -(columns * in_a) @ of_a - (columns * in_b) @ of_b
        half[noise, noise] /= 2
        if self._lam:
            of_errors = at.of_noise.transposed_lag(in_a / at.noise)
            of_own = at.of_noise.transposed_lag(in_b / at.noise)
            row, frontier = half[self._lam.start], self.problem.frontier
            row -= of_own @ of_spread[at.rows]
            design = frontier.design(point[COEFFICIENTS])
            row[self.slices[COEFFICIENTS]] += of_errors @ design
        if self._own:
            in_spread, columns = 0 * at.whole_own, at.whole_columns
            in_spread[at.rows] = at.transposed(in_b)
            in_own = at.multiplier.transposed(in_spread)
            weighted = columns.T * in_own * at.whole_own
            half[self._own, self._own] = weighted @ columns / 2
        if self._tau:
            lagged = at.multiplier.weights.transposed_lag(in_own)
            half[self._tau.start] += lagged @ of_spread
        return half + half.T
