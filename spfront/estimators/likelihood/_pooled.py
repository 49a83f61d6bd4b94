"""The likelihood of independent rows."""

import numpy as np

from ...distributions._families import ERROR, Terms
from ...fit._labels import SIGMA_V
from ..problem._problem import COEFFICIENTS, WITHIN, Point
from ..search._newton import Evaluation
from ..search._objective import Objective, Scores, add_chained


class Pooled(Objective):
    """Independent rows: Σ ln f(eᵢₜ), GKS eq. 2."""

    def scores(self, point: Point) -> Scores:
        terms = self._terms(point)
        assert terms is not None
        values = np.empty((len(terms.value), self.size))
        for argument, (part, design) in self._designs(point, WITHIN).items():
            values[:, part] = terms.first[argument][:, None] * design
        return Scores(values, False, terms.first[ERROR])

    def _density(self, point: Point) -> Evaluation | None:
        terms = self._terms(point)
        if terms is None:
            return None
        designs = self._designs(point, WITHIN)
        gradient, hessian = np.empty(self.size), np.zeros((self.size, self.size))
        for argument, (part, design) in designs.items():
            gradient[part] = terms.first[argument] @ design
        add_chained(hessian, terms.second, designs)
        part = self.slices[COEFFICIENTS]
        hessian[part, part] += self.problem.frontier.curvature(
            point[COEFFICIENTS], terms.first[ERROR]
        )
        return Evaluation(float(terms.value.sum()), gradient, hessian)

    def _terms(self, point: Point) -> Terms | None:
        e = self.problem.frontier.residuals(point[COEFFICIENTS])
        if SIGMA_V not in point and e.max() >= 0:
            return None
        terms = self.problem.composed(point, WITHIN).terms(e)
        if (weights := self.problem.layout.row_weights) is not None:
            terms = terms.times(weights)
        if SIGMA_V in point or not self.smoothing:
            return terms
        # A barrier keeps every row on its own side of the frontier. It levels off, or
        # it would push the frontier away for ever, with a truncated normal's μ.
        near, far = 1 / e, 1 / (e - 1)
        terms.first[ERROR] += self.smoothing * (near - far)
        terms.second[ERROR, ERROR] -= self.smoothing * (near**2 - far**2)
        return terms._replace(value=terms.value + self.smoothing * np.log(e * far))
