"""The maximum without noise, where the frontier envelops the data."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize

from ..._typing import Array
from ...fit._labels import MU, SIGMA_EFFECT
from ..problem._frontier import Orthonormal
from ..problem._problem import COEFFICIENTS, WITHIN, Point, Problem
from ._newton import Climb, Stop, maximise
from ._objective import Objective
from ._straightened import maximise_straightened

_SMOOTHINGS = 10.0 ** -np.array([1, 2, 3, 4, 6, 8, 10])
_DUAL_STEPS = 60


def maximise_without_noise(
    smoothed: Callable[[float], Objective],
    start: Point,
    max_iter: int,
    stop: Stop,
    least: float,
) -> Climb | None:
    """The climb is given up, unconverged, once it cannot reach ``least``."""
    exact = smoothed(0.0)
    problem = exact.problem
    size = min(np.sqrt(problem.composed(start, WITHIN).variances()[1]), 1.0)

    def followed(smoothings: Array) -> Climb | None:
        """Through the maxima of ever less smoothed likelihoods to the exact one."""
        margin = smoothings[0] * (1 + np.log(problem.layout.n_periods))
        path, heading = [exact.pack(_raised(exact, start, margin))], None
        for k, smoothing in enumerate(smoothings):
            trials = [path[-1]]
            if k > 1:
                # The maxima come to lie on a line.
                before, now = np.diff(smoothings[k - 2 : k + 1])
                trials.insert(0, path[-1] + now / before * (path[-1] - path[-2]))
            objective, tolerance = smoothed(smoothing * size), 0.03 * smoothing * size
            ends = (
                maximise_straightened(objective, theta, max_iter, stop, tolerance)
                for theta in trials
            )
            if (end := next(filter(None, ends), None)) is None:
                return None
            path.append(end.theta)
            heading = heading if end.heading is None else end.heading
            could_gain = 4 * problem.layout.n_rows * smoothing
            is_hopeless = end.at.value + could_gain < least
            if is_hopeless or not end.converged:
                break
        assert end is not None
        # Rounding may stall the last stages, by when nothing is left to gain.
        converged = (end.converged and not is_hopeless) or smoothing < 5e-7
        at = maximise(exact, end.theta, 0)
        return at and end._replace(
            at=at.at._replace(hessian=end.at.hessian),
            converged=converged,
            heading=heading,
        )

    # Much smoothing would push a truncated normal away from the frontier.
    end = followed(_SMOOTHINGS[int(MU in start) :])
    if envelope_value(exact, start) > max(least, end.at.value + 1e-6 if end else least):
        # Smoothing led away from a better envelope, so stay closer to that.
        return followed(_SMOOTHINGS[3:]) or end
    return end


def envelope_bound(problem: Problem, point: Point) -> float:
    """At least the half-normal likelihood of any envelope with the same ρ.

    That is a matter of least squares under e ≤ 0. Any point of its dual bounds it, and
    a step there costs as much as the regressors' number, not as its square.
    """
    frontier, coefficients = problem.frontier, point[COEFFICIENTS]
    e, is_spatial = frontier.residuals(coefficients), frontier.logdet is not None
    basis = frontier.slopes(coefficients)[:, : frontier.size - is_spatial]
    basis = Orthonormal.of(basis).columns if frontier.is_filtered else basis
    n = len(e)
    e = e - basis @ (e @ basis) / n

    def loss(prices: Array) -> tuple[float, Array]:
        pull = prices @ basis
        return pull @ pull / n - 2 * prices @ e, 2 * (basis @ pull / n - e)

    limits = {"bounds": Bounds(0, np.inf), "options": {"maxfun": _DUAL_STEPS}}
    dual = minimize(loss, np.zeros(n), jac=True, method="L-BFGS-B", **limits)
    variance = (e @ e - dual.fun) / n
    jacobian = frontier.jacobian(coefficients)[0] if is_spatial else 0.0
    return float(jacobian - 0.5 * n * (np.log(np.pi * variance / 2) + 1))


def envelope_value(exact: Objective, point: Point) -> float:
    """The likelihood at ``point``, with the frontier raised until it envelops."""
    end = maximise(exact, exact.pack(_raised(exact, point, 1e-11)), max_iter=0)
    return end.at.value if end else -np.inf


def _raised(objective: Objective, point: Point, margin: float) -> Point:
    if SIGMA_EFFECT in point:
        return point
    raised = objective.problem.frontier.enveloping(point[COEFFICIENTS], margin)
    return point | {COEFFICIENTS: raised}
