"""Estimates in the units of the data, labelled."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ..._exceptions import FrontierWarning
from ..._typing import Array
from ...data._design import refuse_repeated_names
from ...fit._inefficiency import Posterior
from ...fit._labels import GAMMA_PREFIXES, MU, SCALES, SHAPES, SIGMA_V
from ._frontier import Frontier
from ._nesting import rescaled
from ._problem import COEFFICIENTS, WITHIN, Blocks, Point, Problem, Report


class Rival(NamedTuple):
    """A lower maximum."""

    logll: float
    estimates: Callable[[], "Estimates"]


class Estimates:
    """``params`` starts with the frontier's coefficients, and omits zero scales.

    ``internal`` is the covariance of the internal parameters. ``effect`` is each
    row's unit effect, beyond any unit mean removed beforehand.
    """

    def __init__(
        self,
        problem: Problem,
        point: Point,
        names: list[str],
        internal: Array,
        logll: float,
        converged: bool,
        inefficiency: Posterior,
        effect: Array | None,
    ) -> None:
        self.problem, self.point, self.internal_covariance = problem, point, internal
        self.logll, self.converged = float(logll), bool(converged)
        self.inefficiency, self.effect = inefficiency, effect
        # A shape that has no σᵤ to act on is not on a boundary.
        absent = [k for k in problem.indexes if k not in {*point, *SHAPES}]
        self.at_boundary = list(map(problem.label, absent))
        self.warnings: list[FrontierWarning] = []
        self.rivals: list[Rival] = []
        self.scales: dict[str, float] = {}
        self.scale_errors: dict[str, float] = {}
        self.gammas: dict[str, pd.Series] = {}
        coefficients = problem.frontier.coefficients(point[COEFFICIENTS])
        reports = {COEFFICIENTS: Report(names, coefficients, problem.frontier.back)}
        slices = Blocks(problem, point).slices
        for name, index in problem.indexes.items():
            if name in SCALES and name in point:
                own = internal[slices[name], slices[name]]
                reports[name] = self._scale_report(name, own)
            elif name in point:
                reports[name] = problem.reports[name](point[name])
            elif name in SCALES:
                gamma = np.r_[-np.inf, np.full(len(index.names) - 1, np.nan)]
                self.scales[name] = 0.0
                self.gammas[name] = pd.Series(gamma, index=index.names, name="gamma")
        self.labels = {name: report.labels for name, report in reports.items()}
        labels = [label for block in self.labels.values() for label in block]
        refuse_repeated_names(labels)
        values = np.concatenate([report.values for report in reports.values()])
        self.params = pd.Series(values, index=labels, name="estimate")
        jacobian = block_diag(*(r.jacobian for r in reports.values() if r.labels))
        matrix = jacobian @ internal @ jacobian.T
        self.cov_params = pd.DataFrame((matrix + matrix.T) / 2, labels, labels)

    @property
    def location(self) -> tuple[float | None, pd.Series | None]:
        """A truncated normal's mean location, and the coefficients of its index."""
        problem, point = self.problem, self.point
        if MU not in point:
            return (-np.inf if MU in self.at_boundary else None), None
        index, values = problem.indexes[MU], problem.reports[MU](point[MU]).values
        mean = problem.frontier.unit * np.mean(index.values(point[MU]))
        return float(mean), pd.Series(values, index=index.names, name="delta")

    def on_other_data(self, frontier: Frontier) -> tuple[Problem, Point]:
        """The same parameters, on the internal scale of a frontier for another y."""
        own, indexes = self.problem.frontier, self.problem.indexes
        coefficients = own.coefficients(self.point[COEFFICIENTS])
        point = self.point | {COEFFICIENTS: frontier.internal(coefficients)}
        point = rescaled(point, self.problem, own.unit / frontier.unit)
        if SIGMA_V not in point:
            # A frontier without noise envelops its own y, and need not envelop another.
            mean = np.mean(self.problem.composed(point, WITHIN).mean_inefficiency())
            point[SIGMA_V] = indexes[SIGMA_V].constant(np.log(0.01 * mean))
        return replace(self.problem, frontier=frontier), point

    def _scale_report(self, name: str, covariance: Array) -> Report:
        index, unit = self.problem.indexes[name], self.problem.frontier.unit
        gamma = index.back @ self.point[name] + index.constant(np.log(unit))
        scale = unit * self.problem.scale(self.point, name)
        layout, weighted = self.problem.layout, scale
        if (size := np.size(scale)) in (layout.n_rows, layout.n_units):
            shares = layout.weighted(np.ones(size), by_unit=size < layout.n_rows)
            weighted = scale * shares / shares.mean()
        self.scales[name] = float(np.mean(weighted))
        self.gammas[name] = pd.Series(gamma, index=index.names, name="gamma")
        gradient = np.mean(np.c_[weighted] * index.columns, axis=0)
        self.scale_errors[name] = float(np.sqrt(abs(gradient @ covariance @ gradient)))
        if not index.varies:
            return Report([name], np.array([scale]), np.array([[scale]]))
        labels = [GAMMA_PREFIXES[name] + label for label in index.names]
        return Report(labels, gamma, index.back)
