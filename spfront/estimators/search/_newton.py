"""Newton's method with a line search.

SciPy's optimisers stop on the size of the gradient, which depends on the units of
the parameters. This one stops on the gain that Newton's step predicts, which does
not, and which bounds the distance to the maximum in standard errors. It also lets
the objective refuse a point, such as an inadmissible ρ.

On a curved ridge Newton's steps stay short. There a run takes ever longer *strides*
along the ridge, and returns to its crest after each, until it passes the maximum or
finds that there is none.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._progress import count_evaluation
from ..._typing import Array
from ._likelihood import Evaluation, Function
from ._thresholds import GAIN, LEVEL_RIDGE, LONGEST_STEP, ROUGH_GAIN, STRAIGHT

_MOST_CUTS, _MOST_STRIDES, _MOST_CORRECTIONS = 40, 30, 10
_DRIFT_STEPS, _FLAT = 12, 1e-3


class Run(NamedTuple):
    """The end of a run. ``ridge`` is the direction of one that had no maximum."""

    theta: Array
    at: Evaluation
    converged: bool
    iterations: int
    ridge: Array | None = None


Stop = Callable[[Array, Evaluation], object]


def never(theta: Array, at: Evaluation) -> bool:
    return False


def newton(
    function: Function,
    start: Array,
    max_iter: int,
    stop: Stop = never,
    tolerance: float = GAIN,
    strides: bool = True,
) -> Run | None:
    """Take steps θ − H⁻¹g until the maximum, ``max_iter`` steps or ``stop``.

    Returns ``None`` if the function refuses the start. ``strides`` along a ridge need
    an exact Hessian.
    """
    theta, at = start, _evaluate(function, start)
    if at is None:
        return None
    moves: list[Array] = []
    patience, gain, gains = 3, np.inf, []
    for iteration in range(max_iter + 1):
        step = _step(at.hessian, at.gradient)
        before, gain = gain, float(at.gradient @ step)
        if gain < tolerance:
            return Run(theta, at, True, iteration)
        ridge = _steady_direction(moves, step)
        # Gains that are small but growing lead off a plateau, not along a ridge.
        is_level = gain < min(LEVEL_RIDGE, before)
        if ridge is not None and is_level and _is_long(step, theta):
            return Run(theta, at, True, iteration, ridge)
        gains.append(gain)
        if (drift := _drift(theta, at, moves, gains)) is not None:
            return Run(theta, at, True, iteration, drift)
        if iteration == max_iter or (iteration and stop(theta, at)):
            break
        is_slow = len(moves) > patience and _is_long(4 * moves[-1], theta)
        if strides and is_slow and ridge is not None:
            end = _along_ridge(function, theta, at, ridge, stop)
            if end.ridge is not None:
                return end._replace(iterations=iteration)
            theta, at, moves, patience = end.theta, end.at, [], 2 * patience
            continue
        found = _line_search(function, theta, at, step)
        if found is None:
            return Run(theta, at, gain < ROUGH_GAIN, iteration, ridge)
        move, trial = found
        is_cut = move @ move < 0.01 * (step @ step)
        is_stalled = is_cut and trial.value <= at.value + _rounding(at)
        theta, at, moves = theta + move, trial, [*moves, move]
        if is_stalled:
            return Run(theta, at, gain < ROUGH_GAIN, iteration + 1, ridge)
    return Run(theta, at, False, iteration, ridge)


def _line_search(
    function: Function, theta: Array, at: Evaluation, step: Array
) -> tuple[Array, Evaluation] | None:
    """Shorten the step s until f(θ + s) ≥ f(θ) + 10⁻⁴·g′s (Armijo's condition)."""
    # A parameter that is far out already, such as a location, may move in proportion.
    move = step / max(1.0, (np.abs(step) / (LONGEST_STEP + np.abs(theta) / 4)).max())
    least = at.value - _rounding(at)
    for _ in range(_MOST_CUTS):
        trial = _evaluate(function, theta + move)
        promised = at.gradient @ move
        if trial and trial.value >= least + 1e-4 * promised:
            return move, trial
        # To the maximum of the parabola through the two values.
        share = promised / (promised + at.value - trial.value) / 2 if trial else 0.5
        move = move * min(max(share, 0.2), 0.5)
    return None


def _steady_direction(moves: list[Array], step: Array) -> Array | None:
    """The sum of the last two moves, if they and the next are alike."""
    if len(moves) < 2:
        return None
    before, last = moves[-2:]
    squares = [float(move @ move) for move in (before, last, step)]
    is_straight = before @ last > STRAIGHT * np.sqrt(squares[0] * squares[1])
    is_straight &= step @ last > STRAIGHT * np.sqrt(squares[2] * squares[1])
    is_steady = min(squares[1], squares[2]) > 0.6 * squares[0]
    return before + last if is_straight and is_steady else None


def _drift(
    theta: Array, at: Evaluation, moves: list[Array], gains: list[float]
) -> Array | None:
    """The outward direction of a ridge so level that the steps only wander on it."""
    recent = gains[-_DRIFT_STEPS:]
    if len(moves) < _DRIFT_STEPS or sum(recent) > LEVEL_RIDGE or recent[-1] > recent[0]:
        return None
    way = np.sum(moves[-_DRIFT_STEPS:], axis=0)
    is_flat = abs(way @ at.hessian @ way) < _FLAT * (way @ way)
    return way * np.sign(way @ theta) if is_flat else None


def _along_ridge(
    function: Function, theta: Array, at: Evaluation, stride: Array, stop: Stop
) -> Run:
    """Go on while the crest rises. The result has no ``ridge`` near a maximum."""
    failures, origin, growth = 0, theta, 2.5
    for _ in range(_MOST_STRIDES):
        axis = stride / np.linalg.norm(stride)
        # The crest's own direction, at the same distance along the axis.
        stride = stride + _step_across(at.hessian, at.hessian @ stride, axis)
        crest = _on_crest(function, theta + stride, axis, at.value)
        if crest is None or crest.at.value < at.value - _rounding(at):
            failures, stride, growth = failures + 1, stride / 3, 1.2
            if failures == 2:
                return Run(theta, at, False, 0)
            continue
        rise, onward = crest.at.value - at.value, float(crest.at.gradient @ stride)
        stride, theta, at = crest.theta - theta, crest.theta, crest.at
        if abs(onward) < rise + 1e-9 < LEVEL_RIDGE and _is_long(theta - origin, theta):
            return Run(theta, at, True, 0, theta - origin)
        if onward < 0 or stop(theta, at):
            return Run(theta, at, False, 0)
        failures, stride = 0, stride * growth
    return Run(theta, at, False, 0, theta - origin)


def _on_crest(
    function: Function, theta: Array, axis: Array, level: float
) -> Run | None:
    """The maximum across ``axis``, to a small part of its distance from ``level``."""
    at = _evaluate(function, theta)
    for _ in range(_MOST_CORRECTIONS):
        if at is None:
            break
        step = _step_across(at.hessian, at.gradient, axis)
        if at.gradient @ step < 1e-3 * abs(at.value - level) + 1e-9:
            return Run(theta, at, True, 0)
        if (found := _line_search(function, theta, at, step)) is None:
            break
        theta, at = theta + found[0], found[1]
    return None


def _step_across(hessian: Array, gradient: Array, axis: Array) -> Array:
    """P(aa′ − PHP)⁻¹Pg with P = I − aa′: the step at right angles to the axis a."""
    along = np.outer(axis, axis)
    flat = np.eye(len(axis)) - along
    return flat @ _step(flat @ hessian @ flat - along, flat @ gradient)


def _step(hessian: Array, gradient: Array) -> Array:
    """−H⁻¹g, with the sign of any positive eigenvalue of H turned."""
    _, step, failed = lapack.dposv(-hessian, gradient)
    if not failed:
        return step
    # On a ridge the curvatures differ by more than an eigenvalue has digits.
    sizes = np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1e-100))
    curvatures, axes = np.linalg.eigh(hessian / np.outer(sizes, sizes))
    curvatures = np.abs(curvatures)
    curvatures = np.maximum(curvatures, 1e-14 * curvatures.max() + 1e-100)
    return axes @ (gradient / sizes @ axes / curvatures) / sizes


def _is_long(move: Array, theta: Array) -> bool:
    return bool(np.max(np.abs(move) / np.maximum(np.abs(theta), 10.0)) > 0.02)


def _rounding(at: Evaluation) -> float:
    return 1e-11 * (1 + abs(at.value))


def _evaluate(function: Function, theta: Array) -> Evaluation | None:
    count_evaluation()
    with np.errstate(all="ignore"):
        at = function(theta)
        is_finite = at and np.isfinite(at.value + at.gradient.sum() + at.hessian.sum())
    return at if is_finite else None
