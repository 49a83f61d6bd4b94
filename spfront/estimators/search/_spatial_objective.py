"""A likelihood with spatial noise or inefficiency, as a function of one vector."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ...fit._labels import CARRIED, LAM, SCALES, TAU
from ..problem._problem import COEFFICIENTS, Blocks, Point
from ..problem._spatial_problem import LEAST_SCALE, SpatialProblem, State
from ._objective import pin_penalty
from ._secant import TOLERANCE, differenced_hessian

# The search may look a little below τ = 0, to learn that zero is the maximum.
_LOWEST, HIGHEST = -0.4, 9.0


def is_at_edge(problem: SpatialProblem, point: Point) -> bool:
    """Whether λ or τ has come as near to an end of its range as a climb may."""
    return any(np.log(problem.boost(point, block)) >= HIGHEST for block in CARRIED)


class Predictions(NamedTuple):
    """Conditional moments for each row, on the internal scale."""

    intrinsic_mean: Array
    intrinsic_variance: Array
    global_variance: Array
    effect: Array


class SpatialObjective(Blocks, ABC):
    """A likelihood of the model with these blocks, with its gradient."""

    problem: SpatialProblem
    checkpoint = TOLERANCE

    def __call__(self, theta: Array) -> tuple[float, Array] | None:
        point = self.unpack(theta)
        if not self.admits(point):
            return None
        at, pin = self._gradient(State(self.problem, point)), pin_penalty(self, theta)
        return at and (at[0] + pin.value, at[1] + pin.gradient)

    def admits(self, point: Point) -> bool:
        problem = self.problem
        if any(point[block][0] > HIGHEST + 3 for block in point.keys() & CARRIED):
            return False
        if LAM in point and point[LAM][0] < 0:
            weights = problem.weights_of(LAM)
            if not weights.admits(problem.value(point, LAM)):
                return False
        is_inside = point.get(TAU, [0.0])[0] > _LOWEST
        return is_inside and problem.frontier.admits(point[COEFFICIENTS])

    def first_hessian(self, theta: Array) -> Array | None:
        """An approximation to start a climb from."""
        return None

    def hessian(self, theta: Array, guess: Array) -> Array | None:
        """Good enough to tell whether a climb has ended."""
        return differenced_hessian(self, theta)

    def final_hessian(self, theta: Array, guess: Array) -> Array | None:
        """For standard errors, from the one that ended the climb."""
        return guess

    def precisely(self, theta: Array) -> tuple[float, Array] | None:
        """With any inner iteration run to its end."""
        return self(theta)

    def chained(self, point: Point, by_block: dict[str, Any]) -> Array:
        """From derivatives in the blocks' indexes to a gradient in θ."""
        gradient = np.zeros(self.size)
        for name, slope in by_block.items():
            if name in point:
                report = self.problem.reports[name] if name in CARRIED else None
                factor = report(point[name]).jacobian if report else 1
                if name in SCALES and self.problem.indexes[name].varies:
                    floor = LEAST_SCALE / self.problem.scale(point, name)
                    slope = slope * (1 - floor**4)
                columns = self.problem.indexes[name].columns
                gradient[self.slices[name]] = factor * (
                    slope @ columns if np.ndim(slope) else slope
                )
        return gradient

    @abstractmethod
    def _gradient(self, state: State) -> tuple[float, Array] | None: ...

    @abstractmethod
    def predictions(self, state: State) -> Predictions: ...
