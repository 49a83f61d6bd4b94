"""Maximise a likelihood with spatial noise or inefficiency, full or composite.

The full likelihood is approximate, but for two faces that are searched exactly:
independent errors, and nothing but inefficiency.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..fit._labels import CARRIED, LAM, MU, SIGMA_EFFECT, SIGMA_U, SIGMA_V, TAU
from ..fit._options import Options
from ._spatial_engine import objectives, shifted
from ._spatial_estimates import (
    SpatialEstimates,
    approximated,
    with_independent_errors,
    without_noise,
)
from .likelihood._control_function import Exogenous
from .likelihood._maximum import exact_search, objective_for
from .problem._estimates import Estimates, Rival
from .problem._frontier import FilteredFrontier
from .problem._given import given_point, noise_needed
from .problem._nesting import embedded, rescaled
from .problem._problem import BETWEEN, COEFFICIENTS, WITHIN, Point, Problem
from .problem._spatial_problem import SpatialProblem
from .problem._start import gaussian_start, moment_start
from .propagation._propagation import Workspace
from .search._candidates import SAME_HEIGHT, TIE, Candidate, best_of
from .search._nested import BEHIND, NestedSearch
from .search._ridge import finite_point, with_location
from .search._spatial_faces import TINY_SAMPLE, SpatialSearch

# Where a climb from the model without τ starts, on τ's internal scale.
_SLIGHT_TAU = 0.15


class Searches:
    """What a model shares with its relatives, so that none is searched twice."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.options, self.workspace = options, Workspace(problem.layout)
        self.is_full = options.estimator == "ml"
        self.objectives = objectives(problem, options, self.workspace)
        self.of = partial(
            SpatialSearch,
            objective=self.objectives,
            max_iter=options.max_iter,
            is_full=self.is_full,
            shared={},
        )
        self.spatial, self.exact = NestedSearch(self.of), exact_search(options.max_iter)


class Peak(NamedTuple):
    end: Candidate
    conclude: Callable[[Candidate], SpatialEstimates]

    @property
    def logll(self) -> float:
        return self.end.logll

    def estimates(self) -> Estimates:
        return self.conclude(self.end).estimates


class SpatialMaximum:
    """The problem may have both of λ and τ, one, or neither."""

    def __init__(self, problem: SpatialProblem, names: list[str], by: Searches) -> None:
        self.problem, self._plain, self._names = problem, problem.plain, names
        self._by, self._options, self._is_full = by, by.options, by.is_full
        self._spatial, self._exact = by.spatial, by.exact

    def estimated(self, control: Exogenous) -> tuple[Candidate, SpatialEstimates]:
        start, is_local = self._given_start(), self._options.search == "local"
        best, *others = [self._local(start)] if is_local else self.highest(start)
        if isinstance(best.end.problem, SpatialProblem):
            best = best._replace(end=self._by.of(best.end.problem).finished(best.end))
            joint = control.refined(best.end, self._by.objectives)
        else:
            joint = control.refined(best.end, objective_for)
        fit = best.conclude(joint)
        fit.estimates.rivals = [Rival(one.logll, one.estimates) for one in others]
        return best.end, fit

    def highest(self, start: Point | None = None, least: float = -np.inf) -> list[Peak]:
        """The search is cut short if it begins with a ``logll`` below ``least``."""
        problem = self.problem
        if not problem.indexes.keys() & CARRIED:
            plains = self._exact.maxima(self._plain, *filter(None, [start]))
            return list(map(self._independent, plains))
        is_inside = start and not self._is_envelope(start)
        starts = [self._inside(start)] if start and is_inside else []
        shift = problem.n_observations * np.log(problem.frontier.unit)
        found = self._spatial.maxima(problem, *starts, least=least + shift)
        if not self._is_full or found[0].logll < least:
            return list(map(self._approximated, found))
        plains = self._exact.maxima(self._plain, least=found[0].value - BEHIND)
        is_close = plains[0].value > found[0].value - BEHIND
        has_lost = SIGMA_U not in found[0].point and self._plain.indexes[SIGMA_U].varies
        if (is_close or has_lost) and plains[0].point.keys() >= {*WITHIN}:
            near = embedded(self._as_start(plains[0]), self._plain, problem)
            near |= {TAU: np.array([_SLIGHT_TAU])} if TAU in near else {}
            found = self._spatial.extended(problem, self._inside(near))

        peaks, has_effects = (
            self._merged(found, plains),
            self._has_effects(found[0].point),
        )
        doubts_noise = (
            SIGMA_V not in plains[0].point
            or (start and not is_inside)
            or self._by.of(problem).doubts_noise(found[0])
            or problem.layout.n_rows < TINY_SAMPLE
        )
        if doubts_noise and not has_effects and TAU in problem.indexes:
            peaks[:0] = self._corner(found[0])
        return _in_order(peaks, keeps_first=has_effects)

    def _merged(self, found: list[Candidate], plains: list[Candidate]) -> list[Peak]:
        """With the exact maxima in place of those that have independent errors."""
        peaks = [self._approximated(one) for one in found if _is_spatial(one.point)]
        if LAM in self.problem.indexes:
            # Wherever there is noise, λ is free.
            plains = [one for one in plains if SIGMA_V not in one.point]
        exact = list(map(self._independent, plains))
        if not _is_spatial(found[0].point):
            return (exact or [self._approximated(found[0])]) + peaks
        is_higher = exact and exact[0].logll > peaks[0].logll
        if len(peaks) < len(found) or (
            is_higher and not self._has_effects(found[0].point)
        ):
            return peaks + exact[:1]
        return peaks

    def beside(self, peak: Peak, other: Candidate) -> Peak:
        """The higher of ``peak`` and the top of a climb from a relative's scales."""
        problem, own = self.problem, peak.end
        is_alike = own.problem.indexes.keys() == problem.indexes.keys()
        if not (is_alike and _is_spatial(own.point) and MU not in problem.indexes):
            return peak
        ratio = other.problem.frontier.unit / problem.frontier.unit
        point = rescaled(other.point, other.problem, ratio)
        point = {k: part for k, part in point.items() if k in problem.indexes}
        if SIGMA_V not in point or not _is_spatial(point):
            return peak
        start = point | {COEFFICIENTS: own.point[COEFFICIENTS]}
        end = self._spatial.extended(problem, start)[0]
        is_higher = end.converged and end.value > own.value + SAME_HEIGHT
        return self._approximated(end) if is_higher else peak

    def _given_start(self) -> Point | None:
        problem, given = self.problem, self._options.start
        if not given:
            return None
        usual = moment_start(self._plain)
        if problem.indexes.keys() & CARRIED:
            usual = shifted(problem, self._by.of(problem).starts()[0], +1)
        return with_location(problem, given_point(problem, self._names, given, usual))

    def _local(self, start: Point | None) -> Peak:
        is_plain = not _is_spatial(start or self.problem.indexes)
        if self._is_full and is_plain:
            return self._independent(self._exact.local(self._plain, start))
        if start and self._is_envelope(start):
            return self._local_corner(self._options.start)
        end = self._spatial.local(self.problem, start and self._inside(start))
        if self._is_full and not _is_spatial(end.point):
            return self._local(self._as_start(end))
        peak, is_exact = self._approximated(end), not self._has_effects(end.point)
        if (
            self._is_full
            and is_exact
            and self._by.of(self.problem).lacks_noise(self._as_start(end))
        ):
            return self._local_corner(dict(peak.estimates().params) | {SIGMA_V: 0.0})
        return peak

    def _local_corner(self, values: dict[str, float]) -> Peak:
        label = self.problem.label(TAU)
        values = {k: v for k, v in values.items() if k != LAM or k in self._names}
        if TAU in self.problem.indexes and values.get(label) != 0:
            problem = self._filtered
            usual = moment_start(replace(problem, effects=None))
            start = given_point(problem, [*self._names, label], values, usual)
            start = {k: part for k, part in start.items() if k not in BETWEEN}
            end = self._exact.local(problem, with_location(problem, start))
            if problem.rho(end.point) > 0:
                return self._without_noise(end)
        values = {k: v for k, v in values.items() if k != label}
        start = given_point(self._plain, self._names, values, moment_start(self._plain))
        return self._local(with_location(self._plain, start))

    def _corner(self, near: Candidate) -> list[Peak]:
        """With no noise and no effects, (I − τW)e = −ũ, whose likelihood is exact."""
        problem = self._filtered
        start = gaussian_start(replace(problem, effects=None))
        start = problem.resplit(start, WITHIN, 1.0)
        start = {k: part for k, part in start.items() if k not in BETWEEN}
        ends = [self._exact.on_face(problem, start)]
        if TAU in near.point:
            point = with_location(problem, self._as_start(near))
            tau = self.problem.value(point, TAU) / problem.frontier.rho_slope
            point = {k: part for k, part in point.items() if k in start}
            point[COEFFICIENTS] = np.r_[point[COEFFICIENTS], tau]
            ends.append(self._exact.on_face(problem, point))
        ends = [one for one in ends if one and problem.rho(one.point) > 0]
        best = best_of(ends) if ends else None
        if best and best.converged:
            return [self._without_noise(best)]
        return []

    @cached_property
    def _filtered(self) -> Problem:
        logdet = self.problem.channels[TAU].logdet
        return replace(
            self._plain, frontier=FilteredFrontier(self._plain.frontier, logdet)
        )

    def _as_start(self, end: Candidate) -> Point:
        """With the frontier's own constant, and any location finite."""
        point = finite_point(end, self.problem)
        is_spatial = isinstance(end.problem, SpatialProblem)
        return shifted(self.problem, point, +1) if is_spatial else point

    def _inside(self, start: Point) -> Point:
        if SIGMA_V not in start and not self._is_full:
            raise noise_needed()
        return shifted(self.problem, start, -1)

    def _has_effects(self, point: Point) -> bool:
        return self._plain.effects == "fixed" or SIGMA_EFFECT in point

    def _is_envelope(self, point: Point) -> bool:
        return self._is_full and SIGMA_V not in point and not self._has_effects(point)

    def _approximated(self, end: Candidate) -> Peak:
        return self._peak(
            end, approximated, self.problem, objectives=self._by.objectives
        )

    def _independent(self, end: Candidate) -> Peak:
        return self._peak(end, with_independent_errors, self.problem)

    def _without_noise(self, end: Candidate) -> Peak:
        return self._peak(end, without_noise, self.problem, self._filtered)

    def _peak(
        self,
        end: Candidate,
        conclude: Callable[..., SpatialEstimates],
        *asked: Problem,
        **more: object,
    ) -> Peak:
        rest = {"names": self._names, "options": self._options, **more}
        return Peak(end, partial(conclude, *asked, **rest))


def _is_spatial(blocks: dict) -> bool:
    return bool(blocks.keys() & CARRIED)


def _in_order(peaks: list[Peak], keeps_first: bool) -> list[Peak]:
    """Distinct, best first. In a tie the earlier one is kept.

    With unit effects the approximate likelihood is too low to be set against an exact
    one, so the choice that the approximation made by itself stands.
    """
    top = max(one.logll for one in peaks)
    kept = [peaks[0] if keeps_first else next(p for p in peaks if p.logll > top - TIE)]
    for one in sorted(peaks, key=lambda one: -one.logll):
        if one.end.converged and one.logll < kept[-1].logll - SAME_HEIGHT:
            kept.append(one)
    return kept
