"""One maximum's estimates in the units of the data, labelled."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ..._typing import Array
from ...data._design import refuse_repeated_names
from ...fit._options import Options
from ..components._blocks import COEFFICIENTS, Point, Report
from ..components._frontier import Frontier
from ..components._problem import Problem
from ..search._candidates import Candidate
from ..search._covariance import Covariance
from ._convergence import Convergence


class Estimates:
    """``params`` starts with the frontier's coefficients, and omits zero scales.

    ``best`` is a maximum of the problem that was ``asked`` for, or of one that stands
    for it. ``names`` label its frontier's coefficients. The covariance of ``params`` is
    JVJ′, with V the ``internal`` one and J the derivative of the blocks' transforms.
    """

    def __init__(
        self,
        asked: Problem,
        best: Candidate,
        names: list[str],
        options: Options,
        internal: Covariance | None = None,
    ) -> None:
        self.problem, family = best.problem, best.problem.family
        problem, frontier = self.problem, self.problem.frontier
        self.point = point = family.uncentred(best)
        internal = internal or family.covariance(best, options)
        self.internal_covariance, self.logll = internal.matrix, family.logll(best)
        # As the search measured it, to set beside the other maxima.
        self.search_logll = best.logll
        self.posteriors = family.posteriors(problem, point)
        self.scales: dict[str, float] = {}
        self.scale_errors: dict[str, float] = {}
        self.gammas: dict[str, pd.Series] = {}
        for name in problem.scales:
            self._add_scale(name, best.packing.slices.get(name))

        coefficients = frontier.coefficients(point[COEFFICIENTS])
        reports = {COEFFICIENTS: Report(names, coefficients, frontier.back)}
        for name in [name for name in problem.blocks if name in point]:
            reports[name] = problem.blocks[name].report(point[name], frontier.unit)
        self.labels = {name: report.labels for name, report in reports.items()}
        labels = [label for block in self.labels.values() for label in block]
        refuse_repeated_names(labels)
        values = np.concatenate([report.values for report in reports.values()])
        self.params = pd.Series(values, index=labels, name="estimate")
        jacobian = block_diag(*(r.jacobian for r in reports.values() if r.labels))
        matrix = jacobian @ internal.matrix @ jacobian.T
        self.cov_params = pd.DataFrame((matrix + matrix.T) / 2, labels, labels)

        found = Convergence(
            asked, best, internal, self.labels, self.posteriors, options
        )
        self.converged, self.at_boundary = found.converged, found.at_boundary
        self.warnings = found.warnings
        # Whether a truncated normal was asked for, and is at its exponential limit.
        self.is_limit = found.is_limit

    @property
    def location(self) -> tuple[float | None, pd.Series | None]:
        """A location's mean, and the coefficients of its index."""
        problem, point = self.problem, self.point
        if (name := problem.inefficiency.location) not in point:
            return (-np.inf if self.is_limit else None), None
        mean = problem.inefficiency.mean_location(problem, point)
        mean *= problem.frontier.unit
        if not (block := problem.blocks[name]).role:
            return float(mean), None
        values = self.params[block.labels].to_numpy()
        return float(mean), pd.Series(values, index=block.names, name="delta")

    def on_other_data(self, frontier: Frontier) -> tuple[Problem, Point]:
        """The same parameters, on the internal scale of a frontier for another y."""
        problem, own, noise = self.problem, self.problem.frontier, self.problem.noise
        coefficients = own.coefficients(self.point[COEFFICIENTS])
        point = self.point | {COEFFICIENTS: frontier.internal(coefficients)}
        point = problem.rescaled(point, own.unit / frontier.unit)
        if not noise.is_in(point):
            # A deterministic frontier lies above its own y, but not above every other.
            mean = np.mean(problem.composed(point).mean_inefficiency())
            point[noise.name] = problem.blocks[noise.name].constant(np.log(0.01 * mean))
            point = problem.completed(point, noise.name)
        return replace(problem, frontier=frontier), point

    def _add_scale(self, name: str, part: slice | None) -> None:
        """Its mean over the rows, with the delta method's error, and its γ."""
        problem, block = self.problem, self.problem.blocks[name]
        gamma = np.r_[-np.inf, np.full(len(block.names) - 1, np.nan)]
        self.scales[name] = 0.0
        if part is not None:
            matrix, origin = block.affine(problem.frontier.unit)
            gamma = matrix @ self.point[name] + origin
            scale: Array = problem.frontier.unit * problem.scale(self.point, name)
            if block.varies:
                is_by_unit = len(scale) < problem.layout.n_rows
                shares = problem.layout.weighted(np.ones(len(scale)), is_by_unit)
                scale = scale * shares / shares.mean()
            gradient = np.mean(np.c_[scale] * block.columns, axis=0)
            variance = gradient @ self.internal_covariance[part, part] @ gradient
            self.scales[name] = float(np.mean(scale))
            self.scale_errors[name] = float(np.sqrt(abs(variance)))
        self.gammas[name] = pd.Series(gamma, index=block.names, name="gamma")
