"""The search of a whole model: from its own starts, and from the models nested in it.

A nested model is searched just as it would be alone, and runs go on from its maxima, so
the larger model does not end below it. Where runs are costly, a nested model is left
out, or left after its first run, once it is seen to be far behind.
"""

from collections.abc import Hashable, Iterator

import numpy as np

from ..._exceptions import InputError
from ..components._blocks import COEFFICIENTS, Point
from ..components._component import Restriction
from ..components._problem import Problem
from ..components._start import gaussian_start
from ._boundaries import Search
from ._candidates import Candidate, best_of, better, distinct_maxima
from ._limits import Runs, is_near_ridge
from ._thresholds import BEHIND, DECISIVE_LOSS, SAME_MAXIMUM, SMALL_SAMPLE

Ends = list[Candidate | None]


class Driver:
    """Maximises any problem. It searches each nested one only once."""

    def __init__(self, max_iter: int) -> None:
        self.max_iter = max_iter
        self._maxima: dict[Hashable, list[Candidate]] = {}
        self._begun: dict[Hashable, tuple[Runs, Ends]] = {}
        self._gaussians: dict[Hashable, Candidate | None] = {}

    def maxima(
        self, problem: Problem, *starts: Point, least: float = -np.inf
    ) -> list[Candidate]:
        """The distinct local maxima, best first. Some may be of a limit of the problem.

        A costly search is cut short if it begins with a ``logll`` below ``least``.
        """
        if (key := problem.identity) in self._maxima:
            return self._maxima[key]
        if key not in self._begun:
            runs = self._runs(problem)
            runs.search.least = least + problem.log_unit
            self._begun[key] = runs, self._first_ends(runs, starts)
            runs.search.least = -np.inf
        runs, ends = self._begun[key]
        if not problem.family.is_cheap(problem) and best_of(ends).logll < least:
            return [best_of(ends)]
        ends = [runs.resumed(end) if end and end.is_paused else end for end in ends]
        self._maxima[key] = self._completed(runs, ends, least)
        return self._maxima[key]

    def extended(self, problem: Problem, start: Point) -> list[Candidate]:
        """The ``maxima``, after one more run."""
        best, runs = self.maxima(problem)[0], self._begun[problem.identity][0]
        return distinct_maxima(better(best, runs.run(start)), runs.found)

    def local(self, problem: Problem, start: Point | None = None) -> Candidate:
        """The maximum uphill of ``start``, or of the usual one."""
        runs, point = self._runs(problem), start or self.usual_start(problem)
        unmoved = None if self.max_iter else runs.search.optimised(point, set())
        if (end := unmoved or runs.run(point)) is None and start:
            raise InputError(
                "The likelihood is not finite at start. Give values nearer the data's, "
                "or leave some out."
            )
        return best_of([end])

    def usual_start(self, problem: Problem) -> Point:
        return problem.family.starts(Search(problem, self))[0]

    def on_boundary(self, problem: Problem, start: Point) -> Candidate | None:
        """The maximum with the start's blocks, sought with fewer determinants too."""
        runs = self._runs(problem)
        ends = [runs.run(start)]
        for make, block, *_ in problem.restrictions():
            if block in start.keys() - {COEFFICIENTS}:
                blocks = (inner := make()).blocks
                kept = {
                    k: start[k][: len(blocks[k].names)] for k in start.keys() & blocks
                }
                nested = self.on_boundary(
                    inner, {COEFFICIENTS: start[COEFFICIENTS]} | kept
                )
                ends.append(nested and runs.run_from(nested))
        return best_of(ends) if any(ends) else None

    def gaussian(self, problem: Problem) -> Candidate | None:
        """The end of one run on the model without inefficiency."""
        plain = problem.without_inefficiency()
        if (key := plain.identity) not in self._gaussians:
            self._gaussians[key] = Search(plain, self).run(gaussian_start(plain))
        return self._gaussians[key]

    def _runs(self, problem: Problem) -> Runs:
        return Runs(Search(problem, self))

    def _first_ends(self, runs: Runs, given: tuple[Point, ...]) -> Ends:
        # Nested maxima come first, to spare the other runs their last steps.
        problem = runs.problem
        every = problem.restrictions() if problem.family.is_cheap(problem) else ()
        nested = [one.make() for one in every if one.block != COEFFICIENTS]
        ends = [runs.run_from(one) for k in nested for one in self.maxima(k)[:2]]
        return ends + list(map(runs.run, [*self._starts(runs), *given]))

    def _starts(self, runs: Runs) -> list[Point]:
        problem, own = runs.problem, runs.problem.inefficiency
        if own.location not in problem.blocks:
            return problem.family.starts(runs.search)
        halves = self.maxima(own.without_location(problem, "halfnormal"))
        found = [(c.value, problem.embedded(c.point, c.problem)) for c in halves]
        return list(own.starts_from(problem, found))

    def _completed(self, runs: Runs, ends: Ends, least: float) -> list[Candidate]:
        problem, floor = runs.problem, -np.inf
        is_cheap = problem.family.is_cheap(problem)
        for inner in self._worth_searching(problem, ends):
            lacks_filter = problem.filters_in(problem.blocks.keys() - inner.blocks)
            is_small = problem.layout.n_rows < SMALL_SAMPLE
            is_free = is_cheap or (lacks_filter and is_small)
            if not is_cheap:
                least = max(least, best_of(ends).logll - BEHIND)
            nested = self.maxima(inner, least=least)[:2]
            ends += [runs.run_from(c) for c in nested if is_free or c.logll > least]
            floor = max(floor, nested[0].logll)
        best = runs.improved(best_of(ends))
        if best.logll < floor - SAME_MAXIMUM / 10:
            # From a nested maximum, the likelihood rises only to a spike.
            best = max(best, *runs.found, key=lambda one: one.value)
        return distinct_maxima(best, runs.found)

    def _worth_searching(self, problem: Problem, ends: Ends) -> Iterator[Problem]:
        """``ends`` grows meanwhile, so each test is of the best so far."""
        is_cheap = problem.family.is_cheap(problem)
        decisive = DECISIVE_LOSS * (2 if is_cheap else 1)
        for restriction in filter(problem.family.searches, problem.restrictions()):
            block = problem.blocks.get(restriction.block)
            # Wald's approximation fails for the determinants of a truncated normal.
            is_irregular = block and block.varies and problem.inefficiency.location
            is_wanted = bool(block and (is_cheap or is_irregular))
            # Noise and inefficiency can each have a maximum that takes the correlation.
            is_wanted |= bool(problem.filters_in({restriction.block}))
            if is_wanted or not _is_rejected(restriction, best_of(ends), decisive):
                yield restriction.make()
        limit = problem.inefficiency.exponential(problem)
        # With one draw for each unit, a run along the ridge is enough.
        is_open = limit and not problem.pattern.by_unit
        if limit and is_open and (is_cheap or is_near_ridge(best_of(ends))):
            yield limit


def gaussian_maximum(problem: Problem, max_iter: int) -> Candidate:
    """Of the model without inefficiency, compared with its boundary models."""
    plain = problem.family.simplest(problem.without_inefficiency())
    search = Search(plain, Driver(max_iter))
    return search.improved(best_of([search.run(gaussian_start(plain))]))


def _is_rejected(restriction: Restriction, best: Candidate, decisive: float) -> bool:
    """Whether d′V⁻¹d/2, Wald's estimate of the likelihood lost, is ``decisive``."""
    _, block, part, null = restriction
    is_regular = best.converged and best.ridge is None and block in best.point
    if not is_regular or best.covariance is None:
        return False
    if null is None:
        return best.is_well_determined(block)
    own, gap = best.packing.slices[block], best.point[block][part] - null
    covariance = best.covariance[own, own][part, part]
    return bool(gap @ np.linalg.solve(covariance, gap) > 2 * decisive)
