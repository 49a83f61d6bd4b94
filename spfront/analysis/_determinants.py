"""The effects of the determinants on expected inefficiency."""

from functools import cache

import numpy as np
import pandas as pd

from .._exceptions import InputError
from .._typing import Array
from ..likelihood._estimates import Estimates
from ..likelihood._objective import Blocks
from ..likelihood._problem import COEFFICIENTS
from ..spatial._multiplier import Multiplier
from ._impacts import effects_table

_STEP = 1e-4


def determinant_effects(estimates: Estimates, multiplier: Multiplier) -> pd.DataFrame:
    """Means of S·diag(∂E[u]/∂z), with errors by the delta method."""
    problem = estimates.problem
    layout, blocks = problem.layout, Blocks(problem, estimates.point)

    @cache
    def reach(rho: float) -> Array:
        at = (
            multiplier if rho == multiplier.rho else Multiplier(multiplier.weights, rho)
        )
        return np.array([at.diagonal, at.column_sums - at.diagonal, at.column_sums])

    def effects(theta: Array) -> dict[str, Array]:
        point = blocks.unpack(theta)
        by_variable: dict[str, Array] = {}
        for block, slope in problem.mean_slopes(point).items():
            index = problem.indexes[block]
            means = (
                reach(problem.rho(point))
                @ slope
                * problem.frontier.unit
                / layout.n_rows
            )
            coefficients = index.back @ point[block]
            for name, coefficient in zip(
                index.names[1:], coefficients[1:], strict=True
            ):
                by_variable[name] = by_variable.get(name, 0.0) + coefficient * means
        return by_variable

    theta = blocks.pack(estimates.point)
    at_estimate = effects(theta)
    if not at_estimate:
        raise InputError(
            "There are no determinants of inefficiency, or the inefficiency that they "
            "describe was estimated as zero. Fit with z=, z_mean= or z_persistent=."
        )
    values = np.array(list(at_estimate.values()))
    gradients = np.zeros((*values.shape, len(theta)))
    # Of the frontier's coefficients only the last, if it is ρ, has any bearing.
    for k in range(max(blocks.slices[COEFFICIENTS].stop - 1, 0), len(theta)):
        step = _STEP * np.eye(len(theta))[k]
        above, below = (
            np.array(list(effects(theta + s).values())) for s in (step, -step)
        )
        gradients[:, :, k] = (above - below) / (2 * _STEP)
    variances = np.sum(gradients @ estimates.internal_covariance * gradients, axis=2)
    return effects_table(list(at_estimate), values, np.sqrt(np.abs(variances)))
