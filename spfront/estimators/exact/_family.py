"""The family of exact likelihoods: which serves a model, and where its maxima hide."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from ...fit._inefficiency import PERSISTENT
from ...fit._options import Options
from ..components._blocks import COEFFICIENTS, Point
from ..components._component import Pair
from ..components._posterior import Posteriors, RowInefficiency
from ..components._problem import Problem
from ..components._start import moment_start
from ..search import _thresholds as limits
from ..search._boundaries import Search
from ..search._candidates import Candidate, better
from ..search._covariance import Covariance, inverse_information, meat, sandwich_kind
from ..search._deterministic import deterministic_bound
from ..search._driver import gaussian_maximum
from ..search._family import Family, Restart
from ..search._likelihood import LogLikelihood
from ._effects import UnitBatches, UnitEffects
from ._effects_posterior import UnitInefficiency
from ._one_draw import OneDraw
from ._pooled import Pooled

# The coefficient of a standardised determinant in a restart.
_TILT = 1.5
# Starts for ρ·r_max, where the error is only inefficiency.
_RHOS = np.array([-0.7, 0.0, 0.7])


class Exact(Family):
    def likelihood(self, problem: Problem, blocks: Iterable[str]) -> LogLikelihood:
        """Without unit effects, or with their scales at zero, rows are independent."""
        blocks, pattern = set(blocks), problem.pattern
        if isinstance(pattern, OneDraw) and problem.inefficiency.is_in(blocks):
            return pattern.likelihood(problem, blocks)
        kind = UnitEffects if problem.effects.is_in(blocks) else Pooled
        return kind(problem, blocks)

    def posteriors(self, problem: Problem, point: Point) -> Posteriors:
        frontier, pattern = problem.frontier, problem.pattern
        if isinstance(pattern, OneDraw) and problem.inefficiency.is_in(point):
            return Posteriors(pattern.posterior(problem, point))
        if problem.effects.is_in(point):
            batches = UnitBatches(problem, point)
            units = UnitInefficiency(batches, frontier.unit, problem.has_persistent)
            effect = frontier.sign * (units.effect + units.mean(PERSISTENT))
            return Posteriors(units, effect)
        e = problem.residuals(point)
        given_error = problem.composed(point).conditional(e)
        rows = RowInefficiency(given_error, frontier.unit, None, problem.has_persistent)
        return Posteriors(rows, np.zeros_like(e) if problem.effects.kind else None)

    def covariance(self, best: Candidate, options: Options) -> Covariance:
        """Without noise the maximum is at corners, where the Hessian means nothing."""
        problem, point = best.problem, best.point
        if problem.noise.is_in(point):
            return super().covariance(best, options)
        kind, layout = sandwich_kind(problem, options.robust), problem.layout
        count = layout.n_units if problem.effects.kind else None
        count = layout.clusters.count if kind == "cluster" else count
        if problem.effects.is_in(point):
            scores = self.likelihood(problem, point).scores(point)
            found = inverse_information(-meat(best, scores, None).matrix())
            if not layout.clusters.are_units:
                found = found.around(meat(best, scores, kind).matrix())
            return found._replace(n_clusters=count)
        # A deterministic frontier converges faster than any regular estimator. So it
        # does not affect the scale's variance, and least squares bounds its own.
        gaussian = gaussian_maximum(problem.pooled(), options.max_iter)
        size = problem.frontier.size
        least_squares = self.covariance(gaussian, replace(options, robust=kind)).matrix
        scale = inverse_information(best.hessian[size:, size:])
        matrix = np.zeros_like(best.hessian)
        matrix[:size, :size] = least_squares[:size, :size]
        matrix[size:, size:] = scale.matrix
        return Covariance(matrix, scale.is_regular, count)

    def is_cheap(self, problem: Problem) -> bool:
        return not problem.ties_periods and problem.layout.n_rows < limits.SMALL_SAMPLE

    def starts(self, search: Search) -> list[Point]:
        if isinstance(pattern := search.problem.pattern, OneDraw):
            return pattern.starts(search.problem)
        return [moment_start(search.problem)]

    def uncertain_scales(self, search: Search, best: Candidate) -> list[str]:
        problem = search.problem
        if problem.pattern.by_unit:
            # One draw for each unit gives σᵤ a larger error, but stands out from noise.
            # With μ, the half-normal's search has been over these boundaries.
            is_new = problem.inefficiency.location not in best.point
            return [k for k in problem.scales if is_new and not best.error(k) < 1]
        limit = 0.0 if _may_be_deterministic(best) else limits.STRICTLY_DETERMINED
        return [name for name in problem.scales if not best.error(name) < limit]

    def restarts(self, search: Search, best: Candidate) -> Iterator[Restart]:
        """With the determinants tilted, and each uncertain variance split anew."""
        problem, point = search.problem, best.point
        yield from self._tilted(problem, best)
        uncertain = self.uncertain_scales(search, best)
        for pair in [pair for pair in problem.pairs if {*pair} & {*uncertain}]:
            for share in _shares(problem, pair, point):
                key = frozenset(point) - {*pair}, pair, share
                yield key, _with_share(problem, point, pair, share)

    def _tilted(self, problem: Problem, best: Candidate) -> Iterator[Restart]:
        """If σᵤ is poorly estimated, restart with each coefficient of z at ±1.5."""
        own = problem.inefficiency
        block = problem.blocks.get(own.name)
        limit = limits.WELL_DETERMINED if self.is_cheap(problem) else 1
        if not (block and block.varies) or own.location or best.error(own.name) < limit:
            return
        even = _with_share(problem, best.point, problem.within, 0.3)
        for k, side in product(range(1, len(block.names)), (-1, 1)):
            tilted = even[own.name] - block.constant(_TILT / 2)
            tilted[k] = side * _TILT
            yield (k, side), even | {own.name: tilted}

    def last_runs(self, search: Search, best: Candidate) -> Candidate:
        problem = search.problem
        for start in _deterministic_starts(problem, best):
            best = better(best, search.run(start))
        maxima = [one for one in search.found if one.converged and one.is_maximum]
        has_noisy = any(problem.noise.is_in(one.point) for one in maxima)
        if problem.is_deterministic(best.point) and not has_noisy:
            # Strides may have passed over a shallow maximum with noise.
            start = _with_share(problem, best.point, problem.within, 0.5)
            best = better(best, search.run(start, strides=False))
        return best


EXACT = Exact()


def _shares(problem: Problem, pair: Pair, point: Point) -> list[float]:
    """Inefficiency's shares of the pair's variance from which to start again."""
    is_large = problem.layout.n_rows >= limits.SMALL_SAMPLE
    if is_large or pair.inefficiency not in problem.blocks:
        return []
    is_other_end = not (pair.inefficiency in point or problem.pattern.shares_draws)
    return [0.3, 0.9, 1.0] if is_other_end else [0.3, 0.9]


def _with_share(problem: Problem, point: Point, pair: Pair, share: float) -> Point:
    """A pair that has vanished gets enough variance to be seen in the units' means."""
    variance = sum(problem.composed(point, pair).variances())
    least = 0.3 * sum(problem.composed(point).variances()) / problem.layout.n_periods
    return problem.with_share(point, pair, share, max(variance, least))


def _may_be_deterministic(best: Candidate) -> bool:
    """Whether there are so few rows for each parameter that σᵥ = 0 may be the global
    maximum."""
    problem, layout = best.problem, best.problem.layout
    if layout.n_rows >= limits.FEW_ROWS_PER_PARAMETER * problem.n_parameters:
        return False
    has_bound = layout.row_weights is None and not problem.effects.kind
    if problem.frontier.size <= limits.MANY_REGRESSORS or not has_bound:
        return True
    allowance = limits.BOUND_ALLOWANCE * layout.n_rows
    return deterministic_bound(problem, best.point) + allowance > best.value


def _deterministic_starts(problem: Problem, best: Candidate) -> Iterator[Point]:
    """Starts with nothing but inefficiency, which can win in a tiny sample.

    That model need not adjoin the best one, and can have several maxima in ρ.
    """
    frontier = problem.frontier
    is_free = not problem.fixed and problem.effects.kind != "fixed"
    has_model = problem.inefficiency.is_in(problem.blocks) and is_free
    if problem.pattern.shares_draws or not (has_model and _may_be_deterministic(best)):
        return
    alone = problem.with_share(best.point, problem.within, 1.0)
    alone = problem.dropped(alone, *problem.between)
    if frontier.logdet is None or frontier.size > limits.MANY_REGRESSORS:
        yield alone
        return
    for rho in _RHOS * frontier.logdet.weights.rho_scale:
        yield alone | {COEFFICIENTS: frontier.with_rho(alone[COEFFICIENTS], rho)}
