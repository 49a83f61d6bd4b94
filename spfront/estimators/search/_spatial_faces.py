"""The search for the maximum, with ρ = 0 as one more face."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...fit._labels import SIGMA_EFFECT, SIGMA_U, SIGMA_V
from ..problem._nesting import Restriction
from ..problem._problem import BETWEEN, WITHIN, Point
from ..problem._spatial_problem import RHO, SpatialProblem
from ..problem._start import gaussian_start
from ._candidates import Candidate
from ._faces import Search
from ._newton import Evaluation
from ._secant import differenced_hessian, maximise_by_secants
from ._spatial_objective import HIGHEST, SpatialObjective

# Starts as (ρ·r_max, inefficiency's share of the variance).
_STARTS = [(0.3, 0.5), (0.7, 0.5), (0.9, 0.3), (0.6, 0.85)]
# ρ has gone this far below zero, on its internal scale, when the climb gives it up.
_CLEARLY_NEGATIVE = -0.25
# A scale whose logarithm has a larger standard error is compared with zero.
_DOUBTFUL = 0.4


class SpatialSearch(Search):
    """``is_full`` marks the full likelihood, which is defined even without noise."""

    _problem: SpatialProblem

    def __init__(
        self,
        problem: SpatialProblem,
        objective: Callable[[SpatialProblem, Iterable[str]], SpatialObjective],
        max_iter: int,
        is_full: bool,
    ) -> None:
        def factory(problem: Any, blocks: Iterable[str], smoothing: float) -> Any:
            return objective(problem, blocks)

        super().__init__(problem, factory, max_iter)
        self._spatial_objective = partial(objective, problem)
        self._is_full = is_full

    @property
    def is_cheap(self) -> bool:
        return False

    def needs(self, restriction: Restriction) -> bool:
        return restriction.null is not None

    def starts(self) -> list[Point]:
        return self._starts[:1]

    def candidate_at(self, point: Point, converged: bool) -> Candidate | None:
        objective = self._spatial_objective(point)
        hessian = differenced_hessian(objective, objective.pack(point))
        if hessian is None:
            return None
        return Candidate(self._problem, point, self.value(point), hessian, converged)

    def doubts_noise(self, best: Candidate) -> bool:
        error = best.errors.get(SIGMA_V, np.inf)
        return not error < _DOUBTFUL or self.lacks_noise(best.point)

    @cached_property
    def _starts(self) -> list[Point]:
        gaussian = gaussian_start(self._problem)
        starts = [self._start(gaussian, *start) for start in _STARTS]
        return sorted(starts, key=self.value, reverse=True)

    def _start(self, gaussian: Point, rho: float, share: float) -> Point:
        point = self._problem.resplit(gaussian, WITHIN, share)
        # The multiplier adds variance, roughly by this factor on a lattice.
        point[SIGMA_U][0] += 0.35 * np.log1p(-(rho**2))
        return {**point, RHO: np.array([-np.log1p(-rho)])}

    def _newton(self, start: Point, ignored: set[str]) -> Candidate | None:
        objective = self._spatial_objective(start)

        def stop(theta: Any, at: Evaluation) -> bool:
            if self._known(start, theta, at):
                return True
            point = objective.unpack(theta)
            rho = point.get(RHO, [0.0])[0]
            vanished = super(SpatialSearch, self)._vanished(point, ignored)
            is_stuck = self.lacks_noise(point)
            is_stuck &= not self._can_drop(point, SIGMA_V)
            is_stuck |= self._problem.has_left(point)
            return bool(vanished or is_stuck) or not _CLEARLY_NEGATIVE < rho < HIGHEST

        with np.errstate(all="ignore"):
            hessian = objective.first_hessian(start)
        theta, is_exact = objective.pack(start), objective.is_exact
        end = maximise_by_secants(
            objective, theta, self._max_iter, stop, hessian, is_exact
        )
        if end is None:
            return None
        point = objective.unpack(end.theta)
        if point.get(RHO, [0.0])[0] < 0:
            if plain := self._on_face(self._without(point, RHO)):
                plain.is_peak = True
            return plain
        return self._known(start, end.theta, end.at) or self._candidate(objective, end)

    def lacks_noise(self, point: Point) -> bool:
        noise, inefficiency = self._problem.composed(point, WITHIN).variances()
        # Draws cannot resolve noise nearly as small as an exact likelihood can.
        return 0 < noise < (1e-6 if self._is_full else 1e-2) * inefficiency

    def _largest(self, point: Point, name: str) -> float:
        """Inefficiency matters by what the multiplier makes of it."""
        boost = np.exp(point[RHO][0]) if name == SIGMA_U and RHO in point else 1.0
        return super()._largest(point, name) * float(boost)

    def _can_drop(self, point: Point, name: str) -> bool:
        has_effects = self._problem.effects == "fixed" or SIGMA_EFFECT in point
        if name == SIGMA_V and not (self._is_full and has_effects):
            return False
        if name == SIGMA_EFFECT and SIGMA_V not in point:
            return False
        return super()._can_drop(point, name)

    def _without(self, point: Point, name: str) -> Point:
        reduced = dict(point) if name == RHO else super()._without(point, name)
        if name in (RHO, SIGMA_U):
            reduced.pop(RHO, None)
        return reduced

    def _corners(self, best: Candidate) -> Iterator[Point]:
        """The model with nothing but inefficiency is fitted apart, exactly."""
        return iter(())

    def _alternatives(self, best: Candidate) -> Iterator[tuple[tuple, Point]]:
        if self._problem.pins:
            return
        point, errors = best.point, best.errors
        for name in (*WITHIN, BETWEEN.noise):
            is_doubtful = not errors.get(name, np.inf) < _DOUBTFUL
            if name in point and is_doubtful and self._can_drop(point, name):
                yield (frozenset(point), name), self._without(point, name)
        # Weak evidence for ρ can hide a second maximum: slight but smooth inefficiency.
        if RHO not in point or not point[RHO][0] > errors.get(RHO, np.inf):
            yield (RHO,), max(self._starts[1:], key=lambda start: start[RHO][0])
