"""Find the maximum, whether it is interior or has some scales exactly at zero.

Scales are optimised as logarithms, which can approach zero but never reach it. So
each way of setting scales to zero is treated as a model of its own, a face of the
parameter space. A climb that heads for a face moves to it; a maximum at which some
scale is poorly determined is compared with the neighbouring faces.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import product

import numpy as np

from ..._typing import Array
from ...fit._labels import (
    DECAY,
    LAM,
    MU,
    SIGMA_EFFECT,
    SIGMA_PERSISTENT,
    SIGMA_U,
    SIGMA_V,
)
from ..problem._nesting import Restriction
from ..problem._problem import (
    BETWEEN,
    COEFFICIENTS,
    WITHIN,
    Blocks,
    Pair,
    Point,
    Problem,
)
from ..problem._start import moment_start, within_start
from ._candidates import RIVALRY, TIE, Candidate, best_of, better, has_spike
from ._envelope import envelope_bound, envelope_value, maximise_without_noise
from ._newton import TOLERANCE, Climb, Evaluation, Stop, maximise
from ._objective import Objective
from ._straightened import maximise_straightened

ObjectiveFactory = Callable[[Problem, Iterable[str], float], Objective]

# A scale this small beside the rest of the error has stopped mattering. Inefficiency
# stops sooner, because it shows only through the third moment.
_VANISHED = {SIGMA_V: 1e-3, SIGMA_U: 0.02, SIGMA_EFFECT: 5e-3, SIGMA_PERSISTENT: 0.02}
# No scale with a larger logarithm is that small.
_SIZEABLE = -2.0
# A scale whose logarithm has a larger standard error may belong on the boundary.
_WELL_DETERMINED = 0.1
# Samples with fewer rows often have several maxima, and are cheap to search.
SMALL_SAMPLE = 3_000
_TINY_ROWS_PER_PARAMETER = 30
# With more, the envelope is sought only if a bound on it, plus this much for each row
# to allow for ρ and determinants, reaches the best value.
_MANY_REGRESSORS, _BOUND_SLACK = 60, 0.005
# The standard error of ln σᵤ's coefficients from which starts are tilted, and how far.
_WEAK_DETERMINANTS, _TILT = 1.0, 1.5
_CORNER_RHOS = np.array([-0.7, 0.0, 0.7])
_MOST_ROUNDS, _MOST_RESUMPTIONS = 4, 10
# The most that a climb stopped on the way to a limit is taken to have left to gain.
_GAIN_ON_RIDGE = 10.0


class Search:
    """One maximisation, remembering the best point of each face that it visits."""

    def __init__(
        self, problem: Problem, objective: ObjectiveFactory, max_iter: int
    ) -> None:
        self._problem, self._objective, self._max_iter = problem, objective, max_iter
        self._faces: dict[frozenset[str], Candidate | None] = {}
        self._decays = DECAY in problem.indexes
        self._strides = True
        self._bound: float | None = None
        self.found: list[Candidate] = []
        # A costly climb may be given up once it is unlikely to reach this value.
        self.least = -np.inf

    @property
    def is_cheap(self) -> bool:
        """Whether a climb costs too little to be worth sparing."""
        problem = self._problem
        is_plain = not (problem.effects or self._decays)
        return is_plain and problem.layout.n_rows < SMALL_SAMPLE

    def needs(self, restriction: Restriction) -> bool:
        """Whether this nested model may hold a maximum that the faces would miss."""
        return True

    def starts(self) -> list[Point]:
        problem = self._problem
        starts = [within_start(problem)] if self._decays else []
        return starts if problem.pins and starts else [*starts, moment_start(problem)]

    def value(self, point: Point) -> float:
        objective = self._objective(self._problem, point, 0.0)
        with np.errstate(all="ignore"):
            at = objective(objective.pack(point))
        return at[0] if at and np.isfinite(at[0]) else -np.inf

    def forget_given_up(self) -> None:
        faces = self._faces.items()
        self._faces = {k: one for k, one in faces if not (one and one.is_given_up)}

    def unmoved(self, start: Point) -> Candidate | None:
        """The start itself, if no step is allowed."""
        return None if self._max_iter else self._newton(start, set())

    def candidate_at(self, point: Point, converged: bool) -> Candidate | None:
        objective = self._objective(self._problem, point, 0.0)
        end = maximise(objective, objective.pack(point), max_iter=0)
        return self._candidate(objective, end and end._replace(converged=converged))

    def run(self, start: Point) -> Candidate:
        return self.improved(best_of([self.climb(start)]))

    def improved(self, best: Candidate) -> Candidate:
        """The best of ``best`` and the maxima on and around its face."""
        tried = set()
        for _ in range(_MOST_ROUNDS):
            leader = best
            for move, other_start in self._alternatives(leader):
                if move not in tried:
                    tried.add(move)
                    best = better(best, self._explore(other_start, leader.point))
            if best is leader:
                break
        for corner in self._corners(best):
            best = better(best, self.climb(corner))
        tops = [one for one in self.found if one.converged and one.is_peak]
        if self._is_envelope(best.point) and all(
            SIGMA_V not in one.point for one in tops
        ):
            # Strides may have passed over a shallow maximum with noise.
            self._strides = False
            best = better(best, self.climb(self._restored(best.point, WITHIN, 0.5)))
            self._strides = True
        return best

    def climb(self, start: Point, is_peak: bool = True) -> Candidate | None:
        """The maximum uphill of ``start``, on its face or on one that bounds it.

        ``is_peak`` says whether the face is known to attract climbs from inside.
        """
        ignored: set[str] = set()
        while True:
            found = self._newton(start, ignored)
            for _ in range(_MOST_RESUMPTIONS):
                if found and found not in self.found and self._heads_for_face(found):
                    found = self._newton(found.point, ignored)
            if found is None or found.is_given_up:
                return found
            vanished = self._vanished(found.point, ignored)
            if vanished is None:
                break
            reduced = self._on_face(self._without(found.point, vanished))
            if vanished == SIGMA_V and better(found, reduced) is found:
                # That face can have several maxima, and this climb knows of a higher.
                gone = SIGMA_V, LAM
                as_it_is = {k: v for k, v in found.point.items() if k not in gone}
                reduced = self.climb(as_it_is)
            if reduced is not None and better(found, reduced) is reduced:
                reduced.is_peak |= is_peak
                return reduced
            start = found.point
            ignored.add(vanished)
        if found not in self.found:
            # Beside an exact envelope, any trace of noise lowers the likelihood.
            found.is_peak &= is_peak or self._is_envelope(found.point)
            self.found.append(found)
        return found

    def _heads_for_face(self, end: Candidate) -> bool:
        """Whether what looked like a ridge is only one plain scale that falls slowly.

        That way ends on a face, or at a flat top before it.
        """
        if end.heading is None or not end.converged:
            return False
        moves = end.blocks.unpack(end.heading)
        return any(
            moves[name][0] < -0.9 * np.linalg.norm(end.heading)
            for name in _VANISHED
            if len(moves.get(name, ())) == 1 and self._can_drop(end.point, name)
        )

    def _is_envelope(self, point: Point) -> bool:
        has_effects = self._problem.effects == "fixed" or point.keys() & set(BETWEEN)
        return SIGMA_V not in point and not has_effects

    def _explore(self, start: Point, leader: Point) -> Candidate | None:
        is_new_face = len(start) <= len(leader) and start.keys() != leader.keys()
        return self._on_face(start) if is_new_face else self.climb(start)

    def _on_face(self, start: Point) -> Candidate | None:
        face = frozenset(start)
        if face not in self._faces:
            self._faces[face] = self.climb(start, is_peak=False)
        return self._faces[face]

    def _newton(self, start: Point, ignored: set[str]) -> Candidate | None:
        problem = self._problem
        objective = self._objective(problem, start, 0.0)
        known = partial(self._known, start)

        def stop(theta: Array, at: Evaluation) -> bool:
            point = objective.unpack(theta)
            is_over = problem.has_left(point) or has_spike(problem, point, 1e-6)
            return is_over or bool(self._vanished(point, ignored))

        if SIGMA_V not in start:
            return self._without_noise(objective, start, stop)
        theta = objective.pack(start)
        end = maximise_straightened(
            objective,
            theta,
            self._max_iter,
            lambda *at: known(*at) or stop(*at),
            TOLERANCE,
            self._strides,
        )
        return end and (known(end.theta, end.at) or self._candidate(objective, end))

    def _on_same_face(self, point: Point) -> list[Candidate]:
        return [one for one in self.found if one.point.keys() == point.keys()]

    def _known(self, start: Point, theta: Array, at: Evaluation) -> Candidate | None:
        """The earlier maximum, if any, at which a climb that is here must end."""
        alike = self._on_same_face(start)
        return next((one for one in alike if one.draws_in(theta, at.value)), None)

    def _without_noise(
        self, exact: Objective, start: Point, stop: Stop
    ) -> Candidate | None:
        problem, alike = self._problem, self._on_same_face(start)
        settled = [one for one in alike if one.converged or one.is_hopeless]
        # These climbs are long, and seldom differ unless a spatial parameter does.
        frontier = problem.frontier
        if settled and (frontier.logdet is None or frontier.size > _MANY_REGRESSORS):
            top = best_of(settled)
            if top.value > envelope_value(exact, start) - TIE:
                return top
        tops = [one.value for one in self.found if one.converged]
        least = max(tops, default=-np.inf) - RIVALRY
        smoothed = partial(self._objective, problem, start)
        end = maximise_without_noise(smoothed, start, self._max_iter, stop, least)
        if found := self._candidate(exact, end):
            unfinished = _GAIN_ON_RIDGE * problem.has_left(found.point)
            found.is_hopeless = found.value + unfinished < least
        return found

    def _candidate(self, blocks: Blocks, end: Climb | None) -> Candidate | None:
        if end is None:
            return None
        point, (value, _, hessian) = blocks.unpack(end.theta), end.at
        found = Candidate(
            self._problem, point, value, hessian, end.converged, end.heading
        )
        found.ran_out = not end.converged and end.iterations >= self._max_iter
        return found

    def _vanished(self, point: Point, ignored: set[str]) -> str | None:
        problem, rest = self._problem, 0.0
        if all(point[name][0] > _SIZEABLE for name in _VANISHED if name in point):
            return None
        for pair in problem.pairs:
            rest += sum(problem.composed(point, pair).variances())
            for name in [one for one in pair if one in point and one not in ignored]:
                limit = _VANISHED[name] * np.sqrt(rest)
                if self._can_drop(point, name) and self._largest(point, name) < limit:
                    return name
            rest /= problem.layout.n_periods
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
        # With decay, the half-normal's search has been over these faces.
        if problem.pins or (self._decays and MU in point):
            return
        # One draw for each unit gives σᵤ a larger error, but stands out from noise.
        errors, limit = best.errors, _WELL_DETERMINED * (10 if self._decays else 1)
        yield from self._tilted(best)
        is_tiny = self._has_few_rows(best)
        for pair in problem.pairs:
            names = [name for name in pair if name in problem.indexes]
            sure = [name for name in names if errors.get(name, np.inf) < limit]
            doubtful = [name for name in names if is_tiny or name not in sure]
            for name in doubtful:
                # The nested model without the determinants has this face too.
                is_nested = self.is_cheap and problem.indexes[name].varies
                if name in point and self._can_drop(point, name) and not is_nested:
                    yield (face, name), self._without(point, name)
            if doubtful:
                for share in self._shares(pair, names, point):
                    move = face - set(pair), pair, share
                    yield move, self._restored(point, pair, share)

    def _tilted(self, best: Candidate) -> Iterator[tuple[tuple, Point]]:
        """Where weak inefficiency has determinants, each end of each can attract it."""
        problem, index = self._problem, self._problem.indexes.get(SIGMA_U)
        limit = _WEAK_DETERMINANTS * (0.2 if self.is_cheap else 1)
        is_weak = not best.errors.get(SIGMA_U, np.inf) < limit
        if not (index and index.varies and is_weak) or MU in problem.indexes:
            return
        even = self._restored(best.point, WITHIN, 0.3)
        for k, side in product(range(1, len(index.names)), (-1, 1)):
            tilted = even[SIGMA_U] - index.constant(_TILT / 2)
            tilted[k] = side * _TILT
            yield (k, side), even | {SIGMA_U: tilted}

    def _has_few_rows(self, best: Candidate) -> bool:
        """Whether the frontier is supple enough for an envelope to win unannounced."""
        problem, n_rows = self._problem, self._problem.layout.n_rows
        if n_rows >= _TINY_ROWS_PER_PARAMETER * problem.n_parameters:
            return False
        has_bound = problem.layout.row_weights is None and not self._decays
        if (
            problem.frontier.size <= _MANY_REGRESSORS
            or problem.effects
            or not has_bound
        ):
            return True
        if self._bound is None:
            self._bound = envelope_bound(problem, best.point)
        return self._bound + _BOUND_SLACK * n_rows > best.value

    def _corners(self, best: Candidate) -> Iterator[Point]:
        """Starts with nothing but inefficiency, which can win in a tiny sample.

        That face need not adjoin the best one, and can have several maxima in ρ.
        """
        problem, frontier = self._problem, self._problem.frontier
        has_face = SIGMA_U in problem.indexes and not self._decays
        is_free = not problem.pins and problem.effects != "fixed"
        if not (has_face and is_free and self._has_few_rows(best)):
            return
        alone = problem.resplit(best.point, WITHIN, 1.0)
        alone = {name: part for name, part in alone.items() if name not in BETWEEN}
        if frontier.logdet is None or frontier.size > _MANY_REGRESSORS:
            yield alone
            return
        for rho in _CORNER_RHOS * frontier.logdet.weights.rho_scale:
            yield alone | {COEFFICIENTS: frontier.with_rho(alone[COEFFICIENTS], rho)}

    def _shares(self, pair: Pair, names: list[str], point: Point) -> list[float]:
        is_whole = all(name in point for name in names)
        if pair.inefficiency not in names:
            return [] if is_whole else [0.0]
        if self._problem.layout.n_rows < SMALL_SAMPLE:
            is_other_end = not (pair.inefficiency in point or self._decays)
            return [0.3, 0.9, 1.0] if is_other_end else [0.3, 0.9]
        return [] if is_whole else [0.6]

    def _restored(self, point: Point, pair: Pair, share: float) -> Point:
        problem = self._problem
        variance = sum(problem.composed(point, pair).variances())
        within = sum(problem.composed(point, WITHIN).variances())
        least = 0.3 * within / problem.layout.n_periods
        return problem.resplit(point, pair, share, max(variance, least))
