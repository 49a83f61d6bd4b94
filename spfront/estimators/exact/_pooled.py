"""The likelihood of independent rows."""

import numpy as np

from ...distributions._families import ERROR, Terms
from ..components._blocks import COEFFICIENTS, Point
from ..search._likelihood import Evaluation, LogLikelihood, Scores, add_chained


class Pooled(LogLikelihood):
    """Independent rows: Σ ln f(eᵢₜ), GKS eq. 2."""

    smooths_without_noise = True

    def scores(self, point: Point) -> Scores:
        terms = self._terms(point)
        assert terms is not None
        values = np.empty((len(terms.value), self.size))
        for argument, (part, design) in self.designs(point).items():
            values[:, part] = terms.first[argument][:, None] * design
        return Scores(values, False, terms.first[ERROR])

    def density(self, point: Point) -> Evaluation | None:
        terms = self._terms(point)
        if terms is None:
            return None
        designs = self.designs(point)
        gradient, hessian = np.empty(self.size), np.zeros((self.size, self.size))
        for argument, (part, design) in designs.items():
            gradient[part] = terms.first[argument] @ design
        add_chained(hessian, terms.second, designs)
        part = self.slices[COEFFICIENTS]
        frontier, in_error = self.problem.frontier, terms.first[ERROR]
        hessian[part, part] += frontier.curvature(point[COEFFICIENTS], in_error)
        return Evaluation(float(terms.value.sum()), gradient, hessian)

    def _terms(self, point: Point) -> Terms | None:
        e = self.problem.residuals(point)
        if self.has_corners and e.max() >= 0:
            return None
        terms = self.problem.composed(point).terms(e)
        if (weights := self.problem.layout.row_weights) is not None:
            terms = terms.times(weights)
        if not (self.has_corners and self.smoothing):
            return terms
        # The barrier ln(e/(e − 1)) keeps every row below the frontier. It levels off,
        # or it would push the frontier away for ever, with a truncated normal's μ.
        near, far = 1 / e, 1 / (e - 1)
        terms.first[ERROR] += self.smoothing * (near - far)
        terms.second[ERROR, ERROR] -= self.smoothing * (near**2 - far**2)
        return terms._replace(value=terms.value + self.smoothing * np.log(e * far))
