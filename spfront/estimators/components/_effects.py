"""What lasts within each unit: nothing, a fixed effect or a random one."""

from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from ..._exceptions import Cure
from ..._typing import Array
from ...data._layout import Layout
from ...data._panel import Panel
from ...fit._labels import SIGMA_EFFECT, SIGMA_PERSISTENT
from ._blocks import Block
from ._component import (
    REDUCED_ERRORS,
    Component,
    Pair,
    Restriction,
    lack_of_skew,
    scale_block,
)
from ._frontier import Frontier

if TYPE_CHECKING:
    from ._problem import Problem


class Effects(Component):
    """No unit effects: the pooled model."""

    kind: ClassVar[str | None] = None
    # The scales of a random effect κ − η.
    pair = Pair(SIGMA_EFFECT, SIGMA_PERSISTENT)

    def is_in(self, blocks: Container[str]) -> bool:
        return False

    def variances(self, layout: Layout, e: Array) -> tuple[float, float]:
        """Moment estimates of the variances within and between units."""
        return float(np.mean(e**2)), 0.0

    def third_moments(self, layout: Layout, e: Array) -> list[float]:
        """The same of the third moments, for each error that has inefficiency."""
        return [np.mean(e * e * e)]

    def gaussian_coefficients(self, layout: Layout, frontier: Frontier) -> Array:
        return frontier.gaussian_start()


class FixedEffects(Effects):
    """An effect with a flat prior, so that the likelihood is that of differences."""

    kind = "fixed"

    def is_in(self, blocks: Container[str]) -> bool:
        return True

    def variances(self, layout: Layout, e: Array) -> tuple[float, float]:
        """σ²_w = Σ(eᵢₜ − ēᵢ)²/(n − N), and σ²_b = mean(ēᵢ² − σ²_w/Tᵢ)."""
        within = np.sum(layout.within(e) ** 2) / (layout.n_rows - layout.n_units)
        within = max(within, 1e-12)
        noise_in_means = within * np.mean(1 / layout.unit_sizes)
        between = np.mean(layout.unit_means(e) ** 2) - noise_in_means
        return within, max(between, 0.1 * noise_in_means)

    def third_moments(self, layout: Layout, e: Array) -> list[float]:
        """Σ(eᵢₜ − ēᵢ)³ / Σ(Tᵢ − 1)(Tᵢ − 2)/Tᵢ, which two periods leave undefined."""
        sizes = layout.unit_sizes
        dilution = np.sum((sizes - 1) * (sizes - 2) / sizes)
        return [np.sum(layout.within(e) ** 3) / dilution if dilution else np.nan]


@dataclass(frozen=True)
class RandomEffects(FixedEffects):
    """The effect κ − η: normal κ and, if ``persistent``, inefficiency η ≥ 0."""

    persistent: bool = False

    kind, names = "random", Effects.pair

    def is_in(self, blocks: Container[str]) -> bool:
        return SIGMA_EFFECT in blocks or SIGMA_PERSISTENT in blocks

    def declare(self, panel: Panel) -> list[Block]:
        names = self.names if self.persistent else self.names[:1]
        return [scale_block(name, panel, by_unit=True) for name in names]

    def restrictions(self, problem: "Problem") -> Iterator[Restriction]:
        if not self.persistent:
            yield Restriction(problem.pooled, SIGMA_EFFECT, null=None)
        elif not problem.blocks[SIGMA_PERSISTENT].varies:
            true = replace(problem, effects=RandomEffects())
            make = partial(true.without, SIGMA_PERSISTENT)
            yield Restriction(make, SIGMA_PERSISTENT, null=None)

    def third_moments(self, layout: Layout, e: Array) -> list[float]:
        (within,) = super().third_moments(layout, e)
        if not self.persistent:
            return [within]
        in_means = np.nan_to_num(within) / layout.unit_sizes**2
        return [within, np.mean(layout.unit_means(e) ** 3 - in_means)]

    def gaussian_coefficients(self, layout: Layout, frontier: Frontier) -> Array:
        """By a few steps of feasible generalised least squares."""
        coefficients, origin = frontier.gaussian_start(), np.zeros(frontier.size)
        data = np.column_stack([frontier.residuals(origin), frontier.design(origin)])
        for _ in range(4):
            variances = self.variances(layout, frontier.residuals(coefficients))
            quasi = quasi_demeaned(layout, data, *variances)
            coefficients = frontier.least_squares(quasi[:, 0], quasi[:, 1:])
        return coefficients

    def why_zero(self, problem: "Problem", name: str) -> tuple[str, list[Cure]]:
        if name == SIGMA_EFFECT:
            rest = "and a pooled model fits as well"
            if self.persistent:
                rest = "other than any persistent inefficiency"
            cause = f"the data show no lasting differences between units, {rest}."
            return f"{cause} {REDUCED_ERRORS}", []
        cause = (
            f"the unit effects {lack_of_skew(problem)}, so persistent efficiency is 1 "
            f"everywhere. {REDUCED_ERRORS} Add determinants (z_persistent=), pass "
            "persistent=False, or use a distribution-free model (SS_Frontier)."
        )
        return cause, [{"persistent": False}]


def effects_of(kind: str | None, persistent: bool = False) -> Effects:
    if kind == "random":
        return RandomEffects(persistent)
    return FixedEffects() if kind else Effects()


def quasi_demeaned(
    layout: Layout, values: Array, within: float, between: float
) -> Array:
    """xᵢₜ − (1 − θᵢ)x̄ᵢ with θᵢ² = σ²_w/(σ²_w + Tᵢσ²_b), which is GKSW eq. 4."""
    theta = np.sqrt(within / (within + layout.unit_sizes * between))
    return values - ((1 - theta) * layout.unit_means(values).T).T[layout.unit_codes]
