"""The limit of a truncated normal, without wandering along the ridge that leads to it.

As μ → −∞ with σᵤ²/|μ| fixed, the truncated normal becomes an exponential, and the
likelihood often keeps rising that way. So a climb stops once it is on the ridge; the
limit is fitted directly, and one look back tells whether a finite point is higher.
"""

from dataclasses import replace

import numpy as np

from ...distributions._families import DISTRIBUTIONS
from ...fit._labels import DECAY, MU, SIGMA_PERSISTENT, SIGMA_U
from ..problem._build import location_report
from ..problem._nesting import without
from ..problem._problem import COEFFICIENTS, WITHIN, Point, Problem
from ._candidates import Candidate

# σᵤ this many times the mean of u is the limit, to a millionth.
FAR = 1e3


def exponential(problem: Problem) -> Problem | None:
    """The limit, where it is a model of its own."""
    if problem.indexes[MU].varies or SIGMA_PERSISTENT in problem.indexes:
        return None
    return replace(without(problem, MU), distribution=DISTRIBUTIONS["exponential"])


def is_limit(problem: Problem, asked: Problem) -> bool:
    """Whether ``problem`` stands for the limit of the one ``asked`` for."""
    is_exponential = MU in asked.indexes and problem.distribution.name == "exponential"
    return is_exponential or SIGMA_U in problem.pins


def at_limit(problem: Problem, point: Point) -> tuple[Problem, Point]:
    """The end of the ridge through ``point``: the exponential, or σᵤ held huge."""
    if limit := exponential(problem):
        scale = 2 * point[SIGMA_U]
        scale[0] -= np.log(-point[MU][0])
        return limit, {k: v for k, v in point.items() if k != MU} | {SIGMA_U: scale}
    point, old = along_ridge(problem, point, FAR), problem.indexes[MU]
    size = np.mean(np.abs(old.values(point[MU])))
    index = old._replace(columns=size * old.columns, back=size * old.back)
    limit = replace(
        problem,
        indexes=problem.indexes | {MU: index},
        reports=problem.reports | {MU: location_report(index, problem.frontier.unit)},
        pins=problem.pins | {SIGMA_U: point[SIGMA_U][0]},
        stops_on_ridge=False,
    )
    return limit, point | {MU: point[MU] / size}


def from_limit(limit: Problem, point: Point) -> Point:
    """A point of a limit, in the truncated normal's own parameters."""
    if MU in point:
        return point | {MU: point[MU] * limit.indexes[MU].columns[0, 0]}
    location = FAR**2 * np.max(limit.scale(point, SIGMA_U))
    scale = point[SIGMA_U] + limit.indexes[SIGMA_U].constant(np.log(location))
    return point | {SIGMA_U: scale / 2, MU: np.array([-location])}


def along_ridge(problem: Problem, point: Point, depth: float) -> Point:
    """The point with the same rates −μ/σᵤ², and μ/σᵤ at most −``depth``."""
    within = problem.composed(point, WITHIN)
    growth = depth / np.min(-within.location / within.scale)
    scale = point[SIGMA_U] + problem.indexes[SIGMA_U].constant(np.log(growth))
    return point | {SIGMA_U: scale, MU: point[MU] * growth**2}


def at_height(
    problem: Problem, point: Point, height: float
) -> tuple[Problem, Point, Point]:
    """The other ridge, where μ and the constant grow together, cut off at a height.

    The result is the problem with μ held there, a start for it, and the ridge's line.
    """
    line = {name: np.zeros_like(part) for name, part in point.items()}
    line[MU] = problem.indexes[MU].constant(1.0)
    line[COEFFICIENTS] = problem.mean_moved(line, 1.0)
    rise = height - point[MU][0]
    start = {name: part + rise * line[name] for name, part in point.items()}
    if DECAY in point:
        # What the data fix is the trend, μ times the rate of decay.
        start[DECAY] = point[DECAY] * point[MU][0] / height
    held = replace(problem, pins=problem.pins | {MU: height})
    return held, start, line


def with_location(problem: Problem, point: Point) -> Point:
    """A point that has σᵤ but no μ stands for the exponential limit."""
    if MU in problem.indexes and SIGMA_U in point and MU not in point:
        return from_limit(without(problem, MU), point)
    return point


def finite_point(end: Candidate, asked: Problem) -> Point:
    """The candidate's point, with a location if it is of the limit of ``asked``."""
    if SIGMA_U in end.point and is_limit(end.problem, asked):
        return from_limit(end.problem, end.point)
    return end.point
