"""Coordinates in which a truncated normal's ridge is a straight line.

Towards the exponential, μ grows as σᵤ². So μ is measured in units of 1 + σᵤ², and
Newton's method covers in a few steps what would take it dozens.
"""

import numpy as np

from ..._typing import Array
from ...fit._labels import MU, SIGMA_U
from ._newton import Climb, Evaluation, Stop, maximise
from ._objective import Objective


def maximise_straightened(
    objective: Objective,
    start: Array,
    max_iter: int,
    stop: Stop,
    tolerance: float,
    strides: bool = True,
) -> Climb | None:
    """As ``maximise``; the start, the stop and the end are in the usual coordinates."""
    if MU not in objective.slices or objective.problem.pins.keys() & {MU, SIGMA_U}:
        return maximise(objective, start, max_iter, stop, tolerance, strides)
    location, scale = objective.slices[MU], objective.slices[SIGMA_U].start

    def moved(theta: Array, power: int) -> Array:
        result = theta.copy()
        result[location] *= np.exp(power * np.logaddexp(0, 2 * theta[scale]))
        return result

    def chained(at: Evaluation, theta: Array, power: int) -> Evaluation:
        """From derivatives at ``moved(theta, power)`` to those in ``theta``."""
        logarithm = np.logaddexp(0, 2 * theta[scale])
        factor, share = np.exp(power * logarithm), -np.expm1(-logarithm)
        rate = 2 * power * share
        jacobian = np.eye(len(theta))
        jacobian[location, location] *= factor
        jacobian[location, scale] = factor * rate * theta[location]
        hessian, pull = (
            jacobian.T @ at.hessian @ jacobian,
            factor * at.gradient[location],
        )
        hessian[location, scale] += rate * pull
        hessian[scale, location] += rate * pull
        hessian[scale, scale] += (
            rate * (rate + 2 - 2 * share) * (pull @ theta[location])
        )
        return Evaluation(at.value, at.gradient @ jacobian, hessian)

    def straightened(theta: Array) -> Evaluation | None:
        at = objective(moved(theta, 1))
        return at and chained(at, theta, 1)

    def stops(theta: Array, at: Evaluation) -> object:
        return stop(moved(theta, 1), at)

    end = maximise(straightened, moved(start, -1), max_iter, stops, tolerance, strides)
    if end is None:
        return None
    theta, heading = moved(end.theta, 1), end.heading
    if heading is not None:
        heading = theta - moved(end.theta - heading, 1)
    return end._replace(theta=theta, at=chained(end.at, theta, -1), heading=heading)
