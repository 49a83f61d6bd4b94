"""Maximise a function whose gradient is analytic and whose Hessian is costly."""

import numpy as np

from ..._typing import Array
from ._likelihood import Evaluation, Function, Objective, differenced_hessian
from ._newton import Run, Stop, newton
from ._thresholds import BFGS_GAIN, RIDGE_GAIN, ROUGH_GAIN

_MOST_RESTARTS = 5


def bfgs(objective: Objective, start: Array, max_iter: int, stop: Stop) -> Run | None:
    """BFGS steps from a first Hessian; the end is checked with a differenced one."""
    theta, iterations, end = start, 0, None
    with np.errstate(all="ignore"):
        hessian = objective.first_hessian(theta)
    for turn in range(_MOST_RESTARTS):
        tolerance = BFGS_GAIN if turn else objective.checkpoint
        secants, left = Secants(objective, hessian), max_iter - iterations
        end = newton(secants, theta, left, stop, tolerance, strides=False) or end
        if end is None:
            return None
        move, theta = end.theta - theta, end.theta
        iterations += end.iterations
        if stop(theta, end.at):
            break
        is_rough = objective.checkpoint > BFGS_GAIN
        if not (turn and is_rough and end.converged and _is_short(move, hessian)):
            with np.errstate(all="ignore"):
                hessian = objective.hessian(theta, end.at.hessian)
        if hessian is None:
            return end._replace(converged=False, iterations=iterations)
        at = end.at._replace(hessian=hessian)
        gain = at.gradient @ np.linalg.solve(negative_definite(hessian), -at.gradient)
        enough = ROUGH_GAIN if tolerance == BFGS_GAIN else BFGS_GAIN
        converged = bool(gain < (enough if end.ridge is None else RIDGE_GAIN))
        end = Run(theta, at, converged, iterations, end.ridge)
        if end.converged or iterations >= max_iter:
            break
    return end and end._replace(iterations=iterations)


def _is_short(move: Array, hessian: Array | None) -> bool:
    """Whether the Hessian still holds after a move: a seventh of a standard error."""
    if hessian is None or np.abs(move).max() > 0.3:
        return False
    return bool(0 <= -move @ hessian @ move < 0.02)


class Secants:
    """Gives a function a Hessian, which is updated whenever the value rises."""

    def __init__(self, function: Function, hessian: Array | None) -> None:
        self._function = function
        self._hessian = None if hessian is None else negative_definite(hessian)
        self._best: tuple[float, Array, Array] | None = None

    def __call__(self, theta: Array) -> Evaluation | None:
        at = self._function(theta)
        if at is None or not np.isfinite(at.value + at.gradient.sum()):
            return None
        if self._hessian is None:
            first = differenced_hessian(self._function, theta, at.gradient)
            if first is None:
                return None
            self._hessian = negative_definite(first)
        if self._best is None or at.value > self._best[0] - 1e-8:
            if self._best is not None:
                step, change = theta - self._best[1], at.gradient - self._best[2]
                self._hessian = _updated(self._hessian, step, change)
            self._best = at.value, theta, at.gradient
        return at._replace(hessian=self._hessian)


def _updated(hessian: Array, step: Array, change: Array) -> Array:
    """H + yy′/s′y − Hss′H/s′Hs, for a step s and a change y in the gradient."""
    expected = hessian @ step
    curvature, expected_curvature = step @ change, step @ expected
    if not expected_curvature < 0:
        return hessian
    # Powell's damping keeps the matrix negative definite.
    if curvature > 0.2 * expected_curvature:
        share = 0.8 * expected_curvature / (expected_curvature - curvature)
        change = share * change + (1 - share) * expected
    added = np.outer(change, change) / (step @ change)
    return hessian + added - np.outer(expected, expected) / expected_curvature


def negative_definite(hessian: Array) -> Array:
    """With each eigenvalue made negative, and none nearly zero."""
    curvatures, axes = np.linalg.eigh(hessian)
    curvatures = np.abs(curvatures)
    return -axes * np.maximum(curvatures, 1e-9 * curvatures.max() + 1e-9) @ axes.T
