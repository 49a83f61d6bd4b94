"""How much of each unit's performance is its own, imported and exported.

For a period's vector a, entry (i, j) of S·diag(a) is what unit j passes to unit i.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._exceptions import InputError, SpilloverWarning, warn
from .._options import one_of
from .._typing import Array
from ..data._layout import Layout
from ..fit._fit import Fit
from ..fit._inefficiency import PERSISTENT, TOTAL, TRANSIENT, efficiency_of
from ..spatial._chain import Chain
from ..spatial._structure import SpatialStructure

SPILLOVER_SCALES = ("inefficiency", "absolute", "relative")
_MOST_PAIRS = 5_000_000
# Up to this order a table is in proportion to the fit, whatever their size.
_LOW_ORDER, _MOST_ORDER, _MOST_PRODUCTS = 20, 2_000, 5e10


class _Flows(NamedTuple):
    """The vector a, and the diagonal, row sums and column sums of S·diag(a)."""

    own: Array
    direct: Array
    total_in: Array
    total_out: Array

    def measures(self) -> dict[str, Array]:
        return {
            "own": self.own,
            "direct": self.direct,
            "spill_in": _difference(self.total_in, self.direct),
            "spill_out": _difference(self.total_out, self.direct),
            "total_in": self.total_in,
            "total_out": self.total_out,
        }


class Spillovers:
    """The spillovers of one estimate of inefficiency, on one scale."""

    def __init__(
        self,
        layout: Layout,
        spatial: SpatialStructure,
        inefficiency: Array,
        scale: str,
    ) -> None:
        # Absent rows take part, with their expected inefficiency, and are not shown.
        self._layout, self._multiplier, self._scale = (
            layout,
            spatial.whole.carrier,
            scale,
        )
        self._shown = spatial.weights.observed_rows
        inefficiency = spatial.weights.filled(inefficiency)
        self._own = (
            inefficiency if scale == "inefficiency" else efficiency_of(inefficiency)
        )

    def table(self) -> pd.DataFrame:
        flows = self._flows()
        maxima = self._period_maxima(flows)
        columns = self._columns(flows, maxima)
        if isinstance(self._multiplier, Chain):
            spread = self._multiplier.first(self._own)[self._shown]
            size = maxima.get("total_in", 1.0)
            columns["via_inefficiency"] = _ratio(
                _difference(spread, flows.own), size, 0.0
            )
            columns["via_lag"] = _ratio(_difference(flows.total_in, spread), size, 0.0)
        return self._layout.table(columns)

    def amounts(self) -> dict[str, Array]:
        return self._flows().measures()

    def by_order(self, order: int) -> pd.DataFrame:
        """The terms ρᵏWᵏ·diag(a) of the multiplier's series (GKSW eq. 16)."""
        self._refuse_high_order(order)
        own, tables = self._own, []
        is_relative = self._scale == "relative"
        maxima = self._period_maxima(self._flows()) if is_relative else {}
        series = self._multiplier.series(own, order)
        for k, (diagonal, inward, column_sums) in enumerate(series):
            flows = self._of_shown(
                own * (k == 0), diagonal * own, inward, column_sums * own
            )
            tables.append(self._layout.table(self._columns(flows, maxima)))
        stacked = pd.concat(tables, keys=range(order + 1), names=["order"])
        row_by_row = np.arange(len(stacked)).reshape(order + 1, -1).T.ravel()
        levels = [*range(1, stacked.index.nlevels), 0]
        return stacked.iloc[row_by_row].reorder_levels(levels)

    def _refuse_high_order(self, order: int) -> None:
        """A row of Wᵏ has about k² times the entries of W's, until it is full."""
        orders, work = np.arange(_MOST_ORDER + 1), 0.0
        for one in self._multiplier.weights.distinct:
            filled = np.minimum(one.n, one.matrix.nnz / one.n * orders**2)
            work += np.cumsum(filled * one.matrix.nnz / (20 if one.is_dense else 1))
        fits = (work <= _MOST_PRODUCTS) & (orders * self._layout.n_rows <= _MOST_PAIRS)
        if order > (most := max(int(orders[fits].max()), _LOW_ORDER)):
            raise InputError(
                f"order={order:,} is too high for these data; the limit is {most:,}. "
                "The terms fade with the powers of rho, and spillovers() gives the sum "
                "of them all."
            )

    def pairs(self, time: Any, units: Any) -> pd.DataFrame:
        """Kutlu's eqs. 9 and 10, for every source of the chosen receivers."""
        layout = self._layout
        every_period = time is None and layout.is_panel
        periods = (
            range(layout.n_periods) if time is None else [layout.period_position(time)]
        )
        seen = pd.unique(layout.restore(layout.unit_codes))
        receivers = seen if units is None else pd.unique(layout.unit_positions(units))
        size = len(periods) * len(receivers) * layout.n_units
        if size > _MOST_PAIRS:
            raise InputError(
                f"That table would have {size:,} rows; the limit is {_MOST_PAIRS:,}. "
                "Choose one period with time= and some receiving units with units=."
            )
        tables = [self._pairs_in(period, receivers, seen) for period in periods]
        if not every_period:
            return tables[0]
        name = layout.index.names[1] or "time"
        stacked = pd.concat(tables, keys=layout.periods, names=[name])
        return stacked.reorder_levels([1, 2, 0])

    def _pairs_in(self, period: int, receivers: Array, sources: Array) -> pd.DataFrame:
        """Sᵢⱼ·uⱼ, exp(−Sᵢⱼ·uⱼ) and Sᵢⱼ·uⱼ/(Su)ᵢ, for each receiver i and source j."""
        layout = self._layout
        start = self._multiplier.weights.starts[period]
        weights = self._multiplier.weights.of_row(start)
        ids, places = weights.ids, weights.ids.get_indexer(layout.units)
        receivers = places[receivers[layout.unit_rows[receivers, period] >= 0]]
        sources = pd.unique(np.r_[places[sources], np.arange(weights.n)])
        sources = sources[sources >= 0]
        passed = self._multiplier.rows(weights, receivers)
        passed = (passed * self._own[start : start + weights.n])[:, sources]
        totals = passed.sum(axis=1, keepdims=True)
        columns = {"inefficiency": passed, "efficiency": efficiency_of(passed)}
        columns["share"] = _ratio(passed, totals, receivers[:, None] == sources)
        # The data's own labels, unless some unit of the weights is not in the data.
        if ((codes := layout.units.get_indexer(ids)) >= 0).all():
            ids = layout.units[codes]
        levels = [ids[receivers], ids[sources]]
        index = pd.MultiIndex.from_product(levels, names=["receiver", "source"])
        return pd.DataFrame({k: v.ravel() for k, v in columns.items()}, index=index)

    def _flows(self) -> _Flows:
        """aᵢ, Sᵢᵢ·aᵢ, (Sa)ᵢ and aᵢ·ΣⱼSⱼᵢ."""
        own, multiplier = self._own, self._multiplier
        direct, column_sums = multiplier.diagonal, multiplier.column_sums
        return self._of_shown(own, direct * own, multiplier(own), column_sums * own)

    def _of_shown(self, *columns: Array) -> _Flows:
        return _Flows(*(column[self._shown] for column in columns))

    def _period_maxima(self, flows: _Flows) -> dict[str, Array]:
        """Each measure's largest size in the row's period (GKS eqs. 16–20)."""
        if self._scale != "relative":
            return {}
        layout = self._layout
        starts = [rows.start for rows in layout.period_rows]
        return {
            name: np.maximum.reduceat(np.abs(values), starts)[layout.period_codes]
            for name, values in flows.measures().items()
        }

    def _columns(self, flows: _Flows, maxima: dict[str, Array]) -> dict[str, Array]:
        columns = flows.measures()
        for side, suffix in (("in", ""), ("out", "_out")):
            total = columns[f"total_{side}"]
            indirect = _ratio(columns[f"spill_{side}"], total, 0.0)
            columns[f"share_direct{suffix}"] = 1 - indirect
            columns[f"share_indirect{suffix}"] = indirect
        for side in ("in", "out") if maxima else ():
            for part, name in (("direct", "direct"), ("indirect", f"spill_{side}")):
                share = _ratio(columns[name], maxima[f"total_{side}"], 0.0)
                columns[f"{part}_of_{side}"] = share
        for name, largest in maxima.items():
            columns[name] = _ratio(columns[name], largest, 0.0)
        if self._scale == "inefficiency":
            columns["efficiency"] = efficiency_of(flows.total_in)
            columns["own_efficiency"] = efficiency_of(flows.own)
            columns["spillover_efficiency"] = efficiency_of(flows.total_in - flows.own)
        return columns


def spillovers_of(
    fit: Fit, scale: str = "inefficiency", component: str = TOTAL, quiet: bool = False
) -> Spillovers:
    scale = one_of("scale", scale, SPILLOVER_SCALES)
    component = one_of("component", component, [TOTAL, PERSISTENT, TRANSIENT])
    if component not in (TOTAL, *fit.inefficiency.parts):
        raise InputError(
            f"This model does not split inefficiency, so component={component!r} is "
            "undefined. ML_FrontierRE and ML_LagFrontierRE do, with persistent=True."
        )
    fit.refuse_explosive()
    if not quiet and (warning := spillover_warning(fit)):
        warn(warning)
    own = fit.own_inefficiency.mean(component)
    return Spillovers(fit.layout, fit.spatial, own, scale)


def spillover_warning(fit: Fit) -> SpilloverWarning | None:
    pairs = fit.spatial.spillover_parameters.items()
    name, lowest = min(pairs, key=lambda pair: pair[1], default=("", 0.0))
    if lowest >= 0:
        return None
    return SpilloverWarning(
        f"The spatial parameter is negative ({name} = {lowest:.4g}), so the multiplier "
        "has negative entries: spillovers can be negative, shares can leave [0, 1] and "
        "total efficiency can exceed 1. Kutlu's reading of them as efficiencies needs "
        "a parameter of at least 0.",
        code="negative_spillovers",
        subject=[name],
    )


def _difference(total: Array, direct: Array) -> Array:
    """total − direct, with rounding residue, as on an island, set to exactly zero."""
    gap = total - direct
    return np.where(np.abs(gap) <= 1e-14 * np.abs(total), 0.0, gap)


def _ratio(part: Array, whole: Any, otherwise: Any) -> Array:
    return np.where(whole == 0, otherwise, part / np.where(whole == 0, 1.0, whole))
