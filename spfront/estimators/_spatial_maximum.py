"""Maximise a likelihood of spatial inefficiency, full or composite.

The full likelihood is approximate, but for two faces that are searched exactly: ρ = 0,
and nothing but inefficiency.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..fit._labels import SIGMA_EFFECT, SIGMA_V
from ..fit._options import Options
from ..spatial._logdet import LogDeterminant
from ._spatial_estimates import (
    SpatialEstimates,
    approximated,
    objectives,
    shifted,
    without_noise,
    without_rho,
)
from .likelihood._maximum import exact_search
from .problem._estimates import Estimates, Rival
from .problem._frontier import Frontier
from .problem._given import given_point, noise_needed
from .problem._problem import BETWEEN, WITHIN, Point, Problem
from .problem._spatial_problem import RHO, SpatialProblem
from .problem._start import gaussian_start, moment_start
from .search._candidates import SAME_HEIGHT, TIE, Candidate
from .search._nested import BEHIND, NestedSearch
from .search._ridge import finite_point, with_location
from .search._spatial_faces import SpatialSearch

# Where a climb from the model without ρ starts, on ρ's internal scale.
_SLIGHT_RHO = 0.15


class _Peak(NamedTuple):
    logll: float
    conclude: Callable[[], SpatialEstimates]
    converged: bool

    def estimates(self) -> Estimates:
        return self.conclude().estimates


class SpatialMaximum:
    """``plain`` is the model with ρ = 0; ``filtered`` makes the one without noise."""

    def __init__(
        self,
        plain: Problem,
        filtered: Callable[[], Frontier],
        logdet: LogDeterminant,
        names: list[str],
        options: Options,
    ) -> None:
        self._plain, self._make_filtered = plain, filtered
        self.problem = problem = SpatialProblem.of(plain, logdet)
        self._names, self._options = names, options
        self._is_full = options.estimator == "ml"
        self._search = partial(
            SpatialSearch,
            objective=objectives(problem, options),
            max_iter=options.max_iter,
            is_full=self._is_full,
        )
        self._spatial, self._exact = (
            NestedSearch(self._search),
            exact_search(options.max_iter),
        )

    def estimated(self) -> SpatialEstimates:
        problem, given, start = self.problem, self._options.start, None
        if given:
            usual = shifted(problem, self._search(problem).starts()[0], +1)
            start = with_location(
                problem, given_point(problem, self._names, given, usual)
            )
        is_local = self._options.search == "local"
        best, *others = [self._local(start)] if is_local else self._global(start)
        fit = best.conclude()
        fit.estimates.rivals = [Rival(one.logll, one.estimates) for one in others]
        return fit

    def _local(self, start: Point | None) -> _Peak:
        if start and self._is_full and RHO not in start:
            return self._without_rho(self._exact.local(self._plain, start))
        if start and self._is_envelope(start):
            return self._local_corner(self._options.start)
        end = self._spatial.local(self.problem, start and self._inside(start))
        if self._is_full and RHO not in end.point:
            return self._local(self._as_start(end))
        peak, is_exact = self._approximated(end), not self._has_effects(end.point)
        if (
            self._is_full
            and is_exact
            and self._search(self.problem).lacks_noise(self._as_start(end))
        ):
            return self._local_corner(dict(peak.estimates().params) | {SIGMA_V: 0.0})
        return peak

    def _local_corner(self, values: dict[str, float]) -> _Peak:
        problem, names = self._filtered, [*self._names, RHO]
        usual = moment_start(replace(problem, effects=None))
        start = given_point(problem, names, values, usual)
        start = {k: part for k, part in start.items() if k not in BETWEEN}
        end = self._exact.local(problem, with_location(problem, start))
        if problem.rho(end.point) > 0:
            return self._without_noise(end)
        values = {k: v for k, v in values.items() if k != RHO}
        start = given_point(self._plain, self._names, values, moment_start(self._plain))
        return self._local(with_location(self._plain, start))

    def _global(self, start: Point | None) -> list[_Peak]:
        is_inside = start and not self._is_envelope(start)
        starts = [self._inside(start)] if start and is_inside else []
        if not self._is_full:
            return list(
                map(self._approximated, self._spatial.maxima(self.problem, *starts))
            )
        plains = self._exact.maxima(self._plain)
        found = self._spatial.maxima(self.problem, *starts)
        is_close = plains[0].value > found[0].value - BEHIND
        if is_close and plains[0].point.keys() >= {*WITHIN}:
            near = self._as_start(plains[0]) | {RHO: np.array([_SLIGHT_RHO])}
            found = self._spatial.extended(self.problem, self._inside(near))
        peaks = [self._approximated(one) for one in found if RHO in one.point]
        has_effects = self._has_effects(found[0].point)
        if RHO not in found[0].point:
            peaks[:0] = map(self._without_rho, plains)
        elif len(peaks) < len(found) or (
            not has_effects and plains[0].logll > peaks[0].logll
        ):
            peaks.append(self._without_rho(plains[0]))
        is_doubted = SIGMA_V not in plains[0].point or (start and not is_inside)
        if not has_effects and (
            is_doubted or self._search(self.problem).doubts_noise(found[0])
        ):
            peaks[:0] = self._corner()
        return _in_order(peaks, keeps_first=has_effects)

    def _corner(self) -> list[_Peak]:
        """With no noise and no effects, (I − ρW)e = −ũ, whose likelihood is exact."""
        problem = self._filtered
        start = gaussian_start(replace(problem, effects=None))
        start = problem.resplit(start, WITHIN, 1.0)
        start = {k: part for k, part in start.items() if k not in BETWEEN}
        best = self._exact.on_face(problem, start)
        if best and best.converged and problem.rho(best.point) > 0:
            return [self._without_noise(best)]
        return []

    @cached_property
    def _filtered(self) -> Problem:
        return replace(self._plain, frontier=self._make_filtered())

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

    def _approximated(self, end: Candidate) -> _Peak:
        arguments = self.problem, end, self._names, self._options
        return _Peak(end.logll, partial(approximated, *arguments), end.converged)

    def _without_rho(self, end: Candidate) -> _Peak:
        return self._exact_peak(without_rho, self._plain, end)

    def _without_noise(self, end: Candidate) -> _Peak:
        return self._exact_peak(without_noise, self._filtered, end)

    def _exact_peak(
        self, conclude: Callable[..., SpatialEstimates], asked: Problem, end: Candidate
    ) -> _Peak:
        rest = self.problem.logdet.weights, self._names, self._options
        return _Peak(end.logll, partial(conclude, asked, end, *rest), end.converged)


def _in_order(peaks: list[_Peak], keeps_first: bool) -> list[_Peak]:
    """Distinct, best first. In a tie the earlier one is kept.

    With unit effects the approximate likelihood is too low to be set against an exact
    one, so the choice that the approximation made by itself stands.
    """
    top = max(one.logll for one in peaks)
    kept = [peaks[0] if keeps_first else next(p for p in peaks if p.logll > top - TIE)]
    for one in sorted(peaks, key=lambda one: -one.logll):
        if one.converged and one.logll < kept[-1].logll - SAME_HEIGHT:
            kept.append(one)
    return kept
