"""How inefficiency is related over time: not at all, unless a subclass says so."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._typing import Array
from ...data._layout import Layout
from ._blocks import Point
from ._component import Component

if TYPE_CHECKING:
    from ._problem import Problem


class Pattern(Component):
    """Every row has a draw of its own."""

    # What the summary's title ends with.
    title = ""
    # Whether several rows share a draw, so that the likelihood needs noise.
    shares_draws = False
    # Whether those are the rows of one unit.
    by_unit = False

    def in_rows(self, problem: "Problem", point: Point, values: Any) -> Array:
        """From an amount for each draw, or one for all, to the amount in each row."""
        layout = problem.layout
        if self.by_unit and np.ndim(values):
            values = values[layout.unit_codes]
        return values * self.multiples(problem, point, layout) * np.ones(layout.n_rows)

    def multiples(self, problem: "Problem", point: Point, layout: Layout) -> Any:
        """What each row's draw is multiplied by. The ``layout`` may be of new data."""
        return 1.0

    def draw(
        self, problem: "Problem", point: Point, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Each row's random effect, its noise and its own inefficiency."""
        layout, within = problem.layout, problem.composed(point)
        noise = replace(within, scale=None, location=None).draw(layout.n_rows, rng)[0]
        count = layout.n_units if self.by_unit else layout.n_rows
        alone = problem.inefficiency.composed(problem, point, None)
        transient = alone.draw(count, rng)[1]
        between = problem.composed(point, problem.between).draw(layout.n_units, rng)
        effect, persistent = (part[layout.unit_codes] for part in between)
        return effect, noise, self.in_rows(problem, point, transient) + persistent
