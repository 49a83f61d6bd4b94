"""The maximum without noise: a deterministic frontier, above all the rows."""

import copy
from functools import partial

import numpy as np
from scipy.optimize import Bounds, minimize

from ..._typing import Array
from ..components._blocks import COEFFICIENTS, Point
from ..components._frontier import Orthonormal
from ..components._problem import Problem
from ._likelihood import LogLikelihood
from ._newton import Run, Stop, newton
from ._optimiser import maximise
from ._thresholds import TIE

_SMOOTHINGS = 10.0 ** -np.array([1, 2, 3, 4, 6, 8, 10])
_DUAL_STEPS = 60


def maximise_without_noise(
    exact: LogLikelihood, start: Point, max_iter: int, stop: Stop, least: float
) -> Run | None:
    """By a barrier method: through the maxima of ever less smoothed likelihoods.

    The run is given up, unconverged, once it cannot reach the value ``least``.
    """
    # Much smoothing would push a truncated normal away from the frontier.
    first = int(exact.problem.inefficiency.location in start)
    followed = partial(_followed, exact, start, max_iter, stop, least)
    end = followed(_SMOOTHINGS[first:])
    reached = end.at.value + TIE if end else least
    if deterministic_value(exact, start) > max(least, reached):
        # Smoothing led away from a better frontier, so stay closer to that.
        return followed(_SMOOTHINGS[3:]) or end
    return end


def _followed(
    exact: LogLikelihood,
    start: Point,
    max_iter: int,
    stop: Stop,
    least: float,
    smoothings: Array,
) -> Run | None:
    problem, smooth = exact.problem, copy.copy(exact)
    size = min(np.sqrt(problem.composed(start).variances()[1]), 1.0)
    margin = smoothings[0] * (1 + np.log(problem.layout.n_periods))
    path, ridge = [exact.pack(_raised(problem, start, margin))], None
    for k, smoothing in enumerate(smoothings):
        trials = [path[-1]]
        if k > 1:
            # The maxima come to lie on a line, which predicts the next.
            before, now = np.diff(smoothings[k - 2 : k + 1])
            trials.insert(0, path[-1] + now / before * (path[-1] - path[-2]))
        smooth.smoothing, tolerance = smoothing * size, 0.03 * smoothing * size
        ends = (maximise(smooth, one, max_iter, stop, tolerance) for one in trials)
        if (end := next(filter(None, ends), None)) is None:
            return None
        path.append(end.theta)
        ridge = ridge if end.ridge is None else end.ridge
        is_hopeless = end.at.value + 4 * problem.layout.n_rows * smoothing < least
        if is_hopeless or not end.converged:
            break
    if end is None or (last := newton(exact, end.theta, 0)) is None:
        return None
    # Rounding may stall the last stages, by when nothing is left to gain.
    converged = (end.converged and not is_hopeless) or smoothing < 5e-7
    at = last.at._replace(hessian=end.at.hessian)
    return end._replace(at=at, converged=converged, ridge=ridge)


def deterministic_bound(problem: Problem, point: Point) -> float:
    """At least the half-normal likelihood of any deterministic frontier with this ρ.

    That is −(n/2)[ln(πs²/2) + 1], where ns² is the least e′e subject to e ≤ 0. Any
    multipliers p ≥ 0 bound it: ns² ≥ r′r + 2p′r − p′Pp, with r the least-squares
    residuals and P the projection on the regressors. A step in p costs as much as the
    regressors' number, not as its square.
    """
    frontier, coefficients = problem.frontier, point[COEFFICIENTS]
    e, is_spatial = frontier.residuals(coefficients), frontier.logdet is not None
    basis = frontier.design(coefficients)[:, : frontier.size - is_spatial]
    basis = Orthonormal.of(basis).columns if frontier.is_filtered else basis
    n = len(e)
    e = e - basis @ (e @ basis) / n

    def loss(multipliers: Array) -> tuple[float, Array]:
        sums = multipliers @ basis
        return sums @ sums / n - 2 * multipliers @ e, 2 * (basis @ sums / n - e)

    limits = {"bounds": Bounds(0, np.inf), "options": {"maxfun": _DUAL_STEPS}}
    dual = minimize(loss, np.zeros(n), jac=True, method="L-BFGS-B", **limits)
    variance = (e @ e - dual.fun) / n
    jacobian = frontier.jacobian(coefficients)[0] if is_spatial else 0.0
    return float(jacobian - 0.5 * n * (np.log(np.pi * variance / 2) + 1))


def deterministic_value(exact: LogLikelihood, point: Point) -> float:
    """The likelihood at ``point``, with the frontier raised above all the rows."""
    return exact.value(_raised(exact.problem, point, 1e-11))


def _raised(problem: Problem, point: Point, margin: float) -> Point:
    if problem.between.noise in point:
        return point
    raised = problem.frontier.above_all(point[COEFFICIENTS], margin)
    return point | {COEFFICIENTS: raised}
