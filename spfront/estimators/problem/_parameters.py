"""Each of the user's parameters as a function of the internal ones."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...fit._labels import CARRIED, FACTOR_MU, SCALES
from ._given import block_labels
from ._problem import COEFFICIENTS, FAR_LOCATION, Problem
from ._spatial_problem import SpatialProblem

_UNBOUNDED = (-np.inf, np.inf)
# This near to its bound, in residual deviations or in ρ's range, a parameter is on it.
_NEGLIGIBLE = 2e-3


class Parameter(NamedTuple):
    """At a value of the parameter, ``direction @ point[block]`` is ``level(value)``.

    ``edges`` are the nearest that a climb can be held to the ``bounds``.
    """

    block: str
    direction: Array
    level: Callable[[float], float]
    bounds: tuple[float, float] = _UNBOUNDED
    edges: tuple[float, float] = _UNBOUNDED


def parameter_of(problem: Problem, names: list[str], label: str) -> Parameter:
    frontier, one = problem.frontier, np.ones(1)
    if label in names:
        k = names.index(label)
        origin = frontier.coefficients(np.zeros(frontier.size))[k]
        found = Parameter(COEFFICIENTS, frontier.back[k], lambda value: value - origin)
        if frontier.logdet is None or k != frontier.rho_position:
            return found
        low, high = (
            frontier.logdet.weights.lower_bound,
            frontier.logdet.weights.upper_bound,
        )
        edges = low * (1 - _NEGLIGIBLE), high * (1 - _NEGLIGIBLE)
        return found._replace(bounds=(low, high), edges=edges)
    if label in SCALES:
        edges = _NEGLIGIBLE * frontier.unit, np.inf
        return Parameter(
            label, one, lambda v: np.log(v / frontier.unit), (0, np.inf), edges
        )
    block = next(k for k in problem.indexes if label in block_labels(problem, k))
    if isinstance(problem, SpatialProblem) and block in CARRIED:
        weights = problem.weights_of(block)
        low, top = (
            0.0 if problem.is_bounded(block) else weights.lower_bound,
            weights.rho_scale,
        )
        edges = low * (1 - _NEGLIGIBLE), top * (1 - _NEGLIGIBLE)
        return Parameter(block, one, lambda v: -np.log1p(-v / top), (low, top), edges)
    index, k = problem.indexes[block], block_labels(problem, block).index(label)
    if block in SCALES:
        origin = np.log(frontier.unit) * (k == 0)
        return Parameter(block, index.back[k], lambda value: value - origin)
    if block == FACTOR_MU:
        return Parameter(block, one, float, edges=(-FAR_LOCATION, FAR_LOCATION))
    matrix = problem.reports[block](index.constant(0.0)).jacobian
    return Parameter(block, matrix[k], float)
