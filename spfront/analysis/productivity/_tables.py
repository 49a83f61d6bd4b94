"""Productivity growth by row, on average, as an index, and with limits."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from ..._exceptions import InputError
from ..._typing import Array
from ...data._layout import Layout
from ...fit._fit import Fit
from ...fit._inefficiency import FromBenchmark
from .._replicates import Outcome, Replicates
from ._decomposition import Estimate, Growth
from ._steps import elapsed, period_ticks

VIEWS = ("row", "unit", "period", "all")
# A key of ``attrs``, by which a map distinguishes a change in efficiency from its
# level.
MEASURE = "spfront_measure"
# Another: whether the panel is balanced, so that plain means of the rows are right.
BALANCED = "spfront_balanced"


class View:
    """Averages growth by row, unit or period, or over all of them.

    A mean is Σw·growth / Σw·(time elapsed), with the sampling weights w, so that growth
    across a gap counts for all the periods that it spans. By row or period it is then
    multiplied by the time since the last one. An index is exp(cumulative sum).
    """

    def __init__(self, fit: Fit, growth: Growth, by: str, cumulative: bool) -> None:
        if cumulative and by in ("unit", "all"):
            raise InputError(
                "A cumulative index runs over time. Use by='row' for each unit's, or "
                "by='period' for that of the mean."
            )
        self._layout = layout = fit.layout
        self._by, self._cumulative, rows = by, cumulative, growth.rows
        codes = {"unit": layout.unit_codes, "period": layout.period_codes}
        groups = (
            np.arange(layout.n_rows)
            if by == "row"
            else codes.get(by, 0 * layout.unit_codes)
        )
        weights, times = layout.weighted(np.ones(layout.n_rows))[rows], elapsed(layout)
        spans = {"row": times, "period": np.diff(period_ticks(layout), prepend=0)}
        if by == "period":
            # Use growth across a gap only if no unit was seen in both adjacent periods.
            is_next = np.isclose(times[rows], spans[by][groups[rows]])
            weights = weights * (
                is_next | ~np.isin(groups[rows], groups[rows][is_next])
            )
        shape = groups.max() + 1, len(rows)
        self._sums = sparse.csr_array(
            (weights, (groups[rows], np.arange(len(rows)))), shape
        )
        totals = self._sums @ times[rows]
        self._has_growth = totals > 0
        self._scale = spans.get(by, 1.0) / np.where(self._has_growth, totals, 1.0)

    def of(self, columns: dict[str, Array]) -> Array:
        means = self._scale[:, None] * (
            self._sums @ np.column_stack(list(columns.values()))
        )
        if not self._cumulative:
            return means
        if self._by == "period":
            return np.exp(means.cumsum(axis=0))
        layout = self._layout
        totals = layout.wide(means).cumsum(axis=1)
        return np.exp(totals[layout.unit_codes, layout.period_codes])

    def table(self, columns: dict[str, Array]) -> pd.DataFrame:
        layout, is_shown = self._layout, self._has_growth | self._cumulative
        if self._by == "row":
            table = layout.table(columns)[layout.restore(is_shown)]
        elif self._by == "unit":
            each = [layout.by_unit(values, name) for name, values in columns.items()]
            table = pd.concat(each, axis=1)[layout.by_unit(is_shown, "")]
        else:
            index = (
                layout.periods.copy() if self._by == "period" else pd.Index(["mean"])
            )
            table = pd.DataFrame(columns, index)[is_shown]
        table.attrs[MEASURE] = "index" if self._cumulative else "growth"
        table.attrs[BALANCED] = layout.n_rows == layout.n_units * layout.n_periods
        return table


def per_period(layout: Layout, growth: pd.Series) -> pd.Series:
    """Each unit's Σgrowth / Σ(time elapsed), from a column of the table by row."""
    times = layout.table({"time": elapsed(layout)})["time"].reindex(growth.index)
    pair = pd.DataFrame({"growth": growth, "time": times}).dropna()
    sums = pair.groupby(level=0, sort=False, observed=True).sum()
    return sums["growth"] / sums["time"]


def growth_table(
    fit: Fit,
    growth: Growth,
    by: str = "row",
    cumulative: bool = False,
    replicates: Replicates | None = None,
) -> pd.DataFrame:
    view, own = View(fit, growth, by, cumulative), growth.at(Estimate.of(fit))
    values = view.of(own)
    columns = dict(zip(own, values.T, strict=True))
    if replicates is None:
        return view.table(columns)
    draws = replicates.kept(fit, partial(_replicated, growth, view), values.size)
    lower, upper = np.quantile(np.array(draws), replicates.tails, axis=0).astype(float)
    for k, name in enumerate(own):
        columns |= {f"{name}_lower": lower[:, k], f"{name}_upper": upper[:, k]}
    return view.table(columns)


def _replicated(growth: Growth, view: View, outcome: Outcome, other: Fit) -> Array:
    estimate = Estimate.of(other)._replace(
        slopes=outcome.params[other.design.names].to_numpy(), spatial=outcome.spatial
    )
    if not isinstance(other.inefficiency, FromBenchmark):
        estimate = estimate._replace(inefficiency=outcome.own)
    return view.of(growth.at(estimate)).astype(np.float32)
