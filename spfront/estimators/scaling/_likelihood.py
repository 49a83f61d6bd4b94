"""The scaling model's likelihood, with its gradient and Hessian.

With a = Be/σ and b = BC⁻¹h/σ, a period's standardised noise is a + qb. So q given the
data is a truncated normal, and the derivatives are its moments of those given q
(Louis's identity). Nothing needs more than one sparse factorisation of C.
"""

from functools import cached_property

import numpy as np

from ..._typing import Array
from ...distributions._truncated import LOG_ROOT_2PI, Tail, TruncatedNormal
from ...fit._labels import CARRIED, FACTOR_MU, LAM, SIGMA_U, SIGMA_V, TAU
from ...spatial._multiplier import Multiplier
from ..problem._problem import COEFFICIENTS, FAR_LOCATION, Point
from ..search._newton import Evaluation
from ..search._objective import Objective, Scores
from ..search._spatial_objective import HIGHEST
from ._problem import ScalingProblem, location_of


class Periods:
    """The model at one point: ``factor`` is each period's q, given the data."""

    def __init__(self, problem: ScalingProblem, point: Point) -> None:
        layout, self.lam = problem.layout, problem.value(point, LAM)
        self._starts = [rows.start for rows in layout.period_rows]
        self.of_noise, ones = problem.weights_of(LAM), np.ones(layout.n_rows)
        # Inefficiency spreads among all the rows, of which these were observed.
        weights = problem.weights_of(TAU)
        self.rows = weights.observed_rows
        self.multiplier = Multiplier(weights.whole, problem.value(point, TAU))
        self.errors = problem.frontier.residuals(point[COEFFICIENTS])
        self.noise = ones * problem.scale(point, SIGMA_V)
        self.whole_own = problem.whole_scale(point)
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
        filtered = values - self.lam * self.of_noise.lag(values) if self.lam else values
        return (filtered.T / self.noise).T

    def pulled_back(self, values: Array) -> Array:
        """The transpose of ``whitened``."""
        values = values / self.noise
        return values - self.lam * self.of_noise.transposed_lag(values)

    def sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self._starts)

    @cached_property
    def log_densities(self) -> Array:
        """By period, but for the log-determinants. This form does not cancel."""
        centre, spread = self.factor
        squares = (self.a + centre[self._codes] * self.b) ** 2
        of_rows = self.sums(-0.5 * squares - np.log(self.noise) - LOG_ROOT_2PI)
        of_factor = -0.5 * (centre - self.location) ** 2 + np.log(spread)
        return of_rows + of_factor + self.tail.log_cdf - Tail(self.location).log_cdf


class Scaling(Objective):
    problem: ScalingProblem

    def scores(self, point: Point) -> Scores:
        """Only ``in_error``: the few periods are no basis for a sandwich."""
        at = Periods(self.problem, point)
        return Scores(np.empty((0, self.size)), False, at.pulled_back(-at.left))

    def _density(self, point: Point) -> Evaluation | None:
        if not self._admits(point):
            return None
        at = Periods(self.problem, point)
        of_spread = self._spread_slopes(at)
        of_a, of_b = self._slopes(point, at, of_spread[at.rows])
        gradient, hessian = self._given_slopes(at, of_a, of_b)
        hessian += self._curvature(point, at, of_a, of_b, of_spread)
        value = float(at.log_densities.sum())
        if LAM in point:
            k, logdet = self.slices[LAM].start, self.problem.channels[LAM].logdet
            level, slope, bend = logdet.derivatives(at.lam)
            value, gradient[k] = value + level, gradient[k] + slope
            hessian[k, k] += bend
        for block in point.keys() & CARRIED:
            k = self.slices[block].start
            rate = self.problem.reports[block](point[block]).jacobian[0]
            gradient[k] *= rate
            hessian[k] *= rate
            hessian[:, k] *= rate
            hessian[k, k] -= gradient[k]
        return Evaluation(value, gradient, hessian)

    def _admits(self, point: Point) -> bool:
        problem = self.problem
        return abs(location_of(point)) < 10 * FAR_LOCATION and all(
            point[k][0] < HIGHEST + 3
            and problem.weights_of(k).admits(problem.value(point, k))
            for k in point.keys() & CARRIED
        )

    def _spread_slopes(self, at: Periods) -> Array:
        """The derivatives of C⁻¹h, in every parameter and all the rows."""
        slopes = np.zeros((len(at.whole_own), self.size), order="F")
        if SIGMA_U in self.slices:
            columns = at.whole_own[:, None] * self.problem.whole_columns
            slopes[:, self.slices[SIGMA_U]] = at.multiplier(columns)
        if TAU in self.slices:
            lagged = at.multiplier.weights.lag(at.whole_spread)
            slopes[:, self.slices[TAU].start] = at.multiplier(lagged)
        return slopes

    def _slopes(
        self, point: Point, at: Periods, of_spread: Array
    ) -> tuple[Array, Array]:
        """The derivatives of a and of b."""
        of_a, of_b, slices = (
            np.zeros_like(of_spread),
            np.zeros_like(of_spread),
            self.slices,
        )
        design = self.problem.frontier.slopes(point[COEFFICIENTS])
        of_a[:, slices[COEFFICIENTS]] = -at.whitened(design)
        for block in slices.keys() & {SIGMA_U, TAU}:
            of_b[:, slices[block]] = at.whitened(of_spread[:, slices[block]])
        for slopes, white, raw in ((of_a, at.a, at.errors), (of_b, at.b, at.spread)):
            slopes[:, slices[SIGMA_V]] = -white[:, None] * self._of_noise
            if LAM in slices:
                slopes[:, slices[LAM].start] = -at.of_noise.lag(raw) / at.noise
        return of_a, of_b

    def _given_slopes(
        self, at: Periods, of_a: Array, of_b: Array
    ) -> tuple[Array, Array]:
        """The gradient, and the Hessian as if a and b were linear.

        Given q, a period's score is a quadratic in q's distance from its mean.
        """
        of_left = of_a + at.mean[:, None] * of_b
        linear = -at.sums(of_left * at.b[:, None] + of_b * at.left[:, None])
        square = -at.sums(of_b * at.b[:, None])
        second, third, fourth = (
            (at.factor.spread**k * cumulant)[:, None]
            for k, cumulant in enumerate(
                (at.tail.variance, *at.tail.higher_cumulants), 2
            )
        )
        gradient = np.sum(second * square, axis=0) - at.left @ of_left
        gradient[self.slices[SIGMA_V]] -= self._of_noise.sum(axis=0)
        hessian = -of_left.T @ of_left - (of_b.T * at.variance) @ of_b
        if FACTOR_MU in self.slices:
            k, prior = self.slices[FACTOR_MU].start, Tail(at.location)
            linear[:, k], gradient[k] = 1.0, np.sum(at.factor.mean() - prior.mean)
            hessian[k, k] -= len(linear) * prior.variance
        hessian += linear.T @ (second * linear + third * square)
        hessian += square.T @ (third * linear + (fourth + 2 * second**2) * square)
        return gradient, hessian

    def _curvature(
        self, point: Point, at: Periods, of_a: Array, of_b: Array, of_spread: Array
    ) -> Array:
        """What the second derivatives of a and b add, built as one of two halves."""
        half, slices = np.zeros((self.size, self.size)), self.slices
        in_a, in_b = -at.left, -(at.mean * at.left + at.variance * at.b)
        noise = slices[SIGMA_V]
        half[noise] = (
            -(self._of_noise.T * in_a) @ of_a - (self._of_noise.T * in_b) @ of_b
        )
        half[noise, noise] /= 2
        if LAM in slices:
            of_errors, of_own = (
                at.of_noise.transposed_lag(v / at.noise) for v in (in_a, in_b)
            )
            row, frontier = half[slices[LAM].start], self.problem.frontier
            row -= of_own @ of_spread[at.rows]
            row[slices[COEFFICIENTS]] += of_errors @ frontier.slopes(
                point[COEFFICIENTS]
            )
        if SIGMA_U in slices:
            in_spread, columns = 0 * at.whole_own, self.problem.whole_columns
            in_spread[at.rows] = at.pulled_back(in_b)
            in_own = at.multiplier.transposed(in_spread)
            half[slices[SIGMA_U], slices[SIGMA_U]] = (
                (columns.T * in_own * at.whole_own) @ columns / 2
            )
        if TAU in slices:
            half[slices[TAU].start] += (
                at.multiplier.weights.transposed_lag(in_own) @ of_spread
            )
        return half + half.T

    @cached_property
    def _of_noise(self) -> Array:
        ones = np.ones((self.problem.layout.n_rows, 1))
        return ones * self.problem.indexes[SIGMA_V].columns
