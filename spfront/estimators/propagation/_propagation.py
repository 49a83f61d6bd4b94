"""The full likelihood by expectation propagation.

Each ũ's one-sided prior is replaced by a Gaussian site N(m, V). Filtering by
A = I − ρW then leaves a Gaussian model, Aeₜ + mₜ ~ N(Aα, AΨA′ + Vₜ), with one
N × N covariance for each period; α, which ties the periods, is removed by Woodbury's
identity. Each site is tuned until the Gaussian model gives its ũ the mean and
variance that the true prior would. The gradient is then that of the Gaussian model
with the sites held still.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from ..._exceptions import InputError
from ..._typing import Array
from ...data._layout import Layout
from ...distributions._families import ERROR, NOISE
from ...distributions._truncated import LOG_ROOT_2PI
from ...fit._labels import SIGMA_EFFECT, SIGMA_U, SIGMA_V
from ..problem._problem import COEFFICIENTS, WITHIN
from ..problem._spatial_problem import RHO, State
from ..search._spatial_objective import Predictions, SpatialObjective
from ._period_term import period_term

# Time goes with Σₜ Nₜ³ and memory with Σₜ Nₜ².
_MOST_UNITS, _MOST_CUBES, _MOST_SQUARES = 2_000, 2e10, 5e7
# The sites have settled when moments agree to this, in standard deviations.
_TOLERANCE = 1e-6
_MOST_SWEEPS = 200
# A site keeps at least this share of its cavity's precision, so that V stays finite.
_LEAST_PRECISION = 1e-6
_MEMORY = 6


def refuse_if_too_large(layout: Layout) -> None:
    sizes = np.bincount(layout.period_codes).astype(float)
    if (
        layout.n_units > _MOST_UNITS
        or np.sum(sizes**3) > _MOST_CUBES
        or np.sum(sizes**2) > _MOST_SQUARES
    ):
        raise InputError(
            f"estimator='ml' works with dense matrices, and {layout.n_units:,} units "
            f"in {layout.n_periods} periods are too many: the limits are N <= "
            f"{_MOST_UNITS:,}, T*N^3 <= {_MOST_CUBES:.0e} (1,000 units x 20 periods) "
            f"and T*N^2 <= {_MOST_SQUARES:.0e}. Use estimator='scl', which is sparse."
        )


class Slopes(NamedTuple):
    """A log likelihood and its derivatives, in each row's e and in each block.

    A block has one for each row's index, or a single one for ρ and the effects.
    """

    value: float
    in_error: Array
    by_block: dict[str, Any]


class _Period(NamedTuple):
    rows: slice
    units: Any
    w: Any
    filter: Any
    transposed: Any
    noise: Array


class _Gaussian:
    """The Gaussian model at given sites. Λ is its precision, and z = Λ·residual."""

    def __init__(self, state: State, periods: list[_Period], sites: Array) -> None:
        self.state, self.periods = state, periods
        self.site_variances, self.site_means = variances, means = sites
        n_units, n_rows = state.problem.layout.n_units, len(means)
        self.inverses, residuals, self.log_determinant = [], [], 0.0
        for period in periods:
            covariance = period.noise.copy()
            covariance.flat[:: len(covariance) + 1] += variances[period.rows]
            inverse, log_determinant = _inverted(covariance)
            self.inverses.append(inverse)
            self.log_determinant += log_determinant
            filtered = period.filter @ state.errors[period.rows]
            residuals.append(filtered + means[period.rows])

        self.effect = np.zeros(n_units)
        self.corrections: list[Array] = []
        if np.isfinite(state.effect_precision):
            self._remove_effects(residuals)
        self.z, self.diagonal, self.squares = np.empty(n_rows), np.empty(n_rows), 0.0
        for t, period in enumerate(periods):
            residual = residuals[t] - period.filter @ self.effect[period.units]
            self.z[period.rows] = self.inverses[t] @ residual
            self.squares += self.z[period.rows] @ residuals[t]
            self.diagonal[period.rows] = self.inverses[t].diagonal()
            if self.corrections:
                own = self.corrections[t]
                self.diagonal[period.rows] -= np.einsum("ij,ij->j", own, own)

    def cavities(self) -> tuple[Array, Array]:
        """What all the rest says of each ũ: a mean and a variance."""
        diagonal = np.maximum(self.diagonal, 1e-12 / self.site_variances)
        variance = np.maximum(1 / diagonal - self.site_variances, 1e-14 / diagonal)
        return self.site_means - self.z / diagonal, variance

    def precision(self, t: int) -> Array:
        """Λ's block for one period."""
        if not self.corrections:
            return self.inverses[t]
        return self.inverses[t] - self.corrections[t].T @ self.corrections[t]

    def slopes(self) -> Slopes:
        state = self.state
        in_error, in_noise, in_rho = np.empty(len(self.z)), np.empty(len(self.z)), 0.0
        for t, period in enumerate(self.periods):
            z, variances = self.z[period.rows], state.noise_variances[period.rows]
            pull = period.transposed @ z
            weighted = period.transposed @ self.precision(t)
            in_error[period.rows] = -pull
            expected = _diagonal(weighted, period.filter)
            in_noise[period.rows] = variances * (pull**2 - expected)
            shortfall = state.errors[period.rows] - self.effect[period.units]
            shortfall = shortfall - variances * pull
            in_rho += z @ (period.w @ shortfall)
            in_rho += variances @ _diagonal(weighted, period.w)
            if self.corrections:
                through_effects = self.root[:, period.units].T @ self.corrections[t]
                in_rho += _diagonal(through_effects, period.w).sum()

        value = -0.5 * (self.squares + self.log_determinant)
        value -= len(self.z) * LOG_ROOT_2PI
        by_block: dict[str, Any] = {SIGMA_V: in_noise}
        if state.effect_precision == 0:
            value += len(self.effect) * LOG_ROOT_2PI
        elif self.corrections:
            value += 0.5 * len(self.effect) * np.log(state.effect_precision)
            squares = self.effect @ self.effect + np.sum(self.root**2)
            by_block[SIGMA_EFFECT] = squares * state.effect_precision - len(self.effect)
        if RHO in state.point:
            value += state.problem.logdet.exact(state.rho)
            by_block[RHO] = in_rho + state.problem.logdet.derivatives(state.rho)[1]
        return Slopes(float(value), in_error, by_block)

    def _remove_effects(self, residuals: list[Array]) -> None:
        """α has precision H; ``root`` is the inverse of H's Cholesky factor."""
        n_units = len(self.effect)
        precision = self.state.effect_precision * np.eye(n_units)
        weighted, pull = [], np.zeros(n_units)
        for period, inverse, residual in zip(
            self.periods, self.inverses, residuals, strict=True
        ):
            weighted.append(period.transposed @ inverse)
            is_whole = isinstance(period.units, slice)
            cells = ... if is_whole else np.ix_(period.units, period.units)
            precision[cells] += period.transposed @ weighted[-1].T
            pull[period.units] += weighted[-1] @ residual
        factor = linalg.cholesky(precision, lower=True, check_finite=False)
        self.log_determinant += 2 * np.log(factor.diagonal()).sum()
        self.root = lapack.dtrtri(factor, lower=True)[0]
        self.effect = self.root.T @ (self.root @ pull)
        self.corrections = [
            linalg.blas.dtrmm(1.0, self.root, one, lower=True)
            if isinstance(period.units, slice)
            else self.root[:, period.units] @ one
            for period, one in zip(self.periods, weighted, strict=True)
        ]


class Propagation(SpatialObjective):
    """The sites of one evaluation are the start of the next."""

    _sites: Array | None = None

    def predictions(self, state: State) -> Predictions:
        gaussian = self._settled(state, insist=False)
        if gaussian is None:
            raise FloatingPointError("Expectation propagation broke down")
        effect = gaussian.effect[state.problem.layout.unit_codes]
        if SIGMA_U not in state.point:
            zeros = np.zeros(len(state.errors))
            return Predictions(zeros, zeros, zeros, effect)
        mean, variance = gaussian.cavities()
        posterior = state.within._replace(noise=np.sqrt(variance)).posterior(-mean)
        spreads = np.empty(len(mean))
        for t, period in enumerate(gaussian.periods):
            sites = gaussian.site_variances[period.rows]
            covariance = np.diag(sites) - gaussian.precision(t) * np.outer(sites, sites)
            multiplier = np.linalg.inv(_dense(period.filter))
            spreads[period.rows] = np.sum(multiplier @ covariance * multiplier, axis=1)
        return Predictions(posterior.mean(), posterior.variance(), spreads, effect)

    def _gradient(self, state: State) -> tuple[float, Array] | None:
        slopes, point = self._slopes(state), state.point
        if slopes is None:
            return None
        gradient = self.chained(point, slopes.by_block)
        gradient -= slopes.in_error.sum() * self.chained(point, state.shift_slopes())
        design = self.problem.frontier.slopes(point[COEFFICIENTS])
        gradient[self.slices[COEFFICIENTS]] = -slopes.in_error @ design
        if self.problem.recentred is None:
            return slopes.value, gradient
        term, its_gradient = period_term(self, self.problem.recentred, point)
        return slopes.value + term, gradient + its_gradient

    def _slopes(self, state: State) -> Slopes | None:
        gaussian = self._settled(state)
        if gaussian is None:
            return None
        slopes = gaussian.slopes()
        if SIGMA_U not in state.point:
            return slopes
        # Swap each site's normaliser, given its cavity, for the true prior's.
        mean, variance = gaussian.cavities()
        terms = state.within._replace(noise=np.sqrt(variance)).terms(-mean)
        total = variance + gaussian.site_variances
        sites = -0.5 * (np.log(total) + gaussian.z**2 * total) - LOG_ROOT_2PI
        for argument in terms.first.keys() - {ERROR, NOISE}:
            block = state.problem.block_of(WITHIN, argument)
            slopes.by_block[block] = terms.first[argument]
        return slopes._replace(value=slopes.value + float(np.sum(terms.value - sites)))

    def _settled(self, state: State, insist: bool = True) -> _Gaussian | None:
        """The Gaussian model at the fixed point, or ``None`` if it is not reached."""
        periods, ones = _periods(state), np.ones(len(state.errors))
        if SIGMA_U not in state.point:
            return _Gaussian(state, periods, np.zeros((2, len(ones))))
        sites = self._sites
        if sites is None:
            variance = state.within.inefficiency_variance()
            sites = np.array([ones * variance, ones * state.within.mean_inefficiency()])
        mixer, gaussian = _Mixer(), None
        for _ in range(_MOST_SWEEPS):
            try:
                gaussian = _Gaussian(state, periods, sites)
            except linalg.LinAlgError:
                break
            current, wanted, units = _matched(state, gaussian)
            gap = np.abs((wanted - current) * units).max()
            if gap < _TOLERANCE or (gap < 100 * _TOLERANCE and mixer.is_stalled):
                self._sites = sites
                return gaussian
            if not np.isfinite(gap):
                break
            precision, pull = mixer.next(current, wanted, units)
            sites = np.array([1 / precision, pull / precision])
        return None if insist else gaussian


def _matched(state: State, gaussian: _Gaussian) -> tuple[Array, Array, Array]:
    """The sites' natural parameters as they are, as they should be, and their units."""
    mean, variance = gaussian.cavities()
    tilted = state.within._replace(noise=np.sqrt(variance)).posterior(-mean)
    target_mean, target_variance = tilted.mean(), tilted.variance()
    precision = 1 / target_variance - 1 / variance
    precision = np.maximum(precision, _LEAST_PRECISION / variance)
    pull = target_mean * precision + (target_mean - mean) / variance
    current = np.array([np.ones_like(mean), gaussian.site_means])
    current /= gaussian.site_variances
    # Sizes at which a change moves a marginal by about one standard deviation.
    size = np.sqrt(target_variance)
    units = np.array([size**2, size**2 / (size + target_mean)])
    return current, np.array([precision, pull]), units


class _Mixer:
    """Anderson acceleration of the site updates, with damping as the fallback."""

    def __init__(self) -> None:
        self._history: list[tuple[Array, Array]] = []
        self._damping, self._best, self._since_best = 1.0, np.inf, 0

    @property
    def is_stalled(self) -> bool:
        """Whether rounding has stopped the gap from closing further."""
        return self._since_best > 2 * _MEMORY

    def next(self, current: Array, wanted: Array, units: Array) -> Array:
        gap = wanted - current
        size = np.linalg.norm(gap * units)
        self._since_best = 0 if size < self._best else self._since_best + 1
        if self._history and size > 2 * np.linalg.norm(self._history[-1][1] * units):
            self._history, self._damping = [], max(0.6 * self._damping, 0.1)
        self._best = min(self._best, float(size))
        plain = current + self._damping * gap
        self._history = [*self._history[-_MEMORY:], (plain, gap)]
        if len(self._history) == 1:
            return plain
        points, gaps = (
            np.diff(part, axis=0) for part in zip(*self._history, strict=True)
        )
        scaled = (gaps * units).reshape(len(gaps), -1)
        products = scaled @ (gap * units).ravel()
        weights = np.linalg.lstsq(scaled @ scaled.T, products, rcond=1e-12)[0]
        mixed = plain - np.tensordot(weights, points, axes=1)
        # Extrapolation may not take a precision far below both of its plain values.
        is_safe = mixed[0] > 0.3 * np.minimum(current[0], wanted[0])
        return np.where(is_safe, mixed, plain)


def _periods(state: State) -> list[_Period]:
    layout, weights = state.problem.layout, state.problem.logdet.weights
    periods, known = [], {}
    for rows in layout.period_rows:
        one, variances = weights.of_row(rows.start), state.noise_variances[rows]
        key = one, variances.tobytes()
        if key not in known:
            matrix = (one.dense_filter if one.is_dense else one.filter)(state.rho)
            known[key] = matrix, matrix.T, _dense((matrix * variances) @ matrix.T)
        units = slice(None) if one.n == layout.n_units else layout.unit_codes[rows]
        periods.append(_Period(rows, units, one.operator, *known[key]))
    return periods


def _inverted(matrix: Array) -> tuple[Array, float]:
    """The inverse and the log determinant of a positive definite matrix."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise linalg.LinAlgError
    log_determinant = 2 * np.log(factor.diagonal()).sum()
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse = np.ascontiguousarray(lower + lower.T)
    inverse.flat[:: len(inverse) + 1] /= 2
    return inverse, float(log_determinant)


def _diagonal(left: Array, right: Any) -> Array:
    """diag(left @ right), for a dense or sparse ``right``."""
    if sparse.issparse(right):
        entries = right.tocoo()
        products = entries.data * left[entries.col, entries.row]
        return np.bincount(entries.col, products, len(left))
    return np.einsum("ij,ji->i", left, right)


def _dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix
