"""The search for the maximum, with τ = 0 as one more face."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...fit._labels import CARRIED, LAM, MU, SIGMA_EFFECT, SIGMA_U, SIGMA_V, TAU
from ..problem._nesting import Restriction
from ..problem._problem import BETWEEN, WITHIN, Point
from ..problem._spatial_problem import SpatialProblem
from ..problem._start import gaussian_start
from ._candidates import Candidate, best_of
from ._faces import Search
from ._newton import Evaluation
from ._secant import differenced_hessian, maximise_by_secants
from ._spatial_objective import HIGHEST, SpatialObjective, is_at_edge

# Starts as (τ·r_max, inefficiency's share of the variance).
_STARTS = [(0.3, 0.5), (0.7, 0.5), (0.9, 0.3), (0.6, 0.85)]
# τ has gone this far below zero, on its internal scale, when the climb gives it up.
_CLEARLY_NEGATIVE = -0.25
# A scale whose logarithm has a larger standard error is compared with zero.
_DOUBTFUL = 0.4
# A climb is taken to have at most this many times the gain that its step foresees.
_HOPE = 5.0
# Secant steps crawl towards σᵤ = 0, so that face is tried at a larger scale than usual.
_SOONER = 0.2
# With fewer rows, a start with little noise often leads to another maximum.
TINY_SAMPLE = 300
# A high τ to start from, and a gain from inefficiency below which to try it.
_COMMON_TAU, _FAINT = 4.0, 5.0


class SpatialSearch(Search):
    """``is_full`` marks the full likelihood, which is defined even without noise.

    Problems that differ only in how inefficiency varies share the work on their starts,
    through ``shared``.
    """

    _problem: SpatialProblem

    def __init__(
        self,
        problem: SpatialProblem,
        objective: Callable[[SpatialProblem, Iterable[str]], SpatialObjective],
        max_iter: int,
        is_full: bool = True,
        shared: dict[Hashable, Any] | None = None,
    ) -> None:
        super().__init__(problem, partial(_unsmoothed, objective), max_iter)
        self._spatial_objective = partial(objective, problem)
        self._is_full, self._shared = is_full, {} if shared is None else shared

    @property
    def is_cheap(self) -> bool:
        return False

    def needs(self, restriction: Restriction) -> bool:
        return restriction.null is not None

    def starts(self) -> list[Point]:
        return self._starts[:1]

    def candidate_at(self, point: Point, converged: bool) -> Candidate | None:
        objective = self._spatial_objective(point)
        theta = objective.pack(point)
        hessian = differenced_hessian(objective.precisely, theta)
        if hessian is None or (at := objective.precisely(theta)) is None:
            return None
        return Candidate(self._problem, point, at[0], hessian, converged)

    def finished(self, end: Candidate) -> Candidate:
        """With a Hessian that is good enough for standard errors."""
        objective = self._spatial_objective(end.point)
        theta = objective.pack(end.point)
        hessian = objective.final_hessian(theta, end.hessian)
        return end if hessian is None else replace(end, hessian=hessian)

    def foreseen_gain(self, best: Candidate, start: Point, block: str) -> float:
        """By Newton's step from a maximum that lacks only this block's parameter."""
        objective = self._spatial_objective(start)
        theta, k = objective.pack(start), objective.slices[block].start
        step = 0.05 / np.sqrt(self._problem.layout.n_rows)
        here = objective.precisely(theta)
        there = objective.precisely(theta + step * (np.arange(len(theta)) == k))
        if not (here and there and best.converged) or best.covariance is None:
            return np.nan
        column = (there[1] - here[1]) / step
        others = np.delete(column, k)
        return float(
            -(here[1][k] ** 2) / (column[k] + others @ best.covariance @ others) / 2
        )

    def doubts_noise(self, best: Candidate) -> bool:
        error = best.errors.get(SIGMA_V, np.inf)
        return not error < _DOUBTFUL or self.lacks_noise(best.point)

    @cached_property
    def _starts(self) -> list[Point]:
        gaussian = gaussian_start(self._problem)
        if LAM in self._problem.indexes:
            return [self._from_gaussian(gaussian)]
        starts = [self._start(gaussian, *start) for start in _STARTS]
        if (
            key := (self._of_noise, self._problem.distribution.name)
        ) not in self._shared:
            self._shared[key] = np.argsort([-self.value(one) for one in starts])
        return [starts[k] for k in self._shared[key]]

    @property
    def _of_noise(self) -> Hashable:
        """The same for all problems that have one Gaussian model."""
        problem = self._problem
        return problem.frontier, problem.effects, len(problem.indexes[SIGMA_V].names)

    def _start(self, gaussian: Point, tau: float, share: float) -> Point:
        point = self._problem.resplit(gaussian, WITHIN, share)
        # The multiplier adds variance, roughly by this factor on a lattice.
        point[SIGMA_U][0] += 0.35 * np.log1p(-(tau**2))
        return {**point, TAU: np.array([-np.log1p(-tau)])}

    def _from_gaussian(self, start: Point) -> Point:
        """The maximum without inefficiency is cheap, and shows how much correlation the
        two terms have to share."""
        problem, start = self._problem, start | {LAM: np.zeros(1)}
        if self._of_noise not in self._shared:
            least, self.least = self.least, -np.inf
            self._shared[self._of_noise], self.least = self._on_face(start), least
        elif known := self._shared[self._of_noise]:
            self.found.append(replace(known, problem=problem, is_peak=False))
            self._faces[frozenset(start)] = self.found[-1]
        end = self._shared[self._of_noise]
        point = start | (end.point if end else {})
        point = problem.resplit(point, WITHIN, 0.5 if TAU in problem.indexes else 0.35)
        point[LAM] = np.minimum(point[LAM], HIGHEST / 2)
        if TAU in problem.indexes:
            return point | {TAU: np.maximum(point[LAM], 0.05)}
        return point | {LAM: point[LAM] * np.where(point[LAM] > 0, 1.2, 1.0)}

    def _newton(self, start: Point, ignored: set[str]) -> Candidate | None:
        objective = self._spatial_objective(start)

        def stop(theta: Any, at: Evaluation) -> bool:
            if self._known(start, theta, at) or self._is_out_of_reach(at):
                return True
            point = objective.unpack(theta)
            vanished = super(SpatialSearch, self)._vanished(point, ignored)
            is_stuck = self.lacks_noise(point)
            is_stuck &= not self._can_drop(point, SIGMA_V)
            is_stuck |= self._problem.has_left(point)
            is_stuck |= is_at_edge(self._problem, point)
            is_negative = point.get(TAU, [0.0])[0] < _CLEARLY_NEGATIVE
            return bool(vanished or is_stuck or is_negative)

        end = maximise_by_secants(
            objective, objective.pack(start), self._max_iter, stop
        )
        if end is None:
            return None
        point = objective.unpack(end.theta)
        if not end.converged and self._is_out_of_reach(end.at):
            found = self._candidate(objective, end)
            return found and replace(found, is_given_up=True)
        if point.get(TAU, [0.0])[0] < 0:
            if plain := self._on_face(self._without(point, TAU)):
                plain.is_peak = True
            return plain
        return self._known(start, end.theta, end.at) or self._candidate(objective, end)

    def _is_out_of_reach(self, at: Evaluation) -> bool:
        if not at.value < self.least:
            return False
        gain = at.gradient @ np.linalg.solve(-at.hessian, at.gradient)
        return bool(at.value + _HOPE * abs(gain) + _HOPE / 20 < self.least)

    def lacks_noise(self, point: Point) -> bool:
        noise, inefficiency = self._problem.composed(point, WITHIN).variances()
        noise *= self._problem.boost(point, LAM) ** 2
        # Draws cannot resolve noise nearly as small as an exact likelihood can.
        return 0 < noise < (1e-6 if self._is_full else 1e-2) * inefficiency

    def _largest(self, point: Point, name: str) -> float:
        """A term matters by what its multiplier makes of it."""
        size = super()._largest(point, name)
        if name == SIGMA_U:
            return (
                size
                * self._problem.boost(point, TAU)
                * (_SOONER if self._is_full else 1)
            )
        return size * self._problem.boost(point, LAM) if name == SIGMA_V else size

    def _can_drop(self, point: Point, name: str) -> bool:
        has_effects = self._problem.effects == "fixed" or SIGMA_EFFECT in point
        if name == SIGMA_V and not (self._is_full and has_effects):
            return False
        if name == SIGMA_EFFECT and SIGMA_V not in point:
            return False
        return super()._can_drop(point, name)

    def _without(self, point: Point, name: str) -> Point:
        reduced = dict(point) if name == TAU else super()._without(point, name)
        return {k: v for k, v in reduced.items() if name not in (k, CARRIED.get(k))}

    def _corners(self, best: Candidate) -> Iterator[Point]:
        """The model with nothing but inefficiency is fitted apart, exactly."""
        return iter(())

    def _alternatives(self, best: Candidate) -> Iterator[tuple[tuple, Point]]:
        problem, point, errors = self._problem, best.point, best.errors
        if problem.pins:
            return
        for name in (*WITHIN, BETWEEN.noise):
            is_doubtful = not errors.get(name, np.inf) < _DOUBTFUL
            if name in point and is_doubtful and self._can_drop(point, name):
                yield (frozenset(point), name), self._without(point, name)
        # Weak evidence for τ can hide a second maximum: slight but smooth inefficiency.
        is_weak = not np.expm1(point.get(TAU, [0.0])[0]) > errors.get(TAU, np.inf)
        if is_weak and TAU in problem.indexes and LAM not in problem.indexes:
            yield (TAU,), max(self._starts[1:], key=lambda start: start[TAU][0])
        if TAU in problem.indexes and LAM in point and MU not in problem.indexes:
            yield from self._common_to_all(best)
        is_tiny = problem.layout.n_rows < TINY_SAMPLE
        if is_tiny and LAM in point and SIGMA_U in point and MU not in point:
            yield (LAM,), point | problem.resplit(point, WITHIN, 0.99)

    def _common_to_all(self, best: Candidate) -> Iterator[tuple[tuple, Point]]:
        """With τ near its top, inefficiency is one shock to all that W connects. That
        can win where skew gains little on the Gaussian model."""
        faces = [
            one for one in self.found if SIGMA_U not in one.point and LAM in one.point
        ]
        is_low = best.point.get(TAU, [0.0])[0] < _COMMON_TAU - 1
        if (
            faces
            and is_low
            and (gaussian := best_of(faces)).value > best.value - _FAINT
        ):
            point = dict(gaussian.point)
            level = point[SIGMA_V][0] + max(point[LAM][0], 0.0) - _COMMON_TAU + 0.5
            point[SIGMA_U] = self._problem.indexes[SIGMA_U].constant(level)
            yield (TAU, LAM), point | {TAU: np.array([_COMMON_TAU])}


def _unsmoothed(
    objective: Callable[..., Any], problem: Any, blocks: Iterable[str], smoothing: float
) -> Any:
    return objective(problem, blocks)
