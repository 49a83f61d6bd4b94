"""Set a problem up from the data."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from ..._typing import Array
from ...data._design import Design, too_few_rows, with_lagged_y
from ...data._panel import Panel
from ...distributions._families import DISTRIBUTIONS
from ...spatial._logdet import LogDeterminant
from ._component import Component
from ._effects import Effects
from ._filter import SpatialFilter
from ._frontier import FilteredFrontier, Frontier
from ._inefficiency import Inefficiency
from ._noise import Noise
from ._pattern import Pattern
from ._problem import Problem
from ._truncated import Truncated

if TYPE_CHECKING:
    from ..search._family import Family

Errors = tuple[Noise, Inefficiency, Effects, Pattern]


def inefficiency_of(dist: str, by_unit: bool = False) -> Inefficiency:
    distribution = DISTRIBUTIONS[dist]
    kind = Truncated if distribution.has_location else Inefficiency
    return kind(distribution, by_unit)


def build_problem(
    panel: Panel,
    family: "Family",
    make_frontier: Callable[[], Frontier],
    n_coefficients: int,
    errors: Errors,
    filters: tuple[SpatialFilter, ...] = (),
) -> Problem:
    """``n_coefficients`` counts the slopes and every free spatial parameter."""
    layout, components = panel.layout, list[Component](errors)
    declared = [block for one in components for block in one.declare(panel)]
    needed = n_coefficients + sum(len(block.names) for block in declared)
    available, what = layout.n_rows, "observation"
    if errors[2].kind == "fixed":
        available, what = available - layout.n_units, "within-unit difference"
    if available <= needed:
        raise too_few_rows(available, needed, what)
    declared += [block for one in filters for block in one.declare(panel)]
    declared.sort(key=lambda block: block.order)
    blocks = {block.name: block.standardised() for block in declared}
    return Problem(family, make_frontier(), layout, blocks, *errors, filters)


def build_frontier(
    panel: Panel,
    design: Design,
    sign: int,
    lag: LogDeterminant | None,
    error: LogDeterminant | None = None,
) -> Frontier:
    """The frontier in levels, or in deviations from unit means for fixed effects."""
    layout, y, regressors = panel.layout, panel.y, design.values
    shares: Array | float = 1.0
    if lag is not None:
        absorb = None if design.has_constant else layout.between
        regressors = with_lagged_y(panel, design, absorb)
    if not design.has_constant:
        y, regressors = layout.within(y), layout.within(regressors)
        shares = 1 - 1 / layout.unit_sizes[layout.unit_codes]
    frontier = Frontier(y, regressors, sign, design.has_constant, lag, shares)
    return frontier if error is None else FilteredFrontier(frontier, error)
