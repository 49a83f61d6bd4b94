"""The search of one model, whose maximum may have some scales exactly at zero.

Scales are optimised as logarithms, which can approach zero but never reach it. So
each way of setting scales to zero is a *boundary model* of its own. A run that heads
for one moves to it, and a maximum at which some scale is poorly determined is compared
with the boundary model that lacks it.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ..._typing import Array
from ..components._blocks import Point
from ..components._problem import Packing, Problem
from . import _thresholds as limits
from ._candidates import Candidate, best_of, better, has_spike
from ._deterministic import deterministic_value, maximise_without_noise
from ._family import Restart
from ._likelihood import Evaluation, LogLikelihood, differenced_hessian
from ._newton import Run, Stop
from ._optimiser import maximise

if TYPE_CHECKING:
    from ._driver import Driver

_MOST_ROUNDS, _MOST_RESUMPTIONS = 4, 10


class Search:
    """The runs on one problem. It remembers the maximum of each boundary model."""

    def __init__(self, problem: Problem, driver: "Driver") -> None:
        self.problem, self.family, self.driver = problem, problem.family, driver
        self.found: list[Candidate] = []
        # A costly run is paused once it is unlikely to reach this value.
        self.least = -np.inf
        self._boundaries: dict[frozenset[str], Candidate | None] = {}

    def likelihood(self, point: Point) -> LogLikelihood:
        return self.family.likelihood(self.problem, point)

    def value(self, point: Point) -> float:
        return self.likelihood(point).value(point)

    def candidate_at(self, point: Point, converged: bool) -> Candidate | None:
        likelihood = self.likelihood(point)
        theta = likelihood.pack(point)
        with np.errstate(all="ignore"):
            at = likelihood.precisely(theta)
        if at and not likelihood.has_hessian:
            at = at._replace(hessian=differenced_hessian(likelihood.precisely, theta))
        if at is None or at.hessian is None or not np.isfinite(at.value):
            return None
        return Candidate(self.problem, point, at.value, at.hessian, converged)

    @cached_property
    def gaussian(self) -> Candidate | None:
        """The maximum without inefficiency, which all nested problems share."""
        if end := self.driver.gaussian(self.problem):
            end = replace(end, problem=self.problem, is_maximum=False)
            self.found.append(end)
            self._boundaries[frozenset(end.point)] = end
        return end

    def forget_paused(self) -> None:
        known = self._boundaries.items()
        self._boundaries = {k: one for k, one in known if not (one and one.is_paused)}

    def run(
        self, start: Point, is_maximum: bool = True, strides: bool = True
    ) -> Candidate | None:
        """The maximum uphill of ``start``, in its own model or on a boundary of that.

        ``is_maximum`` says whether that model is known to attract runs from inside.
        """
        problem, ignored = self.problem, set[str]()
        while True:
            found = self.optimised(start, ignored, strides)
            for _ in range(_MOST_RESUMPTIONS):
                if found and found not in self.found and self._heads_for_zero(found):
                    found = self.optimised(found.point, ignored, strides)
            if found is None or found.is_paused:
                return found
            if (name := self._vanished(found.point, ignored)) is None:
                break
            reduced = self._on_boundary(self._without(found.point, name))
            if name == problem.noise.name and better(found, reduced) is found:
                # That model can have several maxima, and this run knows of a higher.
                reduced = self.run(problem.dropped(found.point, name))
            if reduced is not None and better(found, reduced) is reduced:
                reduced.is_maximum |= is_maximum
                return reduced
            start = found.point
            ignored.add(name)
        if found not in self.found:
            # Beside a deterministic frontier, any trace of noise lowers the likelihood.
            found.is_maximum &= is_maximum or problem.is_deterministic(found.point)
            self.found.append(found)
        return found

    def improved(self, best: Candidate) -> Candidate:
        """The best of ``best`` and the ends of the restarts that it suggests."""
        tried = set()
        for _ in range(0 if self.problem.fixed else _MOST_ROUNDS):
            leader = best
            for key, start in self._restarts(leader):
                if key not in tried:
                    tried.add(key)
                    is_other = start.keys() != leader.point.keys()
                    is_boundary = is_other and len(start) <= len(leader.point)
                    run = self._on_boundary if is_boundary else self.run
                    best = better(best, run(start))
            if best is leader:
                break
        return self.family.last_runs(self, best)

    def _restarts(self, best: Candidate) -> Iterator[Restart]:
        problem, point = self.problem, best.point
        for name in self.family.uncertain_scales(self, best):
            # The nested model without the determinants has this boundary too.
            is_nested = self.family.is_cheap(problem) and problem.blocks[name].varies
            if self._can_drop(point, name) and not is_nested:
                yield (frozenset(point), name), self._without(point, name)
        for name in [name for name in problem.bounded_shapes if name in point]:
            yield (frozenset(point), name), problem.dropped(point, name)
        for block in [b for b in problem.blocks.values() if b.needs in point]:
            for value in block.starts[1:]:
                yield (block.name, value), point | {block.name: block.constant(value)}
        yield from self.family.restarts(self, best)

    def _on_boundary(self, start: Point) -> Candidate | None:
        if (key := frozenset(start)) not in self._boundaries:
            self._boundaries[key] = self.run(start, is_maximum=False)
        return self._boundaries[key]

    def optimised(
        self, start: Point, ignored: set[str], strides: bool = True
    ) -> Candidate | None:
        """One optimiser run, which ends early if a scale not ``ignored`` vanishes."""
        problem, likelihood = self.problem, self.likelihood(start)
        known = partial(self._known, start)

        def is_over(theta: Array, at: Evaluation) -> bool:
            point = likelihood.unpack(theta)
            return bool(
                problem.is_near_limit(point)
                or has_spike(problem, point, limits.HOPELESS_SPIKE)
                or self._vanished(point, ignored)
                or self._below_bound(point, limits.CLEARLY_NEGATIVE)
                or problem.at_edge(point) - problem.fixed.keys()
                or self.family.is_stuck(problem, point)
            )

        def stop(theta: Array, at: Evaluation) -> object:
            is_behind = self._is_behind(likelihood, at)
            return is_behind or known(theta, at) or is_over(theta, at)

        if likelihood.has_corners:
            return self._without_noise(likelihood, start, is_over)
        theta, max_iter = likelihood.pack(start), self.driver.max_iter
        if not (end := maximise(likelihood, theta, max_iter, stop, strides=strides)):
            return None
        found = self._candidate(likelihood, end)
        if not end.converged and self._is_behind(likelihood, end.at):
            return replace(found, is_paused=True)
        if negative := self._below_bound(found.point, 0.0):
            if plain := self._on_boundary(problem.dropped(found.point, *negative)):
                plain.is_maximum = True
            return plain
        return known(end.theta, end.at) or self._fixed_at_edge(found)

    def _fixed_at_edge(self, end: Candidate) -> Candidate:
        edges = self.problem.at_edge(end.point)
        if self.problem.fixed or not (edges and self.family.fixes_at_edge):
            return end
        fixed = {name: float(end.point[name][0]) for name in sorted(edges)}
        search = Search(replace(self.problem, fixed=fixed), self.driver)
        return search.optimised(end.point, set()) or end

    def _without_noise(
        self, exact: LogLikelihood, start: Point, stop: Stop
    ) -> Candidate | None:
        frontier = self.problem.frontier
        settled = [c for c in self._alike(start) if c.converged or c.is_hopeless]
        # These runs are long, and seldom differ unless a spatial parameter does.
        is_alike = frontier.logdet is None or frontier.size > limits.MANY_REGRESSORS
        if settled and is_alike:
            known = best_of(settled)
            if known.value > deterministic_value(exact, start) - limits.TIE:
                return known
        values = [one.value for one in self.found if one.converged]
        least = max(values, default=-np.inf) - limits.COMPETITIVE
        end = maximise_without_noise(exact, start, self.driver.max_iter, stop, least)
        if end is None:
            return None
        found = self._candidate(exact, end)
        left = limits.RISE_ON_RIDGE if self.problem.is_near_limit(found.point) else 0
        found.is_hopeless = found.value + left < least
        return found

    def _candidate(self, packing: Packing, end: Run) -> Candidate:
        point, (value, _, hessian) = packing.unpack(end.theta), end.at
        found = Candidate(self.problem, point, value, hessian, end.converged, end.ridge)
        found.ran_out = not end.converged and end.iterations >= self.driver.max_iter
        return found

    def _alike(self, point: Point) -> list[Candidate]:
        return [one for one in self.found if one.point.keys() == point.keys()]

    def _known(self, start: Point, theta: Array, at: Evaluation) -> Candidate | None:
        """The earlier maximum, if any, at which a run that is here must end."""
        alike = self._alike(start)
        return next((one for one in alike if one.attracts(theta, at.value)), None)

    def _is_behind(self, likelihood: LogLikelihood, at: Evaluation) -> bool:
        """Only BFGS runs are paused, since their Hessian always predicts a maximum."""
        if likelihood.has_hessian or not at.value < self.least:
            return False
        gain = abs(at.gradient @ np.linalg.solve(-at.hessian, at.gradient))
        return bool(at.value + limits.OPTIMISM * (gain + 0.05) < self.least)

    def _below_bound(self, point: Point, least: float) -> list[str]:
        bounded = [one for one in self.problem.filters if one.is_bounded]
        return [one.name for one in bounded if one.internal(point) < least]

    def _heads_for_zero(self, end: Candidate) -> bool:
        """Whether what looked like a ridge is only one scale that falls slowly."""
        if end.ridge is None or not end.converged:
            return False
        moves, length = end.packing.unpack(end.ridge), np.linalg.norm(end.ridge)
        return any(
            len(moves[name]) == 1 and moves[name][0] < -limits.STRAIGHT * length
            for name in self.problem.scales
            if self._can_drop(end.point, name)
        )

    def _vanished(self, point: Point, ignored: set[str]) -> str | None:
        """A scale that has become negligible beside the rest of the error."""
        problem, rest = self.problem, 0.0
        if all(point[k][0] > limits.SIZEABLE for k in problem.scales if k in point):
            return None
        shares = limits.NEGLIGIBLE_NOISE, limits.NEGLIGIBLE_INEFFICIENCY
        for pair in problem.pairs:
            rest += sum(problem.composed(point, pair).variances())
            for name, share in zip(pair, shares, strict=True):
                is_open = name not in ignored and self._can_drop(point, name)
                if is_open and self._size(point, name) < share * np.sqrt(rest):
                    return name
            # What lasts is seen against the mean of a unit's errors.
            rest /= problem.layout.n_periods
        return None

    def _size(self, point: Point, name: str) -> float:
        """The most that a term adds to any row, once it has spread."""
        problem, size = self.problem, self.problem.scale(point, name)
        if name == problem.inefficiency.name:
            if problem.inefficiency.location in point:
                size = problem.composed(point).mean_inefficiency()
            size = size * self.family.visibility(problem)
        spreads = [f.amplification(point) for f in problem.filters if f.needs == name]
        return np.max(size) * np.prod(spreads)

    def _can_drop(self, point: Point, name: str) -> bool:
        return name in point and self.family.can_drop(self.problem, point, name)

    def _without(self, point: Point, name: str) -> Point:
        """The other scale of its pair, if there is one, takes over its variance."""
        pair = next(pair for pair in self.problem.pairs if name in pair)
        variance = None if point.keys() >= {*pair} else 0.0
        return self.problem.with_share(point, pair, float(name == pair.noise), variance)
