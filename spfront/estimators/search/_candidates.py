"""The ends of optimiser runs, and the choice among them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ..._typing import Array
from ...spatial._multiplier import Multiplier
from ..components._blocks import COEFFICIENTS, Point
from ..components._problem import Packing, Problem
from ._likelihood import Scores
from ._thresholds import SAME_MAXIMUM, SPIKE, TIE, WELL_DETERMINED


@dataclass(eq=False)
class Candidate:
    """``value`` is on the internal scale; ``ridge`` is as in a ``Run``."""

    problem: Problem
    point: Point
    value: float
    hessian: Array
    converged: bool
    ridge: Array | None = None
    # False for the maximum of a boundary model from which the likelihood rises inwards.
    is_maximum: bool = True
    # Whether the run used all its steps.
    ran_out: bool = False
    # Whether it was stopped because it cannot come near the best; and if only for now.
    is_hopeless: bool = False
    is_paused: bool = False
    # How much higher the limit is, of a ridge that was cut off.
    unreached: float = 0.0
    # Where they are not the likelihood's own.
    scores: Scores | None = None

    @cached_property
    def packing(self) -> Packing:
        return Packing(self.problem, self.point)

    @cached_property
    def covariance(self) -> Array | None:
        """(−H)⁻¹, if that is positive definite."""
        try:
            root = np.linalg.inv(np.linalg.cholesky(-self.hessian))
        except np.linalg.LinAlgError:
            return None
        return root.T @ root

    def error(self, name: str) -> float:
        """The largest standard error in a block; infinite if there is none."""
        if self.covariance is None or name not in self.point:
            return np.inf
        return np.sqrt(self.covariance.diagonal()[self.packing.slices[name]].max())

    def is_well_determined(self, name: str) -> bool:
        return bool(self.error(name) < WELL_DETERMINED)

    @cached_property
    def multiplier(self) -> Multiplier | None:
        """Of the frontier's spatial parameter, if it has one."""
        frontier = self.problem.frontier
        rho = frontier.rho(self.point[COEFFICIENTS])
        return Multiplier(frontier.logdet.weights, rho) if frontier.logdet else None

    @property
    def logll(self) -> float:
        """The value in the units of y."""
        return float(self.value - self.problem.log_unit)

    @property
    def exact_logll(self) -> float:
        """The same, with the Jacobian term exact."""
        return self.logll + self.problem.jacobian_error(self.point)

    def attracts(self, theta: Array, value: float) -> bool:
        """Whether a run with the same blocks that has reached θ must end here.

        It must if it is within two standard errors and the quadratic −d′Hd/2 predicts
        the rise that is left; or, on a ridge, if it is heading the same way.
        """
        if not self.converged:
            return False
        way, rise = self.packing.pack(self.point) - theta, self.value - value
        if self.ridge is not None:
            lengths = np.linalg.norm(way) * np.linalg.norm(self.ridge)
            return bool(-TIE < rise < 0.5 and way @ self.ridge > 0.97 * lengths)
        expected = -0.5 * way @ self.hessian @ way
        return bool(expected < 2 and abs(rise - expected) < 0.2 * expected + 1e-9)

    @cached_property
    def is_spike(self) -> bool:
        """Whether the run was fitting some rows exactly, which gains without end."""
        return not self.converged and has_spike(self.problem, self.point, SPIKE)


def has_spike(problem: Problem, point: Point, size: float) -> bool:
    """Whether some row's whole error has a standard deviation below ``size``."""
    noise = problem.scale(point, problem.noise.name)
    noise = np.zeros(1) if noise is None else noise
    if noise.min() > size:
        return False
    variances = noise**2 + problem.composed(point).inefficiency_variance()
    return bool(np.min(variances) < size**2)


def better(first: Candidate, other: Candidate | None) -> Candidate:
    """The more likely of the two; in a tie, the converged or the simpler one."""
    if other is None:
        return first
    if other.is_spike != first.is_spike:
        return first if other.is_spike else other
    margin = TIE if other.converged == first.converged else SAME_MAXIMUM / 10
    if abs(other.value - first.value) > margin:
        return other if other.value > first.value else first
    ranks = [(not one.converged, len(one.point)) for one in (other, first)]
    return other if ranks[0] < ranks[1] else first


def best_of(candidates: Iterable[Candidate | None]) -> Candidate:
    if not (found := [one for one in candidates if one is not None]):
        raise FloatingPointError("The likelihood is not finite at its start.")
    return reduce(better, found)


def distinct_maxima(best: Candidate, others: Iterable[Candidate]) -> list[Candidate]:
    """``best``, then the other local maxima from the highest down."""
    kept = [best]
    for one in sorted(others, key=lambda one: -one.logll):
        is_lower = one.logll < kept[-1].logll - SAME_MAXIMUM
        if is_lower and one.converged and one.is_maximum:
            kept.append(one)
    return kept
