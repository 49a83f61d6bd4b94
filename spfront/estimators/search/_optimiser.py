"""One optimiser run on any objective, by the method that suits it."""

import numpy as np

from ..._typing import Array
from ..components._truncated import Truncated
from ._bfgs import bfgs
from ._likelihood import Evaluation, LogLikelihood, Objective
from ._newton import Run, Stop, never, newton
from ._thresholds import GAIN


def maximise(
    objective: Objective,
    start: Array,
    max_iter: int,
    stop: Stop = never,
    tolerance: float = GAIN,
    strides: bool = True,
) -> Run | None:
    """``None`` if the objective refuses the start. ``strides`` is for Newton's."""
    if not objective.has_hessian:
        return bfgs(objective, start, max_iter, stop)
    if (own := Reparameterised.of(objective)) is None:
        return newton(objective, start, max_iter, stop, tolerance, strides)

    def stops(theta: Array, at: Evaluation) -> object:
        return stop(own.moved(theta, 1), at)

    end = newton(own, own.moved(start, -1), max_iter, stops, tolerance, strides)
    if end is None:
        return None
    theta, ridge = own.moved(end.theta, 1), end.ridge
    if ridge is not None:
        ridge = theta - own.moved(end.theta - ridge, 1)
    return end._replace(theta=theta, at=own.chained(end.at, theta, -1), ridge=ridge)


class Reparameterised:
    """A truncated normal's likelihood, as a function of m = μ/(1 + σᵤ²).

    Towards the exponential limit, μ grows as σᵤ². In m that ridge is a straight line,
    and Newton's method covers in a few steps what would take it dozens.
    """

    def __init__(self, likelihood: LogLikelihood, scale: int, location: slice) -> None:
        self._likelihood, self._scale, self._location = likelihood, scale, location

    @classmethod
    def of(cls, objective: Objective) -> "Reparameterised | None":
        """``None`` unless σᵤ and μ are both free."""
        if not isinstance(objective, LogLikelihood):
            return None
        own, slices = objective.problem.inefficiency, objective.slices
        is_fixed = objective.problem.fixed.keys() & own.names
        is_free = own.location in slices and not is_fixed
        if not (is_free and isinstance(own, Truncated)):
            return None
        return cls(objective, slices[own.name].start, slices[own.location])

    def __call__(self, theta: Array) -> Evaluation | None:
        at = self._likelihood(self.moved(theta, 1))
        return at and self.chained(at, theta, 1)

    def moved(self, theta: Array, power: int) -> Array:
        """With the location multiplied by (1 + σᵤ²) to this power."""
        result, logarithm = theta.copy(), np.logaddexp(0, 2 * theta[self._scale])
        result[self._location] *= np.exp(power * logarithm)
        return result

    def chained(self, at: Evaluation, theta: Array, power: int) -> Evaluation:
        """From derivatives at ``moved(theta, power)`` to those in ``theta``."""
        location, scale = self._location, self._scale
        logarithm = np.logaddexp(0, 2 * theta[scale])
        factor, share = np.exp(power * logarithm), -np.expm1(-logarithm)
        rate = 2 * power * share
        jacobian = np.eye(len(theta))
        jacobian[location, location] *= factor
        jacobian[location, scale] = factor * rate * theta[location]
        hessian = jacobian.T @ at.hessian @ jacobian
        mixed = rate * factor * at.gradient[location]
        hessian[location, scale] += mixed
        hessian[scale, location] += mixed
        hessian[scale, scale] += (rate + 2 - 2 * share) * (mixed @ theta[location])
        return Evaluation(at.value, at.gradient @ jacobian, hessian)
