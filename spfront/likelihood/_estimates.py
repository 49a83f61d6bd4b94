"""Estimates in the units of the data, labelled."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from .._exceptions import FrontierWarning
from .._typing import Array
from ..data._design import refuse_repeated_names
from ._inefficiency import Inefficiency
from ._problem import (
    COEFFICIENTS,
    SIGMA_PERSISTENT,
    SIGMA_U,
    SIGMA_V,
    Point,
    Problem,
)

# How the coefficients of each scale's determinants are labelled.
GAMMA_PREFIXES = {
    SIGMA_V: "gamma_noise_",
    SIGMA_U: "gamma_",
    SIGMA_PERSISTENT: "gamma_persistent_",
}


@dataclass
class Estimates:
    """``params`` starts with the frontier's coefficients, and omits zero scales."""

    params: pd.Series
    cov_params: pd.DataFrame
    scales: dict[str, float]
    scale_errors: dict[str, float]
    gammas: dict[str, pd.Series]
    at_boundary: list[str]
    logll: float
    converged: bool
    iterations: int
    inefficiency: Inefficiency
    # The unit effect, for each row, beyond any unit mean removed beforehand.
    effect: Array | None = None
    doubts: list[FrontierWarning] = field(default_factory=list)


class Parameters:
    """The change from internal parameters to the ones that users see."""

    def __init__(self, problem: Problem, point: Point, names: list[str]) -> None:
        self._problem, self._point = problem, point
        frontier = problem.frontier
        values, labels = [frontier.coefficients(point[COEFFICIENTS])], list(names)
        jacobians = [frontier.back]
        self.scales: dict[str, float] = {}
        self.gammas: dict[str, pd.Series] = {}
        self._scale_gradients: dict[str, tuple[int, Array]] = {}
        for name, index in problem.indexes.items():
            if name not in point:
                gamma = np.r_[-np.inf, np.full(len(index.names) - 1, np.nan)]
                self.scales[name] = 0.0
            else:
                gamma = index.back @ point[name] + index.constant(np.log(frontier.unit))
                scale = frontier.unit * problem.scale(point, name)
                self.scales[name] = float(np.mean(scale))
                gradient = np.mean(np.c_[scale] * index.columns, axis=0)
                self._scale_gradients[name] = (len(labels), gradient)
                if index.varies:
                    labels += [GAMMA_PREFIXES[name] + label for label in index.names]
                else:
                    labels.append(name)
                values.append(gamma if index.varies else np.array([scale]))
                jacobians.append(index.back if index.varies else scale)
            self.gammas[name] = pd.Series(gamma, index=index.names, name="gamma")
        refuse_repeated_names(labels)
        self.values = pd.Series(np.concatenate(values), index=labels, name="estimate")
        self._jacobian = block_diag(*(j for j in jacobians if np.size(j)))

    def covariance(self, internal: Array) -> pd.DataFrame:
        matrix = self._jacobian @ internal @ self._jacobian.T
        labels = self.values.index
        return pd.DataFrame((matrix + matrix.T) / 2, index=labels, columns=labels)

    def scale_errors(self, internal: Array) -> dict[str, float]:
        """Standard errors of the mean scales, by the delta method."""
        errors = {}
        for name, (start, gradient) in self._scale_gradients.items():
            part = slice(start, start + len(gradient))
            errors[name] = float(
                np.sqrt(abs(gradient @ internal[part, part] @ gradient))
            )
        return errors
