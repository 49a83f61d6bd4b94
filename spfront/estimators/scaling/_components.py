"""The error e = B⁻¹ν − C⁻¹h·q, with one q ≥ 0 for each period (Orea and Álvarez).

B = I − λW and C = I − τW. h is each row's scale, and q is N(m, 1) cut at zero.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._exceptions import BoundaryWarning
from ..._typing import Array
from ...data._panel import Panel
from ...distributions._composed import Composed
from ...distributions._families import Scaled
from ...fit._labels import FACTOR_MU, SIGMA_U
from ..components._blocks import UNBOUNDED, Block, Point
from ..components._component import REDUCED_ERRORS
from ..components._inefficiency import Inefficiency
from ..components._pattern import Pattern
from ..components._problem import Problem
from ..search._thresholds import COMPETITIVE

# Beyond this location, the factor is an exponential or is never near zero.
_FAR_LOCATION = 30.0
# A location at which the truncation does not bind, as a second start.
_HIGH_LOCATION = 8.0


class CommonFactor(Pattern):
    """All the rows of a period share one draw."""

    shares_draws = True

    def draw(
        self, problem: Problem, point: Point, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        layout, within = problem.layout, problem.composed(point)
        noise = within.noise * rng.standard_normal(layout.n_rows)
        factors = within.distribution.quantile(rng.random(layout.n_periods))
        scale = 0.0 if within.scale is None else within.scale
        return 0 * noise, noise, scale * factors[layout.period_codes]


@dataclass(frozen=True)
class ScaledFactor(Inefficiency):
    """u = h·q with a half-normal q, and ln h = γ₀ + z′γ."""

    def at_zero(
        self, problem: Problem, point: Point, name: str, is_given: bool
    ) -> BoundaryWarning:
        if is_given:
            return super().at_zero(problem, point, name, is_given)
        return BoundaryWarning(
            f"{name} is estimated at its boundary, zero: the residuals neither follow "
            "z nor move together from period to period, so efficiency is 1 "
            f"everywhere. {REDUCED_ERRORS} Try other determinants, or "
            "ML_ComboFrontier, which gives each row its own draw.",
            code="scale_at_zero",
            subject=[name],
            cures=[{"model": "ML_ComboFrontier"}],
        )


class FactorLocation(Block):
    """m, in standard deviations of the normal."""

    def range(self, unit: float) -> tuple[tuple[float, float], tuple[float, float]]:
        return UNBOUNDED, (-_FAR_LOCATION, _FAR_LOCATION)

    def allows(self, internal: Array) -> bool:
        return bool(abs(internal[0]) < 10 * _FAR_LOCATION)

    def is_at_edge(self, internal: Array) -> bool:
        return bool(abs(internal[0]) > _FAR_LOCATION)


@dataclass(frozen=True)
class LocatedFactor(ScaledFactor):
    """The same with a free location m."""

    names, location = (SIGMA_U, FACTOR_MU), FACTOR_MU

    def declare(self, panel: Panel) -> list[Block]:
        location = FactorLocation.index(FACTOR_MU, panel, needs=self.name)
        return [*super().declare(panel), location]

    def composed(self, problem: Problem, point: Point, noise: Any) -> Composed:
        plain = super().composed(problem, point, noise)
        return replace(plain, distribution=Scaled(location_of(point)))

    def starts_from(
        self, problem: Problem, maxima: list[tuple[float, Point]]
    ) -> Iterator[Point]:
        """Each good half-normal, and a factor that varies less around the same mean."""
        for value, point in maxima:
            if value > maxima[0][0] - COMPETITIVE:
                yield point
                if self.is_in(point):
                    ratio = np.sqrt(2 / np.pi) / _HIGH_LOCATION
                    smaller = problem.blocks[SIGMA_U].rescaled(point[SIGMA_U], ratio)
                    high = np.array([_HIGH_LOCATION])
                    yield point | {SIGMA_U: smaller, FACTOR_MU: high}

    def mean_location(self, problem: Problem, point: Point) -> float:
        return location_of(point) * np.mean(problem.scale(point, SIGMA_U))

    def warnings(self, problem: Problem, point: Point) -> Iterator[BoundaryWarning]:
        if not (FACTOR_MU in problem.fixed and FACTOR_MU in point):
            return
        limit = "minus infinity, where the factor is an exponential"
        if (location := location_of(point)) > 0:
            limit = (
                "infinity, where the factor is never near zero, so that the level of "
                "efficiency rests on the exponential form of z's effect alone"
            )
        yield BoundaryWarning(
            f"{FACTOR_MU} runs to {limit}. It is fixed at {location:.3g}; do not "
            "interpret it or sigma_u. A few periods say little of the factor's shape: "
            "consider dist='halfnormal'.",
            code="location_at_limit",
            subject=[FACTOR_MU],
            cures=[{"dist": "halfnormal"}],
        )


def location_of(point: Point) -> float:
    return float(point[FACTOR_MU][0]) if FACTOR_MU in point else 0.0
