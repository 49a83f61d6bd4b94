"""Maximise a likelihood with one parameter held at a given value."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import null_space

from ..._typing import Array
from ...fit._labels import (
    CARRIED,
    SHAPES,
    SIGMA_EFFECT,
    SIGMA_PERSISTENT,
    SIGMA_U,
    SIGMA_V,
    TAU,
)
from ..problem._problem import COEFFICIENTS, WITHIN, Blocks, Pair, Point, Problem
from ..problem._spatial_problem import SpatialProblem
from ._newton import Evaluation, maximise
from ._objective import Objective
from ._secant import Secants

# Twice the gain left: a limit moves by less than a ten-thousandth of its distance.
_TOLERANCE = 2e-4
_MOST_STEPS = 150
# A scale that has all but vanished starts again from this share of the error's size.
_RESTARTS = {SIGMA_V: 0.03, SIGMA_U: 0.3, SIGMA_EFFECT: 0.1, SIGMA_PERSISTENT: 0.3}
_SLIGHT_TAU = 0.15


class Hold(NamedTuple):
    """``direction @ point[block]`` is kept at ``level``."""

    block: str
    direction: Array
    level: float


class Top(NamedTuple):
    value: float
    point: Point
    converged: bool = True
    # In the free directions.
    hessian: Array | None = None


class Surface:
    """Climbs in which every scale is present, and approaches zero in logarithms."""

    def __init__(
        self, problem: Problem, objective: Callable[[Any, Iterable[str]], Any]
    ) -> None:
        self.problem, self._objective = problem, objective

    def value(self, point: Point) -> float:
        objective = self._objective(self.problem, point)
        with np.errstate(all="ignore"):
            at = objective(objective.pack(point))
        return at[0] if at and np.isfinite(at[0]) else -np.inf

    def top(self, near: Top, hold: Hold | None) -> Top | None:
        start = self.restored(near.point, hold.block if hold else None)
        end = self._climb(self._moved(start, hold), hold, near.hessian)
        problem, is_held = self.problem, hold and hold.block == TAU
        is_bounded = isinstance(problem, SpatialProblem) and problem.is_bounded(TAU)
        if end and is_bounded and end.point.get(TAU, [0.0])[0] < 0 and not is_held:
            return self._climb({k: v for k, v in end.point.items() if k != TAU}, hold)
        return end

    def elsewhere(self, point: Point, pairs: list[Pair]) -> Iterator[Top]:
        """Starts with each pair's variance split the other way."""
        for pair in pairs:
            noise, inefficiency = self.problem.composed(point, pair).variances()
            share = 0.9 if inefficiency < 1.5 * noise else 0.3
            yield Top(-np.inf, self.problem.resplit(point, pair, share))

    def restored(self, point: Point, held: str | None = None) -> Point:
        """With every block, and no scale so small that a climb could not revive it."""
        problem, point = self.problem, dict(point)
        size = np.sqrt(sum(problem.composed(point, WITHIN).variances()))
        for pair in problem.pairs:
            size = max(size, np.sqrt(sum(problem.composed(point, pair).variances())))
            for name in [name for name in pair if name in problem.indexes]:
                index, least = problem.indexes[name], _RESTARTS[name] * size
                if name not in point or (
                    name != held and np.max(problem.scale(point, name)) < least / 2
                ):
                    point = self._with_scale(point, name, index.constant(np.log(least)))
            size /= np.sqrt(problem.layout.n_periods)
        for name in problem.indexes.keys() & {*SHAPES, *CARRIED}:
            point.setdefault(name, problem.indexes[name].constant(0.0))
        if TAU in point and not point[TAU].any():
            point[TAU] = np.array([_SLIGHT_TAU])
        return point

    def _moved(self, point: Point, hold: Hold | None) -> Point:
        if hold is None:
            return point
        block, direction, level = hold
        gap = (level - direction @ point[block]) / (direction @ direction)
        moved = point[block] + gap * direction
        if block == COEFFICIENTS:
            return point | {block: moved}
        return self._with_scale(point, block, moved)

    def _with_scale(self, point: Point, name: str, values: Array) -> Point:
        """The frontier moves with the mean of inefficiency."""
        problem, moved = self.problem, point | {name: values}
        before, after = (
            sum(
                np.mean(problem.composed(one, pair).mean_inefficiency())
                for pair in problem.pairs
            )
            for one in (point, moved)
        )
        raised = problem.frontier.with_mean_moved(point[COEFFICIENTS], after - before)
        return moved | {COEFFICIENTS: raised}

    def _climb(
        self, start: Point, hold: Hold | None, hessian: Array | None = None
    ) -> Top | None:
        objective = self._objective(self.problem, start)
        origin, free = objective.pack(start), _free_directions(objective, hold)

        def reduced(offset: Array) -> Any:
            at = objective(origin + free @ offset)
            if isinstance(at, Evaluation):
                return Evaluation(
                    at.value, at.gradient @ free, free.T @ at.hessian @ free
                )
            return at and (at[0], at[1] @ free)

        has_hessian = isinstance(objective, Objective)
        fits = hessian is not None and len(hessian) == free.shape[1]
        if not (has_hessian or fits):
            first = objective.first_hessian(origin)
            hessian = None if first is None else free.T @ first @ free
        function = reduced if has_hessian else Secants(reduced, hessian)
        zero = np.zeros(free.shape[1])
        end = maximise(
            function, zero, _MOST_STEPS, tolerance=_TOLERANCE, strides=has_hessian
        )
        if end is None:
            return None
        point = objective.unpack(origin + free @ end.theta)
        return Top(end.at.value, point, end.converged, end.at.hessian)


def _free_directions(blocks: Blocks, hold: Hold | None) -> Array:
    axes = np.eye(blocks.size)
    if hold is None:
        return axes
    part = blocks.slices[hold.block]
    inside = axes[:, part] @ null_space(hold.direction[None])
    return np.hstack([axes[:, : part.start], inside, axes[:, part.stop :]])
