"""A spatial filter on one term of the error: I − λW on noise, or I − τW on u."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._exceptions import BoundaryWarning, FrontierWarning
from ..._typing import Array
from ...data._panel import Panel
from ...spatial._logdet import LogDeterminant
from ...spatial._weights import PanelWeights
from ._blocks import NEAR_BOUND, Block, Point
from ._component import Component, Restriction, given_at_zero

if TYPE_CHECKING:
    from ._problem import Problem

# The internal value at which a run stops: the multiplier is then about 8,000.
HIGHEST = 9.0
# A run may look a little below a bound of zero, to learn that zero is the maximum.
_LOWEST = -0.4


@dataclass(frozen=True, eq=False)
class SpatialFilter(Component):
    """The filter on the term whose scale is ``needs``.

    Its parameter is stored as θ = −ln(1 − value·r_max). If it ``is_bounded``, it cannot
    be negative.
    """

    block: str
    needs: str
    label: str
    logdet: LogDeterminant
    is_bounded: bool = False

    @property
    def name(self) -> str:
        return self.block

    @property
    def weights(self) -> PanelWeights:
        return self.logdet.weights

    def declare(self, panel: Panel) -> list[Block]:
        return [SpatialParameter.index(self.name, panel, needs=self.needs, filter=self)]

    def restrictions(self, problem: "Problem") -> Iterator[Restriction]:
        """With one filter alone, its family compares the model that has none."""
        if len(problem.filters_in(problem.blocks)) > 1:
            yield Restriction(partial(problem.without, self.name), self.name)

    def value(self, point: Point) -> float:
        """λ or τ."""
        if self.name not in point:
            return 0.0
        return float(-self.weights.rho_scale * np.expm1(-point[self.name][0]))

    def derivative(self, point: Point) -> float:
        """Of the value, in θ. The second derivative is minus this."""
        return self.weights.rho_scale * np.exp(-point[self.name][0])

    def internal(self, point: Point) -> float:
        return point[self.name][0] if self.name in point else 0.0

    def amplification(self, point: Point) -> float:
        """About the most that (I − value·W)⁻¹ enlarges anything by."""
        if (value := self.value(point)) >= 0 or self.is_bounded:
            return float(np.exp(max(self.internal(point), 0.0)))
        # The lower bound is costly to find, and matters only near it.
        is_near = value < -0.9 * self.weights.rho_scale
        return 1 / (1 - value / self.weights.lower_bound) if is_near else 1.0

    def at_zero(
        self, problem: "Problem", point: Point, name: str, is_given: bool
    ) -> BoundaryWarning:
        if self.needs == problem.noise.name:
            message = "is reported as zero: there is no noise to be correlated."
        elif is_given:
            return given_at_zero(self.label)
        else:
            cause = "there is no inefficiency to spread"
            if self.needs in point:
                cause = (
                    "neighbours' inefficiencies are no more alike than any others', "
                    "and the model cannot describe negative correlation"
                )
            rest = (
                "non-spatial model. Try other weights, or a spatial lag or error model"
            )
            if len(problem.filters_in(problem.blocks)) > 1 or problem.frontier.logdet:
                rest = "model without the channel 'inefficiency'"
            message = (
                f"is estimated at its boundary, zero: {cause}. The results and "
                f"standard errors are those of the {rest}."
            )
        return BoundaryWarning(
            f"{self.label} {message}", code="spatial_at_zero", subject=[self.label]
        )

    def warnings(self, problem: "Problem", point: Point) -> list[FrontierWarning]:
        return spatial_limit_warnings(self.weights, self.value(point), self.label)


@dataclass(frozen=True, eq=False)
class SpatialParameter(Block):
    filter: SpatialFilter = field(kw_only=True)

    order = 0

    @property
    def label(self) -> str:
        return self.filter.label

    def to_user(self, index: Any) -> tuple[Any, Any]:
        top = self.filter.weights.rho_scale
        return -top * np.expm1(-index), top * np.exp(-index)

    def from_user(self, value: float) -> float:
        return -np.log1p(-value / self.filter.weights.rho_scale)

    @property
    def boundary(self) -> float | None:
        return 0.0 if self.filter.is_bounded else None

    def admits(self, value: float) -> bool:
        if value < 0:
            return not self.filter.is_bounded and self.filter.weights.admits(value)
        return value < self.filter.weights.rho_scale

    def range(self, unit: float) -> tuple[tuple[float, float], tuple[float, float]]:
        weights = self.filter.weights
        low = 0.0 if self.filter.is_bounded else weights.lower_bound
        return spatial_range(low, weights.rho_scale)

    def allows(self, internal: Array) -> bool:
        if internal[0] >= 0 or self.filter.is_bounded:
            return bool(_LOWEST < internal[0] < HIGHEST + 3)
        return self.filter.weights.admits(self.filter.value({self.name: internal}))

    def is_at_edge(self, internal: Array) -> bool:
        return bool(np.log(self.filter.amplification({self.name: internal})) >= HIGHEST)

    def ends(self) -> tuple[str, str]:
        lowest = "zero" if self.filter.is_bounded else "the bottom of its range"
        return lowest, "the top of its range"


def spatial_range(
    low: float, high: float
) -> tuple[tuple[float, float], tuple[float, float]]:
    return (low, high), (low * (1 - NEAR_BOUND), high * (1 - NEAR_BOUND))


def spatial_limit_warnings(
    weights: PanelWeights, rho: float, name: str = "rho"
) -> list[FrontierWarning]:
    if weights.distance_to_bound(rho) > NEAR_BOUND * weights.rho_scale:
        return []
    return [
        BoundaryWarning(
            f"{name} = {rho:.5g} is at the edge of its admissible range, where the "
            "spatial multiplier explodes; impacts, spillovers and standard errors are "
            "unreliable. Look for an omitted trend or period effect, or try other "
            "weights.",
            code="spatial_at_edge",
            subject=[name],
        )
    ]
