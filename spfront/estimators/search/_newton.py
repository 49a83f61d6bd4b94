"""Newton's method with a line search.

SciPy's optimisers stop on the size of the gradient, which depends on the units of
the parameters. This one stops on the gain that Newton's step predicts, which does
not, and which bounds the distance to the maximum in standard errors. It also lets
the objective refuse a point, such as an inadmissible ρ.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._typing import Array

# Twice the predicted gain, below which the maximum is reached: within a millionth
# of a standard error.
TOLERANCE = 1e-12
# The same, when rounding in the objective stops the line search first.
_STALLED_TOLERANCE = 1e-5
_LONGEST_STEP = 2.0
_MOST_HALVINGS = 40


class Evaluation(NamedTuple):
    value: float
    gradient: Array
    hessian: Array


class Climb(NamedTuple):
    theta: Array
    at: Evaluation
    converged: bool
    iterations: int


def maximise(
    objective: Callable[[Array], Evaluation | None],
    start: Array,
    max_iter: int,
    stop: Callable[[Array], object] = lambda theta: False,
    tolerance: float = TOLERANCE,
) -> Climb | None:
    """Climb from ``start`` until the top, ``max_iter`` steps or ``stop``.

    Returns ``None`` if the objective refuses the start.
    """
    theta, at = start, _evaluate(objective, start)
    if at is None:
        return None
    for iteration in range(max_iter + 1):
        step = _ascent_direction(at)
        gain = float(at.gradient @ step)
        if gain < tolerance:
            return Climb(theta, at, True, iteration)
        if iteration == max_iter or (iteration and stop(theta)):
            break
        rounding = 1e-11 * (1 + abs(at.value))
        length = min(1.0, _LONGEST_STEP / np.abs(step).max())
        for _ in range(_MOST_HALVINGS):
            trial = _evaluate(objective, theta + length * step)
            if trial and trial.value >= at.value + 1e-4 * length * gain - rounding:
                break
            length /= 2
        else:
            return Climb(theta, at, gain < _STALLED_TOLERANCE, iteration)
        is_stalled = length < 0.1 and trial.value <= at.value + rounding
        theta, at = theta + length * step, trial
        if is_stalled:
            return Climb(theta, at, gain < _STALLED_TOLERANCE, iteration + 1)
    return Climb(theta, at, False, iteration)


def _evaluate(
    objective: Callable[[Array], Evaluation | None], theta: Array
) -> Evaluation | None:
    with np.errstate(all="ignore"):
        at = objective(theta)
    return at if at and all(np.isfinite(part).all() for part in at) else None


def _ascent_direction(at: Evaluation) -> Array:
    try:
        return linalg.cho_solve(linalg.cho_factor(-at.hessian), at.gradient)
    except linalg.LinAlgError:
        # Where the surface curves upward, go uphill as if it curved down as much.
        curvatures, axes = np.linalg.eigh(at.hessian)
        curvatures = np.abs(curvatures)
        curvatures = np.maximum(curvatures, 1e-13 * curvatures.max() + 1e-12)
        return axes @ (at.gradient @ axes / curvatures)
