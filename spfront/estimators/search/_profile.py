"""Constrained fits, and the profile limits that they lead to.

A limit is a value c of one parameter at which r(c) = √(2[ℓ̂ − max ℓ given c]) reaches
the critical value. In these fits every scale is present, and can only approach zero.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from ..._typing import Array
from ..components._blocks import Parameter, Point
from ..components._component import Pair
from ..components._problem import Problem
from ..components._truncated import Truncated
from . import _thresholds as limits
from ._bfgs import Secants
from ._likelihood import Evaluation
from ._newton import never, newton

_MOST_STEPS, _MOST_TRIALS, _WIDENINGS, _MOST_BRANCHES = 150, 30, 10, 4


class Constraint(NamedTuple):
    """``direction @ point[block]`` is kept at ``level``."""

    block: str
    direction: Array
    level: float


class ConstrainedFit(NamedTuple):
    value: float
    point: Point
    converged: bool = True
    # In the free directions.
    hessian: Array | None = None


class Trial(NamedTuple):
    at: float
    root: float
    fit: ConstrainedFit


class Limit(NamedTuple):
    at: float
    fit: ConstrainedFit
    converged: bool = True


def constrained_fit(
    problem: Problem, near: ConstrainedFit, constraint: Constraint | None
) -> ConstrainedFit | None:
    block = constraint.block if constraint else None
    start = interior(problem, near.point, block)
    if constraint:
        _, direction, level = constraint
        gap = (level - direction @ start[constraint.block]) / (direction @ direction)
        moved = start[constraint.block] + gap * direction
        start = _with_block(problem, start, constraint.block, moved)
    end = _run(problem, start, constraint, near.hessian)
    for one in problem.filters:
        if end and one.is_bounded and one.name != block and one.internal(end.point) < 0:
            return _run(problem, problem.dropped(end.point, one.name), constraint)
    return end


def interior(problem: Problem, point: Point, kept: str | None = None) -> Point:
    """With every block, and none but ``kept`` so near zero that a run would stay."""
    size, shares = 0.0, (limits.RESTART_NOISE, limits.RESTART_INEFFICIENCY)
    for pair in problem.pairs:
        size = max(size, np.sqrt(sum(problem.composed(point, pair).variances())))
        for name, least in zip(pair, size * np.array(shares), strict=True):
            scale = problem.scale(point, name)
            is_small = scale is None or (name != kept and np.max(scale) < least / 2)
            if is_small and name in problem.blocks:
                values = problem.blocks[name].constant(np.log(least))
                point = _with_block(problem, point, name, values)
        size /= np.sqrt(problem.layout.n_periods)
    point = problem.completed(point, *problem.scales)
    bounded = [one for one in problem.filters_in(point) if one.is_bounded]
    on_bound = [one for one in bounded if not one.value(point)]
    return point | {one.name: np.array([limits.OFF_BOUND]) for one in on_bound}


def _with_block(problem: Problem, point: Point, name: str, values: Array) -> Point:
    """The frontier moves with the mean of inefficiency."""

    def mean(at: Point) -> float:
        errors = (problem.composed(at, pair) for pair in problem.pairs)
        return sum(np.mean(one.mean_inefficiency()) for one in errors)

    moved = problem.completed(point | {name: values}, name)
    return problem.raised(moved, mean(moved) - mean(point))


def _run(
    problem: Problem,
    start: Point,
    constraint: Constraint | None,
    hessian: Array | None = None,
) -> ConstrainedFit | None:
    """Maximise ℓ(θ₀ + Fa) over a, where F spans the directions that are left free."""
    likelihood = problem.family.uncentred_likelihood(problem, start)
    origin, free = likelihood.pack(start), np.eye(likelihood.size)
    if constraint:
        part = likelihood.slices[constraint.block]
        inside = free[:, part] @ null_space(constraint.direction[None])
        free = np.hstack([free[:, : part.start], inside, free[:, part.stop :]])

    def reduced(matrix: Array | None) -> Array | None:
        return None if matrix is None else free.T @ matrix @ free

    def function(offset: Array) -> Evaluation | None:
        at = likelihood(origin + free @ offset)
        return at and Evaluation(at.value, at.gradient @ free, reduced(at.hessian))

    zero, is_newton = np.zeros(free.shape[1]), likelihood.has_hessian
    if not is_newton and (hessian is None or len(hessian) != len(zero)):
        hessian = reduced(likelihood.first_hessian(origin))
    steps = function if is_newton else Secants(function, hessian)
    end = newton(steps, zero, _MOST_STEPS, never, limits.PROFILE_GAIN, is_newton)
    if end is None:
        return None
    point = likelihood.unpack(origin + free @ end.theta)
    return ConstrainedFit(end.at.value, point, end.converged, end.at.hessian)


class Profiler:
    """``uncertain`` are the pairs of scales that may have a second maximum."""

    def __init__(
        self,
        problem: Problem,
        highest: float,
        parameter: Parameter,
        uncertain: list[Pair],
    ) -> None:
        self._problem, self._highest, self._parameter = problem, highest, parameter
        self._uncertain = [pair for pair in uncertain if parameter.block not in pair]

    def limit(self, origin: Trial, step: float, critical: float) -> Limit:
        """From ``origin``, in the direction of ``step``, a guess of the distance."""
        for _ in range(_MOST_BRANCHES):
            found = self._followed(origin, step, critical)
            if found.at in self._parameter.bounds:
                break
            others = [self._trial(found.at, k) for k in self._other_splits(found.fit)]
            origin = min(others, key=lambda one: one.root, default=origin)
            if not others or origin.root > critical - 5 * limits.PROFILE_ROOT:
                break
            step /= 2
        return found

    def _followed(self, origin: Trial, step: float, critical: float) -> Limit:
        """By the secant method on r(c), with bisection as a safeguard."""
        side, parameter = int(step > 0), self._parameter
        bound, edge = parameter.bounds[side], parameter.edges[side]
        inside, outside, last, widenings = origin, None, origin, 0
        at = origin.at + step
        for _ in range(_MOST_TRIALS):
            at = min(at, edge) if side else max(at, edge)
            usable = [inside, *([outside] if outside and outside.fit.converged else [])]
            near = usable[np.argmin([abs(one.at - at) for one in usable])]
            before, last = last, self._trial(at, near.fit)
            if last.root >= critical:
                outside = last
            elif at == edge or widenings == _WIDENINGS or self._has_left(last, side):
                return Limit(bound, last.fit)
            else:
                inside, widenings = last, widenings + (outside is None)
            at = _secant(before, last, critical)
            if outside is None:
                far = origin.at + 3 * (inside.at - origin.at)
                at = at if min(inside.at, far) < at < max(inside.at, far) else far
            elif not min(inside.at, outside.at) < at < max(inside.at, outside.at):
                at = (inside.at + outside.at) / 2
            if abs(last.root - critical) < limits.PROFILE_ROOT:
                is_near = abs(at - last.at) < 0.01 * abs(last.at - origin.at)
                return Limit(at if is_near else last.at, last.fit, last.fit.converged)
            if outside and abs(outside.at - inside.at) < 1e-4 * abs(step):
                break
        # The constrained fits jump from one maximum to another here, or fail beyond.
        return Limit(inside.at, inside.fit, bool(outside and outside.fit.converged))

    def _trial(self, at: float, near: ConstrainedFit) -> Trial:
        block, direction, level, *_ = self._parameter
        constraint = Constraint(block, direction, level(at))
        if (fit := constrained_fit(self._problem, near, constraint)) is None:
            return Trial(at, np.inf, near._replace(converged=False))
        return Trial(at, np.sqrt(2 * max(self._highest - fit.value, 0.0)), fit)

    def _other_splits(self, fit: ConstrainedFit) -> Iterator[ConstrainedFit]:
        """Starts with each uncertain pair's variance split the other way."""
        for pair in self._uncertain:
            noise, inefficiency = self._problem.composed(fit.point, pair).variances()
            share = 0.9 if inefficiency < 1.5 * noise else 0.3
            point = self._problem.with_share(fit.point, pair, share)
            yield ConstrainedFit(-np.inf, point)

    def _has_left(self, trial: Trial, side: int) -> bool:
        """Whether the parameter is carrying a truncated normal to one of its limits."""
        problem, name, point = self._problem, self._parameter.block, trial.fit.point
        own = problem.inefficiency
        if not (isinstance(own, Truncated) and name in own.names):
            return False
        if problem.blocks[name].varies:
            return False
        if (name, side) == (own.location, 1):
            return own.is_untruncated(problem, point)
        return (name, side) != (own.name, 0) and own.is_on_ridge(problem, point)


def _secant(before: Trial, last: Trial, critical: float) -> float:
    rise = last.root - before.root
    if not rise or not np.isfinite(rise):
        return np.nan
    return last.at + (critical - last.root) * (last.at - before.at) / rise
