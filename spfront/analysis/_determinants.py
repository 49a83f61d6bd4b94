"""The effects of the determinants on expected inefficiency."""

import numpy as np
import pandas as pd

from .._exceptions import InputError
from .._typing import Array
from ..fit._fit import Fit, likelihood_of
from ._impacts import delta_errors, effects_table

_STEP = 1e-4


def determinant_effects(fit: Fit) -> pd.DataFrame:
    """Means of S·diag(∂E[u]/∂z), with errors by the delta method."""
    theta, covariance, slopes_at = likelihood_of(fit).determinant_slopes

    def effects(theta: Array) -> Array:
        spatial, slopes = slopes_at(theta)
        at = fit.spatial.at(spatial).spillover
        reach = np.array([at.diagonal, at.column_sums - at.diagonal, at.column_sums])
        return np.array(list(slopes.values())) @ reach.T / fit.layout.n_rows

    if not (names := list(slopes_at(theta)[1])):
        raise InputError(
            "There are no determinants of inefficiency, or the inefficiency that they "
            "describe was estimated as zero. Fit with z=, z_mean= or z_persistent=."
        )
    changes = [
        effects(theta + s) - effects(theta - s) for s in _STEP * np.eye(len(theta))
    ]
    gradients = np.stack(changes, axis=2) / (2 * _STEP)
    return effects_table(names, effects(theta), delta_errors(gradients, covariance))
