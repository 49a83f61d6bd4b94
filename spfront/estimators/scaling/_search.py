"""The maxima of the scaling model.

Its mean inefficiency is a nonlinear regression on z, which a large, flat h and a small,
steep one can both fit. So the climbs start from each.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._exceptions import InputError
from ..._typing import Array
from ...fit._labels import CARRIED, FACTOR_MU, LAM, SIGMA_U, SIGMA_V, TAU
from ..problem._problem import COEFFICIENTS, FAR_LOCATION, Point
from ..problem._start import gaussian_start
from ..search._candidates import RIVALRY, Candidate, best_of, distinct_peaks
from ..search._faces import SMALL_SAMPLE
from ..search._newton import Evaluation, maximise
from ..search._spatial_objective import is_at_edge
from ._likelihood import Scaling
from ._problem import ScalingProblem, location_of

# Starting sizes of h, in residual deviations, and starts for τ on its internal scale.
_SIZES, _OTHER_TAUS = (6.0, 1.5, 0.4), (-0.55, 1.5)
# An h below this share of the noise in a period's mean has vanished.
_VANISHED = 0.01
# With a larger standard error, a block of parameters may have another maximum.
_WELL_DETERMINED = 0.3
_STEEP, _HIGH_LOCATION = 1.5, 8.0


class ScalingSearch:
    def __init__(self, problem: ScalingProblem, max_iter: int) -> None:
        self._problem, self._max_iter = problem, max_iter
        self._found: list[Candidate] = []

    def maxima(self, *given: Point) -> list[Candidate]:
        """The distinct ones, best first."""
        plain = self.gaussian()
        for start in [*self._starts(plain), *given]:
            self._climb(start)
        for start in self._alternatives(best_of(self._found), plain):
            self._climb(start)
        if FACTOR_MU in self._problem.indexes:
            halves, self._found = self._found, [plain]
            top = best_of(halves).value
            for half in distinct_peaks(best_of(halves), halves):
                if SIGMA_U in half.point and half.value > top - RIVALRY:
                    for start in self._with_locations(half.point):
                        self._climb(start)
        best = best_of(self._found)
        plain.is_peak = best is plain
        return distinct_peaks(best, self._found)

    def local(self, start: Point | None = None) -> Candidate:
        if end := self._climb(start or self.usual_start()):
            return end
        if not self._is_finite(start or self.usual_start()):
            raise InputError(
                "The likelihood is not finite at start. Give values nearer the data's, "
                "or leave some out."
            )
        return self.gaussian()

    def gaussian(self) -> Candidate:
        start = gaussian_start(self._problem)
        start |= {LAM: np.zeros(1)} if LAM in self._problem.indexes else {}
        return best_of([self._climb(start)])

    def usual_start(self) -> Point:
        start = next(self._starts(ScalingSearch(self._problem, 50).gaussian()))
        return start | {
            k: np.zeros(1) for k in self._problem.indexes.keys() & {FACTOR_MU}
        }

    def _starts(self, plain: Candidate) -> Iterator[Point]:
        problem = self._problem
        errors = problem.frontier.residuals(plain.point[COEFFICIENTS])
        index = problem.indexes[SIGMA_U]
        # The determinants are orthonormal, so these are the errors' slopes on them.
        slopes = np.mean(errors[:, None] * index.columns, axis=0)[1:]
        for size in _SIZES:
            yield self._with_inefficiency(plain, size, np.clip(-slopes / size, -1, 1))

    def _with_inefficiency(self, plain: Candidate, size: float, slopes: Array) -> Point:
        problem = self._problem
        point = plain.point | {SIGMA_U: np.r_[np.log(size), slopes]}
        point |= {TAU: np.zeros(1)} if TAU in problem.indexes else {}
        rise = np.sqrt(2 / np.pi) * np.mean(problem.scale(point, SIGMA_U))
        return point | {COEFFICIENTS: problem.mean_moved(point, rise)}

    def _with_locations(self, point: Point) -> Iterator[Point]:
        """The half-normal, and a factor that varies less around the same mean."""
        yield {FACTOR_MU: np.zeros(1)} | point
        smaller = point[SIGMA_U].copy()
        smaller[0] -= np.log(_HIGH_LOCATION / np.sqrt(2 / np.pi))
        yield point | {SIGMA_U: smaller, FACTOR_MU: np.array([_HIGH_LOCATION])}

    def _alternatives(self, best: Candidate, plain: Candidate) -> Iterator[Point]:
        errors, size = best.errors, len(self._problem.indexes[SIGMA_U].names) - 1
        is_cheap = self._problem.layout.n_rows < SMALL_SAMPLE
        if TAU in best.point and (
            is_cheap or not errors.get(TAU, np.inf) < _WELL_DETERMINED / 2
        ):
            for tau in _OTHER_TAUS:
                point = best.point | {TAU: np.array([tau])}
                point[SIGMA_U] = point[SIGMA_U].copy()
                point[SIGMA_U][0] -= tau - best.point[TAU][0]
                yield point
        if not errors.get(SIGMA_U, np.inf) < _WELL_DETERMINED:
            for slopes in _STEEP * np.vstack([np.eye(size), -np.eye(size)]):
                yield self._with_inefficiency(plain, 0.1, slopes)

    def _climb(self, start: Point) -> Candidate | None:
        """``None`` if it is refused, or inefficiency vanishes on the way."""
        objective = Scaling(self._problem, start)

        def known(theta: Array, at: Evaluation) -> Candidate | None:
            alike = (one for one in self._found if one.point.keys() == start.keys())
            return next((one for one in alike if one.draws_in(theta, at.value)), None)

        def stop(theta: Array, at: Evaluation) -> bool:
            point = objective.unpack(theta)
            return bool(
                self._is_over(point) or self._has_vanished(point) or known(theta, at)
            )

        end = maximise(objective, objective.pack(start), self._max_iter, stop)
        if end is None or self._has_vanished(point := objective.unpack(end.theta)):
            return None
        if earlier := known(end.theta, end.at):
            return earlier
        value, _, hessian = end.at
        found = Candidate(
            self._problem, point, value, hessian, end.converged, end.heading
        )
        found.ran_out = not end.converged and end.iterations >= self._max_iter
        if self._is_over(point) and not self._problem.pins:
            found = self._held_at_edge(found)
        self._found.append(found)
        return found

    def _held_at_edge(self, end: Candidate) -> Candidate:
        """The maximum in the others, with what has run to the end of its range held."""
        problem, point = self._problem, end.point
        edges = [
            k for k in point.keys() & CARRIED if is_at_edge(problem, {k: point[k]})
        ]
        edges += [FACTOR_MU] * (abs(location_of(point)) > FAR_LOCATION)
        held = replace(problem, pins={k: float(point[k][0]) for k in edges})
        return ScalingSearch(held, self._max_iter)._climb(point) or end

    def _is_over(self, point: Point) -> bool:
        free = {k: part for k, part in point.items() if k not in self._problem.pins}
        return is_at_edge(self._problem, free) or abs(location_of(free)) > FAR_LOCATION

    def _has_vanished(self, point: Point) -> bool:
        if SIGMA_U not in point:
            return False
        problem, layout = self._problem, self._problem.layout
        mean = problem.composed(point, problem.pairs[0]).mean_inefficiency()
        noise = np.min(problem.scale(point, SIGMA_V)) / np.sqrt(layout.n_units)
        return bool(np.max(mean) * problem.boost(point, TAU) < _VANISHED * noise)

    def _is_finite(self, point: Point) -> bool:
        objective = Scaling(self._problem, point)
        return maximise(objective, objective.pack(point), max_iter=0) is not None
