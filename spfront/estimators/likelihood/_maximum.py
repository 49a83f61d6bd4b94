"""Estimate a problem, by full likelihood or in steps."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._typing import Array
from ...fit._inefficiency import PERSISTENT, TOTAL, Posterior
from ...fit._labels import DECAY, SIGMA_PERSISTENT, SIGMA_V
from ...fit._options import Options
from ...spatial._multiplier import Multiplier
from ...spatial._weights import PanelWeights
from ..problem._estimates import Estimates, Rival
from ..problem._given import given_point
from ..problem._problem import BETWEEN, COEFFICIENTS, WITHIN, Point, Problem
from ..problem._start import gaussian_start, moment_start
from ..search._candidates import Candidate
from ..search._covariance import Covariance, covariance, inverse_information, meat
from ..search._faces import Search
from ..search._nested import NestedSearch
from ..search._newton import maximise
from ..search._objective import Objective
from ..search._ridge import with_location
from ..search._verdict import add_verdict
from ..search._warnings import spatial_limit_warnings
from ._control_function import Exogenous
from ._decay import Decaying
from ._effects import UnitBatches, UnitEffects
from ._effects_posterior import UnitInefficiency
from ._pooled import Pooled
from ._row_posterior import IndependentInefficiency
from ._stepwise import Stepwise


def objective_for(
    problem: Problem, blocks: Iterable[str], smoothing: float = 0.0
) -> Objective:
    """Without unit effects, or with both their scales at zero, rows are independent."""
    blocks = set(blocks)
    if DECAY in blocks:
        return Decaying(problem, blocks)
    has_effects = problem.effects == "fixed" or blocks & set(BETWEEN)
    return (UnitEffects if has_effects else Pooled)(problem, blocks, smoothing)


def estimate(
    problem: Problem,
    weights: PanelWeights,
    names: list[str],
    options: Options,
    control: Exogenous,
) -> tuple[Estimates, Multiplier]:
    max_iter = options.max_iter
    if options.estimator == "stepwise":
        first = _gaussian_maximum(problem, max_iter)
        steps = Stepwise(objective_for(problem, first.point), first)
        best = _evaluated(problem, steps.point, first.converged)
        return concluded(problem, best, weights, names, options, steps)

    search, starts = exact_search(max_iter), []
    if options.start:
        start = given_point(problem, names, options.start, moment_start(problem))
        starts.append(with_location(problem, start))
    if options.search == "local":
        best, others = search.local(problem, *starts), []
    else:
        best, *others = search.maxima(problem, *starts)
    best = control.refined(best, objective_for)
    estimates, multiplier = concluded(problem, best, weights, names, options)
    plain = weights, names, replace(options, robust=None)
    estimates.rivals = [
        Rival(one.logll, partial(_estimates, problem, one, *plain)) for one in others
    ]
    return estimates, multiplier


def exact_search(max_iter: int) -> NestedSearch:
    return NestedSearch(partial(Search, objective=objective_for, max_iter=max_iter))


def _estimates(*arguments: Any) -> Estimates:
    return concluded(*arguments)[0]


def concluded(
    asked: Problem,
    best: Candidate,
    weights: PanelWeights,
    names: list[str],
    options: Options,
    steps: Stepwise | None = None,
) -> tuple[Estimates, Multiplier]:
    """From a maximum to its covariance, warnings and conditional inefficiency."""
    problem, point, frontier = best.problem, best.point, asked.frontier
    robust, max_iter = options.robust, options.max_iter
    if robust and (problem.effects or DECAY in problem.indexes):
        robust = "cluster"
    objective = objective_for(problem, point)
    multiplier = Multiplier(weights, frontier.rho(point[COEFFICIENTS]))
    if steps:
        internal = steps.covariance(objective, robust, multiplier)
    elif SIGMA_V in point:
        internal = covariance(
            objective, point, best.hessian, robust, multiplier, best.scores
        )
    else:
        internal = _noise_free_covariance(objective, best, robust, multiplier, max_iter)

    uses_units = problem.effects and SIGMA_V not in point
    n_clusters = problem.layout.n_units if uses_units else None
    n_clusters = problem.layout.clusters.count if robust == "cluster" else n_clusters
    parts = (
        internal.matrix,
        best.exact_logll,
        best.converged,
        *posterior(problem, point),
    )
    estimates = Estimates(problem, point, names, *parts)
    add_verdict(estimates, asked, best, internal, options, n_clusters)
    if frontier.logdet is not None:
        name = "lambda" if frontier.is_filtered else "rho"
        estimates.warnings += spatial_limit_warnings(weights, multiplier.rho, name)
    return estimates, multiplier


def without_inefficiency(problem: Problem, max_iter: int) -> tuple[float, int]:
    """The Gaussian model's log likelihood, and its number of parameters."""
    best, frontier = _gaussian_maximum(problem, max_iter), problem.frontier
    noises = [problem.indexes[pair.noise] for pair in problem.pairs]
    size = frontier.size + sum(len(index.names) for index in noises)
    return best.exact_logll, size


def _gaussian_maximum(problem: Problem, max_iter: int) -> Candidate:
    noises = {pair.noise: problem.indexes[pair.noise] for pair in problem.pairs}
    gaussian = replace(problem, indexes=noises, pins={})
    return Search(gaussian, objective_for, max_iter).run(gaussian_start(gaussian))


def _evaluated(problem: Problem, point: Point, converged: bool) -> Candidate:
    objective = objective_for(problem, point)
    end = maximise(objective, objective.pack(point), max_iter=0)
    if end is None:
        return Candidate(problem, point, -np.inf, np.empty((0, 0)), False)
    return Candidate(problem, point, end.at.value, end.at.hessian, converged)


def _noise_free_covariance(
    objective: Objective,
    best: Candidate,
    robust: str | None,
    multiplier: Multiplier,
    max_iter: int,
) -> Covariance:
    """Without noise the maximum sits on corners, where the Hessian means nothing."""
    problem, point = objective.problem, best.point
    if isinstance(objective, UnitEffects):
        scores = objective.scores(point)
        by_unit, robustly = (
            meat(problem, point, scores, kind, multiplier).matrix()
            for kind in (None, robust)
        )
        bread = inverse_information(-by_unit)
        if problem.layout.clusters.are_units:
            return bread
        return bread._replace(matrix=bread.matrix @ robustly @ bread.matrix)
    # The envelope converges faster than any regular estimator, so it does not affect
    # the scale's variance, and least squares bounds its own.
    pooled = replace(problem, effects=None)
    at = _gaussian_maximum(pooled, max_iter)
    plain = objective_for(pooled, at.point)
    least_squares = covariance(plain, at.point, at.hessian, robust, multiplier)
    size = problem.frontier.size
    scale = inverse_information(best.hessian[size:, size:])
    matrix = np.zeros_like(best.hessian)
    matrix[:size, :size] = least_squares.matrix[:size, :size]
    matrix[size:, size:] = scale.matrix
    return Covariance(matrix, scale.is_regular)


def posterior(problem: Problem, point: Point) -> tuple[Posterior, Array | None]:
    """Conditional inefficiency, and each row's conditional mean unit effect."""
    objective = objective_for(problem, point)
    frontier, has_persistent = problem.frontier, SIGMA_PERSISTENT in problem.indexes
    if isinstance(objective, UnitEffects):
        batches = UnitBatches(problem, point)
        units = UnitInefficiency(batches, frontier.unit, has_persistent)
        return units, frontier.sign * (units.effect + units.mean(PERSISTENT))
    if isinstance(objective, Decaying):
        given_unit, ties = objective.posterior(point), problem.layout.unit_codes
        return IndependentInefficiency(given_unit, frontier.unit, ties=ties), None
    e = frontier.residuals(point[COEFFICIENTS])
    given_error = problem.composed(point, WITHIN).posterior(e)
    rows = IndependentInefficiency(given_error, frontier.unit, has_persistent)
    return rows, np.zeros_like(rows.mean(TOTAL)) if problem.effects else None
