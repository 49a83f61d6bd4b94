"""Fit a truncated normal without wandering along its ridge.

As μ → −∞ with σᵤ²/|μ| fixed, the truncated normal becomes an exponential, and the
likelihood often keeps rising that way. So the climb starts from the half-normal
fit and stops once it is on the ridge; the limit is then fitted directly.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...distributions._families import DISTRIBUTIONS
from ...fit._labels import MU, SIGMA_PERSISTENT, SIGMA_U
from ..problem._build import location_report
from ..problem._problem import WITHIN, Point, Problem
from ._faces import Candidate

AnyProblem = TypeVar("AnyProblem", bound=Problem)
# σᵤ this many times the mean of u is the limit, to a millionth.
_FAR = 1e3
# μ/σᵤ below which the limit is a serious rival to an interior maximum.
_NEAR_RIDGE = -1.0


def maximise_with_location(
    problem: AnyProblem, run: Callable[[AnyProblem, Point | None], Candidate]
) -> tuple[AnyProblem, Candidate]:
    """The maximum, and the problem that it belongs to: this one or its limit.

    ``run`` maximises a problem from a start, or from its own for ``None``.
    """
    if MU not in problem.indexes:
        return problem, run(problem, None)
    indexes = {name: index for name, index in problem.indexes.items() if name != MU}
    half = run(replace(problem, indexes=indexes), None)
    if SIGMA_U in half.point:
        start = half.point | {MU: problem.indexes[MU].constant(0.0)}
    elif problem.indexes[MU].varies:
        start = problem.resplit(half.point, WITHIN, 0.4)
    else:
        # Every truncated normal is skewed the same way, so none does better.
        return problem, half
    best = run(problem, start)
    if MU not in best.point:
        return problem, best
    within = problem.composed(best.point, WITHIN)
    if best.converged and np.max(within.location / within.scale) > _NEAR_RIDGE:
        return problem, best

    if problem.indexes[MU].varies or SIGMA_PERSISTENT in problem.indexes:
        if np.max(within.location) >= 0:
            return problem, best
        limit, start = _pinned_far_along(problem, best.point)
        rival = run(limit, start)
    else:
        limit = replace(
            problem, indexes=indexes, distribution=DISTRIBUTIONS["exponential"]
        )
        rival = run(limit, None)
    if rival.value > best.value - 1e-6:
        return limit, rival
    if problem.is_on_ridge(best.point):
        # The maximum is far along the ridge, but short of its end.
        free = replace(problem, stops_on_ridge=False)
        return problem, run(free, best.point)
    return problem, best


def _pinned_far_along(problem: AnyProblem, point: Point) -> tuple[AnyProblem, Point]:
    """The limit where it is not a model of its own: σᵤ held at a huge value."""
    within = problem.composed(point, WITHIN)
    level = np.log(_FAR * np.mean(within.mean_inefficiency()))
    growth, old = np.exp(2 * (level - point[SIGMA_U][0])), problem.indexes[MU]
    size = growth * np.mean(np.abs(within.location))
    index = old._replace(columns=size * old.columns, back=size * old.back)
    limit = replace(
        problem,
        indexes=problem.indexes | {MU: index},
        reports=problem.reports | {MU: location_report(index, problem.frontier.unit)},
        pins={SIGMA_U: level},
        stops_on_ridge=False,
    )
    scale = np.r_[level, point[SIGMA_U][1:]]
    return limit, point | {SIGMA_U: scale, MU: point[MU] * growth / size}
