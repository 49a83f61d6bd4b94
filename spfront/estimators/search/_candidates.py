"""The ends of climbs, and the choice among them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ..._typing import Array
from ...fit._labels import SIGMA_V
from ..problem._problem import WITHIN, Blocks, Point, Problem
from ._objective import Scores

# Log likelihoods this close are equal, and the simpler model is kept.
TIE = 1e-6
# A maximum this close to the best cannot be told from it by the data.
RIVALRY = 2.0
# Climbs along one ridge stop at different places, but this close in height.
SAME_HEIGHT = 2e-3
# The standard deviation of a row's error below which its density is a spike.
_SPIKE = 1e-4


@dataclass(eq=False)
class Candidate:
    """``heading`` is the direction of a ridge that had no top.

    ``is_peak`` is false for the top of a face from which the way leads further up.
    """

    problem: Problem
    point: Point
    value: float
    hessian: Array
    converged: bool
    heading: Array | None = None
    is_peak: bool = True
    ran_out: bool = False
    is_hopeless: bool = False
    is_given_up: bool = False
    # What a ridge that was cut off still had to gain.
    unreached: float = 0.0
    # Where they are not the objective's own.
    scores: Scores | None = None

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.problem, self.point)

    @cached_property
    def covariance(self) -> Array | None:
        """The inverse of the information, if that is positive definite."""
        try:
            root = np.linalg.inv(np.linalg.cholesky(-self.hessian))
        except np.linalg.LinAlgError:
            return None
        return root.T @ root

    @property
    def errors(self) -> dict[str, float]:
        """The largest standard error in each block; none if the maximum is flat."""
        if self.covariance is None:
            return {}
        errors = np.sqrt(self.covariance.diagonal())
        return {
            k: errors[part].max(initial=0) for k, part in self.blocks.slices.items()
        }

    @property
    def logll(self) -> float:
        """The value in the units of y."""
        problem = self.problem
        return float(
            self.value - problem.n_observations * np.log(problem.frontier.unit)
        )

    @property
    def exact_logll(self) -> float:
        """The same, with the Jacobian term exact."""
        return self.logll + self.problem.jacobian_error(self.point)

    def draws_in(self, theta: Array, value: float) -> bool:
        """Whether a climb on this face that has come so far is bound to end here."""
        if not self.converged:
            return False
        way, rise = self.blocks.pack(self.point) - theta, self.value - value
        if self.heading is not None:
            lengths = np.linalg.norm(way) * np.linalg.norm(self.heading)
            return bool(-TIE < rise < 0.5 and way @ self.heading > 0.97 * lengths)
        expected = -0.5 * way @ self.hessian @ way
        return bool(expected < 2 and abs(rise - expected) < 0.2 * expected + 1e-9)

    @cached_property
    def is_spike(self) -> bool:
        """Whether the climb was fitting some rows exactly, which gains without end."""
        return not self.converged and has_spike(self.problem, self.point)


def has_spike(problem: Problem, point: Point, size: float = _SPIKE) -> bool:
    noise = problem.scale(point, SIGMA_V) if SIGMA_V in point else np.zeros(1)
    if noise.min() > size:
        return False
    within = problem.composed(point, WITHIN)
    return bool(np.min(noise**2 + within.inefficiency_variance()) < size**2)


def better(incumbent: Candidate, rival: Candidate | None) -> Candidate:
    """The more likely of the two; in a tie, the simpler or the converged one."""
    if rival is None:
        return incumbent
    if rival.is_spike != incumbent.is_spike:
        return incumbent if rival.is_spike else rival
    margin = TIE if rival.converged == incumbent.converged else SAME_HEIGHT / 10
    if abs(rival.value - incumbent.value) > margin:
        return rival if rival.value > incumbent.value else incumbent
    ranks = [(not c.converged, len(c.point)) for c in (rival, incumbent)]
    return rival if ranks[0] < ranks[1] else incumbent


def distinct_peaks(best: Candidate, others: Iterable[Candidate]) -> list[Candidate]:
    """``best``, then the other maxima from the highest down."""
    kept = [best]
    peaks = [one for one in others if one.converged and one.is_peak]
    for one in sorted(peaks, key=lambda one: -one.value):
        if one.value < kept[-1].value - SAME_HEIGHT:
            kept.append(one)
    return kept


def best_of(candidates: Iterable[Candidate | None]) -> Candidate:
    if not (found := [one for one in candidates if one is not None]):
        raise FloatingPointError("The likelihood is not finite at its start.")
    return reduce(better, found)
