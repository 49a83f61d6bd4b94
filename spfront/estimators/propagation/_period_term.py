"""The correction for period effects, where only inefficiency is spatial.

Estimating a period's effect lowers the expected score by the slope of the log standard
deviation of that period's mean error. The multiplier enlarges only inefficiency's part
of it: by exp(c), for the correction c of a model whose whole error is spatial. So each
period adds ½ ln[(σᵥ² + e²ᶜ·Var ũ)/(σᵥ² + Var ũ)], which is c without noise.
"""

import numpy as np

from ..._typing import Array
from ...fit._labels import SIGMA_EFFECT
from ...spatial._recentred import Recentred
from ..problem._problem import COEFFICIENTS, WITHIN, Blocks, Point
from ..problem._spatial_problem import RHO

_STEP = 1e-5


def period_term(blocks: Blocks, logdet: Recentred, point: Point) -> tuple[float, Array]:
    """The term and its gradient, which costs little beside a sweep."""
    theta, gradient = blocks.pack(point), np.zeros(blocks.size)
    if RHO not in point:
        return 0.0, gradient
    for k in range(blocks.slices[COEFFICIENTS].stop, blocks.size):
        step = _STEP * (np.arange(blocks.size) == k)
        ends = [_value(blocks, logdet, theta + side * step) for side in (1, -1)]
        gradient[k] = (ends[0] - ends[1]) / (2 * _STEP)
    return _value(blocks, logdet, theta), gradient


def _value(blocks: Blocks, logdet: Recentred, theta: Array) -> float:
    problem, point = blocks.problem, blocks.unpack(theta)
    n_periods = problem.layout.n_periods
    noise, inefficiency = problem.composed(point, WITHIN).variances()
    added = inefficiency * np.expm1(
        2 * logdet.correction(problem.rho(point))[0] / n_periods
    )
    # Unit effects add to the variance of one direction: the mean over all periods.
    effect = problem.scale(point, SIGMA_EFFECT) if SIGMA_EFFECT in point else 0.0
    lasting = np.inf if problem.effects == "fixed" else n_periods * effect**2
    each, overall = np.log1p(added / (noise + inefficiency + np.array([0, lasting])))
    return float((n_periods - 1) * each + overall) / 2
