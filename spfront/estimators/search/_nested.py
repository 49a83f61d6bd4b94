"""The search of a whole model: from its own starts, and from the models nested in it.

A nested model is searched just as it would be alone, and the climb goes on from its
maxima, so the larger model cannot end below it. Where climbs are costly, a nested model
is left out, or left after its first climb, once it is seen to be far behind.
"""

from collections.abc import Hashable, Iterator

import numpy as np

from ..._exceptions import InputError
from ...fit._labels import CARRIED, DECAY, MU, SIGMA_U
from ..problem._nesting import (
    Restriction,
    embedded,
    half_normal,
    identity,
    rescaling,
    restrictions,
)
from ..problem._problem import COEFFICIENTS, WITHIN, Point, Problem
from ._candidates import Candidate, best_of, better, distinct_peaks
from ._faces import SMALL_SAMPLE
from ._limits import Climbs, SearchFactory, is_near_ridge
from ._ridge import exponential

# Where climbs are costly, a restriction that loses this much likelihood by Wald's
# approximation is not searched. For a spatial parameter, which doubles the nested
# models, twice as much does even where they are cheap.
_DECISIVE = 12.0
# Nor is one that removes a scale whose logarithm has a smaller standard error.
_CLEAR_SCALE = 0.2
# There, a nested model that is this far behind after its first climb is left.
BEHIND = 4.0


class NestedSearch:
    """Each nested model is searched once, however many lead to it."""

    def __init__(self, search: SearchFactory) -> None:
        self._search = search
        self._maxima: dict[Hashable, list[Candidate]] = {}
        self._begun: dict[Hashable, tuple[Climbs, list[Candidate | None]]] = {}

    def maxima(
        self, problem: Problem, *starts: Point, least: float = -np.inf
    ) -> list[Candidate]:
        """The distinct maxima, best first. Some may be of a limit of the problem.

        A costly search is cut short if it begins with a value below ``least``.
        """
        key = identity(problem)
        if key in self._maxima:
            return self._maxima[key]
        if key not in self._begun:
            climbs = Climbs(problem, self._search)
            climbs.search.least = least
            self._begun[key] = self._first_ends(climbs, starts)
            climbs.search.least = -np.inf
        climbs, ends = self._begun[key]
        if not climbs.search.is_cheap and best_of(ends).value < least:
            return [best_of(ends)]
        ends = [climbs.resumed(end) if end and end.is_given_up else end for end in ends]
        self._maxima[key] = self._completed(climbs, ends, least)
        return self._maxima[key]

    def extended(self, problem: Problem, start: Point) -> list[Candidate]:
        """The ``maxima``, after one more climb."""
        best, climbs = self.maxima(problem)[0], self._begun[identity(problem)][0]
        return distinct_peaks(better(best, climbs.climb(start)), climbs.found)

    def local(self, problem: Problem, start: Point | None = None) -> Candidate:
        """The maximum uphill of ``start``, or of the usual one."""
        climbs = Climbs(problem, self._search)
        point = start or climbs.search.starts()[0]
        end = climbs.search.unmoved(point) or climbs.climb(point)
        if end is None and start:
            raise InputError(
                "The likelihood is not finite at start. Give values nearer the data's, "
                "or leave some out."
            )
        return best_of([end])

    def on_face(self, problem: Problem, start: Point) -> Candidate | None:
        """The top of the start's face, climbed to with fewer determinants too."""
        climbs = Climbs(problem, self._search)
        ends = [climbs.climb(start)]
        for make, block, *_ in restrictions(problem):
            if block in start.keys() - {COEFFICIENTS}:
                inner = make()
                kept = start.keys() & inner.indexes.keys()
                simpler = {k: start[k][: len(inner.indexes[k].names)] for k in kept}
                seed = self.on_face(
                    inner, simpler | {COEFFICIENTS: start[COEFFICIENTS]}
                )
                ends.append(seed and climbs.climb_from(seed))
        return best_of(ends) if any(ends) else None

    def _first_ends(
        self, climbs: Climbs, given: tuple[Point, ...]
    ) -> tuple[Climbs, list[Candidate | None]]:
        # Nested maxima come first, to spare the other climbs their last steps.
        every = restrictions(climbs.problem) if climbs.search.is_cheap else ()
        nested = [one for one in every if one.block != COEFFICIENTS]
        seeds = [seed for one in nested for seed in self.maxima(one.make())[:2]]
        ends = list(map(climbs.climb_from, seeds))
        return climbs, ends + list(map(climbs.climb, [*self._starts(climbs), *given]))

    def _completed(
        self, climbs: Climbs, ends: list[Candidate | None], least: float
    ) -> list[Candidate]:
        problem, is_cheap, floor = climbs.problem, climbs.search.is_cheap, -np.inf
        for inner in self._worth_searching(climbs, ends):
            is_channel = (
                problem.indexes.keys() - inner.indexes.keys()
            ) & CARRIED.keys()
            is_free = is_cheap or (is_channel and problem.layout.n_rows < SMALL_SAMPLE)
            if not is_cheap:
                least = max(least, best_of(ends).value - BEHIND)
            shift = rescaling(inner, problem)
            seeds = self.maxima(inner, least=least - shift)[:2]
            close = [one for one in seeds if is_free or one.value + shift > least]
            ends += map(climbs.climb_from, close)
            floor = max(floor, seeds[0].value + shift)
        best = climbs.improved(best_of(ends))
        if best.value < floor - 1e-4:
            # From a nested maximum, the way up leads only to a spike.
            best = max(best, *climbs.found, key=lambda one: one.value)
        return distinct_peaks(best, climbs.found)

    def _worth_searching(
        self, climbs: Climbs, ends: list[Candidate | None]
    ) -> Iterator[Problem]:
        problem, search = climbs.problem, climbs.search
        for restriction in filter(search.needs, restrictions(problem)):
            decisive = _DECISIVE * (2 if search.is_cheap else 1)
            is_wanted = search.is_cheap and restriction.block != COEFFICIENTS
            # Noise and inefficiency can each have a maximum that takes the correlation.
            is_wanted |= restriction.block in CARRIED
            if is_wanted or not _is_rejected(restriction, best_of(ends), decisive):
                yield restriction.make()
        limit = exponential(problem) if MU in problem.indexes else None
        # With decay, a climb along the ridge is enough.
        is_open = search.is_cheap or is_near_ridge(best_of(ends))
        if limit and is_open and DECAY not in problem.indexes:
            yield limit

    def _starts(self, climbs: Climbs) -> Iterator[Point]:
        problem = climbs.problem
        if MU not in problem.indexes:
            yield from climbs.search.starts()
            return
        half = self.maxima(half_normal(problem))[0]
        point = embedded(half.point, half.problem, problem)
        has_use = SIGMA_U not in point and problem.indexes[MU].varies
        yield problem.resplit(point, WITHIN, 0.4) if has_use else point


def _is_rejected(restriction: Restriction, best: Candidate, decisive: float) -> bool:
    _, block, part, null = restriction
    is_regular = best.converged and best.heading is None and block in best.point
    if not is_regular or best.covariance is None:
        return False
    if null is None:
        return best.errors[block] < _CLEAR_SCALE
    own = best.blocks.slices[block]
    gap, covariance = (
        best.point[block][part] - null,
        best.covariance[own, own][part, part],
    )
    return bool(gap @ np.linalg.solve(covariance, gap) > 2 * decisive)
