"""Estimate a problem, by full likelihood or in steps."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._exceptions import FrontierWarning
from .._typing import Array
from ..spatial._multiplier import Multiplier
from ..spatial._weights import PanelWeights
from ._covariance import Covariance, covariance, inverse_information, meat
from ._doubts import (
    boundary_doubt,
    convergence_doubt,
    inference_doubts,
    spatial_limit_doubts,
)
from ._effects import UnitBatches, UnitEffects
from ._effects_posterior import UnitInefficiency
from ._estimates import Estimates, Parameters
from ._inefficiency import PERSISTENT, TOTAL, IndependentInefficiency, Inefficiency
from ._newton import maximise
from ._objective import Objective, Pooled
from ._problem import (
    BETWEEN,
    COEFFICIENTS,
    SIGMA_PERSISTENT,
    SIGMA_V,
    WITHIN,
    Point,
    Problem,
)
from ._search import Candidate, Search
from ._start import gaussian_start, moment_start
from ._stepwise import Stepwise


def objective_for(
    problem: Problem, blocks: Iterable[str], smoothing: float = 0.0
) -> Objective:
    """Without unit effects, or with both their scales at zero, rows are independent."""
    blocks = set(blocks)
    has_effects = problem.effects == "fixed" or blocks & set(BETWEEN)
    return (UnitEffects if has_effects else Pooled)(problem, blocks, smoothing)


def estimate(
    problem: Problem,
    weights: PanelWeights,
    names: list[str],
    estimator: str,
    robust: str | None,
    max_iter: int,
) -> tuple[Estimates, Multiplier]:
    if robust and problem.effects:
        robust = "cluster"
    steps = None
    if estimator == "stepwise":
        best, iterations = _gaussian_maximum(problem, max_iter)
        steps = Stepwise(objective_for(problem, best.point), best)
        best = _evaluated(problem, steps.point, best.converged)
    else:
        search = Search(problem, objective_for, max_iter)
        best, iterations = search.run(moment_start(problem)), search.iterations

    point, frontier = best.point, problem.frontier
    objective = objective_for(problem, point)
    multiplier = Multiplier(weights, frontier.rho(point[COEFFICIENTS]))
    if steps:
        internal = steps.covariance(objective, robust, multiplier)
    elif SIGMA_V in point:
        internal = covariance(objective, point, best.hessian, robust, multiplier)
    else:
        internal = _noise_free_covariance(objective, best, robust, multiplier, max_iter)

    at_boundary = [name for name in problem.indexes if name not in point]
    doubts: list[FrontierWarning] = [boundary_doubt(problem, s) for s in at_boundary]
    if not best.converged:
        doubts.insert(0, convergence_doubt(max_iter))
    if frontier.logdet is not None:
        doubts += spatial_limit_doubts(weights, multiplier.rho)
    uses_units = robust == "cluster" or (problem.effects and SIGMA_V not in point)
    n_clusters = problem.layout.n_units if uses_units else None
    doubts += inference_doubts(objective, internal, n_clusters)

    parameters = Parameters(problem, point, names)
    logll = best.value + frontier.jacobian_error(point[COEFFICIENTS])
    estimates = Estimates(
        parameters.values,
        parameters.covariance(internal.matrix),
        parameters.scales,
        parameters.scale_errors(internal.matrix),
        parameters.gammas,
        at_boundary,
        float(logll - problem.n_observations * np.log(frontier.unit)),
        best.converged,
        iterations,
        *_posterior(objective, point),
        doubts,
    )
    return estimates, multiplier


def _gaussian_maximum(problem: Problem, max_iter: int) -> tuple[Candidate, int]:
    noises = {pair.noise: problem.indexes[pair.noise] for pair in problem.pairs}
    gaussian = replace(problem, indexes=noises)
    search = Search(gaussian, objective_for, max_iter)
    return search.run(gaussian_start(gaussian)), search.iterations


def _evaluated(problem: Problem, point: Point, converged: bool) -> Candidate:
    objective = objective_for(problem, point)
    end = maximise(objective, objective.pack(point), max_iter=0)
    if end is None:
        return Candidate(point, -np.inf, np.empty((0, 0)), False)
    return Candidate(point, end.at.value, end.at.hessian, converged)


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
        outer = meat(problem, point, objective.scores(point), True, multiplier)
        return inverse_information(-outer.matrix())
    # The envelope converges faster than any regular estimator, so it does not affect
    # the scale's variance, and least squares bounds its own.
    pooled = replace(problem, effects=None)
    gaussian, _ = _gaussian_maximum(pooled, max_iter)
    least_squares = covariance(
        objective_for(pooled, gaussian.point),
        gaussian.point,
        gaussian.hessian,
        robust,
        multiplier,
    )
    size = problem.frontier.size
    scale = inverse_information(best.hessian[size:, size:])
    matrix = np.zeros_like(best.hessian)
    matrix[:size, :size] = least_squares.matrix[:size, :size]
    matrix[size:, size:] = scale.matrix
    return Covariance(matrix, scale.is_regular)


def _posterior(objective: Objective, point: Point) -> tuple[Inefficiency, Array | None]:
    problem = objective.problem
    frontier, has_persistent = problem.frontier, SIGMA_PERSISTENT in problem.indexes
    if isinstance(objective, UnitEffects):
        batches = UnitBatches(problem, point)
        posterior = UnitInefficiency(batches, frontier.unit, has_persistent)
        effect = posterior.effect + posterior.mean(PERSISTENT)
        return posterior, frontier.sign * effect
    e = frontier.residuals(point[COEFFICIENTS])
    given_error = problem.composed(point, WITHIN).posterior(e)
    rows = IndependentInefficiency(given_error, frontier.unit, has_persistent)
    return rows, np.zeros_like(rows.mean(TOTAL)) if problem.effects else None
