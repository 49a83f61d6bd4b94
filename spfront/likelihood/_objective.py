"""A log likelihood as a function of one vector, and the pooled case of it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ._distributions import ERROR, INEFFICIENCY, LOCATION, NOISE, Terms
from ._newton import Evaluation
from ._problem import COEFFICIENTS, SIGMA_V, WITHIN, Pair, Point, Problem

# For each argument of a density: its slice of θ, and its derivative in that slice.
Designs = dict[str, tuple[slice, Array]]
_STIFFNESS = 1e8


class Scores(NamedTuple):
    """Gradients without the Jacobian term, one row for each independent part."""

    values: Array
    by_unit: bool
    in_error: Array


class Blocks:
    """The vector θ of the model that has just these blocks of parameters."""

    def __init__(self, problem: Problem, blocks: Iterable[str]) -> None:
        self.problem = problem
        self.slices = {COEFFICIENTS: slice(0, problem.frontier.size)}
        self.size = problem.frontier.size
        present = set(blocks)
        for name, index in problem.indexes.items():
            if name in present:
                self.slices[name] = slice(self.size, self.size + len(index.names))
                self.size += len(index.names)

    def pack(self, point: Point) -> Array:
        return np.concatenate([point[name] for name in self.slices])

    def unpack(self, theta: Array) -> Point:
        return {name: theta[part].copy() for name, part in self.slices.items()}

    def pin_penalty(self, theta: Array) -> Evaluation:
        """A steep parabola that holds each pinned parameter at its value."""
        stiffness, gap = np.zeros(self.size), np.zeros(self.size)
        for name, value in self.problem.pins.items():
            if name in self.slices:
                position = self.slices[name].start
                stiffness[position], gap[position] = _STIFFNESS, theta[position] - value
        pull = -stiffness * gap
        return Evaluation(float(pull @ gap) / 2, pull, -np.diag(stiffness))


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
            value, gradient, hessian = self.pin_penalty(theta)
            at = Evaluation(
                at.value + value, at.gradient + gradient, at.hessian + hessian
            )
        if at is None or frontier.logdet is None:
            return at
        value, slope, bend = frontier.jacobian(point[COEFFICIENTS])
        last = frontier.size - 1
        at.gradient[last] += slope
        at.hessian[last, last] += bend
        return at._replace(value=at.value + value)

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


class Pooled(Objective):
    """Independent rows: Σ ln f(eᵢₜ), GKS eq. 2."""

    def scores(self, point: Point) -> Scores:
        terms = self._terms(point)
        assert terms is not None
        values = np.empty((len(terms.value), self.size))
        for argument, (part, design) in self._designs(point, WITHIN).items():
            values[:, part] = terms.first[argument][:, None] * design
        return Scores(values, False, terms.first[ERROR])

    def _density(self, point: Point) -> Evaluation | None:
        terms = self._terms(point)
        if terms is None:
            return None
        designs = self._designs(point, WITHIN)
        gradient, hessian = np.empty(self.size), np.zeros((self.size, self.size))
        for argument, (part, design) in designs.items():
            gradient[part] = terms.first[argument] @ design
        add_chained(hessian, terms.second, designs)
        part = self.slices[COEFFICIENTS]
        hessian[part, part] += self.problem.frontier.curvature(
            point[COEFFICIENTS], terms.first[ERROR]
        )
        return Evaluation(float(terms.value.sum()), gradient, hessian)

    def _terms(self, point: Point) -> Terms | None:
        e = self.problem.frontier.residuals(point[COEFFICIENTS])
        if SIGMA_V not in point and e.max() >= 0:
            return None
        terms = self.problem.composed(point, WITHIN).terms(e)
        if SIGMA_V in point or not self.smoothing:
            return terms
        # A logarithmic barrier keeps every row on its own side of the frontier.
        terms.first[ERROR] += self.smoothing / e
        terms.second[ERROR, ERROR] -= self.smoothing / e**2
        return terms._replace(value=terms.value + self.smoothing * np.log(-e))


def add_chained(
    hessian: Array, second: dict[tuple[str, str], Array], designs: Designs
) -> None:
    """Add second derivatives in arguments that are linear in θ to its Hessian."""
    for (one, other), weights in second.items():
        if one in designs and other in designs:
            (rows, left), (columns, right) = designs[one], designs[other]
            block = left.T @ (weights[:, None] * right)
            hessian[rows, columns] += block
            if one != other:
                hessian[columns, rows] += block.T
