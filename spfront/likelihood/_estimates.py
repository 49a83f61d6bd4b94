"""Estimates in the units of the data, labelled."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from .._exceptions import FrontierWarning
from .._typing import Array
from ..data._design import refuse_repeated_names
from ._frontier import Frontier
from ._inefficiency import Posterior
from ._problem import (
    COEFFICIENTS,
    MU,
    SCALES,
    SHAPES,
    SIGMA_PERSISTENT,
    SIGMA_U,
    SIGMA_V,
    WITHIN,
    Point,
    Problem,
    Report,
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

    problem: Problem
    point: Point
    params: pd.Series
    cov_params: pd.DataFrame
    internal_covariance: Array
    scales: dict[str, float]
    scale_errors: dict[str, float]
    gammas: dict[str, pd.Series]
    at_boundary: list[str]
    logll: float
    converged: bool
    inefficiency: Posterior
    # The unit effect, for each row, beyond any unit mean removed beforehand.
    effect: Array | None
    doubts: list[FrontierWarning]

    def on_other_data(self, frontier: Frontier) -> tuple[Problem, Point]:
        """The same parameters, on the internal scale of a frontier for another y."""
        own = self.problem.frontier
        coefficients = own.coefficients(self.point[COEFFICIENTS])
        point = self.point | {COEFFICIENTS: frontier.internal(coefficients)}
        ratio = own.unit / frontier.unit
        for name in point.keys() & SCALES:
            point[name] = point[name] + self.problem.indexes[name].constant(
                np.log(ratio)
            )
        if MU in point:
            point[MU] = point[MU] * ratio
        if SIGMA_V not in point:
            # A frontier without noise envelops its own y, and need not envelop another.
            trace = 0.01 * np.mean(
                self.problem.composed(point, WITHIN).mean_inefficiency()
            )
            point[SIGMA_V] = self.problem.indexes[SIGMA_V].constant(np.log(trace))
        return replace(self.problem, frontier=frontier), point


class Parameters:
    """The change from internal parameters to the ones that users see."""

    def __init__(self, problem: Problem, point: Point, names: list[str]) -> None:
        self._problem, self._point = problem, point
        frontier = problem.frontier
        reports = [
            Report(names, frontier.coefficients(point[COEFFICIENTS]), frontier.back)
        ]
        self._scales: dict[str, float] = {}
        self._gammas: dict[str, pd.Series] = {}
        self._scale_gradients: dict[str, tuple[int, Array]] = {}
        for name, index in problem.indexes.items():
            if name not in SCALES:
                reports += [problem.reports[name](point[name])] if name in point else []
            elif name in point:
                position = sum(len(report.labels) for report in reports)
                reports.append(self._scale_report(name, position))
            else:
                gamma = np.r_[-np.inf, np.full(len(index.names) - 1, np.nan)]
                self._scales[name] = 0.0
                self._gammas[name] = pd.Series(gamma, index=index.names, name="gamma")
        labels = [label for report in reports for label in report.labels]
        refuse_repeated_names(labels)
        values = np.concatenate([report.values for report in reports])
        self._values = pd.Series(values, index=labels, name="estimate")
        self._jacobian = block_diag(*(r.jacobian for r in reports if r.labels))

    def estimates(
        self,
        internal: Array,
        logll: float,
        converged: bool,
        inefficiency: Posterior,
        effect: Array | None,
        doubts: list[FrontierWarning],
    ) -> Estimates:
        """``internal`` is the covariance of the internal parameters."""
        matrix, labels = (
            self._jacobian @ internal @ self._jacobian.T,
            self._values.index,
        )
        errors = {}
        for name, (start, gradient) in self._scale_gradients.items():
            part = slice(start, start + len(gradient))
            errors[name] = float(
                np.sqrt(abs(gradient @ internal[part, part] @ gradient))
            )
        return Estimates(
            self._problem,
            self._point,
            self._values,
            pd.DataFrame((matrix + matrix.T) / 2, index=labels, columns=labels),
            internal,
            self._scales,
            errors,
            self._gammas,
            at_boundary(self._problem, self._point),
            float(logll),
            bool(converged),
            inefficiency,
            effect,
            doubts,
        )

    def _scale_report(self, name: str, position: int) -> Report:
        index, unit = self._problem.indexes[name], self._problem.frontier.unit
        gamma = index.back @ self._point[name] + index.constant(np.log(unit))
        scale = unit * self._problem.scale(self._point, name)
        self._scales[name] = float(np.mean(scale))
        self._gammas[name] = pd.Series(gamma, index=index.names, name="gamma")
        gradient = np.mean(np.c_[scale] * index.columns, axis=0)
        self._scale_gradients[name] = (position, gradient)
        if not index.varies:
            return Report([name], np.array([scale]), np.array([[scale]]))
        labels = [GAMMA_PREFIXES[name] + label for label in index.names]
        return Report(labels, gamma, index.back)


def at_boundary(problem: Problem, point: Point) -> list[str]:
    """The blocks at zero. A shape that has no σᵤ to act on is not one of them."""
    return [name for name in problem.indexes if name not in {*point, *SHAPES}]
