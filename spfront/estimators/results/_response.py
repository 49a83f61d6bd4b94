"""How expected inefficiency responds to its determinants."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ..._typing import Array
from ...fit._likelihood import DeterminantSlopes, InefficiencyResponse
from ...spatial._structure import SpatialStructure
from ..components._blocks import Point, bounded_exp
from ..components._problem import Packing, Problem
from ._estimates import Estimates


def determinant_slopes(
    estimates: Estimates, spatial: SpatialStructure
) -> DeterminantSlopes:
    packing = Packing(estimates.problem, estimates.point)
    theta = packing.pack(estimates.point)
    # Of the frontier's coefficients, only the last two can be spatial parameters.
    start = max(estimates.problem.frontier.size - 2, 0)
    labels = [k for k in spatial.parameters if k in estimates.params]
    at = partial(_response_at, packing, theta[:start], labels)
    covariance = estimates.internal_covariance[start:, start:]
    return DeterminantSlopes(theta[start:], covariance, at)


def _response_at(
    packing: Packing, of_frontier: Array, labels: list[str], rest: Array
) -> InefficiencyResponse:
    problem, point = packing.problem, packing.unpack(np.r_[of_frontier, rest])
    coefficients, slopes = {}, {}
    for pair in [pair for pair in problem.pairs if pair.inefficiency in point]:
        derivatives = problem.composed(point, pair).mean_derivatives()
        for argument, values in derivatives.items():
            if (block := problem.blocks[problem.arguments(pair)[argument]]).varies:
                coefficients[block.role] = (block.back @ point[block.name])[1:]
                in_rows = problem.in_rows(point, values, pair)
                slopes[block.role] = problem.frontier.unit * in_rows
    spatial = dict(zip(labels, problem.spatial_values(point), strict=True))
    mean = partial(_mean, problem, point)
    return InefficiencyResponse(spatial, coefficients, slopes, mean)


def _mean(problem: Problem, point: Point, shifts: Mapping[str, Array]) -> Array:
    """Each row's own E[u], once each role's index has been shifted."""
    layout, total = problem.layout, np.zeros(problem.layout.n_rows)
    for pair in [pair for pair in problem.pairs if pair.inefficiency in point]:
        by_unit = pair == problem.between or problem.pattern.by_unit
        moved = {k: layout.unit_means(v) if by_unit else v for k, v in shifts.items()}
        part, block = problem.composed(point, pair), problem.blocks[pair.inefficiency]
        index = block.values(point[block.name])
        growth = bounded_exp(index + moved.get(block.role, 0.0)) / bounded_exp(index)
        part = replace(part, scale=part.scale * growth)
        if part.location is not None:
            role = problem.blocks[problem.inefficiency.location].role
            part = replace(part, location=part.location + moved.get(role, 0.0))
        total += problem.in_rows(point, part.mean_inefficiency(), pair)
    return problem.frontier.unit * total
