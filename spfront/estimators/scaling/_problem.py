"""The error e = B⁻¹ν − C⁻¹h·q, with one q ≥ 0 for each period (Orea and Álvarez).

B = I − λW and C = I − τW. h is each row's scale, and q is N(m, 1) cut at zero.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._typing import Array
from ...distributions._composed import Composed
from ...distributions._families import Scaled
from ...fit._labels import CARRIED, FACTOR_MU, LAM, SIGMA_U, TAU
from ..problem._problem import WITHIN, Pair, Point, Problem, bounded_exp
from ..problem._spatial_problem import SpatialProblem


@dataclass(frozen=True)
class ScalingProblem(SpatialProblem):
    """The constant is the frontier's own, and τ may have either sign."""

    has_negative_tau = True

    @property
    def plain(self) -> Problem:
        return self.having([])

    @property
    def shares_draws(self) -> bool:
        return True

    @cached_property
    def whole_columns(self) -> Array:
        """Those of the index of h, for the absent rows too."""
        columns = self.indexes[SIGMA_U].columns * np.ones((self.layout.n_rows, 1))
        return self.weights_of(TAU).filled(columns)

    def whole_scale(self, point: Point) -> Array:
        """h, for the absent rows too."""
        weights = self.weights_of(TAU)
        scale = np.zeros(weights.whole.n_rows)
        if SIGMA_U in point:
            if weights.has_gaps:
                scale = bounded_exp(self.whole_columns @ point[SIGMA_U])
            scale[weights.observed_rows] = self.scale(point, SIGMA_U)
        return scale

    def scale(self, point: Point, name: str) -> Any:
        return Problem.scale(self, point, name)

    def mean_moved(self, point: Point, rise: float) -> Array:
        return Problem.mean_moved(self, point, rise)

    def composed(self, point: Point, pair: Pair) -> Composed:
        plain = super().composed(point, pair)
        return plain._replace(distribution=Scaled(location_of(point)))

    def jacobian_error(self, point: Point) -> float:
        """The density has no ln|C|."""
        without = {k: part for k, part in point.items() if k == LAM or k not in CARRIED}
        return super().jacobian_error(without)

    def drawn(self, point: Point, rng: np.random.Generator) -> tuple[Array, ...]:
        layout, within = self.layout, self.composed(point, WITHIN)
        noise = within.noise * rng.standard_normal(layout.n_rows)
        factors = within.distribution.quantile(rng.random(layout.n_periods))
        scale = 0.0 if within.scale is None else within.scale
        return 0 * noise, noise, scale * factors[layout.period_codes]


def location_of(point: Point) -> float:
    return float(point[FACTOR_MU][0]) if FACTOR_MU in point else 0.0
