"""Maximise a function whose gradient is analytic and whose Hessian is costly."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..._typing import Array
from ._newton import Climb, Evaluation, Stop, maximise

# The value and the gradient at θ, or None where θ is refused.
Gradient = Callable[[Array], tuple[float, Array] | None]

_STEP = 1e-3
# Twice the gain left: within about a thousandth of a standard error.
TOLERANCE = 1e-7
_VERIFIED, _RIDGE_VERIFIED = 1e-5, 1e-3
_MOST_RESTARTS = 5
# A short move, in any parameter and in squared standard errors.
_SHORT, _SLIGHT = 0.3, 0.02


def differenced_hessian(
    function: Gradient, theta: Array, at: Array | None = None, step: float = _STEP
) -> Array | None:
    """By central differences of the gradient; by forward ones from ``at`` if given."""
    columns = []
    for move in step * np.eye(len(theta)):
        above = function(theta + move)
        below = function(theta - move) if at is None else (0.0, at)
        if above is None or below is None:
            return None
        columns.append((above[1] - below[1]) / (step * (2 if at is None else 1)))
    hessian = np.array(columns)
    return (hessian + hessian.T) / 2 if np.isfinite(hessian).all() else None


class Costly(Protocol):
    """``checkpoint`` is twice the gain left at which to check a climb's Hessian."""

    checkpoint: float

    def __call__(self, theta: Array) -> tuple[float, Array] | None: ...

    def first_hessian(self, theta: Array) -> Array | None: ...

    def hessian(self, theta: Array, guess: Array) -> Array | None: ...


def maximise_by_secants(
    function: Costly, start: Array, max_iter: int, stop: Stop
) -> Climb | None:
    """BFGS steps from a first Hessian; the end is checked with a differenced one."""
    theta, iterations, end = start, 0, None
    with np.errstate(all="ignore"):
        hessian = function.first_hessian(theta)
    for turn in range(_MOST_RESTARTS):
        tolerance = TOLERANCE if turn else function.checkpoint
        secants, left = Secants(function, hessian), max_iter - iterations
        end = maximise(secants, theta, left, stop, tolerance, strides=False) or end
        if end is None:
            return None
        move, theta = end.theta - theta, end.theta
        iterations += end.iterations
        if stop(theta, end.at):
            break
        is_rough = function.checkpoint > TOLERANCE
        if not (turn and is_rough and end.converged and _is_short(move, hessian)):
            with np.errstate(all="ignore"):
                hessian = function.hessian(theta, end.at.hessian)
        if hessian is None:
            return end._replace(converged=False, iterations=iterations)
        at = end.at._replace(hessian=hessian)
        gain = at.gradient @ np.linalg.solve(curving_down(hessian), -at.gradient)
        enough = _VERIFIED if tolerance == TOLERANCE else TOLERANCE
        converged = bool(gain < (enough if end.heading is None else _RIDGE_VERIFIED))
        end = Climb(theta, at, converged, iterations, end.heading)
        if end.converged or iterations >= max_iter:
            break
    return end and end._replace(iterations=iterations)


def _is_short(move: Array, hessian: Array | None) -> bool:
    """Whether the Hessian from before the move still holds."""
    if hessian is None or np.abs(move).max() > _SHORT:
        return False
    return bool(0 <= -move @ hessian @ move < _SLIGHT)


class Secants:
    """Supplies a Hessian that every evaluation brings up to date."""

    def __init__(self, function: Gradient, hessian: Array | None) -> None:
        self._function = function
        self._hessian = None if hessian is None else curving_down(hessian)
        self._best: tuple[float, Array, Array] | None = None

    def __call__(self, theta: Array) -> Evaluation | None:
        at = self._function(theta)
        if at is None or not np.isfinite(at[0] + at[1].sum()):
            return None
        value, gradient = at
        if self._hessian is None:
            first = differenced_hessian(self._function, theta, gradient)
            if first is None:
                return None
            self._hessian = curving_down(first)
        if self._best is None or value > self._best[0] - 1e-8:
            if self._best is not None:
                self._update(theta - self._best[1], gradient - self._best[2])
            self._best = value, theta, gradient
        return Evaluation(value, gradient, self._hessian)

    def _update(self, step: Array, change: Array) -> None:
        assert self._hessian is not None
        expected = self._hessian @ step
        bend, expected_bend = step @ change, step @ expected
        if not expected_bend < 0:
            return
        # Powell's damping keeps the matrix negative definite.
        if bend > 0.2 * expected_bend:
            share = 0.8 * expected_bend / (expected_bend - bend)
            change = share * change + (1 - share) * expected
        self._hessian = (
            self._hessian
            + np.outer(change, change) / (step @ change)
            - np.outer(expected, expected) / expected_bend
        )


def curving_down(hessian: Array) -> Array:
    curvatures, axes = np.linalg.eigh(hessian)
    curvatures = np.abs(curvatures)
    return -axes * np.maximum(curvatures, 1e-9 * curvatures.max() + 1e-9) @ axes.T
