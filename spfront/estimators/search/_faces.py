"""Find the maximum, whether it is interior or has some scales exactly at zero.

Scales are optimised as logarithms, which can approach zero but never reach it. So
each way of setting scales to zero is treated as a model of its own, a face of the
parameter space. A climb that heads for a face moves to it; a maximum at which some
scale is poorly determined is compared with the neighbouring faces.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...fit._labels import DECAY, MU, SIGMA_EFFECT, SIGMA_PERSISTENT, SIGMA_U, SIGMA_V
from ..problem._problem import BETWEEN, COEFFICIENTS, WITHIN, Pair, Point, Problem
from ._newton import Climb, maximise
from ._objective import Objective

ObjectiveFactory = Callable[[Problem, Iterable[str], float], Objective]

# A scale this small beside the rest of the error has stopped mattering. Inefficiency
# stops sooner, because it shows only through the third moment.
_VANISHED = {SIGMA_V: 1e-3, SIGMA_U: 0.02, SIGMA_EFFECT: 5e-3, SIGMA_PERSISTENT: 0.02}
# A scale whose logarithm has a larger standard error may belong on the boundary.
_WELL_DETERMINED = 0.1
# Log likelihoods this close are equal, and the simpler model is kept.
_TIE = 1e-6
# Samples with fewer rows often have several maxima, and are cheap to search.
_SMALL_SAMPLE = 3_000
_TINY_ROWS_PER_PARAMETER = 30
_SMOOTHINGS = 10.0 ** -np.arange(1, 11)
_CORNER_RHOS = np.array([-0.7, 0.0, 0.7])
_MOST_ROUNDS = 4


class Candidate(NamedTuple):
    point: Point
    value: float
    hessian: Array
    converged: bool


class Search:
    """One maximisation, remembering the best point of each face that it visits."""

    def __init__(
        self, problem: Problem, objective: ObjectiveFactory, max_iter: int
    ) -> None:
        self._problem, self._objective, self._max_iter = problem, objective, max_iter
        self._faces: dict[frozenset[str], Candidate | None] = {}
        self._best_value, self._decays = -np.inf, DECAY in problem.indexes

    def run(self, start: Point) -> Candidate:
        best = self.climb(start)
        if best is None:
            raise FloatingPointError("The likelihood is not finite at its start.")
        tried = set()
        for _ in range(_MOST_ROUNDS):
            leader = best
            for move, other_start in self._alternatives(leader):
                if move not in tried:
                    tried.add(move)
                    best = better(best, self._explore(other_start, leader.point))
            if best is leader:
                break
        for corner in self._corners(best.point):
            best = better(best, self.climb(corner))
        return best

    def climb(self, start: Point) -> Candidate | None:
        """The maximum uphill of ``start``, on its face or on one that bounds it."""
        ignored: set[str] = set()
        while True:
            found = self._newton(start, ignored)
            if found is None:
                return None
            vanished = self._vanished(found.point, ignored)
            if vanished is None:
                break
            reduced = self._on_face(self._without(found.point, vanished))
            if reduced is not None and better(found, reduced) is reduced:
                return reduced
            start = found.point
            ignored.add(vanished)
        if found.converged:
            self._best_value = max(self._best_value, found.value)
        return found

    def _explore(self, start: Point, leader: Point) -> Candidate | None:
        is_new_face = len(start) <= len(leader) and start.keys() != leader.keys()
        return self._on_face(start) if is_new_face else self.climb(start)

    def _on_face(self, start: Point) -> Candidate | None:
        face = frozenset(start)
        if face not in self._faces:
            self._faces[face] = self.climb(start)
        return self._faces[face]

    def _newton(self, start: Point, ignored: set[str]) -> Candidate | None:
        problem = self._problem
        objective = self._objective(problem, start, 0.0)

        def stop(theta: Array) -> bool:
            point = objective.unpack(theta)
            return bool(self._vanished(point, ignored) or problem.is_on_ridge(point))

        if SIGMA_V in start:
            end = maximise(objective, objective.pack(start), self._max_iter, stop)
        else:
            end = self._without_noise(objective, start, stop)
        if end is None:
            return None
        point = objective.unpack(end.theta)
        return Candidate(point, end.at.value, end.at.hessian, end.converged)

    def _without_noise(
        self, exact: Objective, start: Point, stop: Callable[[Array], bool]
    ) -> Climb | None:
        """Follow the maxima of ever less smoothed likelihoods to the exact one."""
        problem, frontier = self._problem, self._problem.frontier
        if SIGMA_EFFECT not in start:
            margin = 0.1 + 0.1 * np.log(problem.layout.n_periods)
            raised = frontier.enveloping(start[COEFFICIENTS], margin)
            start = {**start, COEFFICIENTS: raised}
        theta = exact.pack(start)
        size = np.sqrt(problem.composed(start, WITHIN).variances()[1])
        for smoothing in _SMOOTHINGS * min(size, 1.0):
            smooth = self._objective(problem, start, smoothing)
            end = maximise(smooth, theta, self._max_iter, stop, 1e-3 * smoothing)
            if end is None:
                return None
            theta = end.theta
            at = maximise(exact, theta, 0)
            if at is None:
                return None
            could_gain = 4 * problem.layout.n_rows * smoothing / min(size, 1.0)
            if not end.converged or at.at.value + could_gain < self._best_value:
                break
        assert at is not None
        assert end is not None
        # Rounding may stall the last stages, by when nothing is left to gain.
        converged = end.converged or smoothing < 5e-7
        return Climb(theta, at.at._replace(hessian=end.at.hessian), converged, 0)

    def _vanished(self, point: Point, ignored: set[str]) -> str | None:
        problem = self._problem
        within = sum(problem.composed(point, WITHIN).variances())
        between = sum(problem.composed(point, BETWEEN).variances())
        rest = {WITHIN: within, BETWEEN: between + within / problem.layout.n_periods}
        for pair in problem.pairs:
            for name in [one for one in pair if one in point and one not in ignored]:
                limit = _VANISHED[name] * np.sqrt(rest[pair])
                if self._can_drop(point, name) and self._largest(point, name) < limit:
                    return name
        return None

    def _largest(self, point: Point, name: str) -> float:
        if name == SIGMA_U and MU in point:
            return np.max(self._problem.composed(point, WITHIN).mean_inefficiency())
        return np.max(self._problem.scale(point, name))

    def _can_drop(self, point: Point, name: str) -> bool:
        if name == SIGMA_V and self._decays:
            return False
        return name in BETWEEN or all(scale in point for scale in WITHIN)

    def _without(self, point: Point, name: str) -> Point:
        pair = WITHIN if name in WITHIN else BETWEEN
        is_last = not all(scale in point for scale in pair)
        share = float(name == pair.noise)
        return self._problem.resplit(point, pair, share, 0.0 if is_last else None)

    def _alternatives(self, best: Candidate) -> Iterator[tuple[tuple, Point]]:
        """Starts on the faces next to ``best``, and elsewhere on its own."""
        problem, point = self._problem, best.point
        face = frozenset(point)
        if problem.pins:
            return
        errors = self.log_scale_errors(best)
        for pair in problem.pairs:
            names = [name for name in pair if name in problem.indexes]
            sure = [
                name for name in names if errors.get(name, np.inf) < _WELL_DETERMINED
            ]
            doubtful = [name for name in names if self._is_tiny or name not in sure]
            for name in doubtful:
                if name in point and self._can_drop(point, name):
                    yield (face, name), self._without(point, name)
            if doubtful:
                for share in self._shares(pair, names, point):
                    move = face - set(pair), pair, share
                    yield move, self._restored(point, pair, share)

    @property
    def _is_tiny(self) -> bool:
        problem = self._problem
        return problem.layout.n_rows < _TINY_ROWS_PER_PARAMETER * problem.n_parameters

    def _corners(self, point: Point) -> Iterator[Point]:
        """Starts with nothing but inefficiency, which can win in a tiny sample.

        That face need not adjoin the best one, and can have several maxima in ρ.
        """
        problem, frontier = self._problem, self._problem.frontier
        has_face = SIGMA_U in problem.indexes and not self._decays
        is_free = not problem.pins and problem.effects != "fixed"
        if not (self._is_tiny and has_face and is_free):
            return
        alone = problem.resplit(point, WITHIN, 1.0)
        alone = {name: part for name, part in alone.items() if name not in BETWEEN}
        if frontier.logdet is None:
            yield alone
            return
        for rho in _CORNER_RHOS * frontier.logdet.weights.rho_scale:
            yield alone | {COEFFICIENTS: frontier.with_rho(alone[COEFFICIENTS], rho)}

    def _shares(self, pair: Pair, names: list[str], point: Point) -> list[float]:
        is_whole = all(name in point for name in names)
        if pair.inefficiency not in names:
            return [] if is_whole else [0.0]
        if self._problem.layout.n_rows < _SMALL_SAMPLE:
            is_other_end = not (pair.inefficiency in point or self._decays)
            return [0.3, 0.9, 1.0] if is_other_end else [0.3, 0.9]
        return [] if is_whole else [0.6]

    def _restored(self, point: Point, pair: Pair, share: float) -> Point:
        problem = self._problem
        variance = sum(problem.composed(point, pair).variances())
        within = sum(problem.composed(point, WITHIN).variances())
        least = 0.3 * within / problem.layout.n_periods
        return problem.resplit(point, pair, share, max(variance, least))

    def log_scale_errors(self, best: Candidate) -> dict[str, float]:
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(-best.hessian)
            errors = np.sqrt(np.abs(np.linalg.inv(-best.hessian).diagonal()))
            slices = self._objective(self._problem, best.point, 0.0).slices
            return {name: errors[part].max(initial=0) for name, part in slices.items()}
        return {}


def better(incumbent: Candidate, rival: Candidate | None) -> Candidate:
    """The more likely of the two; in a tie, the simpler or the converged one."""
    if rival is None:
        return incumbent
    # Without noise the likelihood can be unbounded, which is no reason to prefer it.
    for one, other in ((rival, incumbent), (incumbent, rival)):
        if SIGMA_V not in one.point and not one.converged and other.converged:
            return other
    if abs(rival.value - incumbent.value) > _TIE:
        return rival if rival.value > incumbent.value else incumbent
    ranks = [(len(c.point), not c.converged) for c in (rival, incumbent)]
    return rival if ranks[0] < ranks[1] else incumbent
