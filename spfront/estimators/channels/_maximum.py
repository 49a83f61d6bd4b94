"""The maxima of a model with spatial noise or inefficiency.

Its full likelihood is approximate, but two of its boundary models have exact ones: that
with independent errors, and that with nothing but inefficiency. Each of the three is
searched by the driver, and their maxima are merged here.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...fit._options import Options
from ..components._blocks import COEFFICIENTS, Point
from ..components._frontier import FilteredFrontier
from ..components._problem import Problem
from ..components._start import gaussian_start, given_point, moment_start, noise_needed
from ..results._estimates import Estimates
from ..results._estimator import user_start
from ..search._candidates import Candidate, best_of, distinct_maxima
from ..search._driver import Driver
from ..search._thresholds import BEHIND, OFF_BOUND, SAME_MAXIMUM, TIE, TINY_SAMPLE
from ._family import WITHOUT_NOISE, Propagated, independent
from ._likelihood import shifted


class ChannelMaxima:
    """The problem may have both of λ and τ, one, or neither."""

    def __init__(
        self, problem: Problem, names: list[str], options: Options, driver: Driver
    ) -> None:
        self._problem, self._plain, self._names = problem, independent(problem), names
        self._options, self._driver = options, driver
        self._lam, self._tau = problem.filters
        self._is_full = isinstance(problem.family, Propagated)

    def asked_for(self) -> list[Candidate]:
        """By the options ``start`` and ``search``."""
        start = user_start(self._problem, self._names, self._options, self._usual_start)
        is_local = self._options.search == "local"
        return [self._local(start)] if is_local else self.maxima(start)

    def maxima(
        self, start: Point | None = None, least: float = -np.inf
    ) -> list[Candidate]:
        """The search is cut short if it begins with a ``logll`` below ``least``."""
        problem, driver, tau = self._problem, self._driver, self._tau
        if not problem.filters_in(problem.blocks):
            return driver.maxima(self._plain, *filter(None, [start]))
        is_corner = start and self._is_full and problem.is_deterministic(start)
        starts = [self._centred(start)] if start and not is_corner else []
        found = driver.maxima(problem, *starts, least=least)
        if not self._is_full or found[0].logll < least:
            return found
        plains = driver.maxima(self._plain, least=found[0].logll - BEHIND)
        own = problem.inefficiency
        has_lost = not own.is_in(found[0].point) and problem.blocks[own.name].varies
        is_close = plains[0].logll > found[0].logll - BEHIND
        is_interior = plains[0].point.keys() >= {*problem.within}
        if (is_close or has_lost) and is_interior:
            near = problem.embedded(self._as_start(plains[0]), self._plain)
            if tau.is_in(near):
                near[tau.name] = np.array([OFF_BOUND])
            found = driver.extended(problem, self._centred(near))

        ends, best = self._merged(found, plains), found[0]
        if problem.effects.is_in(best.point):
            # The approximation is then too low to be set against an exact likelihood.
            return distinct_maxima(ends[0], ends)
        may_lack_noise = (
            is_corner
            or not problem.noise.is_in(plains[0].point)
            or not best.is_well_determined(problem.noise.name)
            or self._lacks_noise(best.point)
            or problem.layout.n_rows < TINY_SAMPLE
        )
        if may_lack_noise and tau.is_in(problem.blocks):
            ends[:0] = self._without_noise(best)
        highest = max(one.logll for one in ends)
        return distinct_maxima(next(c for c in ends if c.logll > highest - TIE), ends)

    def estimates(self, end: Candidate) -> Estimates:
        names = self._names
        if end.problem.frontier.is_filtered:
            names = [*names, self._tau.label]
        return Estimates(self._problem, end, names, self._options)

    def improved(self, end: Candidate, larger: Candidate) -> Candidate:
        """The higher of ``end`` and the end of a run from a larger model's scales."""
        problem = self._problem
        is_alike = end.problem.blocks.keys() == problem.blocks.keys()
        is_alike &= self._is_spatial(end.point)
        if problem.inefficiency.location or not is_alike:
            return end
        ratio = larger.problem.frontier.unit / problem.frontier.unit
        point = larger.problem.rescaled(larger.point, ratio)
        point = {k: part for k, part in point.items() if k in problem.blocks}
        if not (problem.noise.is_in(point) and self._is_spatial(point)):
            return end
        start = point | {COEFFICIENTS: end.point[COEFFICIENTS]}
        other = self._driver.extended(problem, start)[0]
        is_higher = other.converged and other.value > end.value + SAME_MAXIMUM
        return other if is_higher else end

    def _merged(
        self, found: list[Candidate], plains: list[Candidate]
    ) -> list[Candidate]:
        """With the exact maxima in place of those that have independent errors."""
        problem, best = self._problem, found[0]
        spatial = [one for one in found if self._is_spatial(one.point)]
        if self._lam.is_in(problem.blocks):
            # Wherever there is noise, λ is free.
            plains = [one for one in plains if not problem.noise.is_in(one.point)]
        if not self._is_spatial(best.point):
            return (plains or [best]) + spatial
        is_higher = plains and plains[0].logll > best.logll
        is_comparable = not problem.effects.is_in(best.point)
        has_plain = len(spatial) < len(found) or (is_higher and is_comparable)
        return spatial + plains[:1] if has_plain else spatial

    def _usual_start(self) -> Point:
        if not self._is_spatial(self._problem.blocks):
            return moment_start(self._plain)
        return shifted(self._problem, self._driver.usual_start(self._problem), +1)

    def _local(self, start: Point | None) -> Candidate:
        problem = self._problem
        if not self._is_full:
            return self._driver.local(problem, start and self._centred(start))
        if not self._is_spatial(start or problem.blocks):
            return self._driver.local(self._plain, start)
        if start and problem.is_deterministic(start):
            return self._local_without_noise(self._options.start)
        end = self._driver.local(problem, start and self._centred(start))
        if not self._is_spatial(end.point):
            return self._local(self._as_start(end))
        has_effects = problem.effects.is_in(end.point)
        if not has_effects and self._lacks_noise(self._as_start(end)):
            values = dict(self.estimates(end).params) | {problem.noise.name: 0.0}
            return self._local_without_noise(values)
        return end

    def _local_without_noise(self, values: dict[str, float]) -> Candidate:
        names, label, own = self._names, self._tau.label, self._problem.inefficiency
        values = {k: v for k, v in values.items() if k != self._lam.label or k in names}
        if self._tau.is_in(self._problem.blocks) and values.get(label) != 0:
            problem = self._filtered
            usual = self._filtered_start()
            start = given_point(problem, [*names, label], values, usual)
            start = own.with_location(problem, problem.dropped(start, *problem.between))
            if _tau_of(end := self._driver.local(problem, start)) > 0:
                return end
        values = {k: v for k, v in values.items() if k != label}
        start = given_point(self._plain, names, values, moment_start(self._plain))
        return self._local(own.with_location(self._plain, start))

    def _without_noise(self, near: Candidate) -> list[Candidate]:
        """The maximum with nothing but inefficiency, if it has a positive τ."""
        problem, starts = self._filtered, [self._filtered_start()]
        if self._tau.is_in(near.point):
            point = self._as_start(near)
            tau = self._tau.value(point) / problem.frontier.rho_derivative
            point = {k: part for k, part in point.items() if k in starts[0]}
            starts.append(point | {COEFFICIENTS: np.r_[point[COEFFICIENTS], tau]})
        ends = [self._driver.on_boundary(problem, start) for start in starts]
        ends = [one for one in ends if one and _tau_of(one) > 0]
        return [best] if ends and (best := best_of(ends)).converged else []

    @cached_property
    def _filtered(self) -> Problem:
        frontier = FilteredFrontier(self._plain.frontier, self._tau.logdet)
        return replace(self._plain, family=WITHOUT_NOISE, frontier=frontier)

    def _filtered_start(self) -> Point:
        pooled = self._filtered.pooled()
        return pooled.with_share(gaussian_start(pooled), pooled.within, 1.0)

    def _as_start(self, end: Candidate) -> Point:
        """With the frontier's own constant, and any location finite."""
        point = self._problem.inefficiency.finite(end.problem, end.point)
        is_centred = end.problem.family.is_centred
        return shifted(self._problem, point, +1) if is_centred else point

    def _centred(self, start: Point) -> Point:
        if not (self._is_full or self._problem.noise.is_in(start)):
            raise noise_needed()
        return shifted(self._problem, start, -1)

    def _is_spatial(self, blocks: dict) -> bool:
        return bool(self._problem.filters_in(blocks))

    def _lacks_noise(self, point: Point) -> bool:
        own = self._problem.family
        return isinstance(own, Propagated) and own.lacks_noise(self._problem, point)


def _tau_of(end: Candidate) -> float:
    return end.problem.frontier.rho(end.point[COEFFICIENTS])
