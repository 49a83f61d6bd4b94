"""Battese and Coelli's (1992) inefficiency uᵢₜ = exp(−η(t − T))·uᵢ.

A unit's errors say one thing about uᵢ: their weighted regression on the profile
hₜ = exp(−η(t − T)). That is a composed error with less noise; the rest is Gaussian.
"""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...distributions._families import ERROR, NOISE
from ...distributions._truncated import LOG_ROOT_2PI, TruncatedNormal
from ...fit._labels import DECAY
from ..problem._problem import COEFFICIENTS, WITHIN, Point
from ..search._newton import Evaluation
from ..search._objective import Objective, Scores
from ..search._secant import differenced_hessian


class _Evaluated(NamedTuple):
    value: float
    scores: Scores
    profile: Array
    posterior: TruncatedNormal


class Decaying(Objective):
    """The gradient is analytic, and the Hessian its central difference."""

    def scores(self, point: Point) -> Scores:
        return self._evaluate(point).scores

    def posterior(self, point: Point) -> TruncatedNormal:
        """Of each row's inefficiency, given all of its unit's errors."""
        at = self._evaluate(point)
        return TruncatedNormal(*(at.profile * part for part in at.posterior))

    def _density(self, point: Point) -> Evaluation | None:
        def gradient(theta: Array) -> tuple[float, Array]:
            at = self._evaluate(self.unpack(theta))
            return at.value, at.scores.values.sum(axis=0)

        theta = self.pack(point)
        hessian = differenced_hessian(gradient, theta, step=1e-5)
        return None if hessian is None else Evaluation(*gradient(theta), hessian)

    def _evaluate(self, point: Point) -> _Evaluated:
        problem, layout = self.problem, self.problem.layout
        e = problem.frontier.residuals(point[COEFFICIENTS])
        within = problem.composed(point, WITHIN)
        remaining = problem.indexes[DECAY].columns
        profile = np.exp(remaining @ point[DECAY])
        precision = np.ones_like(e) / within.noise**2
        information = layout.unit_sums(precision * profile**2)
        pooled = layout.unit_sums(precision * profile * e) / information
        of_unit = within._replace(noise=information**-0.5)
        terms, codes = of_unit.terms(pooled), layout.unit_codes
        rest = e - profile * pooled[codes]
        value = np.sum(terms.value - 0.5 * np.log(information) + LOG_ROOT_2PI) + np.sum(
            0.5 * np.log(precision) - 0.5 * precision * rest**2 - LOG_ROOT_2PI
        )

        # The score is the posterior mean of the score given uᵢ.
        posterior = TruncatedNormal(*(p[codes] for p in of_unit.posterior(pooled)))
        mean, variance = profile * posterior.mean(), profile**2 * posterior.variance()
        noise = e + mean
        by_row = {
            ERROR: -precision * noise,
            NOISE: precision * (noise**2 + variance) - 1,
        }
        scores = np.empty((layout.n_units, self.size))
        for argument, (part, design) in self._designs(point, WITHIN).items():
            if argument in by_row:
                scores[:, part] = layout.unit_sums(by_row[argument][:, None] * design)
            else:
                scores[:, part] = terms.first[argument][:, None] * design
        in_decay = -precision * (noise * mean + variance)
        scores[:, self.slices[DECAY]] = layout.unit_sums(in_decay[:, None] * remaining)
        return _Evaluated(
            float(value), Scores(scores, True, by_row[ERROR]), profile, posterior
        )
