"""Newton's method with a line search.

SciPy's optimisers stop on the size of the gradient, which depends on the units of
the parameters. This one stops on the gain that Newton's step predicts, which does
not, and which bounds the distance to the maximum in standard errors. It also lets
the objective refuse a point, such as an inadmissible ρ.

On a curved ridge Newton's steps stay short. There the climb takes ever longer strides
along the ridge, regaining the crest after each, until it passes the top or finds that
there is none.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._progress import count_evaluation
from ..._typing import Array

# Twice the predicted gain, below which the maximum is reached: within a millionth
# of a standard error.
TOLERANCE = 1e-12
# The same, when rounding in the objective stops the line search first.
_STALLED_TOLERANCE = 1e-5
# A ridge has levelled off when going as far again gains less than this.
_LEVEL = 5e-5
_LONGEST_STEP = 2.0
_MOST_CUTS = 40
_MOST_STRIDES, _MOST_CORRECTIONS = 30, 10
# Steps after which a climb that gains nothing is adrift, and the curvature of a flat.
_DRIFT_STEPS, _FLAT = 12, 1e-3


class Evaluation(NamedTuple):
    value: float
    gradient: Array
    hessian: Array


class Climb(NamedTuple):
    """``heading`` is the last stride along a ridge that had no top."""

    theta: Array
    at: Evaluation
    converged: bool
    iterations: int
    heading: Array | None = None


Function = Callable[[Array], Evaluation | None]
Stop = Callable[[Array, Evaluation], object]


def maximise(
    objective: Function,
    start: Array,
    max_iter: int,
    stop: Stop = lambda theta, at: False,
    tolerance: float = TOLERANCE,
    strides: bool = True,
) -> Climb | None:
    """Climb from ``start`` until the top, ``max_iter`` steps or ``stop``.

    Returns ``None`` if the objective refuses the start. ``strides`` along a ridge need
    an exact Hessian.
    """
    theta, at = start, _evaluate(objective, start)
    if at is None:
        return None
    moves: list[Array] = []
    patience, gain, gains = 3, np.inf, []
    for iteration in range(max_iter + 1):
        step = _solved(at.hessian, at.gradient)
        before, gain = gain, float(at.gradient @ step)
        if gain < tolerance:
            return Climb(theta, at, True, iteration)
        heading = _heading(moves, step)
        # Gains that are small but growing lead off a plateau, not along a ridge.
        if heading is not None and gain < min(_LEVEL, before) and _is_long(step, theta):
            return Climb(theta, at, True, iteration, heading)
        gains.append(gain)
        if (drift := _drift(theta, at, moves, gains)) is not None:
            return Climb(theta, at, True, iteration, drift)
        if iteration == max_iter or (iteration and stop(theta, at)):
            break
        is_slow = len(moves) > patience and _is_long(4 * moves[-1], theta)
        if strides and is_slow and heading is not None:
            end = _along_ridge(objective, theta, at, heading, stop)
            if end.heading is not None:
                return end._replace(iterations=iteration)
            theta, at, moves, patience = end.theta, end.at, [], 2 * patience
            continue
        found = _line_search(objective, theta, at, step)
        if found is None:
            return Climb(theta, at, gain < _STALLED_TOLERANCE, iteration, heading)
        move, trial = found
        is_stalled = trial.value <= at.value + _rounding(at) and _is_cut(move, step)
        theta, at, moves = theta + move, trial, [*moves, move]
        if is_stalled:
            return Climb(theta, at, gain < _STALLED_TOLERANCE, iteration + 1, heading)
    return Climb(theta, at, False, iteration, heading)


def _line_search(
    objective: Function, theta: Array, at: Evaluation, step: Array
) -> tuple[Array, Evaluation] | None:
    # A parameter that is far out already, such as a location, may move in proportion.
    move = step / max(1.0, (np.abs(step) / (_LONGEST_STEP + np.abs(theta) / 4)).max())
    least = at.value - _rounding(at)
    for _ in range(_MOST_CUTS):
        trial = _evaluate(objective, theta + move)
        promised = at.gradient @ move
        if trial and trial.value >= least + 1e-4 * promised:
            return move, trial
        # To the top of the parabola through the two values.
        share = promised / (promised + at.value - trial.value) / 2 if trial else 0.5
        move = move * min(max(share, 0.2), 0.5)
    return None


def _heading(moves: list[Array], step: Array) -> Array | None:
    """The last two moves together, if they and the next keep their line and pace."""
    if len(moves) < 2:
        return None
    before, last = moves[-2:]
    squares = [float(move @ move) for move in (before, last, step)]
    is_straight = before @ last > 0.9 * np.sqrt(squares[0] * squares[1])
    is_straight &= step @ last > 0.9 * np.sqrt(squares[2] * squares[1])
    is_steady = min(squares[1], squares[2]) > 0.6 * squares[0]
    return before + last if is_straight and is_steady else None


def _drift(
    theta: Array, at: Evaluation, moves: list[Array], gains: list[float]
) -> Array | None:
    """The way out along a ridge so level that the steps only wander on it."""
    recent = gains[-_DRIFT_STEPS:]
    if len(moves) < _DRIFT_STEPS or sum(recent) > _LEVEL or recent[-1] > recent[0]:
        return None
    way = np.sum(moves[-_DRIFT_STEPS:], axis=0)
    is_flat = abs(way @ at.hessian @ way) < _FLAT * (way @ way)
    return way * np.sign(way @ theta) if is_flat else None


def _along_ridge(
    objective: Function, theta: Array, at: Evaluation, stride: Array, stop: Stop
) -> Climb:
    """Go on while the crest rises. The result has no heading if a top lies near."""
    failures, origin, growth = 0, theta, 2.5
    for _ in range(_MOST_STRIDES):
        axis = stride / np.linalg.norm(stride)
        # The crest's own direction, at the same distance along the axis.
        stride = stride + _across(at.hessian, at.hessian @ stride, axis)
        crest = _on_crest(objective, theta + stride, axis, at.value)
        if crest is None or crest.at.value < at.value - _rounding(at):
            failures, stride, growth = failures + 1, stride / 3, 1.2
            if failures == 2:
                return Climb(theta, at, False, 0)
            continue
        rise, slope = crest.at.value - at.value, float(crest.at.gradient @ stride)
        stride, theta, at = crest.theta - theta, crest.theta, crest.at
        if abs(slope) < rise + 1e-9 < _LEVEL and _is_long(theta - origin, theta):
            return Climb(theta, at, True, 0, theta - origin)
        if slope < 0 or stop(theta, at):
            return Climb(theta, at, False, 0)
        failures, stride = 0, stride * growth
    return Climb(theta, at, False, 0, theta - origin)


def _on_crest(
    objective: Function, theta: Array, axis: Array, level: float
) -> Climb | None:
    """The maximum across ``axis``, to a small part of its height above ``level``."""
    at = _evaluate(objective, theta)
    for _ in range(_MOST_CORRECTIONS):
        if at is None:
            break
        step = _across(at.hessian, at.gradient, axis)
        if at.gradient @ step < 1e-3 * abs(at.value - level) + 1e-9:
            return Climb(theta, at, True, 0)
        if (found := _line_search(objective, theta, at, step)) is None:
            break
        theta, at = theta + found[0], found[1]
    return None


def _across(hessian: Array, gradient: Array, axis: Array) -> Array:
    """Newton's step at right angles to a unit vector."""
    along = np.outer(axis, axis)
    flat = np.eye(len(axis)) - along
    return flat @ _solved(flat @ hessian @ flat - along, flat @ gradient)


def _is_long(move: Array, theta: Array) -> bool:
    return bool(np.max(np.abs(move) / np.maximum(np.abs(theta), 10.0)) > 0.02)


def _is_cut(move: Array, step: Array) -> bool:
    return bool(move @ move < 0.01 * (step @ step))


def _rounding(at: Evaluation) -> float:
    return 1e-11 * (1 + abs(at.value))


def _evaluate(objective: Function, theta: Array) -> Evaluation | None:
    count_evaluation()
    with np.errstate(all="ignore"):
        at = objective(theta)
        is_finite = at and np.isfinite(at.value + at.gradient.sum() + at.hessian.sum())
    return at if is_finite else None


def _solved(hessian: Array, gradient: Array) -> Array:
    """Newton's step. Where the surface curves up, as if it curved down as much."""
    _, step, failed = lapack.dposv(-hessian, gradient)
    if not failed:
        return step
    # On a ridge the curvatures differ by more than an eigenvalue has digits.
    sizes = np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1e-100))
    curvatures, axes = np.linalg.eigh(hessian / np.outer(sizes, sizes))
    curvatures = np.maximum(
        np.abs(curvatures), 1e-14 * np.abs(curvatures).max() + 1e-100
    )
    return axes @ (gradient / sizes @ axes / curvatures) / sizes
