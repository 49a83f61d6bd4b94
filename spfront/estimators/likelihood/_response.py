"""How expected inefficiency responds to its determinants."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from ..._typing import Array
from ...fit._labels import DECAY, DETERMINANTS, MU
from ...fit._likelihood import DeterminantSlopes, InefficiencyResponse
from ...spatial._structure import SpatialStructure
from ..problem._estimates import Estimates
from ..problem._problem import BETWEEN, Blocks, Point, Problem


def determinant_slopes(
    estimates: Estimates, spatial: SpatialStructure
) -> DeterminantSlopes:
    blocks = Blocks(estimates.problem, estimates.point)
    theta = blocks.pack(estimates.point)
    # The frontier's slopes have no bearing.
    start = max(estimates.problem.frontier.size - 2, 0)
    labels = [k for k in spatial.parameters if k in estimates.params]
    at = partial(_response_at, blocks, theta[:start], labels)
    covariance = estimates.internal_covariance[start:, start:]
    return DeterminantSlopes(theta[start:], covariance, at)


def _response_at(
    blocks: Blocks, of_frontier: Array, labels: list[str], rest: Array
) -> InefficiencyResponse:
    problem, point = blocks.problem, blocks.unpack(np.r_[of_frontier, rest])
    coefficients, slopes = {}, {}
    for block, slope in problem.mean_slopes(point).items():
        if (index := problem.indexes[block]).varies:
            coefficients[DETERMINANTS[block]] = (index.back @ point[block])[1:]
            slopes[DETERMINANTS[block]] = problem.frontier.unit * slope
    spatial = dict(zip(labels, problem.spatial_values(point), strict=True))
    return InefficiencyResponse(
        spatial, coefficients, slopes, partial(_mean, problem, point)
    )


def _mean(problem: Problem, point: Point, shifts: Mapping[str, Array]) -> Array:
    layout, total = problem.layout, np.zeros(problem.layout.n_rows)
    for pair in [pair for pair in problem.pairs if pair.inefficiency in point]:
        is_by_unit = pair == BETWEEN or DECAY in problem.indexes
        moved = {
            k: layout.unit_means(v) if is_by_unit else v for k, v in shifts.items()
        }
        part = problem.composed(point, pair)
        shift = moved.get(DETERMINANTS[pair.inefficiency], 0.0)
        factor = problem.growth(point, pair.inefficiency, shift)
        part = part._replace(scale=part.scale * factor)
        if part.location is not None:
            part = part._replace(
                location=part.location + moved.get(DETERMINANTS[MU], 0.0)
            )
        total += problem.spread_over_rows(point, part.mean_inefficiency(), pair)
    return problem.frontier.unit * total
