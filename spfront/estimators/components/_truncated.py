"""Truncated-normal inefficiency, and the two limits of its location μ.

As μ → −∞ with σᵤ²/|μ| fixed, it becomes an exponential. The likelihood often keeps
rising along that *ridge*, so the search fits the limit directly. As μ → +∞ with the
frontier's constant, the truncation stops binding and u becomes a second normal error.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._typing import Array
from ...data._panel import Panel
from ...distributions._composed import Composed
from ...fit._labels import DETERMINANTS, MU, SIGMA_U
from ._blocks import Block, Point
from ._component import Restriction
from ._inefficiency import Inefficiency
from ._problem import Problem
from ._start import gaussian_start

# Below this μ/σᵤ, a truncated normal's mean is within 3% of its limit's.
_RIDGE = -8.0
# σᵤ this many times the mean of u is the exponential limit, to a millionth.
_FAR = 1e3
# With μ this many residual deviations, the truncation has long stopped mattering.
_UNTRUNCATED = 150.0
# μ/σᵤ at a start from which runs can reach the untruncated limit.
_HIGH_START = 2.0
# Beyond these, in y and in residual deviations, exp(−u) or the residuals lose digits.
_MOST_INEFFICIENCY, _MOST_DEVIATIONS = 200.0, 2e4


class Location(Block):
    """μ = δ₀ + z′δ, in the units of y."""

    def affine(self, unit: float) -> tuple[Array, Array]:
        return unit * self.back, np.zeros(len(self.names))

    def rescaled(self, internal: Array, ratio: float) -> Array:
        return internal * ratio

    @property
    def boundary(self) -> float | None:
        return None if self.varies else -np.inf


@dataclass(frozen=True)
class Truncated(Inefficiency):
    """u ~ N(μ, σᵤ²) cut at zero. Runs end on the ridge if it ``stops_on_ridge``."""

    stops_on_ridge: bool = True

    names, location = (SIGMA_U, MU), MU

    def declare(self, panel: Panel) -> list[Block]:
        where = MU, panel, DETERMINANTS[MU], self.by_unit
        location = Location.index(*where, needs=self.name, prefix="delta_")
        return [*super().declare(panel), location]

    def composed(self, problem: Problem, point: Point, noise: Any) -> Composed:
        location = problem.blocks[MU].values(point[MU]) if MU in point else None
        scale = problem.scale(point, self.name)
        return Composed(self.distribution, noise, scale, location)

    def restrictions(self, problem: Problem) -> Iterator[Restriction]:
        if not problem.blocks[MU].varies:
            yield Restriction(partial(self.without_location, problem, "halfnormal"), MU)

    def starts_from(
        self, problem: Problem, maxima: list[tuple[float, Point]]
    ) -> Iterator[Point]:
        point = maxima[0][1]
        if problem.blocks[MU].varies and not self.is_in(point):
            # The determinants of μ can matter even where the skew is wrong.
            point = problem.with_share(point, problem.within, 0.4)
        yield point
        if any(block.varies for block in problem.blocks.values()):
            yield self._high_start(problem)

    def _high_start(self, problem: Problem) -> Point:
        """μ is well above zero, and σᵤ and σᵥ share the Gaussian model's variance.

        Untruncated, u is a second normal error with its own determinants. That can fit
        far better than any skew, and a run from the half-normal does not find it.
        """
        point, noise = gaussian_start(problem), problem.noise.name
        scale = point[noise][0] - np.log(2) / 2
        point |= {k: problem.blocks[k].constant(scale) for k in (noise, SIGMA_U)}
        point[MU] = problem.blocks[MU].constant(_HIGH_START * np.exp(scale))
        point = problem.completed(point, SIGMA_U)
        mean = np.mean(problem.composed(point).mean_inefficiency())
        return problem.with_same_mean(point, mean)

    def standardised_location(self, problem: Problem, point: Point) -> Any:
        """μ/σᵤ."""
        return problem.blocks[MU].values(point[MU]) / problem.scale(point, self.name)

    # The exponential limit.

    def is_on_ridge(self, problem: Problem, point: Point) -> bool:
        if MU not in point or point[MU][0] > 0 or not self.stops_on_ridge:
            return False
        return bool(np.max(self.standardised_location(problem, point)) < _RIDGE)

    def exponential(self, problem: Problem) -> Problem | None:
        """The limit, where it is a model of its own."""
        if problem.blocks[MU].varies or problem.has_persistent:
            return None
        return self.without_location(problem, "exponential")

    def is_limit(self, other: Problem) -> bool:
        """Whether the ``other`` problem stands for the exponential limit."""
        name = other.inefficiency.distribution.name
        return name == "exponential" or self.name in other.fixed

    def at_limit(self, problem: Problem, point: Point) -> tuple[Problem, Point]:
        """The end of the ridge through ``point``: an exponential with the scale
        σᵤ²/|μ|, or else σᵤ fixed at a huge value."""
        if limit := self.exponential(problem):
            scale = 2 * point[SIGMA_U]
            scale[0] -= np.log(-point[MU][0])
            return limit, limit.dropped(point, MU) | {SIGMA_U: scale}
        point, old = self.along_ridge(problem, point, _FAR), problem.blocks[MU]
        size = np.mean(np.abs(old.values(point[MU])))
        location = replace(old, columns=size * old.columns, back=size * old.back)
        limit = replace(
            problem,
            inefficiency=replace(self, stops_on_ridge=False),
            blocks=problem.blocks | {MU: location},
            fixed=problem.fixed | {SIGMA_U: point[SIGMA_U][0]},
        )
        return limit, point | {MU: point[MU] / size}

    def finite(self, other: Problem, point: Point) -> Point:
        """A point of the ``other`` problem, with a location if that is the limit."""
        if not (self.is_in(point) and self.is_limit(other)):
            return point
        if MU in point:
            return point | {MU: point[MU] * other.blocks[MU].columns[0, 0]}
        return self.with_location(other, point)

    def with_location(self, problem: Problem, point: Point) -> Point:
        """A point that has σᵤ but no μ stands for the exponential limit."""
        if MU in point or not self.is_in(point):
            return point
        location = _FAR**2 * np.max(problem.scale(point, SIGMA_U))
        scale = problem.blocks[SIGMA_U].rescaled(point[SIGMA_U], location)
        return point | {SIGMA_U: scale / 2, MU: np.array([-location])}

    def along_ridge(self, problem: Problem, point: Point, depth: float) -> Point:
        """The point with the same rates −μ/σᵤ², and μ/σᵤ at most −``depth``."""
        growth = -depth / np.max(self.standardised_location(problem, point))
        scale = problem.blocks[SIGMA_U].rescaled(point[SIGMA_U], growth)
        return point | {SIGMA_U: scale, MU: point[MU] * growth**2}

    # The untruncated limit.

    def is_untruncated(self, problem: Problem, point: Point) -> bool:
        if MU not in point or MU in problem.fixed or point[MU][0] < _UNTRUNCATED:
            return False
        return bool(np.min(problem.blocks[MU].values(point[MU])) > _UNTRUNCATED / 2)

    def highest_location(self, problem: Problem) -> float:
        """Where to fix a μ that rises without end."""
        highest = _MOST_INEFFICIENCY / problem.frontier.unit
        return float(np.clip(highest, 2 * _UNTRUNCATED, _MOST_DEVIATIONS))

    def at_height(
        self, problem: Problem, point: Point, height: float
    ) -> tuple[Problem, Point, Point]:
        """The problem with μ fixed at a height, a start for it, and the direction in
        which μ and the constant grow together."""
        line = {name: np.zeros_like(part) for name, part in point.items()}
        line[MU] = problem.blocks[MU].constant(1.0)
        line = problem.with_same_mean(line, 1.0)
        rise = height - point[MU][0]
        start = {name: part + rise * line[name] for name, part in point.items()}
        for name in problem.pattern.names:
            # The data fix the trend, which is μ times the pattern's rate.
            start[name] = point[name] * point[MU][0] / height
        return replace(problem, fixed=problem.fixed | {MU: height}), start, line
