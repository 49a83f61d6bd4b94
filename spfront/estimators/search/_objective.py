"""A log likelihood as a function of one vector."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...distributions._families import ERROR, INEFFICIENCY, LOCATION, NOISE
from ..problem._problem import COEFFICIENTS, WITHIN, Blocks, Pair, Point, Problem
from ._newton import Evaluation

# For each argument of a density: its slice of θ, and its derivative in that slice.
Designs = dict[str, tuple[slice, Array]]
_STIFFNESS = 1e8
_WIDE = 30


class Scores(NamedTuple):
    """Gradients without the Jacobian term, one row for each independent part."""

    values: Array
    by_unit: bool
    in_error: Array


class Objective(Blocks, ABC):
    """A log likelihood with its gradient and Hessian.

    Without noise the likelihood has a hard edge; ``smoothing`` rounds it off, so
    that Newton's method can approach the exact maximum as it goes to zero.
    """

    def __init__(
        self, problem: Problem, blocks: Iterable[str], smoothing: float = 0.0
    ) -> None:
        super().__init__(problem, blocks)
        self.smoothing = smoothing

    def __call__(self, theta: Array) -> Evaluation | None:
        point, frontier = self.unpack(theta), self.problem.frontier
        if not frontier.admits(point[COEFFICIENTS]):
            return None
        at = self._density(point)
        if at is not None and self.problem.pins:
            value, gradient, hessian = pin_penalty(self, theta)
            at = Evaluation(
                at.value + value, at.gradient + gradient, at.hessian + hessian
            )
        if at is None:
            return None
        for k, (value, slope, bend) in frontier.jacobians(point[COEFFICIENTS]):
            at.gradient[k] += slope
            at.hessian[k, k] += bend
            at = at._replace(value=at.value + value)
        return at

    @abstractmethod
    def scores(self, point: Point) -> Scores: ...

    @abstractmethod
    def _density(self, point: Point) -> Evaluation | None:
        """The log density of the errors; ``None`` where they are impossible."""

    def _designs(self, point: Point, pair: Pair) -> Designs:
        designs = {
            argument: (self.slices[name], self.problem.indexes[name].columns)
            for argument in (NOISE, INEFFICIENCY, LOCATION)
            if (name := self.problem.block_of(pair, argument)) in self.slices
        }
        if pair == WITHIN:
            slopes = self.problem.frontier.slopes(point[COEFFICIENTS])
            designs[ERROR] = (self.slices[COEFFICIENTS], -slopes)
        return designs


def add_chained(
    hessian: Array, second: dict[tuple[str, str], Array], designs: Designs
) -> None:
    """Add second derivatives in arguments that are linear in θ to its Hessian."""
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


def pin_penalty(blocks: Blocks, theta: Array) -> Evaluation:
    """A steep parabola that holds each pinned parameter at its value."""
    stiffness, gap = np.zeros(blocks.size), np.zeros(blocks.size)
    for name, value in blocks.problem.pins.items():
        if name in blocks.slices:
            position = blocks.slices[name].start
            stiffness[position], gap[position] = _STIFFNESS, theta[position] - value
    pull = -stiffness * gap
    return Evaluation(float(pull @ gap) / 2, pull, -np.diag(stiffness))
