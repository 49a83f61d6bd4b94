"""Set a problem up from the data."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._exceptions import InputError
from ..._typing import Array
from ...data._collinearity import refuse_collinear
from ...data._columns import Columns
from ...data._design import Design, too_few_rows, with_lagged_y
from ...data._panel import Panel
from ...data.periods._time import time_values
from ...distributions._families import Distribution
from ...fit._labels import DECAY, DETERMINANTS, MU, SIGMA_EFFECT, SIGMA_U, SIGMA_V
from ...spatial._logdet import LogDeterminant
from ._frontier import FilteredFrontier, Frontier
from ._problem import BETWEEN, UNTRUNCATED, Index, Problem, Report

# Beyond these, in y and in residual deviations, exp(−u) or the residuals lose digits.
_MOST_INEFFICIENCY, _MOST_DEVIATIONS = 200.0, 2e4


def build_problem(
    panel: Panel,
    design: Design,
    make_frontier: Callable[[], Frontier],
    distribution: Distribution,
    effects: str | None = None,
    persistent: bool = False,
    one_draw: bool = False,
    decay: bool = False,
    n_spatial: int = 0,
) -> Problem:
    """With ``one_draw`` for each unit but no ``decay``, that block is empty."""
    layout = panel.layout
    blocks = [SIGMA_V, SIGMA_U]
    if effects == "random":
        blocks += list(BETWEEN) if persistent else [SIGMA_EFFECT]
    blocks += [MU] * distribution.has_location + [DECAY] * decay
    by_unit = {*BETWEEN, *((SIGMA_U, MU) if one_draw else ())}
    determinants = {k: _determinants(panel, k, k in by_unit) for k in blocks}
    needed = design.values.shape[1] + n_spatial
    needed += sum(1 + len(columns.names) for columns in determinants.values())
    available = layout.n_rows - (effects == "fixed") * layout.n_units
    if available <= needed:
        what = "within-unit difference" if effects == "fixed" else "observation"
        raise too_few_rows(available, needed, what)
    for name, columns in determinants.items():
        refuse_collinear(columns, DETERMINANTS.get(name, name))
    indexes = {name: Index.of(columns) for name, columns in determinants.items()}
    frontier, reports = make_frontier(), {}
    if distribution.has_location:
        reports[MU] = location_report(indexes[MU], frontier.unit)
    if decay:
        # The index is η·(T − t), with time measured in spans of the whole panel.
        times = time_values(layout.periods)
        remaining = (times[-1] - times[layout.period_codes]) / np.ptp(times)
        indexes[DECAY] = Index(remaining[:, None], np.eye(1) / np.ptp(times), [DECAY])
    elif one_draw:
        indexes[DECAY] = Index(np.empty((layout.n_rows, 0)), np.eye(0), [])
    if index := indexes.get(DECAY):
        reports[DECAY] = partial(linear_report, index.names, index.back)
    highest = np.clip(
        _MOST_INEFFICIENCY / frontier.unit, 2 * UNTRUNCATED, _MOST_DEVIATIONS
    )
    parts = frontier, distribution, indexes, layout, effects, reports
    return Problem(*parts, highest_location=float(highest))


def location_report(index: Index, unit: float) -> Callable[[Array], Report]:
    labels = [f"delta_{name}" for name in index.names] if index.varies else [MU]
    return partial(linear_report, labels, unit * index.back)


def linear_report(labels: list[str], matrix: Array, internal: Array) -> Report:
    return Report(labels, matrix @ internal, matrix)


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


def _determinants(panel: Panel, block: str, by_unit: bool) -> Columns:
    layout, role = panel.layout, DETERMINANTS.get(block, "")
    columns = panel.index_columns(role)
    if not by_unit:
        return columns
    for name, column in zip(columns.names, columns.values.T, strict=True):
        is_own = name in panel.determinants[role].names
        if is_own and not layout.is_constant_within_units(column):
            raise InputError(
                f"Here {role} describes a unit's lasting inefficiency, but {name!r} "
                "varies within units. Use its unit mean"
                + (", or move it to z." if block in BETWEEN else ".")
            )
    # Neighbours that come and go are averaged.
    return Columns(layout.unit_means(columns.values), columns.names)
