"""Inefficiency u ≥ 0, from a family that has only a scale."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..._exceptions import Cure
from ...data._panel import Panel
from ...distributions._composed import Composed
from ...distributions._families import DISTRIBUTIONS, Distribution
from ...fit._labels import SIGMA_U
from ._blocks import Block, Point
from ._component import REDUCED_ERRORS, Component, lack_of_skew, scale_block

if TYPE_CHECKING:
    from ._problem import Problem


@dataclass(frozen=True)
class Inefficiency(Component):
    """u = σᵤ·q, with q from the ``distribution`` and ln σᵤ = γ₀ + z′γ.

    It is ``by_unit`` if each unit has one draw, so that z is constant within units.
    """

    distribution: Distribution
    by_unit: bool = False

    names: ClassVar[tuple[str, ...]] = (SIGMA_U,)
    # The name of the block that moves a truncated normal, in a subclass that has one.
    location: ClassVar[str] = ""

    def declare(self, panel: Panel) -> list[Block]:
        return [scale_block(self.name, panel, self.by_unit)]

    def composed(self, problem: "Problem", point: Point, noise: Any) -> Composed:
        """The distribution of v − u, with normal noise of this scale."""
        return Composed(self.distribution, noise, problem.scale(point, self.name))

    def without_location(self, problem: "Problem", dist: str) -> "Problem":
        plain = Inefficiency(DISTRIBUTIONS[dist], self.by_unit)
        return replace(problem.without(self.location), inefficiency=plain)

    def starts_from(
        self, problem: "Problem", maxima: list[tuple[float, Point]]
    ) -> Iterator[Point]:
        """With a location: starts, from the half-normal's values and points."""
        raise NotImplementedError

    def mean_location(self, problem: "Problem", point: Point) -> float:
        """With a location: the mean of the normal before its truncation."""
        return np.mean(problem.blocks[self.location].values(point[self.location]))

    def why_zero(self, problem: "Problem", name: str) -> tuple[str, list[Cure]]:
        other = "cost" if problem.frontier.sign > 0 else "production"
        part = "transient " if problem.effects.kind == "random" else ""
        cause = (
            f"the residuals {lack_of_skew(problem)}, so all their variation is read as "
            f"noise, and {part}efficiency is 1 everywhere. {REDUCED_ERRORS} Check "
            f"whether frontier={other!r} is meant, add determinants of inefficiency "
            "(z=), or use a distribution-free model (SS_Frontier, GM_ErrorFrontier), "
            "which needs no skew."
        )
        return cause, [{"frontier": other}]

    # Only a truncated normal has limits that are other distributions.

    def is_on_ridge(self, problem: "Problem", point: Point) -> bool:
        return False

    def is_untruncated(self, problem: "Problem", point: Point) -> bool:
        return False

    def exponential(self, problem: "Problem") -> "Problem | None":
        return None

    def with_location(self, problem: "Problem", point: Point) -> Point:
        return point

    def is_limit(self, other: "Problem") -> bool:
        return False

    def finite(self, other: "Problem", point: Point) -> Point:
        return point
