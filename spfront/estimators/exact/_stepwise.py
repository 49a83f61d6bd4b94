"""The papers' estimators: Gaussian likelihood first, then each variance's split.

GKS section 2.2 has one composed error. GKSW section 2.2 has two, within and
between units. Each is split by Fan, Li and Weersink's pseudo-likelihood.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import expit

from ..._typing import Array
from ...distributions._composed import Composed
from ...distributions._families import Distribution
from ..components._blocks import Point
from ..components._component import Pair
from ..components._effects import quasi_demeaned
from ..components._problem import Problem
from ..search._candidates import Candidate
from ..search._covariance import Covariance, inverse_information, meat, sandwich_kind
from ..search._newton import newton

# Trial values of the log odds of inefficiency's share of the variance.
_LOG_ODDS = np.linspace(-10, 14, 49)
_STEP = 1e-4


class Stepwise:
    """The later steps, from the ``first`` step's Gaussian maximum."""

    def __init__(self, problem: Problem, first: Candidate) -> None:
        self._problem, self._first = problem, first
        self._gaussian = gaussian = problem.family.likelihood(problem, first.point)
        self._family = problem.inefficiency.distribution
        self._log_odds = {
            pair: _best_log_odds(self._family, self._residuals(first.point, pair))
            for pair in problem.pairs
            if pair.noise in first.point and pair.inefficiency in problem.blocks
        }
        self._interior = [p for p, odds in self._log_odds.items() if np.isfinite(odds)]
        odds = [self._log_odds[pair] for pair in self._interior]
        self._solution = np.r_[gaussian.pack(first.point), odds]
        point = self._frontier_point(self._solution)
        self._final = final = problem.family.likelihood(problem, point)
        self.end = Candidate(problem, point, -np.inf, np.empty((0, 0)), False)
        if run := newton(final, final.pack(point), max_iter=0):
            value, _, hessian = run.at
            self.end = Candidate(problem, point, value, hessian, first.converged)

    def covariance(self, robust: str | None) -> Covariance:
        """The covariance at ``end``, allowing for every step's sampling error.

        The steps' equations are stacked into one sandwich, JA⁻¹MA⁻¹′J′, where A is
        their derivative and J that of the final parameters. Without ``robust``, the
        slopes and ρ keep the Gaussian Hessian's covariance, as in the papers.
        """
        robust, final = sandwich_kind(self._problem, robust), self._final
        problem, first, size = self._problem, self._first, self._gaussian.size
        scores = self._gaussian.scores(first.point)
        filling = meat(first, scores, robust)
        later = self._split_scores(self._solution)
        layout = problem.layout
        if robust == "cluster":
            later = [layout.clusters.sums(s, len(s) < layout.n_rows) for s in later]
        elif scores.by_unit:
            later = [
                s if len(s) < layout.n_rows else layout.unit_sums(s) for s in later
            ]
        filling = filling._replace(parts=np.column_stack([filling.parts, *later]))

        bread = np.zeros((len(self._solution),) * 2)
        bread[:size, :size] = first.hessian
        bread[size:] = _jacobian(
            lambda at: np.array([score.sum() for score in self._split_scores(at)]),
            self._solution,
        )
        to_final = _jacobian(
            lambda at: final.pack(self._frontier_point(at)), self._solution
        )
        influence = to_final @ np.linalg.pinv(bread, rcond=1e-14)
        matrix = influence @ filling.matrix() @ influence.T

        gaussian = inverse_information(first.hessian)
        if robust is None:
            slopes = slice(1, problem.frontier.size)
            own = matrix[slopes, slopes]
            regression = matrix[:, slopes] @ np.linalg.pinv(own, hermitian=True)
            regression[slopes] = np.eye(len(own))
            change = gaussian.matrix[slopes, slopes] - own
            matrix = matrix + regression @ change @ regression.T
        count = layout.clusters.count if robust == "cluster" else None
        return Covariance(matrix, gaussian.is_regular, count)

    def _unpack(self, solution: Array) -> tuple[Point, dict[Pair, float]]:
        size = self._gaussian.size
        interior = dict(zip(self._interior, solution[size:], strict=True))
        return self._gaussian.unpack(solution[:size]), self._log_odds | interior

    def _frontier_point(self, solution: Array) -> Point:
        point, log_odds = self._unpack(solution)
        for pair, odds in log_odds.items():
            point = self._problem.with_share(point, pair, float(expit(odds)))
        return point

    def _split_scores(self, solution: Array) -> list[Array]:
        point, log_odds = self._unpack(solution)
        scores = []
        for pair in self._interior:
            residuals = self._residuals(point, pair)
            above, below = (
                _pseudo_likelihood(self._family, residuals, odds)
                for odds in (log_odds[pair] + 1e-3, log_odds[pair] - 1e-3)
            )
            scores.append((above - below) / 2e-3)
        return scores

    def _residuals(self, point: Point, pair: Pair) -> Array:
        """The first step's residuals for one composed error, at variance one."""
        problem, layout = self._problem, self._problem.layout
        e, within = problem.residuals(point), sum(problem.composed(point).variances())
        between = sum(problem.composed(point, problem.between).variances())
        if pair == problem.within:
            return quasi_demeaned(layout, e, within, between) / np.sqrt(within)
        return layout.unit_means(e) / np.sqrt(between + within / layout.unit_sizes)


def _pseudo_likelihood(
    family: Distribution, residuals: Array, log_odds: float
) -> Array:
    """GKS eqs. 10–12 for each residual, with the total variance held at one."""
    noise, scale = np.sqrt(expit(-log_odds)), np.sqrt(expit(log_odds) / family.variance)
    composed = Composed(family, noise or None, scale or None)
    e = residuals - composed.mean_inefficiency()
    value = composed.terms(e, in_scales=False).value
    return value if noise else np.where(e < 0, value, -np.inf)


def _best_log_odds(family: Distribution, residuals: Array) -> float:
    def loss(log_odds: float) -> float:
        return -float(_pseudo_likelihood(family, residuals, log_odds).sum())

    nearest = _LOG_ODDS[np.argmin([loss(log_odds) for log_odds in _LOG_ODDS])]
    bounds = nearest - 0.5, nearest + 0.5
    interior = minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-9})
    boundary = min((-np.inf, np.inf), key=loss)
    return boundary if loss(boundary) < interior.fun + 1e-6 else float(interior.x)


def _jacobian(function: Callable[[Array], Array], at: Array) -> Array:
    steps = _STEP * np.eye(len(at))
    changes = [function(at + step) - function(at - step) for step in steps]
    return np.column_stack(changes) / (2 * _STEP)
