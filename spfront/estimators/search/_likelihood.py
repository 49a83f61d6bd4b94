"""What the search asks of a log likelihood, whichever way it is computed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ...distributions._families import ERROR
from ..components._blocks import COEFFICIENTS, Point
from ..components._component import Pair
from ..components._problem import Packing, Problem
from ._thresholds import BFGS_GAIN

# For each argument of a density: its slice of θ, and its derivative in that slice.
Designs = dict[str, tuple[slice, Array]]
# The curvature of the penalty that holds a fixed parameter.
_STIFFNESS = 1e8
# With more columns, a symmetric product is worth a square root.
_WIDE = 30


class Evaluation(NamedTuple):
    value: float
    gradient: Array
    # ``None`` where there is no analytic one.
    hessian: Any = None


# It gives ``None`` where θ is out of range.
Function = Callable[[Array], Evaluation | None]


class Scores(NamedTuple):
    """Gradients without the Jacobian term, one row for each independent part.

    ``in_error`` is the derivative of the log likelihood in each row's residual.
    """

    values: Array
    by_unit: bool
    in_error: Array


class Objective(ABC):
    """A function of a vector, to be maximised.

    One that ``has_hessian`` gets Newton's steps. Any other gets BFGS steps, and may
    offer cheaper Hessians than the differences of its gradient.
    """

    has_hessian = True
    # The gain at which BFGS steps first pause, to have their Hessian checked.
    checkpoint = BFGS_GAIN

    @abstractmethod
    def __call__(self, theta: Array) -> Evaluation | None: ...

    def precisely(self, theta: Array) -> Evaluation | None:
        """With any inner iteration run to its end."""
        return self(theta)

    def first_hessian(self, theta: Array) -> Array | None:
        """An approximation to start a run from, if there is a cheap one."""
        return None

    def hessian(self, theta: Array, guess: Array) -> Array | None:
        """Good enough to tell whether a run has converged."""
        return differenced_hessian(self.precisely, theta)

    def final_hessian(self, theta: Array, guess: Array) -> Array | None:
        """For standard errors, from the one that ended the run."""
        return guess


class LogLikelihood(Packing, Objective):
    """The log likelihood of the model that has these blocks of parameters.

    A subclass gives the log density of the frontier's residuals. This class adds
    ln|I − ρW|, and −k(θ − θ₀)²/2 with a huge k for each fixed parameter.

    Without noise, an exact likelihood ``has_corners``. ``smoothing`` rounds them off,
    so that Newton's method can approach the maximum as it goes to zero.
    """

    smooths_without_noise = False
    smoothing = 0.0

    def __init__(self, problem: Problem, blocks: Iterable[str]) -> None:
        super().__init__(problem, blocks)
        has_noise = problem.noise.is_in(self.slices)
        self.has_corners = self.smooths_without_noise and not has_noise

    @abstractmethod
    def density(self, point: Point) -> Evaluation | None:
        """The log density of the errors; ``None`` where they are impossible."""

    def scores(self, point: Point) -> Scores:
        """For sandwich standard errors and control functions."""
        raise NotImplementedError

    def __call__(self, theta: Array) -> Evaluation | None:
        point, problem = self.unpack(theta), self.problem
        if not self.allows(point) or (at := self.density(point)) is None:
            return None
        terms = problem.frontier.jacobians(point[COEFFICIENTS])
        for name in problem.fixed.keys() & self.slices.keys():
            k = self.slices[name].start
            gap = theta[k] - problem.fixed[name]
            terms.append((k, -_STIFFNESS * np.array([gap**2 / 2, gap, 1])))
        for k, (value, first, second) in terms:
            at.gradient[k] += first
            if self.has_hessian:
                at.hessian[k, k] += second
            at = at._replace(value=at.value + value)
        return at

    def allows(self, point: Point) -> bool:
        blocks = self.problem.blocks
        return self.problem.frontier.admits(point[COEFFICIENTS]) and all(
            blocks[name].allows(point[name]) for name in point if name in blocks
        )

    def value(self, point: Point) -> float:
        """Minus infinity where it is not defined."""
        with np.errstate(all="ignore"):
            at = self(self.pack(point))
        return at.value if at and np.isfinite(at.value) else -np.inf

    def designs(self, point: Point, pair: Pair | None = None) -> Designs:
        """Of the arguments of the pair's density, each of which is linear in θ."""
        problem, pair = self.problem, pair or self.problem.within
        designs = {
            argument: (self.slices[name], problem.blocks[name].columns)
            for argument, name in problem.arguments(pair).items()
            if name in self.slices
        }
        if pair == problem.within:
            design = problem.frontier.design(point[COEFFICIENTS])
            designs[ERROR] = (self.slices[COEFFICIENTS], -design)
        return designs


def add_chained(
    hessian: Array, second: dict[tuple[str, str], Array], designs: Designs
) -> None:
    """Add Σ Dₐ′ diag(∂²ℓ/∂a∂b) D_b over the pairs of arguments, each given once."""
    for (one, other), weights in second.items():
        if one in designs and other in designs:
            (rows, left), (columns, right) = designs[one], designs[other]
            if one == other and left.shape[1] > _WIDE and weights.max() <= 0:
                # NumPy sees that this product is symmetric, and does half the work.
                root = np.sqrt(-weights)[:, None] * left
                block = -(root.T @ root)
            else:
                block = left.T @ (weights[:, None] * right)
            hessian[rows, columns] += block
            if one != other:
                hessian[columns, rows] += block.T


def differenced_hessian(
    function: Function, theta: Array, at: Array | None = None, step: float = 1e-3
) -> Array | None:
    """By central differences of the gradient; by forward ones from ``at`` if given."""
    columns = []
    for move in step * np.eye(len(theta)):
        above = function(theta + move)
        below = function(theta - move) if at is None else Evaluation(0.0, at)
        if above is None or below is None:
            return None
        width = step * (2 if at is None else 1)
        columns.append((above.gradient - below.gradient) / width)
    hessian = np.array(columns)
    return (hessian + hessian.T) / 2 if np.isfinite(hessian).all() else None
