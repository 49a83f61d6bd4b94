"""Climbs that go on into the limits of a truncated normal."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from ...fit._labels import CARRIED, DECAY, MU, SIGMA_U, SIGMA_V
from ..problem._nesting import embedded
from ..problem._problem import WITHIN, Point, Problem
from ._candidates import TIE, Candidate, best_of, better
from ._faces import Search
from ._ridge import along_ridge, at_height, at_limit, finite_point, from_limit

SearchFactory = Callable[[Any], Search]

# μ/σᵤ below which the limit is a serious rival to an interior maximum.
_NEAR_RIDGE = -1.0
# The value of −μ/σᵤ, at most, to which to look back from the limit.
_LOOK_BACK = 100.0


class Climbs:
    """The climbs of one problem. Without a location they are just the ``search``'s."""

    def __init__(self, problem: Problem, search: SearchFactory) -> None:
        self.problem, self.search, self._make = problem, search(problem), search
        self._free = search(replace(problem, stops_on_ridge=False))
        self._free.found = self.search.found
        self._limits: list[Candidate] = []
        self._from_start: dict[Hashable, Candidate | None] = {}
        self._from_seed: dict[Candidate, Candidate | None] = {}
        self._beyond: dict[Candidate, Candidate] = {}

    @property
    def found(self) -> list[Candidate]:
        return [*self.search.found, *self._limits]

    def climb(self, start: Point, is_peak: bool = True) -> Candidate | None:
        key = tuple((name, start[name].tobytes()) for name in sorted(start))
        if key not in self._from_start:
            if self.problem.is_on_ridge(start):
                self._from_start[key] = self._to_limit(start)
            else:
                end = self.search.climb(start, is_peak)
                self._from_start[key] = end and (
                    end if end.is_given_up else self._finished(end)
                )
        return self._from_start[key]

    def resumed(self, end: Candidate) -> Candidate | None:
        """For a climb that was given up."""
        self.search.forget_given_up()
        return self.climb(end.point)

    def climb_from(self, seed: Candidate) -> Candidate | None:
        """From a maximum of a nested problem."""
        if seed not in self._from_seed:
            self._from_seed[seed] = self._from(seed)
        return self._from_seed[seed]

    def _from(self, seed: Candidate) -> Candidate | None:
        problem, inner = self.problem, seed.problem
        point = embedded(finite_point(seed, problem), inner, problem)
        is_same = inner.frontier is problem.frontier and not inner.pins
        is_same &= all(len(seed.point.get(k, ())) == len(v) for k, v in point.items())
        if is_same and SIGMA_V not in point and seed.converged:
            # What this problem adds is idle without noise.
            self.search.found.append(replace(seed, problem=problem))
            return self.search.found[-1]
        # A scale at zero stays a maximum only if nothing new can act on it.
        zeros = problem.indexes.keys() - point.keys()
        is_new = any(problem.indexes[name].varies for name in zeros)
        stays = (
            is_same and not is_new and zeros <= {*inner.indexes, MU, DECAY, *CARRIED}
        )
        return self.climb(point, not zeros or stays)

    def improved(self, best: Candidate) -> Candidate:
        """The best of ``best`` and what lies on and around its face."""
        indexes = self.problem.indexes
        if MU in indexes and not indexes[MU].varies and SIGMA_U not in best.point:
            # Every truncated normal is skewed the same way, so none does better.
            return best
        if self.search.found:
            self.search.improved(
                best if best in self.search.found else best_of(self.search.found)
            )
        best = best_of([best, *map(self._finished, list(self.search.found))])
        if MU in best.point and best.problem is self.problem and is_near_ridge(best):
            return better(best, self._to_limit(best.point, best.value))
        return best

    def _finished(self, end: Candidate) -> Candidate:
        if end not in self._beyond:
            beyond: Candidate | None = end
            if self.problem.is_untruncated(end.point) and (
                end.heading is not None or not end.converged
            ):
                end.is_peak = False
                tops = [one for one in self._limits if one.unreached]
                beyond = (
                    tops[0]
                    if tops and tops[0].value > end.value
                    else self._to_top(end.point)
                )
            elif end.problem.is_on_ridge(end.point) and not end.is_hopeless:
                end.is_peak = False
                beyond = better(end, self._to_limit(end.point, end.value))
            self._beyond[end] = beyond or end
        return self._beyond[end]

    def _to_top(self, point: Point) -> Candidate | None:
        """With μ held where efficiencies can still be told apart."""
        ends = []
        for height in np.array([0.5, 1]) * self.problem.highest_location:
            held, start, line = at_height(self.problem, point, height)
            end = self._make(held).climb(start)
            if end is None or end.point.keys() != point.keys():
                return None
            point = end.point
            ends.append(end)
        top = self.search.candidate_at(point, ends[1].converged)
        if top is not None:
            # The gain falls as 1/μ, so the last doubling gained as much as is left.
            top.heading, top.unreached = (
                top.blocks.pack(line),
                ends[1].value - ends[0].value,
            )
            self._limits.append(top)
        return top

    def _to_limit(self, point: Point, reached: float = -np.inf) -> Candidate | None:
        """The limit of the ridge through ``point``, or a finite top before it."""
        problem = self.problem
        limit, start = at_limit(problem, point)
        end, restart = self._make(limit).climb(start), point
        if end is None:
            return self._free.climb(point)
        if SIGMA_U not in end.point:
            return self.search.climb(end.point)
        for known in self._limits:
            if (
                known.point.keys() == end.point.keys()
                and abs(known.value - end.value) < 1e-4
                and reached < known.value + TIE
            ):
                return self._beyond.get(known, known)
        far = from_limit(limit, end.point)
        end.is_peak = end.value > reached - TIE
        within = problem.composed(far, WITHIN)
        depth = min(np.min(-within.location / within.scale) / 5, _LOOK_BACK)
        if depth <= 0:
            end.is_peak = False
        elif end.is_peak:
            back = self.search.value(along_ridge(problem, far, depth))
            end.is_peak = back < end.value + TIE
            restart = along_ridge(problem, far, depth / 10)
        self._limits.append(end)
        self._beyond[end] = (
            end if end.is_peak else better(end, self._free.climb(restart))
        )
        return self._beyond[end]


def is_near_ridge(best: Candidate) -> bool:
    """For a candidate of a truncated normal."""
    if MU not in best.point:
        return SIGMA_U in best.point
    within = best.problem.composed(best.point, WITHIN)
    return bool(np.max(within.location / within.scale) < _NEAR_RIDGE)
