"""A likelihood of spatial inefficiency as a function of one vector."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ..problem._problem import Blocks, Point
from ..problem._spatial_problem import RHO, SpatialProblem, State
from ._objective import pin_penalty

# The search may look a little below zero, to learn that zero is the maximum.
_LOWEST, HIGHEST = -0.4, 9.0


class Predictions(NamedTuple):
    """Conditional moments for each row, on the internal scale."""

    intrinsic_mean: Array
    intrinsic_variance: Array
    global_variance: Array
    effect: Array


class SpatialObjective(Blocks, ABC):
    """A likelihood of the model with these blocks, with its gradient."""

    problem: SpatialProblem
    # Whether the gradient is exact to rounding, not the end of an iteration.
    is_exact = False

    def __call__(self, theta: Array) -> tuple[float, Array] | None:
        point = self.unpack(theta)
        if not self.admits(point):
            return None
        at, pin = self._gradient(State(self.problem, point)), pin_penalty(self, theta)
        return at and (at[0] + pin.value, at[1] + pin.gradient)

    def admits(self, point: Point) -> bool:
        return RHO not in point or _LOWEST < point[RHO][0] < HIGHEST + 3

    def first_hessian(self, point: Point) -> Array | None:
        """A cheap approximation to start from, if there is one."""
        return None

    def chained(self, point: Point, by_block: dict[str, Any]) -> Array:
        """From derivatives in the blocks' indexes to a gradient in θ."""
        gradient = np.zeros(self.size)
        for name, slope in by_block.items():
            if name in point:
                is_rho = name == RHO
                factor = self.problem.reports[RHO](point[RHO]).jacobian if is_rho else 1
                columns = self.problem.indexes[name].columns
                gradient[self.slices[name]] = factor * (
                    slope @ columns if np.ndim(slope) else slope
                )
        return gradient

    @abstractmethod
    def _gradient(self, state: State) -> tuple[float, Array] | None: ...

    @abstractmethod
    def predictions(self, state: State) -> Predictions: ...
