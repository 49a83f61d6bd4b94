"""The correction for period effects, where noise or inefficiency has its own filter.

Estimating a period's effect lowers the expected score by the slope of the log standard
deviation of that period's mean error. Each filter enlarges its own part of that: by
exp(c), for the correction c of a model whose whole error is spatial. So each period
adds ½ ln[(e²ᶜ⁽λ⁾σᵥ² + e²ᶜ⁽τ⁾Var ũ)/(σᵥ² + Var ũ)], which is c if the filters are equal.
"""

import numpy as np

from ..._typing import Array
from ...fit._labels import CARRIED, SIGMA_EFFECT
from ..problem._problem import COEFFICIENTS, WITHIN, Blocks
from ..problem._spatial_problem import SpatialProblem

_STEP = 1e-5


def period_term(
    problem: SpatialProblem, blocks: Blocks, theta: Array
) -> tuple[float, Array]:
    """The term and its gradient, which costs little beside a sweep."""
    gradient = np.zeros(blocks.size)
    if not any(
        c.is_recentred for k, c in problem.channels.items() if k in blocks.slices
    ):
        return 0.0, gradient
    for k in range(blocks.slices[COEFFICIENTS].stop, blocks.size):
        step = _STEP * (np.arange(blocks.size) == k)
        ends = [_value(problem, blocks, theta + side * step) for side in (1, -1)]
        gradient[k] = (ends[0] - ends[1]) / (2 * _STEP)
    return _value(problem, blocks, theta), gradient


def _value(problem: SpatialProblem, blocks: Blocks, theta: Array) -> float:
    point, n_periods = blocks.unpack(theta), problem.layout.n_periods
    variances, added = problem.composed(point, WITHIN).variances(), 0.0
    for block, variance in zip(CARRIED, variances, strict=True):
        if block in point:
            logdet, value = problem.channels[block].logdet, problem.value(point, block)
            added += variance * np.expm1(2 * logdet.correction(value)[0] / n_periods)
    # Unit effects add to the variance of one direction: the mean over all periods.
    effect = problem.scale(point, SIGMA_EFFECT) if SIGMA_EFFECT in point else 0.0
    lasting = np.inf if problem.effects == "fixed" else n_periods * effect**2
    each, overall = np.log1p(added / (sum(variances) + np.array([0, lasting])))
    return float((n_periods - 1) * each + overall) / 2
