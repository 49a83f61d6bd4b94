"""Optimiser runs that go on into the limits of a truncated normal."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from ..components._blocks import Point
from ..components._problem import Problem
from ..components._truncated import Truncated
from ._boundaries import Search
from ._candidates import Candidate, best_of, better
from ._thresholds import LOOK_BACK, NEAR_RIDGE, TIE


class Runs:
    """The runs on one problem, each made once. Without μ they are just the search's."""

    def __init__(self, search: Search) -> None:
        self.problem, self.search = search.problem, search
        # Only a truncated normal's runs reach the methods that need this type.
        self._truncated = cast(Truncated, self.problem.inefficiency)
        self._limits: list[Candidate] = []
        self._from_start: dict[Hashable, Candidate | None] = {}
        self._from_nested: dict[Candidate, Candidate | None] = {}
        self._beyond: dict[Candidate, Candidate] = {}

    @property
    def found(self) -> list[Candidate]:
        return [*self.search.found, *self._limits]

    def run(self, start: Point, is_maximum: bool = True) -> Candidate | None:
        key = tuple((name, start[name].tobytes()) for name in sorted(start))
        if key not in self._from_start:
            if self._truncated.is_on_ridge(self.problem, start):
                end = self._to_exponential(start)
            elif (end := self.search.run(start, is_maximum)) and not end.is_paused:
                end = self._finished(end)
            self._from_start[key] = end
        return self._from_start[key]

    def resumed(self, paused: Candidate) -> Candidate | None:
        self.search.forget_paused()
        return self.run(paused.point)

    def run_from(self, nested: Candidate) -> Candidate | None:
        """From a maximum of a nested problem."""
        if nested not in self._from_nested:
            self._from_nested[nested] = self._run_from(nested)
        return self._from_nested[nested]

    def _run_from(self, nested: Candidate) -> Candidate | None:
        problem, inner = self.problem, nested.problem
        point = problem.embedded(self._truncated.finite(inner, nested.point), inner)
        is_same = inner.frontier is problem.frontier and not inner.fixed
        is_same &= all(len(nested.point.get(k, ())) == len(v) for k, v in point.items())
        if is_same and not problem.noise.is_in(point) and nested.converged:
            # What this problem adds has no effect without noise.
            self.search.found.append(replace(nested, problem=problem))
            return self.search.found[-1]
        # A scale at zero stays a maximum only if nothing new can act on it.
        zeros = [block for k, block in problem.blocks.items() if k not in point]
        is_old = (not b.varies and (b.name in inner.blocks or b.needs) for b in zeros)
        stays = is_same and all(is_old)
        return self.run(point, not zeros or stays)

    def improved(self, best: Candidate) -> Candidate:
        """The best of ``best``, the search's restarts and the limits near them."""
        problem, own, found = self.problem, self._truncated, self.search.found
        location = problem.blocks.get(own.location)
        if location and not location.varies and not own.is_in(best.point):
            # Every truncated normal is skewed the same way, so none does better.
            return best
        if found:
            self.search.improved(best if best in found else best_of(found))
        best = best_of([best, *map(self._finished, list(found))])
        is_free = own.location in best.point and best.problem is problem
        if is_free and is_near_ridge(best):
            return better(best, self._to_exponential(best.point, best.value))
        return best

    def _finished(self, end: Candidate) -> Candidate:
        """The limit, for a run that was stopped on its way to one."""
        if end in self._beyond:
            return self._beyond[end]
        beyond: Candidate | None = end
        is_rising = end.ridge is not None or not end.converged
        is_on_ridge = end.problem.inefficiency.is_on_ridge(end.problem, end.point)
        if is_rising and self._truncated.is_untruncated(self.problem, end.point):
            end.is_maximum = False
            higher = (c for c in self._limits if c.unreached and c.value > end.value)
            beyond = next(higher, None) or self._to_untruncated(end.point)
        elif is_on_ridge and not end.is_hopeless:
            end.is_maximum = False
            beyond = better(end, self._to_exponential(end.point, end.value))
        self._beyond[end] = beyond or end
        return self._beyond[end]

    def _to_untruncated(self, point: Point) -> Candidate | None:
        """With μ fixed where efficiencies can still be told apart."""
        own, ends = self._truncated, []
        for height in np.array([0.5, 1]) * own.highest_location(self.problem):
            fixed, start, line = own.at_height(self.problem, point, height)
            end = self._search(fixed).run(start)
            if end is None or end.point.keys() != point.keys():
                return None
            point = end.point
            ends.append(end)
        if found := self.search.candidate_at(point, ends[1].converged):
            # The gap to the limit falls as 1/μ, so doubling μ closed half of it.
            found.unreached = ends[1].value - ends[0].value
            found.ridge = found.packing.pack(line)
            self._limits.append(found)
        return found

    def _to_exponential(
        self, point: Point, reached: float = -np.inf
    ) -> Candidate | None:
        """The limit of the ridge through ``point``, or a finite maximum before it."""
        problem, own = self.problem, self._truncated
        limit, start = own.at_limit(problem, point)
        end, restart = self._search(limit).run(start), point
        if end is None:
            return self._unstopped.run(point)
        if not own.is_in(end.point):
            return self.search.run(end.point)
        for known in self._limits:
            is_same = known.point.keys() == end.point.keys()
            is_same &= abs(known.value - end.value) < 100 * TIE
            if is_same and reached < known.value + TIE:
                return self._beyond.get(known, known)
        far = own.finite(limit, end.point)
        depth = min(-np.max(own.standardised_location(problem, far)) / 5, LOOK_BACK)
        end.is_maximum = depth > 0 and end.value > reached - TIE
        if end.is_maximum:
            back = self.search.value(own.along_ridge(problem, far, depth))
            end.is_maximum = back < end.value + TIE
            restart = own.along_ridge(problem, far, depth / 10)
        self._limits.append(end)
        finite = None if end.is_maximum else self._unstopped.run(restart)
        self._beyond[end] = better(end, finite)
        return self._beyond[end]

    @cached_property
    def _unstopped(self) -> Search:
        """The same search, but its runs go on along the ridge."""
        own = replace(self._truncated, stops_on_ridge=False)
        search = self._search(replace(self.problem, inefficiency=own))
        search.found = self.search.found
        return search

    def _search(self, problem: Problem) -> Search:
        return Search(problem, self.search.driver)


def is_near_ridge(best: Candidate) -> bool:
    """For a candidate of a truncated normal, or of its exponential limit."""
    own = best.problem.inefficiency
    if not own.location:
        return own.is_in(best.point)
    if not (isinstance(own, Truncated) and own.location in best.point):
        return False
    ratios = own.standardised_location(best.problem, best.point)
    return bool(np.max(ratios) < NEAR_RIDGE)
